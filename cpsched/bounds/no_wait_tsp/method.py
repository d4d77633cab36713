"""The no-wait flow shop as an asymmetric travelling salesman problem (Wismer, 1972).

Releases after the first job's, blocking and deadlines are relaxed. An assignment bound prices
the arcs, and CP-SAT finds the shortest circuit over those that a better tour could use.
"""

from cpsched.bounds.no_wait_tsp.search import solve_circuit
from cpsched.cpsat.parameters import Effort
from cpsched.instance.stages import moves_as_one
from cpsched.method import MAKESPAN_SHOP, NO_MAKESPAN, Limit, Method, Role
from cpsched.parameters import PARAMETERS

NO_WAIT_TSP = Method(
    "no-wait TSP",
    Role.BOUND,
    lambda work, clock: solve_circuit(work.incumbent, clock, Effort(1, work.seed)),
    MAKESPAN_SHOP - {"releases", "started work"}
    | {"setups", "least waits", "greatest lags", "permutation"},
    share=lambda _: PARAMETERS.main,
    drops=frozenset({"releases", "blocking", "deadlines"}),
    cannot=(
        NO_MAKESPAN,
        Limit(lambda c: not moves_as_one(c.shop), "it is no flow shop without waiting"),
    ),
    does_not_pay=(Limit(lambda costs: costs.shop.job_count > 600, "there are too many jobs"),),
)
