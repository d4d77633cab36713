"""Searches the order of the jobs on a line. All machines keep to it."""

import numpy as np

from cpsched.incumbent import Incumbent
from cpsched.instance.cost_kernels import random_state
from cpsched.instance.costs import Costs
from cpsched.instance.decoder.arrays import arrays_of
from cpsched.instance.shop import Plan, Shop
from cpsched.instance.stages import by_stage, plan_of_line, stages_of
from cpsched.runtime.clock import Clock
from cpsched.search.annealing import cost_of_delay, search_pricing
from cpsched.search.iterated_greedy import greedy_kernels as greedy
from cpsched.search.iterated_greedy.line_kernels import LANES, Line, Order

_CHUNK_SECONDS = 0.005
_HOTTEST, _COLDEST = 0.03, 0.006  # as shares of the cost of a delay
_MOST_OUT = 6


def line_of(costs: Costs) -> Line:
    shop, arrays = costs.shop, arrays_of(costs.shop)
    machines = np.concatenate(stages_of(shop))
    times = shop.shortest, arrays.min_wait, np.minimum(arrays.max_wait, greedy.FAR)
    length, least, most = (by_stage(shop, own).astype(np.float32) for own in times)
    least[:, 0], limited = 0, np.isfinite(costs.latest).any()
    blocks = np.append(arrays.blocking[machines[:-1]], False)
    return Line(
        *(length, least, most, blocks, shop.ready[shop.first[:-1]].astype(np.float32)),
        family=shop.family,
        setups=np.ascontiguousarray(
            shop.setups[shop.setup_group[machines]].transpose(1, 2, 0), np.float32
        ),
        has_setups=shop.has_setups,
        is_rigid=bool(blocks.any() or np.isfinite(arrays.max_wait).any()),
        has_job_costs=bool(costs.has_job_costs or limited),
        has_plain_costs=not (costs.curved.any() or limited),
    )


def new_order(shop: Shop) -> Order:
    stages, width = int(shop.first[1]), shop.job_count + 2 * LANES
    tables, rows = ("heads", "tails", "entered", "free"), ("spent", "alone", "time", "cost")
    return Order(
        jobs=np.zeros(shop.job_count, np.int64),
        counts=np.zeros(3, np.int64),
        row=np.zeros(stages + width, np.float32),
        **{name: np.zeros((stages, width), np.float32) for name in tables},
        **{name: np.zeros(width, np.float32) for name in rows},
    )


class IteratedGreedy:
    def __init__(self, incumbent: Incumbent, seed: int) -> None:
        self.incumbent, self.shop = incumbent, incumbent.shop
        self.line, self.order = line_of(incumbent.costs), new_order(incumbent.shop)
        count = incumbent.shop.job_count
        self.state = greedy.Greedy(
            values=np.full(3, greedy.FAR),
            saved=np.zeros((3, count), np.int64),
            waiting=np.zeros(count, np.int64),
            turns=np.arange(count),
            counts=np.zeros(3, np.int64),
            random=random_state(seed),
        )
        per_job = (1 + count / (20 if self.line.has_plain_costs else 6)) * self.line.has_job_costs
        self._seconds_per_step = 2e-7 + 2e-9 * incumbent.shop.size * (1 + per_job)

    def _first_jobs(self, plan: Plan) -> None:
        """They are placed one by one: the longest first, or as in the plan."""
        shop, state = self.shop, self.state
        keys = shop.completions(plan) if self.line.has_job_costs else -self.line.length.sum(axis=1)
        state.waiting[:], state.counts[greedy.WAITING] = np.argsort(-keys), shop.job_count

    def run(self, fallback: Plan, clock: Clock) -> None:
        incumbent, state = self.incumbent, self.state
        plan, value = incumbent.best()
        pricing = search_pricing(incumbent.costs, plan or fallback, value)
        self._first_jobs(plan or fallback)
        steps, scale = int(_CHUNK_SECONDS / self._seconds_per_step) + 1, 0.0
        offered, next_offer = greedy.FAR, 0.0
        while clock.running:
            heat = scale * _HOTTEST * (_COLDEST / _HOTTEST) ** (clock.elapsed / clock.limit)
            greedy.run_greedy(self.line, pricing, self.order, state, heat, _MOST_OUT, steps)
            clock.charge(_CHUNK_SECONDS)
            best, began = state.values[greedy.BEST], clock.elapsed
            if best < offered and (began >= next_offer or not clock.running):
                plan = plan_of_line(self.shop, state.saved[greedy.BEST])
                incumbent.offer(plan)
                offered, scale = best, cost_of_delay(incumbent, pricing, plan or fallback)
                next_offer = clock.elapsed + 20 * (clock.elapsed - began)


def improve(incumbent: Incumbent, fallback: Plan, clock: Clock, seed: int) -> None:
    IteratedGreedy(incumbent, seed).run(fallback, clock)
