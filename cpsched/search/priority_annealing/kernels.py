"""Each machine that falls free takes the waiting job of the best rank, or holds out for a better
one that is on its way, if that job would otherwise lose more than the machine does."""

import math
from typing import Any, NamedTuple

from cpsched.instance.cost_kernels import Pricing, below, job_cost, uniform
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import inlined_kernel, kernel
from cpsched.search.reordering import place_near, reorder

CURRENT, BEST = range(2)
_NEVER = 1e300


class Routing(NamedTuple):
    first: Any
    release: Floats  # by job
    machine: Any  # by operation
    length: Floats
    family: Any
    setup_group: Any
    setups: Floats
    patience: float  # the idle time that a unit of delay is worth, for each rank between two jobs


class RankState(NamedTuple):
    jobs: Any  # rows: by rank, the current jobs and the best
    values: Floats
    following: Any  # each machine's queue is a list of ranks; its head follows all the ranks
    operation: Any  # by rank
    ready: Floats  # by rank
    free: Floats  # by machine
    chooses: Floats  # when each machine can next start something
    last: Any  # family, by machine
    start: Floats
    random: Any


@inlined_kernel
def _queue(routing: Routing, own: RankState, rank: Any, operation: Any, ready: float) -> None:
    machine, following = routing.machine[operation], own.following
    before = following.dtype.type(len(own.ready) + 1 + machine)
    while following[before] < rank:
        before = following[before]
    following[rank], following[before] = following[before], rank
    own.operation[rank], own.ready[rank] = operation, ready
    own.chooses[machine] = min(own.chooses[machine], max(ready, own.free[machine]))


@inlined_kernel
def _choose(routing: Routing, own: RankState, head: Any, now: float) -> Any:
    """The place in the queue before the chosen job."""
    following, ready, chosen = own.following, own.ready, head
    while ready[following[chosen]] > now:
        chosen = following[chosen]
    waiting, before, most = following[chosen], head, 0.0
    length = routing.length[own.operation[waiting]]
    while following[before] != waiting:
        rank = following[before]
        idle = ready[rank] - now
        gain = (length - idle) * (waiting - rank) * routing.patience - idle
        chosen, most, before = (before if gain > most else chosen), max(gain, most), rank
    return chosen


@inlined_kernel
def _decode(routing: Routing, pricing: Pricing, own: RankState) -> float:
    size, following, chooses, jobs = len(own.ready), own.following, own.chooses, own.jobs[CURRENT]
    index, has_setups = following.dtype.type, routing.setups.shape[2] > 1
    for machine in range(len(chooses)):
        own.free[machine], chooses[machine], following[size + 1 + machine] = 0.0, _NEVER, size
        own.last[machine] = routing.setups.shape[1] - 1
    for rank in range(size - 1, -1, -1):
        _queue(routing, own, index(rank), routing.first[jobs[rank]], routing.release[jobs[rank]])
    cost, makespan = 0.0, 0.0
    for _ in range(len(own.start)):
        machine, now = 0, chooses[0]
        for other in range(1, len(chooses)):
            machine, now = (other if chooses[other] < now else machine), min(chooses[other], now)
        head = index(size + 1 + machine)
        before = _choose(routing, own, head, now)
        rank = following[before]
        following[before], operation, job = following[rank], own.operation[rank], jobs[rank]
        free = own.free[machine]
        if has_setups:
            family = routing.family[job]
            free += routing.setups[routing.setup_group[machine], own.last[machine], family]
            own.last[machine] = family
        own.start[operation] = max(free, own.ready[rank])
        own.free[machine] = end = own.start[operation] + routing.length[operation]
        soonest, other = _NEVER, following[head]
        while other < size and soonest > end:
            soonest, other = min(soonest, own.ready[other]), following[other]
        chooses[machine] = max(soonest, end)
        if operation + 1 < routing.first[job + 1]:
            _queue(routing, own, rank, index(operation + 1), end)
        else:
            cost, makespan = cost + job_cost(pricing, job, end, 0.0), max(makespan, end)
    return cost + pricing.makespan * makespan


@kernel
def anneal_ranks(
    routing: Routing, pricing: Pricing, own: RankState, temperature: float, moves: int
) -> None:
    """With no moves, it leaves the current order's times in `start`."""
    size, random, jobs, value = len(own.ready), own.random, own.jobs[CURRENT], math.inf
    for move in range(moves + 1):
        source, swaps = below(random, size), uniform(random) < 0.2
        target = place_near(random, source, size) if move else source
        reorder(jobs, source, target, swaps)
        new = _decode(routing, pricing, own)
        if new < own.values[BEST]:
            own.values[BEST] = new
            for place in range(size):
                own.jobs[BEST, place] = jobs[place]
        if new <= value - temperature * math.log(uniform(random)):
            value = new
        else:
            reorder(jobs, target, source, swaps)
