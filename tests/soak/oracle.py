"""The optimum by trying every order, in whole numbers. It imports nothing from cpsched."""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

MAKESPAN, MAX_TARDINESS, SETUP, EXPECTED_TARDINESS, EXPECTED_TARDY = range(5)
WEIGHT, DUE, VARIANCE, DUE_VARIANCE = range(4)
_MOST_STATES = 20_000


class Shop(NamedTuple):
    first: Any  # each job's first operation
    lengths: Any  # by operation and machine; -1 where it cannot run
    release: Any
    family: Any
    setups: Any
    opens: Any
    staff: Any
    costs: Any  # by job and end
    jobs: Any
    weights: Any
    free_from: int
    wait_until: int  # starts up to here are all tried; later ones only if they are the earliest
    work_left: Any = None  # in its job, from each operation on
    least_costs: Any = None  # of each end or a later one


def least_cost(shop):
    """None if it takes too long."""
    shortest = np.where(shop.lengths < 0, 10**6, shop.lengths).min(axis=1)
    routes = np.split(shortest, shop.first[1:-1])
    shop = shop._replace(
        work_left=np.concatenate([np.cumsum(route[::-1])[::-1] for route in routes]),
        least_costs=np.minimum.accumulate(shop.costs[:, ::-1], axis=1)[:, ::-1].copy(),
    )
    machines = np.zeros((shop.lengths.shape[1], 3))  # free from, family, variance so far
    machines[:, 0], machines[:, 1] = shop.free_from, -1
    seen = numba.typed.Dict.empty(numba.int64, numba.float64)
    state = shop.first[:-1].copy(), shop.release.copy(), machines, shop.staff.copy(), seen
    best = _search(shop, state, len(shop.lengths), 0, 0.0, 0.0, 0.0, math.inf)
    return best if len(seen) < _MOST_STATES else None


@numba.njit
def _normal_cost(shop, job, end, variance):
    late, sd = end - shop.jobs[job, DUE], math.sqrt(variance + shop.jobs[job, DUE_VARIANCE])
    chance = 0.5 * math.erfc(-late / sd / math.sqrt(2)) if sd else 1.0 * (late > 0)
    density = math.exp(-0.5 * (late / sd) ** 2) / math.sqrt(2 * math.pi) if sd else 0.0
    cost = shop.weights[EXPECTED_TARDINESS] * (late * chance + sd * density)
    return shop.jobs[job, WEIGHT] * (cost + shop.weights[EXPECTED_TARDY] * chance)


@numba.njit
def _key(state, now, makespan, worst):
    """A 64-bit hash of all that the rest of the search depends on."""
    step, ready, machines, staff, _ = state
    parts = step, ready, (16 * machines).ravel().astype(np.int64), staff[now:] * (staff[0] < 9)
    key = hash((now, makespan, worst))
    for value in np.concatenate(parts):
        key = ((key ^ key >> 29) + value) * 6364136223846793005
    return key


@numba.njit
def _search(shop, state, left, now, cost, makespan, worst, best):
    """Operations are placed in order of their starts, the last of them at `now`."""
    step, ready, machines, staff, seen = state
    least, random = cost, shop.jobs[:, VARIANCE].max() > 0
    for job in range(len(step)):
        if step[job] < shop.first[job + 1]:
            soonest = min(max(now, ready[job]) + shop.work_left[step[job]], len(staff) - 1)
            least += shop.least_costs[job, soonest]
            makespan = max(makespan, float(soonest))
            worst = max(worst, shop.jobs[job, WEIGHT] * (soonest - shop.jobs[job, DUE]))
    least += shop.weights[MAKESPAN] * makespan + shop.weights[MAX_TARDINESS] * worst
    if least >= best * (1 - 1e-12):
        return best
    if not left:
        return least
    key = _key(state, now, makespan * shop.weights[MAKESPAN], worst * shop.weights[MAX_TARDINESS])
    if len(seen) >= _MOST_STATES or (key in seen and seen[key] <= cost):
        return best
    seen[key] = cost
    for job in range(len(step)):
        operation, was_ready = step[job], ready[job]
        for machine in range(len(machines) if operation < shop.first[job + 1] else 0):
            length = shop.lengths[operation, machine]
            if length < 0:
                continue
            free, family, variance = (
                machines[machine, 0],
                machines[machine, 1],
                machines[machine, 2],
            )
            setup = shop.setups[int(family), shop.family[job]]
            for start in range(max(int(free) + setup, was_ready), len(staff) - length):
                end = start + length
                if shop.opens[machine, end] > start or (length and staff[start:end].min() < 1):
                    continue
                if start >= now:
                    spread = variance + shop.jobs[job, VARIANCE]
                    added, late = shop.weights[SETUP] * setup, 0.0
                    if operation + 1 == shop.first[job + 1]:
                        added += shop.costs[job, end]
                        added += _normal_cost(shop, job, end, spread) if random else 0.0
                        late = shop.jobs[job, WEIGHT] * (end - shop.jobs[job, DUE])
                    step[job], ready[job] = operation + 1, end
                    machines[machine] = float(end), float(shop.family[job]), spread
                    staff[start:end] -= 1
                    longest, latest = max(makespan, float(end)), max(worst, late)
                    best = _search(
                        shop, state, left - 1, start, cost + added, longest, latest, best
                    )
                    staff[start:end] += 1
                    step[job], ready[job] = operation, was_ready
                    machines[machine] = free, family, variance
                if start >= shop.wait_until:
                    break
    return best
