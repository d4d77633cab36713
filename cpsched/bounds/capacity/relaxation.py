"""The capacity relaxation, for shops and shifts.

Machines and shifts lose their capacity and charge a price for each tick of use instead. Jobs then
choose their times alone; what they pay, less the worth of all the capacity, is a lower bound for
any prices >= 0. With a makespan term, the bound is taken for each possible makespan in turn, and
each set of prices covers a bracket of makespans.
"""

import math
from typing import Any

import numpy as np

from cpsched.bounds.capacity import kernels
from cpsched.bounds.simple import makespan_floor, shared_floor
from cpsched.numeric.costs import Costs
from cpsched.numeric.grid import Grid
from cpsched.numeric.shop import Ints, Shop
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure


def _options(shop: Shop) -> tuple[Ints, Ints]:
    operation, resource = np.nonzero(shop.eligible[:, [group[0] for group in shop.classes]])
    return operation.astype(np.int64), resource.astype(np.int64)


class Relaxation:
    """On a grid that is not `rigorous`, times are rounded to the nearest tick: good for finding
    prices, and no bound. Rows of prices are the classes of machines, then the shifts."""

    def __init__(self, costs: Costs, grid: Grid, ticks: int, rigorous: bool = True) -> None:
        self.costs, self.grid, self.ticks = costs, grid, ticks
        shop, nudge = costs.shop, 0.0 if rigorous else grid.tick / 2
        operation, resource = _options(shop)
        machine = np.array([group[0] for group in shop.classes])[resource]
        early, late = grid.span(np.arange(ticks + 1))
        jobs = range(shop.job_count)
        credits = costs.credits[shop.job_of[operation], machine]
        overflow = np.array([costs.floor_from(job, early[-1]) for job in jobs])
        overflow[shop.closing_times < early[-1] * (1 - 1e-9)] = math.inf
        self.routes = kernels.Routes(
            shop.first,
            np.searchsorted(operation, np.arange(shop.size + 1)).astype(np.int64),
            resource,
            np.minimum(grid.down(shop.duration[operation, machine] + nudge), ticks + 1),
            np.where(operation == shop.last[shop.job_of[operation]], credits, 0.0),
            np.minimum(grid.down(shop.release + nudge), ticks + 1),
            np.array([costs.floor(job, early, late if rigorous else early) for job in jobs]),
            overflow - costs.credits.max(axis=1),
        )
        self.capacity = self._capacities(nudge)
        self._reach = np.zeros((int(np.diff(shop.first).max()) + 2, ticks + 1))
        self._fixed = shared_floor(costs)
        self.makespan_weight = costs.overall[Measure.MAKESPAN]
        self._least_makespan = makespan_floor(shop) if self.makespan_weight else 0.0
        self.seconds = len(operation) * ticks * 3e-9 + 2e-4

    def stored_grid(self) -> dict[str, Any]:
        """For a witness."""
        shop = self.costs.shop
        pools = {machine: row for row, group in enumerate(shop.classes) for machine in group}
        return self.grid.stored(shop, self.ticks) | {"pools": [pools[m] for m in sorted(pools)]}

    def _capacities(self, nudge: float) -> Floats:
        shop, down = self.costs.shop, self.grid.down
        capacity = np.zeros((len(shop.classes) + bool(shop.problem.shifts), self.ticks))
        for row, group in enumerate(shop.classes):
            for opens, closes in shop.usable_windows[group[0]]:
                capacity[row, down(opens + nudge) : down(closes + nudge)] = len(group)
        if shop.problem.shifts:
            for time, allowed in shop.capacity_steps:
                capacity[-1, down(time + nudge) :] = allowed
            if len(shop.classes) == 1:
                return np.asarray(capacity.min(axis=0, keepdims=True))
        return capacity

    def _paid(self, prices: Floats, closed_price: float) -> Floats:
        classes = len(self.costs.shop.classes)
        prices = np.where(self.capacity > 0, prices, closed_price)
        paid = np.zeros((classes, self.ticks + 1))
        np.cumsum(prices[:classes] + prices[classes:].sum(axis=0), axis=1, out=paid[:, 1:])
        return paid

    def value_and_slope(self, prices: Floats, closed: float, limit: int) -> tuple[float, Floats]:
        """For a makespan of `limit` ticks; `limit` past the last tick stands for any later one."""
        last = min(limit, self.ticks)
        paid = self._paid(prices, closed)
        changes = np.zeros_like(paid)
        total = kernels.price_jobs(self.routes, paid, self._reach, last, limit > last, changes)
        slope = np.cumsum(changes[:, :-1], axis=1)
        if len(self.capacity) > len(slope):
            slope = np.vstack((slope, slope.sum(axis=0)))
        slope = np.where(self.capacity > 0, slope - self.capacity, 0.0)
        slope[:, last:] = 0
        worth = float((prices[:, :last] * self.capacity[:, :last]).sum())
        return total - worth + self._fixed + self.makespan_weight * last * self.grid.tick, slope

    def bounds(self, prices: Floats, closed: float) -> tuple[Floats, Floats]:
        """A bound for each makespan in ticks and for all later ones; the jobs' reduced costs."""
        shop, paid = self.costs.shop, self._paid(prices, closed)
        totals, reduced = np.zeros(self.ticks + 2), np.zeros((shop.job_count, self.ticks + 2))
        for job, count in enumerate(np.diff(shop.first).tolist()):
            kernels.price_job(self.routes, job, paid, self._reach, self.ticks)
            reduced[job, :-1], reduced[job, -1] = self._reach[count + 1], self.routes.overflow[job]
            least = np.minimum.accumulate(reduced[job])
            totals += least
            reduced[job] -= min(least[-1], 1e300)
        worth = np.concatenate(([0], np.cumsum((prices * self.capacity).sum(axis=0))))
        early, late = self.grid.span(np.minimum(np.arange(self.ticks + 2), self.ticks))
        totals += self._fixed - np.append(worth, worth[-1])
        totals += self.makespan_weight * np.maximum(early, self._least_makespan)
        totals[:-1][late[:-1] < self._least_makespan * (1 - 1e-9) - 1e-9] = math.inf
        # The running totals of the prices lose a little to rounding.
        return totals - 1e-15 * shop.size * float(paid.max()), reduced

    def job_payments(self, prices: Floats, closed: float) -> Floats:
        """The least that each job pays in cost and prices."""
        paid, payments = self._paid(prices, closed), self.routes.overflow.copy()
        for job, count in enumerate(np.diff(self.costs.shop.first).tolist()):
            kernels.price_job(self.routes, job, paid, self._reach, self.ticks)
            payments[job] = min(payments[job], self._reach[count + 1].min())
        return payments

    def spread(self, prices: Floats, width: int) -> Floats:
        """Prices for buckets of `width` ticks, as prices for single ticks."""
        buckets = np.minimum(np.arange(self.ticks) // width, prices.shape[1] - 1)
        return np.asarray(prices[:, buckets] / width)


def fine_relaxation(costs: Costs, horizon: float) -> Relaxation:
    shop = costs.shop
    most = min(6e7 / len(_options(shop)[0]), 6e6 / shop.job_count, 4e6 / len(shop.classes), 1e5)
    most = min(most, 4e6 / np.diff(shop.first).max(), costs.affordable_ticks)
    grid = Grid.fitting(costs, horizon, max(most, 16))
    return Relaxation(costs, grid, max(int(grid.up(horizon)), 1))


def envelope_bound(relaxation: Relaxation, envelope: Floats) -> float:
    return float(envelope.min() if relaxation.makespan_weight else envelope[-1])
