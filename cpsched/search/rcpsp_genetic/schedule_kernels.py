"""Places each activity of a list at the first ticks with room, from the start or from the end."""

from typing import Any, NamedTuple

from cpsched.instance.arcs import Arcs
from cpsched.instance.cost_kernels import below
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import inlined_kernel, inner_kernel
from cpsched.search.rcpsp_genetic.packing import Packing


class Project(NamedTuple):
    """Times are in ticks."""

    into: Arcs
    out_of: Arcs
    release: Any
    first: Any  # each activity's usable options are a range
    length: Any
    packing: Packing
    uses: Floats  # by option, as shares of each stock
    burden: Floats  # by option, in ticks: what it takes of the stocks and the resources


class Draft(NamedTuple):
    order: Any
    option: Any
    end: Any  # counted in the direction of the last pass
    left: Floats  # of each stock
    free: Any  # by tick
    counts: Any
    spare: Any
    random: Any


@inlined_kernel
def _first_room(project: Project, free: Any, option: int, time: int) -> int:
    demand = project.packing.demand[option]
    guards = project.packing.guards
    length = project.length[option]
    tick, sure = time + length - 1, time
    while tick >= sure:
        if (free[tick] - demand) & guards == guards:
            tick -= 1
        else:
            sure, time = time + length, tick + 1
            tick = time + length - 1
    return time


@inlined_kernel
def _overdraft(project: Project, draft: Draft, old: int, new: int) -> float:
    """Of the stocks, if one option took the other's place."""
    total = 0.0
    for stock in range(len(draft.left)):
        total += max(project.uses[new, stock] - project.uses[old, stock] - draft.left[stock], 0.0)
    return total


@inlined_kernel
def switch(project: Project, draft: Draft, activity: int, new: int) -> None:
    for stock in range(len(draft.left)):
        draft.left[stock] += project.uses[draft.option[activity], stock] - project.uses[new, stock]
    draft.option[activity] = new


@inlined_kernel
def any_option(project: Project, draft: Draft, activity: int) -> int:
    first = project.first[activity]
    return int(first + below(draft.random, project.first[activity + 1] - first))


@inner_kernel
def mend_stocks(project: Project, draft: Draft) -> bool:
    """Change modes at random, never for the worse, until the stocks suffice."""
    for stock in range(len(draft.left)):
        draft.left[stock] = 1.0
        for option in draft.option:
            draft.left[stock] -= project.uses[option, stock]
    over = _overdraft(project, draft, draft.option[0], draft.option[0])
    for _ in range(10 * len(draft.option)):
        if over == 0:
            break
        activity = below(draft.random, len(draft.option))
        new = any_option(project, draft, activity)
        after = _overdraft(project, draft, draft.option[activity], new)
        if after < over:
            switch(project, draft, activity, new)
            over = after
    return over == 0


@inner_kernel
def place_all(project: Project, draft: Draft, backward: bool, price: float) -> int:
    """Returns the makespan, and leaves the order for a pass the other way.

    With a price of 0 or more, each activity takes the mode whose end and priced burden are least.
    """
    (first, other, lag), free, end = (
        project.out_of if backward else project.into,
        draft.free,
        draft.end,
    )
    makespan, last, held_from = 0, 0, project.packing.held_from
    # A backward pass only reorders the list, so it may ignore what started work holds.
    for step in range(0 if backward else len(held_from) - 1):
        last = held_from[step + 1]
        for tick in range(held_from[step], last):
            free[tick] -= project.packing.held[step]
    for activity in draft.order:
        ready, option = 0 if backward else project.release[activity], draft.option[activity]
        for arc in range(first[activity], first[activity + 1]):
            ready = max(ready, end[other[arc]] + lag[arc])
        start = _first_room(project, free, option, ready)
        if price >= 0:
            least, old = start + project.length[option] + price * project.burden[option], option
            for new in range(project.first[activity], project.first[activity + 1]):
                cost = project.length[new] + price * project.burden[new]
                if new != old and ready + cost < least and not _overdraft(project, draft, old, new):
                    time = _first_room(project, free, new, ready)
                    if time + cost < least:
                        least, option, start = time + cost, new, time
            switch(project, draft, activity, option)
        demand, end[activity] = project.packing.demand[option], start + project.length[option]
        for tick in range(start, end[activity]):
            free[tick] -= demand
        last = max(last, end[activity])
        makespan = max(makespan, end[activity] + project.release[activity] * backward)
    for tick in range(last + 1):
        free[tick], draft.counts[tick] = project.packing.capacity, 0
    for index in range(len(end)):
        draft.spare[index] = draft.order[index]
        draft.counts[end[index]] += 1
    above = len(end)
    for tick in range(last + 1):
        draft.counts[tick], above = above, above - draft.counts[tick]
    for activity in draft.spare:  # ties turn round, so that they too keep their precedences
        draft.counts[end[activity]] -= 1
        draft.order[draft.counts[end[activity]]] = activity
    return makespan
