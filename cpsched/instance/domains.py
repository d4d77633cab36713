"""The times at which each job can end in a plan that is no worse than a known one."""

import math

import numpy as np

from cpsched.instance.costs import Costs
from cpsched.instance.grid import Grid
from cpsched.instance.network import network_of
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure


def latest_completions(costs: Costs, ceiling: float, horizon: float) -> Floats:
    """A job that ends later costs more than `ceiling` leaves after the least of all others."""
    shop = costs.shop
    latest: Floats = np.minimum(np.minimum(costs.latest, horizon), shop.closing_times)
    least = costs.least_job_costs
    if not math.isfinite(ceiling) or not np.isfinite(least).all():
        return latest
    spare = ceiling * (1 + 1e-9) + 1e-9 - costs.constant + costs.credits.max(axis=1).sum()
    spare += 2 * costs.rounding - least.sum()
    for job in range(shop.job_count):
        begin = network_of(shop).completions[job]
        for _ in range(2):
            times = np.linspace(min(begin, latest[job]), latest[job], 33)
            extra = costs.floor(job, times, math.inf) - least[job]
            extra += costs.overall[Measure.MAKESPAN] * times
            worst = costs.weighted_tardiness(job, times)
            too_dear = extra + costs.overall[Measure.MAX_TARDINESS] * worst > spare
            if not too_dear.any():
                break
            index = int(too_dear.argmax())
            begin, latest[job] = times[max(index - 1, 0)], times[index]
    return latest


def tick_domains(costs: Costs, grid: Grid, latest: Floats) -> tuple[Ints, Ints]:
    """Each operation's earliest start and latest end, in ticks."""
    shop = costs.shop
    shortest, earliest = grid.down(shop.shortest), grid.down(shop.release)
    end = grid.down(latest)[shop.job_of]
    follows = np.flatnonzero((np.diff(shop.job_of) == 0) & ~shop.any_order[shop.job_of[1:]])
    earliest = np.maximum(earliest, grid.down(network_of(shop).heads) * ~shop.started)
    for index in follows:
        earliest[index + 1] = max(earliest[index + 1], earliest[index] + shortest[index])
    for index in follows[::-1]:
        end[index] = end[index + 1] - shortest[index + 1]
    return earliest, end


def first_ends(costs: Costs, grid: Grid, earliest: Ints) -> Ints:
    """No job that is in the plan ends at an earlier tick."""
    shop = costs.shop
    ends: Ints = earliest[shop.last] + grid.down(shop.shortest[shop.last])
    if grid.exact:
        return np.maximum(ends, grid.down(network_of(shop).completions))  # type: ignore[no-any-return]
    return ends


def cost_beyond(costs: Costs, time: float) -> float:
    """A floor under the cost of any plan in which some job ends after `time`."""
    least, jobs = costs.least_job_costs, np.arange(costs.shop.job_count)
    if not np.isfinite(least).all():
        return math.inf
    extra = np.maximum([costs.floor_from(job, time) for job in jobs.tolist()] - least, 0.0)
    extra += costs.overall[Measure.MAKESPAN] * time
    extra += costs.overall[Measure.MAX_TARDINESS] * costs.weighted_tardiness(jobs, time)
    extra[costs.shop.closing_times < time] = math.inf
    return float(costs.constant - costs.credits.max(axis=1).sum() + least.sum() + extra.min())
