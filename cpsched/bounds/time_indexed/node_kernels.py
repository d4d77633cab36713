"""A few steps of the volume algorithm at a node, from its parent's prices and direction."""

import math

from cpsched.bounds.time_indexed.kernels import (
    END,
    OPTION,
    PriceTables,
    Routes,
    Windows,
    add_up,
    price_jobs,
    rounding_noise,
)
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import inlined_kernel, kernel

PRICES, DIRECTION, TRIAL = range(3)
_BLEND = 0.01  # the direction is nearly right already
_FIRST_STEP = 0.005


@inlined_kernel
def _step(prices: Floats, direction: Floats, trial: Floats, rise: float) -> None:
    """As far as would gain `rise` if the bound were linear."""
    length = 1e-9
    for index in range(len(trial)):
        slope = direction[index] if prices[index] > 0 else max(direction[index], 0.0)
        length += slope * slope
    for index in range(len(trial)):
        trial[index] = max(prices[index] + direction[index] * (rise / length), 0.0)


@kernel
def _turn(tables: PriceTables, state: Floats) -> float:
    """Blend the overuse into the direction, and return how far it agrees with the last step."""
    agreement = 0.0
    for row in range(len(tables.capacity)):
        capacity, changes, use = tables.capacity[row], tables.use[row], 0.0
        direction, trial, prices = state[DIRECTION, row], state[TRIAL, row], state[PRICES, row]
        for tick in range(len(capacity)):
            use += changes[tick]
            slope = use - capacity[tick] if capacity[tick] > 0 else 0.0
            agreement += slope * (trial[tick] - prices[tick])
            direction[tick] += _BLEND * (slope - direction[tick])
    return agreement


@kernel
def ascend_node(
    routes: Routes,
    windows: Windows,
    tables: PriceTables,
    state: Floats,
    flat: Floats,
    goal: float,
    way: Ints,
    ends: Ints,
    payments: Floats,
) -> float:
    """The best bound met. `flat` is `state` with a row for each of its tables. Each step leaves
    a row of the operations' `ends`, and of their `payments`."""
    best, step, failures = -math.inf, _FIRST_STEP, 0
    prices, trial, ticks = flat[PRICES], flat[TRIAL], state.shape[2]
    for iteration in range(len(ends)):
        _step(prices, flat[DIRECTION], trial, step * (goal - best) if iteration else 0.0)
        value = -add_up(tables, state[TRIAL], ticks) + price_jobs(routes, windows, tables, way)
        value -= rounding_noise(routes, tables)
        if value >= goal:
            return value
        for operation in range(way.shape[1]):
            end, option, payment = way[END, operation], way[OPTION, operation], 0.0
            if end <= ticks:
                paid = tables.paid[routes.resource[option]]
                payment = paid[end] - paid[end - routes.length[option]]
            ends[iteration, operation], payments[iteration, operation] = end, payment
        agreement = _turn(tables, state)
        if value > best:
            best, failures, step = value, 0, min(step * 1.3, 2.0) if agreement > 0 else step
            for index in range(len(prices)):
                prices[index] = trial[index]
        else:
            failures += 1
            step *= 1.0 if failures % 6 else 0.6
    return best
