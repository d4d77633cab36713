"""Anneals with one of the walks. Importing this does not import numba."""

from typing import TYPE_CHECKING

from cpsched.board import Board
from cpsched.numeric.shop import Plan
from cpsched.runtime.clock import Clock

if TYPE_CHECKING:
    from cpsched.heuristics.annealing import Walk


def local_search(group: str, board: Board, fallback: Plan, clock: Clock, seed: int) -> None:
    from cpsched.heuristics.annealing import anneal
    from cpsched.heuristics.graph.search import GraphWalk
    from cpsched.heuristics.lanes.search import LaneWalk
    from cpsched.heuristics.plant.search import PlantWalk

    plan, value = board.best()
    kind = PlantWalk if group == "plant" else LaneWalk if group == "lanes" else GraphWalk
    walk: Walk = kind(board.costs, plan or fallback, value, seed)
    anneal(walk, board, fallback, clock, seed)
