"""Genetic algorithm for the makespan of the RCPSP, with one mode or several.

Two-point crossover on activity lists (Hartmann, 1998), serial schedule generation, and
forward-backward improvement (Valls, Ballestín and Quintanilla, 2005).
"""

from cpsched.method import (
    JOBS_LEAD,
    MAKESPAN_SHOP,
    NO_MAKESPAN,
    SIDE_TERMS,
    Limit,
    Method,
    Role,
    Work,
)
from cpsched.parameters import PARAMETERS
from cpsched.runtime.clock import Clock
from cpsched.search.rcpsp_genetic.packing import packing_of
from cpsched.search.tabu_search.method import OTHER_LINKS


def _run(work: Work, clock: Clock) -> None:
    from cpsched.search.rcpsp_genetic.search import improve

    improve(work.incumbent, work.fallback, clock, work.seed)


RCPSP_GENETIC = Method(
    "RCPSP genetic algorithm",
    Role.SPECIALISED_SEARCH,
    _run,
    MAKESPAN_SHOP
    | SIDE_TERMS
    | {
        "least waits",
        "machine choice",
        "modes",
        "no machine",
        "precedences",
        "resources",
        "stocks",
    },
    share=lambda work: PARAMETERS.main if work.costs.has_job_costs else PARAMETERS.nearly_all,
    cannot=(
        NO_MAKESPAN,
        OTHER_LINKS,
        Limit(lambda c: not c.features & {"resources", "stocks"}, "nothing needs a resource"),
        Limit(lambda costs: not packing_of(costs.shop), "there are too many resources"),
    ),
    does_not_pay=(JOBS_LEAD,),
    kernels=lambda _: ("search.rcpsp_genetic.genetic_kernels",),
)
