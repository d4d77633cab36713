"""From a `cpsched/1` document to a Problem. Every way of stating a problem passes through here."""

import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

from cpsched.problem import fields, limits
from cpsched.problem.data import (
    DEFAULT_RISK_LEVEL,
    Calendar,
    CompletionNoise,
    Job,
    Machine,
    Problem,
    Setup,
    Shift,
)
from cpsched.problem.dates import UNIT_SECONDS, calendar_at
from cpsched.problem.errors import InputError, located, shown
from cpsched.problem.rules.disturbances import factor_in, parse_breakdowns, parse_factor
from cpsched.problem.rules.hours import HOURS_KEYS, parse_hours, parse_timetable
from cpsched.problem.rules.operations import Names, parse_operation
from cpsched.problem.rules.precedences import events_in_order, parse_precedence
from cpsched.problem.rules.resources import most_of, parse_resource
from cpsched.problem.terms import TERMS
from cpsched.problem.windows import parse_span

FORMAT = "cpsched/1"
Item = TypeVar("Item")

JOB_LABELS = ("id", "title", "part")
JOB_KEYS = (
    *("weight", "earliness_weight", "release", "due", "deadline"),
    *("family", "quantity", "service_level", "route", "rejection_cost", "due_from", "factor"),
    *JOB_LABELS,
)
_OPTIONAL_KEYS = (
    *("format", "name", "objective", "shifts", "setups"),
    *("batch_completion", "completion_noise", "now", "calendar"),
    *("resources", "precedences", "permutation", "timetables", "breaks"),
    *("factors", "risk_level", "time_unit"),
)
_ROUTES = ("in_order", "any_order")
_LIMITS = {"machines": limits.MACHINES, "jobs": limits.JOBS, "setups": limits.SETUPS}
_LIMITS |= {"resources": limits.RESOURCES, "timetables": limits.TIMETABLES}
_LIMITS |= {"precedences": limits.PRECEDENCES, "factors": limits.FACTORS}


def parse_problem(document: object) -> Problem:
    if isinstance(document, Mapping) and document.get("format", FORMAT) != FORMAT:
        raise InputError(f"format is {shown(document['format'])}; a problem file has {FORMAT!r}")
    given = fields.record(document, ("machines", "jobs"), _OPTIONAL_KEYS)
    _check_size(given)
    timetables = _by_name(given, "timetable", parse_timetable)
    factors = _by_name(given, "factor", parse_factor)
    machines = _by_name(
        given, "machine", partial(parse_machine, timetables=timetables, factors=factors)
    )
    resources = _by_name(given, "resource", partial(parse_resource, timetables=timetables))
    most = {name: most_of(resource, timetables) for name, resource in resources.items()}
    named = _by_name(
        given, "job", partial(parse_job, names=Names(machines, tuple(machines), most, factors))
    )
    jobs = tuple(named.values())
    precedence = partial(parse_precedence, jobs=named, length=lambda job: len(job.operations))
    with located("objective"):
        objective = parse_objective(given.get("objective", default_objective(jobs)))
    problem = Problem(
        machines=tuple(machines.values()),
        jobs=jobs,
        objective=with_rejections(objective, jobs),
        name=fields.text(given["name"], "name") if given.get("name", "") != "" else "",
        shifts=_parse_shifts(given.get("shifts", ())),
        setups=_parse_setups(given.get("setups", ()), machines, {job.family for job in jobs}),
        batch_completion=fields.choice(
            given.get("batch_completion", "batch"), "batch_completion", ("batch", "unit")
        ),
        completion_noise=_parse_noise(given.get("completion_noise")),
        now=fields.number(given.get("now", 0), "now"),
        calendar=_parse_calendar(given.get("calendar")),
        resources=tuple(resources.values()),
        precedences=_each(given, "precedences", precedence),
        permutation=fields.flag(given.get("permutation", False), "permutation"),
        timetables=tuple(timetables.values()),
        breaks=fields.choice(given.get("breaks", "fit"), "breaks", ("fit", "pause")),
        factors=tuple(factors.values()),
        risk_level=fields.probability(given.get("risk_level", DEFAULT_RISK_LEVEL), "risk_level"),
        time_unit=None
        if given.get("calendar") or given.get("time_unit") is None
        else fields.choice(given["time_unit"], "time_unit", UNIT_SECONDS),
    )
    _check_combinations(problem)
    return problem


def _each(given: Mapping[str, Any], key: str, parse: Callable[[Any], Item]) -> tuple[Item, ...]:
    parsed = []
    for index, item in enumerate(given.get(key, ())):
        name = item.get("name") if isinstance(item, Mapping) else None
        with located(f"{key}[{index}]" + (f" ({shown(name)})" if isinstance(name, str) else "")):
            parsed.append(parse(item))
    return tuple(parsed)


