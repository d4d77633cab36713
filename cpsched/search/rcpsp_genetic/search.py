"""Breeds lists of activities on a grid of ticks. The decoder then gives the best its true times."""

import numpy as np

from cpsched.incumbent import Incumbent
from cpsched.instance.arcs import arcs_of
from cpsched.instance.cost_kernels import random_state
from cpsched.instance.costs import Costs
from cpsched.instance.grid import Grid, time_unit
from cpsched.instance.network import network_of
from cpsched.instance.options import options_of
from cpsched.instance.shop import Ints, Plan
from cpsched.instance.timing import settle_options
from cpsched.runtime.clock import Clock
from cpsched.search.rcpsp_genetic.genetic_kernels import UNBORN, Population, breed
from cpsched.search.rcpsp_genetic.packing import packing_of
from cpsched.search.rcpsp_genetic.schedule_kernels import Draft, Project

_CHUNK_SECONDS = 0.005
_GENERATIONS = 500
_TICKS = 60  # at most, in a typical activity


def _project(costs: Costs) -> tuple[Project, Ints]:
    """With the options that it keeps. Times round up, so what fits on ticks fits in truth."""
    shop, options, packing = costs.shop, options_of(costs.shop), packing_of(costs.shop)
    assert packing is not None
    finest = max(shop.typical_duration / _TICKS, costs.horizon / 1e6)
    grid = Grid(max(time_unit(costs) or 0.0, finest), False, 0)
    usable = np.flatnonzero((packing.capacity - packing.demand) & packing.guards == packing.guards)
    (uses, stocks), length = options.stocks, grid.up(options.length[usable])
    shares = uses[usable] / np.maximum(stocks, 1e-100)
    units = [max(steps[-1][1], 1e-100) * len(options.capacities) for steps in options.capacities]
    loads = np.array([sum(need / units[k] for k, need in own) for own in options.demands])
    stock_price = 0.2 * shop.size * length.mean() / max(len(stocks), 1)
    into, out_of = (arcs._replace(lag=grid.up(arcs.lag)) for arcs in arcs_of(shop))
    project = Project(
        into=into,
        out_of=out_of,
        release=grid.up(shop.ready),
        first=np.searchsorted(options.operation[usable], np.arange(shop.size + 1)),
        length=length,
        packing=packing._replace(
            demand=packing.demand[usable], held_from=grid.up(packing.held_from)
        ),
        uses=shares,
        burden=length * loads[options.demand[usable]] + stock_price * shares.sum(axis=1),
    )
    return project, usable


class GeneticAlgorithm:
    def __init__(self, incumbent: Incumbent, seed: int) -> None:
        self.incumbent, self.shop = incumbent, incumbent.shop
        self.project, self.usable = _project(incumbent.costs)
        shop, length = incumbent.shop, self.project.length
        ticks = int(length.sum() + self.project.into.lag.sum() + self.project.release.max()) + 2
        ticks += int(self.project.packing.held_from[-1])
        self.draft = Draft(
            order=np.zeros(shop.size, np.uint32),
            option=np.zeros(shop.size, np.int64),
            end=np.zeros(shop.size, np.int64),
            left=np.zeros(self.project.uses.shape[1]),
            free=np.full(ticks, self.project.packing.capacity, np.int64),
            counts=np.zeros(ticks, np.int64),
            spare=np.zeros(shop.size, np.uint32),
            random=random_state(seed),
        )
        self._seconds_per_child = 1.5e-8 * (len(length) + shop.size) * (3 + length.mean() / 2)

    def run(self, fallback: Plan, clock: Clock) -> None:
        shop, plan = self.shop, self.incumbent.plan or fallback
        count = int(np.clip(clock.left / self._seconds_per_child / _GENERATIONS, 4, 2000))
        option = np.searchsorted(self.usable, plan.option)
        option = np.clip(option, self.project.first[:-1], self.project.first[1:] - 1)
        order = np.lexsort((network_of(shop).rank, plan.start * bool(self.incumbent.plan)))
        people = Population(
            orders=np.tile(order[::-1].astype(np.uint32), (count + 1, 1)),
            options=np.tile(option, (count + 1, 1)),
            values=np.full(count + 1, UNBORN),
            best_ends=np.zeros(shop.size, np.int64),
            chosen=np.zeros(shop.size, bool),
        )
        children, offered = int(_CHUNK_SECONDS / self._seconds_per_child) + 1, UNBORN
        while clock.running:
            reach = 3 + int(count / 2 * (clock.elapsed / clock.limit) ** 2)
            breed(self.project, people, self.draft, children, reach)
            clock.charge(_CHUNK_SECONDS)
            if people.values[-1] < offered:
                offered = people.values[-1]
                self._offer(people)

    def _offer(self, people: Population) -> None:
        order, option = people.orders[-1][::-1].astype(np.int64), people.options[-1]
        starts = people.best_ends - self.project.length[option]
        order = order[np.argsort(starts[order], kind="stable")]
        self.incumbent.offer(settle_options(self.shop, order, self.usable[option]))


def improve(incumbent: Incumbent, fallback: Plan, clock: Clock, seed: int) -> None:
    search = GeneticAlgorithm(incumbent, seed)
    if np.diff(search.project.first).all():  # else some activity fits no resource
        search.run(fallback, clock)
