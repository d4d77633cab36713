"""A job's cost, and random numbers, for compiled loops."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cpsched.instance.costs import Costs, Regime
from cpsched.instance.grid import Grid
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import RISKY_FROM, RISKY_TO, Measure
from cpsched.runtime.jit import kernel

# Columns of Pricing.jobs.
DUE, OVERDUE, LINEAR, TARDINESS, EARLINESS, TARDY, LATEST, WEIGHT = range(8)
TARGET, EARLY_SLOPE, LATE_SLOPE = range(8, 11)
DUE_VARIANCE, P_TARDY, MEAN_TARDINESS, VARIANCE, RISKY, SERVICE_Z = range(11, 17)
LAST_AIM = 17  # waiting on purpose stops at the limit itself, short of the tolerance
DUE_FROM = 18


class Pricing(NamedTuple):
    """The costs as arrays. `curves` holds the expected terms at steps of 1 / `density`."""

    jobs: Floats
    curves: Floats
    density: float
    normal_sums: bool
    penalty: float  # for missing a deadline, and again for each `typical` time by which it does
    typical: float
    makespan: float
    max_tardiness: float
    setup: float


def make_pricing(costs: Costs, horizon: float, penalty: float, tabulate: bool = True) -> Pricing:
    shop, count = costs.shop, costs.shop.job_count
    normal_sums = costs.regime is Regime.NORMAL_SUMS
    due = np.minimum(costs.due, 1e100)
    plain, expected = costs.plain, costs.expected
    curves, density, target = np.zeros((count, 0)), 1.0, np.minimum(costs.due_from, 1e100)
    if tabulate and costs.curved.any() and not normal_sums:
        most = 300 if costs.noise and costs.due_variance.any() else min(8000, 2_000_000 // count)
        tick = Grid.fitting(costs, horizon, most).tick
        times = np.arange(int(horizon / tick) + 2) * tick
        curves = np.array([costs.curve_floor(job, times, times) for job in range(count)])
        density = 1 / tick
        for job in np.flatnonzero(expected[Measure.EARLINESS]):
            target[job] = times[np.argmin(curves[job] + costs.plain_floor(job, times, times))]
    late_slope = plain[Measure.TARDINESS] + expected[Measure.TARDINESS]
    late_slope += (plain[Measure.TARDY] + expected[Measure.TARDY]) / shop.typical_duration
    levels = [job.service_level for job in shop.problem.jobs]
    columns = [due, due + costs.due_slack, costs.linear]
    columns += [plain[m] for m in (Measure.TARDINESS, Measure.EARLINESS, Measure.TARDY)]
    columns += [costs.latest, costs.job_weight]
    columns += [target, plain[Measure.EARLINESS] + expected[Measure.EARLINESS], late_slope]
    columns += [costs.due_variance, expected[Measure.TARDY], expected[Measure.TARDINESS]]
    columns += [expected[Measure.TARDINESS_VARIANCE], expected[Measure.RISKY]]
    columns.append(np.array([special.ndtri(1 - p + 1e-9) if p else np.inf for p in levels]))
    latest = np.minimum(costs.latest, 1e100)
    deadlines = [math.inf if job.deadline is None else job.deadline for job in shop.problem.jobs]
    by_deadline = latest == shop.tolerance.past(np.array(deadlines))
    columns.append(np.where(by_deadline, deadlines, latest - shop.tolerance.at(latest)))
    columns.append(np.minimum(costs.due_from, 1e100))
    overall = (costs.overall[m] for m in (Measure.MAKESPAN, Measure.MAX_TARDINESS, Measure.SETUP))
    return Pricing(
        np.ascontiguousarray(np.array(columns).T),
        curves,
        float(density),
        normal_sums,
        float(penalty),
        shop.typical_duration,
        *map(float, overall),
    )


@kernel
def job_cost(pricing: Pricing, job: int, end: float, variance: float) -> float:
    jobs = pricing.jobs
    cost: float = jobs[job, LINEAR] * end
    if end > jobs[job, OVERDUE]:
        cost += jobs[job, TARDINESS] * (end - jobs[job, DUE]) + jobs[job, TARDY]
    if end < jobs[job, DUE_FROM]:
        cost += jobs[job, EARLINESS] * (jobs[job, DUE_FROM] - end)
    if end > jobs[job, LATEST]:
        cost += pricing.penalty * (1 + (end - jobs[job, LATEST]) / pricing.typical)
    if pricing.normal_sums:
        return float(cost + _normal_cost(pricing, job, end, variance))
    if pricing.curves.shape[1]:
        position = end * pricing.density
        index = min(int(position), pricing.curves.shape[1] - 2)
        low = pricing.curves[job, index]
        cost += low + (position - index) * (pricing.curves[job, index + 1] - low)
    return float(cost)


@kernel
def _normal_cost(pricing: Pricing, job: int, end: float, variance: float) -> float:
    jobs = pricing.jobs
    lateness = end - jobs[job, DUE]
    variance += jobs[job, DUE_VARIANCE]
    if lateness < 0 and lateness * lateness > 49 * variance:
        return 0.0
    sd = math.sqrt(variance)
    z = lateness / sd if sd > 0 else (40.0 if end > jobs[job, OVERDUE] else -40.0)
    tardy = 0.5 * math.erfc(-z * math.sqrt(0.5)) if z < 8.3 else 1.0
    cost: float = jobs[job, P_TARDY] * tardy
    if z > jobs[job, SERVICE_Z]:
        cost += pricing.penalty * (1 + z - jobs[job, SERVICE_Z])
    if RISKY_FROM <= tardy <= RISKY_TO:
        cost += jobs[job, RISKY]
    if jobs[job, MEAN_TARDINESS] > 0 or jobs[job, VARIANCE] > 0:
        density = math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
        spread = tardy + z * z * tardy * (1 - tardy) + z * density * (1 - 2 * tardy) - density**2
        cost += jobs[job, MEAN_TARDINESS] * (lateness * tardy + sd * density)
        cost += jobs[job, VARIANCE] * variance * spread
    return cost


def random_state(seed: int) -> Any:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64) | np.uint64(1)


@kernel
def uniform(state: Any) -> float:
    """A draw from (0, 1), by xorshift64*."""
    bits = state[0]
    bits ^= bits >> np.uint64(12)
    bits ^= bits << np.uint64(25)
    bits ^= bits >> np.uint64(27)
    state[0] = bits
    return (float((bits * np.uint64(2685821657736338717)) >> np.uint64(12)) + 0.5) / 2.0**52


@kernel
def below(state: Any, count: int) -> int:
    return int(uniform(state) * count)