def _by_name(given: Mapping[str, Any], what: str, parse: Callable[[Any], Any]) -> dict[str, Any]:
    parsed = _each(given, f"{what}s", parse)
    check_unique([item.name for item in parsed], what)
    return {item.name: item for item in parsed}


def with_rejections(objective: dict[str, float], jobs: Sequence[Job]) -> dict[str, float]:
    """Leaving a job out is not free just because the objective forgot to say so."""
    optional = any(job.rejection_cost is not None for job in jobs)
    return (
        objective | {"rejection_cost": objective.get("rejection_cost", 1.0)}
        if optional
        else objective
    )


def default_objective(jobs: Sequence[Job]) -> dict[str, float]:
    return {"expected_tardy_jobs" if any(job.due for job in jobs) else "makespan": 1.0}


def _check_size(given: Mapping[str, Any]) -> None:
    for key, limit in _LIMITS.items():
        limits.check_count(len(fields.items(given.get(key, ()), key)), limit, key)
    if not given["jobs"]:
        raise InputError("jobs is empty; add at least one")
    routes = (job.get("operations") for job in given["jobs"] if isinstance(job, Mapping))
    operations = sum(len(route) for route in routes if isinstance(route, list | tuple))
    limits.check_count(operations, limits.OPERATIONS, "operations")


def check_unique(names: Sequence[str], what: str) -> None:
    first: dict[str, int] = {}
    for index, name in enumerate(names):
        if first.setdefault(name, index) != index:
            raise InputError(
                f"{what}s[{index}]: duplicate {what} name {shown(name)}, "
                f"as in {what}s[{first[name]}]; rename one"
            )


def parse_machine(
    item: object, timetables: Collection[str] = (), factors: Collection[str] = ()
) -> Machine:
    given = fields.record(item, ("name",), (*HOURS_KEYS, "blocking", "breakdowns", "factor"))
    name, hours = fields.text(given["name"], "name"), parse_hours(given, timetables)
    hours |= {
        "breakdowns": parse_breakdowns(given.get("breakdowns")),
        "factor": factor_in(given, factors),
    }
    return Machine(name, blocking=fields.flag(given.get("blocking", False), "blocking"), **hours)


def parse_shift(item: object) -> Shift:
    given = fields.record(item, ("start", "end", "capacity"))
    return Shift(
        *parse_span(given["start"], given["end"]), fields.whole(given["capacity"], "capacity")
    )


def _parse_shifts(value: object) -> tuple[Shift, ...]:
    shifts = []
    for index, item in enumerate(fields.items(value, "shifts")):
        with located(f"shifts[{index}]"):
            shifts.append(parse_shift(item))
    shifts.sort(key=lambda shift: shift.start)
    for first, second in itertools.pairwise(shifts):
        if second.start < first.end:
            raise InputError(
                f"shifts: the shift from {second.start:g} overlaps the one that ends at "
                f"{first.end:g}; split them and give each part its total capacity"
            )
    return tuple(shifts)


def parse_job(item: object, names: Names) -> Job:
    record = fields.record(item, ("name", "operations"), JOB_KEYS)
    given = {key: value for key, value in record.items() if value is not None}
    name = fields.text(record["name"], "name")
    operations = []
    for index, step in enumerate(fields.items(record["operations"], "operations")):
        with located(f"operations[{index}]"):
            operations.append(parse_operation(step, names))
    if not operations:
        raise InputError("operations is empty; add at least one")
    any_order = fields.choice(given.get("route", "in_order"), "route", _ROUTES) == "any_order"
    if operations[0].min_wait and not any_order:
        raise InputError(
            "operations[0]: min_wait counts from the job's previous operation, and there is none; "
            "use release, or a precedence with min_lag"
        )
    numbers: dict[str, Any] = {
        key: fields.number(given[key], key)
        for key in ("deadline", "rejection_cost")
        if key in given
    }
    numbers |= {key: fields.text(given[key], key) for key in JOB_LABELS if key in given}
    weight = fields.number(given.get("weight", 1), "weight")
    return Job(
        name=name,
        operations=tuple(operations),
        family=fields.text(given.get("family", name), "family"),
        weight=weight,
        earliness_weight=fields.number(given.get("earliness_weight", weight), "earliness_weight"),
        release=fields.number(given.get("release", 0), "release"),
        quantity=fields.whole(given.get("quantity", 1), "quantity", 1, limits.QUANTITY),
        any_order=any_order and len(operations) > 1,
        factor=factor_in(given, names.factors),
        **numbers,
        **_parse_due(given),
    )


