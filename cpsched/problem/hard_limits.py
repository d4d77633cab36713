"""The limits that can make a problem infeasible, as a conflict lists them."""

import itertools
from dataclasses import replace
from typing import Any

from cpsched.problem.data import Problem, Shift

Limit = dict[str, Any]


def _time(time: float) -> str:
    return f"{time:.10g}" if time < 1e6 else f"{time:.15g}"


def identity(limit: Limit) -> tuple[Any, Any]:
    return limit.get("kind"), limit.get("job", limit.get("machine", limit.get("start")))


def limits_of(problem: Problem) -> list[Limit]:
    limits: list[Limit] = []
    for job in problem.jobs:
        if job.deadline is not None:
            text = f"job {job.name!r} must end by {_time(job.deadline)}"
            limits.append({"kind": "deadline", "job": job.name, "text": text})
        if job.service_level is not None:
            text = f"job {job.name!r} must be on time with probability {job.service_level:g}"
            limits.append({"kind": "service_level", "job": job.name, "text": text})
    for machine in problem.machines:
        if (windows := machine.available) is not None:
            spans = ", ".join(f"{_time(opens)} to {_time(closes)}" for opens, closes in windows[:4])
            when = f"open only {spans}{', ...' * (len(windows) > 4)}" if windows else "never open"
            text = f"machine {machine.name!r} is {when}"
            limits.append({"kind": "windows", "machine": machine.name, "text": text})
    for shift in problem.shifts:
        if shift.capacity < len(problem.machines):
            span = f"{_time(shift.start)} to {_time(shift.end)}"
            text = f"the shift {span} allows {shift.capacity} at once"
            limits.append({"kind": "shift", "start": shift.start, "text": text})
    if problem.shifts:
        text = f"no work outside the shifts, which end at {_time(problem.shifts[-1].end)}"
        limits.append({"kind": "outside_shifts", "text": text})
    return limits


def keeping_only(problem: Problem, limits: list[Limit]) -> Problem:
    """The problem with every other limit lifted, and the simplest objective."""
    kept = set(map(identity, limits))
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
    lifted = replace(problem, jobs=tuple(jobs), machines=tuple(machines), shifts=tuple(shifts))
    return replace(lifted, objective={"makespan": 1.0})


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
