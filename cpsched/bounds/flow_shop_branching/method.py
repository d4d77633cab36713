"""Destructive lower bound for the permutation flow shop, by branch and bound from both ends.

After Gmys, Mezmaz, Melab and Tuyttens (2020). Setups, lags, releases and what has started are
relaxed. Where jobs may pass one another it is no bound, and only the orders that it finds count.
"""

from cpsched.method import MAKESPAN_SHOP, NO_LINE, NO_MAKESPAN, ONE_STAGE, Limit, Method, Role, Work
from cpsched.parameters import PARAMETERS
from cpsched.runtime.clock import Clock


def _run(work: Work, clock: Clock) -> None:
    from cpsched.bounds.flow_shop_branching.search import prove_from_both_ends

    prove_from_both_ends(work.incumbent, clock)


_RELAXED = {
    "releases",
    "started work",
    "least waits",
    "setups",
    "greatest lags",
    "blocking",
    "deadlines",
}
FLOW_SHOP_BRANCHING = Method(
    "flow shop branch and bound",
    Role.BOUND,
    _run,
    MAKESPAN_SHOP - _RELAXED | {"permutation"},
    share=lambda w: PARAMETERS.trial if w.costs.shop.problem.permutation else PARAMETERS.glance,
    drops=frozenset(_RELAXED),
    cannot=(NO_MAKESPAN, ONE_STAGE, NO_LINE),
    does_not_pay=(Limit(lambda costs: costs.shop.job_count > 1000, "there are too many jobs"),),
    kernels=lambda _: ("bounds.flow_shop_branching.kernels",),
)
