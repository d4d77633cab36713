"""Runs a search by the name of its kernels. Importing this does not import numba."""

import importlib
from typing import TYPE_CHECKING

from cpsched.board import Board
from cpsched.numeric.shop import Plan
from cpsched.runtime.clock import Clock

if TYPE_CHECKING:
    from cpsched.heuristics.annealing import Walk

# The packages of searches that make use of a structure. Each has a module `search` with `improve`.
STRUCTURED = ("critical", "orders", "stages", "projects", "ranks")


def local_search(group: str, board: Board, fallback: Plan, clock: Clock, seed: int) -> None:
    if group in STRUCTURED:
        search = importlib.import_module(f"cpsched.heuristics.{group}.search")
        search.improve(board, fallback, clock, seed)
        return
    from cpsched.heuristics.annealing import anneal
    from cpsched.heuristics.graph.search import GraphWalk
    from cpsched.heuristics.lanes.search import LaneWalk
    from cpsched.heuristics.plant.search import PlantWalk

    plan, value = board.best()
    kind = PlantWalk if group == "plant" else LaneWalk if group == "lanes" else GraphWalk
    walk: Walk = kind(board.costs, plan or fallback, value, seed)
    anneal(walk, board, fallback, clock, seed)
