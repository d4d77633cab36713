"""Lagrangian relaxation of the workload constraints, for job costs in shops of any size.

The work on machine group g of the jobs that end by t is at most m_g x t. There is one multiplier
for each (g, t), and every other rule is dropped. Each job then picks its end alone, so any
multipliers give a bound. The dual is smoothed, and maximised by L-BFGS-B.
"""

from cpsched.bounds.workload.search import prove_by_workloads
from cpsched.method import NO_JOB_COSTS, Limit, Method, Role
from cpsched.parameters import PARAMETERS
from cpsched.problem.features import DISJUNCTIVE

WORKLOAD = Method(
    "workload relaxation",
    Role.BOUND,
    lambda work, clock: prove_by_workloads(work.incumbent, clock),
    frozenset(),
    share=lambda _: 0.0,  # it comes with the first plans, since it guides a rule
    drops=DISJUNCTIVE,
    cannot=(Limit(lambda costs: not costs.shop.machine_count, "there are no machines"),),
    does_not_pay=(
        Limit(lambda costs: not costs.has_job_costs, NO_JOB_COSTS.reason),
        Limit(lambda c: c.shop.size < PARAMETERS.large_shop, "finer bounds have the time"),
    ),
)
