"""What an operation list costs, and simulated annealing on that."""

import math
from typing import Any

import numpy as np

from cpsched.instance.cost_kernels import DUE, WEIGHT, Pricing, job_cost, uniform
from cpsched.instance.decoder.arrays import PartialSchedule, ShopArrays
from cpsched.instance.decoder.placing import extend, overrun, setup_time, wipe
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import inlined_exact_kernel, inner_kernel, kernel
from cpsched.search.list_annealing.move_kernels import propose
from cpsched.search.list_annealing.run_kernels import run_plan
from cpsched.search.list_annealing.scenario_kernels import price_scenarios, service_fine
from cpsched.search.list_annealing.state import (
    BEST,
    CURRENT,
    Futures,
    MoveSettings,
    Solutions,
    Terms,
)
from cpsched.search.list_annealing.tail_kernels import price_tails

# An unsigned index spares compiled code its test for a negative one.
_unsigned: Any = np.uint64
_signed: Any = np.int64
NO_TIMES = 1e6  # times the penalty, for a list that the decoder cannot place


@inlined_exact_kernel
def _time_routes(arrays: ShopArrays, schedule: PartialSchedule) -> None:
    """The decoder's fast special case for routes alone. It fills in only what annealing reads."""
    machine_tail, job_tail, ends = schedule.machine_tail, schedule.job_tail, schedule.end
    for machine in range(len(machine_tail)):
        machine_tail[machine] = -1
    for job in range(len(job_tail)):
        job_tail[job] = -1
    has_setups = arrays.setups.shape[2] > 1
    for position in range(len(schedule.order)):
        operation = _unsigned(schedule.order[position])
        if schedule.option[operation] < 0:
            continue
        option, job = _unsigned(schedule.option[operation]), _unsigned(arrays.job_of[operation])
        machine, length = _unsigned(arrays.option_machine[option]), arrays.option_length[option]
        before, previous = machine_tail[machine], job_tail[job]
        free = ends[_unsigned(before)] if before >= 0 else 0.0
        ready = ends[_unsigned(previous)] + arrays.min_wait[operation] if previous >= 0 else 0.0
        if has_setups:
            free += setup_time(arrays, before, _signed(operation), _signed(machine))
        start, cause = max(free, ready), before if free > ready else previous
        if arrays.release[operation] > start or arrays.started[operation]:
            start, cause = arrays.release[operation], -1
        if not arrays.started[operation]:
            start = max(start, schedule.wanted[operation], schedule.aim[operation] - length)
        schedule.start[operation], ends[operation] = start, start + length
        schedule.cause[operation] = cause
        schedule.on_machine[operation], schedule.in_job[operation] = before, previous
        machine_tail[machine] = _signed(operation) if machine < len(arrays.setup_group) else -1
        job_tail[job] = operation
    schedule.placed[0] = len(schedule.order)


@kernel
def _operation_costs(
    arrays: ShopArrays, schedule: PartialSchedule, pricing: Pricing, terms: Terms
) -> float:
    """Setups, moves, and fines for overrunning the hours and the stocks."""
    cost = 0.0
    for operation in range(len(schedule.order)):
        option = schedule.option[operation]
        if option < 0:
            continue
        machine = arrays.option_machine[option]
        late = overrun(arrays, option, schedule.end[operation])
        if late > 0:
            cost += pricing.penalty * (1 + late / pricing.typical)
        if pricing.setup > 0:
            cost += pricing.setup * setup_time(
                arrays, schedule.on_machine[operation], operation, machine
            )
        if terms.previous_machine[operation] >= 0:
            shift = abs(schedule.start[operation] - terms.previous_start[operation])
            if machine != terms.previous_machine[operation] or shift > terms.tolerance:
                cost += terms.move_cost
    for stock in range(terms.stock_use.shape[1]):
        share = 0.0
        for option in schedule.option:
            share += terms.stock_use[option, stock] if option >= 0 else 0.0
        cost += pricing.penalty * (1 + (share - 1) * len(schedule.order)) if share > 1 else 0.0
    return cost


@inlined_exact_kernel
def _job_costs(
    schedule: PartialSchedule, pricing: Pricing, terms: Terms, pressure: Floats
) -> float:
    cost, makespan, worst, last_job, worst_job = 0.0, 0.0, 0.0, 0, 0
    for job in range(len(pressure)):
        final, pressure[job] = schedule.job_tail[job], 0.0
        if final < 0:
            cost += terms.dropped[job]
            continue
        pressure[job] = job_cost(pricing, job, schedule.end[final], 0.0)
        cost += pressure[job] - terms.credit[schedule.option[final]]
        lateness = pricing.jobs[job, WEIGHT] * (schedule.end[final] - pricing.jobs[job, DUE])
        if schedule.end[final] > makespan:
            makespan, last_job = schedule.end[final], job
        if lateness > worst:
            worst, worst_job = lateness, job
    pressure[last_job] += pricing.makespan * makespan
    pressure[worst_job] += pricing.max_tardiness * worst
    return cost + pricing.makespan * makespan + pricing.max_tardiness * worst


