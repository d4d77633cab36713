"""Moves to and from the ends of critical blocks (Balas and Vazacopoulos, 1998), and to other
machines (Mastrolilli and Gambardella, 2000), each judged by the longest path through it."""

from typing import Any, NamedTuple

from cpsched.instance.cost_kernels import below, uniform
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import inlined_kernel, inner_kernel, kernel
from cpsched.search.tabu_search.graph_kernels import (
    Graph,
    Sequences,
    link,
    move,
    retime,
    setup_between,
)

TABLE_SIZE = 2**15
FAR = 1e300  # inlined kernels may not meet inf
STEP, IMPROVED = range(2)


class Memory(NamedTuple):
    banned: Any  # until which step, by a hash of two operations in order, or of one and a machine
    steps: Any
    best: Floats  # one number
    best_start: Floats
    best_machine: Any
    path: Any
    choice: Any  # operation, machine and place: of the best move, and of one at random
    score: Floats  # the best move's; its ties; all moves
    random: Any
    tenure: int
    workload_weight: float  # how much a move's added work counts beside its path


@inlined_kernel
def _slot(first: int, second: int) -> int:
    return (first * 7919 + second * 31) & (TABLE_SIZE - 1)


@inlined_kernel
def _consider(memory: Memory, score: float, allowed: bool, what: tuple[int, int, int]) -> None:
    scores, choice = memory.score, memory.choice
    if allowed and score <= scores[0]:
        scores[1] = 1.0 if score < scores[0] else scores[1] + 1
        if scores[1] == 1 or uniform(memory.random) * scores[1] < 1:
            scores[0] = score
            choice[0, 0], choice[0, 1], choice[0, 2] = what
    elif scores[1] == 0:
        scores[2] += 1
        if uniform(memory.random) * scores[2] < 1:
            choice[1, 0], choice[1, 1], choice[1, 2] = what


@inner_kernel
def _longest_path(graph: Graph, own: Sequences, memory: Memory, makespan: float) -> int:
    """From its end to its start, with ties broken at random. Returns its length."""
    none, count, current, ties = len(own.order), 0, 0, 0
    for machine in range(len(own.count)):
        last = own.rows[machine, own.count[machine]]
        if own.end[last] >= makespan - graph.blur:
            ties += 1
            current = last if below(memory.random, ties) == 0 else current
    for last in graph.urgent:
        if own.end[last] + graph.delivery[last] >= makespan - graph.blur:
            ties += 1
            current = last if below(memory.random, ties) == 0 else current
    while current != none:
        memory.path[count] = current
        count += 1
        start, before = own.end[current] - own.length[current] - graph.blur, own.before[current]
        ties = int(before != none and own.end[before] + own.setup[current] >= start)
        cause = before if ties else none
        for arc in range(graph.into.first[current], graph.into.first[current + 1]):
            if own.end[graph.into.other[arc]] + graph.into.lag[arc] >= start:
                ties += 1
                if ties == 1 or below(memory.random, ties) == 0:
                    cause = graph.into.other[arc]
        current = cause
    return count


@inlined_kernel
def _may_lead(graph: Graph, own: Sequences, first: int, second: int) -> bool:
    """False if no path can run from `first` to `second`."""
    return bool(
        first == second
        or (
            own.rank[first] < own.rank[second]
            and own.end[first] <= own.end[second] - own.length[second] + graph.blur
            and own.tail[second] <= own.tail[first] - own.length[first] + graph.blur
        )
    )


@inlined_kernel
def _try_shift(
    graph: Graph, own: Sequences, memory: Memory, machine: int, source: int, target: int
) -> None:
    row, low, high = own.rows[machine], min(source, target), max(source, target)
    operation, forward = row[source], source < target
    arcs = graph.out_of if forward else graph.into
    for arc in range(arcs.first[operation], arcs.first[operation + 1]):
        pair = (arcs.other[arc], row[target]) if forward else (row[target], arcs.other[arc])
        if _may_lead(graph, own, pair[0], pair[1]):
            return
    previous, is_banned, step = row[low - 1], False, 1 if forward else -1
    end, longest = own.end[previous], 0.0
    for place in range(low, high + 1):
        current = operation if place == target else row[place + step]
        end = max(end + setup_between(graph, machine, previous, current), own.ready[current])
        end, previous = end + own.length[current], current
        longest = max(longest, end + own.rest[current])
        slot = _slot(current, operation) if forward else _slot(operation, current)
        is_banned |= memory.banned[slot] > memory.steps[STEP]
    after = row[high + 1]
    longest = max(longest, end + setup_between(graph, machine, previous, after) + own.tail[after])
    allowed = not is_banned or longest < memory.best[0] - graph.blur
    _consider(memory, longest, allowed, (operation, machine, target))


