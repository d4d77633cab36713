"""The plan of work for parallel machines whose times have any law, where values are exact."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from cpsched.board import Board
from cpsched.cpsat.parameters import Effort
from cpsched.evaluation.evaluator import evaluate
from cpsched.evaluation.sums.subsets import FEWEST_POINTS, most_points
from cpsched.evaluation.sums.terms import SUMS
from cpsched.heuristics.local_search import local_search
from cpsched.heuristics.spectra import SpectralSearch
from cpsched.numeric.costs import Costs
from cpsched.numeric.shop import Plan, Shop
from cpsched.problem.distributions import Distribution, Normal
from cpsched.runtime import compilation
from cpsched.runtime.clock import Clock, run_together
from cpsched.runtime.ledger import turn_of
from cpsched.solving.first_plans import construct
from cpsched.solving.judge import judge_for
from cpsched.solving.partitioning import solve_by_subsets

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
    costs: Costs, clock: Clock, gap: float, on_change: Callable[[Board], None]
) -> Board:
    """It values plans by the true objective, with all that the evaluator may be out by on top."""

    def judge(plan: Plan) -> float:
        judged = evaluate(costs.shop.problem, costs.shop.rows(plan), with_jobs=False)
        doubt = 2 * judged.half_width + (judged.error or 0.0)
        return (judged.objective or 0.0) + doubt if judged.feasible else math.inf

    board = Board(costs, judge, clock, gap, on_change)
    board.step = None
    return board


def subset_points(shop: Shop) -> int | None:
    points = most_points(shop.size, len(shop.classes))
    few = shop.machine_count <= 2 or shop.size <= _MOST_SHARED_JOBS
    return min(points, 2**15) if few and points >= FEWEST_POINTS else None


def solve_sums(board: Board, clock: Clock, effort: Effort) -> None:
    if points := subset_points(board.shop):
        with turn_of("subsets by convolution"):
            for own in dict.fromkeys((min(points, 2**12), points)):
                if clock.running:
                    solve_by_subsets(board, clock.share(0.8), effort, own)
    if clock.running and board.plan is not None:
        seeds = range(effort.seed * effort.workers, (effort.seed + 1) * effort.workers + 1)
        tasks = [partial(_improve, board, seed) for seed in seeds[: max(effort.workers - 1, 1)]]
        run_together([*tasks, partial(_prove, board, seeds[-1])], clock, effort.workers)


def _prove(board: Board, seed: int, clock: Clock) -> None:
    if board.bound < 0.99 * board.value and compilation.wait_for("envelopes", clock):
        from cpsched.bounds.envelopes.search import EnvelopeSearch

        with turn_of("envelopes"), contextlib.suppress(ValueError):
            EnvelopeSearch(board).run(clock)
    _improve(board, seed, clock)


def _as_normal(time: Distribution) -> Distribution:
    return Normal(time.mean, math.sqrt(time.variance)) if time.variance else time


def _improve(board: Board, seed: int, clock: Clock) -> None:
    """With normal times of the same moments moves are far quicker, and lead to much the same."""
    problem, seconds = board.shop.problem, max(clock.left / 8, 0.05)
    jobs = (
        replace(
            job,
            due=job.due and _as_normal(job.due),
            operations=(job.operations[0].with_times(_as_normal),),
        )
        for job in problem.jobs
    )
    normal = Costs(Shop(replace(problem, jobs=tuple(jobs))))
    search = SpectralSearch(board, seed)
    while clock.running:
        if compilation.wait_for("lanes", clock.share(0.02)):
            with turn_of("annealing on sequences"):
                turn = clock.share(1.0, seconds)
                twin = Board(normal, judge_for(normal), turn, 0.0)
                twin.offer(board.plan)
                local_search(
                    "lanes",
                    twin,
                    twin.plan or construct(twin, turn),
                    turn,
                    int(search.rng.integers(2**31)),
                )
                board.offer(twin.plan)
        with turn_of("annealing on spectra"):
            search.run(clock.share(1.0, seconds))
