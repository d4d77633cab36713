"""For a makespan the shop is also searched from its end, which often suits it far better."""

import math

import numpy as np

from cpsched.incumbent import Incumbent
from cpsched.instance.cost_kernels import random_state
from cpsched.instance.decoder.arrays import arrays_of
from cpsched.instance.shop import Plan
from cpsched.instance.stages import by_stage, stages_of
from cpsched.instance.timing import settle
from cpsched.runtime.clock import Clock
from cpsched.search.annealing import cost_of_delay, search_pricing
from cpsched.search.hybrid_flow_shop.kernels import BEST, CURRENT, Queue, Stages, anneal_stages

_CHUNK_SECONDS = 0.005
_HOTTEST, _COLDEST = 0.06, 0.008  # as shares of the cost of a delay


class _Direction:
    def __init__(self, incumbent: Incumbent, plan: Plan, backward: bool, seed: int) -> None:
        self.incumbent, self.backward, self.first_plan = incumbent, backward, plan
        shop, costs, step = incumbent.shop, incumbent.costs, -1 if backward else 1
        groups = stages_of(shop)[::step]
        self.machines, count = np.concatenate(groups), shop.job_count
        lengths = shop.duration.reshape(count, len(groups), -1).min(axis=1)[:, self.machines]
        waits = by_stage(shop, arrays_of(shop).min_wait).T
        setups = shop.setups[shop.setup_group[self.machines]]
        ends = shop.ready[shop.first[:-1]], np.zeros(count)
        if backward:
            waits = np.roll(waits[::-1], 1, axis=0)
            setups[:, :-1] = setups[:, :-1].transpose(0, 2, 1).copy()
            setups[:, -1] = 0.0
        self.stages = Stages(
            np.cumsum([0, *map(len, groups)]).astype(np.uint32),
            np.ascontiguousarray(np.minimum(lengths, 1e200)),
            np.ascontiguousarray(waits),
            release=ends[backward],
            delivery=ends[not backward],
            family=shop.family,
            setups=setups,
            has_setups=shop.has_setups,
            has_job_costs=bool(costs.has_job_costs or np.isfinite(costs.latest).any()),
            smoothing=0.2,
        )
        self.pricing = search_pricing(costs, plan, incumbent.value)
        times = -shop.completions(plan) if backward else plan.start[shop.first[:-1]]
        self.queue = Queue(
            jobs=np.tile(np.argsort(times, kind="stable").astype(np.uint32), (3, 1)),
            values=np.full(2, math.inf),
            ready=np.zeros(count),
            key=np.zeros(count),
            free=np.zeros(len(self.machines)),
            last=np.zeros(len(self.machines), np.int64),
            start=np.zeros((len(groups), count)),
            machine=np.zeros((len(groups), count), np.int64),
            random=random_state(seed),
        )
        self._moves = int(_CHUNK_SECONDS / (6e-9 * shop.size + 1.5e-9 * lengths.size)) + 2
        self.enough_seconds = max(500 * count**2 * _CHUNK_SECONDS / self._moves, 0.01)

    @property
    def best(self) -> float:
        return float(self.queue.values[BEST])

    def cool(self, clock: Clock) -> None:
        queue = self.queue
        scale = cost_of_delay(self.incumbent, self.pricing, self.incumbent.plan or self.first_plan)
        # With little time for each job, heat would only undo the first order.
        scale *= min(10 * clock.limit / self.enough_seconds, 1.0) ** 0.5
        while clock.running:
            heat = scale * _HOTTEST * (_COLDEST / _HOTTEST) ** (clock.elapsed / clock.limit)
            anneal_stages(self.stages, self.pricing, queue, heat, self._moves)
            clock.charge(_CHUNK_SECONDS)
        queue.jobs[CURRENT] = queue.jobs[BEST]
        anneal_stages(self.stages, self.pricing, queue, 0.0, 0)
        step = -1 if self.backward else 1
        start, machine = queue.start[::step].T.ravel(), queue.machine[::step].T.ravel()
        order = np.argsort(step * start, kind="stable")
        self.incumbent.offer(settle(self.incumbent.shop, order, self.machines[machine]))


def improve(incumbent: Incumbent, fallback: Plan, clock: Clock, seed: int) -> None:
    plan = incumbent.plan or fallback
    ways = [_Direction(incumbent, plan, False, seed)]
    if not ways[0].stages.has_job_costs:
        ways.append(_Direction(incumbent, plan, True, seed))
    for way in ways:
        way.cool(clock.share(0.12, way.enough_seconds))
    while clock.running:
        min(ways, key=lambda way: way.best).cool(clock.share(1.0, ways[0].enough_seconds))
