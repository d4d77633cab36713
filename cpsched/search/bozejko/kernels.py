"""A plain tabu search for job shops: swap two neighbours on a machine, along a critical path."""

import math

from cpsched.instance.cost_kernels import Pricing, below
from cpsched.instance.decoder.arrays import PartialSchedule, ShopArrays
from cpsched.instance.shop import Ints
from cpsched.runtime.jit import kernel
from cpsched.search.list_annealing.move_kernels import carry, position_of
from cpsched.search.list_annealing.state import MoveSettings, Solutions, Terms
from cpsched.search.list_annealing.value_kernels import accept, planned_value, restore

Walk = tuple[ShopArrays, PartialSchedule, Pricing, Terms, MoveSettings, Solutions]


@kernel
def _list_moves(arrays: ShopArrays, kept: Solutions, moves: Ints) -> None:
    """moves[b] = a where b waits for its machine's previous operation a, on a costly path."""
    total = 0.0
    for operation in range(len(moves)):
        moves[operation] = -1
    for job in range(len(kept.final)):
        operation = kept.final[job] if kept.pressure[job] > total + 1e-8 else -1
        total = kept.pressure[job]
        while operation >= 0:
            before = kept.cause[operation]
            if before >= 0 and arrays.job_of[before] != arrays.job_of[operation]:
                moves[operation] = before
            operation = before


@kernel
def _is_tabu(recent: Ints, before: int, after: int) -> bool:
    for slot in range(len(recent)):
        if recent[slot, 0] == after and recent[slot, 1] == before:
            return True
    return False


@kernel
def _try_swap(walk: Walk, before: int, after: int) -> float:
    """The value with `after` ahead of `before`; that of the current solution if they are one."""
    arrays, schedule, pricing, terms, free, kept = walk
    restore(schedule, kept, False)
    if before != after:
        source, target = position_of(schedule, after), position_of(schedule, before)
        carry(arrays, schedule, free, kept, source, target)
    return planned_value(arrays, schedule, pricing, terms, kept)


@kernel
def tabu_steps(walk: Walk, recent: Ints, moves: Ints, span: tuple[int, int]) -> None:
    """Take the best swap that undoes none of the `recent` ones, unless it sets a record."""
    arrays, schedule, _, _, free, kept = walk
    accept(schedule, free, kept, _try_swap(walk, moves[0], moves[0]))
    for step in range(span[0], span[1]):
        _list_moves(arrays, kept, moves)
        least, chosen, any_move, seen = math.inf, -1, -1, 0
        for after in range(len(moves)):
            if moves[after] >= 0:
                value, seen = _try_swap(walk, moves[after], after), seen + 1
                any_move = after if below(kept.random, seen) == 0 else any_move
                allowed = value < kept.best[0] - 1e-9 or not _is_tabu(recent, moves[after], after)
                if allowed and value < least:
                    least, chosen = value, after
        chosen = any_move if chosen < 0 else chosen
        if chosen < 0:
            return
        recent[step % len(recent), 0], recent[step % len(recent), 1] = moves[chosen], chosen
        accept(schedule, free, kept, _try_swap(walk, moves[chosen], chosen))