@kernel
def _sort_by_start(schedule: PartialSchedule, keys: Floats, frozen: int, order: Ints) -> None:
    """An operation that is left out stays behind all that were ahead of it."""
    latest = 0.0
    for position in range(len(order)):
        operation, slot = schedule.order[position], position
        latest = max(latest, schedule.start[operation] if schedule.option[operation] >= 0 else 0.0)
        key = schedule.start[operation] if schedule.option[operation] >= 0 else latest
        while slot > frozen and keys[slot - 1] > key:
            order[slot], keys[slot] = order[slot - 1], keys[slot - 1]
            slot -= 1
        order[slot], keys[slot] = operation, key


@inlined_exact_kernel
def planned_value(
    arrays: ShopArrays, schedule: PartialSchedule, pricing: Pricing, terms: Terms, kept: Solutions
) -> float:
    """Time the list on trial, and cost it at mean times."""
    for operation in range(len(schedule.order) if terms.move_cost > 0 else 0):
        stays = (
            arrays.option_machine[schedule.option[operation]] == terms.previous_machine[operation]
        )
        schedule.wanted[operation] = terms.previous_start[operation] if stays else 0.0
    if arrays.has_routes_alone:
        _time_routes(arrays, schedule)
    elif not _decode(arrays, schedule):
        return float(pricing.penalty * (NO_TIMES + len(schedule.order) - schedule.placed[0]))
    value = _job_costs(schedule, pricing, terms, kept.trial_pressure)
    has_more = pricing.setup > 0 or terms.move_cost > 0 or terms.stock_use.shape[1]
    if has_more or len(arrays.calendars.limit) > 1 or not arrays.has_routes_alone:
        value += _operation_costs(arrays, schedule, pricing, terms)
    return float(value)


@kernel
def _decode(arrays: ShopArrays, schedule: PartialSchedule) -> bool:
    wipe(schedule)
    return extend(arrays, schedule, len(schedule.order))


@inlined_exact_kernel
def restore(schedule: PartialSchedule, kept: Solutions, may_wait: bool) -> None:
    """Put the current solution on trial."""
    order, option, aim = kept.order[CURRENT], kept.option[CURRENT], kept.aim[CURRENT]
    for index in range(len(order)):
        schedule.order[index] = order[index]
    for index in range(len(order)):
        schedule.option[index] = option[index]
    for index in range(len(order) if may_wait else 0):
        schedule.aim[index] = aim[index]


@kernel
def _expected_value(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    pricing: Pricing,
    futures: Futures,
    kept: Solutions,
) -> float:
    """The expected terms, and fines for service levels, on the block of scenarios."""
    value, pressure = 0.0, kept.trial_pressure
    if len(futures.units):
        _sort_by_start(schedule, kept.keys, 0, kept.spare)
    run_plan(arrays, schedule, futures, kept.spare if len(futures.units) else schedule.order)
    value += price_scenarios(pricing, futures.weights, futures.draws, futures.workspace)
    value += price_tails(futures.tails, futures.draws, futures.workspace)
    for job in range(len(pressure)):
        fine = service_fine(pricing, futures.weights, futures.workspace, job)
        value, pressure[job] = value + fine, pressure[job] + futures.workspace.cost[job] + fine
    return value


@inner_kernel
def accept(schedule: PartialSchedule, free: MoveSettings, kept: Solutions, value: float) -> None:
    """The list is kept in order of time, unless its order is what made the times work out."""
    size, total, pushes = len(schedule.order), 0.0, 0
    for row in range(CURRENT, 1 + (BEST if value < kept.best[0] - 1e-12 * abs(value) else CURRENT)):
        for index in range(size):
            kept.order[row, index] = schedule.order[index]
            kept.option[row, index] = schedule.option[index]
            kept.aim[row, index] = schedule.aim[index]
        kept.best[0] = value if row == BEST else kept.best[0]
    for operation in range(size):
        kept.cause[operation] = schedule.cause[operation]
        pushes = pushes + schedule.pushes[operation]
    for job in range(len(kept.final)):
        total += math.sqrt(max(kept.trial_pressure[job], 0.0)) + 1e-9
        kept.final[job], kept.pressure[job] = schedule.job_tail[job], total
    if not (free.by_jobs or pushes) and schedule.placed[0] == size:
        _sort_by_start(schedule, kept.keys, free.frozen, kept.order[CURRENT])


@kernel
def anneal_list(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    prices: tuple[Pricing, Terms, Futures],
    free: MoveSettings,
    kept: Solutions,
    temperature: float,
    moves: int,
    rises: Floats,
) -> None:
    """Try `moves` moves at one temperature. `rises` records what the first of them would cost."""
    pricing, terms, futures = prices
    value = math.inf
    for move in range(-1, moves):
        restore(schedule, kept, free.may_wait)
        if move < 0 or propose(arrays, schedule, free, kept, pricing.typical):
            trial = planned_value(arrays, schedule, pricing, terms, kept)
            if futures.draws.due.shape[1] and schedule.placed[0] == len(schedule.order):
                trial += _expected_value(arrays, schedule, pricing, futures, kept)
            if 0 <= move < len(rises):
                rises[move] = trial - value
            if trial - value <= -temperature * math.log(uniform(kept.random)):
                value = trial
                accept(schedule, free, kept, value)
