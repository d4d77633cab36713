"""A shop as precedence trees of operations that pay for capacity, on times rounded down."""

import math
from typing import Any

import numpy as np

from cpsched.bounds.time_indexed.tree_kernels import Forest, Tables, cheapest_forest
from cpsched.instance.costs import Costs
from cpsched.instance.grid import Grid
from cpsched.instance.network import network_of
from cpsched.instance.options import options_of
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.problem.rules.precedences import links

_MOST_CELLS = 3e6


class TreeRelaxation:
    """Rows are pools of like machines, and then the renewable resources."""

    def __init__(self, costs: Costs, horizon: float) -> None:
        self.costs, self.shop, self.options = costs, (shop := costs.shop), options_of(costs.shop)
        horizon = min(horizon, shop.hours.known_until)  # the last tick stands for all later times
        self.grid = Grid.fitting(
            costs, horizon, min(max(_MOST_CELLS / len(self.options.length), 50), 4000)
        )
        self.ticks = max(int(self.grid.up(horizon)), 1)
        kinds: dict[object, int] = {}
        keys = (
            (shop.eligible[:, m].tobytes(), self.options.machine_calendar[m])
            for m in range(shop.machine_count)
        )
        self.pools = [kinds.setdefault(key, len(kinds)) for key in keys]
        self.capacity = self._capacity()
        self.is_used = np.zeros(self.capacity.shape, bool)  # a price elsewhere would only lose
        self._spans: dict[tuple[int, int], int] = {}
        self._open = [self._open_ticks(calendar) for calendar in range(len(self.options.calendars))]
        self.forest = self._forest()
        shape, rows = (shop.size, self.ticks + 1), (len(self.capacity), self.ticks + 1)
        self._tables = Tables(
            *(np.zeros(rows), np.zeros(shape), np.zeros(shape[1])),
            *(np.zeros(shape, np.int32), np.zeros(shape, np.int32)),
            *(np.zeros(shop.size, np.int64), np.zeros(rows)),
        )

    def _down(self, time: Any) -> Any:
        return np.clip(self.grid.down(time), 0, self.ticks)

    def _capacity(self) -> Floats:
        hours, problem = self.shop.hours, self.shop.problem
        rows = [
            np.full(self.ticks, float(count)) for count in np.bincount(np.array(self.pools, int))
        ]
        for resource in [*self.options.renewables, *[None] * bool(problem.shifts)]:
            times, levels = np.array(hours.capacity(resource)).T
            rows.append(
                levels[np.searchsorted(self._down(times), np.arange(self.ticks), "right") - 1]
                * (1 + 1e-9)
            )
        return np.array(rows).reshape(-1, self.ticks)

    def _open_ticks(self, calendar: int) -> Any:
        is_open = np.zeros(self.ticks, bool)
        for opens, closes in self.options.calendars[calendar].windows:
            if opens > self.ticks * self.grid.tick:
                break
            is_open[self._down(opens) : self.grid.up(closes)] = True
        return is_open

    def _ends(self, calendar: int, length: int) -> Ints:
        starts = np.arange(self.ticks + 1)
        if self.shop.problem.pauses and calendar:
            done = np.append(0, np.cumsum(self._open[calendar]))
            return np.asarray(np.clip(np.searchsorted(done, done + length), starts, self.ticks))
        ends, hours = np.full(self.ticks + 1, -1), self.options.calendars[calendar]
        lasts = self.grid.down(self.shop.tolerance.past(hours.closes[:-1])) - length
        for first, last in zip(
            self.grid.down(hours.opens[:-1]).tolist(), lasts.tolist(), strict=True
        ):
            ends[first : max(last + 1, 0)] = np.minimum(
                starts[first : max(last + 1, 0)] + length, self.ticks
            )
        ends[-1] = self.ticks
        return ends

    def _ways(self, operation: int) -> list[tuple[int, tuple[tuple[int, float], ...]]]:
        """Each distinct one's row of ends, and what it needs."""
        options, ways = self.options, dict[Any, None]()
        first_resource = len(set(self.pools))
        for option in options.of(operation):
            calendar, machine = int(options.calendar[option]), options.machine[option]
            needs = [
                (first_resource + r, amount)
                for r, amount in options.demands[options.demand[option]]
            ]
            if machine < self.shop.machine_count and not self.shop.started[operation]:
                needs.append((self.pools[machine], 1.0))
            for row, _ in needs:
                self.is_used[row] |= self._open[calendar]
            key = calendar, int(min(self.grid.down(options.length[option]), 2**40))
            ways[self._spans.setdefault(key, len(self._spans)), tuple(needs)] = None
        return list(ways)

    def _parents(self) -> tuple[Ints, Ints]:
        """The next in its job, or else the first that a precedence makes wait for its end."""
        shop = self.shop
        parent, lag = np.full(shop.size, -1), np.zeros(shop.size)
        for index, step in enumerate(shop.problem.operations()):
            if index > shop.first[shop.job_of[index]] and step.started is None:
                parent[index - 1], lag[index - 1] = index, step.min_wait
        for source, target, least, _, is_limit in links(shop.problem):
            index = shop.first[source.job] + (source.operation or 0)
            if (
                source.is_end
                and not (target.is_end or is_limit)
                and least >= 0
                and not self.costs.optional[[source.job, target.job]].any()
                and parent[index] < 0
            ):
                parent[index], lag[index] = shop.first[target.job] + (target.operation or 0), least
        return parent, self._down(lag)

    def _forest(self) -> Forest:
        shop, times = self.shop, np.arange(self.ticks + 1) * self.grid.tick
        ways = [self._ways(operation) for operation in range(shop.size)]
        flat = [way for own in ways for way in own]
        needs = np.array([need for _, own in flat for need in own]).reshape(-1, 2)
        curves = {job: self.costs.floor(job, times, math.inf) for job in range(shop.job_count)}
        costly = [job for job, curve in curves.items() if curve.any()]
        cost_row = np.full(shop.size, -1)
        cost_row[shop.last[costly]] = np.arange(len(costly))
        return Forest(
            np.argsort(network_of(shop).rank),
            *self._parents(),
            release=self._down(shop.release),
            cost_row=cost_row,
            rejection=(self.costs.dropped + self.costs.credits.max(axis=1))[shop.job_of],
            costs=np.array([curves[job] for job in costly]).reshape(-1, self.ticks + 1),
            way_first=np.cumsum([0, *map(len, ways)]),
            way_span=np.array([span for span, _ in flat], np.int64),
            ends=np.array([self._ends(*key) for key in self._spans], np.int32),
            need_first=np.cumsum([0, *(len(own) for _, own in flat)]),
            need_row=needs[:, 0].astype(np.int64),
            need_amount=needs[:, 1].copy(),
        )

    def solve(self, prices: Floats) -> tuple[float, Floats]:
        """What the trees pay less what capacity is worth, and by how much each tick is overused."""
        tables = self._tables
        np.cumsum(prices, axis=1, out=tables.paid[:, 1:])
        tables.ready[:] = tables.used[:] = 0.0
        paid, worth = cheapest_forest(self.forest, tables), float((prices * self.capacity).sum())
        return paid - worth * (1 + 2e-9), np.cumsum(tables.used, axis=1)[:, :-1] - self.capacity
