"""The public functions. Each takes what is handy, and imports its machinery when first called."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cpsched.formats.options import ReadOptions
from cpsched.formats.reading import read_problem, result_in
from cpsched.formats.reading import read_result as _read_result
from cpsched.formats.schedules import read_moment, read_progress, read_schedule
from cpsched.problem import fields
from cpsched.problem.builder import Model
from cpsched.problem.data import Problem, Schedule
from cpsched.problem.errors import CertificateError, InputError, located, shown
from cpsched.problem.variants import with_objective, with_service_level
from cpsched.solving.result import Result
from cpsched.solving.settings import DEFAULT_GAP, DEFAULT_TIME_LIMIT, Settings, available_cores

if TYPE_CHECKING:
    from cpsched.evaluation.evaluator import Evaluation
    from cpsched.evaluation.quote import Quote
    from cpsched.solving.comparison import Comparison
    from cpsched.solving.simulate import Simulation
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
    on_note: Callable[[str], None] | None = None,
) -> Problem:
    """A problem from a file, a folder, a document, a DataFrame or a dict of DataFrames.

    `on_note` hears of what was assumed or ignored.
    """
    options = ReadOptions(
        *(format, machines, start, time_unit, decimal, date_order, encoding, instance, due_factor),
        on_note or (lambda _: None),
    )
    if isinstance(source, Model | Problem):
        problem = source.build() if isinstance(source, Model) else source
    else:
        problem, has_objective = read_problem(source, options)
        if not has_objective and objective is None:
            options.note(f"No objective is given, so it is {next(iter(problem.objective))}.")
    if objective is not None:
        problem = with_objective(
            problem, {objective: 1} if isinstance(objective, str) else objective
        )
    return problem if service_level is None else with_service_level(problem, service_level)


def read_result(source: PathLike | Mapping[str, Any] | Result) -> Result:
    """A result from its file or its document."""
    return _read_result(source)


def write(item: "Problem | Model | Result | Comparison", path: PathLike) -> None:
    """Write atomically, by the suffix: json; for results also csv, tsv, xlsx, html, png, svg."""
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
) -> Result:
    """The best schedule found within the limit, with its certificate."""
    began = time.monotonic()
    from cpsched.solving.solve import solve as run

    limits = {"time_limit": time_limit, "work_limit": work_limit}
    settings = _settings(workers, seed=seed, gap=gap, engine=engine, **limits)
    stated = read(problem, service_level=service_level)
    start = result_in(warm_start)
    if warm_start is not None and not (start and start.entries):
        start = Result("feasible", entries=read_schedule(stated, warm_start, ReadOptions()))
    options = {} if service_level is None else {"service_level": service_level}
    report = on_improvement and (lambda result: on_improvement(replace(result, options=options)))
    with _remembering(options):
        result = run(stated, settings, start, on_progress, report, time.monotonic() - began)
    return replace(result, options=options)


def evaluate(
    problem: ProblemLike, schedule: Any, *, seed: int = 0, samples: int | None = None
) -> "Evaluation":
    """Check and value a result, a file, a DataFrame, rows, or each machine's list of jobs."""
    from cpsched.evaluation.evaluator import evaluate as run

    stated, seed = read(problem), fields.whole(seed, "the seed", 0, 2**53)
    samples = None if samples is None else fields.whole(samples, "samples", 1)
    return run(stated, read_schedule(stated, schedule, ReadOptions()), seed=seed, samples=samples)


def verify(
    problem: ProblemLike,
    result: PathLike | Mapping[str, Any] | Result,
    *,
    reprove: bool = False,
    time_limit: float = 120.0,
    workers: int | None = None,
    strict: bool = False,
) -> "Verification":
    """Check every claim of a result with no solver. `reprove` proves trusted ones again.

    With `strict`, the verification is `ok` only if nothing is taken on trust.
    """
    from cpsched.verification.verify import verify as run

    settings = _settings(workers, time_limit=time_limit)
    return run(read(problem), read_result(result), settings if reprove else None, strict)


def heuristic(
    problem: ProblemLike, name: str, *, seed: int = 0, time_limit: float = DEFAULT_TIME_LIMIT
) -> Schedule | None:
    """A named heuristic's schedule, or None if it finds none."""
    from cpsched.solving.methods import run_heuristic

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
    """Rank the heuristics that apply, and `schedules`: schedules, or functions of the problem."""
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
    """The earliest date that can be promised for each job, and the due dates that must move."""
    from cpsched.evaluation.quote import quote as run

    stated, seed = read(problem), fields.whole(seed, "the seed", 0, 2**53)
    return run(stated, read_schedule(stated, schedule, ReadOptions()), service_level, seed)


def replan(
    problem: ProblemLike,
    previous: PathLike | Mapping[str, Any] | Result,
    now: float | str | datetime,
    *,
    progress: Any = None,
    move_penalty: float = 0.0,
    inherit: bool = False,
    **settings: Any,
) -> Result:
    """A new plan that leaves the past alone. `problem` is today's, with any new jobs and shifts.

    Without `progress`, the shop has kept to the previous plan. With `inherit`, the objective and
    the service level are those of the previous result. `settings` are those of `solve`.
    """
    from cpsched.problem.history import with_history
    from cpsched.solving.replan import carried_over, history_options, inherited_objective

    level, earlier = settings.pop("service_level", None), read_result(previous)
    objective = None
    if inherit:
        level = earlier.options.get("service_level") if level is None else level
        objective = inherited_objective(earlier)
    stated = read(problem, objective=objective, service_level=level)
    rows = None if progress is None else read_progress(stated, progress, ReadOptions())
    history = history_options(stated, earlier, read_moment(stated, now), rows, move_penalty)
    current = with_history(stated, **history)
    chosen = {"replan": history, "service_level": level, "objective": objective}
    options = {key: value for key, value in chosen.items() if value is not None}
    if report := settings.get("on_improvement"):
        settings["on_improvement"] = lambda result: report(replace(result, options=options))
    if settings.get("warm_start") is None:
        settings["warm_start"] = carried_over(current, earlier.entries)
    with _remembering(options):
        return replace(solve(current, **settings), options=options)


def simulate(
    problem: ProblemLike,
    policies: str | Sequence[str] | None = None,
    *,
    replications: int = 1000,
    seed: int = 0,
    workers: int | None = None,
) -> "Simulation":
    """Run dispatching policies on a shop whose jobs are unknown until they arrive."""
    from cpsched.solving.simulate import simulate as run

    names = [policies] if isinstance(policies, str) else policies
    return run(read(problem), names, replications, _settings(workers, seed=seed))


def generate(kind: str, *, seed: int = 0, **settings: Any) -> Problem:
    """A problem by a paper's recipe: "risky", "flow", "batch", "jobshop" or "shifts"."""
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
    """Run problems x methods x seeds. With `output`, a second call resumes the first.

    A problem is what `read` takes, or a generator's settings, as in {"kind": "flow", "jobs":
    [10, 20]}. A method is a name, or a function of (problem, seed) that returns a schedule or a
    dict of figures.
    """
    from cpsched.studies import design
    from cpsched.studies.study import run_study

    settings, named = Settings(time_limit, workers), design.named_methods(methods)
    room = max(available_cores() // settings.workers, 1)
    where = scheduler or (room if processes is None else fields.whole(processes, "processes", 1))
    sources = design.named_sources(problems, lambda item: read(item, **read_options or {}))
    path = None if output is None else Path(output)
    return run_study(sources, named, design.seed_list(seeds), settings, path, where, progress)
