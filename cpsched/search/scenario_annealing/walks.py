"""The two walks on scenarios. `guide` has all terms at mean times, and `plain` the plan's own."""

from typing import Protocol

import numpy as np

from cpsched.instance.costs import Costs
from cpsched.instance.shop import Plan
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure
from cpsched.search.annealing import Walk, search_pricing
from cpsched.search.graph.search import GraphWalk
from cpsched.search.list_annealing.search import ListWalk
from cpsched.search.scenario_annealing import kernels
from cpsched.search.scenario_annealing.sampler import new_workspace


class ScenarioWalk(Walk, Protocol):
    def use_scenarios(self, draws: kernels.Draws, weights: kernels.Weights) -> None: ...

    def estimate(self, plan: Plan) -> tuple[float, Floats]:
        """Its objective on the scenarios, and each job's share of tardy ones."""


class GraphScenarios(GraphWalk):
    def __init__(self, guide: Costs, plain: Costs, start: Plan, value: float, seed: int) -> None:
        super().__init__(guide, start, value, seed)
        self._guide, self._plain = guide, plain
        self.graph = self.graph._replace(blind_share=max(self.graph.blind_share, 0.25))
        self._on_plan = search_pricing(plain, start, value)._replace(penalty=self.pricing.penalty)

    def use_scenarios(self, draws: kernels.Draws, weights: kernels.Weights) -> None:
        size, releases = draws.due.shape[1], self.shop.release.astype(np.float32)
        parts = weights, draws, new_workspace(self.shop, size), releases, releases.copy()
        self.model = kernels.Simulation(self.pricing, self._on_plan, *parts)
        self.seconds_per_move = 5e-7 + self.shop.size * (2.5e-8 + 3e-10 * size)

    def advance(self, temperature: float, moves: int, rises: Floats) -> float:
        if self.graph.history < self.shop.size:
            kernels.anneal_scenarios(self.graph, self.model, self.state, temperature, moves, rises)
        return float(self.state.best[0])

    def estimate(self, plan: Plan) -> tuple[float, Floats]:
        shop, (_, pricing, weights, draws, workspace, *_) = self.shop, self.model
        earliest = (plan.start if weights.waits else shop.release).astype(np.float32)
        order = plan.order[np.argsort(~shop.started[plan.order], kind="stable")]
        kernels.run_scenarios(self.graph, draws, workspace, order, plan.machine, earliest)
        expected = kernels.price_scenarios(pricing, weights, draws, workspace)
        return self._plain.value(plan) + expected + self._linear_remainder(plan), workspace.tardy

    def _linear_remainder(self, plan: Plan) -> float:
        """The parts of the expected terms that need no simulation."""
        shop, guide, plain = self.shop, self._guide, self._plain
        last = np.arange(shop.job_count), plan.machine[shop.last]
        setup_weight = guide.overall[Measure.SETUP] - plain.overall[Measure.SETUP]
        setups = setup_weight and setup_weight * shop.setups[shop.setup_indices(plan)].sum()
        credits = (guide.credits - plain.credits)[last].sum()
        return float(guide.constant - plain.constant - credits + setups)


class PlantScenarios(ListWalk):
    def __init__(self, guide: Costs, plain: Costs, start: Plan, value: float, seed: int) -> None:
        super().__init__(guide, start, value, seed)
        shared = {"penalty": self.pricing.penalty, "setup": self.pricing.setup}
        self.pricing = search_pricing(plain, start, value)._replace(**shared)  # type: ignore[arg-type]

    def estimate(self, plan: Plan) -> tuple[float, Floats]:
        self.restart(plan)
        return self.advance(0.0, 0) + self.costs.constant, self.futures.workspace.tardy
