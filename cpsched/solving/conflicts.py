"""Why there is no schedule: a few limits that cannot all hold."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from cpsched.numeric.clock import Clock
from cpsched.problem.data import Problem, Shift
from cpsched.solving.search import Search
from cpsched.solving.settings import Settings

Limit = dict[str, Any]


def limits_of(problem: Problem) -> list[Limit]:
    limits: list[Limit] = []
    for job in problem.jobs:
        if job.deadline is not None:
            text = f"job {job.name!r} must end by {job.deadline:.10g}"
            limits.append({"kind": "deadline", "job": job.name, "text": text})
        if job.service_level is not None:
            text = f"job {job.name!r} must be on time with probability {job.service_level:g}"
            limits.append({"kind": "service_level", "job": job.name, "text": text})
    for machine in problem.machines:
        if (windows := machine.available) is not None:
            spans = ", ".join(f"{opens:.10g} to {closes:.10g}" for opens, closes in windows[:4])
            when = f"open only {spans}{', ...' * (len(windows) > 4)}" if windows else "never open"
            text = f"machine {machine.name!r} is {when}"
            limits.append({"kind": "windows", "machine": machine.name, "text": text})
    for shift in problem.shifts:
        if shift.capacity < len(problem.machines):
            text = (
                f"the shift {shift.start:.10g} to {shift.end:.10g} allows {shift.capacity} at once"
            )
            limits.append({"kind": "shift", "start": shift.start, "text": text})
    if problem.shifts:
        text = f"no work outside the shifts, which end at {problem.shifts[-1].end:.10g}"
        limits.append({"kind": "outside_shifts", "text": text})
    return limits


def keeping_only(problem: Problem, limits: list[Limit]) -> Problem:
    """The problem with every other limit lifted."""
    kept = {
        (limit["kind"], limit.get("job", limit.get("machine", limit.get("start"))))
        for limit in limits
    }
    jobs = [
        replace(
            job,
            deadline=job.deadline if ("deadline", job.name) in kept else None,
            service_level=job.service_level if ("service_level", job.name) in kept else None,
        )
        for job in problem.jobs
    ]
    machines = [
        machine if ("windows", machine.name) in kept else replace(machine, available=None)
        for machine in problem.machines
    ]
    unlimited = len(machines)
    shifts = [
        shift if ("shift", shift.start) in kept else replace(shift, capacity=unlimited)
        for shift in problem.shifts
    ]
    if shifts and ("outside_shifts", None) not in kept:
        edges = [Shift(0, 0, 0), *shifts, Shift(_time_enough(problem), 0, 0)]
        gaps = [Shift(a.end, b.start, unlimited) for a, b in itertools.pairwise(edges)]
        shifts = sorted([*shifts, *(g for g in gaps if g.start < g.end)], key=lambda s: s.start)
    return replace(problem, jobs=tuple(jobs), machines=tuple(machines), shifts=tuple(shifts))


def _time_enough(problem: Problem) -> float:
    """Every job fits, one after another, between the last fixed time and this one."""
    times = [problem.now, problem.shifts[-1].end, *(job.release for job in problem.jobs)]
    times += [m.available[-1][0] for m in problem.machines if m.available]
    setup = max((setup.duration.mean for setup in problem.setups), default=0.0)
    work = sum(
        job.quantity * max(time.mean for time in operation.durations) + setup
        for job in problem.jobs
        for operation in job.operations
    )
    return float(round(max(times) + work + 2))


def _status(problem: Problem, settings: Settings, clock: Clock) -> str:
    search = Search(replace(problem, objective={"makespan": 1.0}), settings, clock)
    search.board.satisfied_by_any_plan = search.simulated is None
    search.run()
    return search.result().status


def find_conflict(problem: Problem, settings: Settings, clock: Clock) -> Iterator[dict[str, Any]]:
    """Ever smaller sets of limits, each proven infeasible: drop half, then a quarter, and so on."""
    members, minimal = limits_of(problem), True
    size = len(members)
    yield {"members": members, "minimal": False}
    while size > 0 and clock.running:
        size, position = (size + 1) // 2, 0
        while position < len(members) and clock.running:
            rest = members[:position] + members[position + size :]
            status = _status(keeping_only(problem, rest), settings, clock.share(0.15))
            clock.charge(0.01)
            if status == "infeasible":
                members = rest
                yield {"members": members, "minimal": False}
            else:
                position += size
                minimal &= size > 1 or status != "unknown"
        if size == 1:
            yield {"members": members, "minimal": minimal and position >= len(members)}
            return
