"""Switches each method off in turn, on the cases where it had the most time."""

import json
import os
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
from cases import GROUPS

import cpsched
from cpsched.solving.registry import METHODS
from cpsched.solving.stages import RELAX_AND_REPAIR

ABLATED_GROUPS = ("suite", "field", "random-times", "slight", "large")
FOLDER = click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@FOLDER
@click.option("--group", "groups", type=click.Choice(GROUPS), multiple=True, default=ABLATED_GROUPS)
@click.option("--case", "names", multiple=True, help="Only these cases.")
@click.option("--time-limit", default=8.0)
@click.option("--workers", default=2)
def measure(folder, groups, names, time_limit, workers) -> None:
    """Prints a line of JSON for each case. Run `cpsched compile` first."""
    left = set(names)
    for group, case in ((name, case) for name in groups for case in GROUPS[name](folder)):
        if names and case.name not in names:
            continue
        result = cpsched.solve(case.problem, time_limit=time_limit, workers=workers)
        row = {"group": group, "case": case.name, "limit": time_limit, "known": case.published}
        row |= {key: getattr(result, key) for key in ("status", "objective", "gap", "seconds")}
        row["lower_bound"] = result.lower_bound
        row["sampled"] = (result.statistical_bound or {}).get("value", result.lower_bound)
        row["methods"] = {own["name"]: own.get("seconds", 0.0) for own in result.methods}
        if group == "slight":
            row["methods"] = {RELAX_AND_REPAIR: result.seconds}
        print(json.dumps(row), flush=True)
        if not (left := left - {case.name}) and names:
            return


def without(method: str, folder: Path, rows: list[dict]) -> list[dict]:
    """A process of its own, because the switch is read when cpsched is imported."""
    arguments = [sys.executable, __file__, "measure", folder, f"--time-limit={rows[0]['limit']}"]
    arguments += [f"--group={name}" for name in {row["group"] for row in rows}]
    arguments += [f"--case={row['case']}" for row in rows]
    lines = subprocess.check_output(arguments, env=os.environ | {"CPSCHED_WITHOUT": method})
    found = {row["case"]: row for row in map(json.loads, lines.splitlines())}
    return [found[row["case"]] for row in rows]


def change(before: list[dict], after: list[dict], key: str) -> str:
    old, new = (np.array([row[key] for row in rows], float) for rows in (before, after))
    return f"{100 * (np.mean(new / old) - 1):+.2f}"


def proofs(rows: list[dict]) -> str:
    seconds = [row["seconds"] for row in rows if row["status"] == "optimal"]
    return f"{len(seconds)} in {sum(seconds):.1f} s" if seconds else "0"


@main.command()
@FOLDER
@click.argument("rows", type=click.File())
@click.option("--method", "methods", multiple=True, help="Only these methods.")
@click.option("--cases", "most", default=2, help="How many cases for each method.")
def table(folder, rows, methods, most) -> None:
    """ROWS is what `measure` printed."""
    runs = [row for row in map(json.loads, rows) if row["objective"] and row["sampled"]]
    print("| without | cases | plan, % | bound, % | proofs with it | without it |")
    print("| --- " * 6 + "|")
    for method in methods or [*(own.name for own in METHODS), RELAX_AND_REPAIR]:
        ran = [row for row in runs if row["methods"].get(method)]
        before = sorted(ran, key=lambda row: -row["methods"][method])[:most]
        if before:
            after = without(method, folder, before)
            cells = [method, ", ".join(row["case"] for row in before)]
            cells += [change(before, after, key) for key in ("objective", "sampled")]
            print("|", " | ".join([*cells, proofs(before), proofs(after)]), "|", flush=True)


if __name__ == "__main__":
    main()
