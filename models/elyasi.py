"""Elyasi and Salmasi: a dynamic flow shop with normal due dates."""

from functools import partial

import click
import numpy as np
import pandas as pd
from scipy import stats

import cpsched

POLICIES = ["SPT", "LP", "decomposition"]
# Table 1: tardy jobs under SPT and under the paper's LP, in a low and then a high shop.
PAPER = {
    (10, 2): (1.25, 1.25, 2.88, 2.69),
    (10, 5): (2.07, 1.99, 5.78, 5.22),
    (10, 10): (3.30, 3.18, 8.42, 7.71),
    (20, 2): (2.16, 2.11, 4.60, 3.75),
    (20, 5): (3.30, 3.18, 7.81, 5.76),
    (20, 10): (5.22, 4.88, 13.19, 10.17),
    (50, 2): (4.95, 4.60, 10.22, 6.81),
    (50, 5): (6.73, 6.02, 14.95, 7.91),
    (50, 10): (9.88, 8.16, 21.16, 9.93),
}


def tardy_jobs(replications: int, problem: cpsched.Problem, seed: int) -> dict[str, float]:
    runs = cpsched.simulate(problem, POLICIES, replications=replications, seed=seed, workers=1)
    return {row["name"]: row["tardy_jobs"] for row in runs.rows}


def table_1(instances: int, replications: int) -> pd.DataFrame:
    classes = {
        "kind": "flow",
        "jobs": [10, 20, 50],
        "machines": [2, 5, 10],
        "shop": ["low", "high"],
    }
    runs = cpsched.study(classes, {"policies": partial(tardy_jobs, replications)}, seeds=instances)
    table = runs.table.groupby("problem", sort=False)[POLICIES].mean()
    table["% better"] = 100 * (table["SPT"] / table["decomposition"] - 1)
    table[["paper SPT", "paper LP"]] = np.reshape(list(PAPER.values()), (-1, 2))
    table["paper % better"] = 100 * (table["paper SPT"] / table["paper LP"] - 1)
    return table


def block_tests(means: pd.DataFrame) -> dict[str, float]:
    """ANOVA with the classes as blocks, and Tukey's test of the decomposition against SPT."""
    blocks, methods = means.shape
    effects = means.mean() - means.mean().mean()
    residuals = means.sub(means.mean(axis=1), axis=0) - effects
    freedom = (blocks - 1) * (methods - 1)
    error = np.square(residuals).sum().sum() / freedom
    ratio = blocks * np.square(effects).sum() / (methods - 1) / error
    spread = abs(effects["SPT"] - effects["decomposition"]) / np.sqrt(error / blocks)
    return {
        "ANOVA F": ratio,
        "ANOVA p": stats.f.sf(ratio, methods - 1, freedom),
        "Tukey p": stats.studentized_range.sf(spread, methods, freedom),
    }


@click.command(help=__doc__)
@click.option("--full", is_flag=True, help="10,000 replications a class, in place of 200.")
def main(full: bool) -> None:
    table = table_1(*((250, 40) if full else (10, 20)))
    print(pd.concat([table, table.mean().to_frame("average").T]).round(2).to_string())
    for name, value in block_tests(table[POLICIES]).items():
        print(f"{name}: {value:.3g}")
    print("The paper: F 6.633, p 0.004; its LP is 23.9 % better than SPT, by Tukey significantly.")


if __name__ == "__main__":
    main()
