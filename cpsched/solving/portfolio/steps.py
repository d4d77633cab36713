"""What each method does with its turn. Compiled code is imported when it is ready."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from cpsched.bounds.assignment.search import solve_loads
from cpsched.bounds.column_generation.partitioning import close_by_enumeration, solve_by_subsets
from cpsched.bounds.no_wait_tsp.search import solve_circuit
from cpsched.bounds.simple import simple_bound
from cpsched.bounds.workload.search import prove_by_workloads
from cpsched.cpsat.engine import prove_cap, solve_intervals
from cpsched.cpsat.parameters import Effort
from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs, Regime
from cpsched.instance.shop import Plan
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure
from cpsched.runtime import compilation
from cpsched.runtime.clock import Clock, run_together
from cpsched.search.lns.search import improve_around
from cpsched.search.local_search import local_search
from cpsched.solving.machine_groups import improve_by_machines
from cpsched.solving.neighbourhoods import improve_by_neighbourhoods

_RUNG = 0.3  # of the gap


@dataclass(frozen=True)
class Work:
    incumbent: Incumbent
    fallback: Plan
    effort: Effort
    seeds: Iterator[int]

    def fresh_effort(self) -> Effort:
        return replace(self.effort, seed=next(self.seeds))


def simple(work: Work, _: Clock) -> None:
    work.incumbent.prove(simple_bound(work.incumbent.costs), {"method": "simple"})


def subsets(work: Work, clock: Clock) -> None:
    solve_by_subsets(work.incumbent, clock, work.effort)


def search(group: str, work: Work, clock: Clock) -> None:
    local_search(group, work.incumbent, work.fallback, clock, next(work.seeds))


def loads(work: Work, clock: Clock) -> None:
    solve_loads(work.incumbent, clock, work.fresh_effort())


def fluid(work: Work, clock: Clock) -> None:
    prove_by_workloads(work.incumbent, clock)


def circuit(work: Work, clock: Clock) -> None:
    solve_circuit(work.incumbent, clock, work.fresh_effort())


def both_ends(work: Work, clock: Clock) -> None:
    from cpsched.bounds.flow_shop_branching.search import prove_from_both_ends

    prove_from_both_ends(work.incumbent, clock)


def slices(work: Work, clock: Clock) -> None:
    improve_by_neighbourhoods(work.incumbent, clock, replace(work.fresh_effort(), workers=1))


def around(work: Work, clock: Clock) -> None:
    efforts = [work.fresh_effort() for _ in range(work.effort.workers)]
    run_together(
        [partial(improve_around, work.incumbent, effort=e) for e in efforts], clock, len(efforts)
    )


def prices(work: Work, clock: Clock) -> None:
    from cpsched.bounds.time_indexed.tree_search import prove_by_prices

    prove_by_prices(work.incumbent, clock)


def intervals(work: Work, clock: Clock) -> None:
    solve_intervals(work.incumbent, clock, work.fresh_effort())


def light_intervals(work: Work, clock: Clock) -> None:
    solve_intervals(work.incumbent, clock, work.fresh_effort(), light=True)


def machine_groups(work: Work, clock: Clock) -> None:
    efforts = [replace(work.fresh_effort(), workers=1) for _ in range(work.effort.workers)]
    tasks = [partial(improve_by_machines, work.incumbent, effort=effort) for effort in efforts]
    run_together(tasks, clock, len(tasks))


def intervals_with_restarts(work: Work, clock: Clock) -> None:
    """A running proof cannot learn of a better plan, so early on it starts again with one."""
    incumbent, early = work.incumbent, clock.share(0.35)

    def prove(attempt: Clock, _: Clock) -> None:
        intervals(work, attempt)
        attempt.stop()

    def stop_on_gain(value: float, attempt: Clock, _: Clock) -> None:
        while attempt.running and early.running:
            time.sleep(0.05)
            if attempt.elapsed > 0.3 and incumbent.value < 0.995 * value:
                attempt.stop()

    while early.running and not clock.by_work:
        value, attempt = incumbent.value, clock.share()
        run_together([partial(prove, attempt), partial(stop_on_gain, value, attempt)], attempt, 2)
        if incumbent.value == value:
            return


def _climb(
    incumbent: Incumbent, clock: Clock, prove: Callable[[Incumbent, Clock, float], None]
) -> None:
    """Prove in rungs that nothing costs less than a cap. Low caps take far less than the optimum.

    A first rung that takes over a third of the time ends the attempt.
    """
    turn = clock.share(1 / 3)
    while clock.running and math.isfinite(incumbent.value):
        bound = incumbent.bound
        prove(incumbent, turn, bound + _RUNG * (incumbent.value - bound))
        if incumbent.bound <= bound:
            return
        turn = clock


def intervals_in_rungs(work: Work, clock: Clock) -> None:
    _climb(work.incumbent, clock, partial(prove_cap, effort=work.fresh_effort()))


def intervals_from_below(work: Work, clock: Clock) -> None:
    """Caps on a makespan are easy up to some height and then hopeless, so a failed rung shrinks."""
    incumbent, rung = work.incumbent, _RUNG
    while clock.running and math.isfinite(incumbent.value) and rung > 0.02:
        bound = incumbent.bound
        cap = bound + max(rung * (incumbent.value - bound), incumbent.step or 0.0)
        prove_cap(
            incumbent,
            clock.share(0.4),
            min(cap, incumbent.closing_bound(incumbent.value)),
            work.fresh_effort(),
        )
        rung *= 1.0 if incumbent.bound > bound else 0.4


def branching(work: Work, clock: Clock) -> None:
    from cpsched.bounds.clause_learning.search import prove_by_branching

    if work.incumbent.plan is not None:
        prove_by_branching(work.incumbent, clock)


def branching_in_rungs(work: Work, clock: Clock) -> None:
    from cpsched.bounds.clause_learning.search import prove_by_branching

    _climb(work.incumbent, clock, prove_by_branching)


def capacity(work: Work, clock: Clock) -> None:
    from cpsched.bounds.time_indexed.search import MultiplierSearch

    search = MultiplierSearch(work.incumbent)
    search.run(clock)
    work.incumbent.memo[MultiplierSearch] = search


def windows(work: Work, clock: Clock) -> None:
    from cpsched.bounds.time_indexed.branching import prove_by_windows

    prove_by_windows(work.incumbent, clock)


def sequence_kernels(costs: Costs) -> str:
    return "layered" if costs.regime is Regime.NORMAL_SUMS else "timed"


def sequences(work: Work, clock: Clock) -> None:
    from cpsched.bounds.column_generation.search import ColumnGeneration

    search, overall = (
        ColumnGeneration(work.incumbent, _job_prices(work.incumbent, clock)),
        work.incumbent.costs.overall,
    )
    search.run(clock)
    if not (overall[Measure.MAKESPAN] or overall[Measure.MAX_TARDINESS]):
        close_by_enumeration(search, clock, work.effort)


def _job_prices(incumbent: Incumbent, clock: Clock) -> Floats | None:
    """From prices on capacity, which are far quicker to find when there are many jobs."""
    size = incumbent.shop.size
    if size <= (40 if incumbent.costs.regime is Regime.NORMAL_SUMS else 120):
        return None
    if not compilation.wait_for("capacity", clock.share(0.3 if size > 120 else 0.02)):
        return None
    from cpsched.bounds.time_indexed.search import MultiplierSearch

    search = MultiplierSearch(incumbent)
    search.run(clock.share(min(size / 1000, 0.25)), with_programmes=False)
    return search.job_payments()
