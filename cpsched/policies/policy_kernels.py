"""Policies for dynamic dispatch. They are given `Known` and `ShopState`, and never the draws."""

import math
from typing import Any, NamedTuple

from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel
from cpsched.search.dispatching.rules import ATC_LOOK_AHEAD, MWP_ALPHA, PMWP_ALPHA

SPT, EDD, FCFS, ATC, MOORE_HODGSON, WSPT, MWP, WENG, PMWP, DECOMPOSITION, REPLAN, FIXED = range(12)
LONGEST_EXACT_QUEUE = 10


class Known(NamedTuple):
    """What a job's papers say. A policy reads them only for jobs that are on the floor."""

    first: Ints
    duration: Floats
    shortest: Floats
    later_work: Floats
    weight: Floats
    due: Floats
    due_sd: Floats
    family: Ints
    setup_group: Ints
    setups: Floats
    route: Ints  # the machines in order, in a flow shop
    machines: Ints  # those that can run each operation, one operation after another
    machines_from: Ints
    variance_rate: Floats  # by job: the variance of its work, for each unit of it


class ShopState(NamedTuple):
    """The shop at present."""

    operation: Ints  # by job: the one that it waits for or is in
    arrival: Floats
    queue: Ints  # by machine, jobs in order of arrival
    length: Ints
    running: Ints  # by machine, a job or -1
    expected_end: Floats
    last_family: Ints
    sequence_holds: Any  # by machine: no job has joined since the queue was last ranked
    rank: Floats  # by job; the least goes first
    unstarted: Ints  # by job: its first operation yet to start; past its last if it is dropped
    ready: Floats  # by job: when the operation that it is in should end


class Scratch(NamedTuple):
    length: Floats
    due: Floats
    sd: Floats
    weight: Floats
    order: Ints
    clear: Floats  # by stage
    subset_cost: Floats
    subset_time: Floats
    subset_last: Ints


@kernel
def rank_queue(
    known: Known, floor: ShopState, scratch: Scratch, policy: int, machine: int, now: float
) -> None:
    jobs, count, mean_length = floor.queue[machine], floor.length[machine], 0.0
    for index in range(count):
        scratch.length[index] = known.duration[floor.operation[jobs[index]], machine]
        mean_length += scratch.length[index] / count
    if policy == DECOMPOSITION:
        if not floor.sequence_holds[machine]:
            _decompose(known, floor, scratch, machine, now)
        floor.sequence_holds[machine] = True
    elif policy == MOORE_HODGSON:
        _moore_hodgson(known, floor, scratch, machine, now)
    else:
        for index in range(count):
            floor.rank[jobs[index]] = _urgency(
                known, floor, policy, machine, jobs[index], now, mean_length
            )


@kernel
def _urgency(
    known: Known,
    floor: ShopState,
    policy: int,
    machine: int,
    job: int,
    now: float,
    mean_length: float,
) -> float:
    operation, weight = floor.operation[job], known.weight[job]
    length: float = known.duration[operation, machine]
    if policy == SPT:
        return length
    if policy in (EDD, FCFS):
        return float(known.due[job] if policy == EDD else floor.arrival[job])
    if policy == ATC:
        slack = max(known.due[job] - known.later_work[operation] - length - now, 0.0)
        scale = ATC_LOOK_AHEAD * max(mean_length, 1e-12)
        return float(math.log(max(length, 1e-12) / weight) + slack / scale)
    if policy in (WSPT, MWP):
        return float(
            known.shortest[operation] * (1 / weight if policy == WSPT else 1 - MWP_ALPHA * weight)
        )
    length += known.setups[
        known.setup_group[machine], floor.last_family[machine], known.family[job]
    ]
    return float(length * (1 / weight if policy == WENG else 1 - PMWP_ALPHA * weight))


@kernel
def _sort_by(order: Ints, count: int, key: Floats) -> None:
    for index in range(count):
        slot = index
        while slot > 0 and key[order[slot - 1]] > key[index]:
            order[slot], slot = order[slot - 1], slot - 1
        order[slot] = index


