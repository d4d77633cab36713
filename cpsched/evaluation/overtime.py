"""How likely a run is to work past a closing time, which a run of a plan takes for granted."""

import bisect
import math
from typing import Any

import numpy as np

from cpsched.evaluation.feasibility import Step, window_of
from cpsched.evaluation.simulation import Scenarios, block_size
from cpsched.problem.data import Problem

_WORTH_SAYING = 0.001


def overtime(problem: Problem, steps: list[Step], seed: int) -> dict[str, Any] | None:
    """The chance of any overtime, and the operation that is most likely to need it."""
    if not (problem.random_times and problem.has_calendars):
        return None
    scenarios = Scenarios(seed, 0, block_size(problem))
    unstaffed = [time for time, staff in problem.staffing if not staff] if problem.shifts else []
    anywhere, most, worst = np.zeros(scenarios.size, bool), 0, steps[0].entry
    for step, ends in scenarios.ends(problem, steps):
        window = window_of(problem, step.entry)
        closes = problem.tolerance.past(window[1]) if window else math.inf
        if step.duration.mean and (after := bisect.bisect(unstaffed, step.entry.start)) < len(
            unstaffed
        ):
            closes = min(closes, unstaffed[after])
        over = ends > closes
        anywhere |= over
        if (count := int(over.sum())) > most:
            most, worst = count, step.entry
    if (chance := float(anywhere.mean())) < _WORTH_SAYING:
        return None
    place = {"job": worst.job, "operation": worst.operation, "machine": worst.machine}
    return {"probability": chance, "samples": scenarios.size} | place


def overtime_notes(found: dict[str, Any] | None) -> tuple[str, ...]:
    if not found:
        return ()
    chance = 100 * found["probability"]
    return (
        f"This plan assumes overtime: work runs past a closing time with a chance of "
        f"{chance:.{int(chance < 10)}f} %, most often job {found['job']!r} on "
        f"{found['machine']!r}. The figures count on that work going on without a stop.",
    )
