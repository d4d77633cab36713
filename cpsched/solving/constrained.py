"""A search with the user's constraints. The other methods ignore them, so they only give bounds."""

import math
from collections.abc import Sequence
from dataclasses import replace

from cpsched.constraints.engine import MOST_WIDENING, ConstrainedEngine
from cpsched.constraints.model import drops_idle_time, measured
from cpsched.constraints.view import Constraint
from cpsched.cpsat.parameters import Effort
from cpsched.evaluation.evaluator import Evaluation, checked_steps
from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Plan, Shop
from cpsched.instance.timing import retimed
from cpsched.problem.data import Problem
from cpsched.problem.schedule import Schedule
from cpsched.runtime.clock import Clock
from cpsched.runtime.ledger import turn_of
from cpsched.solving.judge import judge_for
from cpsched.solving.result import Result
from cpsched.solving.search import Search
from cpsched.solving.settings import Settings
from cpsched.solving.stages import Stages

_METHOD = "intervals with the constraints"
_IDLE_DROPPED = (
    "The plan has idle time that a constraint asks for. With random durations the figures assume "
    "that each operation starts as soon as it can, so the constraint holds in the plan only."
)
_HORIZON = (
    "No schedule that ends by time {:.10g} {}. A later one was not ruled out: a deadline for every "
    "job would settle that."
)


class ConstrainedSearch(Search):
    def __init__(
        self, problem: Problem, settings: Settings, clock: Clock, constraints: Sequence[Constraint]
    ) -> None:
        axis = measured(Costs(Shop(problem)), constraints)
        super().__init__(problem, settings, clock, until=MOST_WIDENING * axis.horizon)
        # A constraint can put the optimum anywhere, so it need not be a whole number of steps.
        arguments = judge_for(self.costs), self._clock, settings.gap, self._record
        self.incumbent = Incumbent(self.costs, *arguments, has_step=False)
        effort = Effort(settings.workers, settings.seed)
        self.engine = ConstrainedEngine(self.incumbent, constraints, axis, effort)
        self._names = [str(getattr(rule, "__name__", type(rule).__name__)) for rule in constraints]
        self._suggestions: list[Plan] = []
        self._own_cost = 0.0

    def _stages(self, any_plan_will_do: bool) -> Stages:
        """They solve the problem without the constraints, which is a relaxation."""
        self._clock = self.clock.share()
        return Stages(self.costs, self.settings, self._clock, self._borrow_bounds, on_floor=True)

    def _borrow_bounds(self) -> None:
        self.incumbent.adopt(*self.stages.root.witnessed)
        self.incumbent.adopt(self.stages.root.bound, self.stages.root.proof)

    def best_plan(self) -> Plan | None:
        return self.incumbent.plan

    def _finalists(self, deadline: float) -> list[Plan]:
        return [*filter(None, [self.incumbent.plan])]

    def start_from(self, schedule: Schedule) -> None:
        steps = checked_steps(self.problem, schedule).steps
        self._suggestions.append(self.costs.shop.plan([step.entry for step in steps]))

    def _run(self, overtime: Clock) -> None:
        clock, free = self._clock, self.stages.root
        self.stages.begin(overtime)
        self.rules_tried.set()
        with turn_of(_METHOD):
            self.engine.run(clock.share(0.2), [*filter(None, [free.plan]), *self._suggestions])
        if self.settings.engine == "auto":
            self.stages.run(self.stages.clock.share(1.0, 0.35 * clock.left))
        with turn_of(_METHOD):
            self.engine.run(clock.share(0.95), [*filter(None, [free.plan])])
            self.engine.tidy(self.clock.share(1.0, 2.0))

    def _value(self, evaluation: Evaluation) -> float:
        return super()._value(evaluation) + self._own_cost

    def _table_value(self, plan: Plan, objective: float) -> float | None:
        return None

    def _winner(self, deadline: float) -> tuple[Plan, Schedule, Evaluation] | None:
        with self.incumbent.lock:  # the plan and its own cost must be of one moment
            self._own_cost = self.incumbent.own_cost * self.costs.shop.cost_unit
            return super()._winner(deadline)

    def _completed(self, result: Result) -> Result:
        shop, axis = self.costs.shop, self.engine.axis
        notes = axis.notes() + [_IDLE_DROPPED] * self._has_idle_time_that_runs_drop()
        if self.engine.settled_until and not self.incumbent.closed:
            finding = "is better" if result.has_schedule else "keeps the constraints"
            notes.append(_HORIZON.format(self.engine.settled_until + shop.origin, finding))
        added = {"names": self._names, "tick": axis.grid.tick}
        added["horizon"] = axis.horizon + shop.origin
        added["cost"] = self._own_cost if result.has_schedule else 0.0
        return replace(result, constraints=added, notes=(*result.notes, *notes))

    def _has_idle_time_that_runs_drop(self) -> bool:
        shop, plan, grid = self.costs.shop, self.incumbent.plan, self.engine.axis.grid
        if plan is None or not drops_idle_time(self.costs):
            return False
        compact = retimed(shop, plan) or plan
        rounding = grid.tick * (0.5 if grid.exact else 2 * shop.size)
        return bool((plan.start - compact.start).max() > rounding)

    @property
    def constraints_exclude_all(self) -> bool:
        return self.incumbent.bound == math.inf > self.stages.root.bound
