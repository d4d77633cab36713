"""Proofs for small flow and job shops: no order of the machines costs a cap or less.

CP-SAT learns over orders alone and sees costs through tables. This search also learns over start
times and reads each job's floor at every tick, which shortens such proofs many times over.
"""

import itertools
import math

import numpy as np

from cpsched.bounds.clause_learning import learning_kernels as learning
from cpsched.bounds.clause_learning import trail_kernels as trails
from cpsched.incumbent import Incumbent
from cpsched.instance.domains import latest_completions, tick_domains
from cpsched.instance.grid import Grid
from cpsched.instance.shop import Ints, Plan
from cpsched.instance.timing import settle
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure
from cpsched.runtime.clock import Clock

_PROOF = {"method": "branching"}
_MOST_EVENTS = 100_000
_CONFLICTS_A_CALL = 300
_SECONDS_A_CONFLICT = 1e-4


def prove_by_branching(
    incumbent: Incumbent, clock: Clock, cap: float = math.inf, most_clauses: int = 10_000
) -> None:
    """Prove `cap`, or else that the best plan is optimal. The incumbent must have a plan."""
    search = _Search(incumbent, most_clauses)
    state, from_root = search.trail.state, True
    while clock.running:
        cap = min(cap, incumbent.closing_bound(incumbent.value))
        # A clause that holds under one cap holds under every lower one.
        from_root |= bool(state["cap"][0] != cap - search.constant)
        state["cap"] = cap - search.constant
        outcome = learning.search(search.trail, search.memory, _CONFLICTS_A_CALL, from_root)
        clock.charge(_CONFLICTS_A_CALL * _SECONDS_A_CONFLICT)
        from_root = outcome == learning.CLAUSES_FULL
        if outcome == learning.CLAUSES_FULL:
            search.forget_half()
        elif outcome == learning.FOUND:
            plan, floor = search.found()
            incumbent.offer(plan)
            cap = min(cap, floor - 1e-9 * (1 + abs(floor)))
        elif outcome != learning.PAUSED:
            if outcome == learning.EXHAUSTED:
                incumbent.prove(cap, _PROOF)
            return


