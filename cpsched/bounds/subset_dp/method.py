"""Dynamic programming over subsets of jobs (Held and Karp, 1962), on parallel machines.

On a machine that never waits, a job's cost depends only on the set of jobs before it, so the
recursion is exact. That settles two machines. For more, set partitioning chooses among the subsets.
"""

import math

from cpsched.bounds.column_generation.partitioning import solve_by_subsets
from cpsched.bounds.subset_dp.recursion import subsets_fit
from cpsched.cpsat.parameters import Effort
from cpsched.evaluation.sums.subsets import FEWEST_POINTS, most_points
from cpsched.evaluation.sums.terms import BOUNDED_SUMS
from cpsched.instance.costs import Regime
from cpsched.instance.shop import Shop
from cpsched.method import Limit, Method, Role, Values, Work
from cpsched.parameters import PARAMETERS
from cpsched.problem.features import EACH_JOB
from cpsched.runtime.clock import Clock

_MOST_SHARED_JOBS = 16  # by convolution, on three machines or more
_FIRST_POINTS, _MOST_POINTS = 2**12, 2**15


def _points(shop: Shop) -> int | None:
    points = most_points(shop.size, len(shop.classes))
    few = shop.machine_count <= 2 or shop.size <= _MOST_SHARED_JOBS
    return min(points, _MOST_POINTS) if few and points >= FEWEST_POINTS else None


def _convolve(work: Work, clock: Clock) -> None:
    most = _points(work.costs.shop) or 0
    for points in dict.fromkeys((min(most, _FIRST_POINTS), most)):
        if clock.running:
            solve_by_subsets(work.incumbent, clock, Effort(work.workers, work.seed), points)


SUBSET_DP = Method(
    "subset DP",
    Role.BOUND,
    lambda work, clock: solve_by_subsets(work.incumbent, clock, Effort(work.workers, work.seed)),
    EACH_JOB - {"an earliness term"} | {"machine choice"},
    share=lambda _: 0.0,
    cannot=(
        Limit(lambda costs: costs.may_wait, "waiting may pay"),
        Limit(lambda costs: costs.regime is Regime.SIMULATED, "the objective has no closed form"),
        Limit(lambda costs: not subsets_fit(costs), "there are too many subsets to cost"),
    ),
    opening=lambda _: (PARAMETERS.half, PARAMETERS.opening_seconds),
)
CONVOLVED_SUBSET_DP = Method(
    "subset DP by convolution",
    Role.BOUND,
    _convolve,
    BOUNDED_SUMS,
    share=lambda _: 0.0,
    cannot=(Limit(lambda costs: not _points(costs.shop), "there are too many subsets to cost"),),
    values=Values.CONVOLVED,
    opening=lambda _: (PARAMETERS.nearly_all, math.inf),
)
