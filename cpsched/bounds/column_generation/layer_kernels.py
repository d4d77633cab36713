"""Cheapest paths over (tick, layer of accumulated variance), for normal durations."""

import math
from typing import Any, NamedTuple

from cpsched.instance.cost_kernels import Pricing, job_cost
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel


class Layers(NamedTuple):
    """In layer k at time t the variance is at least rate x t + k x height."""

    length: Ints
    climb: Ints  # layers that a job adds
    top: Ints  # by tick, the highest layer that a real sequence can reach
    cost: Floats  # by end and job, for any layer
    row: Any  # by end and job, where `rows` has its cost by layer; or -1
    rows: Any
    tardy_from: Ints
    gapless: bool
    tick: float
    rate: float
    height: float


@kernel
def fill_rows(layers: Layers, pricing: Pricing, credit: Floats) -> None:
    """Before its due date a job's cost rises with the variance, so a layer's floor is a floor."""
    for end in range(len(layers.cost)):
        time = end * layers.tick
        for job in range(len(layers.length)):
            row = layers.row[end, job]
            for layer in range(layers.top[end] + 1 if row >= 0 else 0):
                cost = job_cost(pricing, job, time, layers.rate * time + layer * layers.height)
                extra = max(cost - credit[job] - layers.cost[end, job], 0.0)
                layers.rows[row, layer] = extra * (1 - 2e-7)  # single precision must not round up


@kernel
def recurse(layers: Layers, to_go: Floats, multipliers: Floats) -> float:
    jobs, last = len(layers.length), len(layers.cost) - 1
    for tick in range(last, -1, -1):
        here = to_go[tick]
        for layer in range(layers.top[tick] + 1):
            here[layer] = 0.0 if layers.gapless or tick == last else to_go[tick + 1, layer]
        for job in range(jobs):
            end, climb = tick + layers.length[job], layers.climb[job]
            if end > last:
                continue
            base = layers.cost[end, job] - multipliers[job]
            if end >= layers.tardy_from[job]:
                base -= multipliers[jobs]
            if base == math.inf:
                continue
            count = min(layers.top[tick], layers.top[end] - climb) + 1
            there = to_go[end, climb:]
            if layers.row[end, job] < 0:
                for layer in range(count):
                    value = base + there[layer]
                    here[layer] = value if value < here[layer] else here[layer]
            else:
                extra = layers.rows[layers.row[end, job], climb:]
                for layer in range(count):
                    value = base + there[layer] + extra[layer]
                    here[layer] = value if value < here[layer] else here[layer]
    return float(to_go[0, 0])


@kernel
def _step_cost(layers: Layers, tick: int, layer: int, job: int) -> float:
    end, layer = tick + layers.length[job], layer + layers.climb[job]
    if end >= len(layers.cost) or layer > layers.top[end]:
        return math.inf
    row = layers.row[end, job]
    return float(layers.cost[end, job] + (layers.rows[row, layer] if row >= 0 else 0.0))


@kernel
def step_value(
    layers: Layers, to_go: Floats, multipliers: Floats, tick: int, layer: int, job: int
) -> float:
    """The best reduced cost from a state if `job` comes next."""
    value, end = _step_cost(layers, tick, layer, job), tick + layers.length[job]
    if value < math.inf:
        value += to_go[end, layer + layers.climb[job]] - multipliers[job]
        value -= multipliers[-1] if end >= layers.tardy_from[job] else 0.0
    return value


@kernel
def trace(
    layers: Layers, to_go: Floats, multipliers: Floats, job: int, jobs: Any, ends: Any
) -> float:
    """Write the best path that begins with `job` (-1: with any), and return its cost."""
    tick, layer, cost, position = job - job, job - job, 0.0, 0
    while position < len(jobs):
        if job < 0:
            if to_go[tick, layer] >= 0:
                break
            while not layers.gapless and to_go[tick + 1, layer] <= to_go[tick, layer]:
                tick += 1
            least = math.inf
            for candidate in range(len(layers.length)):
                value = step_value(layers, to_go, multipliers, tick, layer, candidate)
                if value < least:
                    least, job = value, candidate
        cost += _step_cost(layers, tick, layer, job)
        tick, layer = tick + layers.length[job], layer + layers.climb[job]
        jobs[position], ends[position], position, job = job, tick, position + 1, -1
    return cost
