"""Cheapest paths over ticks, for one machine. A path may repeat a job: that is the relaxation."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel


class Network(NamedTuple):
    """States are (tick, last job). The extra last job stands for the empty machine."""

    length: Ints
    cost: Floats  # by end and job
    tardy_from: Ints
    setup: Any  # by job before and job after; no rows if there are none
    setup_cost: Floats
    least_setup: Ints
    may_follow: Any  # by tick and job, a bit for each job that may come before; no rows if all may
    gapless: bool
    must_fill: bool  # the path ends at the last tick


class Recursion(NamedTuple):
    to_go: Floats  # by tick and last job
    take: Floats  # by tick and job: the best path on which the job ends then (or later, with gaps)
    order: Ints
    key: Floats
    unserved: Any


@kernel
def mark_sensible_pairs(network: Network, rank: Ints) -> None:
    """Allow j after i unless swapping them is cheaper, or is as cheap and restores rank order."""
    cost, length, jobs = network.cost, network.length, len(network.length)
    for tick in range(len(cost)):
        for after in range(jobs):
            end = tick + length[after]
            for before in range(jobs if end < len(cost) else 0):
                if before == after or tick < length[before]:
                    continue
                kept = cost[tick, before] + cost[end, after]
                loss = kept - cost[end - length[before], after] - cost[end, before]
                tied = loss > -1e-14 * abs(kept) - 1e-300 and rank[before] > rank[after]
                if kept < math.inf and not (loss > 1e-10 * abs(kept) or tied):
                    bit = np.uint64(1) << np.uint64(before & 63)
                    network.may_follow[tick, after, before >> 6] |= bit


@kernel
def next_end(network: Network, tick: int, before: int, job: int) -> int:
    """The earliest end of `job` after `before`; -1 if it may not follow."""
    jobs = len(network.length)
    if before == job:
        return -1
    if len(network.may_follow) and before < jobs:
        word = network.may_follow[tick, job, before >> 6]
        if not (word >> np.uint64(before & 63)) & np.uint64(1):
            return -1
    end: int = tick + network.length[job]
    if len(network.setup):
        end += network.setup[before, job]
    return end if end < len(network.cost) else -1


@kernel
def setup_charge(network: Network, before: int, job: int) -> float:
    return float(network.setup_cost[before, job]) if len(network.setup_cost) else 0.0


@kernel
def _best_next(network: Network, work: Recursion, tick: int, before: int) -> tuple[float, int]:
    least, chosen = math.inf, -1
    for job in range(len(network.length)):
        end = next_end(network, tick, before, job)
        if end >= 0 and work.take[end, job] + setup_charge(network, before, job) < least:
            least, chosen = work.take[end, job] + setup_charge(network, before, job), job
    return least, chosen


@kernel
def recurse(network: Network, work: Recursion, multipliers: Floats) -> float:
    """Fill `work` backwards in time, and return the least reduced cost of a path."""
    jobs, last = len(network.length), len(network.cost) - 1
    order, key, take = work.order, work.key, work.take
    for tick in range(last, -1, -1):
        stop = math.inf if network.must_fill and tick < last else 0.0
        row, least, second, best = work.to_go[tick], stop, stop, -1
        for job in range(jobs):
            end = tick + network.length[job] + network.least_setup[job]
            key[job] = take[end, job] if end <= last else math.inf
            if key[job] < second:
                second = key[job]
                if second < least:
                    least, second, best = second, least, job
        plain = not len(network.setup) and not len(network.may_follow)
        for job in range(jobs):
            row[job] = stop if not plain else second if job == best else least
        if not plain and best >= 0:
            for index in range(1, jobs):
                job, slot = order[index], index
                while slot > 0 and key[order[slot - 1]] > key[job]:
                    order[slot], slot = order[slot - 1], slot - 1
                order[slot] = job
            if len(network.setup):
                _follow_with_setups(network, work, tick)
            else:
                _follow_in_sensible_pairs(network, work, tick, stop)
        for job in range(jobs):
            value = network.cost[tick, job] - multipliers[job] + row[job]
            if tick >= network.tardy_from[job]:
                value -= multipliers[jobs]
            if not network.gapless and tick < last and take[tick + 1, job] < value:
                value = take[tick + 1, job]
            take[tick, job] = value
    least = _best_next(network, work, last - last, jobs)[0]
    return least if network.must_fill else min(least, 0.0)


@kernel
def _follow_with_setups(network: Network, work: Recursion, tick: int) -> None:
    """Jobs are tried in the order of their best case, so each scan stops early."""
    jobs, last, charged = len(network.length), len(network.cost) - 1, len(network.setup_cost) > 0
    for before in range(jobs):
        least = 0.0
        for index in range(jobs if network.cost[tick, before] < math.inf else 0):
            job = work.order[index]
            if work.key[job] >= least:
                break
            end = tick + network.setup[before, job] + network.length[job]
            if job != before and end <= last:
                value = work.take[end, job] + (network.setup_cost[before, job] if charged else 0.0)
                least = value if value < least else least
        work.to_go[tick, before] = least


@kernel
def _follow_in_sensible_pairs(network: Network, work: Recursion, tick: int, stop: float) -> None:
    unserved = work.unserved
    for word in range(len(unserved)):
        unserved[word] = ~np.uint64(0)
    for index in range(len(network.length)):
        job = work.order[index]
        if work.key[job] >= stop:
            break
        for word in range(len(unserved)):
            bits = network.may_follow[tick, job, word] & unserved[word]
            unserved[word] ^= bits
            while bits:
                work.to_go[tick, 64 * word + np.int64(trailing_zeros(bits))] = work.key[job]
                bits &= bits - np.uint64(1)


@kernel
def trace(network: Network, work: Recursion, job: int, jobs: Any, ends: Any) -> float:
    """Write the best path that begins with `job`, and return its cost."""
    before, tick, cost, position = len(network.length), job - job, 0.0, 0
    while position < len(jobs):
        tick = next_end(network, tick, before, job)
        while not network.gapless and tick + 1 < len(network.cost):
            if work.take[tick + 1, job] > work.take[tick, job]:
                break
            tick += 1
        cost += network.cost[tick, job] + setup_charge(network, before, job)
        jobs[position], ends[position], position, before = job, tick, position + 1, job
        value, job = _best_next(network, work, tick, before)
        if job < 0 or (value >= 0 and not network.must_fill):
            break
    return cost