@inner_kernel
def _try_blocks(graph: Graph, own: Sequences, memory: Memory, count: int) -> None:
    path, index = memory.path, 0
    while index < count:
        last = path[index]
        while index + 1 < count and path[index + 1] == own.before[path[index]]:
            index += 1
        first, index = path[index], index + 1
        low, high, machine = own.place[first], own.place[last], own.machine[last]
        # Nothing starts before 0, and nothing follows the end.
        front = graph.has_setups or own.end[first] > own.length[first] + graph.blur
        back = graph.has_setups or own.tail[last] > own.length[last] + graph.blur
        for inner in range(low + 1, high + 1):
            for kind in range(4):
                source, target = (inner, low) if kind < 2 else (low + high - inner, high)
                repeats = (kind % 2 and inner in (low + 1, high)) or (kind == 2 and high == low + 1)
                if not repeats and ((front if kind < 2 else back) or inner == high):
                    source, target = (target, source) if kind % 2 else (source, target)
                    _try_shift(graph, own, memory, machine, source, target)


@inner_kernel
def _try_machines(graph: Graph, own: Sequences, memory: Memory, count: int) -> None:
    """Between what surely does not follow it and what surely does not precede it, all is safe."""
    (first, machines, lengths), end, tail, none = graph.choices, own.end, own.tail, len(own.order)
    for operation in memory.path[:count]:
        ready, rest, old = own.ready[operation], own.rest[operation], own.machine[operation]
        before, after = own.before[operation], own.after[operation]
        closed = end[before] + setup_between(graph, old, before, after) + tail[after]
        for choice in range(first[operation], first[operation + 1]):
            machine, length = machines[choice], lengths[choice]
            added = memory.workload_weight * (length - own.length[operation])
            if machine == old or max(ready + length + rest, closed) + added > memory.score[0]:
                continue
            row, place, high = own.rows[machine], 1, own.count[machine] + 1
            while place < high:
                middle = (place + high) >> 1
                place, high = (middle + 1, high) if end[row[middle]] <= ready else (place, middle)
            least, chosen = FAR, place
            while True:
                previous, following = row[place - 1], row[place]
                start = end[previous] + setup_between(graph, machine, previous, operation)
                later = tail[following] + setup_between(graph, machine, operation, following)
                through = max(ready, start) + length + max(rest, later)
                least, chosen = (through, place) if through < least else (least, chosen)
                if tail[following] <= rest:
                    break
                place += 1
            longest = max(least, closed)
            allowed = memory.banned[_slot(operation, none + machine)] <= memory.steps[STEP]
            allowed = allowed or longest < memory.best[0] - graph.blur
            _consider(memory, longest + added, allowed, (operation, machine, chosen))


@inner_kernel
def _make(graph: Graph, own: Sequences, memory: Memory, which: int) -> float:
    """Make a chosen move, and ban its undoing."""
    operation, machine, place = memory.choice[which]
    until = memory.steps[STEP] + memory.tenure + below(memory.random, memory.tenure + 1)
    old, source = own.machine[operation], own.place[operation]
    if machine == old:
        for other in own.rows[machine, min(source, place) : max(source, place) + 1]:
            if other != operation:
                slot = _slot(operation, other) if source < place else _slot(other, operation)
                memory.banned[slot] = until
    else:
        memory.banned[_slot(operation, len(own.order) + old)] = until
        for choice in range(graph.choices.first[operation], graph.choices.first[operation + 1]):
            if graph.choices.other[choice] == machine:
                own.length[operation] = graph.choices.lag[choice]
    return move(graph, own, operation, machine, place)


@kernel
def run_tabu(graph: Graph, own: Sequences, memory: Memory, steps: int, is_new: bool) -> None:
    """A new run takes its sequences from `order`, `machine` and `length`."""
    size = len(own.order)
    for machine in range(len(own.count) * is_new):
        own.count[machine] = 0
    for rank in range(size * is_new):
        operation = own.order[rank]
        machine, own.rank[operation] = own.machine[operation], rank
        own.count[machine] += 1
        own.rows[machine, own.count[machine]] = operation
    for machine in range(len(own.count) * is_new):
        own.rows[machine, own.count[machine] + 1] = size
        link(graph, own, machine, machine * 0, size)
    makespan = retime(graph, own, size * 0, size - 1)
    for _ in range(steps):
        if makespan < memory.best[0] - graph.blur:
            memory.best[0], memory.steps[IMPROVED] = makespan, memory.steps[STEP]
            for operation in range(size):
                memory.best_start[operation] = own.end[operation] - own.length[operation]
                memory.best_machine[operation] = own.machine[operation]
        memory.steps[STEP] += 1
        memory.score[0], memory.score[1], memory.score[2] = FAR, 0.0, 0.0
        count = _longest_path(graph, own, memory, makespan)
        _try_blocks(graph, own, memory, count)
        if len(graph.choices.other) > size:
            _try_machines(graph, own, memory, count)
        if memory.score[1] or memory.score[2]:
            makespan = _make(graph, own, memory, int(memory.score[1] == 0))
