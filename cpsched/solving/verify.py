"""Checks a result against its problem. Only `reprove` uses a solver."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cpsched.bounds.witness import recompute
from cpsched.evaluation.evaluator import Evaluation, evaluate
from cpsched.numeric.board import SOLVER_PROOFS, bound_noise, is_closed
from cpsched.numeric.costs import Costs
from cpsched.numeric.shop import Shop
from cpsched.problem import fields
from cpsched.problem.data import Problem
from cpsched.problem.document import fingerprint
from cpsched.problem.errors import located
from cpsched.problem.history import with_history
from cpsched.problem.variants import with_objective, with_service_level
from cpsched.solving.result import Result, relative_gap
from cpsched.solving.settings import DEFAULT_GAP, Settings

RECOMPUTED, TRUSTED, FAILED = "recomputed", "trusted", "failed"
_MOST_SAMPLES = 2_000_000
Finding = tuple[str, str]


@dataclass(frozen=True)
class Verification:
    """What was recomputed, what rests on a solver's word, and what is wrong."""

    recomputed: tuple[str, ...]
    trusted: tuple[str, ...]
    failures: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok} | {key: list(texts) for key, texts in vars(self).items()}


def verify(problem: Problem, result: Result, reprove: Settings | None = None) -> Verification:
    findings = list(_findings(problem, result, reprove))
    return Verification(
        *(tuple(t for k, t in findings if k == kind) for kind in (RECOMPUTED, TRUSTED, FAILED))
    )


def as_solved(problem: Problem, result: Result) -> tuple[Problem, list[str]]:
    """The problem with the changes that the result says were asked for, and their names."""
    options, changes = result.options, []
    if fingerprint(problem) == result.fingerprint:
        return problem, []
    with located("the result's options"):
        if options.get("objective"):
            problem = with_objective(problem, options["objective"])
            changes.append(f"the objective {dict(problem.objective)}")
        if options.get("service_level"):
            problem = with_service_level(problem, options["service_level"])
            changes.append(f"a service level of {options['service_level']:g}")
        if options.get("replan"):
            keys = "now", "progress", "previous", "move_penalty"
            problem = with_history(problem, **fields.record(options["replan"], keys))
            changes.append(f"the progress up to time {problem.now:.10g}")
    return problem, changes


def _findings(problem: Problem, result: Result, reprove: Settings | None) -> Iterator[Finding]:
    problem, changes = as_solved(problem, result)
    if fingerprint(problem) != result.fingerprint:
        yield FAILED, "the fingerprint differs: this result is for another problem"
        return
    if result.problem and fingerprint(result.problem) != result.fingerprint:
        yield FAILED, "the copy of the problem in the result does not match its fingerprint"
    yield RECOMPUTED, "the problem's fingerprint" + "".join(f", with {c}" for c in changes)
    if result.status in ("optimal", "feasible"):
        yield from _schedule_findings(problem, result)
    elif result.entries or result.objective is not None:
        yield FAILED, f"the status is {result.status}, but a schedule or an objective is reported"
    elif result.status == "unknown":
        yield FAILED, "the result has no schedule, and no proof that there is none"
    claimed = math.inf if result.status == "infeasible" else result.lower_bound
    if claimed is not None:
        yield from _bound_findings(problem, result, claimed, reprove)


def _differs(claimed: object, true: object) -> bool:
    if isinstance(true, float | int) and isinstance(claimed, float | int):
        return not abs(claimed - true) <= 1e-6 + 1e-9 * abs(true)
    return claimed != true


def _mismatches(what: str, claimed: Mapping[str, Any], true: Mapping[str, Any]) -> list[str]:
    return [
        f"{what}{key} is reported as {claimed.get(key)!r}, and is {true.get(key)!r}"
        for key in dict.fromkeys([*true, *claimed])
        if _differs(claimed.get(key), true.get(key))
    ]


def _schedule_findings(problem: Problem, result: Result) -> Iterator[Finding]:
    seed = fields.whole(result.evaluation.get("seed", 0), "the evaluation's seed", 0, 2**53)
    samples = fields.whole(result.evaluation.get("samples", 0), "samples", 0, _MOST_SAMPLES)
    evaluation = evaluate(problem, result.entries, seed=seed)
    if samples > evaluation.samples:
        evaluation = evaluate(problem, result.entries, seed=seed, samples=samples)
    if not evaluation.feasible:
        yield from ((FAILED, str(violation)) for violation in evaluation.violations)
        return
    yield RECOMPUTED, "the schedule keeps every rule"
    faults = _figure_faults(result, evaluation)
    yield from ((FAILED, fault) for fault in faults)
    if not faults:
        how = "exactly" if evaluation.method == "exact" else "by repeating the simulation"
        yield (
            RECOMPUTED,
            f"the objective {result.objective:.10g}, its terms and all jobs' figures, {how}",
        )
        yield RECOMPUTED, "bound <= objective, the gap and the status"
    if result.statistical_bound:
        yield TRUSTED, "the statistical bound rests on CP-SAT's word and on its samples"


