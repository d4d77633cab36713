"""Branch and bound on the disjunctive graph with lazy clause generation (Ohrimenko, Stuckey and
Codish, 2009), for small flow and job shops with regular job costs.

Nothing is relaxed but times, which round down to ticks. A clause that was learnt under one cap
on the cost holds under every lower one.
"""

import math
from dataclasses import replace

from cpsched.bounds.destructive import raise_caps
from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs
from cpsched.method import NO_JOB_COSTS, ONE_STAGE, Limit, Method, Role
from cpsched.parameters import PARAMETERS
from cpsched.problem.features import EACH_JOB
from cpsched.runtime.clock import Clock


def _prove(incumbent: Incumbent, clock: Clock, cap: float = math.inf) -> None:
    from cpsched.bounds.clause_learning.search import prove_by_branching

    if incumbent.plan is not None:
        prove_by_branching(incumbent, clock, cap)


def _too_crowded(costs: Costs) -> bool:
    """Its proofs grow with the operations on a machine far more than with the machines."""
    shop = costs.shop
    longest = 12 if costs.has_job_costs and shop.size > PARAMETERS.small_shop else 15
    return bool(shop.size > 300 or shop.eligible.sum(axis=0).max() > longest)


CLAUSE_LEARNING = Method(
    "clause learning",
    Role.EXACT,
    lambda work, clock: _prove(work.incumbent, clock),
    EACH_JOB - {"an earliness term"} | {"routes", "releases", "started work", "a makespan term"},
    share=lambda _: 1.0,
    cannot=(Limit(lambda costs: not costs.regular, "a job may gain by ending later"), ONE_STAGE),
    does_not_pay=(Limit(_too_crowded, "a machine has too many operations"),),
    kernels=lambda _: ("bounds.clause_learning.learning_kernels",),
)
# In case the proof does not end. For a makespan alone, CP-SAT gives that bound.
DESTRUCTIVE_CLAUSE_LEARNING = replace(
    CLAUSE_LEARNING,
    name="destructive clause learning",
    role=Role.BOUND,
    run=lambda work, clock: raise_caps(work.incumbent, clock, _prove),
    does_not_pay=(*CLAUSE_LEARNING.does_not_pay, NO_JOB_COSTS),
)
