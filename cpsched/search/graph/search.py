"""Local search for shops, and for anything else that lanes cannot express."""

import math

import numpy as np

from cpsched.instance.cost_kernels import random_state
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Plan
from cpsched.instance.timing import settle
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure
from cpsched.search.annealing import search_pricing
from cpsched.search.graph import timing_kernels as kernels
from cpsched.search.graph.move_kernels import anneal_graph


def _heat(costs: Costs, indirect: bool) -> tuple[float, float]:
    shop, count = costs.shop, costs.shop.job_count
    if shop.has_one_route:
        return (0.04 if costs.has_job_costs and shop.size > 120 else 0.1), 0.005
    if indirect or not costs.has_job_costs:
        return (0.5, 0.05) if shop.size <= 120 else (0.25, 0.03)
    # A typical move delays many jobs, and only moves that delay about one should pass.
    hottest = min(max(25 / count, 0.6) / count, 0.5)
    return hottest, min(hottest / 3.5, 0.05)


class GraphWalk:
    most_sweeps = 80

    def __init__(self, costs: Costs, start: Plan, value: float, seed: int) -> None:
        self.shop = shop = costs.shop
        calendars = [*shop.usable_windows, *map(shop.lenient, shop.lines)]
        windows = [window for calendar in calendars for window in calendar]
        previous = [shop.previous.get(index, (-1, 0.0)) for index in range(shop.size)]
        indirect = costs.may_wait or shop.problem.has_calendars or shop.has_setups
        # Where all jobs take one route, most of the gain is in their order.
        one_route = shop.has_one_route
        self.heat = _heat(costs, indirect)
        self.graph = kernels.Graph(
            shop.job_of,
            shop.first,
            shop.duration,
            costs.credits,
            shop.release,
            np.concatenate(([0], np.cumsum(shop.eligible.sum(axis=1)))).astype(np.int64),
            np.nonzero(shop.eligible)[1].astype(np.int64),
            shop.family,
            shop.setup_group,
            shop.setups,
            np.cumsum([0, *map(len, calendars)]).astype(np.int64),
            np.array(windows, float).reshape(-1, 2),
            shop.problem.has_calendars,
            int(shop.started.sum()),
            np.array([machine for machine, _ in previous], np.int64),
            np.array([time for _, time in previous], float),
            float(shop.tolerance.base),
            float(costs.overall[Measure.MOVED]),
            costs.may_wait,
            0.55 if one_route else 0.04,
            0.5 if indirect else 0.05,
        )
        self.pricing = search_pricing(costs, start, value)
        size = shop.size
        self.state = kernels.Solution(
            np.zeros((3, size), np.int64),
            np.zeros((3, size), np.int64),
            np.zeros((4, size)),
            np.zeros((2, size), np.int64),
            np.zeros((2, shop.job_count)),
            np.zeros(1, np.int64),
            np.zeros(1),
            np.zeros(len(calendars)),
            np.zeros(len(calendars), np.int64),
            np.zeros(shop.job_count + shop.machine_count, np.int64),
            np.zeros(size, np.int64),
            random_state(seed),
        )
        self.seconds_per_move = 2e-7 + size * 1e-8 * (1 + len(shop.lines))

    def restart(self, plan: Plan) -> None:
        state = self.state
        order = plan.order[
            np.argsort((plan.start + self.shop.ends(plan))[plan.order], kind="stable")
        ]
        state.order[:] = order[np.argsort(~self.shop.started[order], kind="stable")]
        state.machine[:], state.start[:], state.best[0] = plan.machine, plan.start, math.inf

    def advance(self, temperature: float, moves: int, rises: Floats) -> float:
        if self.graph.history < self.shop.size:
            anneal_graph(self.graph, self.pricing, self.state, temperature, moves, rises)
        return float(self.state.best[0])

    def best_plan(self) -> Plan | None:
        state = self.state
        wanted = state.start[2] if self.graph.may_wait else None
        return settle(self.shop, state.order[2], state.machine[2], wanted)
