"""The interval model as a method: CP-SAT on the whole problem, with piecewise-linear tables.

Times round down to ticks and every table lies under its cost, so the model is a relaxation and
CP-SAT's bound holds. The tables are refined around each plan until the gap closes.
"""

import time
from functools import partial

from cpsched.cpsat.engine import LARGEST_MODEL, solve_intervals
from cpsched.cpsat.model.size import model_size
from cpsched.cpsat.parameters import Effort
from cpsched.method import ONE_OPERATION, Limit, Method, Role, Work
from cpsched.parameters import PARAMETERS
from cpsched.problem.features import MODELLED, SETUPS
from cpsched.runtime.clock import Clock, run_together

_RESTARTING = 0.35  # of a long turn; later a restart would lose more than it gains
_WORTH_A_RESTART = 0.995  # a plan that is this much cheaper
_LEAST_SECONDS = 0.3  # between restarts


def _run(work: Work, clock: Clock) -> None:
    """A running proof cannot learn of another worker's plan, so early on it starts again."""
    incumbent, early = work.incumbent, clock.share(_RESTARTING)
    solve = partial(solve_intervals, incumbent, effort=Effort(work.workers, work.seed))

    def prove(attempt: Clock, _: Clock) -> None:
        solve(attempt)
        attempt.stop()

    def stop_on_gain(value: float, attempt: Clock, _: Clock) -> None:
        while attempt.running and early.running:
            time.sleep(0.02)
            if attempt.elapsed > _LEAST_SECONDS and incumbent.value < _WORTH_A_RESTART * value:
                attempt.stop()

    is_long = not clock.by_work and clock.left > 2 * PARAMETERS.opening_seconds
    while is_long and work.is_small_shop and work.workers == 1 and early.running:
        value, attempt = incumbent.value, clock.share()
        run_together([partial(prove, attempt), partial(stop_on_gain, value, attempt)], attempt, 2)
        if incumbent.value == value:
            return
    solve(clock)


def _share(work: Work) -> float:
    if work.incumbent.plan is None or work.has(Role.EXACT):
        return 1.0
    if work.has(Role.SPECIALISED_SEARCH) and work.size > PARAMETERS.searched_shop:
        return 0.0
    return float(model_size(work.costs) <= PARAMETERS.useful_model or not work.has(Role.LAGRANGIAN))


def _opening(work: Work) -> tuple[float, float] | None:
    """It settles most small problems, and needs no compiled code."""
    has_rival = work.has(Role.LAGRANGIAN)
    is_tiny = work.size <= PARAMETERS.tiny_shop
    is_tiny |= not has_rival and model_size(work.costs) <= PARAMETERS.tiny_model
    is_tiny &= work.size <= PARAMETERS.provable_shop or not work.has(Role.SPECIALISED_SEARCH)
    seconds = PARAMETERS.opening_seconds * (0.4 if has_rival else 1.0)
    return (PARAMETERS.trial, seconds) if is_tiny else None


TOO_LARGE = Limit(lambda costs: model_size(costs) > LARGEST_MODEL, "the model would be too large")
CP_SAT = Method(
    "CP-SAT", Role.ENGINE, _run, MODELLED, share=_share, cannot=(TOO_LARGE,), opening=_opening
)
# For the engine "cpsat" alone: past a few jobs, the whole model proves little on parallel machines.
CP_SAT_BUCKETS = Method(
    "CP-SAT with time buckets",
    Role.ENGINE,
    lambda w, clock: solve_intervals(w.incumbent, clock, Effort(w.workers, w.seed), light=True),
    ONE_OPERATION - SETUPS,
    share=lambda work: PARAMETERS.trial * (work.size > PARAMETERS.tiny_shop),
    drops=SETUPS,
    does_not_pay=(
        Limit(lambda c: c.shop.problem.shifts or not c.has_job_costs, "it would add no bound"),
    ),
)
