"""Runs a search in the background and keeps its time limit, whatever the solvers do."""

import atexit
import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from cpsched.evaluation.evaluator import checked_steps
from cpsched.numeric.board import Board, bound_noise
from cpsched.numeric.clock import Clock
from cpsched.problem.data import Problem, Schedule
from cpsched.problem.errors import InputError
from cpsched.solving.conflicts import find_conflict
from cpsched.solving.result import Result
from cpsched.solving.search import Search
from cpsched.solving.settings import Settings, limit_after

_POLL_SECONDS = 0.1
_GRACE_SECONDS = 0.4


class Progress(NamedTuple):
    seconds: float
    objective: float | None
    lower_bound: float | None


def solve(
    problem: Problem,
    settings: Settings,
    warm_start: Result | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    on_improvement: Callable[[Result], None] | None = None,
    spent: float = 0.0,
) -> Result:
    """Callbacks run in the caller's thread. Ctrl-C ends the search and returns its best."""
    if settings.work_limit is None:
        limit = limit_after(settings.time_limit, spent)
        clock = Clock(max(limit - _finishing_time(problem), limit / 4))
    else:
        clock = Clock(settings.work_limit, by_work=True)
    search = Search(problem, settings, clock)
    if warm_start is not None:
        if violations := checked_steps(problem, warm_start.entries)[1]:
            raise InputError(f"the warm start does not fit this problem: {violations[0]}")
        search.resume(warm_start)
    watcher = _Watcher(search, on_progress, on_improvement)
    interrupted = _supervise(search.run, clock, watcher.look, search.rules_tried)
    try:
        result = search.result()
        if result.status == "infeasible" and not interrupted:
            result, interrupted = _explained(result, search)
    finally:
        clock.stop()
    return replace(result, interrupted=interrupted)


def prove_again(problem: Problem, schedule: Schedule, bound: float, settings: Settings) -> Board:
    """Search until `bound` is proven. The board has the bound reached and the best value found."""
    clock = Clock(settings.time_limit)
    search = Search(problem, replace(settings, gap=0.0), clock)
    search.simulated = None  # the bound is a bound on the floor
    search.board.enough = bound - bound_noise(bound) if bound < math.inf else bound
    if schedule and not checked_steps(problem, schedule)[1]:
        search.start_from(schedule)
    _supervise(search.run, clock, lambda: None, search.rules_tried)
    return search.board


def _finishing_time(problem: Problem) -> float:
    """About what the last evaluation takes."""
    operations = sum(len(job.operations) for job in problem.jobs)
    simulation = min(operations * 2e-3, 1.0 + operations * 6e-5) if problem.random_times else 0.0
    return 0.05 + operations * 1e-4 + len(problem.jobs) * 8e-4 + simulation


def _explained(result: Result, search: Search) -> tuple[Result, bool]:
    found = []
    clock = search.clock.share()
    begun = threading.Event()
    begun.set()

    def explain() -> None:
        for conflict in find_conflict(search.problem, search.settings, clock):
            found.append(conflict)

    interrupted = _supervise(explain, clock, lambda: None, begun)
    conflict = found[-1] if found else None
    return replace(result, conflict=conflict, seconds=round(search.seconds, 3)), interrupted


def _supervise(
    work: Callable[[], None], clock: Clock, look: Callable[[], None], may_stop: threading.Event
) -> bool:
    """Wait for the work or the clock, and say whether the user interrupted."""
    errors: list[BaseException] = []
    done = threading.Event()

    def guarded() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)
        finally:
            done.set()

    interrupted = False
    try:
        threading.Thread(target=guarded, name="cpsched-search", daemon=True).start()
        while not done.wait(_POLL_SECONDS):
            look()
            if not clock.by_work and not clock.running and may_stop.is_set():
                break
    except KeyboardInterrupt:
        interrupted = True
    finally:
        if not done.is_set():
            clock.stop()
        if not done.wait(_GRACE_SECONDS):
            # A solver that overruns is left behind. It must not be inside C++ when Python exits.
            atexit.register(done.wait, 10)
    if errors:
        raise errors[0]
    return interrupted


class _Watcher:
    """Reports progress, and improvements as often as a tenth of the time allows."""

    def __init__(
        self,
        search: Search,
        on_progress: Callable[[Progress], None] | None,
        on_improvement: Callable[[Result], None] | None,
    ) -> None:
        self.search, self.on_progress, self.on_improvement = search, on_progress, on_improvement
        self._reported: object = None
        self._next_report, self._cost = -math.inf, _finishing_time(search.problem)

    def look(self) -> None:
        search, figures = self.search, self.search.figures()
        if self.on_progress:
            self.on_progress(Progress(search.seconds, *figures))
        state, began = (figures, id(search.board.plan)), search.seconds
        due = began >= self._next_report and search.clock.left > self._cost
        if self.on_improvement and due and search.board.plan and state != self._reported:
            if (result := search.result()).entries:
                self.on_improvement(replace(result, interrupted=True))
            self._reported, self._cost = state, search.seconds - began
            self._next_report = search.seconds + max(9 * self._cost, 0.3)
