"""Moves on the disjunctive graph, and annealing with them."""

import math

from cpsched.instance.cost_kernels import Pricing, below, uniform
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel
from cpsched.search.graph.timing_kernels import Graph, Solution, decode


@kernel
def _position(state: Solution, row: int, operation: int) -> int:
    position = 0
    while state.order[row, position] != operation:
        position += 1
    return position


@kernel
def _carry(graph: Graph, state: Solution, row: int, source: int, target: int) -> bool:
    """Move the operation at `source` past the one at `target`, with all that must stay on its side.

    Returns False if that would close a cycle.
    """
    order, flags, jobs = state.order[row], state.flags, len(graph.family)
    for index in range(jobs + graph.duration.shape[1]):
        flags[index] = 0
    step = 1 if target > source else -1
    own_machine = state.machine[row, order[source]]
    flags[graph.job_of[order[source]]], state.path[0] = 1, order[source]
    carried, write = 1, source
    for position in range(source + step, target + step, step):
        operation = order[position]
        job, machine = graph.job_of[operation], state.machine[row, operation]
        if flags[job] or flags[jobs + machine]:
            if machine == own_machine and position == target:
                return False
            flags[job] = flags[jobs + machine] = 1
            state.path[carried], carried = operation, carried + 1
        else:
            order[write], write = operation, write + step
    for index in range(carried):
        order[write + index * step] = state.path[index]
    return True


@kernel
def _copy_to_trial(state: Solution) -> int:
    current: int = state.current[0]
    for index in range(state.order.shape[1]):
        state.order[1 - current, index] = state.order[current, index]
        state.machine[1 - current, index] = state.machine[current, index]
    return 1 - current


@kernel
def swap_pair(graph: Graph, state: Solution, before: int, after: int) -> bool:
    """Fill the trial row with the current solution, but with `after` ahead of `before`."""
    row = _copy_to_trial(state)
    return _carry(graph, state, row, _position(state, row, after), _position(state, row, before))


@kernel
def _move_job(graph: Graph, state: Solution, row: int, job: int, other: int, side: int) -> None:
    """Put each operation of `job` before (side 0) or after the matching one of `other`."""
    source, order = state.order[1 - row], state.order[row]
    write, pending = graph.history, graph.first[job]
    length, other_length = (
        graph.first[job + 1] - pending,
        graph.first[other + 1] - graph.first[other],
    )
    for position in range(graph.history):
        pending += graph.job_of[source[position]] == job
    for position in range(graph.history, len(order)):
        operation = source[position]
        owner = graph.job_of[operation]
        if owner != job and (owner != other or side == 1):
            order[write], write = operation, write + 1
        if owner == other:
            reached = (operation - graph.first[other] + 1) * length // other_length
            while pending < graph.first[job] + reached:
                order[write], write, pending = pending, write + 1, pending + 1
            if side == 0:
                order[write], write = operation, write + 1
    while pending < graph.first[job + 1]:
        order[write], write, pending = pending, write + 1, pending + 1


@kernel
def _pick_operation(graph: Graph, state: Solution, row: int, blind: bool) -> int:
    """An operation that waits for its machine on the critical path of a costly job, or -1."""
    jobs = len(graph.family)
    if blind or state.pressure[row, jobs - 1] <= 0:
        movable = state.order.shape[1] - graph.history
        return int(state.order[row, graph.history + below(state.random, movable)])
    share, job = uniform(state.random) * state.pressure[row, jobs - 1], 0
    while state.pressure[row, job] < share:
        job += 1
    operation, count = graph.first[job + 1] - 1, 0
    while operation >= 0:
        before = state.cause[row, operation]
        flexible = graph.option_start[operation + 1] - graph.option_start[operation] > 1
        if flexible or (before >= 0 and graph.job_of[before] != graph.job_of[operation]):
            state.path[count], count = operation, count + 1
        operation = before
    return int(state.path[below(state.random, count)]) if count else -1


