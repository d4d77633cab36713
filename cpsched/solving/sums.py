"""The plan of work for parallel machines whose times have any law, where values are exact."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from cpsched.bounds.column_generation.partitioning import solve_by_subsets
from cpsched.cpsat.parameters import Effort
from cpsched.evaluation.evaluator import evaluate
from cpsched.evaluation.sums.subsets import FEWEST_POINTS, most_points
from cpsched.evaluation.sums.terms import SUMS
from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Plan, Shop
from cpsched.problem.distributions import Distribution, Normal
from cpsched.runtime import compilation
from cpsched.runtime.clock import Clock, run_together
from cpsched.runtime.ledger import turn_of
from cpsched.search.fft_annealing.search import FftAnnealing
from cpsched.search.local_search import local_search
from cpsched.solving.first_plans import construct
from cpsched.solving.judge import judge_for

_MOST_JOBS = 150
_MOST_SHARED_JOBS = 16  # on three machines or more
_UNBOUNDED = {"a tardiness variance term", "a risky term"}


def has_exact_sums(costs: Costs) -> bool:
    return (
        not costs.shop.is_plant
        and costs.features <= SUMS - _UNBOUNDED
        and costs.shop.size <= _MOST_JOBS
    )


def exact_board(
    costs: Costs, clock: Clock, gap: float, on_change: Callable[[Incumbent], None]
) -> Incumbent:
    """It values plans by the true objective, with all that the evaluator may be out by on top."""

    def judge(plan: Plan) -> float:
        judged = evaluate(costs.shop.problem, costs.shop.rows(plan), with_jobs=False)
        doubt = 2 * judged.half_width + (judged.error or 0.0)
        return (judged.objective or 0.0) + doubt if judged.feasible else math.inf

    incumbent = Incumbent(costs, judge, clock, gap, on_change)
    incumbent.step = None
    return incumbent


def subset_points(shop: Shop) -> int | None:
    points = most_points(shop.size, len(shop.classes))
    few = shop.machine_count <= 2 or shop.size <= _MOST_SHARED_JOBS
    return min(points, 2**15) if few and points >= FEWEST_POINTS else None


def solve_sums(incumbent: Incumbent, clock: Clock, effort: Effort) -> None:
    if points := subset_points(incumbent.shop):
        with turn_of("subsets by convolution"):
            for own in dict.fromkeys((min(points, 2**12), points)):
                if clock.running:
                    solve_by_subsets(incumbent, clock.share(0.8), effort, own)
    if clock.running and incumbent.plan is not None:
        seeds = range(effort.seed * effort.workers, (effort.seed + 1) * effort.workers + 1)
        tasks = [partial(_improve, incumbent, seed) for seed in seeds[: max(effort.workers - 1, 1)]]
        run_together([*tasks, partial(_prove, incumbent, seeds[-1])], clock, effort.workers)


def _prove(incumbent: Incumbent, seed: int, clock: Clock) -> None:
    if incumbent.bound < 0.99 * incumbent.value and compilation.wait_for("envelopes", clock):
        from cpsched.bounds.envelopes.search import EnvelopeSearch

        with turn_of("envelopes"), contextlib.suppress(ValueError):
            EnvelopeSearch(incumbent).run(clock)
    _improve(incumbent, seed, clock)


def _as_normal(time: Distribution) -> Distribution:
    return Normal(time.mean, math.sqrt(time.variance)) if time.variance else time


def _improve(incumbent: Incumbent, seed: int, clock: Clock) -> None:
    """With normal times of the same moments moves are far quicker, and lead to much the same."""
    problem, seconds = incumbent.shop.problem, max(clock.left / 8, 0.05)
    jobs = (
        replace(
            job,
            due=job.due and _as_normal(job.due),
            operations=(job.operations[0].with_times(_as_normal),),
        )
        for job in problem.jobs
    )
    normal = Costs(Shop(replace(problem, jobs=tuple(jobs))))
    search = FftAnnealing(incumbent, seed)
    while clock.running:
        if compilation.wait_for("lanes", clock.share(0.02)):
            with turn_of("annealing on sequences"):
                turn = clock.share(1.0, seconds)
                twin = Incumbent(normal, judge_for(normal), turn, 0.0)
                twin.offer(incumbent.plan)
                local_search(
                    "lanes",
                    twin,
                    twin.plan or construct(twin, turn),
                    turn,
                    int(search.rng.integers(2**31)),
                )
                incumbent.offer(twin.plan)
        with turn_of("annealing on spectra"):
            search.run(clock.share(1.0, seconds))
