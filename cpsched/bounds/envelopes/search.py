"""Prices on jobs, by the volume algorithm and then by column generation."""

import math
from typing import Any

import numpy as np

from cpsched.bounds.column_generation.columns import Columns, Partition
from cpsched.bounds.column_generation.master import Master, generate_columns
from cpsched.bounds.envelopes.kernels import cheapest_rests
from cpsched.bounds.volume import ascend
from cpsched.evaluation.sums.envelopes import MOST_CELLS, EnvelopeFloors, most_labels
from cpsched.evaluation.sums.terms import JobTerms
from cpsched.incumbent import Incumbent
from cpsched.instance.grid import common_unit
from cpsched.instance.shop import Shop
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

_MOST_TICKS = 3000
_DEAREST = 1e30  # in place of inf, which vector instructions may not meet
_COLUMNS = 6


def _grid(shop: Shop, kinds: int) -> dict[str, Any]:
    if not shop.shortest.all():
        raise ValueError("a job takes no time")
    horizon = float(shop.shortest.sum() / shop.machine_count + shop.longest.max())
    unit = common_unit(np.unique(shop.duration[shop.eligible]).tolist()) or 0.0
    finest = horizon / _MOST_TICKS
    tick = min(unit if unit >= finest else finest, float(shop.shortest.min()))
    end = horizon + shop.longest.max()
    variance = most_labels(shop.shortest, shop.variance.max(axis=1), end)
    layers = (
        min(MOST_CELLS / (kinds * shop.size * (end / tick + 2)), 60 * shop.size)
        - end / shop.shortest.min()
    )
    return {"tick": tick, "ticks": int(horizon / tick), "layer": variance / max(layers, 1)}


class _Paths:
    def __init__(self, floors: EnvelopeFloors) -> None:
        self.floors = floors
        reached: Any = np.isfinite(floors.costs[: floors.last + 1]).any(axis=1)
        np.minimum(floors.costs, _DEAREST, out=floors.costs)
        reached[0, 0] = True
        tops = (reached.shape[1] - reached[:, ::-1].argmax(axis=1)) * reached.any(axis=1)
        self._bands = np.column_stack((reached.argmax(axis=1), tops))
        self._rest = np.zeros(reached.shape)
        self.seconds = 1e-9 * len(floors.jobs) * float(np.diff(self._bands).sum()) + 1e-3

    def cheapest(self, prices: Floats) -> tuple[float, list[tuple[float, list[int]]]]:
        """The least reduced cost, and the best paths that begin with each of a few jobs."""
        own, prices = self.floors, prices[self.floors.jobs]
        cheapest_rests(own.costs, own.ticks, own.labels, self._bands, prices, self._rest)
        firsts = self._steps(0, 0, prices)[1]
        return float(self._rest[0, 0]), [
            self._path(int(k), prices)
            for k in np.argsort(firsts)[:_COLUMNS]
            if firsts[k] < _DEAREST / 2
        ]

    def _steps(self, tick: int, layer: int, prices: Floats) -> tuple[Floats, Floats]:
        own = self.floors
        ends, layers = tick + own.ticks, layer + own.labels
        fits = (ends <= own.last) & (layers < self._rest.shape[1])
        costs = own.costs[ends * fits, np.arange(len(ends)), layers * fits].astype(float)
        return costs, np.where(
            fits, costs - prices + self._rest[ends * fits, layers * fits], math.inf
        )

    def _path(self, place: int, prices: Floats) -> tuple[float, list[int]]:
        own, tick, layer, total, jobs = self.floors, 0, 0, 0.0, list[int]()
        costs, values = self._steps(0, 0, prices)
        while not jobs or values[place := int(values.argmin())] < 0:
            total = total + costs[place]
            tick = tick + own.ticks[place]
            layer = layer + own.labels[place]
            jobs.append(int(own.jobs[place]))
            costs, values = self._steps(tick, layer, prices)
        return total, jobs


class EnvelopeSearch:
    """Raises ValueError if the problem fits no grid."""

    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent, shop, terms = incumbent, incumbent.shop, JobTerms(incumbent.shop.problem)
        kinds = [tuple(terms.lengths(machine)) for machine in range(shop.machine_count)]
        firsts, counts = np.unique([kinds.index(kind) for kind in kinds], return_counts=True)
        self._grid = grid = _grid(shop, len(firsts))
        self._paths = [_Paths(EnvelopeFloors(terms, m, *grid.values())) for m in firsts.tolist()]
        overflow = np.min([paths.floors.overflow for paths in self._paths], axis=0)
        self._partition = Partition(counts, overflow, terms.constant, (0, shop.size))
        self._recent: list[Columns] = []

    def _price(self, clock: Clock, multipliers: Floats) -> tuple[float, Columns, Floats]:
        multipliers, rows, least = np.append(multipliers[:-1], 0.0), [], np.zeros(len(self._paths))
        slope = np.append(multipliers[:-1] < self._partition.overflow, 0).astype(float)
        for group, paths in enumerate(self._paths):
            clock.charge(paths.seconds)
            least[group], found = paths.cheapest(multipliers)
            rows += [(group, *path) for path in found]
            if least[group] < 0:
                np.subtract.at(slope, found[0][1], self._partition.machines[group])
        jobs = np.full((len(rows), max((len(row[2]) for row in rows), default=1)), -1)
        for place, (*_, path) in zip(jobs, rows, strict=True):
            place[: len(path)] = path
        groups, costs = (np.array([row[k] for row in rows]) for k in (0, 1))
        self._recent = [*self._recent[-100:], Columns(groups, costs, 0 * groups, jobs, jobs)]
        bound = self._partition.bound(multipliers, least) - 2e-10 * float(np.abs(multipliers).sum())
        if bound > self.incumbent.bound + 1e-4 * abs(bound):
            grid = self._grid | {
                "origin": self.incumbent.shop.origin,
                "cost_unit": self.incumbent.shop.cost_unit,
            }
            self.incumbent.prove(
                bound, {"method": "envelopes", "grid": grid, "prices": multipliers[:-1].tolist()}
            )
        return bound, self._recent[-1], slope

    def run(self, clock: Clock) -> None:
        incumbent, size = self.incumbent, self.incumbent.shop.size
        start = np.append(np.minimum(incumbent.value / size, self._partition.overflow), 0.0)
        _, start = ascend(
            lambda at: self._price(clock, at)[::2],
            start,
            lambda: incumbent.value,
            clock.share(0.5),
            100 + 3 * size,
        )
        master = Master(self._partition, incumbent.value / size)
        for columns in self._recent:
            master.add(columns)
        radius = 0.02 * max(float(np.abs(start).mean()), incumbent.value / size)
        generate_columns(
            master,
            lambda at: self._price(clock, at)[:2],
            start,
            lambda: incumbent.value,
            clock,
            radius,
        )
