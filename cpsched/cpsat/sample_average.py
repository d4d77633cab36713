"""A statistical lower bound: on average, the optimum over a sample is at most the true one.

The sample model drops setups, calendars and hard limits, and every term that could fall with time.
All of these only lower its optimum.
"""

import itertools
import math
from typing import Any

import numpy as np
from ortools.sat.python import cp_model
from scipy import special

from cpsched.cpsat.linear import Objective
from cpsched.cpsat.parameters import Effort, new_solver
from cpsched.cpsat.runner import run
from cpsched.numeric.costs import Costs
from cpsched.numeric.sampling import (
    duration_rows,
    overall_weight,
    stratified,
    stratified_length,
    term_weights,
)
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure
from cpsched.runtime.clock import Clock

MOST_OPERATIONS = 36
CONFIDENCE = 0.95
_BATCHES = 8


def statistical_bound(costs: Costs, clock: Clock, effort: Effort) -> dict[str, Any] | None:
    shop, bounds = costs.shop, []
    scenarios = 32 if shop.size <= 8 else 12 if shop.size <= 16 else 6
    rng = np.random.default_rng([effort.seed, 3])
    for batch in range(_BATCHES):
        turn = clock.share(1 / (_BATCHES - batch))
        model = _SampleModel(costs, rng, scenarios)
        solver = new_solver(turn, effort)
        if run(solver, model.model, turn) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            return None
        bounds.append(model.objective.real(solver.best_objective_bound))
    margin = (
        special.stdtrit(_BATCHES - 1, CONFIDENCE) * np.std(bounds, ddof=1) / math.sqrt(_BATCHES)
    )
    value = float(np.mean(bounds) - margin)
    return {"value": value, "confidence": CONFIDENCE, "batches": _BATCHES, "scenarios": scenarios}


class _SampleModel:
    """One choice of machines and orders, timed in every scenario, and once at the means."""

    def __init__(self, costs: Costs, rng: np.random.Generator, count: int) -> None:
        self.costs, self.shop = costs, (shop := costs.shop)
        self.model = cp_model.CpModel()
        self.objective = Objective(costs.constant - float(costs.credits.max(axis=1).sum()))
        times, rows = duration_rows(shop)
        drawn = np.array([stratified_length(length, rng, count) for length in times])
        jobs = shop.problem.jobs
        dates = np.array(
            [stratified(j.due, rng, count) if j.due else [math.inf] * count for j in jobs]
        )
        horizon = shop.release.max() + max(drawn.sum(axis=0).max(), shop.longest.sum())
        self.tick, self.horizon = max(horizon, 1e-9) / 20_000, 20_001
        self._add_choices()
        for scenario in range(count):
            self._add_scenario(drawn[rows, scenario], dates[:, scenario], 1 / count, True)
        self._add_scenario(np.where(shop.eligible, shop.duration, 0.0), costs.due, 1.0, False)
        self.objective.minimize(self.model, math.inf)

    def _add_choices(self) -> None:
        model, shop = self.model, self.shop
        self.choices = [
            {int(machine): model.new_bool_var("") for machine in np.flatnonzero(eligible)}
            for eligible in shop.eligible
        ]
        for choices in self.choices:
            model.add_exactly_one(choices.values())
        self.orders = []
        for first, second in itertools.combinations(range(shop.size), 2):
            common = self.choices[first].keys() & self.choices[second].keys()
            if common and shop.job_of[first] != shop.job_of[second]:
                forward, backward = model.new_bool_var(""), model.new_bool_var("")
                self.orders += [(first, second, forward), (second, first, backward)]
                model.add_at_most_one(forward, backward)
                for machine in common:
                    apart = [~self.choices[first][machine], ~self.choices[second][machine]]
                    model.add_bool_or([*apart, forward, backward])

    def _add_scenario(self, lengths: Floats, due: Floats, share: float, expected: bool) -> None:
        model, shop, top = self.model, self.shop, self.horizon
        starts = [model.new_int_var(int(time / self.tick), top, "") for time in shop.release]
        ends = [model.new_int_var(0, top, "") for _ in starts]
        for index, choices in enumerate(self.choices):
            work = sum(int(lengths[index, m] / self.tick) * chosen for m, chosen in choices.items())
            model.add(ends[index] == starts[index] + work)
            if index > shop.first[shop.job_of[index]]:
                model.add(starts[index] >= ends[index - 1])
        for before, after, chosen in self.orders:
            model.add(starts[after] >= ends[before]).only_enforce_if(chosen)
        weight = {measure: share * term_weights(shop, measure, expected) for measure in Measure}
        makespan = model.new_int_var(0, top, "")
        rate = share * overall_weight(shop, Measure.MAKESPAN, expected)
        self.objective.add(rate * self.tick, makespan, top)
        for job, last in enumerate(shop.last.tolist()):
            model.add(makespan >= ends[last])
            linear = weight[Measure.COMPLETION][job] + weight[Measure.FLOW_TIME][job]
            self.objective.add(linear * self.tick, ends[last], top)
            if due[job] < top * self.tick:
                date = max(math.ceil(due[job] / self.tick + 1e-6), -top)
                late, tardy = model.new_int_var(0, 2 * top, ""), model.new_bool_var("")
                model.add(late >= ends[last] - date)
                model.add(ends[last] <= date).only_enforce_if(~tardy)
                self.objective.add(weight[Measure.TARDINESS][job] * self.tick, late, 2 * top)
                self.objective.add(weight[Measure.TARDY][job], tardy)
