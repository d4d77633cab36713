"""Checks that a conflict's limits exist, cannot all hold, and are all needed."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from cpsched.evaluation.evaluator import evaluate
from cpsched.evaluation.misfits import misfits
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Shop
from cpsched.problem.data import Problem
from cpsched.problem.errors import shown
from cpsched.problem.hard_limits import Limit, identity, keeping_only, limits_of
from cpsched.search.dispatching.passes import dispatch
from cpsched.search.dispatching.rules import least_slack
from cpsched.solving.proofs import plainly_infeasible
from cpsched.verification.bounds import UNDECIDED, Reprove
from cpsched.verification.findings import FAILED, RECOMPUTED, TRUSTED, Finding

_MOST_DISPATCHED = 200_000  # operations, over all tries


def conflict_findings(
    problem: Problem, conflict: Mapping[str, Any], reprove: Reprove | None
) -> Iterator[Finding]:
    members, known = conflict.get("members"), limits_of(problem)
    if not isinstance(members, list) or not members:
        yield Finding(FAILED, "the conflict lists no limits")
        return
    faults, unused = [], {identity(limit): limit for limit in known}
    for member in members:
        plain = isinstance(member, dict) and not any(
            isinstance(v, dict | list) for v in member.values()
        )
        true = unused.pop(identity(member), None) if plain else None
        # The first release printed fewer digits.
        if not true or member != true | ({"text": member.get("text")} if problem.legacy else {}):
            faults.append(
                f"the conflict names a limit that the problem does not have: {shown(member)}"
            )
    reasons, found = conflict.get("reasons", []), list(misfits(problem))
    if not isinstance(reasons, list) or any(reason not in found for reason in reasons):
        faults.append("the conflict's reasons are not those of the problem")
    yield from (Finding(FAILED, fault) for fault in faults)
    if faults:
        return
    yield Finding(RECOMPUTED, "the conflict's limits are all in the problem")
    if len(members) < len(known):
        yield _conflicting(keeping_only(problem, members), reprove)
    if conflict.get("minimal"):
        yield _minimal(problem, members, reprove)


def _conflicting(kept: Problem, reprove: Reprove | None) -> Finding:
    claim = "that the conflict's limits cannot all hold"
    if plainly_infeasible(kept):
        return Finding(RECOMPUTED, f"{claim}, with no solver")
    if reprove is None:
        return Finding(TRUSTED, f"{claim}; --reprove proves it again")
    if (opinion := reprove(kept, math.inf)).confirmed:
        return Finding(RECOMPUTED, f"{claim}, proven again {opinion.confirmed}")
    if opinion.counterexample is not None:
        return Finding(FAILED, "the conflict is wrong: a schedule keeps all of its limits")
    return Finding(TRUSTED, f"{claim}; {UNDECIDED}")


def _minimal(problem: Problem, members: list[Limit], reprove: Reprove | None) -> Finding:
    claim = "that lifting any one of them ends the conflict"
    affordable = len(members) * sum(1 for _ in problem.operations()) <= _MOST_DISPATCHED
    for index, member in enumerate(members):
        rest = keeping_only(problem, members[:index] + members[index + 1 :])
        if affordable and _rule_finds_a_schedule(rest):
            continue
        opinion = reprove and reprove(rest, math.inf)
        if opinion.confirmed if opinion else plainly_infeasible(rest):
            return Finding(
                FAILED, f"the conflict is not minimal: it stays without {member['text']}"
            )
        if not opinion or opinion.counterexample is None:
            return Finding(TRUSTED, f"{claim}; {UNDECIDED if reprove else '--reprove checks it'}")
    return Finding(RECOMPUTED, f"{claim}, by a schedule for each")


def _rule_finds_a_schedule(problem: Problem) -> bool:
    plan = dispatch(Costs(shop := Shop(problem)), least_slack)
    return plan is not None and evaluate(problem, shop.schedule(plan), with_jobs=False).feasible
