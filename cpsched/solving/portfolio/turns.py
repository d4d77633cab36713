"""Each worker goes down a list of turns, and then follows whatever is moving the gap."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cpsched.cpsat.parameters import Effort
from cpsched.cpsat.structure import model_size
from cpsched.incumbent import Incumbent
from cpsched.instance.shop import Plan
from cpsched.runtime import compilation, ledger
from cpsched.runtime.clock import Clock, run_together
from cpsched.solving.portfolio import methods as m
from cpsched.solving.portfolio.steps import Work

_ROUND = 0.12  # of the time that a worker has for following the gap
_FADING = 0.5  # what is left of a method's record after each of its rounds


class Turn(NamedTuple):
    method: m.Method
    share: float = 1.0  # of the time that is left
    when: bool | Callable[[], bool] = True
    most_seconds: float = math.inf
    patience: float = 1.0  # the share that it may wait for its kernels


def optimise(
    incumbent: Incumbent, fallback: Plan, clock: Clock, effort: Effort, engine: str
) -> None:
    portfolio = _Portfolio(incumbent, fallback, effort, engine)
    if not clock.by_work and incumbent.shop.size >= 1000:
        # Each worker's last plan must still be timed and judged, and Python does one at a time.
        clock = clock.share(
            1.0, clock.left - 2 * min(effort.workers, 4) * incumbent.judging_seconds
        )
    if engine == "cpsat":
        portfolio.take(portfolio.intervals_alone(), effort.workers, clock)
    else:
        portfolio.run(clock)


class _Portfolio:
    def __init__(self, incumbent: Incumbent, fallback: Plan, effort: Effort, engine: str) -> None:
        self.incumbent, self.costs, self.workers = incumbent, incumbent.costs, effort.workers
        seeds = np.random.SeedSequence(effort.seed).generate_state(4096).tolist()
        self._work = Work(incumbent, fallback, effort, iter(seeds))
        objections = {method: method.objection(self.costs) for method in m.METHODS}
        unused = "the engine is cpsat" if engine == "cpsat" else "its turn did not come"
        for method, objection in objections.items():
            ledger.skip(method.name, objection or unused)
        self.usable = {method for method, objection in objections.items() if not objection}
        self.annealing = next(
            (own for own in (m.LANES, m.PLANT_ANNEALING) if own in self.usable), m.GRAPH
        )
        structured = (m.ORDERS, m.STAGES, m.CRITICAL, m.PROJECTS, m.RANKS)
        self.searches = [*(own for own in structured if own in self.usable), self.annealing]
        self.relaxation = next(iter(self.usable & {m.SEQUENCES, m.CAPACITY, m.PRICES}), None)
        self.size = model_size(self.costs)
        # In a small shop CP-SAT can prove more than the capacity relaxation does.
        self.small_shop = not incumbent.shop.single_stage and incumbent.shop.size <= 120
        is_blind = self.small_shop and self.costs.features & m.WINDOWS.drops
        self.times_suit = m.WINDOWS in self.usable and not is_blind

    def take(self, turns: list[Turn], workers: int, clock: Clock) -> None:
        work = replace(self._work, effort=replace(self._work.effort, workers=workers))
        for method, share, when, most_seconds, patience in turns:
            if clock.running and method in self.usable and (when() if callable(when) else when):
                group = self._kernels(method)
                if not group or compilation.wait_for(group, clock.share(patience)):
                    with ledger.turn_of(method.name):
                        method.run(work, clock.share(share, most_seconds))

    def follow_gap(self, turns: list[Turn], candidates: list[m.Method], clock: Clock) -> None:
        """After its `turns`, a worker gives each round to the method that has gained most of late.

        Each is tried once. With nothing to choose by, they take turns.
        """
        self.take(turns, 1, clock)
        record = {method: math.inf for method in candidates if method in self.usable}
        seconds = clock.left * _ROUND
        while clock.running and record:
            method = max(record, key=record.__getitem__)
            before, turn = ledger.gain_of(method.name), clock.share(1.0, seconds)
            self.take([Turn(method)], 1, turn if len(record) > 1 else clock)
            gain, past = ledger.gain_of(method.name) - before, record.pop(method)
            if gain or not turn.running:  # else it has nothing more to say
                record[method] = gain + (_FADING * past if past < math.inf else 0.0)

    def run(self, clock: Clock) -> None:
        self.take(self._opening(clock), self.workers, clock)
        if clock.running:
            self._await_kernels(clock)
        # A relaxation or a branching keeps one worker busy, and CP-SAT any number.
        helpers = max(self.workers // 2, 1)
        spare = self.workers - helpers - 1
        improve = partial(self.follow_gap, self._improve(), self._improvers())
        teams: list[Callable[[Clock], None]]
        if m.BRANCHING in self.usable:
            teams = [self._branch, partial(self.take, self._support_branching(), 1)]
        else:
            teams = [partial(self.follow_gap, self._prove(), self._improvers()), improve]
        helper = partial(self.follow_gap, self._by_structure(), self._improvers())
        teams += [helper] * (helpers - 1)
        if spare > 0 and m.INTERVALS in self.usable:
            teams.append(partial(self.take, [Turn(m.INTERVALS), Turn(self.annealing)], spare))
        else:
            teams += [helper] * spare
        if clock.running:
            run_together(teams, clock, self.workers)
        self.take([Turn(m.INTERVALS)], self.workers, clock)

    def intervals_alone(self) -> list[Turn]:
        """Past a few jobs the full model proves little, and smaller ones find better plans."""
        shop = self.incumbent.shop
        if shop.is_plant:
            return [Turn(m.INTERVALS, 0.4), Turn(m.AROUND, 0.8), Turn(m.INTERVALS)]
        many = shop.size > 14 and self.costs.has_job_costs and not shop.problem.shifts
        return [
            Turn(m.LIGHT_INTERVALS, 0.15 if shop.has_setups else 0.35, many),
            Turn(m.INTERVALS, 0.5, lambda: many and self._has_no_plan()),
            Turn(m.AROUND, 0.8, many and shop.has_setups),
            Turn(m.MACHINE_GROUPS, 0.85 if shop.size > 25 else 0.5, many),
            Turn(m.INTERVALS),
        ]

    def _opening(self, clock: Clock) -> list[Turn]:
        """What needs no compiled code comes first, and settles most small problems."""
        tiny = self.incumbent.shop.size <= 12 or (not self.relaxation and self.size <= 600)
        tiny &= len(self.searches) == 1 or self.incumbent.shop.size <= 60
        cold = not clock.by_work and m.SUBSETS in self.usable and not self._is_ready(self.annealing)
        return [
            Turn(m.SUBSETS, 0.5, most_seconds=6.0 if cold else 1.5),
            Turn(m.INTERVALS, 0.3, tiny, most_seconds=0.6 if self.relaxation else 1.5),
        ]

    def _first_plan(self, share: float) -> list[Turn]:
        """A proof is shorter when it starts from a good plan."""
        return [
            Turn(self.searches[0], 0.05, partial(self._is_ready, self.searches[0]), 0.3),
            Turn(m.INTERVALS, share, self._has_no_plan),
        ]

    def _prove(self) -> list[Turn]:
        shop, is_searched = self.incumbent.shop, len(self.searches) > 1
        climbs = not (self.relaxation or "stocks" in shop.features) and 50 < shop.size <= 1500
        can_gain = self.size <= 3000 or not self.relaxation
        return [
            *self._first_plan(0.3),
            Turn(m.CIRCUIT, 0.6),
            Turn(m.LOADS, 0.7 if shop.single_stage else 0.04),
            Turn(m.BOTH_ENDS, 0.25 if shop.problem.permutation else 0.04, patience=0.2),
            Turn(m.CAPACITY, 0.04 if self.small_shop else 0.9),
            Turn(m.WINDOWS, 0.2, self.times_suit, patience=0.5),
            Turn(m.WINDOWS, when=self._prices_lead, patience=0.5),
            Turn(m.PRICES, 0.25 if self.small_shop else 0.4 if m.ORDERS in self.usable else 0.7),
            Turn(m.SEQUENCES),
            Turn(m.INTERVALS_FROM_BELOW, 0.25, is_searched and climbs),
            *(self._by_structure() if is_searched and shop.size > 100 else ()),
            Turn(m.INTERVALS_RESTARTED, when=self.small_shop),
            Turn(m.INTERVALS, when=lambda: can_gain or self._has_no_plan()),
        ]

    def _by_structure(self) -> list[Turn]:
        """An order of the jobs is a start where they may still pass one another."""
        shop, is_polished = self.incumbent.shop, m.CRITICAL in self.usable
        is_whole = shop.problem.permutation or m.CIRCUIT in self.usable
        is_most = "blocking" in shop.features or (shop.job_count > 40 and not is_polished)
        return [
            Turn(m.ORDERS, 1.0 if is_whole else 0.7 if is_most else 0.2),
            Turn(m.STAGES, 0.6 if is_polished else 0.4),
            Turn(m.CRITICAL, 0.75 if self.costs.has_job_costs else 1.0),
            Turn(m.PROJECTS, 0.7 if self.costs.has_job_costs else 0.9),
            Turn(m.RANKS, 0.65),
        ]

    def _improve(self) -> list[Turn]:
        climbs = self.small_shop and bool(self.relaxation) and self.size <= 3000
        return [
            *self._by_structure(),
            Turn(self.annealing, 0.35, climbs),
            Turn(m.INTERVALS_IN_RUNGS, when=lambda: climbs and not self._prices_lead()),
            Turn(self.annealing, 0.7, self._improvers()[0] is not self.annealing),
        ]

    def _improvers(self) -> list[m.Method]:
        """Local search, and CP-SAT for the timings and structures that local search misses."""
        costs = self.costs
        misses = costs.may_wait or costs.shop.problem.has_calendars or costs.shop.size > 400
        return (
            [m.AROUND, self.annealing]
            if costs.shop.is_plant
            else [m.SLICES] * misses + [self.annealing] + [m.WINDOWS] * self.times_suit
        )

    def _branch(self, clock: Clock) -> None:
        self.take(self._first_plan(0.5), 1, clock)
        self._intervals_until_ready(m.BRANCHING, clock)
        self.take([Turn(m.BRANCHING), Turn(m.INTERVALS), Turn(self.annealing)], 1, clock)

    def _support_branching(self) -> list[Turn]:
        """Plans that shorten the proof, and bounds in case it does not end."""
        last = m.CRITICAL if m.CRITICAL in self.usable else self.annealing
        return [
            Turn(self.searches[0], 0.04, patience=0.04),
            Turn(m.CAPACITY, 0.04 if self.small_shop else 0.25, patience=0.5),
            Turn(last, 0.3, patience=0.3),
            Turn(m.WINDOWS, when=self.costs.counts_tardy),
            Turn(m.BRANCHING_IN_RUNGS if self.relaxation else m.INTERVALS),
            Turn(self.annealing),
        ]

    def _prices_lead(self) -> bool:
        """CP-SAT does better in the smallest shops, and where few jobs need be late."""
        incumbent = self.incumbent
        return (
            self.times_suit
            and incumbent.shop.size > 60
            and incumbent.bound >= 0.5 * incumbent.value
        )

    def _has_no_plan(self) -> bool:
        return self.incumbent.plan is None

    def _kernels(self, method: m.Method | None) -> str | None:
        return method.kernels(self.costs) if method and method.kernels else None

    def _is_ready(self, method: m.Method) -> bool:
        return compilation.is_ready(self._kernels(method) or "")

    def _await_kernels(self, clock: Clock) -> None:
        """On a first run, CP-SAT works alone until the helper has compiled something."""
        proving = m.BRANCHING if m.BRANCHING in self.usable else self.relaxation
        wanted = (*self.searches[: max(len(self.searches) - 1, 1)], proving)
        groups = list(filter(None, map(self._kernels, wanted)))
        for group in groups:
            compilation.request(group)
        for group in groups if clock.by_work else ():
            compilation.wait_for(group, clock)
        if clock.by_work or any(map(compilation.is_ready, groups)):
            return
        if proving is m.SEQUENCES and self.size > 400 and self.incumbent.plan and clock.left > 10:
            return  # CP-SAT would only slow the helpers down
        self._intervals_until_ready(
            m.BRANCHING if proving is m.BRANCHING else self.searches[0], clock
        )

    def _intervals_until_ready(self, method: m.Method, clock: Clock) -> None:
        if self._is_ready(method):
            return
        meanwhile = clock.share()

        def watch(watching: Clock) -> None:
            compilation.wait_for(self._kernels(method) or "", watching)
            meanwhile.stop()

        run_together([watch, lambda _: self.take([Turn(m.INTERVALS)], 1, meanwhile)], clock, 2)
