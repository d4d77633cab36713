"""Arnaout and Rabadi: batches on unrelated machines with setups."""

import click
import pandas as pd
from scipy import stats

import cpsched

RULES = ["WSPT", "MWP", "Weng", "PMWP"]
# Table 1, by units in a batch: each rule relative to PMWP.
PAPER = {
    1: (1.102, 1.055, 1.007, 1),
    2: (1.091, 1.048, 1.012, 1),
    3: (1.117, 1.079, 1.014, 1),
    4: (1.121, 1.084, 1.017, 1),
}


def values(problem: cpsched.Problem, seed: int) -> dict[str, float]:
    rules = {r: cpsched.evaluate(problem, cpsched.heuristic(problem, r)).objective for r in RULES}
    result = cpsched.solve(problem, gap=0.003, time_limit=10, workers=1, seed=seed)
    return rules | {"best": result.objective, "bound": result.lower_bound}


def replications(count: int, batches: int, completion: str = "batch") -> pd.DataFrame:
    shops = {"kind": "batch", "jobs": batches, "machines": 4, "quantity": list(PAPER)}
    table = cpsched.study(shops | {"completion": completion}, values, seeds=count).table
    return table.assign(units=table["problem"].str.extract(r"quantity=(\d)")[0].astype(int))


def table_1(runs: pd.DataFrame) -> pd.DataFrame:
    means, rows = runs.groupby("units")[[*RULES, "best", "bound"]].mean(), {}
    for units, row in means.iterrows():
        rows[units, "relative to PMWP"] = row[RULES] / row["PMWP"]
        rows[units, "the paper"] = pd.Series(PAPER[units], RULES)
        rows[units, "% above the optimum, at least"] = 100 * (row[RULES] / row["best"] - 1)
        rows[units, "% above the optimum, at most"] = 100 * (row[RULES] / row["bound"] - 1)
    return pd.DataFrame(rows).T.rename_axis(["units", ""])


def paired_test(runs: pd.DataFrame) -> tuple[float, float]:
    """The 95 % interval of PMWP minus Weng, with one unit a batch as in the paper."""
    single = runs[runs["units"] == 1]
    return tuple(stats.ttest_rel(single["PMWP"], single["Weng"]).confidence_interval())


@click.command(help=__doc__)
@click.option("--full", is_flag=True, help="50 replications of 40 batches, in place of 3 of 20.")
@click.option("--completion", type=click.Choice(["batch", "unit"]), default="batch")
def main(full: bool, completion: str) -> None:
    runs = replications(*((50, 40) if full else (3, 20)), completion)
    print(table_1(runs).round(3).to_string())
    print("PMWP - Weng, 95 % interval: {:.2f} to {:.2f}".format(*paired_test(runs)))
    print("The paper's interval lies below 0.")


if __name__ == "__main__":
    main()
