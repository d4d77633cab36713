"""What a plant's list costs, and annealing on that."""

import math

from cpsched.heuristics.plant.move_kernels import propose
from cpsched.heuristics.plant.run_kernels import run_plan
from cpsched.heuristics.plant.state import BEST, CURRENT, Freedom, Futures, Kept, Terms
from cpsched.heuristics.plant.tail_kernels import price_tails
from cpsched.heuristics.scenarios.kernels import price_scenarios, service_fine
from cpsched.numeric.cost_kernels import DUE, WEIGHT, Pricing, job_cost, uniform
from cpsched.numeric.decoder.placing import extend, overrun, setup_time, wipe
from cpsched.numeric.decoder.plant import Plant, Slate
from cpsched.numeric.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel

NO_TIMES = 1e6  # times the penalty, for a list that the decoder cannot place


@kernel
def _operation_costs(plant: Plant, slate: Slate, pricing: Pricing, terms: Terms) -> float:
    """Setups, moves, and fines for overrunning the hours and the stocks."""
    cost = 0.0
    for operation in range(len(slate.order)):
        option = slate.option[operation]
        if option < 0:
            continue
        machine, late = plant.option_machine[option], overrun(plant, option, slate.end[operation])
        if late > 0:
            cost += pricing.penalty * (1 + late / pricing.typical)
        if pricing.setup > 0:
            cost += pricing.setup * setup_time(
                plant, slate.on_machine[operation], operation, machine
            )
        if terms.previous_machine[operation] >= 0:
            shift = abs(slate.start[operation] - terms.previous_start[operation])
            if machine != terms.previous_machine[operation] or shift > terms.tolerance:
                cost += terms.move_cost
    for stock in range(terms.stock_use.shape[1]):
        share = 0.0
        for option in slate.option:
            share += terms.stock_use[option, stock] if option >= 0 else 0.0
        cost += pricing.penalty * (1 + (share - 1) * len(slate.order)) if share > 1 else 0.0
    return cost


@kernel
def _job_costs(slate: Slate, pricing: Pricing, terms: Terms, pressure: Floats) -> float:
    cost, makespan, worst, last_job, worst_job = 0.0, 0.0, 0.0, 0, 0
    for job in range(len(pressure)):
        final, pressure[job] = slate.job_tail[job], 0.0
        if final < 0:
            cost += terms.dropped[job]
            continue
        pressure[job] = job_cost(pricing, job, slate.end[final], 0.0)
        cost += pressure[job] - terms.credit[slate.option[final]]
        lateness = pricing.jobs[job, WEIGHT] * (slate.end[final] - pricing.jobs[job, DUE])
        if slate.end[final] > makespan:
            makespan, last_job = slate.end[final], job
        if lateness > worst:
            worst, worst_job = lateness, job
    pressure[last_job] += pricing.makespan * makespan
    pressure[worst_job] += pricing.max_tardiness * worst
    return cost + pricing.makespan * makespan + pricing.max_tardiness * worst


@kernel
def _sort_by_start(slate: Slate, keys: Floats, frozen: int, order: Ints) -> None:
    """An operation that is left out stays behind all that were ahead of it."""
    latest = 0.0
    for position in range(len(order)):
        operation, slot = slate.order[position], position
        latest = max(latest, slate.start[operation] if slate.option[operation] >= 0 else 0.0)
        key = slate.start[operation] if slate.option[operation] >= 0 else latest
        while slot > frozen and keys[slot - 1] > key:
            order[slot], keys[slot] = order[slot - 1], keys[slot - 1]
            slot -= 1
        order[slot], keys[slot] = operation, key


@kernel
def _value(
    plant: Plant, slate: Slate, pricing: Pricing, terms: Terms, futures: Futures, kept: Kept
) -> float:
    wipe(slate)
    for operation in range(len(slate.order) if terms.move_cost > 0 else 0):
        stays = plant.option_machine[slate.option[operation]] == terms.previous_machine[operation]
        slate.wanted[operation] = terms.previous_start[operation] if stays else 0.0
    if not extend(plant, slate, len(slate.order)):
        return float(pricing.penalty * (NO_TIMES + len(slate.order) - slate.placed[0]))
    pressure = kept.trial_pressure
    value = _operation_costs(plant, slate, pricing, terms) + _job_costs(
        slate, pricing, terms, pressure
    )
    if futures.start.shape[1]:
        _sort_by_start(slate, kept.keys, len(slate.order) * (len(futures.units) == 0), kept.spare)
        run_plan(plant, slate, futures, kept.spare)
        value += price_scenarios(pricing, futures.weights, futures.draws, futures.bench)
        value += price_tails(futures.tails, futures.draws, futures.bench)
        for job in range(len(pressure)):
            fine = service_fine(pricing, futures.weights, futures.bench, job)
            value, pressure[job] = value + fine, pressure[job] + futures.bench.cost[job] + fine
    return value


@kernel
def _accept(slate: Slate, free: Freedom, kept: Kept, value: float) -> None:
    """The list is kept in order of time, unless its order is what made the times work out."""
    size, total, pushes = len(slate.order), 0.0, 0
    for row in range(CURRENT, 1 + (BEST if value < kept.best[0] - 1e-12 * abs(value) else CURRENT)):
        for index in range(size):
            kept.order[row, index], kept.option[row, index] = (
                slate.order[index],
                slate.option[index],
            )
            kept.aim[row, index] = slate.aim[index]
        kept.best[0] = value if row == BEST else kept.best[0]
    for operation in range(size):
        kept.cause[operation], pushes = slate.cause[operation], pushes + slate.pushes[operation]
    for job in range(len(kept.final)):
        total += math.sqrt(max(kept.trial_pressure[job], 0.0)) + 1e-9
        kept.final[job], kept.pressure[job] = slate.job_tail[job], total
    if not (free.by_jobs or pushes) and slate.placed[0] == size:
        _sort_by_start(slate, kept.keys, free.frozen, kept.order[CURRENT])


@kernel
def anneal_plant(
    plant: Plant,
    slate: Slate,
    prices: tuple[Pricing, Terms, Futures],
    free: Freedom,
    kept: Kept,
    temperature: float,
    moves: int,
    rises: Floats,
) -> None:
    """Try `moves` moves at one temperature. `rises` records what the first of them would cost."""
    pricing, terms, futures = prices
    value = math.inf
    for move in range(-1, moves):
        for index in range(len(slate.order)):
            slate.order[index], slate.option[index] = (
                kept.order[CURRENT, index],
                kept.option[CURRENT, index],
            )
            slate.aim[index] = kept.aim[CURRENT, index]
        if move < 0 or propose(plant, slate, free, kept, pricing.typical):
            trial = _value(plant, slate, pricing, terms, futures, kept)
            if 0 <= move < len(rises):
                rises[move] = trial - value
            if trial - value <= -temperature * math.log(uniform(kept.random)):
                value = trial
                _accept(slate, free, kept, value)
