"""The plan of work where the objective has no closed form.

The board solves a floor under the true objective, which gives the proven bound and a first plan.
A search on scenarios then improves the true expectation.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from cpsched.board import Board
from cpsched.cpsat import sample_average
from cpsched.cpsat.parameters import Effort
from cpsched.evaluation.alone import jensen_holds
from cpsched.evaluation.evaluator import evaluate
from cpsched.numeric.costs import Costs
from cpsched.numeric.shop import Plan, Shop
from cpsched.problem.variants import on_mean_times
from cpsched.runtime import compilation
from cpsched.runtime.clock import Clock, run_together
from cpsched.runtime.ledger import turn_of
from cpsched.solving.first_plans import construct
from cpsched.solving.judge import judge_for
from cpsched.solving.portfolio.turns import optimise

if TYPE_CHECKING:
    from cpsched.heuristics.scenarios.search import ScenarioSearch

_MOST_RANKED_OPERATIONS = 1500  # of the rules' plans together; each costs a simulation


class SimulatedSearch:
    def __init__(
        self, board: Board, effort: Effort, engine: str, on_change: Callable[[], None]
    ) -> None:
        self.board, self.effort, self.engine, self._on_change = board, effort, engine, on_change
        self.starts: list[Plan] = []
        self._by_rules: dict[float, Plan] = {}
        self.estimate = math.inf
        self.statistical_bound: dict[str, Any] | None = None
        self._scenarios: ScenarioSearch | None = None

    def run(self, fallback: Plan, board_clock: Clock, clock: Clock) -> None:
        board, searches = self.board, self.engine == "auto"
        kernels = "plant" if board.shop.is_plant else "scenarios"
        if searches:
            compilation.request(kernels)
        # Until the simulator is compiled, the floor can use the time.
        cold = not clock.by_work and not compilation.is_ready(kernels)
        share = 0.85 if not searches else 0.6 if cold else 0.4
        if not board.costs.equals_mean_time_costs:
            # A floor with no costs of its own has nothing to say about plans.
            self._solve_on_mean_times(
                clock.share(share / 3 if jensen_holds(board.shop.problem) else 0.8 * share)
            )
            share *= 0.7
        optimise(board, fallback, board_clock.share(share), self.effort, self.engine)
        if board.bound == math.inf:
            return
        if board.shop.size <= sample_average.MOST_OPERATIONS and not board.shop.is_plant:
            with turn_of("sample averages"):
                self.statistical_bound = sample_average.statistical_bound(
                    board.costs, clock.share(0.4), self.effort
                )
        if searches and compilation.wait_for(kernels, clock):
            with turn_of("annealing on scenarios"):
                self._search(board.plan or fallback, clock)

    def consider(self, plan: Plan) -> None:
        """A rule's plan that is second best on the floor may be the best in truth."""
        if self.board.costs.value(plan) < math.inf:
            self._by_rules[self._at_means.value(plan)] = plan

    @cached_property
    def _at_means(self) -> Costs:
        return Costs(Shop(on_mean_times(self.board.shop.problem)))

    def _solve_on_mean_times(self, clock: Clock) -> None:
        costs = self._at_means
        board = Board(
            costs, judge_for(costs) if costs.shop.is_plant else costs.value, clock, self.board.gap
        )
        optimise(board, construct(board, clock, self.consider), clock, self.effort, self.engine)
        if board.plan is not None and self.board.offer(board.plan) < math.inf:
            self.starts.append(board.plan)

    def _search(self, fallback: Plan, clock: Clock) -> None:
        from cpsched.heuristics.scenarios.search import ScenarioSearch

        seed, workers = self.effort.seed, self.effort.workers
        search = ScenarioSearch(self.board.shop, fallback, seed, self._take_best)
        for plan in self._first_plans():
            search.rank(plan)
        self._scenarios = search
        tasks = [partial(search.run, fallback, seed=seed * workers + k) for k in range(workers)]
        run_together(tasks, clock, workers)

    def _take_best(self, _: Plan, estimate: float) -> None:
        self.estimate = estimate
        self._on_change()

    def _first_plans(self) -> list[Plan]:
        best = self.board.plan
        floors = sorted(self._by_rules)[: max(_MOST_RANKED_OPERATIONS // self.board.shop.size, 1)]
        others = (*self.starts, *(self._by_rules[floor] for floor in floors))
        return [*([best] if best else []), *(plan for plan in others if plan is not best)]

    def finalists(self) -> list[Plan]:
        """The best plans first, ranked on samples that the final evaluation does not use."""
        if self._scenarios and (ranked := self._scenarios.finalists()):
            return ranked
        plans, shop = self._first_plans(), self.board.shop

        def estimate(plan: Plan) -> float:
            settings = {"seed": self.effort.seed + 1, "samples": 1}
            return (
                evaluate(shop.problem, shop.rows(plan), with_jobs=False, **settings).objective
                or 0.0
            )

        return sorted(plans, key=estimate) if len(plans) > 1 else plans
