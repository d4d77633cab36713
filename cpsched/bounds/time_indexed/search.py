"""The search for the capacity relaxation's prices."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpsched.bounds.time_indexed.lp import best_prices
from cpsched.bounds.time_indexed.relaxation import Relaxation, envelope_bound, fine_relaxation
from cpsched.bounds.volume import ascend
from cpsched.bounds.workload.search import WorkloadMultipliers
from cpsched.incumbent import Incumbent
from cpsched.instance.grid import Grid
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

_LP_COLUMNS = (12_000, 40_000, 120_000, 300_000)


class _Prices(NamedTuple):
    width: int  # of a bucket, in ticks
    by_bucket: Floats
    worth: float  # of all the capacity


class MultiplierSearch:
    """Finds prices on coarse grids, and takes the bound on the fine one."""

    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent, costs, shop = incumbent, incumbent.costs, incumbent.shop
        plan, value = incumbent.best()
        self._scale = value if math.isfinite(value) else 10 * incumbent.bound + 1
        self.closed_price = 2.0 * self._scale
        lengths = (shop.shortest + shop.tails)[shop.first[:-1]]
        horizon = costs.horizon
        if plan is not None:
            makespan = max(plan.end.max(), costs.settled if costs.may_wait else 0.0)
            horizon = min(horizon, 1.05 * makespan + lengths.max())
        if shop.problem.shifts:
            horizon = min(horizon, shop.problem.shifts[-1].end * 1.01)
        self.fine = fine_relaxation(costs, float(horizon), has_time=incumbent.clock.left > 10)
        resolution = 30 if shop.single_stage else 60
        finest = min(
            resolution * horizon / shop.typical_duration, 9e6 / len(self.fine.routes.length)
        )
        self._width = max(math.ceil(self.fine.ticks / max(finest, 400)), 1)
        self._levels: dict[int, Relaxation] = {}
        self._envelope = np.full(self.fine.ticks + 2, -math.inf)
        self._source = np.zeros(self.fine.ticks + 2, int)
        self._found: list[_Prices] = []

    def _level(self, width: int) -> Relaxation:
        if width not in self._levels:
            grid = Grid(self.fine.grid.tick * width, False, 0)
            ticks = -(-self.fine.ticks // width)
            coarse = width > 1
            self._levels[width] = (
                Relaxation(self.incumbent.costs, grid, ticks, False) if coarse else self.fine
            )
        return self._levels[width]

    def run(self, clock: Clock, with_programmes: bool = True) -> None:
        self._publish(self._width, np.zeros((len(self.fine.capacity), 1)))
        if fluid := self.incumbent.memo.get(WorkloadMultipliers):
            self._start_from(fluid)
        for factor in (8, 3):
            if self.fine.ticks // (self._width * factor) >= 20:
                self._improve(self._width * factor, clock.share(0.25), 300, 0.1)
        if fluid and not self.fine.grid.exact and self._envelope[-1] < 0.95 * self.incumbent.bound:
            return  # rounding to ticks loses more than they can gain
        if with_programmes and self.incumbent.shop.single_stage:
            self._solve_programmes(clock.share(0.7))
        stale = 0
        while clock.running and stale < (12 if self.fine.makespan_weight else 2):
            before = self.bound
            self._improve(self._width, clock, 300 if self.fine.makespan_weight else 1000, 0.03)
            gain = self.bound - before
            stale = 0 if gain > 0.003 * (self._goal() - before) else stale + 1

    def _start_from(self, fluid: WorkloadMultipliers) -> None:
        """Work on a machine comes before its job's end, by about the usual tail."""
        shop, step = self.incumbent.shop, self._width * self.fine.grid.tick
        times = (np.arange(self._level(self._width).ticks) + 0.5) * step
        for stretch in (0.0, 1.0):
            prices = np.zeros((len(self.fine.capacity), len(times)))
            for row, (machine, *_) in enumerate(shop.classes):
                if (own := shop.eligible[:, machine]).any():
                    prices[row] = step * fluid.on(machine, times + stretch * shop.tails[own].mean())
            self._publish(self._width, prices)

    @property
    def bound(self) -> float:
        return envelope_bound(self.fine, self._envelope)

    @property
    def prices(self) -> Floats:
        """The best so far for any makespan, on the fine grid."""
        width, prices, _ = self._found[self._source[-1]]
        return self.fine.spread(prices, width)

    def job_payments(self) -> Floats:
        """As prices on jobs, they start the sequence relaxation well."""
        return self.fine.job_payments(self.prices, self.closed_price)

    def _goal(self) -> float:
        return min(self.incumbent.value, self._scale)

    def _weakest(self, width: int) -> tuple[int, int]:
        """The makespan whose bound is lowest, in fine ticks and in those of a level."""
        weakest = len(self._envelope) - 1
        if self.fine.makespan_weight:
            weakest = int(self._envelope.argmin())
        beyond = weakest > self.fine.ticks
        return weakest, self._level(width).ticks + 1 if beyond else -(-weakest // width)

    def _solve_programmes(self, clock: Clock) -> None:
        """On ever finer grids, the exact prices for each makespan that is the weakest in turn."""
        fine, shop = self.fine, self.incumbent.shop
        for columns in _LP_COLUMNS:
            width = math.ceil(fine.ticks * len(fine.routes.length) / columns)
            if width > self._width:  # the ascent sees more, and sooner
                continue
            level, solved = self._level(width), set()
            dearest = 2 * self._scale * level.grid.tick / shop.typical_duration
            while clock.running and (limit := self._weakest(width)[1]) not in solved:
                solved.add(limit)
                prices = best_prices(level.routes, level.capacity, limit, dearest, clock)
                if prices is not None:
                    self._publish(width, prices)
            if width == 1:
                return

    def _improve(self, width: int, clock: Clock, iterations: int, step: float) -> None:
        """Raise the bound at the makespan where it is lowest."""
        level, (weakest, limit) = self._level(width), self._weakest(width)
        old_width, old, _ = self._found[self._source[weakest]]
        spread = self.fine.spread(old, old_width)
        start = spread[
            :, np.minimum(np.arange(level.ticks) * width + width // 2, self.fine.ticks - 1)
        ]

        value_and_slope = level.oracle(self.closed_price, limit)

        def oracle(prices: Floats) -> tuple[float, Floats]:
            clock.charge(level.seconds)
            return value_and_slope(prices)

        margin = 1.02 if self.fine.makespan_weight else 1.0

        def goal() -> float:
            return margin * self._goal()

        value, prices = ascend(
            oracle, np.ascontiguousarray(start * width), goal, clock, iterations, True, step
        )
        if not start.any() and value < 0.3 * goal() and clock.running:
            flat = max(self._flat_prices(level), key=lambda prices: oracle(prices)[0])
            self._publish(width, ascend(oracle, flat, goal, clock, iterations, True, step)[1])
        self._publish(width, prices)

    def _flat_prices(self, level: Relaxation) -> Iterator[Floats]:
        """One price up to some time. Jobs with slack dodge the spikes of an ascent from 0."""
        rate = self._scale * level.grid.tick / (self.incumbent.shop.shortest.sum() or 1.0)
        for share in np.linspace(0.025, 1, 40):
            priced = (np.arange(level.ticks) < share * level.ticks) & (level.capacity > 0)
            yield from (factor * rate * priced for factor in (2, 8))

    def _publish(self, width: int, prices: Floats) -> None:
        prices = prices.round(6 - math.ceil(math.log10(prices.max() or 1.0)))
        spread = self.fine.spread(prices, width)
        bounds, payments = self.fine.bounds(spread, self.closed_price)
        self._source[bounds > self._envelope] = len(self._found)
        self._envelope = np.maximum(self._envelope, bounds)
        self._found.append(_Prices(width, prices, float((spread * self.fine.capacity).sum())))
        sources = self._source if self.fine.makespan_weight else self._source[-1:]
        needed = [self._found[index] for index in np.unique(sources)]
        brackets = [{"width": own.width, "by_bucket": own.by_bucket.tolist()} for own in needed]
        witness = {"method": "capacity", "grid": self.fine.stored_grid(), "prices": brackets}
        self.incumbent.prove(self.bound, witness, max(own.worth for own in needed))
        if math.isfinite(self.incumbent.value):
            self._narrow(bounds, payments)

    def _narrow(self, bounds: Floats, payments: Floats) -> None:
        """A job cannot end where its reduced cost alone exceeds the gap, nor after the longest
        makespan whose bound leaves room for a plan as good as the best."""
        room, makespans = self.incumbent.value * (1 + 1e-9) + 1e-9, np.array([len(bounds) - 1])
        if self.fine.makespan_weight:
            makespans = np.flatnonzero(self._envelope <= room)
        if not len(makespans):
            return
        least = payments[:, : makespans[0] + 1].min(axis=1, keepdims=True)
        possible = payments <= least + max(room - bounds[makespans].min(), 0.0)
        possible[:, makespans[-1] + 1 :] = False
        first = possible.argmax(axis=1)
        last = possible.shape[1] - 1 - possible[:, ::-1].argmax(axis=1)
        soonest = self.fine.grid.span(np.minimum(first, self.fine.ticks))[0]
        latest = np.where(last > self.fine.ticks, math.inf, self.fine.grid.span(last)[1])
        self.incumbent.narrow(soonest, latest)
