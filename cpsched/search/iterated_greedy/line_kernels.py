"""The cost of putting a job at each place in an order, for all places at once.

For the makespan, the times before each place meet the longest paths after it (Taillard, 1990).
That holds with releases, setups, waits and blocking too, since all are maxima of sums.
"""

from typing import Any, NamedTuple

import numpy as np

from cpsched.instance.cost_kernels import DUE, LINEAR, OVERDUE, TARDINESS, TARDY, Pricing, job_cost
from cpsched.runtime.jit import inlined_kernel

LANES = 8  # of a SIMD register; each place in the order has one
PLACED, HEADS, TAILS = range(3)


class Line(NamedTuple):
    """Times are singles, by job and stage. The last family is that of an empty machine."""

    length: Any
    least_wait: Any
    most_wait: Any
    blocks: Any
    release: Any
    family: Any
    setups: Any  # by the two families and the stage
    has_setups: bool
    is_rigid: bool  # it has greatest waits or blocking
    has_job_costs: bool
    has_plain_costs: bool  # no table and no deadline


class Order(NamedTuple):
    """Tails count their places from the end, so that they outlast changes before them."""

    jobs: Any
    counts: Any  # of the jobs, and of those whose heads and tails are up to date
    heads: Any  # by stage and place: when the machine is free
    spent: Any  # by the jobs before the place
    tails: Any
    alone: Any  # the makespan that the releases from a place on force
    entered: Any  # as `heads`, after the new job
    free: Any
    time: Any
    cost: Any
    row: Any


@inlined_kernel
def _family_before(line: Line, order: Order, place: int) -> int:
    return int(line.family[order.jobs[place - 1]] if place else len(line.setups) - 1)


@inlined_kernel
def _renew_heads(line: Line, pricing: Pricing, order: Order) -> None:
    heads, start, stages = order.heads, order.row, len(line.blocks)
    for place in range(order.counts[HEADS], order.counts[PLACED]):
        job = order.jobs[place]
        length, wait, time = line.length[job], line.least_wait[job], line.release[job]
        setups = line.setups[_family_before(line, order, place), line.family[job]]
        for k in range(stages):
            start[k] = time = max(time + wait[k], heads[k, place] + setups[k])
            heads[k, place + 1] = time = time + length[k]
        for back in range((stages - 1) * line.is_rigid):
            k = stages - 2 - back
            start[k] = max(start[k], start[k + 1] - line.most_wait[job, k + 1] - length[k])
            heads[k, place + 1] = start[k + 1] if line.blocks[k] else start[k] + length[k]
        if line.has_job_costs:
            order.spent[place + 1] = order.spent[place] + job_cost(pricing, job, float(time), 0.0)
    order.counts[HEADS] = order.counts[PLACED]


@inlined_kernel
def _renew_tails(line: Line, order: Order) -> None:
    tails, count, stages = order.tails, order.counts[PLACED], len(line.blocks)
    for done in range(order.counts[TAILS], count):
        job, column = order.jobs[count - 1 - done], len(order.jobs) - 1 - done
        length, wait, time = line.length[job], line.least_wait[job], np.float32(0)
        following = line.family[order.jobs[count - done]] if done else 0
        setups = line.setups[line.family[job], following]
        for back in range(stages):
            k = stages - 1 - back
            time = max(time, tails[k, column + 1] + setups[k]) + length[k]
            if line.is_rigid and k and line.blocks[k - 1]:
                time = max(time, tails[k - 1, column + 1] + setups[k - 1])
            tails[k, column] = time
            time += wait[k]
        for k in range(1, stages * line.is_rigid):
            held = tails[k - 1, column] - line.most_wait[job, k] - length[k - 1]
            tails[k, column] = max(tails[k, column], held)
        order.alone[column] = max(order.alone[column + 1], line.release[job] + tails[0, column])
    order.counts[TAILS] = count


