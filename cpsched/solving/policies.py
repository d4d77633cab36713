"""Dispatching policies, compared over many replications of a dynamic shop."""

import itertools
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cpsched.evaluation.evaluator import checked_steps
from cpsched.evaluation.simulation import Average
from cpsched.instance.shop import Plan, Shop
from cpsched.problem import fields
from cpsched.problem.data import Problem
from cpsched.problem.distributions import Floats
from cpsched.problem.errors import InputError, shown
from cpsched.problem.schedule import Schedule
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


def _plan(shop: Shop, name: str, schedule: Schedule) -> Plan:
    checked = checked_steps(shop.stated, schedule)
    if broken := checked.violations:
        raise InputError(f"the plan {shown(name)} cannot be run ({broken[0]}); mend it, or solve")
    return shop.plan([step.entry for step in checked.steps])


def simulate(
    problem: Problem,
    policies: Mapping[str, Schedule | None] | None,
    replications: int,
    settings: Settings,
) -> Simulation:
    """`policies` has a schedule for each fixed plan, and None for each policy that reacts."""
    from cpsched.policies.shop import DynamicShop, is_flow_shop

    began, shop = time.monotonic(), Shop(problem)
    replications = fields.whole(replications, "the number of replications", 1)
    default = ["SPT", "EDD", "FCFS", "ATC", "Moore-Hodgson"]
    policies = policies or dict.fromkeys(default + ["decomposition"] * is_flow_shop(shop))
    if "decomposition" in policies and not is_flow_shop(shop):
        raise InputError("the decomposition needs a flow shop, with one route for all; use a rule")
    dynamic, names = DynamicShop(shop), list(policies)
    chosen = [name if own is None else _plan(shop, name, own) for name, own in policies.items()]
    size = min(dynamic.block_size, 250)
    means, differences = ([Average() for _ in names] for _ in range(2))

    def run_block(block: int) -> Floats:
        futures = dynamic.futures(settings.seed, block, min(size, replications - block * size))
        few = iter(lambda: list(itertools.islice(futures, 2 if "replan" in names else 25)), [])
        return np.vstack(list(pool.map(partial(dynamic.tardy_jobs, chosen), few)))

    pool = ThreadPoolExecutor(settings.workers)
    try:
        for counts in map(run_block, range(-(-replications // size))):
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
