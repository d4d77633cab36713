"""Simulated annealing on the job permutation of a hybrid flow shop.

List scheduling decodes it: each later stage takes the jobs as they arrive, on the machine where
they end first (see Ruiz and Vázquez-Rodríguez, 2010).
"""

from cpsched.instance.stages import is_line, stages_of
from cpsched.method import (
    MAKESPAN_SHOP,
    MANY_SETUPS,
    ONE_STAGE,
    RISING_COSTS,
    Limit,
    Method,
    Role,
    Work,
)
from cpsched.parameters import PARAMETERS
from cpsched.runtime.clock import Clock


def _run(work: Work, clock: Clock) -> None:
    from cpsched.search.hybrid_flow_shop.search import improve

    improve(work.incumbent, work.fallback, clock, work.seed)


HYBRID_FLOW_SHOP = Method(
    "hybrid flow shop annealing",
    Role.SPECIALISED_SEARCH,
    _run,
    MAKESPAN_SHOP | RISING_COSTS | {"least waits", "setups", "machine choice"},
    share=lambda _: PARAMETERS.half,
    cannot=(
        ONE_STAGE,
        MANY_SETUPS,
        Limit(
            lambda c: not stages_of(c.shop) or is_line(c.shop),
            "there are no stages of several machines",
        ),
    ),
    kernels=lambda _: ("search.hybrid_flow_shop.kernels",),
)
