"""The variables and constraints that make a schedule feasible."""

import heapq
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from ortools.sat.python import cp_model

from cpsched.cpsat.runner import OutOfTimeError
from cpsched.instance.costs import Costs, Regime
from cpsched.instance.grid import Grid
from cpsched.instance.options import options_of
from cpsched.instance.shop import Ints, Plan
from cpsched.problem.windows import ALWAYS
from cpsched.runtime.clock import Clock

EMPTY = -1  # stands for the idle machine before the first operation and after the last


class Arc(NamedTuple):
    """`after` directly follows `before` on `machine`."""

    machine: int
    before: int
    after: int
    literal: Any


class _Option(NamedTuple):
    """An operation on one of its machines."""

    start: Any
    length: int
    chosen: Any


def is_pooled(costs: Costs) -> bool:
    """Whether the machines can be one resource of many units, which leaves them no symmetry."""
    shop = costs.shop
    if shop.is_plant or len(shop.classes) > 1 or shop.machine_count == 1 or shop.has_history:
        return False
    return shop.single_stage if needs_arcs(costs) else bool(shop.shortest.min() > 0)


def needs_arcs(costs: Costs) -> bool:
    return costs.shop.has_setups or costs.regime is Regime.NORMAL_SUMS


def model_size(costs: Costs) -> int:
    """About how many choices the model has."""
    shop = costs.shop
    loads = shop.eligible.sum(axis=0)[: 1 if is_pooled(costs) else None]
    if not shop.is_plant:
        return int((loads**2).sum() if needs_arcs(costs) else loads.sum())
    options, loads = options_of(shop), loads[: shop.machine_count]
    instants = np.bincount(options.machine[options.length == 0], minlength=len(loads) + 1)[
        : len(loads)
    ]
    pairs = loads @ (loads if shop.has_setups or shop.problem.permutation else instants)
    # Work that pauses has two choices for each window, and there are more of those with more work.
    windows = max(
        np.count_nonzero(own.before[:-1] < shop.shortest.sum() / max(shop.machine_count, 1) * 2)
        for own in options.calendars
    )
    return int(len(options.length) + pairs + 2 * shop.size * windows * shop.problem.pauses)


