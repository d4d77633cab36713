"""Column generation for single and parallel machines (van den Akker, Hoogeveen and van de Velde,
1999), with branching on the number of tardy jobs.

The rule that each job runs exactly once is relaxed, with a multiplier for each job. Pricing is a
shortest path over (time, last job), or over (time, variance) for normal times. Paths may repeat
jobs, so any multipliers give a bound. Reduced costs then leave few enough columns for set
partitioning to finish the proof.
"""

import math

from cpsched.bounds.column_generation.partitioning import close_by_enumeration
from cpsched.cpsat.parameters import Effort
from cpsched.instance.costs import Costs, Regime
from cpsched.method import NO_JOB_COSTS, ONE_OPERATION, Limit, Method, Role, Work
from cpsched.parameters import PARAMETERS
from cpsched.problem.distributions import Floats
from cpsched.problem.features import MAXIMA
from cpsched.runtime.clock import Clock
from cpsched.runtime.compilation import Kernels

_MANY_JOBS = 250  # with more, the time-indexed relaxation converges far sooner
_WARM_FROM = {Regime.NORMAL_SUMS: 40}  # jobs; else a small shop's worth


def _first_multipliers(work: Work, clock: Clock) -> Floats | None:
    """From the time-indexed relaxation, which is far quicker to solve when there are many jobs."""
    from cpsched.bounds.time_indexed.search import MultiplierSearch

    search = MultiplierSearch(work.incumbent)
    search.run(clock.share(min(work.size / 1000, PARAMETERS.trial)), with_programmes=False)
    return search.job_payments()


def _run(work: Work, clock: Clock) -> None:
    from cpsched.bounds.column_generation.search import ColumnGeneration

    is_large = work.size > _WARM_FROM.get(work.costs.regime, PARAMETERS.small_shop)
    search = ColumnGeneration(work.incumbent, _first_multipliers(work, clock) if is_large else None)
    search.run(clock)
    if not work.costs.features & MAXIMA:
        close_by_enumeration(search, clock, Effort(1, work.seed))


def _warm_up(work: Work, clock: Clock) -> None:
    from cpsched.bounds.column_generation.enumeration import enumerate_columns
    from cpsched.bounds.column_generation.search import ColumnGeneration

    (search := ColumnGeneration(work.incumbent, _first_multipliers(work, clock))).run(clock)
    enumerate_columns(search.lattice, search.weakest().multipliers, 1.0, Clock(math.inf), 999)


def _kernels(costs: Costs) -> Kernels:
    paths = "layer_kernels" if costs.regime is Regime.NORMAL_SUMS else "lattice_kernels"
    own = (f"bounds.column_generation.{name}" for name in (paths, "label_kernels"))
    return (*own, "bounds.time_indexed.kernels")


def _too_many_jobs(costs: Costs) -> bool:
    shop = costs.shop
    if shop.has_setups:  # no other relaxation sees them
        return shop.size**2 * len(shop.classes) > 2e7
    return shop.size > _MANY_JOBS


_RELAXED = MAXIMA | {"shifts"}
COLUMN_GENERATION = Method(
    "column generation",
    Role.LAGRANGIAN,
    _run,
    ONE_OPERATION - _RELAXED,
    share=lambda _: 1.0,
    drops=_RELAXED,
    does_not_pay=(
        NO_JOB_COSTS,
        Limit(lambda costs: costs.features & _RELAXED, "it would ignore the shifts or a maximum"),
        Limit(_too_many_jobs, "there are too many jobs"),
    ),
    kernels=_kernels,
    warm_up=_warm_up,
)
