"""Times as whole ticks and costs as whole quanta, both rounded against the bound."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from cpsched.checker.floors import Floors
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure

# Several times what the methods use, so that a forged grid cannot take forever.
_MOST_CELLS, _MOST_TICKS = 4e7, 200_000
# A time this near to a tick, as a share of itself, is on it. Whoever writes a witness chooses the
# tick, so this must stay far inside the tolerance, whatever the tick is.
NOISE = 1e-14


class Quanta:
    """Whole numbers in doubles, whose sums are exact below 2**53.

    `reach` is at least the sum of the negative terms along any path, and is 2**50 quanta at most.
    A sum that was ever inexact therefore ends above 2**52, and `real` cuts it down.
    """

    def __init__(self, reach: float) -> None:
        if not reach < 1e250:
            raise ValueError("its prices are too large")
        self.quantum = 2.0 ** (math.ceil(math.log2(max(reach, 1e-30))) - 50)

    def down(self, cost: Any) -> Any:
        return np.floor(np.asarray(cost) / self.quantum)

    def real(self, whole: Any) -> Any:
        return np.where(whole == math.inf, whole, np.minimum(whole, 2.0**52) * self.quantum)


def common_unit(values: Iterable[float]) -> float | None:
    """The largest number of which all are whole multiples; None if it is unreasonably small."""
    numerator, denominator = 0, 1
    for value in filter(math.isfinite, map(abs, values)):
        ratio = Fraction(value).limit_denominator(10**7)
        numerator = math.gcd(numerator, ratio.numerator)
        denominator = math.lcm(denominator, ratio.denominator)
        if abs(ratio - value) > 2e-15 * value or denominator > 10**9:
            return None
    return numerator / denominator if numerator else 1.0


def corner_times(floors: Floors, with_due_dates: bool = False) -> Floats:
    """The times at which a best timing of fixed sequences can be pinned."""
    times, worst = list(floors.facts.fixed_times()), floors.overall[Measure.MAX_TARDINESS]
    for job, weights in zip(floors.jobs, floors.planned, strict=True):
        if job.due and (weights or worst) and (with_due_dates or floors.may_wait):
            times += [job.due.mean, job.due_from or 0.0][: 1 + (Measure.EARLINESS in weights)]
        if job.deadline and floors.may_wait:
            times.append(job.deadline)
    return np.array([time for time in times if math.isfinite(time)])


def optimum_at_corners(floors: Floors) -> bool:
    bends = floors.curved or floors.overall[Measure.MAX_TARDINESS]
    return not floors.may_wait or not (bends or any(job.service_level for job in floors.jobs))


def next_possible_value(floors: Floors, bound: float) -> float:
    """Where the optimum is a whole number of steps, the first of them that the bound allows."""
    unit = common_unit(corner_times(floors, True).tolist())
    if not (unit and optimum_at_corners(floors) and math.isfinite(bound)) or floors.curved:
        return bound
    overall = floors.overall
    steps = {floors.constant, overall[Measure.MOVED], *floors.credit.ravel(), *floors.rate * unit}
    steps |= {overall[Measure.MAKESPAN] * unit, overall[Measure.SETUP] * unit}
    steps |= set(floors.dropped)
    for job, rate in zip(floors.jobs, floors.rate, strict=True) if floors.credit.any() else ():
        share = rate * (job.quantity - 1) / (2 * job.quantity)
        for own in job.operations[0 if job.any_order else -1 :]:
            steps |= {share * floors.problem.length(job, own, way).run for _, way in own.ways()}
    for job, weights in zip(floors.jobs, floors.planned, strict=True):
        steps.add(overall[Measure.MAX_TARDINESS] * job.weight * unit)
        steps |= {w if measure is Measure.TARDY else w * unit for measure, w in weights.items()}
    if (step := common_unit(steps)) is None:
        return bound
    doubt = 1e-7 * step + 1e-10 * abs(bound)
    return max(bound, step * math.ceil((bound - doubt) / step))


class Ticks:
    """An operation that ends at tick t on rounded-down times truly ends in [t, t + slop]."""

    def __init__(self, floors: Floors, grid: Mapping[str, Any], rows: int) -> None:
        self.tick, self.count = float(grid["tick"]), int(grid["ticks"])
        if not (
            1e-100 < self.tick < 1e100 and 0 <= self.count <= min(_MOST_CELLS / rows, _MOST_TICKS)
        ):
            raise ValueError("its grid is out of range")
        ratios = corner_times(floors) / self.tick
        self.exact = bool((np.abs(ratios - ratios.round()) <= NOISE / 2 * np.abs(ratios)).all())
        slop = (0 if optimum_at_corners(floors) else 1) if self.exact else 2
        self.early = np.arange(self.count + 1) * self.tick
        self.late = (np.arange(self.count + 1) + slop) * self.tick

    def down(self, time: Any) -> Any:
        """From 0 to one past the last tick."""
        ratio = np.asarray(time) / self.tick * (1 + NOISE)
        return np.floor(np.clip(ratio, 0, self.count + 1)).astype(np.int64)
