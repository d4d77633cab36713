"""Operations that are longer than any stretch in which they could run."""

import itertools
import math
from collections.abc import Iterator

from cpsched.problem.data import Machine, Problem, Window
from cpsched.problem.parsing import merge_windows


def _longest_stretch(problem: Problem, machine: Machine) -> Window:
    windows = ((0.0, math.inf),) if machine.available is None else machine.available
    if problem.shifts:
        steps = itertools.pairwise([*problem.staffing, (math.inf, 0)])
        staffed = merge_windows([(begin, end) for (begin, staff), (end, _) in steps if staff])
        windows = tuple(_overlaps(windows, staffed))
    return max(windows, key=lambda window: window[1] - window[0], default=(0.0, 0.0))


def _overlaps(first: tuple[Window, ...], second: tuple[Window, ...]) -> Iterator[Window]:
    left = right = 0
    while left < len(first) and right < len(second):
        yield max(first[left][0], second[right][0]), min(first[left][1], second[right][1])
        left, right = (left + 1, right) if first[left][1] < second[right][1] else (left, right + 1)


def misfits(problem: Problem) -> Iterator[str]:
    """Each is enough to make the problem infeasible."""
    if not problem.has_calendars:
        return
    lengths, room = {}, {}
    for machine in problem.machines:
        opens, closes = _longest_stretch(problem, machine)
        lengths[machine.name] = max(closes - opens, 0.0)
        room[machine.name] = lengths[machine.name] + 2 * problem.tolerance.of_row(closes)
    for job in problem.jobs:
        for step, operation in enumerate(job.operations):
            needs = (
                (m, job.draws(operation) * operation.duration_on(m).mean)
                for m in operation.machines
            )
            over = list(itertools.takewhile(lambda need: need[1] > room[need[0]], needs))
            if len(over) == len(operation.machines) and operation.started is None:
                name, length = min(over, key=lambda need: need[1] - lengths[need[0]])
                stretch = "staffed stretch" if problem.shifts else "window"
                yield (
                    f"job {job.name!r} operation {step} takes {length:.6g} and fits no {stretch}: "
                    f"the longest on {name!r} is {lengths[name]:.6g}"
                )
