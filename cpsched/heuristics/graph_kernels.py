"""Annealing on the disjunctive graph, held as a list of operations in a running order."""

import math
from typing import Any, NamedTuple

from cpsched.numeric.cost_kernels import (
    DUE,
    EARLY_SLOPE,
    LATE_SLOPE,
    LATEST,
    LINEAR,
    TARGET,
    WEIGHT,
    Pricing,
    below,
    job_cost,
    uniform,
)
from cpsched.numeric.jit import kernel
from cpsched.numeric.shop import Ints
from cpsched.problem.distributions import Floats


class Graph(NamedTuple):
    job_of: Ints
    first: Ints
    duration: Floats
    credit: Floats
    release: Floats
    option_start: Ints
    options: Ints
    family: Ints
    setup_group: Ints
    setups: Floats
    window_start: Ints  # machines first, then the lines of the shifts
    windows: Floats
    has_windows: bool
    history: int  # operations at the head of the list that have started
    previous_machine: Ints
    previous_start: Floats
    move_cost: float
    may_wait: bool
    job_move_share: float
    blind_share: float  # of moves that ignore the critical paths


class Solution(NamedTuple):
    """Row 0 or 1 of each array is the current solution, the other is on trial; row 2 is best."""

    order: Ints
    machine: Ints
    start: Floats
    cause: Ints  # the operation whose end an operation waits for, or -1
    pressure: Floats  # by job, a running total of what ending sooner would save
    current: Ints
    best: Floats
    free: Floats  # by machine, then by line
    tail: Ints
    flags: Ints
    path: Ints
    random: Any


@kernel
def _fit(graph: Graph, resource: int, start: float, length: float) -> float:
    """The first start in a window; past the last window, a start that says by how much."""
    closes = 0.0
    for index in range(graph.window_start[resource], graph.window_start[resource + 1]):
        closes = graph.windows[index, 1]
        if max(start, graph.windows[index, 0]) + length <= closes * (1 + 1e-13) + 1e-9:
            return float(max(start, graph.windows[index, 0]))
    return -1.0 - max(start + length - closes, 0.0)


@kernel
def _fit_calendars(graph: Graph, free: Floats, machine: int, ready: float, length: float) -> float:
    """The first start with an open machine and a free line, which it takes; negative if none."""
    machines, start = graph.duration.shape[1], ready
    while True:
        start = _fit(graph, machine, start, length)
        if start < 0 or len(free) == machines or length == 0:
            return start
        soonest, line, shortfall = math.inf, machines, -math.inf
        for resource in range(machines, len(free)):
            fitted = _fit(graph, resource, max(start, free[resource]), length)
            if fitted < 0:
                shortfall = max(shortfall, fitted)
            elif fitted < soonest or (fitted == soonest and free[resource] >= free[line]):
                soonest, line = fitted, resource
        if soonest == math.inf:
            return shortfall
        if soonest == start or _fit(graph, machine, soonest, length) == soonest:
            free[line] = soonest + length
            return soonest
        start = soonest


