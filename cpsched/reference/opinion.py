"""Asks the plain model whether any schedule costs less than a claimed bound."""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from ortools.sat.python import cp_model

from cpsched.checker.facts import Facts
from cpsched.checker.floors import Floors
from cpsched.checker.subsets import subset_bound
from cpsched.cpsat.parameters import Effort, default_solver
from cpsched.cpsat.runner import OutOfTimeError, run
from cpsched.evaluation.evaluator import evaluate
from cpsched.instance.shop import Shop
from cpsched.instance.timing import retimed, settle
from cpsched.problem.cost_scale import CostScale, in_cost_unit
from cpsched.problem.data import Problem
from cpsched.problem.origin import from_origin
from cpsched.problem.schedule import Entry, Schedule, in_mode
from cpsched.reference.costs import Breakpoints, Objective
from cpsched.reference.plant import PlantRules, plain_rules
from cpsched.reference.rules import Rules
from cpsched.runtime.clock import Clock

# Steps and ticks lie a little under a curved cost or an odd time.
_APPROXIMATE = 1e-4


class Opinion(NamedTuple):
    """Neither `confirmed` nor a `counterexample` means that it was not decided."""

    confirmed: str | None = None  # how
    counterexample: Schedule | None = None
    value: float = math.inf


def second_opinion(
    problem: Problem, claimed: float, clock: Clock, effort: Effort, brief: bool = False
) -> Opinion:
    """A claim of inf says that there is no schedule. A `brief` one tries only what keeps time."""
    scale = CostScale(moved := from_origin(problem))
    floors = Floors(Facts(in_cost_unit(moved, scale.unit)))
    cap = least = math.inf
    if claimed < math.inf:
        net = claimed - scale.offset * (1 + 1e-15)
        cap = (net - 2 * scale.rounding(net, floors.horizon)) / scale.unit
        least = net - 2 * scale.noise(net, floors.horizon) + scale.offset
    with contextlib.suppress(ValueError):
        if not (brief or floors.facts.is_plant) and subset_bound(floors) >= cap:
            return Opinion("by recursion over all subsets of the jobs")
    breakpoints = Breakpoints()
    with contextlib.suppress(OutOfTimeError):
        while clock.running:
            rules = plain_rules(floors, clock)
            rough = claimed < math.inf and bool(floors.curved or rules.slop)
            objective = Objective(rules, cap * (1 - _APPROXIMATE * rough), breakpoints)
            solver, known = default_solver(clock, effort), breakpoints.size
            status = run(solver, rules.model, clock, lambda _: solver.stop_search())  # noqa: B023
            if status == cp_model.INFEASIBLE:
                return Opinion("by a plain model" + ", to within 0.01 %" * rough)
            if status == cp_model.UNKNOWN:
                break
            schedule = (
                _plant_schedule(problem, rules, solver)
                if isinstance(rules, PlantRules)
                else _schedule(problem, rules, solver)
            )
            if (
                schedule is not None
                and (judged := evaluate(problem, schedule, with_jobs=False)).feasible
            ):
                value = judged.objective or 0.0
                if value + 3 * judged.half_width < least:
                    return Opinion(None, schedule, value)
            objective.learn(solver)
            if breakpoints.size == known:
                break
    return Opinion()


def _schedule(problem: Problem, rules: Rules, solver: cp_model.CpSolver) -> Schedule | None:
    """The solution's orders, timed with the true numbers."""
    starts, ends = (np.array(list(map(solver.value, t))) for t in (rules.starts, rules.ends))
    machines = np.array([max(own, key=lambda m: solver.value(own[m])) for own in rules.runs])
    pairs = [(before, after) for _, before, after, arc in rules.arcs if solver.value(arc)]
    pairs += [(row - 1, row) for route in rules.facts.routes for row in route[1:]]
    depth = np.zeros(len(starts) + 1, int)
    for _ in range(np.unique(starts + ends, return_counts=True)[1].max()):
        for before, after in pairs:  # operations of length 0 tie in time
            if before >= 0 and starts[before] == ends[after]:
                depth[after] = max(depth[after], depth[before] + 1)
    order, shop = np.lexsort((depth[:-1], ends, starts)), Shop(problem)
    plan = settle(shop, order, machines, starts * rules.tick if rules.floors.may_wait else None)
    return plan and shop.schedule(plan)


def _plant_schedule(
    problem: Problem, rules: PlantRules, solver: cp_model.CpSolver
) -> Schedule | None:
    """The solution as it is; on rounded times or past the cut, its order with the true numbers."""
    shop, entries = Shop(problem), []
    for job, route in zip(problem.jobs, rules.facts.routes, strict=True):
        for number, row in enumerate(route):
            span = [solver.value(times[row]) * rules.tick for times in (rules.starts, rules.ends)]
            for mode, way, *_ in (own for own in rules.ways[row] if solver.value(own[-1])):
                entries.append(in_mode(Entry(job.name, number, way.machine, *span), mode))
    plan = shop.plan(sorted(entries, key=lambda entry: (entry.start, entry.end)))
    if shop.ends(plan).max() > rules.cut:
        shop = Shop(problem, until=float(shop.ends(plan).max()))
        timed = retimed(shop, plan, plan.start if rules.floors.may_wait else None)
    else:
        timed = retimed(shop, plan, plan.start) if rules.slop == 2 else plan
    return timed and shop.schedule(timed)
