"""Bożejko, Rajba, Uchroński and Wodecki: a job shop with uncertain times or due dates."""

from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd

import cpsched

SEARCHES = ["AD", "AP_E", "AP_ED"]
# Tables 1 and 2: the resistance of AD, then of AP_E and AP_ED with %NG and %L. A and B are means
# over the spreads.
PAPER = {
    "A": (70.60, 78.43, 65, 59, 85.70, 51, 48),
    "B": (9.15, 8.23, 74, 71, 8.33, 70, 69),
    "C": (57.20, 57.14, 90, 54, 268.32, 45, 38),
    "D": (51.86, 52.20, 90, 56, 53.50, 78, 55),
}
COLUMNS = ["AD", *(f"{name}{part}" for name in SEARCHES[1:] for part in ("", " %NG", " %L"))]


def disturbed(
    problem: cpsched.Problem, case: str, cv: float, rng: np.random.Generator
) -> cpsched.Problem:
    """One draw of the operation times (A, C) or of the due dates (B, D)."""

    def draw(mean: float, cases: str) -> float:
        if case not in cases:
            return mean
        return max(rng.normal(mean, cv * mean), 0.0) if case in "AB" else rng.gamma(mean)

    model = cpsched.Model()
    for machine in problem.machines:
        model.add_machine(machine.name)
    for job in problem.jobs:
        added = model.add_job(job.name, due=draw(job.due.mean, "BD"), weight=job.weight)
        for step in job.operations:
            added.add_operation(draw(step.durations[0].mean, "AC"), step.machines)
    model.minimize(total_tardiness=1)
    return model.build()


def sequences(problem: cpsched.Problem, search: str) -> dict[str, list[str]]:
    order: dict[str, list[str]] = {}
    for entry in cpsched.heuristic(problem, search):
        order.setdefault(entry.machine, []).append(entry.job)
    return order


def resistance(case: str, cv: float, draws: int, shop: cpsched.Problem, seed: int) -> dict:
    """By how many % each plan is worse than AD run anew on each draw, and its wins over AD's."""
    problem = cpsched.generate("jobshop", base=shop, case=case, cv=cv, seed=seed)
    plans, rng, rows = {n: sequences(problem, n) for n in SEARCHES}, np.random.default_rng(seed), []
    for _ in range(draws):
        actual = disturbed(problem, case, cv, rng)
        tried = plans | {"reference": sequences(actual, "AD")}
        rows.append({n: cpsched.evaluate(actual, plan).objective for n, plan in tried.items()})
    values = pd.DataFrame(rows).round(6)
    figures = dict(100 * (values[SEARCHES].sum() / values["reference"].sum() - 1))
    for name in SEARCHES[1:]:
        figures[f"{name} %NG"] = 100 * (values[name] <= values["AD"]).mean()
        figures[f"{name} %L"] = 100 * (values[name] < values["AD"]).mean()
    return figures


def tables(shops: list[cpsched.Problem], spreads: list[float], draws: int) -> pd.DataFrame:
    settings = [(case, cv) for case in "AB" for cv in spreads] + [("C", 0.0), ("D", 0.0)]
    methods = {f"{case} {cv}": partial(resistance, case, cv, draws) for case, cv in settings}
    table = cpsched.study(shops, methods).table
    ours = table.groupby(table["method"].str[0].rename("case"))[COLUMNS].mean()
    paper = pd.DataFrame.from_dict(PAPER, "index", columns=COLUMNS)
    return pd.concat({"ours": ours, "paper": paper}).swaplevel().sort_index()


def generated_shops(count: int, machines: int) -> list[cpsched.Problem]:
    return [cpsched.generate("jobshop", machines=machines, seed=seed) for seed in range(count)]


@click.command(help=__doc__)
@click.option("--full", is_flag=True, help="Four spreads, ten draws, and more generated shops.")
@click.option("--folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--most-operations", default=100, help="Skip the folder's larger shops.")
def main(full: bool, folder: Path | None, most_operations: int) -> None:
    shops = generated_shops(*((20, 10) if full else (3, 5)))
    if folder:
        shops = [cpsched.read(p) for p in sorted(folder.iterdir()) if p.suffix in ("", ".txt")]
        shops = [s for s in shops if len(s.jobs) * len(s.machines) <= most_operations]
    print(f"{len(shops)} shops")
    print(tables(shops, *(([0.1, 0.2, 0.3, 0.4], 10) if full else ([0.2], 4))).round(1).to_string())


if __name__ == "__main__":
    main()
