"""Checks a schedule against every rule of its problem, at mean times."""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from cpsched.problem.data import NO_TIME, Entry, Job, Operation, Problem, Schedule, Window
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
    """The steps have their exact times."""
    yield from _job_violations(problem, steps)
    yield from _machine_violations(problem, steps)
    if problem.shifts:
        yield from _shift_violations(problem, steps)


def _time(problem: Problem, time: float) -> str:
    """As the user wrote it."""
    return f"{time + (problem.origin or 0.0):.13g}"


def _placed(problem: Problem, entry: Entry) -> str:
    return f"{_label(entry)} ({_time(problem, entry.start)} to {_time(problem, entry.end)})"


def _job_violations(problem: Problem, steps: list[Step]) -> Iterator[Violation]:
    ready: dict[str, float] = {}
    for step in steps:
        entry, job, started = step.entry, step.job, step.operation.started
        faults, slack = [], problem.tolerance.of_row(entry.end)
        length = step.duration.mean * step.draws
        if abs(entry.end - entry.start - length) > slack:
            faults.append(("duration", f"lasts {entry.end - entry.start:.10g}, not {length:.10g}"))
        if started is not None:
            if abs(entry.start - started) > slack:
                faults.append(
                    ("started", f"began at {_time(problem, started)} and cannot be moved")
                )
        elif entry.start < job.release - slack:
            faults.append(
                ("release", f"starts before its release at {_time(problem, job.release)}")
            )
        elif entry.start < problem.now - slack:
            faults.append(("now", f"starts before the present time, {_time(problem, problem.now)}"))
        if entry.start < ready.get(job.name, -math.inf) - slack:
            faults.append(("precedence", "starts before the job's previous operation ends"))
        deadline = job.deadline if step.ends_job else None
        if deadline is not None and entry.end > problem.tolerance.past(deadline):
            faults.append(("deadline", f"ends after its deadline at {_time(problem, deadline)}"))
        ready[job.name] = entry.end
        for rule, text in faults:
            yield Violation(rule, f"{_placed(problem, entry)} {text}")


def window_of(problem: Problem, entry: Entry) -> Window | None:
    """The last window of its machine to open by the entry's start."""
    windows = problem.machines[problem.machine_index[entry.machine]].available
    if windows is None:
        return -math.inf, math.inf
    index = bisect.bisect(windows, (entry.start + problem.tolerance.of_row(entry.end), math.inf))
    return windows[index - 1] if index else None


def _machine_violations(problem: Problem, steps: list[Step]) -> Iterator[Violation]:
    for step in steps:
        entry, before = step.entry, step.predecessor
        free, slack = before.end if before else 0.0, problem.tolerance.of_row(entry.end)
        if before and entry.start < free - slack:
            yield Violation(
                "overlap",
                f"{_placed(problem, entry)} overlaps {_placed(problem, before)} "
                f"on {entry.machine!r}",
            )
        elif step.setup.mean > 0 and entry.start < free + step.setup.mean - slack:
            idle = entry.start - free + (0.0 if before else problem.origin or 0.0)
            if idle < step.setup.mean - slack:
                yield Violation(
                    "setup",
                    f"{_label(entry)} needs a setup of {step.setup.mean:.10g} on "
                    f"{entry.machine!r}, and has {idle:.10g}",
                )
        window = window_of(problem, entry)
        if window is None or entry.end > problem.tolerance.past(window[1]):
            yield Violation(
                "window", f"{_placed(problem, entry)} runs while {entry.machine!r} is not available"
            )


def _shift_violations(problem: Problem, steps: list[Step]) -> Iterator[Violation]:
    changes = itertools.pairwise([(0.0, 0), *problem.staffing])
    events = [(time, 0, after - before) for (_, before), (time, after) in changes]
    for step in steps:
        if step.duration.mean > 0:
            events += [(step.entry.start, 1, 0), (step.entry.end, -1, 0)]
    running = capacity = 0
    reported = False
    for event, following in itertools.pairwise(sorted(events)):
        running += event[1]
        capacity += event[2]
        if following[0] > event[0]:
            if running > capacity and not reported:
                yield Violation(
                    "shift capacity",
                    f"{running} operations run at time {_time(problem, round(event[0], 4))}, "
                    f"where the shifts allow {capacity}",
                )
            reported = running > capacity
