"""A plain tabu search for job shops: swap two neighbours on a machine, along a critical path."""

import math

from cpsched.instance.cost_kernels import Pricing, below
from cpsched.instance.shop import Ints
from cpsched.runtime.jit import kernel
from cpsched.search.graph.move_kernels import keep_if_best, swap_pair
from cpsched.search.graph.timing_kernels import Graph, Solution, decode


@kernel
def _list_moves(graph: Graph, state: Solution, moves: Ints) -> None:
    """moves[b] = a where b waits for its machine's previous operation a, on a costly path."""
    row, total = state.current[0], 0.0
    for operation in range(len(moves)):
        moves[operation] = -1
    for job in range(len(graph.family)):
        operation = graph.first[job + 1] - 1 if state.pressure[row, job] > total else -1
        total = state.pressure[row, job]
        while operation >= 0:
            before = state.cause[row, operation]
            if before >= 0 and graph.job_of[before] != graph.job_of[operation]:
                moves[operation] = before
            operation = before


@kernel
def _is_tabu(recent: Ints, before: int, after: int) -> bool:
    for slot in range(len(recent)):
        if recent[slot, 0] == after and recent[slot, 1] == before:
            return True
    return False


@kernel
def tabu_steps(
    graph: Graph,
    pricing: Pricing,
    state: Solution,
    recent: Ints,
    moves: Ints,
    span: tuple[int, int],
) -> None:
    """Take the best swap that undoes none of the `recent` ones, unless it sets a record."""
    keep_if_best(state, decode(graph, pricing, state, state.current[0]))
    for step in range(span[0], span[1]):
        _list_moves(graph, state, moves)
        least, chosen, any_move, seen = math.inf, -1, -1, 0
        for after in range(len(moves)):
            if moves[after] >= 0 and swap_pair(graph, state, moves[after], after):
                value, seen = decode(graph, pricing, state, 1 - state.current[0]), seen + 1
                any_move = after if below(state.random, seen) == 0 else any_move
                allowed = value < state.best[0] - 1e-9 or not _is_tabu(recent, moves[after], after)
                if allowed and value < least:
                    least, chosen = value, after
        chosen = any_move if chosen < 0 else chosen
        if chosen < 0:
            return
        swap_pair(graph, state, moves[chosen], chosen)
        recent[step % len(recent), 0], recent[step % len(recent), 1] = moves[chosen], chosen
        state.current[0] = 1 - state.current[0]
        keep_if_best(state, decode(graph, pricing, state, state.current[0]))