class Structure:
    """`safe` rounds against the plan, so that any solution is feasible with the true numbers.

    Unless `symmetric`, machines keep their names: none are pooled, and no symmetry is broken.
    `ordered` says whether machines have arcs. Without those that it needs, this is a relaxation.
    """

    def __init__(
        self,
        costs: Costs,
        grid: Grid,
        domains: tuple[Ints, Ints],
        clock: Clock,
        safe: bool = False,
        *,
        symmetric: bool = True,
        ordered: bool | None = None,
    ) -> None:
        self.model = cp_model.CpModel()
        self.costs, self.shop, self.grid, self._clock = costs, costs.shop, grid, clock
        self._round = grid.up if safe else grid.down
        self.earliest, self.latest = domains
        self.lengths: Ints = self._round(self.shop.duration)
        self.setup_lengths: Ints = self._round(self.shop.setups)
        self.with_arcs = needs_arcs(costs) if ordered is None else ordered
        self.pooled = symmetric and is_pooled(costs) and (self.with_arcs or self.lengths.min() > 0)
        alone = [[machine] for machine in range(self.shop.machine_count)]
        self._classes = self.shop.classes if symmetric else alone
        self.starts: list[Any] = []
        self.ends: list[Any] = []
        self.choices: list[dict[int, Any]] = []
        self.arcs: list[Arc] = []
        self._on_machine: list[list[_Option]] = [[] for _ in range(self.shop.machine_count)]
        # No interval of length 0 exists: OR-Tools 9.15 proves false optima with them.
        self._intervals: list[Any] = []
        for operation in range(self.shop.size):
            self._add_operation(operation)
        self._add_machines()
        if self.shop.problem.shifts:
            self._add_shifts()
        self.job_ends = [self.ends[last] for last in self.shop.last]
        self.present: list[Any] = [True] * self.shop.job_count

    def credits(self, job: int) -> list[tuple[float, Any]]:
        """What the job saves if its units leave one by one, each amount with its literal."""
        choices = self.choices[self.shop.last[job]].items()
        return [(self.costs.credits[job, machine], chosen) for machine, chosen in choices]

    def decisions(self, plan: Plan) -> Iterator[tuple[int, Any, int]]:
        """Operations, their literals, and the values that those have in a plan."""
        for operation, choices in enumerate(self.choices):
            for machine, chosen in choices.items() if len(choices) > 1 else ():
                yield operation, chosen, int(machine == plan.machine[operation])

    def check_clock(self) -> None:
        if not self._clock.running:
            raise OutOfTimeError

    def _machine_options(self, operation: int) -> list[int]:
        if self.pooled:
            return [0]
        shop = self.shop
        # Among identical machines, the k-th operation that can use them needs only the first k.
        return sorted(
            machine
            for group in self._classes
            if shop.eligible[operation, group[0]]
            for machine in group[: len(self._on_machine[group[0]]) + 1]
        )

    def _add_operation(self, operation: int) -> None:
        self.check_clock()
        model, shop = self.model, self.shop
        lengths = {m: int(self.lengths[operation, m]) for m in self._machine_options(operation)}
        low, high = int(self.earliest[operation]), int(self.latest[operation])
        shortest = min(lengths.values())
        top = max(high - shortest, low)
        start = model.new_int_var(low, low if shop.started[operation] else top, "")
        if high - shortest < low:
            model.add_bool_or([])
        if not shop.started[operation]:
            model.add(start >= int(self._round(shop.release[operation])))
        choices: dict[int, Any] = dict.fromkeys(lengths, True)
        if len(lengths) > 1:
            choices = {machine: model.new_bool_var("") for machine in lengths}
            model.add_exactly_one(choices.values())
        end: Any = start + shortest
        size: Any = shortest
        if len(set(lengths.values())) > 1:
            size = model.new_int_var_from_domain(
                cp_model.Domain.from_values(sorted(set(lengths.values()))), ""
            )
            end = model.new_int_var(low + shortest, top + shortest, "")
            model.add(end == start + size)
            for machine, chosen in choices.items():
                model.add(size == lengths[machine]).only_enforce_if(chosen)
        shares_capacity = self.pooled or bool(shop.problem.shifts)
        if shares_capacity and shortest > 0:
            self._intervals.append(model.new_interval_var(start, size, end, ""))
        for machine, chosen in choices.items():
            length = lengths[machine]
            self._on_machine[machine].append(option := _Option(start, length, chosen))
            if shares_capacity and length > shortest == 0:
                self._intervals.append(self._interval(option))
            if shop.windows[machine] != ALWAYS:
                spans = [
                    [int(self._round(opens)), int(self.grid.down(closes)) - length]
                    for opens, closes in shop.usable_windows[machine]
                ]
                allowed = cp_model.Domain.from_intervals([s for s in spans if s[0] <= s[1]])
                model.add_linear_expression_in_domain(start, allowed).only_enforce_if(chosen)
        if operation > shop.first[shop.job_of[operation]]:
            model.add(start >= self.ends[-1])
        self.starts.append(start)
        self.ends.append(end)
        self.choices.append(choices)

    def _interval(self, option: _Option) -> Any:
        if option.chosen is True:
            return self.model.new_fixed_size_interval_var(option.start, option.length, "")
        return self.model.new_optional_fixed_size_interval_var(*option, "")

    def _add_machine(self, options: list[_Option]) -> None:
        """An operation of length 0 may touch others, and may not fall inside one.

        On a doubled axis it takes the even slot of its instant, which the others leave free at
        both of their ends. Any number of such operations can share that slot.
        """
        lasting = [option for option in options if option.length]
        self.model.add_no_overlap([self._interval(option) for option in lasting])
        instants = [_Option(2 * start, 1, chosen) for start, size, chosen in options if not size]
        if instants and lasting:
            insides = [_Option(2 * o.start + 1, 2 * o.length - 1, o.chosen) for o in lasting]
            demands = [1] * len(instants) + [len(instants)] * len(insides)
            intervals = [self._interval(option) for option in (*instants, *insides)]
            self.model.add_cumulative(intervals, demands, len(instants))

    def _add_machines(self) -> None:
        model, shop = self.model, self.shop
        if self.pooled:
            model.add_cumulative(self._intervals, [1] * len(self._intervals), shop.machine_count)
        else:
            for options in self._on_machine:
                self._add_machine(options)
        if self.with_arcs:
            for machine in range(1 if self.pooled else shop.machine_count):
                self._add_circuit(machine)
            if not shop.single_stage and self.lengths.min() == 0:
                self._forbid_instant_cycles()

    def _add_circuit(self, machine: int) -> None:
        model, shop = self.model, self.shop
        members = [index for index, choices in enumerate(self.choices) if machine in choices]
        if not members:
            return
        # Without idle time a job cannot be made safely tardy by waiting, as in the real shop.
        gapless = self.costs.regime is Regime.NORMAL_SUMS and not self.costs.regular
        node = {operation: index + 1 for index, operation in enumerate(members)} | {EMPTY: 0}
        graph = []
        for before in node:
            self.check_clock()
            for after in node:
                same_job = (
                    EMPTY not in (before, after) and shop.job_of[before] == shop.job_of[after]
                )
                if before == after or (same_job and after < before):
                    continue
                arc = Arc(machine, before, after, model.new_bool_var(""))
                self.arcs.append(arc)
                graph.append((node[before], node[after], arc.literal))
                if after != EMPTY:
                    free = 0 if before == EMPTY else self.ends[before]
                    ready = free + int(self.setup_lengths[self.setup_index(arc)])
                    start = self.starts[after]
                    link = start == ready if gapless and self.grid.exact else start >= ready
                    model.add(link).only_enforce_if(arc.literal)
        if self.pooled:
            model.add_multiple_circuit(graph)
            model.add(sum(used for source, _, used in graph if source == 0) <= shop.machine_count)
            return
        chosen = [self.choices[operation][machine] for operation in members]
        graph += [(i + 1, i + 1, ~used) for i, used in enumerate(chosen) if used is not True]
        if not any(used is True for used in chosen):
            idle = model.new_bool_var("")
            graph.append((0, 0, idle))
            for used in chosen:
                model.add_implication(idle, ~used)
        model.add_circuit(graph)

    def setup_index(self, arc: Arc) -> tuple[int, int, int]:
        shop = self.shop
        before = shop.no_family if arc.before == EMPTY else shop.family[shop.job_of[arc.before]]
        after = 0 if shop.started[arc.after] else shop.family[shop.job_of[arc.after]]
        return int(shop.setup_group[arc.machine]), int(before), int(after)

    def _forbid_instant_cycles(self) -> None:
        """Times alone do not order operations of length 0."""
        model, shop = self.model, self.shop
        rank = [model.new_int_var(0, shop.size, "") for _ in range(shop.size)]
        for index in np.flatnonzero(np.diff(shop.job_of) == 0).tolist():
            model.add(rank[index] < rank[index + 1])
        for arc in self.arcs:
            if EMPTY not in (arc.before, arc.after):
                model.add(rank[arc.before] < rank[arc.after]).only_enforce_if(arc.literal)

    def _add_shifts(self) -> None:
        """The capacity that a shift lacks is taken up by a fixed interval."""
        steps = self.shop.capacity_steps
        top = max(capacity for _, capacity in steps)
        edges = [0]
        for (_, before), (time, after) in itertools.pairwise(steps):
            edge = self._round(time) if after > before else self.grid.down(time)
            edges.append(max(int(edge), edges[-1]))
        edges.append(max(int(self.latest.max()), edges[-1]) + 1)
        intervals, demands = list(self._intervals), [1] * len(self._intervals)
        for (begin, end), (_, capacity) in zip(itertools.pairwise(edges), steps, strict=True):
            if end > begin and capacity < top + 1:
                intervals.append(self.model.new_fixed_size_interval_var(begin, end - begin, ""))
                demands.append(top + 1 - capacity)
        self.model.add_cumulative(intervals, demands, top + 1)

    def hints(self, plan: Plan, with_starts: bool = True) -> Iterator[tuple[Any, int]]:
        """A plan as values of the main variables, with identical machines in canonical order."""
        shop = self.shop
        sequences = shop.sequences(plan)
        label = np.zeros(shop.machine_count, int)
        for group in self._classes if not self.pooled else []:
            label[sorted(group, key=lambda m: sequences[m].min(initial=shop.size))] = group
        for operation, tick in enumerate(self.grid.down(plan.start).tolist()):
            if with_starts:
                yield self.starts[operation], tick
            for machine, chosen in self.choices[operation].items():
                if chosen is not True:
                    yield chosen, int(machine == label[plan.machine[operation]])
        used = {
            (label[machine], *pair)
            for machine, sequence in enumerate(sequences)
            for pair in itertools.pairwise([EMPTY, *sequence.tolist(), EMPTY])
        }
        for arc in self.arcs:
            yield arc.literal, int(arc[:3] in used)

    def read(self, values: Ints) -> Plan:
        """The solution as a plan on the grid. Its times still need settling."""
        shop = self.shop
        start = values[[variable.index for variable in self.starts]]
        machine = np.array([
            next(m for m, chosen in choices.items() if chosen is True or values[chosen.index])
            for choices in self.choices
        ], np.int64)  # fmt: skip
        end = start + self.lengths[np.arange(shop.size), machine]
        links = [arc for arc in self.arcs if values[arc.literal.index] and arc.after != EMPTY]
        order = self._running_order(start, end, links)
        if self.pooled:
            before = {arc.after: arc.before for arc in links}
            fresh, free = itertools.count(), np.zeros(shop.machine_count, np.int64)
            for operation in order.tolist():
                if not links:
                    machine[operation] = np.where(free <= start[operation], free, -1).argmax()
                    free[machine[operation]] = end[operation]
                elif before[operation] == EMPTY:
                    machine[operation] = next(fresh)
                else:
                    machine[operation] = machine[before[operation]]
        return Plan(order, machine, np.asarray(start * self.grid.tick, float))

    def _running_order(self, start: Ints, end: Ints, links: list[Arc]) -> Ints:
        shop = self.shop
        following: list[list[int]] = [[] for _ in range(shop.size)]
        waiting = [0] * shop.size
        pairs = [(arc.before, arc.after) for arc in links if arc.before != EMPTY]
        pairs += [(i, i + 1) for i in np.flatnonzero(np.diff(shop.job_of) == 0).tolist()]
        for before, after in pairs:
            following[before].append(after)
            waiting[after] += 1
        keys = list(zip(start.tolist(), end.tolist(), range(shop.size), strict=True))
        ready, order = sorted(key for key in keys if not waiting[key[2]]), []
        while ready:
            order.append(heapq.heappop(ready)[2])
            for after in following[order[-1]]:
                waiting[after] -= 1
                if not waiting[after]:
                    heapq.heappush(ready, keys[after])
        return np.array(order, np.int64)
