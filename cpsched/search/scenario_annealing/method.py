"""List annealing on a sample average of the objective, where that has no closed form.

All moves of a run meet the same stratified scenarios (common random numbers).
"""

import math

from cpsched.incumbent import SimulatedIncumbent
from cpsched.method import Method, Role, Values, Work
from cpsched.parameters import PARAMETERS
from cpsched.problem.features import MODELLED
from cpsched.runtime.clock import Clock
from cpsched.search.list_annealing.method import KERNELS


def _run(work: Work, clock: Clock) -> None:
    from cpsched.search.scenario_annealing.search import ScenarioSearch

    incumbent = work.incumbent
    assert isinstance(incumbent, SimulatedIncumbent)
    with incumbent.lock:
        is_first = incumbent.ranking is None
        incumbent.ranking = incumbent.ranking or ScenarioSearch(incumbent, work.fallback, work.seed)
    search = incumbent.ranking
    assert isinstance(search, ScenarioSearch)
    for plan in list(incumbent.candidates.values()) if is_first else ():
        search.rank(plan)
    search.run(work.fallback, clock, work.seed, to_the_end=not incumbent.any_plan_will_do)


SCENARIO_ANNEALING = Method(
    "scenario annealing",
    Role.SEARCH,
    _run,
    MODELLED,
    share=lambda _: 0.0,
    kernels=lambda _: KERNELS,
    values=Values.SIMULATED,
    opening=lambda _: (0.6 * PARAMETERS.trial, math.inf),  # the samples need a good plan
    repeats=True,
)
