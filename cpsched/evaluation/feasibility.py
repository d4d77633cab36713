"""Checks a schedule against every rule of its problem, at mean times."""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from cpsched.problem.data import NO_TIME, Entry, Job, Operation, Problem, Schedule
from cpsched.problem.distributions import Distribution


@dataclass(frozen=True)
class Violation:
    rule: str
    message: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.message}"


class Step(NamedTuple):
    """A schedule's entry with what the problem says about it."""

    entry: Entry
    job_index: int
    job: Job
    operation: Operation
    duration: Distribution
    setup: Distribution
    predecessor: Entry | None  # on the machine

    @property
    def draws(self) -> int:
        return self.job.draws(self.operation)

    @property
    def ends_job(self) -> bool:
        return self.entry.operation == len(self.job.operations) - 1


def tolerance(problem: Problem) -> float:
    """How far a time may be off, so that a schedule typed with six decimals still fits."""
    longest = max(time.mean for step in problem.operations() for time in step.durations)
    return max(1e-6 * min(1.0, longest), 2e-9)


def _label(entry: Entry) -> str:
    return f"job {entry.job!r} operation {entry.operation}"


def structural_violations(problem: Problem, schedule: Schedule) -> Iterator[Violation]:
    """Faults that leave the schedule without a meaning: unknown, doubled or missing rows."""
    seen = set()
    for entry in schedule:
        if entry.job not in problem.job_index:
            yield Violation("unknown job", f"the problem has no job {entry.job!r}")
            continue
        operations = problem.jobs[problem.job_index[entry.job]].operations
        if entry.operation >= len(operations):
            yield Violation("unknown operation", f"the problem has no {_label(entry)}")
        elif (entry.job, entry.operation) in seen:
            yield Violation("duplicate", f"{_label(entry)} is scheduled twice")
        elif entry.machine not in operations[entry.operation].machines:
            yield Violation("machine", f"{_label(entry)} cannot run on {entry.machine!r}")
        seen.add((entry.job, entry.operation))
    for job in problem.jobs:
        for index in range(len(job.operations)):
            if (job.name, index) not in seen:
                yield Violation("missing", f"job {job.name!r} operation {index} is not scheduled")


def running_order(problem: Problem, schedule: Schedule) -> list[Step]:
    """The steps in an order that respects jobs and machines. Row order breaks ties in time."""
    rows = {(entry.job, entry.operation): entry for entry in schedule}
    done: dict[str, int] = defaultdict(int)
    last: dict[str, Step] = {}
    steps = []
    for slot in sorted(schedule, key=lambda entry: entry.start + entry.end):
        # Each slot takes its job's next operation, so operations of length 0 stay in job order.
        entry = rows[slot.job, done[slot.job]]
        done[slot.job] += 1
        job_index = problem.job_index[entry.job]
        job = problem.jobs[job_index]
        operation = job.operations[entry.operation]
        before = last.get(entry.machine)
        setup: Distribution = NO_TIME
        if problem.setups and operation.started is None:
            setup = problem.setup(entry.machine, before.job.family if before else None, job.family)
        duration = operation.duration_on(entry.machine)
        step = Step(
            entry, job_index, job, operation, duration, setup, before.entry if before else None
        )
        last[entry.machine] = step
        steps.append(step)
    return steps


def timing_violations(problem: Problem, steps: list[Step]) -> Iterator[Violation]:
    latest = max(abs(step.entry.end) for step in steps)
    slack = tolerance(problem) + 1e-13 * latest
    yield from _job_violations(problem, steps, slack)
    yield from _machine_violations(problem, steps, slack)
    if problem.shifts:
        yield from _shift_violations(problem, steps, slack)


def _job_violations(problem: Problem, steps: list[Step], slack: float) -> Iterator[Violation]:
    ready: dict[str, float] = {}
    for step in steps:
        entry, job, started = step.entry, step.job, step.operation.started
        faults = []
        length = step.duration.mean * step.draws
        if abs(entry.end - entry.start - length) > slack:
            faults.append(("duration", f"lasts {entry.end - entry.start:.10g}, not {length:.10g}"))
        if started is not None:
            if abs(entry.start - started) > slack:
                faults.append(("started", f"began at {started:.10g} and cannot be moved"))
        elif entry.start < job.release - slack:
            faults.append(("release", f"starts before its release at {job.release:.10g}"))
        elif entry.start < problem.now - slack:
            faults.append(("now", f"starts before the present time, {problem.now:.10g}"))
        if entry.start < ready.get(job.name, -math.inf) - slack:
            faults.append(("precedence", "starts before the job's previous operation ends"))
        if step.ends_job and job.deadline is not None and entry.end > job.deadline + slack:
            faults.append(("deadline", f"ends after its deadline at {job.deadline:.10g}"))
        ready[job.name] = entry.end
        for rule, text in faults:
            yield Violation(rule, f"{_label(entry)} ({_span(entry)}) {text}")


def _span(entry: Entry) -> str:
    return f"{entry.start:.10g} to {entry.end:.10g}"


def _machine_violations(problem: Problem, steps: list[Step], slack: float) -> Iterator[Violation]:
    for step in steps:
        entry, before = step.entry, step.predecessor
        free = before.end if before else 0.0
        if before and entry.start < free - slack:
            yield Violation(
                "overlap",
                f"{_label(entry)} ({_span(entry)}) overlaps {_label(before)} "
                f"({_span(before)}) on {entry.machine!r}",
            )
        elif step.setup.mean > 0 and entry.start < free + step.setup.mean - slack:
            yield Violation(
                "setup",
                f"{_label(entry)} needs a setup of {step.setup.mean:.10g} on {entry.machine!r}, "
                f"and has {entry.start - free:.10g}",
            )
        windows = problem.machines[problem.machine_index[entry.machine]].available
        if windows is not None:
            index = bisect.bisect_right(windows, (entry.start + slack, math.inf)) - 1
            if index < 0 or entry.end > windows[index][1] + slack:
                yield Violation(
                    "window",
                    f"{_label(entry)} ({_span(entry)}) runs while {entry.machine!r} is not "
                    "available",
                )


def _shift_violations(problem: Problem, steps: list[Step], slack: float) -> Iterator[Violation]:
    events = [(shift.start, 0, shift.capacity) for shift in problem.shifts]
    events += [(shift.end, 0, -shift.capacity) for shift in problem.shifts]
    for step in steps:
        if step.entry.end - step.entry.start > 2 * slack:
            events += [(step.entry.start + slack, 1, 0), (step.entry.end - slack, -1, 0)]
    running = capacity = 0
    reported = False
    for event, following in itertools.pairwise(sorted(events)):
        running += event[1]
        capacity += event[2]
        if following[0] > event[0]:
            if running > capacity and not reported:
                yield Violation(
                    "shift capacity",
                    f"{running} operations run at time {round(event[0], 4):.10g}, "
                    f"where the shifts allow {capacity}",
                )
            reported = running > capacity
