"""The workload bound, from multipliers on the work that must be done by each of some times."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cpsched.checker.floors import Floors
from cpsched.checker.loads import least_makespan, least_shared_cost, route_tails
from cpsched.problem.terms import Measure

_SUMS_ERROR = 1e-9


def fluid_bound(floors: Floors, witness: Mapping[str, Any], _: float) -> float:
    facts = floors.facts
    times, multipliers = np.array(witness["times"], float), np.array(witness["tolls"], float)
    if multipliers.shape != (len(witness["groups"]), len(times)) or len(times) > 10_000:
        raise ValueError("the multipliers do not fit the groups and the times")
    if not (
        np.isfinite(multipliers).all()
        and multipliers.min() >= 0
        and (np.diff(times, prepend=0) >= 0).all()
    ):
        raise ValueError("a multiplier is negative, or the times are out of order")
    later = route_tails(facts)
    worth, work = 0.0, np.zeros((len(multipliers), len(facts.steps)))
    for row, members in enumerate(witness["groups"]):
        outside = np.ones(facts.usable.shape[1], bool)
        outside[np.arange(len(facts.windows))[members]] = False
        if (confined := ~facts.usable[:, outside].any(axis=1) & ~facts.started).any():
            work[row, confined] = facts.shortest[confined]
            span = np.maximum(times - facts.heads[confined].min() - later[confined].min(), 0.0)
            worth += np.count_nonzero(~outside) * float(span @ multipliers[row]) * (1 + 1e-9)
    owed = np.pad(np.cumsum(multipliers[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    begins, ends, paid = np.append(0.0, times), np.append(times, math.inf), []
    for job, soonest in enumerate(np.minimum(facts.soonest_ends, 1e30)):
        cost = floors.within(job, np.maximum(begins, soonest), np.maximum(ends, soonest))
        cost = cost - floors.credit[job].max() + work[:, facts.routes[job]].sum(axis=1) @ owed
        paid.append(min(cost[ends >= soonest * (1 - 1e-9)].min(), floors.dropped[job]))
    total, weight = math.fsum(paid), floors.overall[Measure.MAKESPAN]
    total -= worth + _SUMS_ERROR * (worth + abs(total)) if total < math.inf else 0.0
    return total + least_shared_cost(floors) + (weight and weight * least_makespan(facts))
