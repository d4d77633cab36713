"""The plan of work where the objective has no closed form.

The board solves a floor under the true objective, which gives the proven bound and a first plan.
A search on scenarios then improves the true expectation, and samples give a statistical bound.
"""

import math
import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from cpsched.cpsat.parameters import Effort
from cpsched.evaluation.alone import jensen_holds
from cpsched.evaluation.evaluator import evaluate
from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Plan, Shop
from cpsched.problem.variants import on_mean_times
from cpsched.runtime import compilation
from cpsched.runtime.clock import Clock, run_together
from cpsched.runtime.ledger import turn_of
from cpsched.solving import sums
from cpsched.solving.first_plans import construct
from cpsched.solving.judge import judge_for
from cpsched.solving.portfolio.turns import optimise

if TYPE_CHECKING:
    from cpsched.bounds.sample_average.search import SampleSearch
    from cpsched.search.scenario_annealing.search import ScenarioSearch

_MOST_RANKED_OPERATIONS = 1500  # of the rules' plans together; each costs a simulation
_MOST_SAMPLED_OPERATIONS = 250


class SimulatedSearch:
    """Where convolution gives exact values, they have a board of their own, which `proves`."""

    def __init__(
        self, incumbent: Incumbent, effort: Effort, engine: str, on_change: Callable[[], None]
    ) -> None:
        self.incumbent, self.effort, self.engine, self._on_change = (
            incumbent,
            effort,
            engine,
            on_change,
        )
        self.proves, self.starts = incumbent, list[Plan]()
        self.estimate, self.satisfied_by_any_plan = math.inf, False
        self._by_rules: dict[float, Plan] = {}
        self._scenarios: ScenarioSearch | None = None
        self._samples: SampleSearch | None = None

    @property
    def statistical_bound(self) -> dict[str, Any] | None:
        return self._samples.bound() if self._samples else None

    def run(self, fallback: Plan, board_clock: Clock, clock: Clock) -> None:
        incumbent, searches = self.incumbent, self.engine == "auto"
        if (
            incumbent.shop.size >= 1000
            and not clock.by_work
            and clock.left < 10 * incumbent.judging_seconds
        ):
            return  # a search on scenarios could not even be set up
        if (
            searches
            and sums.has_exact_sums(incumbent.costs)
            and incumbent.bound < math.inf
            and self._solve_sums(clock)
        ):
            return
        kernels = "plant" if incumbent.shop.is_plant else "scenarios"
        sampled = (
            searches
            and incumbent.shop.size <= _MOST_SAMPLED_OPERATIONS
            and not incumbent.costs.optional.any()
        )
        for group in [kernels] * searches + ["samples"] * sampled:
            compilation.request(group)
        # Until the simulator is compiled, the floor can use the time.
        cold = not clock.by_work and not compilation.is_ready(kernels)
        share = 0.85 if not searches else 0.6 if cold else 0.25 if sampled else 0.4
        if not incumbent.costs.equals_mean_time_costs:
            # A floor with no costs of its own has nothing to say about plans.
            self._solve_on_mean_times(
                clock.share(share / 3 if jensen_holds(incumbent.shop.problem) else 0.8 * share)
            )
            share *= 0.7
        optimise(incumbent, fallback, board_clock.share(share), self.effort, self.engine)
        if searches and incumbent.bound < math.inf and compilation.wait_for(kernels, clock):
            self._search(
                incumbent.plan or fallback, clock, sampled and not self.satisfied_by_any_plan
            )

    def _solve_sums(self, clock: Clock) -> bool:
        """False if it has no plan to start from, and no proof that there is none."""
        incumbent = sums.exact_board(
            self.incumbent.costs, clock, self.incumbent.gap, self._take_exact
        )
        incumbent.satisfied_by_any_plan = self.satisfied_by_any_plan
        incumbent.prove(*self.incumbent.witnessed)
        self.proves = incumbent
        for plan in self._first_plans()[: 3 + len(self.starts)]:
            incumbent.offer(plan)
        sums.solve_sums(incumbent, clock, self.effort)
        self.proves = (
            incumbent if incumbent.plan is not None or incumbent.closed else self.incumbent
        )
        return self.proves is incumbent

    def _take_exact(self, incumbent: Incumbent) -> None:
        self.estimate = incumbent.value
        self._on_change()

    def consider(self, plan: Plan) -> None:
        """A rule's plan that is second best on the floor may be the best in truth."""
        if self.incumbent.costs.value(plan) < math.inf:
            self._by_rules[self._at_means.value(plan)] = plan

    @cached_property
    def _at_means(self) -> Costs:
        return Costs(Shop(on_mean_times(self.incumbent.shop.problem), self.incumbent.shop.is_plant))

    def _solve_on_mean_times(self, clock: Clock) -> None:
        costs = self._at_means
        judge = judge_for(costs) if costs.shop.is_plant else costs.value
        incumbent = Incumbent(costs, judge, clock, self.incumbent.gap)
        optimise(
            incumbent,
            construct(incumbent, clock, self.consider, clock),
            clock,
            self.effort,
            self.engine,
        )
        if incumbent.plan is not None and self.incumbent.offer(incumbent.plan) < math.inf:
            self.starts.append(incumbent.plan)

    def _search(self, fallback: Plan, clock: Clock, sampled: bool) -> None:
        from cpsched.search.scenario_annealing.search import ScenarioSearch

        seed, workers = self.effort.seed, self.effort.workers
        with turn_of("annealing on scenarios"):
            search = ScenarioSearch(self.incumbent.shop, fallback, seed, self._take_best)
            for plan in self._first_plans():
                search.rank(plan)
        self._scenarios = search

        def work(number: int, annealing: float, clock: Clock) -> None:
            """A share of annealing, then samples for as long as they pay, then annealing again."""
            anneal = partial(search.run, fallback, seed=seed * workers + number)
            with turn_of("annealing on scenarios"):
                anneal(clock.share(annealing), to_the_end=False)
            if (
                sampled
                and search.finalists()
                and compilation.wait_for("samples", clock.share(0.05))
            ):
                self._sample(search, clock)
            with turn_of("annealing on scenarios"):
                anneal(clock, to_the_end=not self.satisfied_by_any_plan)

        shares = [0.2 if number % 2 == 0 else 0.1 for number in range(workers)]
        run_together([partial(work, *pair) for pair in enumerate(shares)], clock, workers)

    def _sample(self, search: "ScenarioSearch", clock: Clock) -> None:
        from cpsched.bounds.sample_average.search import SampleSearch

        with self.incumbent.lock:
            arguments = (
                self.incumbent.costs,
                self.effort.seed,
                lambda: search.finalists()[0],
                search.rank,
            )
            self._samples = self._samples or SampleSearch(*arguments)
        with turn_of("samples"):
            # Samples that close less than a fifth of the gap are not worth the plans' time.
            self._samples.run(
                clock,
                max(0.94 * self.effort.workers, 1),
                lambda bound: (
                    bound - self.incumbent.bound > 0.2 * (self.estimate - self.incumbent.bound)
                ),
            )

    def _take_best(self, _: Plan, estimate: float) -> None:
        self.estimate = estimate
        self._on_change()

    def _first_plans(self) -> list[Plan]:
        best = self.incumbent.plan
        floors = sorted(self._by_rules)[
            : max(_MOST_RANKED_OPERATIONS // self.incumbent.shop.size, 1)
        ]
        others = (*self.starts, *(self._by_rules[floor] for floor in floors))
        return [*([best] if best else []), *(plan for plan in others if plan is not best)]

    def finalists(self, deadline: float) -> list[Plan]:
        """The best plans first, ranked on samples that the final evaluation does not use.

        Ranking takes half of the time to the deadline at most, and the rest keep their order.
        """
        if self.proves is not self.incumbent and self.proves.plan is not None:
            return [self.proves.plan]
        if self._scenarios and (ranked := self._scenarios.finalists()):
            return ranked
        plans, shop = self._first_plans(), self.incumbent.shop
        halfway = (time.monotonic() + deadline) / 2

        def estimate(plan: Plan) -> float:
            if time.monotonic() > halfway:
                return math.inf
            rows, seed = shop.rows(plan), self.effort.seed + 1
            return (
                evaluate(shop.problem, rows, seed=seed, samples=1, with_jobs=False).objective or 0.0
            )

        return sorted(plans, key=estimate) if len(plans) > 1 else plans
