"""A problem's times, read for the checker."""

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from cpsched.problem.data import Problem, Window
from cpsched.problem.distributions import Floats
from cpsched.problem.features import FORMAT_1, used_by


class Facts:
    """Operations are numbered job by job. A length is inf on a machine that cannot be used."""

    def __init__(self, problem: Problem) -> None:
        if unknown := used_by(problem) - FORMAT_1:
            raise ValueError(f"the checker does not take {', '.join(sorted(unknown))}")
        self.problem = problem
        self.steps = [(job, step) for job in problem.jobs for step in job.operations]
        edges = np.cumsum([0, *(len(job.operations) for job in problem.jobs)])
        self.routes = [range(*pair) for pair in itertools.pairwise(edges.tolist())]
        self.last = edges[1:] - 1
        self.single_stage = len(self.steps) == len(problem.jobs)
        self.length = np.full((len(self.steps), len(problem.machines)), math.inf)
        self.variance = np.zeros(self.length.shape)
        for row, (job, step) in enumerate(self.steps):
            columns = [problem.machine_index[name] for name in step.machines]
            self.length[row, columns] = [job.draws(step) * t.mean for t in step.durations]
            self.variance[row, columns] = [job.draws(step) * t.variance for t in step.durations]
        self.started = np.array([step.started is not None for _, step in self.steps])
        self.release = np.array(
            [max(j.release, problem.now) if s.started is None else s.started for j, s in self.steps]
        )
        self._shorten_overlapping_history()
        self.usable = np.isfinite(self.length)
        self.shortest: Floats = self.length.min(axis=1)
        self.longest: Floats = np.where(self.usable, self.length, 0.0).max(axis=1)
        penalised = self.steps if problem.objective.get("moved_operations") else []
        self.earlier_starts = [step.previous[1] for _, step in penalised if step.previous]
        self.has_history = bool(self.earlier_starts or self.started.any())
        self.has_setups = any(s.duration.mean or s.duration.variance for s in problem.setups)
        self.windows: list[tuple[Window, ...]] = [
            ((0.0, math.inf),) if m.available is None else m.available for m in problem.machines
        ]

    def _shorten_overlapping_history(self) -> None:
        """The evaluator lets recorded times overlap by the tolerance."""
        rows = np.flatnonzero(self.started).tolist()
        rows.sort(key=lambda row: self.release[row] + self.length[row].min() / 2)
        last: dict[tuple[str, str], int] = {}
        for row in rows:
            job, step = self.steps[row]
            for key in (("job", job.name), ("machine", step.machines[0])):
                before, last[key] = last.get(key, row), row
                room = max(self.release[row] - self.release[before], 0.0)
                overlap = self.length[before].min() - room
                if before != row and 0 < overlap <= self.problem.tolerance.of_row(
                    self.release[row]
                ):
                    self.length[before, self.length[before].argmin()] = room

    @cached_property
    def _families(self) -> dict[str | None, int]:
        """0 stands for the families that no setup names, and -1 for an empty machine."""
        named = {name for s in self.problem.setups for name in (s.before, s.after) if name}
        return {name: index + 1 for index, name in enumerate(sorted(named))} | {None: -1}

    @cached_property
    def family(self) -> Any:
        return np.array([self._families.get(job.family, 0) for job, _ in self.steps])

    @cached_property
    def setups(self) -> dict[str | None, Floats]:
        """Mean and variance, by family before and after. None has the machines with no own."""
        size, stated = len(self._families), self.problem.setups
        tables: dict[str | None, Floats] = {None: np.zeros((2, size + 1, size))}
        for setup in sorted(stated, key=lambda setup: setup.machine is not None):
            if setup.machine not in tables:
                tables[setup.machine] = tables[None].copy()
            pair = self._families[setup.before], self._families[setup.after]
            tables[setup.machine][:, *pair] = setup.duration.mean, setup.duration.variance
        return tables

    def setups_on(self, machine: int) -> Floats:
        """The means."""
        return self.setups.get(self.problem.machines[machine].name, self.setups[None])[0]  # type: ignore[no-any-return]

    @cached_property
    def all_setups(self) -> tuple[Floats, Floats]:
        """Means and variances, by table, family before and family after."""
        tables = np.array(list(self.setups.values()))
        return tables[:, 0], tables[:, 1]

    @cached_property
    def heads(self) -> Floats:
        heads = self.release.copy()
        for route in self.routes:
            for before, row in itertools.pairwise(route):
                if not self.started[row]:
                    heads[row] = max(heads[row], heads[before] + self.shortest[before])
        return heads

    @cached_property
    def soonest_ends(self) -> Floats:
        return np.asarray((self.heads + self.shortest)[self.last])

    def closing_time(self, job: int) -> float:
        """The job cannot end later."""
        last, shifts = self.last[job], self.problem.shifts
        choices = (self.windows[machine] for machine in np.flatnonzero(self.usable[last]))
        closes = max((windows[-1][1] for windows in choices if windows), default=0.0)
        if shifts and self.shortest[last] > 0:
            closes = min(closes, shifts[-1].end)
        return float(self.problem.tolerance.past(closes))

    def horizon(self, settled: float) -> float:
        """If waiting gains nothing after `settled`, some optimum ends by this time."""
        changes = [settled, *self.release, *self.earlier_starts]
        changes += [windows[-1][0] for windows in self.windows if windows]
        changes += [shift.start for shift in self.problem.shifts]
        setups = self.all_setups[0].max(axis=(0, 1))[self.family]
        return float(max(0.0, *changes) + (self.longest + setups).sum())

    def fixed_times(self) -> Floats:
        """All that decides when an operation can start and end."""
        times = [self.length[self.usable], self.all_setups[0], self.release, self.earlier_starts]
        times += [*self.windows, [(shift.start, shift.end) for shift in self.problem.shifts]]
        return np.unique(np.concatenate([np.ravel(part) for part in times]))
