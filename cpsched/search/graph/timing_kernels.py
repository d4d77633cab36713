"""Times and prices a shop's plan, held as a list of operations in a running order."""

import math
from typing import Any, NamedTuple

from cpsched.instance.cost_kernels import (
    DUE,
    EARLY_SLOPE,
    LAST_AIM,
    LATE_SLOPE,
    LINEAR,
    TARGET,
    WEIGHT,
    Pricing,
    job_cost,
)
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel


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
    tolerance: float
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
        if max(start, graph.windows[index, 0]) + length <= closes:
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
            if stays and start <= graph.previous_start[operation] + graph.tolerance:
                start = graph.previous_start[operation]
            if not stays or abs(start - graph.previous_start[operation]) > graph.tolerance:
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
            end = min(end, pricing.jobs[job, TARGET], pricing.jobs[job, LAST_AIM])
            if gain <= 0 and pricing.jobs[job, LINEAR] + pricing.jobs[job, LATE_SLOPE] > 0:
                end = 0.0
            if gain <= pricing.makespan:
                end = min(end, makespan)
        ends[operation] = max(ends[operation], end)
        limit[machine] = ends[operation] - graph.duration[operation, machine]
        state.start[row, operation], following[machine] = limit[machine], graph.family[job]
