"""Iterated greedy for the permutation flow shop (Ruiz and Stützle, 2007).

It starts from NEH insertion, and values all places of a job at once (Taillard, 1990). Where jobs
may pass one another, its order is a start for other searches.
"""

from cpsched.instance.stages import moves_as_one
from cpsched.method import (
    MAKESPAN_SHOP,
    MANY_SETUPS,
    NO_LINE,
    ONE_STAGE,
    RISING_COSTS,
    Method,
    Role,
    Work,
)
from cpsched.parameters import PARAMETERS
from cpsched.runtime.clock import Clock
from cpsched.search.tabu_search.method import TABU_SEARCH


def _run(work: Work, clock: Clock) -> None:
    from cpsched.search.iterated_greedy.search import improve

    improve(work.incumbent, work.fallback, clock, work.seed)


_MANY_JOBS = 40  # annealing gains little by letting more than these pass one another


def _share(work: Work) -> float:
    shop = work.costs.shop
    if shop.problem.permutation or moves_as_one(shop):
        return 1.0
    is_most = shop.job_count > _MANY_JOBS and TABU_SEARCH not in work.peers
    return PARAMETERS.main if is_most or "blocking" in shop.features else PARAMETERS.trial


ITERATED_GREEDY = Method(
    "iterated greedy",
    Role.SPECIALISED_SEARCH,
    _run,
    MAKESPAN_SHOP
    | RISING_COSTS
    | {"least waits", "setups", "greatest lags", "blocking", "permutation"},
    share=_share,
    cannot=(ONE_STAGE, NO_LINE, MANY_SETUPS),
    kernels=lambda _: ("search.iterated_greedy.greedy_kernels",),
)
