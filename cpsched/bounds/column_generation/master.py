"""Column generation: a linear programme over the columns seen so far proposes the multipliers."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from ortools.linear_solver import pywraplp

from cpsched.bounds.column_generation.columns import Columns, Partition
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

Pricer = Callable[[Floats], tuple[float, Columns]]  # the bound at some multipliers, and new columns


class Master:
    """Its duals stay in a box around the best multipliers, which keeps them from swinging.

    Its answers only guide the search: every bound comes from the pricer.
    """

    def __init__(self, partition: Partition, scale: float) -> None:
        self.partition, self._scale = partition, scale
        self._solver = solver = pywraplp.Solver.CreateSolver("GLOP")
        solver.SetSolverSpecificParametersAsString("use_preprocessing: false")
        self._rows = [solver.Constraint(1, 1) for _ in partition.overflow]
        self._rows.append(solver.Constraint(*partition.tardy_range))
        self._groups = [solver.Constraint(-math.inf, int(count)) for count in partition.machines]
        self._walls = [[self._variable(0, {row: sign}) for row in self._rows] for sign in (1, -1)]
        for row, cost in zip(self._rows, partition.overflow, strict=False):
            if math.isfinite(cost):
                self._variable(cost, {row: 1, self._rows[-1]: 1})
        self._known: set[tuple[int, float, bytes]] = set()
        self.tardy_jobs = 0.0

    def _variable(self, cost: float, coefficients: dict[Any, int]) -> Any:
        variable = self._solver.NumVar(0, math.inf, "")
        self._solver.Objective().SetCoefficient(variable, float(cost) / self._scale)
        for row, coefficient in coefficients.items():
            row.SetCoefficient(variable, coefficient)
        return variable

    def add(self, columns: Columns) -> int:
        before = len(self._known)
        for index, (group, cost) in enumerate(zip(columns.group, columns.cost, strict=True)):
            jobs = np.sort(columns.jobs[index][columns.jobs[index] >= 0])
            if math.isfinite(cost) and (key := (group, cost, jobs.tobytes())) not in self._known:
                self._known.add(key)
                entries = {self._groups[group]: 1, self._rows[-1]: int(columns.tardy[index])}
                for job in jobs.tolist():
                    entries[self._rows[job]] = entries.get(self._rows[job], 0) + 1
                self._variable(cost, entries)
        return len(self._known) - before

    def centre_on(self, multipliers: Floats, radius: float) -> None:
        for sign, walls in zip((1, -1), self._walls, strict=True):
            for wall, price in zip(walls, (sign * multipliers + radius).tolist(), strict=True):
                self._solver.Objective().SetCoefficient(wall, price / self._scale)

    def solve(self, clock: Clock) -> tuple[float, Floats] | None:
        if not clock.by_work:
            self._solver.SetTimeLimit(int(1000 * min(clock.left, 1e5)) + 1)
        status = self._solver.Solve()
        clock.charge(2e-7 * len(self._rows) * self._solver.NumVariables())
        if status != pywraplp.Solver.OPTIMAL:
            return None
        self.tardy_jobs = self._solver.ComputeConstraintActivities()[len(self._rows) - 1]
        duals = np.array([row.dual_value() for row in self._rows]) * self._scale
        return self._solver.Objective().Value() * self._scale + self.partition.constant, duals


def generate_columns(
    master: Master,
    pricer: Pricer,
    start: Floats,
    goal: Callable[[], float],
    clock: Clock,
    radius: float,
) -> tuple[float, Floats]:
    """The best bound and its multipliers. Stops at `goal`, or when little is left to gain."""
    best = start
    bound, columns = pricer(best)
    master.add(columns)
    master.centre_on(best, radius)
    smoothing = 0.5
    while clock.running and bound < goal() and (solved := master.solve(clock)):
        promised, duals = solved
        at_wall = np.abs(duals - best).max() > 0.999 * radius
        slack = max(0.003 * (min(goal(), 1e300) - bound) * (goal() < math.inf), 1e-8 * abs(bound))
        if promised - bound <= slack + 1e-10:
            if not at_wall or radius > 1e3 * (1 + np.abs(start).max()):
                break
            radius *= 4
            master.centre_on(best, radius)
            continue
        trial = best + (1 - smoothing) * (duals - best)
        reached, columns = pricer(trial)
        added = master.add(columns)
        if reached > bound:
            if at_wall and reached - bound > 0.5 * (1 - smoothing) * (promised - bound):
                radius *= 1.5
            bound, best = reached, trial
            master.centre_on(best, radius)
        elif not added and smoothing == 0:
            break
        smoothing = 0.5 if added else 0.0
    return bound, best


def pool_pricer(pool: Columns, partition: Partition) -> Pricer:
    """Prices by looking through a complete list of columns."""

    def price(multipliers: Floats) -> tuple[float, Columns]:
        reduced = pool.reduced_costs(multipliers)
        least = least_by_group(pool, reduced, len(partition.machines))
        count = min(30, pool.size)
        best: Any = np.argpartition(reduced - least[pool.group], count - 1)[:count] if count else []
        return partition.bound(multipliers, least), pool.select(best)

    return price


def least_by_group(pool: Columns, reduced: Floats, groups: int) -> Floats:
    return np.array([reduced[pool.group == group].min(initial=0.0) for group in range(groups)])