@inlined_kernel
def _run(line: Line, ends: Any, time: Any, job: int, lanes: int) -> None:
    """The job follows the times in each lane of `ends`, which have its setups in them."""
    stages = len(line.blocks)
    for lane in range(lanes):
        time[lane] = line.release[job]
    for k in range(stages):
        length, wait = line.length[job, k], line.least_wait[job, k]
        for lane in range(lanes):
            ends[k, lane] = time[lane] = max(time[lane] + wait, ends[k, lane]) + length
    for back in range((stages - 1) * line.is_rigid):
        k = stages - 2 - back
        here, later = ends[k], ends[k + 1]
        reach = line.length[job, k + 1] + line.most_wait[job, k + 1]
        for lane in range(lanes):
            here[lane] = max(here[lane], later[lane] - reach)
    for k in range((stages - 1) * line.is_rigid):
        here, later, length = ends[k], ends[k + 1], line.length[job, k + 1]
        for lane in range(lanes * line.blocks[k]):
            here[lane] = later[lane] - length


@inlined_kernel
def _charge(line: Line, pricing: Pricing, order: Order, job: int, lanes: int) -> None:
    time, cost, own = order.time, order.cost, pricing.jobs[job]
    if line.has_plain_costs:
        rate = np.float32(own[LINEAR])
        late = np.float32(own[TARDINESS])
        tardy = np.float32(own[TARDY])
        due, overdue = np.float32(min(own[DUE], 1e30)), np.float32(min(own[OVERDUE], 1e30))
        for lane in range(padded(lanes)):
            lateness = late * (time[lane] - due) + tardy if time[lane] > overdue else np.float32(0)
            cost[lane] += rate * time[lane] + lateness
    else:
        for lane in range(lanes):
            cost[lane] += job_cost(pricing, job, float(time[lane]), 0.0)


@inlined_kernel
def padded(lanes: int) -> int:
    return (lanes + LANES - 1) // LANES * LANES


@inlined_kernel
def _meet_tails(line: Line, order: Order, job: int) -> None:
    count, cost = order.counts[PLACED], order.cost
    offset, lanes = len(order.jobs) - count, padded(count + 1)
    for place in range(count * line.has_setups):
        setups = line.setups[line.family[job], line.family[order.jobs[place]]]
        for k in range(len(setups)):
            order.entered[k, place] += setups[k]
    alone = order.alone[offset:]
    for lane in range(lanes):
        cost[lane] = alone[lane]
    for k in range(len(line.blocks)):
        free, tails = order.entered[k], order.tails[k, offset:]
        for lane in range(lanes):
            cost[lane] = max(cost[lane], free[lane] + tails[lane])


@inlined_kernel
def _run_the_rest(line: Line, pricing: Pricing, order: Order, job: int) -> None:
    """Lane i joins at the i-th job. Until then what it holds means nothing."""
    count, free, cost = order.counts[PLACED], order.free, order.cost
    last, weight = order.time[count], np.float32(pricing.makespan)
    entering = order.row[len(line.blocks) :]
    for lane in range(padded(count + 1)):
        cost[lane] = order.spent[lane]
    _charge(line, pricing, order, job, count + 1)
    for lane in range(count + 1):
        entering[lane] = cost[lane]
    for place in range(count):
        own = order.jobs[place]
        usual = line.setups[_family_before(line, order, place), line.family[own]]
        after_new = line.setups[line.family[job], line.family[own]]
        for k in range(len(usual)):
            for lane in range(place * line.has_setups):
                free[k, lane] += usual[k]
            free[k, place] = order.entered[k, place] + after_new[k]
        cost[place] = entering[place]
        _run(line, free, order.time, own, padded(place + 1))
        _charge(line, pricing, order, own, place + 1)
    for lane in range(count):
        cost[lane] += weight * order.time[lane]
    cost[count] = entering[count] + weight * last


@inlined_kernel
def price_places(line: Line, pricing: Pricing, order: Order, job: int) -> None:
    """Fills `cost`, for the places 0 to the number of jobs placed."""
    _renew_heads(line, pricing, order)
    count, entered = order.counts[PLACED], order.entered
    for k in range(len(line.blocks)):
        for lane in range(padded(count + 1)):
            entered[k, lane] = order.heads[k, lane]
    for place in range((count + 1) * line.has_setups):
        setups = line.setups[_family_before(line, order, place), line.family[job]]
        for k in range(len(setups)):
            entered[k, place] += setups[k]
    _run(line, entered, order.time, job, padded(count + 1))
    if line.has_job_costs:
        _run_the_rest(line, pricing, order, job)
    else:
        _renew_tails(line, order)
        _meet_tails(line, order, job)
