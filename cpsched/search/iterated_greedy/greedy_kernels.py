"""Take a few jobs out, put each back at its best place, and go on moving single jobs until none
gains (Ruiz and Stützle, 2007). A step places one job, so a run can pause anywhere."""

import math
from typing import Any, NamedTuple

from cpsched.instance.cost_kernels import Pricing, below, uniform
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import inlined_kernel, vector_kernel
from cpsched.search.iterated_greedy.line_kernels import (
    HEADS,
    PLACED,
    TAILS,
    Line,
    Order,
    price_places,
)

FAR = 1e30
CURRENT, KEPT, BEST = range(3)
WAITING, TRIED, NEXT = range(3)


class Greedy(NamedTuple):
    values: Floats
    saved: Any  # the kept and the best order, in those rows
    waiting: Any
    turns: Any  # the order in which jobs are tried
    counts: Any
    random: Any


@inlined_kernel
def _take(order: Order, place: int) -> int:
    jobs, counts = order.jobs, order.counts
    job = jobs[place]
    counts[PLACED] -= 1
    for index in range(place, counts[PLACED]):
        jobs[index] = jobs[index + 1]
    counts[HEADS] = min(counts[HEADS], place)
    counts[TAILS] = min(counts[TAILS], counts[PLACED] - place)
    return int(job)


@inlined_kernel
def _put(order: Order, job: int, random: Any) -> float:
    """At its cheapest place."""
    jobs, counts, least, place, ties = order.jobs, order.counts, order.cost[0], 0, 1
    for index in range(1, counts[PLACED] + 1):
        if order.cost[index] <= least:
            ties = 1 if order.cost[index] < least else ties + 1
            least = order.cost[index]
            place = index if ties == 1 or below(random, ties) == 0 else place
    for index in range(counts[PLACED], place, -1):
        jobs[index] = jobs[index - 1]
    jobs[place] = job
    counts[HEADS] = min(counts[HEADS], place)
    counts[TAILS] = min(counts[TAILS], counts[PLACED] - place)
    counts[PLACED] += 1
    return float(least)


@inlined_kernel
def _begin_round(order: Order, own: Greedy, temperature: float, most_out: int) -> None:
    size, values, random = len(order.jobs), own.values, own.random
    keeps = values[CURRENT] <= values[KEPT] - temperature * math.log(uniform(random))
    values[KEPT] = values[CURRENT] if keeps else values[KEPT]
    for place in range(size):
        order.jobs[place] = own.saved[KEPT, place] = (
            order.jobs[place] if keeps else own.saved[KEPT, place]
        )
        other = below(random, place + 1)
        own.turns[place], own.turns[other] = own.turns[other], own.turns[place]
    order.counts[HEADS] = order.counts[TAILS] = 0
    own.counts[WAITING] = count = min(2 + below(random, most_out - 1), size)
    in_a_row, first = below(random, 2), below(random, size - count + 1)
    for index in range(count):
        own.waiting[index] = _take(order, first if in_a_row else below(random, size - index))


@vector_kernel
def run_greedy(
    line: Line, pricing: Pricing, order: Order, own: Greedy, heat: float, most_out: int, steps: int
) -> None:
    size, values, counts = len(order.jobs), own.values, own.counts
    for _ in range(steps):
        if counts[TRIED] >= size and not counts[WAITING]:
            _begin_round(order, own, heat, most_out)
        if counts[WAITING]:
            counts[WAITING] -= 1
            job, values[CURRENT] = own.waiting[counts[WAITING]], FAR
        else:
            counts[NEXT] = (counts[NEXT] + 1) % size
            job, place = own.turns[counts[NEXT]], 0
            while order.jobs[place] != job:
                place += 1
            _take(order, place)
        price_places(line, pricing, order, job)
        value = _put(order, job, own.random)
        counts[TRIED] = 0 if value < values[CURRENT] * (1 - 1e-6) else counts[TRIED] + 1
        values[CURRENT] = value
        if value < values[BEST] and not counts[WAITING]:
            values[BEST] = value
            for place in range(size):
                own.saved[BEST, place] = order.jobs[place]
