"""What the charts show, apart from how it is drawn."""

import itertools
import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from cpsched.cpsat.tables import Precision, Tables
from cpsched.evaluation.evaluator import checked_steps
from cpsched.evaluation.feasibility import running_order
from cpsched.evaluation.lateness import Completion, tardiness_moments
from cpsched.numeric.costs import Costs, Regime
from cpsched.numeric.grid import Grid
from cpsched.numeric.shop import Shop
from cpsched.problem import fields
from cpsched.problem.data import Problem, Window
from cpsched.problem.distributions import Floats
from cpsched.problem.errors import InputError, located
from cpsched.problem.terms import RISKY_FROM, RISKY_TO, Measure
from cpsched.solving.result import Result

# They differ in lightness as well as hue, so they stay apart for any eye and in grey print.
COLOURS = {"early": "#8ecae6", "risky": "#e69f00", "tardy": "#882255"}
SETUP_COLOUR, CLOSED_COLOUR, LINE_COLOUR = "#555555", "#e3e3e3", "#0072b2"
_JOB_FIGURES = (
    *("completion", "tardy_probability", "expected_tardiness"),
    *("completion_p05", "completion_p95"),
)


class Picture:
    """A result with a schedule, checked so far that it can be drawn."""

    def __init__(self, result: Result) -> None:
        if result.problem is None or not result.entries:
            raise InputError("the result has no schedule to draw, or no copy of its problem")
        self.problem: Problem = result.problem
        violations = checked_steps(self.problem, result.entries).violations
        names = [row.get("name") for row in result.job_rows]
        if violations or names != [job.name for job in self.problem.jobs]:
            raise InputError("the result does not fit its own problem; run verify on it")
        for row in result.job_rows:
            with located(f"job {row['name']!r}"):
                fields.choice(row.get("class"), "class", COLOURS)
                for key in (*_JOB_FIGURES, *["due"] * (row.get("due", "") is not None)):
                    fields.finite(row.get(key), key)
        self.steps = running_order(self.problem, result.entries)
        self.jobs = result.job_rows
        last = max(step.entry.end for step in self.steps)
        near = [row["due"] for row in self.jobs if row["due"] and row["due"] < 1.3 * last]
        self.horizon = max([last, *near]) * 1.02 or 1.0

    def closed(self, machine: int) -> list[Window]:
        """When a machine is outside its windows, or no shift has anyone."""
        windows = self.problem.machines[machine].available
        staffed = [(shift.start, shift.end) for shift in self.problem.shifts if shift.capacity]
        closed = [] if windows is None else self._outside(list(windows))
        return closed + (self._outside(staffed) if self.problem.shifts else [])

    def _outside(self, windows: list[Window]) -> list[Window]:
        edges = itertools.pairwise([(0.0, 0.0), *windows, (math.inf, math.inf)])
        gaps = ((first[1], min(second[0], self.horizon)) for first, second in edges)
        return [gap for gap in gaps if gap[0] < gap[1]]

    def load(self) -> list[tuple[float, float]]:
        """(time, operations running from then on)."""
        changes: Counter[float] = Counter({0.0: 0, self.horizon: 0})
        for step in self.steps:
            changes[round(step.entry.start, 7)] += 1
            changes[round(step.entry.end, 7)] -= 1
        times = sorted(changes)
        return list(zip(times, itertools.accumulate(changes[t] for t in times), strict=True))

    def capacity(self) -> list[tuple[float, float]]:
        steps = {0.0: 0}
        for shift in self.problem.shifts:
            steps[shift.start], steps[shift.end] = shift.capacity, 0
        shown = [step for step in sorted(steps.items()) if step[0] < self.horizon]
        return [*shown, (self.horizon, shown[-1][1])]

    def riskiest(self, count: int) -> list[dict[str, Any]]:
        """At most `count` jobs, in order of completion."""
        chosen = sorted(self.jobs, key=lambda row: -row["tardy_probability"])[:count]
        return sorted(chosen, key=lambda row: row["completion"])


def history(result: Result, key: str) -> list[tuple[float, float]]:
    """(seconds, figure from then on), ending with the result's own figure."""
    with located("history"):
        points = [
            (fields.finite(row.get("seconds"), "seconds"), fields.finite(row[key], key))
            for row in result.history
            if row.get(key) is not None
        ]
    final = getattr(result, key)
    return points + ([] if final is None else [(result.seconds, final)])


class TableView(NamedTuple):
    job: str
    planned: float
    times: Floats
    exact: Floats
    table: Floats


def table_view(picture: Picture, objective: float) -> TableView | None:
    """CP-SAT's table for the job most in doubt, beside its exact expected cost."""
    costs = Costs(Shop(picture.problem))
    if costs.regime is Regime.SIMULATED or not costs.curved.any():
        return None
    shop, rows = costs.shop, picture.jobs
    job = min(
        np.flatnonzero(costs.curved).tolist(),
        key=lambda index: abs(rows[index]["tardy_probability"] - 0.5),
    )
    plan = shop.plan([step.entry for step in picture.steps])
    plan = plan._replace(start=plan.start - shop.origin)
    planned, variance = rows[job]["completion"], costs.accumulated_variance(plan)[job]
    spread = math.sqrt(costs.due_variance[job]) + (rows[job]["completion_p95"] - planned) / 1.645
    planned -= shop.origin
    reach = 4 * spread or shop.typical_duration
    low, high = min(planned, costs.due[job] - reach), max(planned, costs.due[job] + reach)
    times = np.linspace(max(low, 0.0), high, 400)
    grid = Grid.fitting(costs, high, 1e5)
    ticks = (np.full(shop.job_count, grid.down(time)) for time in (times[0], high))
    coarse = Precision(
        0.02 * float(np.ptp(exact_curve(costs, job, times, variance))), anchors=(plan,)
    )
    tables = Tables(
        costs,
        grid,
        next(ticks),
        next(ticks),
        coarse,
        max(shop.in_own_unit(objective), 50 * coarse.error),
    )
    curves = exact_curve(costs, job, times, variance), tables.along(job, times, variance)
    exact, table = (curve * shop.cost_unit for curve in curves)
    return TableView(rows[job]["name"], planned + shop.origin, times + shop.origin, exact, table)


def exact_curve(costs: Costs, job: int, times: Floats, variance: float) -> Floats:
    due = costs.shop.problem.jobs[job].due
    assert due is not None
    summed = costs.regime is Regime.NORMAL_SUMS
    law = Completion(times, variance) if summed else Completion.around(times, costs.noise)
    tardy, mean, spread = tardiness_moments(law, due, costs.shop.tolerance.due_base)
    measures = {
        Measure.TARDY: tardy,
        Measure.TARDINESS: mean,
        Measure.EARLINESS: mean + due.mean - times,
        Measure.TARDINESS_VARIANCE: spread,
        Measure.RISKY: (tardy >= RISKY_FROM) & (tardy <= RISKY_TO),
    }
    return np.asarray(sum(costs.expected[m][job] * values for m, values in measures.items()))