@kernel
def _trade_machines(graph: Graph, state: Solution, row: int, source: int) -> bool:
    """An operation and one near it trade machines; half of the time, so do all after them."""
    order, machines, reach = state.order[row], state.machine[row], 2 * graph.duration.shape[1]
    target = source - reach + below(state.random, 2 * reach + 1)
    if target < graph.history or target >= len(order):
        return False
    one, other = machines[order[source]], machines[order[target]]
    begin, end, tails = min(source, target), max(source, target), uniform(state.random) < 0.5
    for position in range(begin, len(order) if tails else end + 1):
        operation = order[position]
        traded = one + other - machines[operation]
        involved = machines[operation] == one or machines[operation] == other
        chosen = tails or position in (begin, end)
        if involved and chosen and graph.duration[operation, traded] < math.inf:
            machines[operation] = traded
    if not tails and len(order) == len(graph.family):  # one operation a job: any order is valid
        order[begin], order[end] = order[end], order[begin]
    return bool(one != other)


@kernel
def propose(graph: Graph, state: Solution) -> bool:
    """Fill the trial row with a neighbour of the current solution; False if the move fails."""
    current = state.current[0]
    row, size, jobs = _copy_to_trial(state), state.order.shape[1], len(graph.family)
    if uniform(state.random) < graph.job_move_share:
        job, other = below(state.random, jobs), below(state.random, jobs)
        if job != other:
            _move_job(graph, state, row, job, other, below(state.random, 2))
        return job != other
    blind = uniform(state.random) < graph.blind_share
    operation = _pick_operation(graph, state, current, blind)
    source = _position(state, row, operation) if operation >= 0 else -1
    if source < graph.history:
        return False
    options = graph.option_start[operation + 1] - graph.option_start[operation]
    if options > 1 and uniform(state.random) < 0.35:
        return _trade_machines(graph, state, row, source)
    machine, steps = state.machine[row, operation], 1
    while uniform(state.random) < 0.4:
        steps += 1
    direction = 1 if blind and uniform(state.random) < 0.5 else -1
    if options > 1 and uniform(state.random) < 0.5:
        machine = graph.options[graph.option_start[operation] + below(state.random, options)]
        if machine != state.machine[row, operation]:
            state.machine[row, operation] = machine
            steps, direction = steps - 1, 2 * below(state.random, 2) - 1
            if steps == 0:
                return True
    any_machine = blind and len(state.free) > graph.duration.shape[1]
    target, position = source, source + direction
    while steps > 0 and graph.history <= position < size:
        if any_machine or state.machine[row, state.order[row, position]] == machine:
            target, steps = position, steps - 1
        position += direction
    if target == source:
        return bool(machine != state.machine[current, operation])
    if direction < 0 and uniform(state.random) < 0.5:
        source, target = target, source
    return _carry(graph, state, row, source, target)


@kernel
def keep_if_best(state: Solution, value: float) -> None:
    if value < state.best[0] - 1e-12 * abs(value):
        state.best[0], row = value, state.current[0]
        for index in range(state.order.shape[1]):
            state.order[2, index] = state.order[row, index]
            state.machine[2, index] = state.machine[row, index]
            state.start[2, index] = state.start[row, index]


@kernel
def anneal_graph(
    graph: Graph, pricing: Pricing, state: Solution, temperature: float, moves: int, rises: Floats
) -> None:
    """Try `moves` moves at one temperature. `rises` records what the first of them would cost."""
    value = decode(graph, pricing, state, state.current[0])
    keep_if_best(state, value)
    for move in range(moves):
        if propose(graph, state):
            trial = decode(graph, pricing, state, 1 - state.current[0])
            if move < len(rises):
                rises[move] = trial - value
            if trial - value <= -temperature * math.log(uniform(state.random)):
                value, state.current[0] = trial, 1 - state.current[0]
                keep_if_best(state, value)