def _parse_due(given: Mapping[str, Any]) -> dict[str, Any]:
    if "due" not in given:
        for key in given.keys() & {"service_level", "due_from"}:
            raise InputError(f"{key} needs a due date; add due")
        return {}
    dates: dict[str, Any] = {"due": fields.time(given["due"], "due", is_date=True)}
    if "due_from" in given:
        dates["due_from"] = opens = fields.signed(given["due_from"], "due_from")
        if opens > (due := dates["due"].mean):
            raise InputError(f"due_from ({opens:g}) is after due ({due:g}); swap them")
    if "service_level" in given:
        dates["service_level"] = fields.probability(given["service_level"], "service_level")
    return dates


def _parse_setups(
    value: Sequence[Any], machines: Collection[str], families: Collection[str]
) -> tuple[Setup, ...]:
    setups: dict[tuple[str | None, ...], Setup] = {}
    for index, item in enumerate(value):
        with located(f"setups[{index}]"):
            given = fields.record(item, ("from", "to", "duration"), ("machine",))
            before, machine = given["from"], given.get("machine")
            setup = Setup(
                None if before is None else fields.choice(before, "family", families),
                fields.choice(given["to"], "family", families),
                fields.time(given["duration"], "duration"),
                None if machine is None else fields.choice(machine, "machine", machines),
            )
            if setups.setdefault((setup.before, setup.after, setup.machine), setup) is not setup:
                raise InputError(
                    f"duplicate setup from {shown(before)} to {shown(setup.after)}; keep one"
                )
    return tuple(setups.values())


def parse_objective(value: object) -> dict[str, float]:
    if not isinstance(value, Mapping) or not value:
        raise InputError('give terms and their weights, as in {"makespan": 1}')
    objective = {
        fields.choice(name, "term", TERMS): fields.number(weight, f"the weight of {name}")
        for name, weight in value.items()
    }
    if not any(objective.values()):
        raise InputError("every weight is 0; give at least one term a positive weight")
    return objective


def _parse_noise(value: object) -> CompletionNoise | None:
    if value is None:
        return None
    with located("completion_noise"):
        given = fields.record(value, ("dist",), ("cv", "rate"))
        kind = fields.choice(given["dist"], "distribution", ("normal", "erlang"))
        key = "cv" if kind == "normal" else "rate"
        parameter = fields.number(fields.record(given, ("dist", key))[key], key)
        if kind == "erlang" and parameter < 1e-100:
            raise InputError("rate must be above 0")
        return CompletionNoise(kind, parameter) if parameter > 0 else None


def _parse_calendar(value: object) -> Calendar | None:
    if value is None:
        return None
    with located("calendar"):
        given = fields.record(value, ("start", "unit"), ("zone",))
        try:
            start = datetime.fromisoformat(fields.text(given["start"], "start"))
        except ValueError:
            raise InputError("start must be a date such as 2027-03-01T06:00") from None
        zone = None if given.get("zone") is None else fields.text(given["zone"], "zone")
        return calendar_at(start, fields.choice(given["unit"], "unit", UNIT_SECONDS), zone)


def check_terms(problem: Problem) -> None:
    if problem.completion_noise and any(TERMS[name].tail for name in problem.objective):
        raise InputError(
            "a cvar term cannot be combined with completion_noise, which does not say how the jobs "
            "vary together; use random durations"
        )


def _check_combinations(problem: Problem) -> None:
    if problem.completion_noise and problem.random_times:
        raise InputError(
            "completion_noise cannot be combined with random durations or setups, because both "
            "describe the spread of a completion; remove one of them"
        )
    check_terms(problem)
    if problem.timetables and problem.calendar is None:
        raise InputError(
            "timetables need to know when time 0 is; add a calendar, as in "
            '{"start": "2027-03-01T00:00", "unit": "minutes"}'
        )
    if problem.precedences:
        events_in_order(problem)
    for name in {precedence.after[0] for precedence in problem.precedences}:
        job = problem.jobs[problem.job_index[name]]
        if job.operations[0].max_wait is not None and len(job.operations) == 1:
            raise InputError(
                f"job {shown(name)}: max_wait counts from the job's own previous operation, and "
                "there is none; give the precedence a max_lag"
            )
    for job in problem.jobs:
        starts = [operation.started for operation in job.operations]
        steps = () if job.any_order else itertools.pairwise(starts)
        if any(a is None and b is not None for a, b in steps):
            raise InputError(
                f"job {shown(job.name)}: an operation has started, but the one before it has not; "
                "mark the earlier one as started too"
            )
        if any(start is not None and start > problem.now for start in starts):
            raise InputError(f"job {shown(job.name)}: started is later than now; correct either")
