"""Moves on an order of the jobs, for compiled loops."""

from typing import Any

from cpsched.instance.cost_kernels import below, uniform
from cpsched.runtime.jit import inlined_kernel


@inlined_kernel
def place_near(random: Any, source: int, size: int) -> int:
    reach = 1 + int((size - 1) * uniform(random) ** 2)
    return int(min(max(source + reach * (2 * below(random, 2) - 1), 0), size - 1))


@inlined_kernel
def reorder(jobs: Any, source: int, target: int, swaps: bool) -> None:
    job, step = jobs[source], 1 if source < target else -1
    if swaps:
        jobs[source] = jobs[target]
    else:
        for place in range(source, target, step):
            jobs[place] = jobs[place + step]
    jobs[target] = job
