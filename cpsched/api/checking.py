"""Judging plans and results."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from cpsched.api.files import PathLike, ProblemLike, read, read_result
from cpsched.api.planning import settings_with
from cpsched.formats.options import ReadOptions
from cpsched.formats.schedules import (
    read_schedule,
)
from cpsched.problem import fields
from cpsched.problem.errors import warnings_first
from cpsched.solving.result import Result

if TYPE_CHECKING:
    from cpsched.evaluation.evaluator import Evaluation
    from cpsched.evaluation.quote import Quote
    from cpsched.verification.findings import Verification


def evaluate(
    problem: ProblemLike, schedule: Any, *, seed: int = 0, samples: int | None = None
) -> "Evaluation":
    """Check a schedule against every rule, and give its value.

    Args:
        problem: A `Problem`, a `Model`, a document, or the path of a file.
        schedule: A result, a file, a DataFrame, a list of rows, or each machine's list of jobs.
        seed: For a simulation.
        samples: The least number of samples. By default, until the value is within 0.3 %.
    """
    from cpsched.evaluation.evaluator import evaluate as run

    stated, seed = read(problem), fields.whole(seed, "the seed", 0, 2**53)
    samples = None if samples is None else fields.whole(samples, "samples", 1)
    notes = list(stated.notes)
    rows = read_schedule(stated, schedule, ReadOptions(note=notes.append))
    return replace(
        run(stated, rows, seed=seed, samples=samples), reading_notes=warnings_first(notes)
    )


def verify(
    problem: ProblemLike,
    result: PathLike | Mapping[str, Any] | Result,
    *,
    reprove: bool = False,
    time_limit: float = 120.0,
    workers: int | None = None,
    strict: bool = False,
) -> "Verification":
    """Check every claim of a result, with no solver.

    Args:
        problem: A `Problem`, a `Model`, a document, or the path of a file.
        result: A `Result`, its document, or the path of its file.
        reprove: Put the claims that would be trusted to a plain CP-SAT model.
        time_limit: For `reprove`, in seconds.
        workers: For `reprove`. By default, all cores that the process may use.
        strict: Make the verification `ok` only if nothing is taken on trust.
    """
    from cpsched.verification.verify import verify as run

    settings = settings_with(workers, time_limit=time_limit)
    claims = read_result(result)
    return run(read(problem, previous=claims), claims, settings if reprove else None, strict)


def quote(
    problem: ProblemLike, schedule: Any, service_level: float = 0.95, *, seed: int = 0
) -> "Quote":
    """The earliest date that can be promised for each job, and the due dates that must move.

    Args:
        problem: A `Problem`, a `Model`, a document, or the path of a file.
        schedule: A result, a file, a DataFrame, a list of rows, or each machine's list of jobs.
        service_level: The probability with which a promise must hold.
        seed: For a simulation.
    """
    from cpsched.evaluation.quote import quote as run

    stated, seed = read(problem), fields.whole(seed, "the seed", 0, 2**53)
    return run(stated, read_schedule(stated, schedule, ReadOptions()), service_level, seed)
