"""The commands that run many times: simulate and study."""

import json
import shlex
import sys
from pathlib import Path
from typing import Any

import click

from cpsched.cli import options as shared


@click.command()
@shared.problem
@click.option(
    "--policy",
    "policies",
    multiple=True,
    help="A rule, LP, decomposition, replan, or the file of a fixed plan.",
)
@click.option("--replications", default=1000, show_default=True)
@shared.seed
@shared.workers
@shared.as_json
@shared.reading
def simulate(problem: Path, policies: tuple[str, ...], **options: Any) -> None:
    """Run dispatching policies on jobs that arrive unannounced."""
    from cpsched import api
    from cpsched.cli.console import Console
    from cpsched.report import experiments

    console = Console(options)
    simulation = api.simulate(console.problem(problem), policies or None, **options)
    console.show(simulation.to_dict(), experiments.simulation_lines(simulation))


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


def _recipes(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[dict[str, Any]]:
    try:
        return [
            {"kind": kind}
            | {k: [*map(_value, v.split(","))] for k, v in (pair.split("=", 1) for pair in pairs)}
            for kind, *pairs in map(shlex.split, texts)
        ]
    except ValueError:
        raise click.BadParameter("write it as in 'risky jobs=20,30 machines=2'") from None


@click.command()
@click.argument("problems", type=shared.PATH, nargs=-1)
@click.option(
    "--generate",
    "recipes",
    multiple=True,
    callback=_recipes,
    metavar="'KIND KEY=V,V ...'",
    help="Generated problems, one for each seed and each choice of values.",
)
@click.option("--method", "methods", multiple=True, help="cpsched (default), cpsat or a heuristic.")
@click.option("--seeds", default=1, show_default=True, help="How many, counting from 0.")
@shared.time_limit
@click.option("--workers", default=1, show_default=True, help="Threads for each run.")
@click.option("--processes", type=int, help="Runs at once.  [default: cores / workers]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("-o", "--output", type=shared.PATH, default="study.csv", show_default=True)
@shared.as_json
@shared.reading
def study(problems: tuple[Path, ...], recipes: list[Any], **options: Any) -> None:
    """Run problems x methods x seeds into one table.

    Run the same command again to resume: finished rows are kept.
    """
    from cpsched import api
    from cpsched.cli.console import Console
    from cpsched.cli.outputs import refuse_overwriting
    from cpsched.report import experiments

    console = Console(options)
    refuse_overwriting([options["output"]], problems)
    methods = [name for text in options.pop("methods") or ["cpsched"] for name in text.split(",")]
    options |= {"progress": sys.stderr.isatty(), "read_options": console.reading}
    done = api.study([*problems, *recipes], methods, **options)
    document = {"summary": done.summary(), "profile": done.profile(), "rows": list(done.rows)}
    console.show(
        document, [*experiments.study_lines(done), "", f"The table is {options['output']}."]
    )
