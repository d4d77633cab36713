"""Making plans."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

from cpsched.api.files import ProblemLike, read
from cpsched.formats.options import ReadOptions
from cpsched.formats.reading import result_in
from cpsched.formats.schedules import (
    read_moment,
    read_previous,
    read_progress,
    read_schedule,
    rows_for,
)
from cpsched.problem import fields
from cpsched.problem.errors import CertificateError, InputError, shown
from cpsched.problem.schedule import parse_schedule
from cpsched.problem.variants import with_notes
from cpsched.solving.result import Result
from cpsched.solving.settings import DEFAULT_GAP, DEFAULT_TIME_LIMIT, Settings, available_cores

if TYPE_CHECKING:
    from cpsched.constraints.view import CpsatModel
    from cpsched.solving.solve import Progress


def settings_with(workers: int | None, **settings: Any) -> Settings:
    return Settings(workers=available_cores() if workers is None else workers, **settings)


@contextmanager
def _remembering(options: dict[str, Any]) -> Iterator[None]:
    """The result that an error keeps must verify too."""
    try:
        yield
    except CertificateError as error:
        error.result = error.result and replace(error.result, options=options)
        raise


def solve(
    problem: ProblemLike,
    *,
    time_limit: float = DEFAULT_TIME_LIMIT,
    workers: int | None = None,
    seed: int = 0,
    gap: float = DEFAULT_GAP,
    engine: str = "auto",
    work_limit: float | None = None,
    service_level: float | None = None,
    warm_start: Any = None,
    on_progress: "Callable[[Progress], None] | None" = None,
    on_improvement: Callable[[Result], None] | None = None,
    constraints: "Sequence[Callable[[CpsatModel], object]]" = (),
) -> Result:
    """The best schedule found within the limit, with its certificate.

    Args:
        problem: A `Problem`, a `Model`, a document, or the path of a file.
        time_limit: In seconds. Ctrl-C ends the search sooner, and returns its best.
        workers: Threads to use. By default, all cores that the process may use.
        seed: For every random choice.
        gap: Stop, and call the result optimal, at this relative gap.
        engine: "auto" for all methods, or "cpsat" for the interval model alone.
        work_limit: Replaces the clock with rough seconds of work on one worker, so a run repeats.
        service_level: A hard floor on P(on time), for jobs with a due date and no level.
        warm_start: A result or a schedule to start from.
        on_progress: Is called often, in the caller's thread, with seconds, objective and bound.
        on_improvement: Is called with a whole result when it has improved.
        constraints: Functions that each take a `CpsatModel` and add to it.
    """
    began = time.monotonic()
    from cpsched.solving.solve import solve as run

    limits = {"time_limit": time_limit, "work_limit": work_limit}
    settings = settings_with(workers, seed=seed, gap=gap, engine=engine, **limits)
    stated = read(problem, service_level=service_level)
    rules = [constraints] if callable(constraints) else fields.items(constraints, "constraints")
    for rule in (rule for rule in rules if not callable(rule)):
        raise InputError(f"the constraint {shown(rule)} is not a function; give one that takes cp")
    start = result_in(warm_start)
    start = start and replace(start, entries=rows_for(stated, start))
    if warm_start is not None and not (start and start.has_schedule):
        start = Result("feasible", entries=read_schedule(stated, warm_start, ReadOptions()))
    options = {} if service_level is None else {"service_level": service_level}
    report = on_improvement and (lambda result: on_improvement(replace(result, options=options)))
    with _remembering(options):
        result = run(stated, settings, start, on_progress, report, time.monotonic() - began, rules)
    return replace(result, options=options)


def to_cpsat(
    problem: ProblemLike, *, tick: float | None = None, horizon: float | None = None
) -> "CpsatModel":
    """The problem as a CP-SAT model with its objective, for a `CpSolver` of your own.

    Args:
        problem: A `Problem`, a `Model`, a document, or the path of a file.
        tick: The length of a tick. By default it measures the problem's times and hundredths.
        horizon: No operation ends later. By default, four times what the problem alone needs.
    """
    from cpsched.constraints.model import for_own_solver
    from cpsched.instance.costs import Costs
    from cpsched.instance.shop import Shop

    for value, what in ((tick, "the tick"), (horizon, "the horizon")):
        if value is not None and not fields.number(value, what):
            raise InputError(f"{what} is 0; it must be above 0")
    return for_own_solver(Costs(Shop(read(problem))), tick, horizon)


def replan(
    problem: ProblemLike,
    previous: Any,
    now: float | str | datetime,
    *,
    progress: Any = None,
    move_penalty: float = 0.0,
    inherit: bool = False,
    **settings: Any,
) -> Result:
    """A new plan that leaves the past alone.

    Args:
        problem: Today's problem, with any new jobs and shifts.
        previous: The earlier result, its document or its file; or a table of that plan.
        now: The present time, or date.
        progress: Rows for the operations that have started. By default the shop kept to the plan.
        move_penalty: The cost of changing a planned operation's machine or start.
        inherit: Take the objective and the service level from the previous result.
        settings: Those of `solve`.
    """
    from cpsched.problem.history import with_history
    from cpsched.solving.replan import carried_over, history_options, inherited_objective

    level, stored = settings.pop("service_level", None), result_in(previous)
    objective, notes = None, list[str]()
    if inherit and stored:
        level = stored.options.get("service_level") if level is None else level
        objective = inherited_objective(stored)
    stated = read(problem, objective=objective, service_level=level, previous=stored)
    cells = ReadOptions(note=notes.append)
    earlier = stored or read_previous(stated, previous, cells)
    rows = None if progress is None else read_progress(stated, progress, cells)
    present = read_moment(stated, now, cells)
    history = history_options(stated, earlier, present, rows, move_penalty, notes.append)
    current = with_notes(with_history(stated, **history), notes)
    chosen = {"replan": history, "service_level": level, "objective": objective}
    options = {key: value for key, value in chosen.items() if value is not None}
    if report := settings.get("on_improvement"):
        settings["on_improvement"] = lambda result: report(replace(result, options=options))
    if settings.get("warm_start") is None:
        planned = parse_schedule(history["previous"])
        settings["warm_start"] = carried_over(current, planned, earlier.rejected)
    with _remembering(options):
        return replace(solve(current, **settings), options=options)