@kernel
def _moore_hodgson(
    known: Known, floor: ShopState, scratch: Scratch, machine: int, now: float
) -> None:
    jobs, count, order = floor.queue[machine], floor.length[machine], scratch.order
    for index in range(count):
        scratch.due[index] = known.due[jobs[index]] - known.later_work[floor.operation[jobs[index]]]
    _sort_by(order, count, scratch.due)
    for position in range(count):
        floor.rank[jobs[order[position]]] = position
        now += scratch.length[order[position]]
        if now > scratch.due[order[position]] + 1e-9:
            longest = order[position]
            for kept in order[:position]:
                if (
                    floor.rank[jobs[kept]] < count
                    and scratch.length[kept] > scratch.length[longest]
                ):
                    longest = kept
            floor.rank[jobs[longest]] += count
            now -= scratch.length[longest]


@kernel
def _pass_through(known: Known, clear: Floats, job: int, stage: int, ready: float) -> None:
    """Send a job down the line from `stage`, behind all that `clear` already counts."""
    for step in range(stage, len(known.route)):
        ready = clear[step] = max(ready, clear[step]) + known.shortest[known.first[job] + step]


@kernel
def _decompose(known: Known, floor: ShopState, scratch: Scratch, machine: int, now: float) -> None:
    """Elyasi and Salmasi: adjust due dates by equation 3, with FCFS downstream; solve problem 7."""
    jobs, count, clear = floor.queue[machine], floor.length[machine], scratch.clear
    stage = floor.operation[jobs[0]] - known.first[jobs[0]]
    for step in range(len(known.route) - 1, stage, -1):
        ahead = known.route[step]
        clear[step] = now
        if floor.running[ahead] >= 0:
            clear[step] = max(now, floor.expected_end[ahead])
            _pass_through(known, clear, floor.running[ahead], step + 1, clear[step])
        for job in floor.queue[ahead, : floor.length[ahead]]:
            _pass_through(known, clear, job, step, now)
    for index in range(count):
        job, done = jobs[index], now + scratch.length[index]
        leaves = done
        for step in range(stage + 1, len(known.route)):
            leaves = max(leaves, clear[step]) + known.shortest[known.first[job] + step]
        scratch.due[index] = known.due[job] - now - (leaves - done)
        scratch.sd[index], scratch.weight[index] = known.due_sd[job], known.weight[job]
    best_sequence(scratch, count)
    for position in range(count):
        floor.rank[jobs[scratch.order[position]]] = position


@kernel
def _risk(scratch: Scratch, index: int, end: float) -> float:
    """The weighted P(tardy). The trace of `end` settles ties in favour of short jobs."""
    late, sd = end - scratch.due[index], scratch.sd[index]
    chance = (
        0.5 * math.erfc(-late / sd * math.sqrt(0.5)) if abs(late) < 7 * sd else 1.0 * (late > 0)
    )
    return float(scratch.weight[index] * chance + 1e-13 * end)


@kernel
def best_sequence(scratch: Scratch, count: int) -> None:
    """Exact, by recursion over subsets, up to the cut-off. Past it, no single move improves it."""
    if count > LONGEST_EXACT_QUEUE:
        _sort_by(scratch.order, count, scratch.length)
        while _improve_by_insertions(scratch, count):
            pass
        return
    cost, time, last = scratch.subset_cost, scratch.subset_time, scratch.subset_last
    for subset in range(1, 1 << count):
        cost[subset] = math.inf
        for index in range(count):
            if subset >> index & 1:
                rest = subset ^ (1 << index)
                time[subset] = time[rest] + scratch.length[index]
                if cost[rest] < cost[subset]:
                    value = cost[rest] + _risk(scratch, index, time[subset])
                    if value < cost[subset]:
                        cost[subset], last[subset] = value, index
    subset = (1 << count) - 1
    for position in range(count - 1, -1, -1):
        scratch.order[position] = last[subset]
        subset ^= 1 << last[subset]


@kernel
def _improve_by_insertions(scratch: Scratch, count: int) -> bool:
    order, length, improved, begin = scratch.order, scratch.length, False, 0.0
    for source in range(count):
        job, gain, target = order[source], 1e-7, source
        own = _risk(scratch, job, begin + length[job])
        for step in (1, -1):
            end, saved, position = begin + length[job], own, source + step
            while 0 <= position < count:
                other = order[position]
                before = end + length[other] if step > 0 else end - length[job]
                saved += _risk(scratch, other, before) - _risk(
                    scratch, other, before - step * length[job]
                )
                end += step * length[other]
                total = saved - _risk(scratch, job, end)
                if total > gain:
                    gain, target = total, position
                position += step
        step = 1 if target > source else -1
        for position in range(source, target, step):
            order[position] = order[position + step]
        order[target], improved = job, improved or target != source
        begin += length[order[source] if target > source else job]
    return improved
