"""Results of the first release, which had no tolerance at due dates and took rows as typed.

Their figures are repeated by those rules. Anyone can make a result look old by deleting keys, so
the rules apply only to what that release could have written, and never decide what is true.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

from cpsched.checker.witness import recompute
from cpsched.evaluation.evaluator import evaluate
from cpsched.problem.cost_scale import CostScale
from cpsched.problem.data import Problem
from cpsched.problem.features import CALENDARS, EACH_JOB, HISTORY, MAXIMA, SETUPS, used_by
from cpsched.solving.result import Result
from cpsched.solving.settings import DEFAULT_GAP
from cpsched.verification.findings import FAILED, TRUSTED, Finding

_PROOF_KEYS = {"method", "witnessed_bound", "witness"}

# All that the first release could state. Never add to it.
_FEATURES = (
    EACH_JOB | MAXIMA | SETUPS | CALENDARS | HISTORY | {"routes", "machine choice", "releases"}
)


def is_of_first_release(problem: Problem, result: Result) -> bool:
    later = result.rejected, result.overtime, result.limit_risks, result.constraints
    return (
        result.proof.keys() <= _PROOF_KEYS
        and not any((*later, result.notes, result.methods, result.versions))
        and used_by(problem) <= _FEATURES
    )


def findings_by_todays_rules(problem: Problem, result: Result) -> Iterator[Finding]:
    """The two rules differ by a trace, unless a job ends within the tolerance of its due date."""
    if any(job.arrival < job.release for job in problem.jobs):
        yield Finding(TRUSTED, "the figures hold a job to its release although it started earlier")
    today = replace(problem, origin=0.0)  # old witnesses count their times from 0
    trace = CostScale(today).negligible * len(problem.jobs)

    def exceeds(one: float, other: float) -> bool:
        return one > other * (1 + DEFAULT_GAP) + trace

    if result.has_schedule and result.evaluation.get("method") == "exact":
        value = evaluate(today, result.entries, with_jobs=False).objective or 0.0
        if exceeds(value, result.objective or 0.0):
            yield Finding(FAILED, f"by today's tolerance the objective is {value!r}")
    witness = result.proof.get("witness", {"method": "zero"})
    with contextlib.suppress(ValueError):  # the check of the bound reports a damaged witness
        then, now = (recompute(own, witness) for own in (replace(problem, legacy=True), today))
        if exceeds(then, now):
            yield Finding(FAILED, f"by today's tolerance the witness proves only {now!r}")
