"""A problem at a later time, with what has happened so far fixed."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cpsched.problem import fields
from cpsched.problem.data import Job, Machine, Problem, Shift
from cpsched.problem.distributions import Distribution, Empirical, Fixed
from cpsched.problem.errors import InputError, located, shown
from cpsched.problem.parsing import merge_windows, parse_schedule
from cpsched.problem.tolerance import Tolerance

_QUANTILES = 200


class _Fact(NamedTuple):
    machine: str
    start: float
    duration: Distribution
    label: str

    @property
    def end(self) -> float:
        return self.start + self.duration.mean


def with_history(
    problem: Problem,
    now: float,
    progress: Sequence[Mapping[str, Any]],
    previous: Sequence[Mapping[str, Any]],
    move_penalty: float,
) -> Problem:
    """`progress` has a row for each operation that has started; `previous` is the earlier plan."""
    now, move_penalty = fields.number(now, "now"), fields.number(move_penalty, "the move penalty")
    planned = {(e.job, e.operation): (e.machine, e.start) for e in parse_schedule(previous)}
    facts: dict[tuple[str, int], _Fact] = {}
    for index, row in enumerate(fields.items(progress, "progress")):
        with located(f"progress[{index}]"):
            key, fact = _parse_fact(problem, now, row, planned)
            if facts.setdefault(key, fact) is not fact:
                raise InputError(f"{fact.label} is listed twice; keep one row")
    with located("progress"):
        _check_order(facts, now, problem.tolerance)
    places = {k: v for k, v in planned.items() if move_penalty and v[0] in problem.machine_index}
    return replace(
        problem,
        now=now,
        jobs=tuple(_job_with_history(job, facts, places) for job in problem.jobs),
        machines=tuple(_opened(machine, list(facts.values())) for machine in problem.machines),
        shifts=_staffed(problem, list(facts.values()), now),
        objective=dict(problem.objective)
        | ({"moved_operations": move_penalty} if move_penalty else {}),
    )


def _parse_fact(
    problem: Problem, now: float, row: object, planned: Mapping[tuple[str, int], tuple[str, float]]
) -> tuple[tuple[str, int], _Fact]:
    given = fields.record(
        row, ("job",), ("operation", "machine", "start", "end", "start_date", "end_date")
    )
    job = problem.jobs[problem.job_index[fields.choice(given["job"], "job", problem.job_index)]]
    step = fields.whole(given.get("operation", 0), "operation", 0, len(job.operations) - 1)
    operation, label = job.operations[step], f"job {shown(job.name)} operation {step}"
    only = operation.machines[0] if len(operation.machines) == 1 else None
    machine, start = planned.get((job.name, step), (only, None))
    machine = given.get("machine") or machine
    start = start if given.get("start") is None else fields.number(given["start"], "start")
    if machine is None or start is None:
        raise InputError(f"{label} is not in the previous plan; give its machine and start")
    if machine not in operation.machines:
        raise InputError(f"{label} cannot run on {shown(machine)}; correct the machine")
    if start > now:
        raise InputError(f"{label} starts at {start:g}, after now ({now:g}); correct either")
    if given.get("end") is None:
        duration = _still_running(operation.duration_on(machine), job.draws(operation), now - start)
    elif (end := fields.number(given["end"], "end")) < start:
        raise InputError(f"{label} ends at {end:g}, before its start at {start:g}; correct either")
    else:
        duration = Fixed(float(f"{end - start:.12g}"))
    return (job.name, step), _Fact(machine, start, duration, label)


def _still_running(time: Distribution, draws: int, elapsed: float) -> Distribution:
    """The whole duration, given that it is at least `elapsed`."""
    if time.variance == 0:
        return Fixed(max(time.mean * draws, elapsed))
    middles = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    if draws > 1:
        sums = time.sample_sum(np.random.default_rng(0), 20_000, draws)
        longer = sums[sums >= elapsed]
        values = np.quantile(longer, middles) if len(longer) else np.array([elapsed])
    elif (passed := float(time.shortfall(elapsed)[0])) < 1e-9:
        return time
    else:
        values = time.quantile(np.minimum(passed + (1 - passed) * middles, 1 - 1e-15))
    return Empirical(tuple(np.maximum(values.round(6), elapsed).tolist()))


def _check_order(facts: Mapping[tuple[str, int], _Fact], now: float, tolerance: Tolerance) -> None:
    for (job, step), fact in facts.items():
        before = facts.get((job, step - 1))
        if step and before is None:
            raise InputError(
                f"{fact.label} has started, but operation {step - 1} has not, which breaks "
                "precedence; add a row for it"
            )
        if before and before.end > tolerance.past(fact.start):
            raise InputError(
                f"{fact.label} starts at {fact.start:g}, before operation {step - 1} ends, which "
                "breaks precedence; correct the times"
            )
    in_order = sorted(facts.values(), key=lambda fact: (fact.machine, fact.start, fact.end))
    for first, second in itertools.pairwise(in_order):
        if first.machine == second.machine and first.end > tolerance.past(second.start):
            raise InputError(
                f"{first.label} and {second.label} overlap on {shown(first.machine)} by time "
                f"{now:g}; give the first its end, or correct the times"
            )


def _job_with_history(
    job: Job,
    facts: Mapping[tuple[str, int], _Fact],
    places: Mapping[tuple[str, int], tuple[str, float]],
) -> Job:
    operations = []
    for step, operation in enumerate(job.operations):
        if fact := facts.get((job.name, step)):
            done = {"machines": (fact.machine,), "durations": (fact.duration,)}
            operations.append(replace(operation, **done, started=fact.start, previous=None))  # type: ignore[arg-type]
        else:
            operations.append(replace(operation, previous=places.get((job.name, step))))
    if operations[-1].started is not None:
        # No plan can change this job's end any more, so its hard limits would only block the rest.
        job = replace(job, deadline=None, service_level=None)
    return replace(job, operations=tuple(operations))


def _opened(machine: Machine, facts: list[_Fact]) -> Machine:
    """What did happen was possible: a machine counts as open wherever it ran."""
    if machine.available is None:
        return machine
    used = [
        (fact.start, max(fact.end, fact.start + 1e-9, math.nextafter(fact.start, math.inf)))
        for fact in facts
        if fact.machine == machine.name
    ]
    return replace(machine, available=merge_windows([*machine.available, *used]))


def _staffed(problem: Problem, facts: list[_Fact], now: float) -> tuple[Shift, ...]:
    """The same for shifts: the past has room for all, and running work may finish."""
    if not problem.shifts:
        return ()
    running = [fact.end for fact in facts if fact.end > now]
    edges = {now, *running, *(t for s in problem.shifts for t in (s.start, s.end) if t > now)}
    shifts = [Shift(0.0, now, len(problem.machines))] if now else []
    for begin, end in itertools.pairwise(sorted(edges)):
        staffed = (s.capacity for s in problem.shifts if s.start <= begin < s.end)
        capacity = max(next(staffed, 0), sum(finish > begin for finish in running))
        if shifts and shifts[-1].capacity == capacity and math.isclose(shifts[-1].end, begin):
            begin = shifts.pop().start
        if capacity:
            shifts.append(Shift(begin, end, capacity))
    return tuple(shifts) or (Shift(0.0, problem.shifts[-1].end, 0),)
