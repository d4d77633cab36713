"""The commands that make or describe files."""

from pathlib import Path
from typing import Any

import click

from cpsched.cli import options as shared

_to_file = click.option("-o", "--output", type=shared.PATH, help="[default: standard output]")


def _write_problem(problem: Any, output: Path | None) -> None:
    from cpsched import api
    from cpsched.formats.files import json_text
    from cpsched.problem.document import problem_document

    if output:
        api.write(problem, output)
    else:
        click.echo(json_text(problem_document(problem)), nl=False)


@click.command()
@click.argument("result", type=shared.PATH)
@shared.outputs
def report(result: Path, **options: Any) -> None:
    """Make a page, a picture or a table from a saved result.

    With no option, the page is written beside RESULT.
    """
    from cpsched import api
    from cpsched.cli.console import Console
    from cpsched.cli.outputs import Outputs

    saved = api.read_result(result)
    if not any(options.values()):
        options["report"] = result.with_suffix(".html")
        Console({}).note(f"Writing {options['report']}.")
    Outputs(options, [result]).write(saved, is_stored=True)


@click.command()
@click.argument("path", type=shared.PATH, default="template.xlsx")
@click.option("-o", "--output", type=shared.PATH, help="The same as PATH.")
def template(path: Path, output: Path | None) -> None:
    """Write a workbook to fill in."""
    from cpsched.cli.console import Console
    from cpsched.formats.template import write_template

    write_template(output or path)
    Console({}).note(f"Wrote {output or path}. Fill it in, and give it to cpsched solve.")


@click.command()
@click.argument("log", type=shared.PATH)
@click.option("--time-unit", metavar="UNIT", help="Of the fits.  [default: the log's, or minutes]")
@shared.table_cells
@shared.as_json
def fit(log: Path, as_json: bool, **options: Any) -> None:
    """Fit distributions to a log of actual times.

    LOG has a row for each operation done: its part or family, operation and machine, and a
    duration or a start and an end. solve --history LOG plans with these fits.
    """
    from cpsched import api
    from cpsched.cli.console import Console
    from cpsched.report.experiments import fit_lines

    fits = api.fit(log, **options)
    Console({"as_json": as_json}).show(fits.to_dict(), fit_lines(fits))


@click.command()
@shared.problem
@click.argument("target", type=shared.PATH, required=False)
@_to_file
@shared.service_level
@shared.reading
def convert(problem: Path, target: Path | None, output: Path | None, **options: Any) -> None:
    """Turn any input into a JSON problem file."""
    from cpsched import api
    from cpsched.cli.console import Console
    from cpsched.cli.outputs import refuse_overwriting

    refuse_overwriting([output or target], [problem])
    stated = Console(options, quiet=True).problem(problem)
    _write_problem(api.read(stated, **options), output or target)


@click.command()
@click.argument("kind")
@click.option("--jobs", type=int)
@click.option("--machines", type=int)
@shared.seed
@click.option("--cv", type=float, help="risky, jobshop, plant: sd as a share of the mean.")
@click.option("--mixed", is_flag=True, default=None, help="risky: each job has its own cv.")
@click.option("--shop", metavar="high|low", help="flow: the paper's shop condition.")
@click.option("--quantity", type=int, help="batch: units in a batch.")
@click.option("--families", type=int, help="batch: setup families.  [default: one a batch]")
@click.option("--completion", metavar="batch|unit", help="batch: when a unit is complete.")
@click.option("--case", metavar="CASE", help="jobshop: det, A, B, C, D or durations.")
@click.option("--theta", type=float, help="jobshop: the weight of tardiness variance.")
@click.option("--base", type=shared.PATH, help="jobshop: a shop to add due dates and weights to.")
@click.option("--shifts", type=int, help="shifts: how many.")
@click.option("--late", is_flag=True, default=None, help="shifts: the small shift comes first.")
@_to_file
def generate(kind: str, output: Path | None, **settings: Any) -> None:
    """Make a seeded problem by a paper's recipe, or a fabrication shop.

    KIND is risky, flow, batch, jobshop, shifts or plant.
    """
    from cpsched import api
    from cpsched.cli.outputs import refuse_overwriting

    refuse_overwriting([output], [settings["base"]])
    _write_problem(api.generate(kind, **settings), output)


@click.command("compile")
@click.argument("problem", type=shared.PATH, required=False)
@shared.reading
def compile_kernels(problem: Path | None, **options: Any) -> None:
    """Compile the fast loops now, and not during a first solve.

    With a PROBLEM, only those that it needs.
    """
    from cpsched.cli.console import Console
    from cpsched.solving.warmup import compile_now

    compile_now(Console(options, quiet=True).problem(problem) if problem else None)
