"""One HTML page that needs nothing else: no script, no font and no network."""

from collections.abc import Iterator, Sequence
from importlib import resources

from cpsched.report import charts, rows, shapes
from cpsched.report.plain import number
from cpsched.report.shapes import Picture
from cpsched.report.svg import escaped
from cpsched.report.verdicts import (
    class_counts,
    conflict_reasons,
    gaps,
    left_out,
    objective_in_words,
    verdict,
)
from cpsched.solving.comparison import Comparison
from cpsched.solving.result import Result

_MOST_HIGHLIGHTED = 200
_MOST_RESOURCES = 12
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def page(result: Result, comparison: Comparison | None = None) -> str:
    title = escaped((result.problem and result.problem.name) or "Schedule")
    style = resources.files("cpsched.report").joinpath("page.css").read_text("utf-8")
    return "\n".join(
        (
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{title}</title>\n<style>\n{style}{_highlights(result)}</style>\n</head>",
            f'<body>\n<h1>{title}</h1>\n<p class="verdict">{escaped(verdict(result))}</p>',
            *_sections(result, comparison),
            "</body>\n</html>\n",
        )
    )


def _highlights(result: Result) -> str:
    """Pointing at an operation dims all other jobs."""
    count = len(result.job_rows) + len(result.rejected)
    count *= count <= _MOST_HIGHLIGHTED
    rule = ".gantt:has(.j{0}:hover) :is(.op, .due):not(.j{0}) {{ opacity: .2 }}\n"
    return "".join(map(rule.format, range(count)))


def _sections(result: Result, comparison: Comparison | None) -> Iterator[str]:
    if notes := [*conflict_reasons(result), *left_out(result.rejected), *result.notes]:
        yield _section("Notes", "", _list(notes))
    if result.conflict:
        texts = (member.get("text") for member in result.conflict.get("members", ()))
        yield _section("The limits that conflict", "", _list(list(texts)))
    if not result.entries:
        return
    picture = Picture(result)
    yield _figures(result, picture)
    if comparison:
        body = charts.gaps(comparison) + _table(rows.comparison_rows(comparison), 1)
        body += _list(rows.unranked(comparison))
        yield _section("What each method loses", rows.COMPARISON_KEY, body)
    text = "At mean times. A triangle is the due date of a job that ends on that machine."
    yield _section("Schedule", text, _legend() + charts.gantt(picture))
    if picture.problem.shifts:
        text = "Operations running (solid) and what the shifts allow (dashed)."
        yield _section("Load against shift capacity", text, charts.load(picture, None))
    for resource in [own for own in picture.problem.resources if own.stock is None][
        :_MOST_RESOURCES
    ]:
        text = "At work (solid) and present (dashed)."
        yield _section(f"Use of {escaped(resource.name)}", text, charts.load(picture, resource))
    text = "A job ends inside its bar 9 times in 10. The dot is the plan, the tick its due date."
    if len(picture.jobs) > charts.MOST_RISK_ROWS:
        text += f" These are the {charts.MOST_RISK_ROWS} most at risk; the last table has all."
    yield _section("Risk by job", text, charts.risk(picture))
    text = "The best value (solid) and the proven bound (dashed). The optimum lies between them."
    yield _section("Value and bound over time", text, charts.progress(result))
    if view := shapes.table_view(picture, result.objective or 0.0):
        text = (
            f"The expected cost of job {view.job} (blue), and a table of it as CP-SAT gets one "
            "(black). The table never lies above the curve, so its bound is a true bound."
        )
        yield _section("The table beside the exact curve", text, charts.table_and_curve(view))
    machines = {step.job.name: step.entry.machine or "-" for step in picture.steps if step.ends_job}
    yield _section("Jobs", "", _table(rows.job_rows(picture.jobs, machines), 2), "long")


def _figures(result: Result, picture: Picture) -> str:
    figures = {
        objective_in_words(dict(picture.problem.objective)): number(result.objective),
        "lower bound": number(result.lower_bound),
        **gaps(result),
        "evaluation": result.evaluation.get("method", "-"),
    }
    if any(row["due"] is not None for row in picture.jobs):
        figures["jobs"] = class_counts(result)
    pairs = (f"<div><dt>{escaped(k)}</dt><dd>{escaped(v)}</dd></div>" for k, v in figures.items())
    return f"<dl>{''.join(pairs)}</dl>"


def _section(title: str, text: str, body: str, style: str = "") -> str:
    caption = f"<p>{escaped(text)}</p>" if text else ""
    return f'<section class="{style}"><h2>{title}</h2>{caption}\n{body}\n</section>'


def _legend() -> str:
    keys = {
        "early: P(tardy) under 0.001": shapes.COLOURS["early"],
        "risky": shapes.COLOURS["risky"],
        "tardy: over 0.999": shapes.COLOURS["tardy"],
        "setup": shapes.SETUP_COLOUR,
        "closed": shapes.CLOSED_COLOUR,
    }
    items = (f'<span><i style="background:{c}"></i>{name}</span>' for name, c in keys.items())
    return f'<p class="legend">{"".join(items)}</p>'


def _list(items: Sequence[object]) -> str:
    return f"<ul>{''.join(f'<li>{escaped(item)}</li>' for item in items)}</ul>" if items else ""


def _table(cells: rows.Rows, names: int) -> str:
    def line(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escaped(cell)}</{tag}>" for cell in row) + "</tr>\n"

    body = "".join(line(row, "td") for row in cells[1:])
    head = line(cells[0], "th")
    return f'<table class="names{names}"><thead>{head}</thead><tbody>{body}</tbody></table>'
