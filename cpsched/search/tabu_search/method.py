"""Tabu search with path relinking, for the makespan of job shops and flexible job shops.

Moves take an operation to or from the end of a critical block (Balas and Vazacopoulos, 1998), or
to another machine (Mastrolilli and Gambardella, 2000). Each run starts between two elite plans,
in the manner of Peng, Lü and Cheng (2015). All workers share the elites.
"""

from cpsched.instance.arcs import only_ends_precede_starts
from cpsched.method import (
    JOBS_LEAD,
    MAKESPAN_SHOP,
    NO_MAKESPAN,
    ONE_STAGE,
    SIDE_TERMS,
    Limit,
    Method,
    Role,
    Work,
)
from cpsched.parameters import PARAMETERS
from cpsched.runtime.clock import Clock


def _run(work: Work, clock: Clock) -> None:
    from cpsched.search.tabu_search.search import improve

    improve(work.incumbent, work.fallback, clock, work.seed)


OTHER_LINKS = Limit(
    lambda costs: not only_ends_precede_starts(costs.shop),
    "a precedence does not run from an end to a later start",
)
TABU_SEARCH = Method(
    "tabu search",
    Role.SPECIALISED_SEARCH,
    _run,
    MAKESPAN_SHOP
    | SIDE_TERMS
    | {"least waits", "machine choice", "modes", "setups", "precedences", "deadlines"},
    share=lambda work: PARAMETERS.main if work.costs.has_job_costs else 1.0,
    cannot=(
        NO_MAKESPAN,
        OTHER_LINKS,
        Limit(lambda c: c.shop.single_stage and not c.shop.problem.precedences, ONE_STAGE.reason),
    ),
    does_not_pay=(JOBS_LEAD,),
    kernels=lambda _: ("search.tabu_search.tabu_kernels",),
)
