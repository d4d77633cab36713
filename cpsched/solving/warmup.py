"""Fills the kernel cache by running each compiled method on a tiny problem."""

import math
import sys
from collections.abc import Iterable

from filelock import FileLock

from cpsched.heuristics.dispatch import RULES, dispatch
from cpsched.numeric.board import Board
from cpsched.numeric.clock import Clock
from cpsched.numeric.costs import Costs
from cpsched.numeric.shop import Shop
from cpsched.problem.builder import Model
from cpsched.problem.distributions import Normal
from cpsched.solving.compilation import GROUPS, marker


def _tiny_board(random: bool) -> Board:
    model = Model()
    model.add_machines(2)
    for index, length in enumerate((3, 4, 5, 6)):
        model.add_job(str(index), Normal(length, 1) if random else length, due=4)
    model.minimize(expected_tardiness=1)
    costs = Costs(Shop(model.build()))
    board = Board(costs, lambda plan: 100 + costs.value(plan), Clock(math.inf), 0.0)
    board.offer(dispatch(costs, RULES["EDD"]))
    return board


def _exercise(group: str) -> None:
    board, clock = _tiny_board(group in ("layered", "scenarios")), Clock(0.1, by_work=True)
    assert board.plan is not None
    if group in ("timed", "layered"):
        from cpsched.bounds.enumeration import enumerate_columns
        from cpsched.bounds.sequences import SequenceSearch

        search = SequenceSearch(board)
        search.run(clock)
        enumerate_columns(search.lattice, search.weakest().multipliers, 1.0, Clock(math.inf), 999)
    elif group == "capacity":
        from cpsched.bounds.capacity import CapacitySearch

        CapacitySearch(board).run(clock)
    elif group == "scenarios":
        from cpsched.heuristics.scenario_search import search_scenarios

        search_scenarios(board.costs, [board.plan], Clock(0.5, by_work=True), 1, 0, lambda _: None)
    else:
        from cpsched.solving.strategy import local_search

        local_search(group, board, board.plan, clock, 0)


def compile_groups(groups: Iterable[str] = GROUPS) -> None:
    for group in groups:
        if (path := marker(group)) is not None:
            with FileLock(path.with_suffix(".lock")):
                if not path.exists():
                    _exercise(group)
                    path.touch()


if __name__ == "__main__":
    compile_groups(sys.argv[1:])
