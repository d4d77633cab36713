"""A problem as arrays. Operations are numbered job by job."""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpsched.problem import limits
from cpsched.problem.cost_scale import CostScale, in_cost_unit
from cpsched.problem.data import Job, Operation, Problem
from cpsched.problem.distributions import Distribution, Floats
from cpsched.problem.errors import InputError
from cpsched.problem.features import FORMAT_1, used_by
from cpsched.problem.open_time import end_of_started, hours_of
from cpsched.problem.origin import from_origin
from cpsched.problem.schedule import Entry, Schedule, in_mode
from cpsched.problem.windows import ALWAYS, Window, merge_windows

Ints = NDArray[np.int64]


class Plan(NamedTuple):
    """A schedule as arrays. `order` lists the operations so that jobs and machines run forward.

    A plant's plan also has each operation's option and end. Rejected jobs are not in its order.
    """

    order: Ints
    machine: Ints
    start: Floats
    option: Ints | None = None
    end: Floats | None = None


class Shop:
    """`problem` is the `stated` one with times from the origin, and costs in their own unit.

    A plant is a shop with rules beyond format 1. If some operation can do without a machine, the
    arrays have one more column for that. Of several modes on a machine they have the shortest.
    """

    def __init__(self, problem: Problem, as_plant: bool = False, until: float = 0.0) -> None:
        """Timetables are written out past `until`, and past any good plan."""
        self.stated, self.origin, self.cost_unit, self._offset = problem, 0.0, 1.0, 0.0
        if problem.origin is None:
            scale = CostScale(moved := from_origin(problem))
            self.origin, self.cost_unit, self._offset = (
                moved.origin or 0.0,
                scale.unit,
                scale.offset,
            )
            problem = in_cost_unit(moved, scale.unit)
        self.problem, self.tolerance = problem, problem.tolerance
        self.features, self.hours = used_by(problem), hours_of(problem, until)
        self.is_plant = as_plant or bool(self.features - FORMAT_1)
        self.memo: dict[object, Any] = {}  # for what other modules derive from it
        jobs = problem.jobs
        lengths = [len(job.operations) for job in jobs]
        self.job_count, self.machine_count = len(jobs), len(problem.machines)
        self.size = sum(lengths)
        self.first: Ints = np.concatenate(([0], np.cumsum(lengths))).astype(np.int64)
        self.last: Ints = self.first[1:] - 1
        self.job_of: Ints = np.repeat(np.arange(len(jobs), dtype=np.int64), lengths)
        self.windows = [ALWAYS if m.available is None else m.available for m in problem.machines]
        self.any_order = np.array([job.any_order for job in jobs])
        self._read_operations()
        self._read_setups()

    def stated_cost(self, cost: float) -> float:
        return float(cost * self.cost_unit + self._offset)

    def in_own_unit(self, stated: float) -> float:
        return (stated - self._offset) / self.cost_unit

    def column(self, machine: str | None) -> int:
        return self.machine_count if machine is None else self.problem.machine_index[machine]

    def _read_operations(self) -> None:
        problem = self.problem
        _check_cells(self.size * self.machine_count, "operations x machines")
        shape = self.size, self.machine_count + ("no machine" in self.features)
        self.duration, self.variance = np.full(shape, math.inf), np.zeros(shape)
        # The most time in which a job's units leave one after another, by its last machine.
        self.last_run = np.zeros((self.job_count, shape[1]))
        self.release = np.zeros(self.size)
        self.started = np.zeros(self.size, bool)
        self.previous: dict[int, tuple[int, float]] = {}
        columns: dict[tuple[str, ...], Ints] = {}
        for index, operation in enumerate(problem.operations()):
            job = problem.jobs[self.job_of[index]]
            if self.is_plant:
                self._read_ways(index, job, operation)
            else:
                if operation.machines not in columns:
                    columns[operation.machines] = np.array(
                        list(map(self.column, operation.machines))
                    )
                where, draws, fixed = (
                    columns[operation.machines],
                    job.draws(operation),
                    operation.fixed,
                )
                runs = np.array([draws * time.mean for time in operation.durations])
                self.duration[index, where] = runs + fixed.mean
                self.variance[index, where] = [
                    draws * t.variance + fixed.variance for t in operation.durations
                ]
                if index == self.last[self.job_of[index]]:
                    self.last_run[self.job_of[index], where] = runs
            self.release[index] = max(job.release, problem.now)
            if operation.started is not None:
                self.release[index], self.started[index] = operation.started, True
            if operation.previous and problem.objective.get("moved_operations"):
                machine, start = operation.previous
                self.previous[index] = self.column(machine), start
        self._trim_history()
        self.eligible = np.isfinite(self.duration)
        self.shortest: Floats = self.duration.min(axis=1)
        self.longest: Floats = np.where(self.eligible, self.duration, 0.0).max(axis=1)

    def _read_ways(self, index: int, job: Job, operation: Operation) -> None:
        runs = self.last_run[self.job_of[index]]
        for _, way in operation.ways():
            length, column = self.problem.length(job, operation, way), self.column(way.machine)
            time, start = length.mean, operation.started
            if start is not None and self.problem.pauses:
                time = float(end_of_started(self.problem, way, start, time)) - start
            self.duration[index, column] = min(self.duration[index, column], time)
            self.variance[index, column] = max(self.variance[index, column], length.variance)
            if job.any_order or index == self.last[self.job_of[index]]:
                runs[column] = max(runs[column], length.run)

    def _trim_history(self) -> None:
        """Recorded times may overlap within the tolerance. The methods need them not to."""
        history = np.flatnonzero(self.started)
        machines = self.duration[history].argmin(axis=1)
        middles = self.release[history] + self.duration[history, machines] / 2
        following: dict[tuple[str, int], float] = {}
        for row in np.argsort(middles, kind="stable")[::-1]:
            index, machine = history[row], machines[row]
            keys = [("job", self.job_of[index]), ("machine", machine)][
                : 1 + int(machine < self.machine_count)
            ]
            start = self.release[index]
            for limit in (following[key] for key in keys if key in following):
                if (
                    0
                    < start + self.duration[index, machine] - limit
                    <= self.tolerance.of_row(limit)
                ):
                    self.duration[index, machine] = max(limit - start, 0.0)
            following |= dict.fromkeys(keys, start)

    def _read_setups(self) -> None:
        """Family 0 stands for all that no setup names. The last row is an empty machine."""
        problem = self.problem
        named = [name for setup in problem.setups for name in (setup.before, setup.after) if name]
        families = {name: index + 1 for index, name in enumerate(dict.fromkeys(named))}
        own = dict.fromkeys(setup.machine for setup in problem.setups if setup.machine)
        groups = {name: index + 1 for index, name in enumerate(own)}
        self.no_family = len(families) + 1
        shape = len(groups) + 1, self.no_family + 1, self.no_family
        _check_cells(math.prod(shape), "pairs of setup families")
        self.family = np.array([families.get(job.family, 0) for job in problem.jobs], np.int64)
        self.setup_group = np.array([groups.get(m.name, 0) for m in problem.machines], np.int64)
        self._families, self._groups, self._setup_shape = families, groups, shape
        self.setups = self.setup_table(lambda time: time.mean)
        self.setup_variances = self.setup_table(lambda time: time.variance)
        self.has_setups = bool(self.setups.any() or self.setup_variances.any())

    def setup_table(self, figure: Callable[[Distribution], float]) -> Floats:
        """A figure of each setup, by group of machines, family before and family after."""
        table = np.zeros(self._setup_shape)
        for setup in sorted(self.problem.setups, key=lambda setup: setup.machine is not None):
            group = self._groups[setup.machine] if setup.machine else slice(None)
            row = self._families[setup.before] if setup.before else self.no_family
            table[group, row, self._families[setup.after]] = figure(setup.duration)
        return table

    @property
    def single_stage(self) -> bool:
        return self.size == self.job_count

    @cached_property
    def dedicated(self) -> bool:
        """Whether every operation has only one machine."""
        return bool((self.eligible.sum(axis=1) == 1).all())

    @cached_property
    def has_one_route(self) -> bool:
        return len({self.eligible[a:b].tobytes() for a, b in itertools.pairwise(self.first)}) == 1

    @cached_property
    def has_history(self) -> bool:
        return bool(self.previous) or bool(self.started.any())

    @cached_property
    def has_windows(self) -> bool:
        return any(windows != ALWAYS for windows in self.windows)

    @cached_property
    def classes(self) -> list[list[int]]:
        """Groups of machines that can trade their whole sequences without any effect."""
        # Moments do not tell distributions apart, so differing random times keep machines apart.
        unrelated = any(
            len(set(operation.durations)) > 1 and any(time.variance for time in operation.durations)
            for operation in self.problem.operations()
        )
        if self.previous or unrelated or self.is_plant:
            return [[machine] for machine in range(self.machine_count)]
        groups: dict[object, list[int]] = {}
        for machine in range(self.machine_count):
            key = self.duration[:, machine].tobytes(), self.windows[machine]
            groups.setdefault((key, int(self.setup_group[machine])), []).append(machine)
        return list(groups.values())

    @cached_property
    def lines(self) -> list[tuple[Window, ...]]:
        """The shifts in layers: line k is open while the capacity is above k."""
        shifts = self.problem.shifts
        count = min(self.machine_count, max((shift.capacity for shift in shifts), default=0))
        return [
            merge_windows([(shift.start, shift.end) for shift in shifts if shift.capacity > line])
            for line in range(count)
        ]

    @cached_property
    def capacity_steps(self) -> list[tuple[float, int]]:
        """(time, capacity from then on) of the shifts, from time 0 and with the tolerance."""
        return [(time, min(staff, self.machine_count)) for time, staff in self.problem.staffing]

    @cached_property
    def usable_windows(self) -> list[tuple[Window, ...]]:
        """The windows, closing late by the tolerance."""
        return [self.lenient(windows) for windows in self.windows]

    def lenient(self, windows: tuple[Window, ...]) -> tuple[Window, ...]:
        return tuple((opens, self.tolerance.past(closes)) for opens, closes in windows)

    @cached_property
    def longest_setup(self) -> Floats:
        """For each operation, the most that a setup before it can take."""
        return np.asarray(self.setups.max(axis=(0, 1))[self.family[self.job_of]])

    @cached_property
    def heads(self) -> Floats:
        """No operation can start earlier."""
        heads = self.release.copy()
        for index in np.flatnonzero(np.diff(self.job_of) == 0) + 1:
            if not (self.started[index] or self.any_order[self.job_of[index]]):
                heads[index] = max(heads[index], heads[index - 1] + self.shortest[index - 1])
        return heads

    @cached_property
    def tails(self) -> Floats:
        """The least work that the job has left after each operation."""
        done = np.cumsum(self.shortest)
        return np.asarray(
            np.maximum(done[self.last][self.job_of] - done, 0.0) * ~self.any_order[self.job_of]
        )

    @cached_property
    def earliest_completion(self) -> Floats:
        return self.heads[self.last] + self.shortest[self.last]

    @cached_property
    def closing_times(self) -> Floats:
        """No job can end later, because its machines have closed or the shifts are over."""
        if self.is_plant:
            return np.full(self.job_count, math.inf)
        closes = np.array([windows[-1][1] if windows else 0.0 for windows in self.windows])
        closing = np.where(self.eligible[self.last], closes, 0.0).max(axis=1)
        if shifts := self.problem.shifts:
            needs_shift = self.shortest[self.last] > 0
            closing[needs_shift] = np.minimum(closing[needs_shift], shifts[-1].end)
        return np.asarray(self.tolerance.past(closing))

    @cached_property
    def typical_duration(self) -> float:
        return float(self.shortest.mean()) or 1.0

    def ends(self, plan: Plan) -> Floats:
        if plan.end is not None:
            return plan.end
        return np.asarray(plan.start + self.duration[np.arange(self.size), plan.machine])

    def accepted(self, plan: Plan) -> NDArray[np.bool_]:
        return np.ones(self.job_count, bool) if plan.option is None else plan.option[self.last] >= 0

    def final_operations(self, plan: Plan) -> Ints:
        """The one that each job ends with."""
        final = self.last.copy()
        if self.any_order.any():
            final[self.job_of[plan.order]] = plan.order
        return final

    def completions(self, plan: Plan) -> Floats:
        return np.asarray(self.ends(plan)[self.final_operations(plan)])

    def sequences(self, plan: Plan) -> list[Ints]:
        machines = plan.machine[plan.order]
        return [plan.order[machines == machine] for machine in range(self.machine_count)]

    def setup_indices(self, plan: Plan) -> tuple[Ints, Ints, Ints]:
        """For each operation, where its setup stands in `setups`."""
        family = self.family[self.job_of]
        before = np.full(self.size, self.no_family)
        for sequence in self.sequences(plan):
            before[sequence[1:]] = family[sequence[:-1]]
        needed = np.zeros(self.size, bool)
        needed[plan.order] = (~self.started & (plan.machine < self.machine_count))[plan.order]
        return np.append(self.setup_group, 0)[plan.machine], before, family * needed

    def schedule(self, plan: Plan) -> Schedule:
        """For the stated problem."""
        return self.rows(plan, self.origin)

    def rows(self, plan: Plan, origin: float = 0.0) -> Schedule:
        jobs, ends = self.problem.jobs, self.ends(plan)
        names = [*(machine.name for machine in self.problem.machines), None]
        order = plan.order[np.argsort((plan.start + ends)[plan.order], kind="stable")]
        columns = self.job_of, np.arange(self.size) - self.first[self.job_of], plan.machine
        rows = zip(*(part[order].tolist() for part in (*columns, plan.start, ends)), strict=True)
        entries = tuple(
            Entry(jobs[job].name, step, names[machine], start + origin, end + origin)
            for job, step, machine, start, end in rows
        )
        if plan.option is None:
            return entries
        modes = (self._ways[option][1] for option in plan.option[order])
        return tuple(map(in_mode, entries, modes))

    @cached_property
    def _ways(self) -> list[tuple[int, int | None, str | None]]:
        """A plant's options, as operation, mode and machine."""
        steps = enumerate(self.problem.operations())
        return [(index, mode, way.machine) for index, step in steps for mode, way in step.ways()]

    def plan(self, entries: list[Entry]) -> Plan:
        """The plan of a feasible schedule with entries in running order and from the origin."""
        index = self.problem.job_index
        order = np.array([self.first[index[e.job]] + e.operation for e in entries], np.int64)
        machine, start, end = self.duration.argmin(axis=1), np.zeros(self.size), np.zeros(self.size)
        machine[order] = [self.column(entry.machine) for entry in entries]
        start[order], end[order] = [e.start for e in entries], [e.end for e in entries]
        if not self.is_plant:
            return Plan(order, machine, start)
        numbers, option = {way: k for k, way in enumerate(self._ways)}, np.full(self.size, -1)
        option[order] = [
            numbers[i, e.mode, e.machine] for i, e in zip(order.tolist(), entries, strict=True)
        ]
        return Plan(order, machine, start, option, end)


def _check_cells(cells: int, what: str) -> None:
    if cells > limits.SOLVER_CELLS:
        raise InputError(
            f"{cells:,} {what} is past the solver's limit of {limits.SOLVER_CELLS:,}; "
            "split the problem"
        )
