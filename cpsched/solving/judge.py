"""How a board values the plans that it is offered."""

import math
from collections.abc import Callable

from cpsched.evaluation.evaluator import checked_steps, evaluate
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
