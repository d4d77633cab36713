"""The first stage takes the jobs in the order given, and each later one as they arrive."""

import math
from typing import Any, NamedTuple

from cpsched.instance.cost_kernels import Pricing, below, job_cost, uniform
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import inlined_kernel, kernel
from cpsched.search.reordering import place_near, reorder

CURRENT, BEST, SERVED = range(3)


class Stages(NamedTuple):
    first: Any  # each stage's machines are a range
    length: Floats  # by job and machine
    wait: Floats  # by stage and job
    release: Floats
    delivery: Floats  # after the last stage
    family: Any
    setups: Floats  # by machine and the two families
    has_setups: bool
    has_job_costs: bool
    smoothing: float  # the weight of the last machines' mean end, which breaks the makespan's ties


class Queue(NamedTuple):
    jobs: Any  # rows: the current order, the best, and the one in which a stage takes them
    values: Floats
    ready: Floats
    key: Floats
    free: Floats
    last: Any
    start: Floats  # by stage and job
    machine: Any
    random: Any


@inlined_kernel
def _decode(stages: Stages, pricing: Pricing, own: Queue) -> tuple[float, float]:
    """The cost, and the score that the search goes by."""
    queue, ready, key, free, size = own.jobs[SERVED], own.ready, own.key, own.free, len(own.ready)
    for place in range(size):
        queue[place], ready[place] = own.jobs[CURRENT, place], stages.release[place]
    for stage in range(len(stages.first) - 1):
        low, high = stages.first[stage], stages.first[stage + 1]
        for machine in range(low, high):
            free[machine], own.last[machine] = 0.0, stages.setups.shape[1] - 1
        for place in range(size * (stage > 0)):
            job = queue[place]
            ready[job] += stages.wait[stage, job]
            time = ready[job]
            while place and key[place - 1] > time:
                queue[place], key[place] = queue[place - 1], key[place - 1]
                place -= 1
            queue[place], key[place] = job, time
        for job in queue:
            soonest, chosen = 1e300, low
            for machine in range(low, high):
                time = free[machine]
                if stages.has_setups:
                    time += stages.setups[machine, own.last[machine], stages.family[job]]
                # Of machines that end it together, the one that would stand idle least.
                time = max(time, ready[job]) + stages.length[job, machine] - 1e-9 * time
                chosen, soonest = (machine if time < soonest else chosen), min(time, soonest)
            time = free[chosen]
            if stages.has_setups:
                time += stages.setups[chosen, own.last[chosen], stages.family[job]]
                own.last[chosen] = stages.family[job]
            own.start[stage, job], own.machine[stage, job] = max(time, ready[job]), chosen
            free[chosen] = ready[job] = max(time, ready[job]) + stages.length[job, chosen]
    cost, makespan, ends = 0.0, 0.0, 0.0
    for job in range(size):
        makespan = max(makespan, ready[job] + stages.delivery[job])
        cost += job_cost(pricing, job, ready[job], 0.0) if stages.has_job_costs else 0.0
    for machine in range(stages.first[-2], stages.first[-1]):
        ends += free[machine] / (stages.first[-1] - stages.first[-2])
    cost += pricing.makespan * makespan
    return cost, cost + stages.smoothing * pricing.makespan * (ends - makespan)


@kernel
def anneal_stages(
    stages: Stages, pricing: Pricing, own: Queue, temperature: float, moves: int
) -> None:
    """With no moves, it leaves the current order's times in `start` and `machine`."""
    size, values, random, jobs = len(own.ready), own.values, own.random, own.jobs[CURRENT]
    score = math.inf
    for move in range(moves + 1):
        source = target = below(random, size)
        swaps = uniform(random) < 0.5
        if move:
            target = place_near(random, source, size)
        reorder(jobs, source, target, swaps)
        cost, new = _decode(stages, pricing, own)
        if cost < values[BEST]:
            values[BEST] = cost
            for place in range(size):
                own.jobs[BEST, place] = jobs[place]
        if new <= score - temperature * math.log(uniform(random)):
            score = new
        else:
            reorder(jobs, target, source, swaps)
