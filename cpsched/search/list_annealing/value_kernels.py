"""What a plant's list costs, and annealing on that."""

import math

from cpsched.instance.cost_kernels import DUE, WEIGHT, Pricing, job_cost, uniform
from cpsched.instance.decoder.arrays import PartialSchedule, ShopArrays
from cpsched.instance.decoder.placing import extend, overrun, setup_time, wipe
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel
from cpsched.search.list_annealing.move_kernels import propose
from cpsched.search.list_annealing.run_kernels import run_plan
from cpsched.search.list_annealing.state import (
    BEST,
    CURRENT,
    Futures,
    MoveSettings,
    Solutions,
    Terms,
)
from cpsched.search.list_annealing.tail_kernels import price_tails
from cpsched.search.scenario_annealing.kernels import price_scenarios, service_fine

NO_TIMES = 1e6  # times the penalty, for a list that the decoder cannot place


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
        machine, late = (
            arrays.option_machine[option],
            overrun(arrays, option, schedule.end[operation]),
        )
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


@kernel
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


@kernel
def _value(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    pricing: Pricing,
    terms: Terms,
    futures: Futures,
    kept: Solutions,
) -> float:
    wipe(schedule)
    for operation in range(len(schedule.order) if terms.move_cost > 0 else 0):
        stays = (
            arrays.option_machine[schedule.option[operation]] == terms.previous_machine[operation]
        )
        schedule.wanted[operation] = terms.previous_start[operation] if stays else 0.0
    if not extend(arrays, schedule, len(schedule.order)):
        return float(pricing.penalty * (NO_TIMES + len(schedule.order) - schedule.placed[0]))
    pressure = kept.trial_pressure
    value = _operation_costs(arrays, schedule, pricing, terms) + _job_costs(
        schedule, pricing, terms, pressure
    )
    if futures.start.shape[1]:
        _sort_by_start(
            schedule, kept.keys, len(schedule.order) * (len(futures.units) == 0), kept.spare
        )
        run_plan(arrays, schedule, futures, kept.spare)
        value += price_scenarios(pricing, futures.weights, futures.draws, futures.workspace)
        value += price_tails(futures.tails, futures.draws, futures.workspace)
        for job in range(len(pressure)):
            fine = service_fine(pricing, futures.weights, futures.workspace, job)
            value, pressure[job] = value + fine, pressure[job] + futures.workspace.cost[job] + fine
    return value


@kernel
def _accept(schedule: PartialSchedule, free: MoveSettings, kept: Solutions, value: float) -> None:
    """The list is kept in order of time, unless its order is what made the times work out."""
    size, total, pushes = len(schedule.order), 0.0, 0
    for row in range(CURRENT, 1 + (BEST if value < kept.best[0] - 1e-12 * abs(value) else CURRENT)):
        for index in range(size):
            kept.order[row, index], kept.option[row, index] = (
                schedule.order[index],
                schedule.option[index],
            )
            kept.aim[row, index] = schedule.aim[index]
        kept.best[0] = value if row == BEST else kept.best[0]
    for operation in range(size):
        kept.cause[operation], pushes = (
            schedule.cause[operation],
            pushes + schedule.pushes[operation],
        )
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
        for index in range(len(schedule.order)):
            schedule.order[index], schedule.option[index] = (
                kept.order[CURRENT, index],
                kept.option[CURRENT, index],
            )
            schedule.aim[index] = kept.aim[CURRENT, index]
        if move < 0 or propose(arrays, schedule, free, kept, pricing.typical):
            trial = _value(arrays, schedule, pricing, terms, futures, kept)
            if 0 <= move < len(rises):
                rises[move] = trial - value
            if trial - value <= -temperature * math.log(uniform(kept.random)):
                value = trial
                _accept(schedule, free, kept, value)
