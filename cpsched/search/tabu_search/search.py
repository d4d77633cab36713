"""Runs of tabu search, each from a blend of two elite plans."""

import itertools
from typing import Any

import numpy as np

from cpsched.incumbent import Incumbent
from cpsched.instance.arcs import Arcs, arcs_of
from cpsched.instance.cost_kernels import random_state
from cpsched.instance.horizon import horizon
from cpsched.instance.network import network_of
from cpsched.instance.shop import Ints, Plan, Shop
from cpsched.instance.timing import settle
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure
from cpsched.runtime.clock import Clock
from cpsched.search.tabu_search.elites import Elite, elites_of
from cpsched.search.tabu_search.graph_kernels import Graph, Sequences
from cpsched.search.tabu_search.tabu_kernels import (
    FAR,
    IMPROVED,
    STEP,
    TABLE_SIZE,
    Memory,
    run_tabu,
)

_CHUNK_SECONDS = 0.004
_TENURE = 8
_PATIENCE = 6  # steps without a gain, for each operation. It grows in a long solve


def _graph(shop: Shop, latest: Floats, lengths: Floats, blur: float) -> Graph:
    first = np.concatenate(([0], np.cumsum(shop.eligible.sum(axis=1)))).astype(np.uint32)
    choices = Arcs(first, np.nonzero(shop.eligible)[1].astype(np.uint32), lengths[shop.eligible])
    family = np.append(shop.family[shop.job_of], shop.no_family).astype(np.uint32)
    setups = shop.setup_group.astype(np.uint32), shop.setups, shop.has_setups
    into, out_of = arcs_of(shop)
    delivery, urgent = np.zeros(shop.size), shop.last[np.isfinite(latest)].astype(np.uint32)
    return Graph(into, out_of, shop.ready, delivery, urgent, choices, family, *setups, blur)


def _sequences(shop: Shop) -> Sequences:
    size, longest = shop.size, int(shop.eligible.sum(axis=0).max())
    numbers, operations = ("machine", "place", "rank"), ("before", "after", "spare")
    times = ("length", "setup", "end", "tail", "ready", "rest")
    rows: dict[str, Any] = {name: np.zeros(size + 1) for name in times}
    rows |= {name: np.zeros(size + 1, np.int64) for name in numbers}
    rows |= {name: np.zeros(size + 1, np.uint32) for name in operations}
    return Sequences(
        rows=np.full((shop.machine_count, longest + 2), size, np.uint32),
        count=np.zeros(shop.machine_count, np.int64),
        order=np.zeros(size, np.uint32),
        marked=np.zeros(size + 1, bool),
        **rows,
    )


