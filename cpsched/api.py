"""The public functions. Each takes what is handy, and imports its machinery when first called."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cpsched.formats.logs import read_log
from cpsched.formats.options import ReadOptions
from cpsched.formats.reading import read_problem, result_in
from cpsched.formats.reading import read_result as _read_result
from cpsched.formats.schedules import (
    read_moment,
    read_policies,
    read_previous,
    read_progress,
    read_schedule,
    rows_for,
)
from cpsched.problem import fields
from cpsched.problem.builder import Model
from cpsched.problem.data import Problem
from cpsched.problem.errors import CertificateError, InputError, located, shown, warnings_first
from cpsched.problem.past.account import finished_jobs
from cpsched.problem.schedule import Schedule, parse_schedule
from cpsched.problem.variants import with_notes, with_objective, with_service_level
from cpsched.solving.result import Result
from cpsched.solving.settings import DEFAULT_GAP, DEFAULT_TIME_LIMIT, Settings, available_cores

if TYPE_CHECKING:
    from cpsched.cpsat.custom.view import CpsatModel
    from cpsched.evaluation.evaluator import Evaluation
    from cpsched.evaluation.quote import Quote
    from cpsched.fitting.summary import Fit
    from cpsched.solving.comparison import Comparison
    from cpsched.solving.policies import Simulation
    from cpsched.solving.solve import Progress
    from cpsched.studies.study import Study
    from cpsched.verification.findings import Verification

PathLike = str | os.PathLike[str]
ProblemLike = Problem | Model | PathLike | Mapping[str, Any]


def read(
    source: Any,
    *,
    objective: Mapping[str, float] | str | None = None,
    service_level: float | None = None,
    machines: int | None = None,
    start: str | datetime | None = None,
    time_unit: str | None = None,
    format: str | None = None,
    instance: int | None = None,
    due_factor: float | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    history: Any = None,
    time_zone: str | None = None,
    columns: Mapping[str, str] | None = None,
    time_per: str | None = None,
    wide: str | None = None,
    skip_hidden: bool = False,
    previous: Result | None = None,
    on_note: Callable[[str], None] | None = None,
) -> Problem:
    """A problem from a file, a folder, a document, a DataFrame or a dict of DataFrames.

    Args:
        source: What to read. A `Model` is built, and a `Problem` is taken as it is.
        objective: A term, or weights by term, in place of the source's objective.
        service_level: A hard floor on P(on time), for jobs with a due date and no level.
        machines: The number of identical machines, for a table that names none.
        start: The date of time 0, so that times may be dates.
        time_unit: seconds, minutes, hours, days or weeks.
        format: json, table, or a kind of benchmark file. By default it is detected.
        instance: Which instance of a benchmark file, from 1.
        due_factor: h of a common-due-date file.
        decimal: "point" or "comma", where a table leaves it unclear.
        date_order: "dmy" or "mdy", where a table leaves it unclear.
        encoding: Of a text file, such as cp1254.
        history: A log of actual times, as `fit` takes it, whose fits replace the durations.
        time_zone: Of dates that have none, such as Europe/Berlin or +07:00.
        columns: What each of some headers is, as in {"Auftrag": "job", "Notiz": "ignore"}.
        time_per: "unit" (the default) or "lot": what a table's times are for.
        wide: "route" or "choice", for a table with a column for each machine.
        skip_hidden: Leave out a workbook's hidden sheets, rows and columns.
        previous: An earlier plan, whose finished jobs a table may still name as predecessors.
        on_note: Is called with each thing that was assumed or ignored, as in `Problem.notes`.
    """
    notes: list[str] = []
    options = ReadOptions(
        *(format, machines, start, time_unit, time_zone, decimal, date_order, encoding),
        *(instance, due_factor, columns, time_per, wide, skip_hidden),
        finished_jobs(previous.problem, previous.options.get("replan")) if previous else (),
        notes.append,
    )
    if isinstance(source, Model | Problem):
        problem = source.build() if isinstance(source, Model) else source
    else:
        problem, has_objective = read_problem(source, options)
        if not has_objective and objective is None:
            options.note(f"No objective is given, so it is {next(iter(problem.objective))}.")
    if history is not None:
        from cpsched.fitting.applying import with_logged_times

        log = read_log(history, options.on(problem.calendar, problem.unit or options.time_unit))
        with located("the history"):
            problem = with_logged_times(problem, log, options.note)
    if objective is not None:
        problem = with_objective(
            problem, {objective: 1} if isinstance(objective, str) else objective
        )
    problem = problem if service_level is None else with_service_level(problem, service_level)
    for note in warnings_first(notes) if on_note else ():
        on_note(note)  # type: ignore[misc]
    return with_notes(problem, notes)


def fit(
    log: Any,
    *,
    time_unit: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> "Fit":
    """A distribution for each part, operation and machine in a log of actual times.

    Args:
        log: A table's path, or a DataFrame, with a duration or a start and an end in each row.
        time_unit: Of the fits. By default the header's, or minutes for a log of dates.
        decimal: As for `read`.
        date_order: As for `read`.
        encoding: As for `read`.
        columns: As for `read`.
    """
    from cpsched.fitting.fit import calibration, group_rows
    from cpsched.fitting.groups import Groups
    from cpsched.fitting.summary import Fit

    notes: list[str] = []
    options = ReadOptions(time_unit=time_unit, columns=columns, note=notes.append)
    options = replace(options, decimal=decimal, date_order=date_order, encoding=encoding)
    groups = Groups(read_log(log, options, "minutes").actuals)
    return Fit(tuple(group_rows(groups)), calibration(groups), warnings_first(notes))


def read_result(source: PathLike | Mapping[str, Any] | Result) -> Result:
    """A stored result.

    Args:
        source: The path of a result's JSON file, or its document.
    """
    return _read_result(source)


def write(item: "Problem | Model | Result | Comparison", path: PathLike) -> None:
    """Write a file, whole or not at all.

    Args:
        item: A problem, a result or a comparison.
        path: Its suffix chooses the kind: json; for results also csv, tsv, xlsx, html, png, svg.
    """
    from cpsched.report.saving import save

    save(item.build() if isinstance(item, Model) else item, Path(path))


def _settings(workers: int | None, **settings: Any) -> Settings:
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
    settings = _settings(workers, seed=seed, gap=gap, engine=engine, **limits)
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
    from cpsched.cpsat.custom.model import for_own_solver
    from cpsched.numeric.costs import Costs
    from cpsched.numeric.shop import Shop

    for value, what in ((tick, "the tick"), (horizon, "the horizon")):
        if value is not None and not fields.number(value, what):
            raise InputError(f"{what} is 0; it must be above 0")
    return for_own_solver(Costs(Shop(read(problem))), tick, horizon)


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

    settings = _settings(workers, time_limit=time_limit)
    claims = read_result(result)
    return run(read(problem, previous=claims), claims, settings if reprove else None, strict)


def heuristic(
    problem: ProblemLike, name: str, *, seed: int = 0, time_limit: float = DEFAULT_TIME_LIMIT
) -> Schedule | None:
    """A named heuristic's schedule, or None if it finds none.

    Args:
        problem: A `Problem`, a `Model`, a document, or the path of a file.
        name: Such as "EDD", "ATC" or "mean-time optimum".
        seed: For the heuristics that search.
        time_limit: For the heuristics that search, in seconds.
    """
    from cpsched.solving.named_heuristics import run_heuristic

    return run_heuristic(read(problem), name, Settings(time_limit, seed=seed))


def compare(
    problem: ProblemLike,
    schedules: Mapping[str, Any] | Sequence[Any] = (),
    *,
    methods: Sequence[str] | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    workers: int | None = None,
    seed: int = 0,
    on_progress: "Callable[[Progress], None] | None" = None,
) -> "Comparison":
    """Rank heuristics and your own schedules against the best schedule and the bound.

    Args:
        problem: A `Problem`, a `Model`, a document, or the path of a file.
        schedules: Schedules, or functions from the problem to one; in a list, or by name.
        methods: Names of heuristics. By default, all that apply.
        time_limit: In seconds, for the heuristics and the solve together.
        workers: Threads to use. By default, all cores that the process may use.
        seed: For every random choice.
        on_progress: As for `solve`.
    """
    from cpsched.solving.compare import compare as run

    stated, settings = read(problem), _settings(workers, time_limit=time_limit, seed=seed)
    if not isinstance(schedules, Mapping):
        listed = list(enumerate(fields.items(schedules, "schedules"), 1))
        names = [getattr(item, "__name__", f"schedule {number}") for number, item in listed]
        schedules = {
            name if names.count(name) == 1 else f"{name} {number}": item
            for name, (number, item) in zip(names, listed, strict=True)
        }

    def maker(name: str, item: Any) -> Callable[[], Schedule | None]:
        def make() -> Schedule | None:
            with located(f"schedule {shown(name)}"):
                given = item(stated) if callable(item) else item
                return None if given is None else read_schedule(stated, given, ReadOptions())

        return make

    own = {str(name): maker(name, item) for name, item in schedules.items()}
    return run(
        stated, settings, own, [methods] if isinstance(methods, str) else methods, on_progress
    )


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


def simulate(
    problem: ProblemLike,
    policies: Any = None,
    *,
    replications: int = 1000,
    seed: int = 0,
    workers: int | None = None,
) -> "Simulation":
    """Run dispatching policies on a shop whose jobs are unknown until they arrive.

    Args:
        problem: A `Problem`, a `Model`, a document, or the path of a file.
        policies: Names of rules, "LP", "decomposition" or "replan", and fixed plans as `evaluate`
            takes them; one, or a list. The first is the base for differences.
        replications: The number of futures, which all policies share.
        seed: For the futures.
        workers: Threads to use. By default, all cores that the process may use.
    """
    from cpsched.heuristics.policies.shop import POLICIES
    from cpsched.solving.policies import simulate as run

    stated = read(problem)
    named = read_policies(stated, policies, POLICIES)
    return run(stated, named, replications, _settings(workers, seed=seed))


def generate(kind: str, *, seed: int = 0, **settings: Any) -> Problem:
    """A problem by a paper's recipe, or a fabrication shop.

    Args:
        kind: "risky", "flow", "batch", "jobshop", "shifts" or "plant".
        seed: The same seed gives the same problem.
        settings: `jobs`, `machines`, and the options of `cpsched generate` for that kind.
    """
    from cpsched.studies.generators import generate as run

    if settings.get("base") is not None:
        if settings.get("jobs") or settings.get("machines"):
            raise InputError("the base shop sets the jobs and machines; drop those settings")
        settings["base"] = read(settings["base"])
    return run(kind, seed, **settings)


def study(
    problems: Any,
    methods: Any = "cpsched",
    *,
    seeds: int | Sequence[int] = 1,
    time_limit: float = DEFAULT_TIME_LIMIT,
    workers: int = 1,
    processes: int | None = None,
    scheduler: str | None = None,
    output: PathLike | None = None,
    progress: bool = False,
    read_options: Mapping[str, Any] | None = None,
) -> "Study":
    """Run problems x methods x seeds.

    Args:
        problems: What `read` takes, or a generator's settings, as {"kind": "flow", "jobs": [10,
            20]}.
        methods: Names, or functions of (problem, seed) that return a schedule or a dict of figures.
        seeds: How many, or which.
        time_limit: For each run, in seconds.
        workers: Threads for each run.
        processes: Runs at a time. By default, as many as the cores allow.
        scheduler: The address of a Dask scheduler, in place of local processes.
        output: A file for the table. A second call resumes from it.
        progress: Show a progress bar.
        read_options: Keyword arguments for `read`.
    """
    from cpsched.studies import design
    from cpsched.studies.study import run_study

    settings, named = Settings(time_limit, workers), design.named_methods(methods)
    room = max(available_cores() // settings.workers, 1)
    where = scheduler or (room if processes is None else fields.whole(processes, "processes", 1))
    sources = design.named_sources(problems, lambda item: read(item, **read_options or {}))
    path = None if output is None else Path(output)
    return run_study(sources, named, design.seed_list(seeds), settings, path, where, progress)
