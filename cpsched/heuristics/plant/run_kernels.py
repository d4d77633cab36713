"""Runs the plan on the slate through scenarios.

It follows the evaluator, except that a wait for an end, or for an operation that comes later in
the run, is taken at its planned length.
"""

import math

from cpsched.heuristics.plant.state import Futures
from cpsched.numeric.decoder.calendars import span, window_at, worked
from cpsched.numeric.decoder.placing import link_time, setup_time
from cpsched.numeric.decoder.plant import FROM_END, IS_LIMIT, TO_END, Plant, Slate
from cpsched.numeric.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import inner_kernel, kernel


@kernel
def _not_before(start: Floats, times: Floats, lag: float) -> None:
    for scenario in range(len(start)):
        start[scenario] = max(start[scenario], times[scenario] + lag)


@kernel
def _await_machine(plant: Plant, slate: Slate, futures: Futures, operation: int) -> None:
    machine, before = plant.option_machine[slate.option[operation]], slate.on_machine[operation]
    start, free = futures.start[operation], futures.end[max(before, 0)]
    leaves = slate.next_in_job[before] if before >= 0 and plant.blocking[machine] else -1
    if leaves >= 0 and futures.done[leaves]:
        free = futures.start[leaves]
    if setup_time(plant, before, operation, machine) > 0:
        family = plant.setups.shape[1] - 1 if before < 0 else plant.family[before]
        row = futures.draws.setup_row[plant.setup_group[machine], family, plant.family[operation]]
        setups, hours = (
            futures.draws.setups[row, futures.draws.offset[operation] :],
            plant.calendars,
        )
        for scenario in range(len(start)):
            time = free[scenario] if before >= 0 else 0.0
            ready = time + setups[scenario]
            if hours.pauses:
                window = window_at(hours, plant.machine_calendar[machine], time)
                ready = worked(hours, window, time, float(setups[scenario]) + 0.0)
            start[scenario] = max(start[scenario], ready)
    elif before >= 0:
        _not_before(start, free, 0.0)


@kernel
def _await_links(plant: Plant, slate: Slate, futures: Futures, operation: int) -> None:
    links, start, previous = plant.links, futures.start[operation], slate.in_job[operation]
    if previous >= 0:
        _not_before(start, futures.end[previous], plant.min_wait[operation])
    for link in range(links.into[operation], links.into[operation + 1]):
        source, kind, lag = links.source[link], links.kind[link], links.lag[link]
        planned = link_time(plant, slate, link, slate.next_in_job[operation] < 0)
        if planned > -math.inf and not kind & IS_LIMIT:
            lag -= slate.end[operation] - slate.start[operation] if kind & TO_END else 0.0
            if futures.done[source]:
                _not_before(start, (futures.end if kind & FROM_END else futures.start)[source], lag)
            else:
                for scenario in range(len(start)):
                    start[scenario] = max(start[scenario], slate.start[operation])


@kernel
def _take_units(
    slate: Slate, futures: Futures, operation: int, resource: int, amount: float
) -> None:
    """By the evaluator's rule for hand-overs."""
    first, needed = slate.used.first[resource], amount
    while needed > 1e-9 * amount:
        chosen, least = -1, math.inf
        for slot in range(first, first + futures.holders[resource]):
            giver = futures.holder[slot]
            rank = -1.0 if giver < 0 else slate.end[giver]
            if rank <= slate.start[operation] * (1 + 1e-12):
                if giver >= 0 and giver == slate.on_machine[operation]:
                    rank = -3.0
                elif giver >= 0 and giver == slate.in_job[operation]:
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
def _run_operation(plant: Plant, slate: Slate, futures: Futures, operation: int) -> None:
    option, start, end = slate.option[operation], futures.start[operation], futures.end[operation]
    lengths = futures.draws.durations[futures.draws.duration_row[option, 0]]
    floor = slate.start[operation] if futures.weights.waits else plant.release[operation]
    for scenario in range(len(start)):
        start[scenario] = floor
    if not plant.started[operation]:
        _await_machine(plant, slate, futures, operation)
        _await_links(plant, slate, futures, operation)
    demand, calendar = plant.option_demand[option], plant.option_calendar[option]
    for need in range(plant.demand_first[demand], plant.demand_first[demand + 1]):
        if plant.demand_resource[need] < len(futures.units):
            _take_units(
                slate, futures, operation, plant.demand_resource[need], plant.demand_amount[need]
            )
    if plant.calendars.pauses and calendar:
        for scenario in range(len(start)):
            length = float(lengths[scenario]) + 0.0
            start[scenario], end[scenario] = span(
                plant.calendars, calendar, start[scenario], length, 0.0
            )
    else:
        for scenario in range(len(start)):
            end[scenario] = start[scenario] + lengths[scenario]
    futures.done[operation] = True


@inner_kernel
def run_plan(plant: Plant, slate: Slate, futures: Futures, order: Ints) -> None:
    """Leave each job's completions in the bench. With resources, `order` is by planned start."""
    for resource in range(len(futures.units)):
        first = slate.used.first[resource]
        futures.holder[first], futures.held[first] = -1, futures.units[resource]
        futures.holders[resource] = 1
    for operation in order:
        futures.done[operation] = False
    for operation in order:
        if slate.option[operation] >= 0:
            _run_operation(plant, slate, futures, operation)
    for job in range(len(slate.job_tail)):
        futures.bench.left_out[job] = slate.job_tail[job] < 0
        ends, completions = futures.end[max(slate.job_tail[job], 0)], futures.bench.ready[job]
        for scenario in range(len(ends)):
            completions[scenario] = ends[scenario]
