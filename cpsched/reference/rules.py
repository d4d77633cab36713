"""The shop's rules, on times that are rounded down to ticks."""

import itertools
import math
from typing import Any

from ortools.sat.python import cp_model

from cpsched.checker.floors import Floors
from cpsched.checker.rounding import common_unit, corner_times, optimum_at_corners
from cpsched.cpsat.runner import OutOfTimeError
from cpsched.problem.data import Mode
from cpsched.problem.length import NO_TIME
from cpsched.problem.open_time import hours_of
from cpsched.problem.rules.precedences import Event, links
from cpsched.problem.windows import ALWAYS, Windows, merge_windows, outside
from cpsched.reference.horizon import crude_horizon, timetables_until
from cpsched.runtime.clock import Clock

_MOST_EXACT_TICKS = 2**30
_FINE_TICKS = 2**22


class Rules:
    """An operation that ends at tick t truly ends in [t, t + slop].

    After `cut` all is open, and work that pauses may last any longer than it must.
    """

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
        self._hours = hours_of(self.problem, self.last_tick * self.tick)
        self.accepted = [self.flag() for _ in self.facts.routes]
        # By operation: the mode, its way, its ticks of work, and its literal.
        self.ways: list[list[tuple[int | None, Mode, int, Any]]] = [[] for _ in self.starts]
        self._leaves = [self.time() for _ in self.starts]
        self._next_in_job: dict[tuple[int, int], Any] = {}
        self.job_ends = [self._add_job(job) for job in range(len(self.accepted))]
        self._add_precedences()
        self._positions = [self.model.new_int_var(0, len(self.accepted), "") for _ in self.accepted]
        for machine in range(len(self.problem.machines)):
            self._add_machine(machine)
        self._add_resources()

    def down(self, time: float) -> int:
        return math.floor(min(max(time / self.tick * (1 + 1e-14), -1), self.last_tick + 1))

    def time(self) -> Any:
        return self.model.new_int_var(0, self.last_tick, "")

    def flag(self) -> Any:
        if not self._clock.running:
            raise OutOfTimeError
        return self.model.new_bool_var("")

    def setup(self, machine: int, before: int, after: int) -> Any:
        facts, name = self.facts, self.problem.machines[machine].name
        family = None if before < 0 else facts.steps[before][0].family
        needed = self.problem.setup(name, family, facts.steps[after][0].family)
        return NO_TIME if facts.started[after] else needed

    def _later(
        self, target: Any, source: Any, lag: float, to_end: bool, literals: list[Any]
    ) -> None:
        ticks = math.floor(lag / self.tick + 1e-14 * abs(lag / self.tick)) - (
            to_end and self.slop == 2
        )
        self.model.add(target >= source + ticks).only_enforce_if(literals)

    def _ticked(self, windows: Windows) -> list[tuple[int, int]]:
        if windows and windows[-1][1] > self.cut:
            windows = merge_windows([*windows, (self.cut, math.inf)])
        widen = int(self.problem.pauses and self.slop == 2)
        spans = [
            (self.down(a), self.down(self.problem.tolerance.past(b)) + widen) for a, b in windows
        ]
        spans = [span for span in spans if span[0] <= self.last_tick]
        return [
            (int(a), int(b)) for a, b in (merge_windows(spans) if self.problem.pauses else spans)
        ]

    def _work(self, windows: Windows, time: Any, literal: Any, anywhere: bool = False) -> Any:
        """The open ticks before `time`, which is in a window unless it may be `anywhere`."""
        work, spans, inside, done = self.time(), self._ticked(windows), [~literal], 0
        pieces = sorted(
            [(*span, 1) for span in spans] + [(*gap, 0) for gap in outside(spans) if anywhere]
        )
        for opens, closes, rate in pieces:
            inside.append(here := self.flag())
            self.model.add_linear_constraint(
                time, int(opens), int(min(closes, self.last_tick))
            ).only_enforce_if(here)
            self.model.add(work == done + rate * (time - int(opens))).only_enforce_if(here)
            done += int(closes - opens) if rate else 0
        self.model.add_bool_or(inside)
        return work

    def _add_operation(self, row: int, accepted: Any) -> None:
        model, facts, (job, step) = self.model, self.facts, self.facts.steps[row]
        start, end, release = self.starts[row], self.ends[row], self.down(facts.release[row])
        model.add(start == release if facts.started[row] else start >= release).only_enforce_if(
            accepted
        )
        for mode, way in step.ways():
            time = (
                facts.shortest[row]
                if facts.started[row]
                else self.problem.length(job, step, way).mean
            )
            windows = ALWAYS if facts.started[row] else self._hours.of(way, time > 0).windows
            self.ways[row].append((mode, way, length := self.down(time), chosen := self.flag()))
            if self.problem.pauses and time and windows != ALWAYS:
                done = self._work(windows, end, chosen) - self._work(windows, start, chosen)
                model.add(done >= length).only_enforce_if(chosen)
                if self.slop < 2:
                    model.add(done == length).only_enforce_if([chosen, exact := self.flag()])
                    model.add(end > self.down(self.cut)).only_enforce_if(~exact)
                model.add(end >= start + length).only_enforce_if(chosen)
                continue
            model.add(end == start + length).only_enforce_if(chosen)
            fits = [
                (a, b - length, self.flag()) for a, b in self._ticked(windows) if b - length >= a
            ]
            model.add_bool_or([~chosen, *(here for *_, here in fits)])
            for first, last, here in fits:
                model.add_linear_constraint(start, first, last).only_enforce_if(here)
        model.add(sum(chosen for *_, chosen in self.ways[row]) == accepted)
        for column in {facts.column(way.machine) for _, way, *_ in self.ways[row]}:
            self.runs[row][column] = runs = self.flag()
            model.add(
                runs
                == sum(c for _, way, _, c in self.ways[row] if facts.column(way.machine) == column)
            )

    def _add_job(self, index: int) -> Any:
        model, route, accepted = self.model, self.facts.routes[index], self.accepted[index]
        model.add(accepted >= int(not self.facts.optional[index]))
        for row in route:
            self._add_operation(row, accepted)
        arcs = dict.fromkeys(itertools.pairwise([-1, *route, -1]), accepted)
        if self.problem.jobs[index].any_order:
            arcs = self._chain(dict.fromkeys(route, accepted))
        self._next_in_job |= arcs
        for (before, after), arc in arcs.items():
            if before >= 0:
                leaves = self.ends[before] if after < 0 else self.starts[after]
                model.add(self._leaves[before] == leaves).only_enforce_if(arc)
            if min(before, after) >= 0:
                step = self.facts.steps[after][1]
                waits = step.started is None
                self._later(
                    self.starts[after], self.ends[before], step.min_wait * waits, False, [arc]
                )
                if waits and step.max_wait is not None:
                    self._later(self.ends[before], self.starts[after], -step.max_wait, True, [arc])
        end = self._event(Event(index, None, True))
        model.add(end <= self.down(self.floors.latest[index])).only_enforce_if(accepted)
        return end

    def _chain(self, members: dict[int, Any]) -> dict[tuple[int, int], Any]:
        """Which of the present ones comes directly after which. -1 is before and after all."""
        arcs = {pair: self.flag() for pair in itertools.permutations([-1, *members], 2)}
        loops = [(row + 1, row + 1, ~present) for row, present in members.items()]
        self.model.add_circuit(
            [
                (0, 0, idle := self.flag()),
                *loops,
                *((a + 1, b + 1, arc) for (a, b), arc in arcs.items()),
            ]
        )
        self.model.add_bool_and([~present for present in members.values()]).only_enforce_if(idle)
        return arcs

    def _event(self, event: Event) -> Any:
        times = [
            (self.ends if event.is_end else self.starts)[row]
            for row in self.facts.routes[event.job]
        ]
        if event.operation is not None:
            return times[event.operation]
        (self.model.add_max_equality if event.is_end else self.model.add_min_equality)(
            time := self.time(), times
        )
        return time

    def _add_precedences(self) -> None:
        for precedence in self.problem.precedences:
            before, after = (
                self.problem.job_index[p[0]] for p in (precedence.before, precedence.after)
            )
            self.model.add(self.accepted[after] <= self.accepted[before])
        for source, target, lag, *_ in links(self.problem):
            both = [self.accepted[source.job], self.accepted[target.job]]
            self._later(self._event(target), self._event(source), lag, target.is_end, both)

    def _free(self, machine: int, before: int, after: int) -> Any:
        holds = self.problem.machines[machine].blocking and not self.facts.started[after]
        return self._leaves[before] if holds else self.ends[before]

    def _add_machine(self, machine: int) -> None:
        model, problem = self.model, self.problem
        runs = {row: own[machine] for row, own in enumerate(self.runs) if machine in own}
        intervals = [
            model.new_optional_fixed_size_interval_var(self.starts[row], length, chosen, "")
            for row in runs
            for _, way, length, chosen in self.ways[row]
            if length and way.machine == problem.machines[machine].name
        ]
        model.add_no_overlap(intervals)
        # That is enough for unbroken work that takes time. CP-SAT mishandles a length of 0.
        holds = problem.pauses or problem.permutation or problem.machines[machine].blocking
        special = {row for row in runs if holds or not all(way[2] for way in self.ways[row])}
        for pair in (
            filter(special.intersection, itertools.combinations(runs, 2)) if special else ()
        ):
            first = self.flag()
            for (before, after), literal in ((pair, first), (pair[::-1], ~first)):
                both = [literal, runs[before], runs[after]]
                model.add(self.starts[after] >= self._free(machine, before, after)).only_enforce_if(
                    both
                )
                jobs = [problem.job_index[self.facts.steps[row][0].name] for row in (before, after)]
                if problem.permutation and jobs[0] != jobs[1]:
                    model.add(self._positions[jobs[0]] < self._positions[jobs[1]]).only_enforce_if(
                        both
                    )
        if runs and (self.facts.has_setups or self.floors.law == "mean and variance"):
            self._add_setups(machine, runs)

    def _add_setups(self, machine: int, runs: dict[int, Any]) -> None:
        windows = self._hours.of_machine(self.problem.machines[machine].name).windows

        def clock(time: Any, row: int) -> Any:
            return self._work(windows, time, runs[row], True) if self.problem.pauses else time

        began, ended, left = (
            {row: clock(times[row], row) for row in runs}
            for times in (self.starts, self.ends, self._leaves)
        )
        for (before, after), arc in self._chain(runs).items():
            if after < 0:
                continue
            self.arcs.append((machine, before, after, arc))
            latest = began[after] - self.down(self.setup(machine, before, after).mean)
            self.model.add(latest >= (ended[before] if before >= 0 else 0)).only_enforce_if(arc)
            if before >= 0:
                self.model.add(self.starts[after] >= self.ends[before]).only_enforce_if(arc)
            if before >= 0 and self._free(machine, before, after) is self._leaves[before]:
                stays = (
                    [~self._next_in_job[before, after]]
                    if (before, after) in self._next_in_job
                    else []
                )
                self.model.add(latest >= left[before]).only_enforce_if([arc, *stays])

    def _add_resources(self) -> None:
        for resource in [*self.problem.resources, *[None] * bool(self.problem.shifts)]:
            uses = [
                (row, length, chosen, amount)
                for row, ways in enumerate(self.ways)
                for _, way, length, chosen in ways
                if (amount := dict(way.needs).get(resource.name) if resource else 1.0)
            ]
            stock = resource.stock if resource else None
            levels = self._hours.capacity(resource) if stock is None else [(0.0, stock)]
            top = max(level for _, level in levels)
            unit = max(common_unit(use[3] for use in uses) or 0.0, top * 1e-9, 1e-200) / (1 + 1e-12)
            planned = [
                (*use[:3], int(min(use[3], 2 * top + unit) / unit))
                for use in uses
                if not self.facts.started[use[0]]
            ]
            past = [
                (self.facts.release[row], self.facts.shortest[row], amount)
                for row, *_, amount in uses
                if self.facts.started[row]
            ]
            if stock is None:
                self._add_renewable(planned, levels, past, unit)
            elif planned:
                left = max(stock * (1 + 1e-9) - sum(amount for *_, amount in past), 0.0)
                self.model.add(
                    sum(amount * chosen for *_, chosen, amount in planned) <= int(left / unit)
                )

    def _add_renewable(
        self, uses: list[Any], levels: list[Any], past: list[Any], unit: float
    ) -> None:
        model, top = self.model, max(level for _, level in levels)
        intervals, demands, room = [], [], int(top * (1 + 1e-9) / unit)
        for row, length, chosen, amount in (use for use in uses if use[1]):
            size = model.new_int_var(length, self.last_tick + length, "")
            intervals.append(
                model.new_optional_interval_var(self.starts[row], size, self.ends[row], chosen, "")
            )
            demands.append(amount)
        times = {
            *(time for time, _ in levels),
            *(t for start, span, _ in past for t in (start, start + span)),
        }
        last = min(self.cut, self.last_tick * self.tick)
        for begin, end in itertools.pairwise(
            [*sorted(time for time in times if time < last), last]
        ):
            held = sum(amount for start, span, amount in past if start <= begin < start + span)
            level = max(
                max(step for step in levels if step[0] <= begin)[1] * (1 + 1e-9) - held, 0.0
            )
            if (ticks := self.down(end) - self.down(begin)) > 0 and int(level / unit) < room:
                intervals.append(model.new_fixed_size_interval_var(self.down(begin), ticks, ""))
                demands.append(room - int(level / unit))
        model.add_cumulative(intervals, demands, room)
