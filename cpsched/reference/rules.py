"""The shop's rules, on times that are rounded down to ticks."""

import itertools
import math
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from cpsched.checker.floors import Floors
from cpsched.checker.rounding import common_unit, corner_times, optimum_at_corners
from cpsched.cpsat.runner import OutOfTimeError
from cpsched.problem.length import NO_TIME
from cpsched.reference.horizon import crude_horizon, timetables_until
from cpsched.runtime.clock import Clock

_MOST_EXACT_TICKS = 2**30
_FINE_TICKS = 2**22


class Rules:
    """An operation that ends at tick t truly ends in [t, t + slop]."""

    def __init__(
        self, floors: Floors, clock: Clock, given: tuple[float, float] | None = None
    ) -> None:
        """`given` is a tick that measures all times, and a horizon."""
        self.floors, self.facts, self.problem = floors, floors.facts, floors.problem
        self.cut = math.inf if given else timetables_until(floors)
        self._clock, horizon = (
            clock,
            max(given[1] if given else crude_horizon(floors, self.cut), 1e-9),
        )
        unit, finest = common_unit(corner_times(floors, True).tolist()), horizon / _FINE_TICKS
        if given:
            (self.tick, horizon), self.slop = given, 0
        elif unit is None or horizon / unit > _MOST_EXACT_TICKS:
            self.tick, self.slop = 2.0 ** math.ceil(math.log2(finest)), 2
        elif optimum_at_corners(floors):
            self.tick, self.slop = unit, 0
        else:
            self.tick, self.slop = unit / min(math.ceil(unit / finest), _FINE_TICKS), 1
        self.last_tick = int(horizon / self.tick) + 1
        self.model = cp_model.CpModel()
        self.starts = [self.time() for _ in self.facts.steps]
        self.ends = [self.time() for _ in self.facts.steps]
        self.runs: list[dict[int, Any]] = [{} for _ in self.facts.steps]
        # (machine, operation before or -1, operation after, literal), where the order matters.
        self.arcs: list[tuple[int, int, int, Any]] = []
        self.accepted: list[Any] = [True] * len(self.problem.jobs)
        self.job_ends = [self.ends[last] for last in self.facts.last]
        self._build()

    def _build(self) -> None:
        self._intervals: list[list[Any]] = [[] for _ in self.problem.machines]
        self._add_jobs()
        for machine in range(len(self.problem.machines)):
            self._add_machine(machine)
        if self.problem.shifts:
            self._add_shifts()

    def down(self, time: float) -> int:
        return math.floor(min(max(time / self.tick * (1 + 1e-14), -1), self.last_tick + 1))

    def time(self) -> Any:
        return self.model.new_int_var(0, self.last_tick, "")

    def flag(self) -> Any:
        if not self._clock.running:
            raise OutOfTimeError
        return self.model.new_bool_var("")

    def _add_jobs(self) -> None:
        model, facts = self.model, self.facts
        for row, (start, end) in enumerate(zip(self.starts, self.ends, strict=True)):
            release = self.down(facts.release[row])
            model.add(start == release if facts.started[row] else start >= release)
            for machine in np.flatnonzero(facts.usable[row]).tolist():
                runs = self.runs[row][machine] = self.flag()
                length = self.down(facts.length[row, machine])
                model.add(end == start + length).only_enforce_if(runs)
                if length:
                    interval = model.new_optional_interval_var(start, length, end, runs, "")
                    self._intervals[machine].append(interval)
                model.add_linear_expression_in_domain(
                    start, self._open_starts(machine, length)
                ).only_enforce_if(runs)
            model.add_exactly_one(self.runs[row].values())
        for job, route in enumerate(facts.routes):
            for before, after in itertools.pairwise(route):
                model.add(self.ends[before] <= self.starts[after])
            model.add(self.ends[route[-1]] <= self.down(self.floors.latest[job]))

    def _open_starts(self, machine: int, length: int) -> Any:
        past = self.problem.tolerance.past
        spans = [
            [self.down(a), self.down(past(b)) - length] for a, b in self.facts.windows[machine]
        ]
        return cp_model.Domain.from_intervals([span for span in spans if span[0] <= span[1]])

    def _add_machine(self, machine: int) -> None:
        model, facts = self.model, self.facts
        rows = np.flatnonzero(facts.usable[:, machine]).tolist()
        model.add_no_overlap(self._intervals[machine])
        if facts.has_setups or self.floors.law == "mean and variance":
            self._add_order(machine, rows)
            return
        # CP-SAT mishandles intervals of length 0 in some searches, so these are ordered in pairs.
        instants = {row for row in rows if not self.down(facts.length[row, machine])}
        for instant, other in itertools.product(instants, set(rows) - instants):
            first, both = self.flag(), [self.runs[instant][machine], self.runs[other][machine]]
            model.add(self.ends[instant] <= self.starts[other]).only_enforce_if([first, *both])
            model.add(self.ends[other] <= self.starts[instant]).only_enforce_if([~first, *both])

    def setup(self, machine: int, before: int, after: int) -> Any:
        facts, name = self.facts, self.problem.machines[machine].name
        family = None if before < 0 else facts.steps[before][0].family
        needed = self.problem.setup(name, family, facts.steps[after][0].family)
        return NO_TIME if facts.started[after] else needed

    def _add_order(self, machine: int, rows: list[int]) -> None:
        model, circuit = self.model, [(0, 0, self.flag())]
        for after in rows:
            circuit += [
                (after + 1, after + 1, ~self.runs[after][machine]),
                (after + 1, 0, self.flag()),
            ]
            for before in (-1, *rows):
                job = self.facts.steps[after][0]
                if before < after or self.facts.steps[before][0] is not job:
                    follows = self.flag()
                    circuit.append((before + 1, after + 1, follows))
                    self.arcs.append((machine, before, after, follows))
                    free = self.ends[before] if before >= 0 else 0
                    gap = self.down(self.setup(machine, before, after).mean)
                    model.add(self.starts[after] >= free + gap).only_enforce_if(follows)
        model.add_circuit(circuit)

    def _add_shifts(self) -> None:
        intervals = [interval for own in self._intervals for interval in own]
        demands, most = [1] * len(intervals), len(self.problem.machines)
        steps = [*self.problem.staffing, (math.inf, 0)]
        for (begin, staff), (end, _) in itertools.pairwise(steps):
            if (length := self.down(end) - self.down(begin)) and staff < most:
                intervals.append(
                    self.model.new_fixed_size_interval_var(self.down(begin), length, "")
                )
                demands.append(most - staff)
        self.model.add_cumulative(intervals, demands, most)
