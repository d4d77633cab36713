"""Shares the clock and the workers among the methods that suit a problem."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cpsched.board import Board
from cpsched.bounds.subsets import subsets_apply
from cpsched.cpsat.engine import prove_cap, solve_intervals
from cpsched.cpsat.parameters import Effort
from cpsched.cpsat.structure import model_size
from cpsched.heuristics.local_search import local_search
from cpsched.numeric.shop import Plan
from cpsched.problem.distributions import Floats
from cpsched.runtime import compilation
from cpsched.runtime.clock import Clock, run_together
from cpsched.solving import choice
from cpsched.solving.neighbourhoods import improve_by_neighbourhoods
from cpsched.solving.partitioning import close_by_enumeration, solve_by_subsets

_RUNG = 0.3  # of the gap


def _climb(board: Board, clock: Clock, prove: Callable[[Board, Clock, float], None]) -> None:
    """Prove in rungs that nothing costs less than a cap. Low caps take far less than the optimum.

    A first rung that takes over a third of the time ends the attempt.
    """
    turn = clock.share(1 / 3)
    while clock.running and math.isfinite(board.value):
        bound = board.bound
        prove(board, turn, bound + _RUNG * (board.value - bound))
        if board.bound <= bound:
            return
        turn = clock


def optimise(board: Board, fallback: Plan, clock: Clock, effort: Effort, engine: str) -> None:
    if not clock.running:
        return
    if engine == "cpsat":
        solve_intervals(board, clock, effort)
    else:
        _Portfolio(board, fallback, effort).run(clock)


class _Portfolio:
    def __init__(self, board: Board, fallback: Plan, effort: Effort) -> None:
        self.board, self.fallback, self.effort = board, fallback, effort
        self.search_group, self.bound_group = (
            choice.search_group(board.costs),
            choice.bound_group(board.costs),
        )
        self.size = model_size(board.costs)
        # In a small shop CP-SAT can prove more than the capacity relaxation does.
        self.small_shop = not board.shop.single_stage and board.shop.size <= 120
        self.branches = choice.branching_pays(board.costs)
        self._seeds = iter(np.random.SeedSequence(effort.seed).generate_state(4096).tolist())

    def run(self, clock: Clock) -> None:
        board, effort = self.board, self.effort
        # What needs no compiled code comes first, and settles most small problems.
        if subsets_apply(board.costs):
            patience = 1.5 if compilation.is_ready(self.search_group) else 6.0
            solve_by_subsets(board, clock.share(0.5, 1.5 if clock.by_work else patience), effort)
        if clock.running and (board.shop.size <= 12 or (not self.bound_group and self.size <= 600)):
            self._intervals(effort.workers, clock.share(0.3, 1.5 if not self.bound_group else 0.6))
        if clock.running:
            self._await_kernels(clock)
        if clock.running:
            tasks = [self._prove, *[self._improve] * max(effort.workers // 2, 1)]
            if self.branches:
                tasks = [self._branch, self._support_branching]
                tasks += [partial(self._intervals, effort.workers - 2)] * (effort.workers > 2)
            run_together(tasks, clock, effort.workers)
        if clock.running:
            self._intervals(effort.workers, clock)

    def _await_kernels(self, clock: Clock) -> None:
        """On a first run, CP-SAT works alone until the helper has compiled something."""
        proving = "branching" if self.branches else self.bound_group
        groups = [group for group in (self.search_group, proving) if group]
        for group in groups:
            compilation.request(group)
        if clock.by_work:
            for group in groups:
                compilation.wait_for(group, clock)
        if clock.by_work or any(map(compilation.is_ready, groups)):
            return
        far_better = self.bound_group in ("timed", "layered") and self.size > 400
        if far_better and self.board.plan is not None and clock.left > 10:
            return  # CP-SAT would only slow the helpers down
        self._intervals_until_ready("branching" if self.branches else groups[0], clock)

    def _intervals_until_ready(self, group: str, clock: Clock) -> None:
        if compilation.is_ready(group):
            return
        meanwhile = clock.share()

        def watch(watching: Clock) -> None:
            compilation.wait_for(group, watching)
            meanwhile.stop()

        run_together([watch, lambda _: self._intervals(1, meanwhile)], clock, 2)

    def _intervals(self, workers: int, clock: Clock) -> None:
        effort = replace(self.effort, workers=workers, seed=next(self._seeds))
        solve_intervals(self.board, clock, effort)

    def _anneal(self, clock: Clock) -> None:
        if compilation.wait_for(self.search_group, clock):
            local_search(self.search_group, self.board, self.fallback, clock, next(self._seeds))

    def _improve(self, clock: Clock) -> None:
        """Local search; then CP-SAT, for the timings and structures that local search misses."""
        costs = self.board.costs
        if self.small_shop and self.bound_group and self.size <= 3000:
            self._anneal(clock.share(0.35))
            effort = replace(self.effort, workers=1, seed=next(self._seeds))
            _climb(self.board, clock, partial(prove_cap, effort=effort))
        if costs.may_wait or costs.shop.problem.has_calendars or costs.shop.size > 400:
            self._anneal(clock.share(0.88))
            improve_by_neighbourhoods(self.board, clock, replace(self.effort, workers=1))
        self._anneal(clock)

    def _prove(self, clock: Clock) -> None:
        board, workers = self.board, max(self.effort.workers - self.effort.workers // 2, 1)
        if compilation.is_ready(self.search_group):
            self._anneal(clock.share(0.05, 0.3))
        if board.plan is None:
            self._intervals(workers, clock.share(0.3))
        if self.bound_group and compilation.wait_for(self.bound_group, clock):
            if self.bound_group == "capacity":
                self._relax_capacity(clock, 0.04 if self.small_shop else 0.9)
            else:
                self._relax_sequences(clock)
        if self.small_shop:
            self._prove_from_best(workers, clock)
        if self.size <= 3000 or board.plan is None or not self.bound_group:
            self._intervals(workers, clock)
        self._anneal(clock)

    def _branch(self, clock: Clock) -> None:
        if compilation.is_ready(self.search_group):
            self._anneal(clock.share(0.05, 0.3))
        if self.board.plan is None:
            self._intervals(1, clock.share(0.5))
        self._intervals_until_ready("branching", clock)
        self._prove_by_branching(self.board, clock, math.inf)
        self._intervals(1, clock)
        self._anneal(clock)

    def _support_branching(self, clock: Clock) -> None:
        """Plans that shorten the proof, and bounds in case it does not end."""
        self._anneal(clock.share(0.04))
        if self.bound_group and compilation.wait_for(self.bound_group, clock.share(0.5)):
            self._relax_capacity(clock, 0.04 if self.small_shop else 0.25)
        self._anneal(clock.share(0.3))
        if self.bound_group:
            _climb(self.board, clock, self._prove_by_branching)
        else:
            self._intervals(1, clock)
        self._anneal(clock)

    @staticmethod
    def _prove_by_branching(board: Board, clock: Clock, cap: float) -> None:
        if board.plan is not None and compilation.wait_for("branching", clock):
            from cpsched.bounds.branching.search import prove_by_branching

            prove_by_branching(board, clock, cap)

    def _prove_from_best(self, workers: int, clock: Clock) -> None:
        """A running proof cannot learn of a better plan, so early on it starts again with one."""
        early = clock.share(0.35)
        while early.running and not clock.by_work:
            value, attempt = self.board.value, clock.share()
            tasks = [partial(self._intervals_then_stop, workers, attempt)]
            tasks.append(partial(self._stop_on_gain, value, attempt, early))
            run_together(tasks, attempt, 2)
            if self.board.value == value:
                return

    def _intervals_then_stop(self, workers: int, attempt: Clock, _: Clock) -> None:
        self._intervals(workers, attempt)
        attempt.stop()

    def _stop_on_gain(self, value: float, attempt: Clock, early: Clock, _: Clock) -> None:
        while attempt.running and early.running:
            time.sleep(0.05)
            if attempt.elapsed > 0.3 and self.board.value < 0.995 * value:
                attempt.stop()

    def _relax_capacity(self, clock: Clock, share: float) -> None:
        from cpsched.bounds.capacity.search import CapacitySearch

        CapacitySearch(self.board).run(clock.share(share))

    def _relax_sequences(self, clock: Clock) -> None:
        from cpsched.bounds.sequences.search import SequenceSearch

        search = SequenceSearch(self.board, self._first_job_prices(clock))
        search.run(clock)
        close_by_enumeration(search, clock, self.effort)

    def _first_job_prices(self, clock: Clock) -> Floats | None:
        """From prices on capacity, which are far quicker to find when there are many jobs."""
        size = self.board.shop.size
        if size <= (40 if self.bound_group == "layered" else 120):
            return None
        if not compilation.wait_for("capacity", clock.share(0.3 if size > 120 else 0.02)):
            return None
        from cpsched.bounds.capacity.search import CapacitySearch

        search = CapacitySearch(self.board)
        search.run(clock.share(min(size / 1000, 0.25)), with_programmes=False)
        return search.job_payments()
