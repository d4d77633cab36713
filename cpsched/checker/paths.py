"""One machine's cheapest path through time, when each job earns its price whenever it runs."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cpsched.checker.floors import Floors
from cpsched.checker.rounding import Quanta, Ticks
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure

_FIRST_TRIED = 24


class Prices(NamedTuple):
    """In whole quanta."""

    quanta: Quanta
    jobs: Floats
    tardy: float


class Stage:
    """What all machines share. A job that rounds to no time is on no path."""

    def __init__(self, floors: Floors, grid: Mapping[str, Any]) -> None:
        self.floors, self.grid, facts = floors, grid, floors.facts
        self.size = len(floors.jobs)
        self.ticks = ticks = Ticks(floors, grid, self.size)
        self.left_out = ticks.down(facts.shortest) == 0
        self.complete = not self.left_out.any()
        # No job needs to end after the last tick.
        self.closed = bool(grid["closed"])
        if self.closed and ticks.down(floors.horizon) > ticks.count:
            raise ValueError("its grid ends before the horizon")
        ends = [floors.within(job, ticks.early, ticks.late) for job in range(self.size)]
        self.costs = np.array(ends).T
        beyond = [
            math.inf if self.closed else floors.within(j, ticks.early[-1]) for j in range(self.size)
        ]
        self.off_path = np.where(self.left_out, floors.alone, beyond) - floors.credit.max(axis=1)
        self.due = np.array([job.due.mean if job.due else math.inf for job in floors.jobs])
        # Any way of counting is sound, since the branches cover every count.
        on_time = self.due + floors.tolerance.at_due(self.due)
        self.tardy_from = np.where(on_time < 0, 0, ticks.down(on_time) + 1)
        self.tardy_from += (ticks.count + 1) * (not grid["counts_tardy"])
        always_open = all(windows == ((0.0, math.inf),) for windows in facts.windows)
        idles = floors.may_wait or facts.has_setups or facts.release.any() or not always_open
        self.gapless = ticks.exact and self.complete and not idles


class Machine:
    def __init__(self, stage: Stage, machine: int) -> None:
        self.stage, self.machine, floors, ticks = stage, machine, stage.floors, stage.ticks
        facts, self.last = floors.facts, ticks.count
        self.length = np.maximum(ticks.down(facts.length[:, machine]), 1)
        starts = np.arange(self.last + 1)[:, None] - self.length
        fits = np.zeros(starts.shape, bool)
        for opens, closes in facts.windows[machine]:
            rows = slice(ticks.down(opens), ticks.down(floors.tolerance.past(closes)) + 1)
            fits[rows] |= starts[rows] >= ticks.down(opens)
        fits &= (starts >= ticks.down(facts.release)) & ~stage.left_out
        self.cost = np.where(fits, stage.costs - floors.credit[:, machine], math.inf)

    def gains(self, prices: Prices) -> Floats:
        """The cost less the prices, by end and job."""
        tardy = np.arange(self.last + 1)[:, None] >= self.stage.tardy_from
        return np.asarray(prices.quanta.down(self.cost) - prices.jobs - tardy * prices.tardy)

    def least(self, prices: Prices) -> float:
        raise NotImplementedError


class TimedMachine(Machine):
    """A state is a tick and the last job. The last row of a table is for the empty machine."""

    def __init__(self, stage: Stage, machine: int) -> None:
        super().__init__(stage, machine)
        facts, size = stage.floors.facts, stage.size
        self.with_setups = facts.has_setups and stage.complete
        pairs = np.ix_(np.append(facts.family, -1), facts.family)
        self.setups = facts.setups_on(machine)[pairs] * self.with_setups
        self.span = self.length + stage.ticks.down(self.setups)
        self.span[np.arange(size), np.arange(size)] = self.last + 1
        self.swaps = bool(stage.grid["swaps"]) and stage.gapless
        self.runs_all = len(facts.windows) == 1 and stage.complete and stage.closed
        self.must_fill = self.runs_all and stage.gapless and self.length.sum() == self.last

    @cached_property
    def barred(self) -> Any:
        """By tick, job before and job after, in bits: swapping the two is cheaper, or is as
        cheap and puts them in order of due dates. Some optimum has no such pair."""
        size, tables = self.stage.size, []
        cost, jobs = np.vstack((self.cost, np.full(size, math.inf))), np.arange(size)
        rank = np.argsort(np.lexsort((self.length, self.stage.due)))
        disordered, before = rank[:, None] > rank, jobs[:, None]
        for tick in range(self.last + 1):
            end = np.minimum(tick + self.length, self.last + 1)
            kept = cost[tick][:, None] + cost[end, jobs]
            with np.errstate(invalid="ignore"):
                loss = (
                    kept - cost[np.maximum(end - self.length[before], 0), jobs] - cost[end, before]
                )
                tied = disordered & (loss > -1e-14 * np.abs(kept) - 1e-300)
                tables.append(np.packbits(tied | (loss > 1e-10 * np.abs(kept)), axis=1))
        return np.pad(np.array(tables), ((0, 0), (0, 1), (0, 0)))

    def tables(self, prices: Prices) -> tuple[Floats, Floats]:
        """The best rest after each state, and the best path on which a job ends at each tick
        (or later, if there may be gaps)."""
        size, gains = self.stage.size, self.gains(prices)
        charges, jobs = self.charges(prices), np.arange(size)
        rest, onward = np.zeros((self.last + 1, size + 1)), np.full((self.last + 2, size), math.inf)
        soonest = self.span.min(axis=0)
        for tick in reversed(range(self.last + 1)):
            rest[tick] = math.inf if self.must_fill and tick < self.last else 0.0
            hopes = onward[np.minimum(tick + soonest, self.last + 1), jobs]
            order = np.argsort(hopes)
            barred = np.unpackbits(self.barred[tick], axis=1) if self.swaps else None
            for tried in (order[:_FIRST_TRIED], order[_FIRST_TRIED:]):
                tried = tried[hopes[tried] < rest[tick].max()]
                ends = np.minimum(tick + self.span[:, tried], self.last + 1)
                values = onward[ends, tried] + charges[:, tried]
                if barred is not None:
                    values[barred[:, tried] > 0] = math.inf
                np.minimum(rest[tick], values.min(axis=1, initial=math.inf), out=rest[tick])
            onward[tick] = gains[tick] + rest[tick, :-1]
            if not self.stage.gapless:
                np.minimum(onward[tick], onward[tick + 1], out=onward[tick])
        return rest, onward

    def charges(self, prices: Prices) -> Any:
        return prices.quanta.down(self.stage.floors.overall[Measure.SETUP] * self.setups)

    def least(self, prices: Prices) -> float:
        return float(self.tables(prices)[0][0, -1])


class LayeredMachine(Machine):
    """For normal times. In layer k at time t the variance is at least rate x t + k x height."""

    def __init__(self, stage: Stage, machine: int) -> None:
        super().__init__(stage, machine)
        floors, ticks, facts = stage.floors, stage.ticks, stage.floors.facts
        self.height, self.rate = float(stage.grid["layer"]), floors.variance_rate
        room = np.maximum(floors.most_variance(ticks.late) - self.rate * ticks.early, 0.0)
        if not 0 < self.height < 1e300 or room.max() * self.cost.size > 4e8 * self.height:
            raise ValueError("its layers are out of range")
        self.top = np.floor(np.maximum.accumulate(room) / self.height + 1e-6).astype(int)
        lengths = np.where(facts.usable[:, machine], facts.length[:, machine], 0.0)
        excess = facts.variance[:, machine] - self.rate * lengths
        self.climb = np.floor(excess / self.height).clip(0, self.top[-1] + 1).astype(int)

    def _layered_costs(self, job: int) -> Floats:
        """By end and layer. Up to its due date, a job's cost rises with the variance."""
        floors, ends, layers = self.stage.floors, self.stage.ticks.early, self.top[-1] + 1
        costs = np.repeat(self.cost[:, job, None], layers, axis=1)
        if due := floors.jobs[job].due:
            spread = np.sqrt(floors.most_variance(self.stage.ticks.late) + due.variance)
            near = (ends <= due.mean) & (due.mean - ends < 5.3 * spread)
            variance = self.rate * ends[near, None] + self.height * np.arange(layers)
            own = floors.given_variance(job, ends[near, None], variance, with_risky=False)
            costs[near] = np.maximum(costs[near], own - floors.credit[job, self.machine])
        return costs

    def least(self, prices: Prices) -> float:
        stage, layers = self.stage, self.top[-1] + 1
        jobs, span = np.arange(stage.size), np.arange(layers)
        gains = np.full((stage.size, self.last + 2, layers), math.inf)
        for job in range(stage.size):
            tardy = np.arange(self.last + 1)[:, None] >= stage.tardy_from[job]
            earned = prices.jobs[job] + tardy * prices.tardy
            gains[job, :-1] = prices.quanta.down(self._layered_costs(job)) - earned
        reached = self.climb[:, None] + span
        above, reached = reached >= layers, np.minimum(reached, layers - 1)
        rest = np.zeros((self.last + 2, layers))
        for tick in reversed(range(self.last + 1)):
            ends = np.minimum(tick + self.length, self.last + 1)[:, None]
            values = gains[jobs[:, None], ends, reached] + rest[ends, reached]
            values[above | (reached > self.top[np.minimum(ends, self.last)])] = math.inf
            rest[tick] = np.minimum(values.min(axis=0), 0.0 if stage.gapless else rest[tick + 1])
        return float(rest[0, 0])
