"""The capacity relaxation, for shops and shifts.

Machines and shifts lose their capacity and charge a price for each tick of use instead. Jobs then
choose their times alone; what they pay, less the worth of all the capacity, is a lower bound for
any prices >= 0. With a makespan term, the bound is taken for each possible makespan in turn, and
each set of prices covers a bracket of makespans.
"""

import math
from typing import Any

import numpy as np

from cpsched.bounds.simple import makespan_floor, shared_floor
from cpsched.bounds.time_indexed import kernels
from cpsched.bounds.volume import Oracle
from cpsched.instance.costs import Costs
from cpsched.instance.grid import Grid
from cpsched.instance.shop import Ints, Shop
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
        self.shortest = np.minimum.reduceat(self.routes.length, self.routes.option_start[:-1])
        self.fixed = shared_floor(costs)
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

    def tables(self, closed_price: float) -> kernels.PriceTables:
        shop, width = self.costs.shop, self.ticks + 1
        rows = len(shop.classes), int(np.diff(shop.first).max()) + 2, len(self.capacity)
        return kernels.PriceTables(
            self.capacity, closed_price, *(np.zeros((n, width)) for n in rows)
        )

    def windows(self, limit: int) -> kernels.Windows:
        """For a makespan of `limit` ticks; `limit` past the last tick stands for any later one."""
        shop, done = self.costs.shop, np.cumsum(self.shortest)
        first, last = shop.first[shop.job_of], shop.last[shop.job_of]
        low = done + (self.routes.earliest + self.shortest - done)[first]
        high = min(limit, self.ticks) - (done[last] - done)
        return kernels.Windows(low, high, np.full(shop.job_count, limit > self.ticks))

    def oracle(self, closed: float, limit: int) -> Oracle:
        """The bound and its slope at any prices, for a makespan of `limit` ticks."""
        last, tables, windows = min(limit, self.ticks), self.tables(closed), self.windows(limit)
        way = np.zeros((2, self.costs.shop.size), np.int64)
        priced = (self.capacity > 0) & (np.arange(self.ticks) < last)
        fixed = self.fixed + self.makespan_weight * last * self.grid.tick

        def value_and_slope(prices: Floats) -> tuple[float, Floats]:
            worth = kernels.add_up(tables, prices, last)
            total = kernels.price_jobs(self.routes, windows, tables, way)
            slope = np.cumsum(tables.use[:, :-1], axis=1) - self.capacity
            return total - worth + fixed, slope * priced

        return value_and_slope

    def _payments(self, tables: kernels.PriceTables, prices: Floats) -> Floats:
        """What each job pays in cost and prices to end at each tick, or past the last."""
        shop, windows = self.costs.shop, self.windows(self.ticks)
        kernels.add_up(tables, prices, self.ticks)
        payments = np.full((shop.job_count, self.ticks + 2), math.inf)
        for job, count in enumerate(np.diff(shop.first).tolist()):
            if kernels.price_job(self.routes, windows, tables, job) < math.inf:
                low = windows.low[shop.last[job]]
                payments[job, low:-1] = tables.reach[count + 1, low:]
        payments[:, -1] = self.routes.overflow
        return payments

    def bounds(self, prices: Floats, closed: float) -> tuple[Floats, Floats]:
        """A bound for each makespan in ticks and for all later ones; the jobs' payments."""
        tables, totals = self.tables(closed), np.zeros(self.ticks + 2)
        payments = self._payments(tables, prices)
        for own in payments:
            totals += np.minimum.accumulate(own)
        worth = np.concatenate(([0], np.cumsum((prices * self.capacity).sum(axis=0))))
        early, late = self.grid.span(np.minimum(np.arange(self.ticks + 2), self.ticks))
        totals += self.fixed - np.append(worth, worth[-1])
        totals += self.makespan_weight * np.maximum(early, self._least_makespan)
        totals[:-1][late[:-1] < self._least_makespan * (1 - 1e-9) - 1e-9] = math.inf
        return totals - kernels.rounding_noise(self.routes, tables), payments

    def job_payments(self, prices: Floats, closed: float) -> Floats:
        """The least that each job pays in cost and prices."""
        return np.asarray(self._payments(self.tables(closed), prices).min(axis=1))

    def spread(self, prices: Floats, width: int) -> Floats:
        """Prices for buckets of `width` ticks, as prices for single ticks."""
        buckets = np.minimum(np.arange(self.ticks) // width, prices.shape[1] - 1)
        return np.ascontiguousarray(prices[:, buckets] / width)


def fine_relaxation(costs: Costs, horizon: float, has_time: bool) -> Relaxation:
    """Rounding every length down frees much capacity, so the grid is as fine as memory allows."""
    shop, scale = costs.shop, 3 if has_time else 1
    most = scale * min(6e7 / len(_options(shop)[0]), 6e6 / shop.job_count)
    most = min(most, 4e6 / len(shop.classes), 4e6 / np.diff(shop.first).max(), 1e5)
    grid = Grid.fitting(costs, horizon, max(min(most, costs.affordable_ticks), 16))
    return Relaxation(costs, grid, max(int(grid.up(horizon)), 1))


def envelope_bound(relaxation: Relaxation, envelope: Floats) -> float:
    return float(envelope.min() if relaxation.makespan_weight else envelope[-1])
