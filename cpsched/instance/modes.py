"""Every way to run every operation, as arrays. An *option* is the number of one such way."""

from typing import Any, NamedTuple

import numpy as np

from cpsched.problem.data import Job, Operation, Problem
from cpsched.problem.distributions import Floats
from cpsched.problem.length import Length
from cpsched.problem.open_time import end_of_started


class Modes(NamedTuple):
    """By option, in the order of `Operation.ways`."""

    operation: Any
    machine: Any  # one past the last machine stands for none
    law: Any  # a place in `laws`; options of one operation that take equally long share it
    length: Floats  # the mean; of work that has started, with the pauses that lie ahead
    laws: list[Length]

    def by_option(self, figure: str) -> Floats:
        """An attribute of each option's `Length`."""
        return np.asarray(np.array([getattr(law, figure) for law in self.laws], float)[self.law])


def _laws(problem: Problem, job: Job, step: Operation) -> list[Length]:
    """One for each way, or a single one for all."""
    if len(step.durations) == 1 and not (step.modes or problem.is_disturbed):
        return [Length(step.durations[0], job.draws(step), step.fixed)]
    return [problem.length(job, step, way) for _, way in step.ways()]


def list_modes(problem: Problem) -> Modes:
    columns: dict[Any, int] = {None: len(problem.machines)} | problem.machine_index
    known: dict[tuple[str | None, ...], Any] = {}
    machines, laws, numbers, repeats, pausing = [], list[Length](), list[int](), list[int](), []
    for job in problem.jobs:
        for step in job.operations:
            names = tuple(way.machine for _, way in step.ways()) if step.modes else step.machines
            if names not in known:
                known[names] = np.array([columns[name] for name in names or (None,)], np.int64)
            machines.append(known[names])
            own = _laws(problem, job, step)
            places = {law: len(laws) + k for k, law in enumerate(dict.fromkeys(own))}
            if step.started is not None and problem.pauses:
                pausing.append((len(laws), step))
            laws += places
            numbers += map(places.__getitem__, own)
            repeats += [len(machines[-1]) // len(own)] * len(own)
    means = np.array([law.mean for law in laws], float)
    for number, step in pausing:
        end = end_of_started(problem, step.ways()[0][1], step.started, means[number])
        means[number] = float(end) - (step.started or 0.0)
    operation = np.repeat(np.arange(len(machines)), list(map(len, machines)))
    law = np.repeat(numbers, repeats)
    return Modes(operation, np.concatenate(machines), law, means[law], laws)
