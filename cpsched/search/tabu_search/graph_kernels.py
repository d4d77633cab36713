"""The machines' sequences, with each operation's head and tail kept up to date."""

from typing import Any, NamedTuple

from cpsched.instance.arcs import Arcs
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import inlined_kernel, inner_kernel


class Graph(NamedTuple):
    into: Arcs
    out_of: Arcs
    release: Floats
    delivery: Floats  # after each operation. With it, a deadline counts as a makespan
    urgent: Any  # the operations that have a deadline
    choices: Arcs  # each operation's machines, with its lengths on them
    family: Any
    setup_group: Any
    setups: Floats
    has_setups: bool
    blur: float  # well under any length, and above the error of a sum


class Sequences(NamedTuple):
    """The index one past the last operation stands for none, and has times of 0."""

    machine: Any
    length: Floats
    rows: Any  # by machine, with none before the first and after the last
    count: Any
    place: Any
    before: Any
    after: Any
    setup: Floats  # before it
    end: Floats
    tail: Floats  # the longest path from its start
    ready: Floats  # its least start, but for its machine
    rest: Floats  # the longest path from its end, but for its machine
    order: Any  # all arcs run forward in it
    rank: Any
    marked: Any
    spare: Any


@inlined_kernel
def setup_between(graph: Graph, machine: int, before: int, after: int) -> float:
    if not graph.has_setups or after == len(graph.release):
        return 0.0
    group = graph.setup_group[machine]
    return float(graph.setups[group, graph.family[before], graph.family[after]])


@inner_kernel
def link(graph: Graph, own: Sequences, machine: int, low: int, high: int) -> None:
    """Read the neighbours of these places from the machine's row."""
    rows = own.rows
    for place in range(max(low, 1), min(high, own.count[machine]) + 1):
        operation, before = rows[machine, place], rows[machine, place - 1]
        own.place[operation], own.before[operation] = place, before
        own.after[operation] = rows[machine, place + 1]
        own.setup[operation] = setup_between(graph, machine, before, operation)


@inner_kernel
def retime(graph: Graph, own: Sequences, low: int, high: int) -> float:
    """Ends from rank `low` on, and tails up to rank `high`. Returns the makespan."""
    (first, other, lag), end, tail = graph.into, own.end, own.tail
    for operation in own.order[low:]:
        ready = graph.release[operation]
        for arc in range(first[operation], first[operation + 1]):
            ready = max(ready, end[other[arc]] + lag[arc])
        own.ready[operation] = ready
        free = end[own.before[operation]] + own.setup[operation]
        end[operation] = max(ready, free) + own.length[operation]
    first, other, lag = graph.out_of
    for operation in own.order[high::-1]:
        rest, after = graph.delivery[operation], own.after[operation]
        for arc in range(first[operation], first[operation + 1]):
            rest = max(rest, tail[other[arc]] + lag[arc])
        own.rest[operation] = rest
        tail[operation] = max(rest, tail[after] + own.setup[after]) + own.length[operation]
    makespan = 0.0
    for machine in range(len(own.count)):
        makespan = max(makespan, end[own.rows[machine, own.count[machine]]])
    for operation in graph.urgent:
        makespan = max(makespan, end[operation] + graph.delivery[operation])
    return makespan


@inner_kernel
def _carry(own: Sequences, arcs: Arcs, neighbour: Any, operation: int, to: int, step: int) -> None:
    """Move it past rank `to` in the order, with all between that depend on it."""
    write = read = own.rank[operation]
    carried, own.marked[operation] = 0, True
    while read != to + step:
        current = own.order[read]
        bound = own.marked[current] or own.marked[neighbour[current]]
        for arc in range(arcs.first[current], arcs.first[current + 1]):
            bound = bound or own.marked[arcs.other[arc]]
        if bound:
            own.marked[current], own.spare[carried] = True, current
            carried += 1
        else:
            own.order[write], own.rank[current] = current, write
            write += step
        read += step
    for current in own.spare[:carried]:
        own.order[write], own.rank[current], own.marked[current] = current, write, False
        write += step


@inner_kernel
def move(graph: Graph, own: Sequences, operation: int, machine: int, place: int) -> float:
    """`place` is the one that it will have. The move must not close a cycle."""
    rows, old, left, none = own.rows, own.machine[operation], own.place[operation], len(own.order)
    was_before, was_after = own.before[operation], own.after[operation]
    for index in range(left, own.count[old] + 1):
        rows[old, index] = rows[old, index + 1]
    own.count[old] -= 1
    own.count[machine] += 1
    for index in range(own.count[machine], place - 1, -1):
        rows[machine, index + 1] = rows[machine, index]
    rows[machine, place], own.machine[operation] = operation, machine
    if old == machine:
        link(graph, own, machine, min(left, place) - 1, max(left, place) + 1)
    else:
        link(graph, own, old, left - 1, none)
        link(graph, own, machine, place - 1, none)
    low = high = own.rank[operation]
    before, after = own.before[operation], own.after[operation]
    if before != none and own.rank[before] > high:
        high = own.rank[before]
        _carry(own, graph.into, own.before, operation, high, 1)
    elif after != none and own.rank[after] < low:
        low = own.rank[after]
        _carry(own, graph.out_of, own.after, operation, low, -1)
    low = min(low, own.rank[was_after]) if was_after != none else low
    high = max(high, own.rank[was_before]) if was_before != none else high
    return retime(graph, own, low, high)
