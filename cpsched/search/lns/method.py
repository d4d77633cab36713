"""Large neighbourhood search (LNS) with CP-SAT.

A few operations are free, and the rest keep their modes and their partial order (Godard, Laborie
and Nuijten, 2005). It finds the timings and structures that local search misses.
"""

from cpsched.cpsat.method import TOO_LARGE
from cpsched.cpsat.parameters import Effort
from cpsched.instance.costs import Costs
from cpsched.method import Limit, Method, Role
from cpsched.problem.features import CALENDARS, INDEPENDENT_JOBS, MODELLED
from cpsched.search.lns.search import improve_around


def _is_plain(costs: Costs) -> bool:
    return costs.features <= INDEPENDENT_JOBS - CALENDARS and not costs.may_wait


LNS = Method(
    "LNS",
    Role.SEARCH,
    lambda work, clock: improve_around(work.incumbent, clock, Effort(1, work.seed)),
    MODELLED,
    share=lambda _: 0.0,
    cannot=(TOO_LARGE,),
    does_not_pay=(Limit(_is_plain, "annealing misses nothing here"),),
    repeats=True,
)
