"""Finds the jobs whose completion time is a plain sum of times, with no maximum in it."""

from typing import NamedTuple

from cpsched.evaluation.feasibility import Step
from cpsched.evaluation.lateness import Completion
from cpsched.problem.data import Problem
from cpsched.problem.distributions import Distribution, Erlang, Normal
from cpsched.problem.terms import waits_for_plan
from cpsched.problem.tolerance import rounding_slack

_MIXED = "mixed"


class TimeSum(NamedTuple):
    mean: float
    variance: float
    low: float
    high: float
    family: str | float | None = None  # None while fixed; "normal"; a gamma's rate; or mixed

    def plus(self, time: Distribution, draws: int = 1) -> "TimeSum":
        family = self.family
        if time.variance > 0:
            added = sum_family(time)
            family = added if family in (None, added) else _MIXED
        low, high = time.support
        return TimeSum(
            self.mean + draws * time.mean,
            self.variance + draws * time.variance,
            self.low + draws * low,
            self.high + draws * high,
            family,
        )

    def law(self) -> Completion | None:
        if self.family == _MIXED:
            return None
        rate = self.family if isinstance(self.family, float) else None
        return Completion(self.mean, self.variance, rate)


def sum_family(time: Distribution) -> str | float:
    """Random times of one family add up in closed form."""
    if isinstance(time, Erlang):
        return float(time.rate)
    return "normal" if isinstance(time, Normal) else _MIXED


def earliest_allowed(problem: Problem, step: Step, waits: bool) -> float:
    """The time before which a step does not start, however fast the others are."""
    if step.operation.started is not None:
        return step.operation.started
    return step.entry.start if waits else max(step.job.release, problem.now)


def _at(time: float) -> TimeSum:
    return TimeSum(time, 0.0, time, time)


def _surely_latest(candidates: list[TimeSum | None]) -> TimeSum | None:
    known = [candidate for candidate in candidates if candidate is not None]
    if len(known) < len(candidates):
        return None
    latest = max(known, key=lambda candidate: (candidate.low, candidate.high))
    floor = latest.low + rounding_slack(latest.low)
    return latest if all(other is latest or other.high <= floor for other in known) else None


def completion_sums(problem: Problem, steps: list[Step]) -> list[TimeSum | None]:
    """Each job's completion as a sum, or None where a random operation can wait."""
    ends: list[TimeSum | None] = [_at(0.0)] * len(problem.jobs)
    if not problem.random_times:
        for step in steps:
            ends[step.job_index] = _at(step.entry.end)
        return ends
    waits = waits_for_plan(problem)
    free: dict[str, TimeSum | None] = {}
    for step in steps:
        entry, before = step.entry, step.predecessor
        machine = free.get(entry.machine, _at(0.0))
        candidates = [machine and machine.plus(step.setup)]
        candidates.append(_at(earliest_allowed(problem, step, waits)))
        follows_own = before and (before.job, before.operation) == (entry.job, entry.operation - 1)
        if entry.operation > 0 and not follows_own:
            candidates.append(ends[step.job_index])
        start = _surely_latest(candidates)
        ends[step.job_index] = free[entry.machine] = start and start.plus(step.duration, step.draws)
    return ends
