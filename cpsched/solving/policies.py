"""Dispatching policies, compared over many replications of a dynamic shop."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cpsched.evaluation.simulation import Average
from cpsched.numeric.shop import Shop
from cpsched.problem import fields
from cpsched.problem.data import Problem
from cpsched.problem.errors import InputError
from cpsched.problem.fields import spelt_as_known
from cpsched.solving.settings import Settings

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Simulation:
    """A row for each policy: its mean weighted number of tardy jobs, and its paired difference
    from the first policy, each with the half-width of a 95 % interval."""

    replications: int
    rows: tuple[dict[str, Any], ...]
    seconds: float

    @property
    def policies(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(list(self.rows))

    def to_dict(self) -> dict[str, Any]:
        return {
            "replications": self.replications,
            "policies": list(self.rows),
            "seconds": self.seconds,
        }


def simulate(
    problem: Problem, policies: Sequence[str] | None, replications: int, settings: Settings
) -> Simulation:
    from cpsched.heuristics.policies.shop import POLICIES, DynamicShop, is_flow_shop

    began, shop = time.monotonic(), Shop(problem)
    replications = fields.whole(replications, "the number of replications", 1)
    default = ["SPT", "EDD", "FCFS", "ATC", "Moore-Hodgson"] + ["decomposition"] * is_flow_shop(
        shop
    )
    names = list(
        dict.fromkeys(spelt_as_known(name, "policy", POLICIES) for name in policies or default)
    )
    if "decomposition" in names and not is_flow_shop(shop):
        raise InputError("the decomposition needs a flow shop, with one route for all; use a rule")
    dynamic = DynamicShop(shop)
    size = min(dynamic.block_size, 250)
    means, differences = ([Average() for _ in names] for _ in range(2))

    def run_block(block: int) -> Any:
        return dynamic.tardy_jobs(
            names, settings.seed, block, min(size, replications - block * size)
        )

    pool = ThreadPoolExecutor(settings.workers)
    try:
        for counts in pool.map(run_block, range(-(-replications // size))):
            for column, (mean, difference) in enumerate(zip(means, differences, strict=True)):
                mean.add(counts[:, column])
                difference.add(counts[:, column] - counts[:, 0])
    finally:
        pool.shutdown(cancel_futures=True)
    rows = [
        {"name": name, "tardy_jobs": mean.mean, "half_width": mean.half_width}
        | {"difference": difference.mean, "difference_half_width": difference.half_width}
        for name, mean, difference in zip(names, means, differences, strict=True)
    ]
    return Simulation(replications, tuple(rows), round(time.monotonic() - began, 3))
