"""Runs a schedule on random draws, a block of scenarios at a time."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cpsched.evaluation.closed_form import earliest_allowed
from cpsched.evaluation.feasibility import Step
from cpsched.problem.data import Problem
from cpsched.problem.distributions import Distribution, Floats
from cpsched.problem.terms import waits_for_plan

Z_95 = 1.959964
_DURATION, _SETUP, _DUE = range(3)


def block_size(problem: Problem) -> int:
    """Scenarios in a block: fewer for many jobs, so that memory stays bounded."""
    return int(np.clip(4_000_000 // len(problem.jobs), 500, 10_000))


@dataclass(frozen=True)
class Scenarios:
    """One block. Every operation has its own random stream, so schedules share their luck."""

    seed: int
    block: int
    size: int

    def draw(self, time: Distribution, count: int, *stream: int) -> Floats | float:
        if time.variance == 0:
            return time.mean * count
        rng = np.random.default_rng([zlib.crc32(b"evaluation"), self.seed, self.block, *stream])
        return time.sample_sum(rng, self.size, count)

    def completions(self, problem: Problem, steps: list[Step]) -> Iterator[tuple[Step, Floats]]:
        return ((step, end) for step, end in self.ends(problem, steps) if step.ends_job)

    def ends(self, problem: Problem, steps: list[Step]) -> Iterator[tuple[Step, Floats]]:
        """Each step and its end in every scenario. Negative draws count as 0."""
        waits = waits_for_plan(problem)
        zero = np.zeros(self.size)
        free: dict[str, Floats] = {}
        ready: dict[int, Floats] = {}
        for step in steps:
            stream = step.job_index, step.entry.operation
            setup = np.maximum(self.draw(step.setup, 1, _SETUP, *stream), 0.0)
            end = np.maximum(
                free.get(step.entry.machine, zero) + setup, ready.pop(step.job_index, zero)
            )
            np.maximum(end, earliest_allowed(problem, step, waits), out=end)
            end += np.maximum(self.draw(step.duration, step.draws, _DURATION, *stream), 0.0)
            free[step.entry.machine] = end
            if not step.ends_job:
                ready[step.job_index] = end
            yield step, end

    def lateness(self, problem: Problem, step: Step, completion: Floats) -> Floats:
        """Completion minus due date, and 0 within the tolerance. 0 without a due date."""
        due = step.job.due
        if due is None:
            return np.zeros(self.size)
        late = completion - self.draw(due, 1, _DUE, step.job_index, 0)
        return np.where(np.abs(late) > problem.tolerance.at_due(due.mean), late, 0.0)


@dataclass
class Average:
    """A running mean with its 95 % interval, centred on the first block to keep precision."""

    count: int = 0
    _centre: float = 0.0
    _sums: Floats = field(default_factory=lambda: np.zeros(2))

    def add(self, values: Floats) -> None:
        if self.count == 0:
            self._centre = float(values.mean())
        centred = values - self._centre
        self._sums += centred.sum(), np.square(centred).sum()
        self.count += len(values)

    @property
    def mean(self) -> float:
        return float(self._centre + self._sums[0] / self.count)

    @property
    def variance(self) -> float:
        spread = self._sums[1] - self._sums[0] ** 2 / self.count
        return max(float(spread), 0.0) / max(self.count - 1, 1)

    @property
    def half_width(self) -> float:
        return Z_95 * math.sqrt(self.variance / self.count)
