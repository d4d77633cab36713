"""Checks a result's lower bound, or its claim that there is no schedule."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from cpsched.checker.witness import recompute
from cpsched.incumbent import SOLVER_PROOFS
from cpsched.problem import fields
from cpsched.problem.cost_scale import CostScale
from cpsched.problem.data import Problem
from cpsched.problem.origin import from_origin
from cpsched.solving.result import Result
from cpsched.verification.findings import FAILED, RECOMPUTED, TRUSTED, Finding

if TYPE_CHECKING:
    from cpsched.reference.opinion import Opinion

Reprove = Callable[[Problem, float], "Opinion"]
UNDECIDED = "the plain model did not decide it; a longer time limit may"


def bound_findings(
    problem: Problem, result: Result, claimed: float, reprove: Reprove | None
) -> Iterator[Finding]:
    claim = "infeasibility" if claimed == math.inf else f"the lower bound {claimed:.10g}"
    witness, method = result.proof.get("witness", {"method": "zero"}), result.proof.get("method")
    stated = fields.finite(result.proof.get("witnessed_bound") or 0.0, "witnessed_bound")
    try:
        proven = recompute(problem, witness, stated)
    except ValueError as error:
        yield Finding(FAILED, f"the bound's witness is invalid: {error}")
        return
    scale = CostScale(from_origin(problem))
    slack = 10 * scale.stated_rounding(proven if proven < math.inf else stated)
    slack += scale.negligible * problem.legacy
    reach = proven + slack
    if stated > reach:
        yield Finding(FAILED, f"the witness is said to prove {stated!r}, and proves {proven!r}")
    value, latest = result.objective or 0.0, max((row.end for row in result.entries), default=0.0)
    value += fields.number(result.evaluation.get("error", 0), "the evaluation's error")
    beaten = proven > value + slack + scale.noise(value - scale.offset, latest)
    if beaten and result.evaluation.get("method") == "exact":
        yield Finding(FAILED, f"the witness proves {proven!r}, which the schedule beats")
    if claimed < min(stated, result.objective or 0.0) - slack:
        yield Finding(FAILED, f"{claim} is below the {stated!r} that the proof states")
    if claimed <= reach:
        yield Finding(
            RECOMPUTED, f"{claim}, from its witness ({witness['method']}), with no solver"
        )
    elif method not in SOLVER_PROOFS:
        yield Finding(FAILED, f"{claim} is more than its witness proves, which is {proven!r}")
    else:
        yield Finding(
            RECOMPUTED, f"a weaker bound of {proven:.10g}, from its witness, with no solver"
        )
        own = method == "branching"
        basis = "cpsched's search of the machines' orders" if own else "CP-SAT's word"
        rests = f"{claim} rests on {basis}"
        if reprove is None:
            yield Finding(TRUSTED, f"{rests}; --reprove proves it again")
        elif (opinion := reprove(problem, claimed)).confirmed:
            yield Finding(RECOMPUTED, f"{claim}, proven again {opinion.confirmed}")
        elif result.constraints:
            yield Finding(TRUSTED, f"{rests}, and on the constraints, which verify does not have")
        elif opinion.counterexample is not None:
            text = f"{claim} is wrong: a schedule of value {opinion.value!r} exists"
            yield Finding(FAILED, text, opinion.counterexample)
        else:
            yield Finding(TRUSTED, f"{rests}; {UNDECIDED}")
