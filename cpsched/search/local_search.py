"""Runs a search by the name of its kernels. Importing this does not import numba."""

import importlib
from typing import TYPE_CHECKING

from cpsched.incumbent import Incumbent
from cpsched.instance.shop import Plan
from cpsched.runtime.clock import Clock

if TYPE_CHECKING:
    from cpsched.search.annealing import Walk

# The packages of searches that make use of a structure. Each has a module `search` with `improve`.
STRUCTURED = {
    "critical": "tabu_search",
    "orders": "iterated_greedy",
    "stages": "hybrid_flow_shop",
    "projects": "rcpsp_genetic",
    "ranks": "priority_annealing",
}


def local_search(group: str, incumbent: Incumbent, fallback: Plan, clock: Clock, seed: int) -> None:
    if group in STRUCTURED:
        search = importlib.import_module(f"cpsched.search.{STRUCTURED[group]}.search")
        search.improve(incumbent, fallback, clock, seed)
        return
    from cpsched.search.annealing import anneal
    from cpsched.search.graph.search import GraphWalk
    from cpsched.search.list_annealing.search import ListWalk
    from cpsched.search.parallel_machines.search import SequenceWalk

    plan, value = incumbent.best()
    kind = ListWalk if group == "plant" else SequenceWalk if group == "lanes" else GraphWalk
    walk: Walk = kind(incumbent.costs, plan or fallback, value, seed)
    anneal(walk, incumbent, fallback, clock, seed)