class _Search:
    """The starts are the operations', then the makespan, then a constant that is always true."""

    def __init__(self, incumbent: Incumbent, most_clauses: int) -> None:
        costs, shop = incumbent.costs, incumbent.shop
        plan, value = incumbent.best()
        assert plan is not None
        self.costs, self.shop, self.machine = costs, shop, plan.machine
        self.constant = costs.constant - float(costs.credits.max(axis=1).sum())
        latest = latest_completions(costs, value, costs.horizon)
        most_ticks = min(1e6 / shop.job_count, costs.affordable_ticks)
        self.grid = grid = Grid.fitting(costs, float(latest.max()), most_ticks)
        self.length: Ints = grid.down(shop.shortest)
        earliest, end = tick_domains(costs, grid, latest)
        low = np.r_[earliest, 0, 1]
        last_starts = np.where(shop.started, earliest, end - self.length)
        high = np.maximum(np.r_[last_starts, end.max(), 1], low)
        pairs = np.array(
            [pair for on in shop.sequences(plan) for pair in itertools.combinations(on, 2)], int
        ).reshape(-1, 2)
        views = np.zeros(2 * (len(low) + len(pairs)), trails.VIEW)
        views["low"][: 2 * len(low)] = np.column_stack((low, -high)).ravel()
        views["low"][2 * len(low) + 1 :: 2], views["event"] = -1, trails.NONE
        priced, cost = self._cost_table(high)
        self.trail = trails.Trail(
            np.zeros(1, trails.STATE),
            views,
            np.zeros(_MOST_EVENTS + most_clauses + len(views), trails.EVENT),
            self._arcs(views, pairs),
            np.zeros(most_clauses, trails.CLAUSE_ROW),
            np.zeros(30 * most_clauses + 4 * len(views), trails.LITERAL),
            np.zeros(2 * most_clauses, trails.WATCH),
            2 * priced,
            cost,
        )
        for field, first in (("most_events", _MOST_EVENTS), ("bump", 1), ("restart_gap", 100)):
            self.trail.state[field] = first
        self._queue_starts(2 * len(low))
        self.memory = self._memory(pairs)

    def _cost_table(self, high: Ints) -> tuple[Ints, Floats]:
        """By the start of each priced variable: a floor under its cost then or later."""
        shop, priced = self.shop, np.append(self.shop.last, self.shop.size)
        cost = np.zeros((len(priced), high.max() + 1))
        for job, last in enumerate(shop.last.tolist()):
            ends = self.grid.span(np.arange(high[last] + 1) + self.length[last])[0]
            cost[job, : len(ends)] = self.costs.floor(job, ends, math.inf)
        cost[-1] = self.costs.overall[Measure.MAKESPAN] * self.grid.tick * np.arange(high.max() + 1)
        return priced, np.maximum.accumulate(np.minimum(cost, 1e200), axis=1)

    def _arcs(self, views: trails.Records, pairs: Ints) -> trails.Records:
        """Each arc stands under its source, and under its switch."""
        shop, always = self.shop, 2 * (self.shop.size + 1)
        inner = np.flatnonzero(np.diff(shop.job_of) == 0).tolist()
        links = [(operation, operation + 1, always) for operation in inner]
        if self.costs.overall[Measure.MAKESPAN]:
            links += [(last, shop.size, always) for last in shop.last.tolist()]
        for index, (first, second) in enumerate(pairs.tolist(), 1):
            links += [(first, second, always + 2 * index), (second, first, always + 2 * index + 1)]
        rows = [
            (trigger, (source, target, self.length[before], switch, 1 - switch % 2))
            for before, after, switch in links
            for source, target in ((2 * before, 2 * after), (2 * after + 1, 2 * before + 1))
            for trigger in ((source,) if switch == always else (source, switch))
        ]
        rows.sort(key=lambda row: row[0])
        edges = np.searchsorted([trigger for trigger, _ in rows], np.arange(len(views) + 1))
        views["first_arc"], views["end_arc"] = edges[:-1], edges[1:]
        return np.array([arc for _, arc in rows], trails.ARC)

    def _queue_starts(self, count: int) -> None:
        """The first bounds are events too, so that their arcs are followed."""
        views, events = self.trail.views[:count], self.trail.events[:count]
        events["subject"] = views["event"] = np.arange(count)
        events["value"] = events["old"] = views["low"]
        events["previous"], self.trail.state["size"] = trails.NONE, count

    def _memory(self, pairs: Ints) -> learning.Memory:
        views, rows = len(self.trail.views), np.zeros(len(pairs), learning.PAIR)
        rows["first"], rows["second"] = 2 * pairs.T
        rows["work"] = self.length[pairs].sum(axis=1)
        notes = np.zeros(views, learning.NOTE)
        notes["phase"] = 1  # the best plan's order
        return learning.Memory(
            rows,
            notes,
            np.zeros((learning.MOST_EXPANSIONS + 1) * views, trails.LITERAL),
            np.zeros(views, np.int64),
            np.zeros(len(self.trail.priced), learning.SHARE),
        )

    def found(self) -> tuple[Plan | None, float]:
        """The schedule at the lower bounds with the true numbers, and its cost on the grid."""
        trail, low = self.trail, self.trail.views["low"]
        start = low[: 2 * self.shop.size : 2]
        order = np.lexsort((start + self.length, start)).astype(np.int64)
        floor = trail.cost[np.arange(len(trail.priced)), low[trail.priced]].sum()
        return settle(self.shop, order, self.machine), self.constant + float(floor)

    def forget_half(self) -> None:
        """At the root: keep the clauses that were used lately or span few levels."""
        trail, state = self.trail, self.trail.state
        clauses = trail.clauses[: state["clauses"][0]]
        literals = trail.literals[: state["literals"][0]]
        owner = np.repeat(np.arange(len(clauses)), clauses["size"])
        low = trail.views["low"]
        is_open = low[literals["subject"] ^ 1] <= -literals["value"]
        keep = np.zeros(len(clauses), bool)
        keep[np.argsort(1000 * clauses["levels"] - clauses["last_used"])[: len(keep) // 2]] = True
        keep[owner[low[literals["subject"]] >= literals["value"]]] = False
        kept, staying = clauses[keep], literals[keep[owner] & is_open]
        kept["size"] = np.bincount(owner[is_open], minlength=len(keep))[keep]
        kept["first"] = np.cumsum(kept["size"]) - kept["size"]
        trail.clauses[: len(kept)], trail.literals[: len(staying)] = kept, staying
        state["clauses"], state["literals"] = len(kept), len(staying)
