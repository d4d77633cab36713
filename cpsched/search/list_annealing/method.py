"""Simulated annealing on an operation list: the general search, which takes every rule.

A solution is a list of all operations with a mode for each. Serial schedule generation turns it
into times. Moves shift an operation on a costly job's critical path, shift a whole job, change a
mode, or accept or reject a job.
"""

from cpsched.method import Method, Role, Work
from cpsched.parameters import PARAMETERS
from cpsched.problem.features import MODELLED
from cpsched.runtime.clock import Clock
from cpsched.search.parallel_machines.method import SEQUENCE_ANNEALING


def _run(work: Work, clock: Clock) -> None:
    from cpsched.search.annealing import anneal
    from cpsched.search.list_annealing.search import ListWalk

    plan, value = work.incumbent.best()
    walk = ListWalk(work.costs, plan or work.fallback, value, work.seed)
    anneal(walk, work.incumbent, work.fallback, clock, work.seed)


KERNELS = ("search.list_annealing.value_kernels",)
LIST_ANNEALING = Method(
    "list annealing",
    Role.SEARCH,
    _run,
    MODELLED,
    share=lambda _: PARAMETERS.main,
    yields_to=(SEQUENCE_ANNEALING,),
    kernels=lambda _: KERNELS,
    repeats=True,
)
