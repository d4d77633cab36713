"""From a `cpsched/1` document to a Problem. Every way of stating a problem passes through here."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any

from cpsched.problem import fields, limits
from cpsched.problem.data import (
    Calendar,
    CompletionNoise,
    Entry,
    Job,
    Machine,
    Operation,
    Problem,
    Schedule,
    Setup,
    Shift,
    Window,
)
from cpsched.problem.dates import UNIT_SECONDS
from cpsched.problem.errors import InputError, located, shown
from cpsched.problem.terms import TERMS

FORMAT = "cpsched/1"

JOB_KEYS = (
    *("weight", "earliness_weight", "release", "due", "deadline"),
    *("family", "quantity", "service_level"),
)
_OPTIONAL_KEYS = (
    *("format", "name", "objective", "shifts", "setups"),
    *("batch_completion", "completion_noise", "now", "calendar"),
)


def parse_problem(document: object) -> Problem:
    if isinstance(document, Mapping) and document.get("format", FORMAT) != FORMAT:
        raise InputError(f"format is {shown(document['format'])}; a problem file has {FORMAT!r}")
    given = fields.record(document, ("machines", "jobs"), _OPTIONAL_KEYS)
    _check_size(given)
    machines = []
    for index, item in enumerate(given["machines"]):
        with located(f"machines[{index}]"):
            machines.append(parse_machine(item))
    names = tuple(machine.name for machine in machines)
    check_unique(names, "machine")
    known = dict.fromkeys(names)
    jobs = []
    for index, item in enumerate(given["jobs"]):
        name = item.get("name") if isinstance(item, Mapping) else None
        with located(f"jobs[{index}]" + (f" ({shown(name)})" if isinstance(name, str) else "")):
            jobs.append(parse_job(item, names, known))
    check_unique([job.name for job in jobs], "job")
    with located("objective"):
        objective = parse_objective(given.get("objective", default_objective(jobs)))
    problem = Problem(
        machines=tuple(machines),
        jobs=tuple(jobs),
        objective=objective,
        name=fields.text(given["name"], "name") if given.get("name", "") != "" else "",
        shifts=_parse_shifts(given.get("shifts", ())),
        setups=_parse_setups(given.get("setups", ()), known, {job.family for job in jobs}),
        batch_completion=fields.choice(
            given.get("batch_completion", "batch"), "batch_completion", ("batch", "unit")
        ),
        completion_noise=_parse_noise(given.get("completion_noise")),
        now=fields.number(given.get("now", 0), "now"),
        calendar=_parse_calendar(given.get("calendar")),
    )
    _check_combinations(problem)
    return problem


def default_objective(jobs: Sequence[Job]) -> dict[str, float]:
    return {"expected_tardy_jobs" if any(job.due for job in jobs) else "makespan": 1.0}


def _check_size(given: Mapping[str, Any]) -> None:
    for key, limit in (("machines", limits.MACHINES), ("jobs", limits.JOBS)):
        if not fields.items(given[key], key):
            raise InputError(f"{key} is empty; add at least one")
        limits.check_count(len(given[key]), limit, key)
    routes = (job.get("operations") for job in given["jobs"] if isinstance(job, Mapping))
    operations = sum(len(route) for route in routes if isinstance(route, list | tuple))
    limits.check_count(operations, limits.OPERATIONS, "operations")
    setups = fields.items(given.get("setups", ()), "setups")
    limits.check_count(len(setups), limits.SETUPS, "setups")


def check_unique(names: Sequence[str], what: str) -> None:
    first: dict[str, int] = {}
    for index, name in enumerate(names):
        if first.setdefault(name, index) != index:
            raise InputError(
                f"{what}s[{index}]: duplicate {what} name {shown(name)}, "
                f"as in {what}s[{first[name]}]; rename one"
            )


def parse_machine(item: object) -> Machine:
    given = fields.record(item, ("name",), ("available",))
    name = fields.text(given["name"], "name")
    if given.get("available") is None:
        return Machine(name)
    windows = []
    for index, window in enumerate(fields.items(given["available"], "available")):
        with located(f"available[{index}]"):
            if len(fields.items(window, "a window")) != 2:
                raise InputError(f"a window is [start, end], not {shown(window)}")
            windows.append(_span(window[0], window[1]))
    return Machine(name, merge_windows(windows))


def merge_windows(windows: Sequence[Window]) -> tuple[Window, ...]:
    merged: list[Window] = []
    for start, end in sorted(windows):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return tuple(merged)


def _span(start: object, end: object) -> Window:
    span = fields.number(start, "start"), fields.number(end, "end")
    if span[1] <= span[0]:
        raise InputError(f"end ({span[1]:g}) must come after start ({span[0]:g})")
    return span


def parse_shift(item: object) -> Shift:
    given = fields.record(item, ("start", "end", "capacity"))
    return Shift(*_span(given["start"], given["end"]), fields.whole(given["capacity"], "capacity"))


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


def parse_job(item: object, machines: tuple[str, ...], known: Collection[str]) -> Job:
    record = fields.record(item, ("name", "operations"), JOB_KEYS)
    given = {key: value for key, value in record.items() if value is not None}
    name = fields.text(record["name"], "name")
    operations = []
    for index, step in enumerate(fields.items(record["operations"], "operations")):
        with located(f"operations[{index}]"):
            operations.append(parse_operation(step, machines, known))
    if not operations:
        raise InputError("operations is empty; add at least one")
    if "service_level" in given and "due" not in given:
        raise InputError("service_level needs a due date; add due")
    weight = fields.number(given.get("weight", 1), "weight")
    return Job(
        name=name,
        operations=tuple(operations),
        family=fields.text(given.get("family", name), "family"),
        weight=weight,
        earliness_weight=fields.number(given.get("earliness_weight", weight), "earliness_weight"),
        release=fields.number(given.get("release", 0), "release"),
        quantity=fields.whole(given.get("quantity", 1), "quantity", 1, limits.QUANTITY),
        due=fields.time(given["due"], "due") if "due" in given else None,
        deadline=fields.number(given["deadline"], "deadline") if "deadline" in given else None,
        service_level=(
            fields.probability(given["service_level"], "service_level")
            if "service_level" in given
            else None
        ),
    )


def parse_operation(item: object, machines: tuple[str, ...], known: Collection[str]) -> Operation:
    given = fields.record(item, (), ("duration", "durations", "machines", "started", "previous"))
    if ("duration" in given) == ("durations" in given):
        raise InputError("give either duration or durations, and not both")
    if "durations" in given:
        table = given["durations"]
        if "machines" in given:
            raise InputError("durations names its own machines; remove machines")
        if not isinstance(table, Mapping) or not table:
            raise InputError('durations must map machines to times, as in {"M1": 5}')
        machines = tuple(fields.choice(name, "machine", known) for name in table)
        durations = tuple(fields.time(table[name], f"durations[{name!r}]") for name in machines)
    else:
        if given.get("machines") is not None:
            listed = fields.items(given["machines"], "machines")
            machines = tuple(dict.fromkeys(fields.choice(m, "machine", known) for m in listed))
            if not machines:
                raise InputError("machines is empty; name one, or leave it out for any machine")
        durations = (fields.time(given["duration"], "duration"),)
    started = fields.number(given["started"], "started") if "started" in given else None
    if started is not None and len(machines) > 1:
        raise InputError("an operation that has started runs on one machine; name it")
    previous = None
    if "previous" in given:
        with located("previous"):
            place = fields.record(given["previous"], ("machine", "start"))
            machine = fields.choice(place["machine"], "machine", known)
            previous = machine, fields.number(place["start"], "start")
    return Operation(machines, durations, started, previous)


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
        given = fields.record(value, ("start", "unit"))
        try:
            start = datetime.fromisoformat(fields.text(given["start"], "start"))
        except ValueError:
            raise InputError("start must be a date such as 2027-03-01T06:00") from None
        start = start.replace(tzinfo=None)
        return Calendar(start.isoformat(), fields.choice(given["unit"], "unit", UNIT_SECONDS))


def _check_combinations(problem: Problem) -> None:
    if problem.completion_noise and problem.random_times:
        raise InputError(
            "completion_noise cannot be combined with random durations or setups, because both "
            "describe the spread of a completion; remove one of them"
        )
    for job in problem.jobs:
        starts = [operation.started for operation in job.operations]
        if any(a is None and b is not None for a, b in itertools.pairwise(starts)):
            raise InputError(
                f"job {shown(job.name)}: an operation has started, but the one before it has not; "
                "mark the earlier one as started too"
            )
        if any(start is not None and start > problem.now for start in starts):
            raise InputError(f"job {shown(job.name)}: started is later than now; correct either")


def parse_schedule(rows: object) -> Schedule:
    """Rows with job, operation, machine, start and end. Other keys are notes, and are ignored."""
    entries = []
    limits.check_count(len(fields.items(rows, "schedule")), limits.OPERATIONS, "schedule rows")
    for index, item in enumerate(fields.items(rows, "schedule")):
        row = item._asdict() if isinstance(item, Entry) else item
        with located(f"schedule[{index}]"):
            required = ("job", "machine", "start", "end")
            given = fields.record(row, required, row if isinstance(row, Mapping) else ())
            entries.append(
                Entry(
                    fields.text(given["job"], "job"),
                    fields.whole(given.get("operation", 0), "operation"),
                    fields.text(given["machine"], "machine"),
                    fields.finite(given["start"], "start"),
                    fields.finite(given["end"], "end"),
                )
            )
    return tuple(entries)
