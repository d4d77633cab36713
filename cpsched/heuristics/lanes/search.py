"""Local search for single and parallel machines."""

import math

import numpy as np

from cpsched.heuristics.annealing import search_pricing
from cpsched.heuristics.lanes import kernels
from cpsched.numeric.cost_kernels import random_state
from cpsched.numeric.costs import Costs
from cpsched.numeric.grid import time_unit
from cpsched.numeric.shop import Plan
from cpsched.numeric.timing import settle
from cpsched.problem.distributions import Floats


class LaneWalk:
    """With shifts, machine k is open while the capacity is above k."""

    heat = 0.05, 0.0004
    most_sweeps = 2500

    def __init__(self, costs: Costs, start: Plan, value: float, seed: int) -> None:
        self.shop = shop = costs.shop
        calendar = shop.lines if shop.problem.shifts else shop.windows
        spans = [(m, *window) for m, windows in enumerate(calendar) for window in windows]
        machine, opens, closes = map(np.array, zip(*spans, strict=True))
        self.lanes = kernels.Lanes(
            machine.astype(np.int64),
            opens.astype(float),
            closes.astype(float),
            shop.tolerance.past(closes.astype(float)),
            shop.duration.T.copy(),
            shop.variance.T.copy(),
            costs.credits.T.copy(),
            shop.release,
            shop.family,
            shop.setup_group,
            shop.setups,
            shop.setup_variances,
            costs.may_wait,
            time_unit(costs) or shop.typical_duration * 1e-9,
            0.5 if costs.counts_tardy else 0.0,
        )
        self.pricing = search_pricing(costs, start, value)
        count, size = len(spans), shop.size
        self.state = kernels.LaneState(
            np.zeros((count + 2, size), np.int64),
            np.zeros(count + 2, np.int64),
            np.zeros((count + 2, 3)),
            np.zeros((count, size), np.int64),
            np.zeros(count, np.int64),
            np.zeros(4),
            np.zeros(size),
            np.zeros((4, size + 1)),
            random_state(seed),
        )
        per_job = 3e-8 if costs.may_wait or self.pricing.normal_sums else 1e-8
        self.seconds_per_move = 1.5e-7 + per_job * size / count * min(count, 2)

    def restart(self, plan: Plan) -> None:
        lanes, state, ends = self.lanes, self.state, self.shop.ends(plan)
        state.length[:] = 0
        free = lanes.opens.copy()
        for job in plan.order[np.argsort(plan.start[plan.order], kind="stable")].tolist():
            start = plan.start[job]
            misfit = np.maximum(free - start, 0) + np.maximum(ends[job] - lanes.closes, 0)
            if not self.shop.problem.shifts:
                misfit += 1e15 * (lanes.machine != plan.machine[job])
            misfit[np.isinf(lanes.duration[lanes.machine, job])] = math.inf
            # Of the lanes that fit, the last is the one that closes soonest.
            lane = len(misfit) - 1 - int(np.round(misfit[::-1], 7).argmin())
            state.jobs[lane, state.length[lane]] = job
            state.length[lane] += 1
            free[lane] = max(free[lane], start) + ends[job] - start
        cap = ends.max() if self.pricing.makespan else math.inf
        state.scalars[:] = math.inf, math.inf, cap, cap
        state.best_jobs[:], state.best_length[:] = state.jobs[:-2], state.length[:-2]

    def advance(self, temperature: float, moves: int, rises: Floats) -> float:
        kernels.anneal_lanes(self.lanes, self.pricing, self.state, temperature, moves, rises)
        return float(self.state.scalars[kernels.BEST])

    def best_plan(self) -> Plan | None:
        lanes, state, size = self.lanes, self.state, self.shop.size
        trial = len(state.best_length)
        machine, start, order = np.zeros(size, np.int64), np.zeros(size), []
        for lane, length in enumerate(state.best_length.tolist()):
            jobs = state.best_jobs[lane, :length]
            state.jobs[trial, :length], state.length[trial] = jobs, length
            cap = state.scalars[kernels.BEST_CAP]
            if kernels.price_lane(lanes, self.pricing, state, lane, trial, cap) == math.inf:
                return None
            machine[jobs] = lanes.machine[lane]
            lengths = lanes.duration[lanes.machine[lane], jobs]
            start[jobs] = np.maximum.accumulate(state.ends[:length] - lengths)
            order += jobs.tolist()
        by_time = np.array(order, np.int64)[np.argsort(start[order], kind="stable")]
        return settle(self.shop, by_time, machine, start if lanes.may_wait else None)
