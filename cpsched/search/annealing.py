"""The cooling schedule that the local searches share."""

import math
from typing import Protocol

import numpy as np

from cpsched.incumbent import Incumbent
from cpsched.instance.cost_kernels import Pricing, job_cost, make_pricing
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Plan, Shop
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

_CHUNK_SECONDS = 0.01
NO_RECORD = np.zeros(0)


class Walk(Protocol):
    """A local search's state."""

    seconds_per_move: float
    heat: tuple[float, float]  # first and last temperature, as shares of a typical rise in cost
    most_sweeps: int  # of a run, each of as many moves as there are pairs of operations

    def restart(self, plan: Plan) -> None: ...

    def advance(self, temperature: float, moves: int, rises: Floats) -> float:
        """Make moves, and return the best value since the restart."""

    def best_plan(self) -> Plan | None: ...


def search_pricing(costs: Costs, start: Plan, value: float) -> Pricing:
    """The costs for a search from `start`. A broken limit costs several times what a job does."""
    shop = costs.shop
    rates = costs.linear + sum(costs.plain.values()) + sum(costs.expected.values())
    rough = (rates.max() + sum(costs.overall.values())) * shop.typical_duration + 1.0
    penalty = 8 * (value / math.sqrt(shop.job_count) if 0 < value < math.inf else rough)
    horizon = 1.5 * max(start.end.max(), costs.settled if costs.may_wait else 0.0)
    return make_pricing(costs, horizon, penalty)


def cool(walk: Walk, clock: Clock, hottest: float, coldest: float) -> float:
    """One run from hot to cold, as long as the clock."""
    moves = max(int(_CHUNK_SECONDS / walk.seconds_per_move), 2)
    best = math.inf
    while clock.running:
        temperature = hottest * (coldest / hottest) ** (clock.elapsed / clock.limit)
        best = walk.advance(temperature, moves, NO_RECORD)
        clock.charge(_CHUNK_SECONDS)
    return best


def typical_rise(walk: Walk, shop: Shop, clock: Clock) -> float:
    """The cost of a cheap uphill move from a local optimum."""
    moves = int(np.clip(0.03 / walk.seconds_per_move, 50, min(100_000, 500 * shop.size**2)))
    walk.advance(0.0, moves, NO_RECORD)
    rises = np.zeros(moves)
    value = walk.advance(0.0, moves + 1, rises)
    clock.charge(0.06)
    rises = rises[np.isfinite(rises) & (rises > 1e-7 * abs(value))]
    if shop.problem.has_calendars:  # most moves overrun one, which says nothing about the rest
        rises = rises[rises < 40 * value / shop.job_count]
    return float(np.median(rises)) if len(rises) else abs(value) * 0.01 + 1e-9


def anneal(walk: Walk, incumbent: Incumbent, fallback: Plan, clock: Clock, seed: int) -> None:
    """Cool again and again, in ever longer runs, each from the incumbent."""
    rng = np.random.default_rng(seed)
    walk.restart(incumbent.best()[0] or fallback)
    rise = typical_rise(walk, incumbent.shop, clock)
    incumbent.offer(walk.best_plan())
    sweep = walk.seconds_per_move * incumbent.shop.size**2
    length = max(4 * sweep, 0.1)
    while clock.running:
        walk.restart(incumbent.best()[0] or walk.best_plan() or fallback)
        run = clock.share(1.0, length if clock.left > 1.6 * length else math.inf)
        # A run too short to recover from much heat gets less.
        scale = rise * float(np.clip(run.limit / (6 * sweep), 0.12, 1.0))
        hottest, coldest = (scale * share for share in walk.heat)
        cool(walk, run, hottest * rng.choice((0.3, 1.0, 1.0, 2.0)), coldest)
        incumbent.offer(walk.best_plan())
        length = min(length * 1.6, max(length, sweep * walk.most_sweeps))


def cost_of_delay(incumbent: Incumbent, pricing: Pricing, plan: Plan) -> float:
    """What it would cost if all jobs ended one typical duration later."""
    step = incumbent.shop.typical_duration
    ends = enumerate(incumbent.shop.completions(plan).tolist())
    mild = pricing._replace(penalty=0.0)
    rises = (
        job_cost(mild, job, end + step, 0.0) - job_cost(mild, job, end, 0.0) for job, end in ends
    )
    return sum(rises) + pricing.makespan * step or pricing.penalty / 8