@kernel
def time_list(graph: Graph, pricing: Pricing, state: Solution, row: int) -> float:
    """Time the list in `row`, and return what its setups, moves and misfits cost."""
    order, machines, starts, cause = (
        state.order[row],
        state.machine[row],
        state.start[row],
        state.cause[row],
    )
    free, tail, ends = state.free, state.tail, state.start[3]
    for resource in range(len(free)):
        free[resource], tail[resource] = 0.0, -1
    cost, has_setups = 0.0, graph.setups.shape[2] > 1
    for position in range(len(order)):
        operation = order[position]
        machine, job = machines[operation], graph.job_of[operation]
        start, reason, length = free[machine], tail[machine], graph.duration[operation, machine]
        if has_setups and position >= graph.history:
            before = graph.setups.shape[1] - 1 if reason < 0 else graph.family[graph.job_of[reason]]
            setup = graph.setups[graph.setup_group[machine], before, graph.family[job]]
            start, cost = start + setup, cost + pricing.setup * setup
        ready = ends[operation - 1] if operation > graph.first[job] else -1.0
        reason = operation - 1 if ready > start else reason
        start = max(start, ready)
        if graph.release[operation] > start:
            start, reason = graph.release[operation], -1
        if graph.move_cost > 0 and graph.previous_machine[operation] >= 0:
            stays = graph.previous_machine[operation] == machine
            if stays and start <= graph.previous_start[operation] + 1e-7:
                start = graph.previous_start[operation]
            if not stays or abs(start - graph.previous_start[operation]) > 1e-7:
                cost += graph.move_cost
        if graph.has_windows:
            fitted = _fit_calendars(graph, free, machine, start, length)
            if fitted < 0:
                cost += pricing.penalty * (1 - (fitted + 1) / pricing.typical)
            start = max(start, fitted)
        starts[operation], cause[operation] = start, reason
        ends[operation] = free[machine] = start + length
        tail[machine] = operation
    if graph.may_wait and not graph.has_windows and graph.move_cost == 0:
        _delay_early_jobs(graph, pricing, state, row)
    return cost


@kernel
def decode(graph: Graph, pricing: Pricing, state: Solution, row: int) -> float:
    return time_list(graph, pricing, state, row) + price_jobs(graph, pricing, state, row)


@kernel
def price_jobs(graph: Graph, pricing: Pricing, state: Solution, row: int) -> float:
    ends, cost, total = state.start[3], 0.0, 0.0
    makespan, worst, last_job, worst_job = 0.0, 0.0, 0, 0
    for job in range(len(graph.family)):
        last = graph.first[job + 1] - 1
        own = job_cost(pricing, job, ends[last], 0.0)
        cost += own - graph.credit[job, state.machine[row, last]]
        state.pressure[row, job] = own
        lateness = pricing.jobs[job, WEIGHT] * (ends[last] - pricing.jobs[job, DUE])
        if ends[last] > makespan:
            makespan, last_job = ends[last], job
        if lateness > worst:
            worst, worst_job = lateness, job
    state.pressure[row, last_job] += pricing.makespan * makespan
    state.pressure[row, worst_job] += pricing.max_tardiness * worst
    for job in range(len(graph.family)):
        total += math.sqrt(max(state.pressure[row, job], 0.0))
        state.pressure[row, job] = total
    return cost + pricing.makespan * makespan + pricing.max_tardiness * worst


@kernel
def _delay_early_jobs(graph: Graph, pricing: Pricing, state: Solution, row: int) -> None:
    """From the back, move each early job toward its due date, and the rest out of its way."""
    ends, limit, following = state.start[3], state.free, state.tail
    makespan = 0.0
    for machine in range(len(limit)):
        makespan = max(makespan, limit[machine])
    for machine in range(len(limit)):
        limit[machine], following[machine] = math.inf, -1
    for position in range(state.order.shape[1] - 1, graph.history - 1, -1):
        operation = state.order[row, position]
        machine, job = state.machine[row, operation], graph.job_of[operation]
        end = limit[machine]
        if following[machine] >= 0:
            end -= graph.setups[graph.setup_group[machine], graph.family[job], following[machine]]
        gain = pricing.jobs[job, EARLY_SLOPE] - pricing.jobs[job, LINEAR]
        if operation + 1 < graph.first[job + 1]:
            end = min(end, state.start[row, operation + 1])
        else:
            end = min(end, pricing.jobs[job, TARGET], pricing.jobs[job, LATEST] - 1e-6)
            if gain <= 0 and pricing.jobs[job, LINEAR] + pricing.jobs[job, LATE_SLOPE] > 0:
                end = 0.0
            if gain <= pricing.makespan:
                end = min(end, makespan)
        ends[operation] = max(ends[operation], end)
        limit[machine] = ends[operation] - graph.duration[operation, machine]
        state.start[row, operation], following[machine] = limit[machine], graph.family[job]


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