class TabuSearch:
    def __init__(self, incumbent: Incumbent, seed: int) -> None:
        self.incumbent, self.shop, self.rng = incumbent, incumbent.shop, np.random.default_rng(seed)
        shop, blur = incumbent.shop, 1e-11 * (horizon(incumbent.shop) or 1.0)
        # The tests for cycles need every operation to take some time.
        self.lengths = np.maximum(shop.duration, 20 * blur)
        self.graph = _graph(shop, incumbent.costs.latest, self.lengths, blur)
        self.sequences, self._aim = _sequences(shop), 0.0
        self.memory = Memory(
            banned=np.zeros(TABLE_SIZE, np.int32),
            steps=np.zeros(2, np.int64),
            best=np.zeros(1),
            best_start=np.zeros(shop.size),
            best_machine=np.zeros(shop.size, np.int64),
            path=np.zeros(shop.size, np.uint32),
            choice=np.zeros((2, 3), np.int64),
            score=np.zeros(3),
            random=random_state(seed),
            tenure=_TENURE,
            workload_weight=0.0,
        )
        # Where all machines are full, a move should above all save work. The best runs tell.
        self._workload_weights = itertools.cycle(
            self.rng.permutation([0.3, 0.8, 2.0, 6.0]).tolist()
        )
        self._seconds_per_step = 5e-7 + shop.size * 1e-8 + len(self.graph.choices.other) * 4e-9

    def run(self, fallback: Plan, clock: Clock) -> None:
        incumbent, elites = self.incumbent, elites_of(self.incumbent)
        weight = incumbent.costs.overall[Measure.MAKESPAN] or 1.0
        while clock.running:
            best, workload_weight = incumbent.plan, next(self._workload_weights)
            plan = best or fallback
            self._aim_at(makespan := float(plan.end.max()) * (1 if best else 2))
            if best and makespan < elites.best_value * (1 - 1e-6):  # another method found it
                elites.best_value = makespan
                found = self._descend(
                    self._sorted(plan.start), plan.machine, workload_weight, clock
                )
            elif parents := elites.parents(self.rng):
                better = min(parents, key=lambda own: own.value)
                inherited = better.trait * self.rng.lognormal(0, 0.3)
                found = self._descend(*self._blend(*parents), inherited, clock)
            else:
                found = self._descend(self._shaken(plan), plan.machine, workload_weight, clock)
            elites.add(found)
            if found.value * weight < incumbent.value * (1 - 1e-9):
                incumbent.offer(settle(self.shop, np.argsort(found.start), found.machine))

    def _aim_at(self, makespan: float) -> None:
        """From now on a plan is shorter than that only if it also meets the deadlines."""
        self._aim, spare = makespan, makespan - self.incumbent.costs.latest - 4 * self.graph.blur
        self.graph.delivery[self.shop.last] = spare.clip(0)

    def _sorted(self, times: Floats) -> Ints:
        """By time, once each operation has been put after all that it must follow."""
        (first, other, _), later = self.graph.into, times.tolist()
        rank, edges, sources = network_of(self.shop).rank, first.tolist(), other.tolist()
        for operation in np.argsort(rank).tolist():
            for source in sources[edges[operation] : edges[operation + 1]]:
                later[operation] = max(later[operation], later[source])
        return np.lexsort((rank, later))

    def _shaken(self, plan: Plan) -> Ints:
        shop = self.shop
        reach = 4 * shop.typical_duration
        return self._sorted(plan.start + self.rng.normal(0, reach, shop.job_count)[shop.job_of])

    def _blend(self, one: Elite, other: Elite) -> tuple[Ints, Ints]:
        """Starts between the two plans'. Some jobs lean to the second, and take its machines."""
        share = self.rng.uniform(0.3, 0.5)
        taken = (self.rng.random(self.shop.job_count) < share)[self.shop.job_of]
        shares = share + self.rng.uniform(0, 0.5) * (taken - share)
        times = one.start + shares * (other.start - one.start)
        return self._sorted(times), np.where(taken, other.machine, one.machine)

    def _descend(self, order: Ints, machine: Ints, workload_weight: float, clock: Clock) -> Elite:
        """Until it has gone on for a while without a gain."""
        own = self.sequences
        memory = self.memory._replace(workload_weight=workload_weight)
        size = self.shop.size
        own.order[:], own.machine[:size] = order, machine
        own.length[:size] = self.lengths[np.arange(size), machine]
        memory.best[0], memory.steps[:], memory.banned[:] = FAR, 0, 0
        patience = max(_PATIENCE * size, 20) * (1 + int(self.incumbent.clock.elapsed // 20))
        steps, is_new = int(np.clip(_CHUNK_SECONDS / self._seconds_per_step, 2, patience)), True
        while is_new or (clock.running and memory.steps[STEP] - memory.steps[IMPROVED] < patience):
            run_tabu(self.graph, own, memory, steps, is_new)
            clock.charge(steps * self._seconds_per_step + 1e-4)
            is_new = False
            if len(self.graph.urgent) and memory.best[0] < self._aim:
                ends = memory.best_start + self.lengths[np.arange(size), memory.best_machine]
                memory.best[0] = ends.max()
                self._aim_at(memory.best[0])
        return Elite(
            float(memory.best[0]),
            memory.best_start.copy(),
            memory.best_machine.copy(),
            workload_weight,
        )


def improve(incumbent: Incumbent, fallback: Plan, clock: Clock, seed: int) -> None:
    TabuSearch(incumbent, seed).run(fallback, clock)
