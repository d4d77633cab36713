"""The bound from prices on capacity: what jobs pay on their own, less what capacity is worth."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cpsched.checker.floors import Floors
from cpsched.checker.loads import least_makespan, least_shared_cost
from cpsched.checker.rounding import Quanta, Ticks
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure


def capacity_bound(floors: Floors, witness: Mapping[str, Any], expected: float) -> float:
    """Each set of prices bounds every makespan, and each makespan takes its best set."""
    chains = _Chains(floors, witness["grid"])
    ticks, best = chains.ticks, np.full(chains.ticks.count + 2, -math.inf)
    for bracket in witness["prices"]:
        buckets, width = np.array(bracket["by_bucket"], float), int(bracket["width"])
        if buckets.ndim != 2 or len(buckets) != len(chains.capacity):
            raise ValueError("the prices do not fit the problem")
        if not (np.isfinite(buckets).all() and buckets.min() >= 0 and width >= 1):
            raise ValueError("a price is negative or not finite")
        prices = buckets[:, np.minimum(np.arange(ticks.count) // width, buckets.shape[1] - 1)]
        best = np.maximum(best, chains.bounds(prices / width, expected))
    best += least_shared_cost(floors)
    if not (weight := floors.overall[Measure.MAKESPAN]):
        return float(best[-1])
    least = least_makespan(floors.facts)
    best += weight * np.maximum(np.append(ticks.early, ticks.early[-1]), least)
    return float(best[np.append(ticks.late >= least * (1 - 1e-10), True)].min())


class _Chains:
    """Machines of one pool share a row of prices. With several pools, shifts have the last."""

    def __init__(self, floors: Floors, grid: Mapping[str, Any]) -> None:
        self.floors, facts, problem = floors, floors.facts, floors.problem
        self.pool = np.array([int(pool) for pool in grid["pools"]])
        pools = len(set(self.pool))
        if len(self.pool) != len(problem.machines) or set(self.pool) != set(range(pools)):
            raise ValueError("the pools do not fit the machines")
        self.ticks = ticks = Ticks(floors, grid, len(floors.jobs) + pools)
        self.capacity, self.pools = np.zeros((pools, ticks.count)), pools
        for pool, windows in zip(self.pool, facts.windows, strict=True):
            is_open = np.zeros(ticks.count, bool)
            for opens, closes in windows:
                is_open[ticks.down(opens) : ticks.down(problem.tolerance.past(closes))] = True
            self.capacity[pool] += is_open
        if problem.shifts:
            staff = np.zeros((1, ticks.count))
            for time, present in problem.staffing:
                staff[0, ticks.down(time) :] = min(present, len(self.pool))
            both = np.vstack((self.capacity, staff))
            self.capacity = both if pools > 1 else both.min(axis=0, keepdims=True)
        self.closed = self._by_pool(_running_total(self.capacity == 0))
        self.costs = [floors.within(j, ticks.early, ticks.late) for j in range(len(floors.jobs))]

    def _by_pool(self, rows: Floats) -> Floats:
        return np.asarray(rows[: self.pools] + rows[self.pools :].sum(axis=0))

    def bounds(self, prices: Floats, expected: float) -> Floats:
        """For each makespan in ticks, and last for all later ones."""
        floors, prices = self.floors, prices * (self.capacity > 0)
        reach = (prices * self.capacity).sum() + floors.credit.max(axis=1).sum()
        quanta = Quanta(reach + abs(expected) + abs(floors.constant))
        # Rounding the running totals leaves prices that are whole, and still at least 0.
        paid = quanta.down(_running_total(prices))
        worth = _running_total(np.diff(paid) * self.capacity).sum(axis=0)
        total, paid = -np.append(worth, worth[-1]), self._by_pool(paid)
        last = self.ticks.early[-1]
        for job in range(len(floors.jobs)):
            beyond = floors.within(job, last) - floors.credit[job].max()
            if floors.facts.closing_time(job) < last * (1 - 1e-10):
                beyond = math.inf
            ending = self._cheapest_route(job, paid, quanta) + quanta.down(self.costs[job])
            total += np.minimum.accumulate(np.append(ending, quanta.down(beyond)))
        return np.asarray(quanta.real(total))

    def _cheapest_route(self, job: int, paid: Floats, quanta: Quanta) -> Floats:
        """What the job pays to end at each tick."""
        facts, size = self.floors.facts, self.ticks.count + 1
        ending = np.zeros(size)
        for row in facts.routes[job]:
            ready, ending = np.minimum.accumulate(ending), np.full(size, math.inf)
            ready[: self.ticks.down(facts.release[row])] = math.inf
            usable = facts.usable[row]
            credits = quanta.down(-self.floors.credit[job] * (row == facts.last[job]))
            parts = self.pool, self.ticks.down(facts.length[row]), credits
            for pool, length, credit in set(zip(*(part[usable] for part in parts), strict=True)):
                starts = size - length
                cost = ready[:starts] + (paid[pool, length:] - paid[pool, :starts]) + credit
                cost[self.closed[pool, length:] > self.closed[pool, :starts]] = math.inf
                np.minimum(ending[length:], cost, out=ending[length:])
        return ending


def _running_total(rows: Any) -> Floats:
    return np.pad(np.cumsum(rows, axis=1, dtype=float), ((0, 0), (1, 0)))
