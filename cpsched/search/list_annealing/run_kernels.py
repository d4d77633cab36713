"""The scenario simulator: runs the decoded plan through a block of scenarios.

It follows the evaluator, except that a wait for an end, or for an operation that comes later in
the run, is taken at its planned length.
"""

import math

import numpy as np

from cpsched.instance.decoder.arrays import FROM_END, IS_LIMIT, TO_END, PartialSchedule, ShopArrays
from cpsched.instance.decoder.calendars import span, window_at, worked
from cpsched.instance.decoder.placing import link_time, setup_time
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import inner_kernel, kernel, vector_kernel
from cpsched.search.list_annealing.state import Futures


@kernel
def _not_before(start: Floats, times: Floats, lag: float) -> None:
    for scenario in range(len(start)):
        start[scenario] = max(start[scenario], times[scenario] + lag)


@kernel
def _await_machine(
    arrays: ShopArrays, schedule: PartialSchedule, futures: Futures, operation: int
) -> None:
    machine = arrays.option_machine[schedule.option[operation]]
    before = schedule.on_machine[operation]
    start, free = futures.start[operation], futures.end[max(before, 0)]
    leaves = schedule.next_in_job[before] if before >= 0 and arrays.blocking[machine] else -1
    if leaves >= 0 and futures.done[leaves]:
        free = futures.start[leaves]
    if setup_time(arrays, before, operation, machine) > 0:
        family = arrays.setups.shape[1] - 1 if before < 0 else arrays.family[before]
        row = futures.draws.setup_row[arrays.setup_group[machine], family, arrays.family[operation]]
        setups = futures.draws.setups[row, futures.draws.offset[operation] :]
        hours = arrays.calendars
        for scenario in range(len(start)):
            time = free[scenario] if before >= 0 else 0.0
            ready = time + setups[scenario]
            if hours.pauses:
                window = window_at(hours, arrays.machine_calendar[machine], time)
                ready = worked(hours, window, time, float(setups[scenario]) + 0.0)
            start[scenario] = max(start[scenario], ready)
    elif before >= 0:
        _not_before(start, free, 0.0)


@kernel
def _await_links(
    arrays: ShopArrays, schedule: PartialSchedule, futures: Futures, operation: int
) -> None:
    links, start, previous = arrays.links, futures.start[operation], schedule.in_job[operation]
    if previous >= 0:
        _not_before(start, futures.end[previous], arrays.min_wait[operation])
    for link in range(links.into[operation], links.into[operation + 1]):
        source, kind, lag = links.source[link], links.kind[link], links.lag[link]
        planned = link_time(arrays, schedule, link, schedule.next_in_job[operation] < 0)
        if planned > -math.inf and not kind & IS_LIMIT:
            lag -= schedule.end[operation] - schedule.start[operation] if kind & TO_END else 0.0
            if futures.done[source]:
                _not_before(start, (futures.end if kind & FROM_END else futures.start)[source], lag)
            else:
                for scenario in range(len(start)):
                    start[scenario] = max(start[scenario], schedule.start[operation])


@kernel
def _take_units(
    schedule: PartialSchedule, futures: Futures, operation: int, resource: int, amount: float
) -> None:
    """By the evaluator's rule for hand-overs."""
    first, needed = schedule.used.first[resource], amount
    while needed > 1e-9 * amount:
        chosen, least = -1, math.inf
        for slot in range(first, first + futures.holders[resource]):
            giver = futures.holder[slot]
            rank = -1.0 if giver < 0 else schedule.end[giver]
            if rank <= schedule.start[operation] * (1 + 1e-12):
                if giver >= 0 and giver == schedule.on_machine[operation]:
                    rank = -3.0
                elif giver >= 0 and giver == schedule.in_job[operation]:
                    rank = -2.0
                if rank < least:
                    chosen, least = slot, rank
        if chosen < 0:
            break
        if futures.holder[chosen] >= 0:
            _not_before(futures.start[operation], futures.end[futures.holder[chosen]], 0.0)
        taken = min(needed, futures.held[chosen])
        needed, futures.held[chosen] = needed - taken, futures.held[chosen] - taken
        if futures.held[chosen] <= 1e-9 * taken:
            futures.holders[resource] -= 1
            last = first + futures.holders[resource]
            futures.holder[chosen], futures.held[chosen] = futures.holder[last], futures.held[last]
    last = first + futures.holders[resource]
    futures.holder[last], futures.held[last] = operation, amount - needed
    futures.holders[resource] += 1


