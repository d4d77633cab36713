"""A steady-state genetic algorithm whose parents are neighbours on a ring, which keeps it diverse.

A child comes from two-point crossover and forward-backward improvement. It replaces its first
parent unless it is worse.
"""

from typing import Any, NamedTuple

from cpsched.instance.cost_kernels import below, uniform
from cpsched.runtime.jit import inlined_kernel, kernel
from cpsched.search.rcpsp_genetic.schedule_kernels import (
    Draft,
    Project,
    any_option,
    mend_stocks,
    place_all,
)

UNBORN = 2**30


class Population(NamedTuple):
    """Lists run from the last end to the first. The last row is the best so far."""

    orders: Any
    options: Any
    values: Any
    best_ends: Any
    chosen: Any


@inlined_kernel
def _cross(people: Population, draft: Draft, father: int, mother: int) -> None:
    size, random = len(draft.order), draft.random
    count = int(size * (0.4 + 0.5 * uniform(random)))
    low = below(random, size + count) - count
    low, high = max(low, 0), min(low + count, size)
    for place in range(size):
        draft.order[place] = activity = people.orders[father, place]
        people.chosen[activity] = low <= place < high
        draft.option[activity] = people.options[mother if low <= place < high else father, activity]
    for activity in people.orders[mother]:
        if people.chosen[activity]:
            draft.order[low] = activity
            low += 1


@inlined_kernel
def _shift(project: Project, draft: Draft) -> None:
    """Move one activity, as far as its precedences allow."""
    order, place = draft.order, below(draft.random, len(draft.order))
    activity, step = order[place], 2 * below(draft.random, 2) - 1
    first, other, _ = project.into if step > 0 else project.out_of
    for _ in range(1 + below(draft.random, min(len(order) // 3 + 1, 40))):
        is_free = 0 <= place + step < len(order)
        for arc in range(first[activity], first[activity + 1]):
            is_free = is_free and other[arc] != order[place + step]
        if not is_free:
            break
        order[place], place = order[place + step], place + step
    order[place] = activity


@inlined_kernel
def _keep(people: Population, draft: Draft, row: int, value: int) -> None:
    people.values[row] = value
    for place in range(len(draft.order)):
        people.orders[row, place] = draft.order[place]
        people.options[row, place] = draft.option[place]


@kernel
def breed(project: Project, people: Population, draft: Draft, children: int, reach: int) -> None:
    """Mates are within `reach` of each other on a ring, so that no family takes over at once.

    An unborn member first grows from a shaken copy of the list that it holds.
    """
    size = len(draft.order)
    count = len(people.values) - 1
    values = people.values
    random = draft.random
    has_modes = len(project.length) > size
    for _ in range(children):
        father = below(random, count)
        mother = (father + 1 + below(random, reach)) % count
        rival = (father - 1 - below(random, reach)) % count
        mother = rival if values[rival] < values[mother] else mother
        is_new = values[father] == UNBORN
        _cross(people, draft, father, father if is_new else mother)
        for _ in range(8 * size if is_new else below(random, 2)):
            _shift(project, draft)
        for _ in range((size if is_new else below(random, 3)) * has_modes):
            activity = below(random, size)
            draft.option[activity] = any_option(project, draft, activity)
        if not mend_stocks(project, draft):
            continue
        price, value = 3 * uniform(random) ** 2 if has_modes else -1.0, UNBORN
        from_turn = below(random, 3)
        for turn in range(2):
            value = place_all(project, draft, turn == 0, price if turn >= from_turn else -1.0)
        if value <= values[father]:
            _keep(people, draft, father, value)
        if value < values[count]:
            _keep(people, draft, count, value)
            for activity in range(size):
                people.best_ends[activity] = draft.end[activity]
