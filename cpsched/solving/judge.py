"""How an incumbent values the plans that it is offered."""

import math
from collections.abc import Callable

from cpsched.evaluation.evaluator import checked_steps, evaluate
from cpsched.evaluation.valuation import Valuation
from cpsched.instance.costs import Costs, Regime
from cpsched.instance.shop import Plan


def judge_for(costs: Costs) -> Callable[[Plan], float]:
    """The evaluator's value; where only simulation gives one, the floor under it."""
    problem = costs.shop.problem

    def judge(plan: Plan) -> float:
        schedule = costs.shop.rows(plan)
        if costs.regime is Regime.SIMULATED:
            return math.inf if checked_steps(problem, schedule).violations else costs.value(plan)
        evaluation = evaluate(problem, schedule, with_jobs=False)
        return evaluation.objective or 0.0 if evaluation.feasible else math.inf

    return judge


def exact_judge(costs: Costs) -> Callable[[Plan], float]:
    """For a simulated objective: a plan's value if it has a closed form, and else inf."""
    problem = costs.shop.problem

    def judge(plan: Plan) -> float:
        if not costs.shop.single_stage:  # where jobs wait for their own random work, hardly any has
            return math.inf
        moved, steps, violations = checked_steps(problem, costs.shop.rows(plan))
        if violations or not (valuation := Valuation(moved, steps, 0, convolves=False)).is_exact:
            return math.inf
        if any(
            problem.jobs[job].service_level and valuation.is_simulated(job)
            for job in valuation.laws
        ):
            return math.inf
        evaluation = evaluate(problem, costs.shop.rows(plan), with_jobs=False)
        return evaluation.objective or 0.0 if evaluation.feasible else math.inf

    return judge


def convolving_judge(costs: Costs) -> Callable[[Plan], float]:
    """The evaluator's value, with all that it may be out by on top."""

    def judge(plan: Plan) -> float:
        judged = evaluate(costs.shop.problem, costs.shop.rows(plan), with_jobs=False)
        doubt = 2 * judged.half_width + (judged.error or 0.0)
        return (judged.objective or 0.0) + doubt if judged.feasible else math.inf

    return judge