@kernel
def _run_operation(
    arrays: ShopArrays, schedule: PartialSchedule, futures: Futures, operation: int
) -> None:
    option = schedule.option[operation]
    start = futures.start[operation]
    end = futures.end[operation]
    lengths = futures.draws.durations[futures.draws.duration_row[option]]
    floor = schedule.start[operation] if futures.weights.waits else arrays.release[operation]
    for scenario in range(len(start)):
        start[scenario] = floor
    if not arrays.started[operation]:
        _await_machine(arrays, schedule, futures, operation)
        _await_links(arrays, schedule, futures, operation)
    demand, calendar = arrays.option_demand[option], arrays.option_calendar[option]
    for need in range(arrays.demand_first[demand], arrays.demand_first[demand + 1]):
        if arrays.demand_resource[need] < len(futures.units):
            _take_units(
                schedule,
                futures,
                operation,
                arrays.demand_resource[need],
                arrays.demand_amount[need],
            )
    if arrays.calendars.pauses and calendar:
        for scenario in range(len(start)):
            length = float(lengths[scenario]) + 0.0
            start[scenario], end[scenario] = span(
                arrays.calendars, calendar, start[scenario], length, 0.0
            )
    else:
        for scenario in range(len(start)):
            end[scenario] = start[scenario] + lengths[scenario]
    futures.done[operation] = True


@vector_kernel
def _run_routes(arrays: ShopArrays, schedule: PartialSchedule, futures: Futures) -> None:
    """The fast special case of routes alone: one pass over the scenarios for each operation."""
    draws, work = futures.draws, futures.workspace
    count = work.ready.shape[1]
    for operation in schedule.order:
        option = schedule.option[operation]
        if option < 0:
            continue
        machine, before = arrays.option_machine[option], schedule.on_machine[operation]
        free, ready = work.free[machine], work.ready[arrays.job_of[operation]]
        for scenario in range(count if before < 0 else 0):
            free[scenario] = 0
        for scenario in range(count if schedule.in_job[operation] < 0 else 0):
            ready[scenario] = 0
        if setup_time(arrays, before, operation, machine) > 0:
            family = arrays.setups.shape[1] - 1 if before < 0 else arrays.family[before]
            row = draws.setup_row[arrays.setup_group[machine], family, arrays.family[operation]]
            setups = draws.setups[row, draws.offset[operation] :]
            for scenario in range(count):
                free[scenario] += setups[scenario]
        lengths = draws.durations[draws.duration_row[option]]
        floor = np.float32((schedule.start if futures.weights.waits else arrays.release)[operation])
        wait = np.float32(arrays.min_wait[operation] * (schedule.in_job[operation] >= 0))
        if arrays.started[operation]:
            for scenario in range(count):
                free[scenario] = ready[scenario] = floor + lengths[scenario]
            continue
        for scenario in range(count):
            end = max(max(free[scenario], ready[scenario] + wait), floor) + lengths[scenario]
            free[scenario] = ready[scenario] = end


@inner_kernel
def run_plan(arrays: ShopArrays, schedule: PartialSchedule, futures: Futures, order: Ints) -> None:
    """Leave each job's completions in the workspace. With resources, `order` is by start."""
    for job in range(len(schedule.job_tail)):
        futures.workspace.left_out[job] = schedule.job_tail[job] < 0
    if arrays.has_routes_alone:
        _run_routes(arrays, schedule, futures)
        return
    for resource in range(len(futures.units)):
        first = schedule.used.first[resource]
        futures.holder[first], futures.held[first] = -1, futures.units[resource]
        futures.holders[resource] = 1
    for operation in order:
        futures.done[operation] = False
    for operation in order:
        if schedule.option[operation] >= 0:
            _run_operation(arrays, schedule, futures, operation)
    for job in range(len(schedule.job_tail)):
        ends = futures.end[max(schedule.job_tail[job], 0)]
        completions = futures.workspace.ready[job]
        for scenario in range(len(ends)):
            completions[scenario] = ends[scenario]
