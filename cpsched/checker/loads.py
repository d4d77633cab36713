"""The bounds that need no prices: each job alone, and the machines' loads."""

import math

import numpy as np

from cpsched.checker.facts import Facts
from cpsched.checker.floors import Floors
from cpsched.evaluation.misfits import misfits
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure


def _setups_after_others(facts: Facts) -> Floats:
    """Each operation's least setup when another operation comes before it."""
    means, least = facts.all_setups[0].min(axis=0), np.zeros(len(facts.steps))
    families, counts = np.unique(facts.family, return_counts=True)
    for family in families:
        others = families[counts > (families == family)]
        least[facts.family == family] = means[others, family].min() if len(others) else 0.0
    return np.where(facts.started, 0.0, least)


def least_makespan(facts: Facts) -> float:
    problem, work = facts.problem, facts.shortest
    tails = np.concatenate([np.cumsum([0, *work[route][:0:-1]])[::-1] for route in facts.routes])
    staff = max((shift.capacity for shift in problem.shifts), default=math.inf)
    groups = np.unique(facts.usable, axis=0)
    affordable = max(30_000_000 // facts.usable.size, len(problem.machines))
    least, setups = facts.soonest_ends.max(), _setups_after_others(facts)
    for group in (*groups[:affordable], np.ones(len(problem.machines), bool)):
        confined, count = np.flatnonzero(~facts.usable[:, ~group].any(axis=1)), int(group.sum())
        for before, after in ((facts.heads, tails), (tails, facts.heads)):
            rows = confined[np.argsort(-before[confined])]
            load = np.cumsum(work[rows]) / max(min(count, staff), 1)
            least = max(least, (before[rows] + load + np.minimum.accumulate(after[rows])).max())
        changes = np.sort(setups[confined])[::-1][count:].sum()
        least = max(least, (work[confined].sum() + changes) / count)
    return float(least)


def least_shared_cost(floors: Floors) -> float:
    """The constant, the maximum tardiness and the setups."""
    facts, cost = floors.facts, floors.constant
    if weight := floors.overall[Measure.MAX_TARDINESS]:
        ends = enumerate(facts.soonest_ends)
        cost += weight * max(floors.jobs[j].weight * floors.overdue(j, end) for j, end in ends)
    setups = np.sort(_setups_after_others(facts))[::-1][len(facts.windows) :].sum()
    return float(cost + floors.overall[Measure.SETUP] * setups)


def simple_bound(floors: Floors) -> float:
    if any(misfits(floors.problem)):
        return math.inf
    bound = math.fsum([*floors.alone, *-floors.credit.max(axis=1), least_shared_cost(floors)])
    weight = floors.overall[Measure.MAKESPAN]
    return bound + (weight and weight * least_makespan(floors.facts))
