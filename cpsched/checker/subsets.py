"""The optimum of machines that work without a break from time 0, over all subsets of the jobs."""

import math
from functools import cache
from typing import Any

import numpy as np

from cpsched.checker.floors import Floors
from cpsched.checker.sequences import alike_machines
from cpsched.evaluation.sums.subsets import SubsetFloors
from cpsched.evaluation.sums.terms import JobTerms
from cpsched.problem.distributions import Floats

_MOST_JOBS = 22
_MOST_PAIRS = 5e8


def subset_bound(floors: Floors, points: int | None = None) -> float:
    """With `points`, the costs are by convolution on so many."""
    facts = floors.facts
    size, machines = facts.length.shape
    if not facts.jobs_are_independent:
        raise ValueError("subsets do not take the problem's shop rules")
    idles = floors.may_wait or floors.problem.has_calendars or facts.release.any()
    if idles or facts.has_setups or facts.has_history or (floors.law == "nothing" and not points):
        raise ValueError("the machines may be idle, so subsets do not apply")
    if not facts.single_stage or size > _MOST_JOBS or (machines - 2) * 3**size > _MOST_PAIRS:
        raise ValueError("the shop is too large for subsets")
    kinds = alike_machines(facts)
    if points:
        laws = [JobTerms(floors.problem).lengths(machine) for machine in range(machines)]
        kinds = list(map(laws.index, laws))
    costs = {kind: _best_orders(floors, kind, points) for kind in set(kinds)}
    best = costs[kinds[0]]
    for kind in kinds[1:-1]:
        best = _shared(best, costs[kind], size)
    total = best[-1] if machines == 1 else (best + costs[kinds[-1]][::-1]).min()
    return float(total + floors.constant)


def _best_orders(floors: Floors, machine: int, points: int | None) -> Floats:
    """The least cost of each set of jobs, by its bit mask."""
    facts, size = floors.facts, len(floors.jobs)
    totals = np.zeros((3, 1))
    for own in zip(facts.length[:, machine], facts.variance[:, machine], strict=True):
        totals = np.hstack((totals, totals + np.array([*own, 1])[:, None]))
    convolved = SubsetFloors(JobTerms(floors.problem), machine, points) if points else None
    tables = (
        [convolved.costs(job) + floors.credit[job, machine] for job in range(size)]
        if convolved
        else []
    )
    best = np.append(0.0, np.full(2**size - 1, math.inf))
    for count in range(1, size + 1):
        level = np.flatnonzero((totals[2] == count) & np.isfinite(totals[0]))
        for job in range(size):
            sets = level[level >> job & 1 == 1]
            end, variance = totals[:2, sets]
            if tables:
                cost = tables[job][sets ^ 1 << job]
            elif floors.law == "mean":
                cost = floors.within(job, end, end) if len(sets) else end
            else:
                cost = floors.given_variance(job, end, variance, with_risky=True)
            cost = cost - floors.credit[job, machine] + best[sets ^ 1 << job]
            best[sets] = np.minimum(best[sets], cost)
    return best


@cache
def _splits(bits: int) -> tuple[Any, Any]:
    """All pairs of disjoint masks, in order of their union."""
    left, right = np.nonzero(np.arange(2**bits)[:, None] & np.arange(2**bits) == 0)
    order = np.argsort(left | right, kind="stable")
    return left[order], right[order]


def _shared(first: Floats, second: Floats, size: int) -> Floats:
    """The least cost of each set when it is split between two."""
    low = min(size, 9)
    first, second = first.reshape(-1, 2**low), second.reshape(-1, 2**low)
    best, (left, right) = np.full(first.shape, math.inf), _splits(low)
    unions = np.searchsorted(left | right, np.arange(2**low))
    for one, other in zip(*_splits(size - low), strict=True):
        least = np.minimum.reduceat(first[one, left] + second[other, right], unions)
        np.minimum(best[one | other], least, out=best[one | other])
    return best.ravel()
