"""Bounds that take no search: each job alone, and each group of machines' total work.

The first relaxes all capacity, and the second all precedence. checker/loads.py derives both again.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cpsched.evaluation.misfits import misfits
from cpsched.instance.costs import Costs
from cpsched.instance.network import network_of
from cpsched.instance.options import options_of
from cpsched.instance.shop import Shop
from cpsched.method import Method, Role
from cpsched.problem.distributions import Floats
from cpsched.problem.features import DISJUNCTIVE
from cpsched.problem.open_time import hours_of
from cpsched.problem.rules.precedences import required_jobs
from cpsched.problem.terms import Measure


def _least_setups(shop: Shop) -> Floats:
    """For each operation, the least setup before it if it is not the first on its machine."""
    present = np.bincount(shop.family[shop.job_of], minlength=shop.no_family)
    cheapest = shop.setups[:, :-1].min(axis=0)
    cheapest[present == 0] = math.inf
    alone = np.flatnonzero(present == 1)
    cheapest[alone, alone] = math.inf
    least = cheapest.min(axis=0)[shop.family[shop.job_of]]
    certain = ~shop.started & ~shop.eligible[:, shop.machine_count :].any(axis=1)
    return np.where(np.isfinite(least) & certain & _required(shop), least, 0.0)


def _required(shop: Shop) -> Any:
    """By operation."""
    names = (
        required_jobs(shop.problem) if "optional jobs" in shop.features else shop.problem.job_index
    )
    return np.array([job.name in names for job in shop.problem.jobs])[shop.job_of]


def _busy_floor(heads: Floats, tails: Floats, work: Floats) -> float:
    """Operations that share something need their least head + their work + their least tail."""
    floor = 0.0
    for near, far in ((heads, tails), (tails, heads)):
        order = np.argsort(-near, kind="stable")
        spans = near[order] + np.cumsum(work[order]) + np.minimum.accumulate(far[order])
        floor = max(floor, float(spans.max(initial=0.0)))
    return floor


def _resource_work(shop: Shop) -> Iterator[Floats]:
    """For each resource, the time for which each operation at least needs all of it."""
    options, hours = options_of(shop), hours_of(shop.problem)
    for number, resource in enumerate(options.renewables):
        units = max(level for _, level in hours.capacity(resource)) * (1 + 1e-9)
        amounts = np.array([dict(demand).get(number, 0.0) for demand in options.demands])
        work = options.length * amounts[options.demand] / max(units, 1e-100)
        yield np.minimum.reduceat(work, options.first[:-1])


def makespan_floor(shop: Shop) -> float:
    """Operations confined to k machines need head + work / k + tail."""
    network, required, setups = network_of(shop), _required(shop), _least_setups(shop)
    heads, tails = network.heads, network.later_work if required.all() else shop.tails
    floor = float(network.completions[shop.job_of][required].max(initial=0.0))
    for work in _resource_work(shop):
        users = required & (work > 0)
        floor = max(floor, _busy_floor(heads[users], tails[users], work[users]))
    columns = shop.eligible.shape[1]
    groups = np.unique(np.packbits(shop.eligible, axis=1), axis=0)
    groups = np.unpackbits(groups, axis=1, count=columns).astype(bool)
    affordable = max(30_000_000 // shop.eligible.size, shop.machine_count)
    options = shop.eligible.sum(axis=1)
    for group in [*groups[:affordable], np.arange(columns) < shop.machine_count]:
        if group[shop.machine_count :].any() or not group.any():
            continue
        inside = np.flatnonzero(required & (shop.eligible[:, group].sum(axis=1) == options))
        count = min(
            int(group.sum()), max(len(shop.lines), 1) if shop.problem.shifts else len(group)
        )
        floor = max(floor, _busy_floor(heads[inside], tails[inside], shop.shortest[inside] / count))
        if len(inside) >= (width := int(group.sum())):
            # They form this many chains, or can be cut into so many, each with a head and a tail.
            edges = sum(np.sort(own[inside])[:width].sum() for own in (heads, tails))
            floor = max(floor, float((edges + shop.shortest[inside].sum()) / width))
        between = np.sort(setups[inside])[: max(len(inside) - int(group.sum()), 0)].sum()
        floor = max(floor, float((shop.shortest[inside].sum() + between) / group.sum()))
    return floor


def shared_floor(costs: Costs) -> float:
    """The objective's constant, and floors under its maximum tardiness and its setups."""
    shop = costs.shop
    overdue = costs.weighted_tardiness(np.arange(shop.job_count), network_of(shop).completions)
    setups = np.sort(_least_setups(shop))[: max(shop.size - shop.machine_count, 0)].sum()
    return float(
        costs.constant
        + costs.overall[Measure.MAX_TARDINESS] * overdue[~costs.optional].max(initial=0.0)
        + costs.overall[Measure.SETUP] * setups
    )


def shop_floor(costs: Costs) -> float:
    """Under all that is no job's own cost."""
    makespan = costs.overall[Measure.MAKESPAN]
    return float(shared_floor(costs) + (makespan and makespan * makespan_floor(costs.shop)))


def simple_bound(costs: Costs) -> float:
    """inf if some job cannot keep its limits even with the shop to itself."""
    if any(misfits(costs.shop.problem)):
        return math.inf
    credits = costs.credits.max(axis=1)
    return float(
        np.minimum(costs.least_job_costs - credits, costs.dropped).sum() + shop_floor(costs)
    )


SIMPLE = Method(
    "simple",
    Role.BOUND,
    lambda work, _: work.incumbent.prove(simple_bound(work.costs), {"method": "simple"}),
    frozenset(),
    share=lambda _: 0.0,  # it comes with the first plans
    drops=DISJUNCTIVE,
)
