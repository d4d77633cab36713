"""Which rules are slight, and whether better methods run without them."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from cpsched.evaluation.alone import jensen_holds
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Plan
from cpsched.instance.timing import retimed
from cpsched.method import Method
from cpsched.parameters import PARAMETERS
from cpsched.presolve.relaxations import (
    CLOSED_TIME,
    OPTIONAL_JOBS,
    RELAXATIONS,
    SIDE_TERMS,
    Relaxation,
    cheapest_rejection,
    shared_hours,
)
from cpsched.problem.data import Problem
from cpsched.problem.terms import Measure
from cpsched.runtime.clock import Clock

# The features that each relaxation is worth trying for.
_FOR = {
    "precedences": {"precedences"},
    "other precedences": {"precedences"},
    "resources": {"resources"},
    "stocks": {"stocks"},
    "least waits": {"least waits"},
    "greatest waits": {"greatest lags"},
    "blocking": {"blocking"},
    "deadlines": {"deadlines"},
    SIDE_TERMS: {"a max tardiness term", "a setup term"},
    OPTIONAL_JOBS: {"optional jobs"},
    "stops": {"stops"},
    CLOSED_TIME: {"windows", "timetables", "stops"},
    "calendars": {"windows", "timetables", "stops", "shifts"},
    "started work": {"started work"},
}
# How many times a rule is stated. A rule's plan can suffer much from one that a good plan keeps.
_COUNTS: dict[str, Callable[[Problem], int]] = {
    "precedences": lambda problem: len(problem.precedences),
    "resources": lambda p: sum(bool(step.needs or step.modes) for step in p.operations()),
    "greatest waits": lambda p: sum(step.max_wait is not None for step in p.operations()),
    "deadlines": lambda problem: sum(job.deadline is not None for job in problem.jobs),
}
_PROBING_SECONDS = 1.5e-4  # for each operation, to build one relaxation and time a plan in it


def _is_slight(name: str, costs: Costs, plan: Plan) -> bool:
    shop, problem = costs.shop, costs.shop.problem
    if name == CLOSED_TIME:
        return shared_hours(problem) is not None
    if name == OPTIONAL_JOBS:
        return (
            bool(shop.accepted(plan).all()) and cheapest_rejection(problem) >= costs.value(plan) / 2
        )
    if name in _COUNTS and _COUNTS[name](problem) <= max(
        PARAMETERS.slight_count * shop.job_count, 2
    ):
        return True
    if name == SIDE_TERMS:
        worst = costs.weighted_tardiness(np.arange(shop.job_count), shop.completions(plan)).max()
        cost = costs.overall[Measure.MAX_TARDINESS] * worst
        cost += costs.overall[Measure.SETUP] * shop.setups[shop.setup_indices(plan)].sum()
        return bool(cost <= PARAMETERS.slight_cost * costs.value(plan))
    if name == "deadlines" or (name == "started work" and not shop.single_stage):
        return False
    # The rule's delay is what the plan's jobs gain when they are timed again without it.
    sooner = retimed(shop.variant(RELAXATIONS[name](problem)), plan)
    ends = [shop.completions(own or plan).sum() for own in (sooner, plan)]
    return bool(ends[0] >= (1 - PARAMETERS.slight_delay) * ends[1])


def _slight_rules(costs: Costs, plan: Plan, clock: Clock) -> Iterator[str]:
    """Of several that drop the same rule, the first."""
    found: set[str] = set()
    for name in (name for name, features in _FOR.items() if features & costs.features):
        if name == "other precedences" and "precedences" in found:
            continue
        if name == "stops" and costs.shop.problem.pauses:
            continue
        clock.charge(_PROBING_SECONDS * costs.shop.size)
        if not (name == "calendars" and CLOSED_TIME in found) and _is_slight(name, costs, plan):
            found.add(name)
            yield name


def choose_relaxation(
    costs: Costs, plan: Plan, methods: Callable[[Costs], Collection[Method]], clock: Clock
) -> Relaxation | None:
    """The least relaxation of slight rules that lets all the methods run that any would."""
    tries = sum(bool(features & costs.features) for features in _FOR.values())
    if 2 * tries * _PROBING_SECONDS * costs.shop.size > PARAMETERS.trial * clock.left:
        return None

    def strength(own: Costs) -> tuple[object, ...]:
        return (
            frozenset(methods(own)),
            own.regime,
            jensen_holds(own.shop.problem),
            own.optional.any(),
        )

    names = list(_slight_rules(costs, plan, clock))
    best = Relaxation.of(costs, names) if names else None
    if best is None or (most := strength(best.costs)) == strength(costs):
        return None
    for name in names:
        fewer = Relaxation.of(costs, set(best.names) - {name}) if len(best.names) > 1 else None
        if fewer and strength(fewer.costs) == most:
            best = fewer
    return best
