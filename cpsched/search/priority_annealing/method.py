"""Simulated annealing on job priorities, for job costs in crowded job shops.

A dispatcher decodes the priorities, and may keep a machine idle for a more urgent job. List
annealing then finishes each run.
"""

from cpsched.instance.stages import stages_of
from cpsched.method import (
    MAKESPAN_SHOP,
    NO_JOB_COSTS,
    ONE_STAGE,
    RISING_COSTS,
    Limit,
    Method,
    Role,
    Work,
)
from cpsched.parameters import PARAMETERS
from cpsched.runtime.clock import Clock
from cpsched.search.list_annealing.method import KERNELS
from cpsched.search.tabu_search.method import TABU_SEARCH


def _run(work: Work, clock: Clock) -> None:
    from cpsched.search.priority_annealing.search import improve

    improve(work.incumbent, work.fallback, clock, work.seed)


PRIORITY_ANNEALING = Method(
    "priority annealing",
    Role.SPECIALISED_SEARCH,
    _run,
    MAKESPAN_SHOP | RISING_COSTS | {"setups", "machine choice"},
    share=lambda _: PARAMETERS.main,
    cannot=(ONE_STAGE,),
    does_not_pay=(
        NO_JOB_COSTS,
        Limit(lambda costs: stages_of(costs.shop), "all jobs take one route"),
        Limit(lambda costs: costs.shop.size <= PARAMETERS.small_shop, "the shop is small"),
    ),
    yields_to=(TABU_SEARCH,),
    kernels=lambda _: ("search.priority_annealing.kernels", *KERNELS),
)
