"""The best sequence of every subset of a few jobs, by recursion, with no compiled code.

On a machine that never waits and has no setups, a job's cost depends only on the set before it.
"""

import math

import numpy as np

from cpsched.evaluation.lateness import Completion, tardiness_moments
from cpsched.numeric.columns import Columns, join_columns
from cpsched.numeric.costs import Costs, Regime
from cpsched.problem.distributions import Floats, rounding_slack
from cpsched.problem.terms import RISKY_FROM, RISKY_TO, Measure

MOST_CELLS = 2**17


def subsets_apply(costs: Costs) -> bool:
    shop = costs.shop
    waits = costs.may_wait or shop.problem.has_calendars or shop.release.any() or shop.has_history
    return (
        shop.single_stage
        and not (waits or shop.has_setups or any(costs.overall.values()))
        and costs.regime is not Regime.SIMULATED
        and not (costs.noise and costs.due_variance.any())
        and len(shop.classes) * 2**shop.size <= MOST_CELLS
    )


def _job_cost(costs: Costs, job: int, end: Floats, variance: Floats) -> Floats:
    details = costs.shop.problem.jobs[job]
    if costs.regime is not Regime.NORMAL_SUMS or details.due is None:
        return costs.floor(job, end, end)
    tardy, mean, spread = tardiness_moments(Completion(end, variance), details.due)
    weight = {measure: weights[job] for measure, weights in costs.expected.items()}
    cost = costs.plain_floor(job, end, end) + weight[Measure.TARDY] * tardy
    cost += weight[Measure.TARDINESS] * mean + weight[Measure.TARDINESS_VARIANCE] * spread
    cost += weight[Measure.RISKY] * ((tardy >= RISKY_FROM) & (tardy <= RISKY_TO))
    broken = end > costs.latest[job] + rounding_slack(end)
    return np.where(broken | (1 - tardy < (details.service_level or 0) - 1e-9), math.inf, cost)


def _subset_sums(values: Floats) -> Floats:
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate((sums, sums + value))
    return sums


def _machine_columns(costs: Costs, group: int, machine: int) -> Columns:
    shop, size = costs.shop, costs.shop.size
    usable = shop.eligible[:, machine]
    end = _subset_sums(np.where(usable, shop.duration[:, machine], 0.0))
    variance, count = _subset_sums(shop.variance[:, machine]), _subset_sums(np.ones(size))
    subsets = np.arange(2**size)
    as_last = np.full((size, 2**size), math.inf)
    for job in np.flatnonzero(usable).tolist():
        inside = subsets[subsets >> job & 1 == 1]
        as_last[job, inside] = _job_cost(costs, job, end[inside], variance[inside])
        as_last[job] -= costs.credits[job, machine]
    best, last = np.zeros(2**size), np.zeros(2**size, np.int32)
    jobs = np.full((2**size, size), -1, np.int32)
    for length in range(1, size + 1):
        level = subsets[count == length]
        options = best[level ^ (1 << np.arange(size))[:, None]] + as_last[:, level]
        best[level], last[level] = options.min(axis=0), options.argmin(axis=0)
        jobs[level] = jobs[level ^ (1 << last[level])]
        jobs[level, length - 1] = last[level]
    zeros = np.zeros(2**size, np.int64)
    columns = Columns(zeros + group, best, zeros, jobs, np.zeros_like(jobs))
    return columns.select(np.isfinite(best) & (subsets > 0))


def subset_columns(costs: Costs) -> Columns:
    groups = enumerate(costs.shop.classes)
    return join_columns([_machine_columns(costs, index, group[0]) for index, group in groups])
