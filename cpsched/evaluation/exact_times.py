"""The exact times for which a schedule's rows stand.

Rows are rounded when typed or stored. A start within the tolerance of the earliest possible one is
that start, and the end follows from the exact duration, so rounding cannot add up along a machine.
A row that is further off stays as it is, for the checks to name.
"""

import bisect
import heapq
import math

from cpsched.evaluation.feasibility import Step, window_of
from cpsched.problem.data import Entry, Problem


def with_exact_times(problem: Problem, steps: list[Step]) -> list[Step]:
    exact = list(steps)
    ready: dict[int, float] = {}
    last: dict[str, Entry] = {}
    staff = _Staff(problem) if problem.shifts else None
    for index in _by_start(steps) if staff else range(len(steps)):
        step = steps[index]
        entry, before = step.entry, last.get(step.entry.machine)
        length, slack = step.duration.mean * step.draws, problem.tolerance.of_row(entry.end)
        if abs(entry.end - entry.start - length) <= slack:
            start = step.operation.started
            if start is None:
                free = (before.end if before else 0.0) + step.setup.mean
                start = _start(problem, step, max(free, ready.get(step.job_index, 0.0)), slack)
                start = staff.room(start, entry.start + slack) if staff and length else start
            if abs(start - entry.start) <= slack:
                entry = Entry(entry.job, entry.operation, entry.machine, start, start + length)
        if staff:
            staff.take(entry.end)
        ready[step.job_index], last[entry.machine] = entry.end, entry
        exact[index] = Step(entry, *step[1:-1], before)
    return exact


def _start(problem: Problem, step: Step, free: float, slack: float) -> float:
    typed, earliest = step.entry.start, max(free, step.job.release, problem.now)
    if problem.has_calendars and (window := window_of(problem, step.entry)):
        earliest = max(earliest, window[0])
    return earliest if -slack <= typed - earliest <= problem.tolerance.at(typed) else typed


def _by_start(steps: list[Step]) -> list[int]:
    """In order of their starts, but never ahead of an earlier step of the job or the machine."""
    turns, latest = [], dict[object, float]()
    for step in steps:
        keys = step.job_index, step.entry.machine
        turns.append(max(step.entry.start, *(latest.get(key, -math.inf) for key in keys)))
        latest |= dict.fromkeys(keys, turns[-1])
    return sorted(range(len(steps)), key=turns.__getitem__)


class _Staff:
    """The room in the shifts, for operations that come in order of their starts."""

    def __init__(self, problem: Problem) -> None:
        self._steps = problem.staffing
        self._running: list[float] = []

    def room(self, start: float, latest: float) -> float:
        """The first time from `start` to `latest` with room for one more; else `start`."""
        while self._running and self._running[0] <= start:
            heapq.heappop(self._running)
        time = start
        while time <= latest:
            index = max(bisect.bisect(self._steps, (time, math.inf)), 1)
            busy = [end for end in self._running if end > time]
            if len(busy) < self._steps[index - 1][1]:
                return time
            time = min([*busy, *(edge for edge, _ in self._steps[index : index + 1]), math.inf])
        return start

    def take(self, end: float) -> None:
        heapq.heappush(self._running, end)
