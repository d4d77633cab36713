"""Gives the workers' time to methods: first by their prior shares, and then by what they gain.

1. **Openings.** All workers give a short turn to the methods that may settle the problem at once.
2. **First turns.** One worker takes the bounds in order, and the others take the searches. A
   worker that has finished its own list goes on with the other. Beside a proof that may not end,
   a searching worker stops early and takes the backup bounds.
3. **Rounds.** Each worker gives the next round to the method that has narrowed the gap most of
   late. The first worker keeps a reserve for bounds that still gain.

With one worker, the two lists have half of the time each.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cpsched.method import Method, Role, Work
from cpsched.parameters import PARAMETERS, Parameters
from cpsched.runtime import compilation, ledger
from cpsched.runtime.clock import Clock, run_together

BUILDER = "cpsched.solving.warmup"  # the module that compiles kernels in a helper process


class Scheduler:
    """`work` has the incumbent, the seed and the number of workers."""

    def __init__(
        self, work: Work, methods: Sequence[Method], parameters: Parameters = PARAMETERS
    ) -> None:
        self.parameters, self.workers = parameters, work.workers
        objections = {own: own.objection(work.costs, parameters.without) for own in methods}
        for method, objection in objections.items():
            ledger.skip(method.name, objection or "its turn did not come")
        self.methods = [method for method in methods if not objections[method]]
        self._work, self._seeds = replace(work, peers=self.methods), _seeds(work.seed)
        self._searches = [method for method in self.methods if method.role.is_search]
        self._bounds = [method for method in self.methods if not method.role.is_search]
        self._engine = next((own for own in self.methods if own.role is Role.ENGINE), None)
        self._finished: set[Method] = set()
        self._lock = threading.Lock()

    def request_kernels(self) -> None:
        """Those of the first search and the first bound. More helpers would share cores."""
        for methods in (self._searches, self._bounds):
            if kernels := next(
                filter(None, (own.kernels(self._work.costs) for own in methods)), None
            ):
                compilation.request(kernels, BUILDER)

    def run(self, clock: Clock) -> None:
        for method in self.methods:
            if clock.running and (opening := method.opening(self._work)):
                self._take_together(method, clock.share(*opening))
        if clock.running:
            self.request_kernels()
            run_together(self._teams(), clock, self.workers)
        if self._engine:
            self._take(self._engine, clock, self.workers)

    def run_in_order(self, clock: Clock) -> None:
        """Each method in turn for its prior share, on all workers."""
        for method in self.methods:
            self._take_together(method, clock.share(method.share(self._work)))

    def _teams(self) -> list[Callable[[Clock], None]]:
        """A search keeps one worker busy. From four workers on, the engine has its own team."""
        searchers = max(self.workers // 2, 1)
        spare = max(self.workers - searchers - 1, 0)
        teams: list[Callable[[Clock], None]] = [self._prove, *[self._improve] * searchers]
        if spare and self._engine:
            return [*teams, partial(self._take, self._engine, workers=spare)]
        return teams + [self._improve] * spare

    def _prove(self, clock: Clock) -> None:
        parameters, first = self.parameters, next(iter(self._searches), None)
        if first and first.share(self._work) and (clock.by_work or self._is_ready(first)):
            self._take(first, clock.share(parameters.first_plan, parameters.first_plan_seconds))
        if self._engine and self._work.incumbent.plan is None:
            self._take(self._engine, clock.share(parameters.finding_a_plan))
        self._take_bounds(clock, lambda method: not method.is_backup(self._work))
        self._take_searches(clock)
        self._take_rounds(clock, parameters.proof_reserve)

    def _improve(self, clock: Clock) -> None:
        """An exact method keeps the first worker, so the other bounds fall to this one."""
        work = self._work
        backups = [own for own in self._bounds if work.has(Role.EXACT) or own.is_backup(work)]
        self._take_searches(clock.share(self.parameters.beside_exact if backups else 1.0))
        self._take_bounds(clock, lambda method: method in backups or method.is_joint)
        self._take_rounds(clock, 0.0)

    def _take_searches(self, clock: Clock) -> None:
        for method in self._searches:
            self._take(method, clock.share(method.share(self._work)))

    def _take_bounds(self, clock: Clock, is_mine: Callable[[Method], bool]) -> None:
        for method in list(self._bounds):
            with self._lock:
                is_due = method in self._bounds and self._finished >= set(method.needs)
                if not (clock.running and is_due and is_mine(method)):
                    continue
                if not method.is_joint:
                    self._bounds.remove(method)
            turn = clock.share(method.share(self._work))
            self._take(method, turn, self.workers if method.is_joint else 1)
            with self._lock:
                self._finished.add(method)
                self._bounds = [own for own in self._bounds if own is not method]

    def _take_rounds(self, clock: Clock, reserve: float) -> None:
        """Each method is tried once. With nothing to choose by, they take turns."""
        gains, seconds = self._work.incumbent.gains, clock.left * self.parameters.round_share
        record = {method: math.inf for method in self.methods if method.repeats}
        rounds = proofs = 0
        while clock.running and record:
            gaining = [own for own in record if not own.role.is_search and record[own]]
            is_reserved = gaining and proofs < reserve * rounds
            method = max(gaining if is_reserved else record, key=record.__getitem__)
            before = gains[method.name]
            turn = clock.share(1.0, seconds if len(record) > 1 else math.inf)
            self._take(method, turn)
            rounds, proofs = rounds + 1, proofs + (not method.role.is_search)
            gain, past = gains[method.name] - before, record.pop(method)
            if gain or not turn.running:  # else it has nothing more to say
                record[method] = gain + (self.parameters.fading * past if past < math.inf else 0.0)

    def _take_together(self, method: Method, clock: Clock) -> None:
        if method.role.is_search:
            run_together([partial(self._take, method)] * self.workers, clock, self.workers)
        else:
            self._take(method, clock, self.workers)

    def _take(self, method: Method, clock: Clock, workers: int = 1) -> None:
        if clock.running and self._await_kernels(method, clock):
            with self._lock:
                seed = next(self._seeds)
            with ledger.turn_of(method.name):
                method.run(replace(self._work, seed=seed, workers=workers), clock.share())

    def _is_ready(self, method: Method) -> bool:
        return compilation.is_ready(method.kernels(self._work.costs))

    def _await_kernels(self, method: Method, clock: Clock) -> bool:
        """On a first run, the engine works in a bound's place until that has been compiled."""
        if self._is_ready(method):
            return True
        wait = partial(compilation.wait_for, method.kernels(self._work.costs), BUILDER)
        if self._engine and not (clock.by_work or method.role.is_search):
            meanwhile, engine = clock.share(), self._engine

            def watch(watching: Clock) -> None:
                wait(watching)
                meanwhile.stop()

            run_together([watch, lambda _: self._take(engine, meanwhile)], clock, 2)
        return wait(clock)


def _seeds(seed: int) -> Iterator[int]:
    rng = np.random.default_rng(seed)
    while True:
        yield int(rng.integers(2**31))
