"""Bounds that take no search: each job alone, and each group of machines' total work."""

import math

import numpy as np

from cpsched.evaluation.misfits import misfits
from cpsched.numeric.costs import Costs
from cpsched.numeric.shop import Shop
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure


def _least_setups(shop: Shop) -> Floats:
    """For each operation, the least setup before it if it is not the first on its machine."""
    present = np.bincount(shop.family[shop.job_of], minlength=shop.no_family)
    cheapest = shop.setups[:, :-1].min(axis=0)
    cheapest[present == 0] = math.inf
    alone = np.flatnonzero(present == 1)
    cheapest[alone, alone] = math.inf
    least = cheapest.min(axis=0)[shop.family[shop.job_of]]
    return np.where(np.isfinite(least) & ~shop.started, least, 0.0)


def makespan_floor(shop: Shop) -> float:
    """Operations confined to k machines need head + work / k + tail."""
    floor, setups = float(shop.earliest_completion.max()), _least_setups(shop)
    groups = np.unique(np.packbits(shop.eligible, axis=1), axis=0)
    groups = np.unpackbits(groups, axis=1, count=shop.machine_count).astype(bool)
    affordable = max(30_000_000 // shop.eligible.size, shop.machine_count)
    options = shop.eligible.sum(axis=1)
    for group in [*groups[:affordable], np.ones(shop.machine_count, bool)]:
        inside = np.flatnonzero(shop.eligible[:, group].sum(axis=1) == options)
        count = min(
            int(group.sum()), max(len(shop.lines), 1) if shop.problem.shifts else len(group)
        )
        for near, far in ((shop.heads, shop.tails), (shop.tails, shop.heads)):
            order = inside[np.argsort(-near[inside], kind="stable")]
            work = np.cumsum(shop.shortest[order]) / count
            floor = max(
                floor, float((near[order] + work + np.minimum.accumulate(far[order])).max())
            )
        between = np.sort(setups[inside])[: max(len(inside) - int(group.sum()), 0)].sum()
        floor = max(floor, float((shop.shortest[inside].sum() + between) / group.sum()))
    return floor


def shared_floor(costs: Costs) -> float:
    """The objective's constant, and floors under its maximum tardiness and its setups."""
    shop = costs.shop
    overdue = costs.weighted_tardiness(np.arange(shop.job_count), shop.earliest_completion)
    setups = np.sort(_least_setups(shop))[: max(shop.size - shop.machine_count, 0)].sum()
    return float(
        costs.constant
        + costs.overall[Measure.MAX_TARDINESS] * overdue.max()
        + costs.overall[Measure.SETUP] * setups
    )


def simple_bound(costs: Costs) -> float:
    """inf if some job cannot keep its limits even with the shop to itself."""
    if any(misfits(costs.shop.problem)):
        return math.inf
    jobs = costs.least_job_costs.sum() - costs.credits.max(axis=1).sum()
    makespan = costs.overall[Measure.MAKESPAN]
    return float(jobs + shared_floor(costs) + (makespan and makespan * makespan_floor(costs.shop)))
