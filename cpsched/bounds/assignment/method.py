"""The assignment relaxation of a makespan with a choice of machines.

All sequencing is relaxed: no makespan is below a machine's load with its least head and tail.
An LP prices the choices, and CP-SAT solves the rest. For unrelated parallel machines that is
the whole problem.
"""

from cpsched.bounds.assignment.search import solve_loads
from cpsched.cpsat.parameters import Effort
from cpsched.instance.costs import Costs
from cpsched.method import MAKESPAN_SHOP, NO_MAKESPAN, Limit, Method, Role
from cpsched.parameters import PARAMETERS
from cpsched.problem.features import CALENDARS, RESTRICTIONS


def _machines_are_alike(costs: Costs) -> bool:
    return not (costs.shop.single_stage or (costs.shop.longest > costs.shop.shortest).any())


ASSIGNMENT = Method(
    "assignment relaxation",
    Role.BOUND,
    lambda work, clock: solve_loads(work.incumbent, clock, Effort(1, work.seed)),
    MAKESPAN_SHOP | {"machine choice", "modes"},
    share=lambda work: PARAMETERS.main if work.costs.shop.single_stage else PARAMETERS.glance,
    drops=RESTRICTIONS | CALENDARS | {"setups", "deadlines"},
    cannot=(
        NO_MAKESPAN,
        Limit(lambda c: "machine choice" not in c.features, "no machine is chosen"),
    ),
    does_not_pay=(
        Limit(_machines_are_alike, "the machines are alike"),
        Limit(lambda costs: costs.shop.eligible.sum() > 100_000, "there are too many choices"),
    ),
)