def _figure_faults(result: Result, evaluation: Evaluation) -> list[str]:
    objective, bound = evaluation.objective or 0.0, result.lower_bound
    faults = _mismatches("", {"objective": result.objective}, {"objective": objective})
    faults += _mismatches("the term ", result.terms, evaluation.terms)
    faults += _mismatches("the evaluation's ", result.evaluation, evaluation.method_document())
    if len(result.job_rows) != len(evaluation.job_rows):
        faults.append(f"{len(result.job_rows)} of {len(evaluation.job_rows)} jobs are reported")
    for claimed, true in zip(result.job_rows, evaluation.job_rows, strict=False):
        faults += _mismatches(f"job {true['name']!r}: ", claimed, true)
    if bound is None or bound > objective + bound_noise(objective):
        return [
            *faults,
            f"the lower bound {bound!r} is missing or above the objective {objective!r}",
        ]
    faults += _mismatches("", {"gap": result.gap}, {"gap": relative_gap(objective, bound)})
    allowed = fields.number(result.settings.get("gap", DEFAULT_GAP), "the gap setting", 1.0)
    closed = evaluation.method == "exact" and is_closed(objective, bound, allowed)
    if result.status == "optimal" and not closed:
        faults.append(f"the status is optimal, but the gap is above {allowed:g} or is simulated")
    # The tables lie under the true costs, so their value cannot be above an exact objective.
    table = result.model_objective or 0.0
    if evaluation.method == "exact" and table > objective + 1e-6 * (1 + objective):
        faults.append(f"model_objective {table!r} is above the objective")
    return faults


def _bound_findings(
    problem: Problem, result: Result, claimed: float, reprove: Settings | None
) -> Iterator[Finding]:
    claim = "infeasibility" if claimed == math.inf else f"the lower bound {claimed:.10g}"
    witness = result.proof.get("witness", {"method": "zero"})
    try:
        proven = max(recompute(Costs(Shop(problem)), witness), 0.0)
    except ValueError as error:
        yield FAILED, f"the bound's witness is invalid: {error}"
        return
    stated = result.proof.get("witnessed_bound") or 0.0
    if not _reaches(proven, fields.finite(stated, "witnessed_bound")):
        yield FAILED, f"the witness is said to prove {stated!r}, and proves {proven!r}"
    if _reaches(proven, claimed):
        yield RECOMPUTED, f"{claim}, from its witness ({witness['method']}), with no solver"
    elif result.proof.get("method") not in SOLVER_PROOFS:
        yield FAILED, f"{claim} is more than its witness proves, which is {proven!r}"
    else:
        yield RECOMPUTED, f"a weaker bound of {proven:.10g}, from its witness, with no solver"
        if reprove is None:
            own = result.proof["method"] == "branching"
            basis = "cpsched's search of the machines' orders" if own else "CP-SAT's word"
            yield TRUSTED, f"{claim} rests on {basis}; --reprove proves it again"
        else:
            yield _reproven(problem, result, claimed, claim, reprove)


def _reaches(proven: float, claimed: float) -> bool:
    return proven >= claimed or claimed - proven <= 10 * bound_noise(proven)


def _reproven(
    problem: Problem, result: Result, claimed: float, claim: str, settings: Settings
) -> Finding:
    from cpsched.solving.solve import prove_again

    board = prove_again(problem, result.entries, claimed, settings)
    bound, value, own = board.bound, board.value, board.proof["method"] == "branching"
    how = "by cpsched's search of the machines' orders" if own else "with CP-SAT's presolve off"
    if value < math.inf and not _reaches(value, claimed):
        return FAILED, f"{claim} is wrong: a schedule of value {value!r} exists"
    if _reaches(bound, claimed):
        return RECOMPUTED, f"{claim}, proven again {how}"
    if claimed < math.inf and is_closed(claimed, bound, DEFAULT_GAP):
        return RECOMPUTED, f"{claim}, to within 0.01 %: {bound:.10g} proven again {how}"
    return FAILED, (
        f"{claim} was not proven again in {settings.time_limit:g} s, only {bound:.10g}; "
        "try a longer time limit"
    )
