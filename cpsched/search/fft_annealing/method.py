"""Simulated annealing on parallel machines whose times have any law.

It takes turns between two costs: that of normal times with the same moments, whose moves are far
quicker, and that of the true laws, by Fourier transforms on a coarse grid.
"""

import math
from dataclasses import replace

from cpsched.evaluation.sums.terms import BOUNDED_SUMS
from cpsched.instance.costs import Costs
from cpsched.method import Method, Role, Values, Work
from cpsched.problem.distributions import Distribution, Normal
from cpsched.runtime.clock import Clock
from cpsched.search.parallel_machines.method import KERNELS

_TURNS = 8  # of each cost, in a whole run


def _as_normal(time: Distribution) -> Distribution:
    return Normal(time.mean, math.sqrt(time.variance)) if time.variance else time


def _run(work: Work, clock: Clock) -> None:
    from cpsched.search.annealing import anneal
    from cpsched.search.fft_annealing.search import FftAnnealing
    from cpsched.search.parallel_machines.search import SequenceWalk

    incumbent, shop, seconds = work.incumbent, work.costs.shop, max(clock.left / _TURNS, 0.05)
    if incumbent.plan is None:
        return
    jobs = (
        replace(
            job,
            due=job.due and _as_normal(job.due),
            operations=(job.operations[0].with_times(_as_normal),),
        )
        for job in shop.problem.jobs
    )
    normal = Costs(shop.variant(replace(shop.problem, jobs=tuple(jobs))))
    walk = SequenceWalk(normal, incumbent.plan, incumbent.value, work.seed)
    search = FftAnnealing(incumbent, work.seed)
    while clock.running:
        anneal(
            walk,
            incumbent,
            work.fallback,
            clock.share(1.0, seconds),
            int(search.rng.integers(2**31)),
        )
        search.run(clock.share(1.0, seconds))


FFT_ANNEALING = Method(
    "FFT annealing",
    Role.SEARCH,
    _run,
    BOUNDED_SUMS,
    share=lambda _: 0.0,
    kernels=lambda _: KERNELS,
    values=Values.CONVOLVED,
    repeats=True,
)
