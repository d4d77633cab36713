"""The part of the page that is for an analyst."""

from collections.abc import Iterator

from cpsched.report import charts, rows, shapes
from cpsched.report.markup import bullets, section, table
from cpsched.report.plain import number
from cpsched.report.shapes import Picture
from cpsched.report.svg import escaped
from cpsched.report.verdicts import gaps, objective_in_words
from cpsched.solving.comparison import Comparison
from cpsched.solving.result import Result


def comparison_section(comparison: Comparison) -> str:
    body = charts.gaps(comparison) + table(rows.comparison_rows(comparison))
    body += bullets(rows.unranked(comparison))
    return section("methods", "What each method loses", rows.COMPARISON_KEY, body)


def analysis_sections(result: Result, picture: Picture) -> Iterator[str]:
    figures = {
        objective_in_words(dict(picture.problem.objective)): number(result.objective),
        "lower bound": number(result.lower_bound),
        **gaps(result),
        "evaluation": result.evaluation.get("method", "-"),
    }
    pairs = (f"<div><dt>{escaped(k)}</dt><dd>{escaped(v)}</dd></div>" for k, v in figures.items())
    yield f"<dl>{''.join(pairs)}</dl>"
    text = "A job ends inside its bar 9 times in 10. The dot is the plan, the tick its due date."
    if len(picture.jobs) > charts.MOST_RISK_ROWS:
        text += f" These are the {charts.MOST_RISK_ROWS} most at risk."
    yield section("ranges", "Risk by job", text, charts.risk(picture))
    text = "The best value (solid) and the proven bound (dashed). The optimum lies between them."
    yield section("progress", "Value and bound over time", text, charts.progress(result))
    if view := shapes.table_view(picture, result.objective or 0.0):
        text = (
            f"The expected cost of job {view.job} (blue), and a table of it as CP-SAT gets one "
            "(black). The table never lies above the curve, so its bound is a true bound."
        )
        yield section(
            "curve", "The table beside the exact curve", text, charts.table_and_curve(view)
        )
