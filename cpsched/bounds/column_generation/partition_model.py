"""Chooses columns that cover every job once."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from cpsched.bounds.column_generation.columns import Columns, Partition
from cpsched.cpsat.parameters import Effort, partition_solver
from cpsched.cpsat.runner import run
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

_STEPS = 1e6


def solve_partition(
    columns: Columns,
    partition: Partition,
    multipliers: Floats,
    least: Floats,
    margin: float,
    clock: Clock,
    effort: Effort,
    on_solution: Callable[[Columns], None],
) -> float:
    """How far above the Lagrangian bound the optimum is proven to lie, up to `margin`.

    The objective is that distance itself, a sum of terms >= 0, which propagates far better than
    the costs do.
    """
    model, size = cp_model.CpModel(), len(partition.overflow)
    chosen = [model.new_bool_var("") for _ in range(columns.size)]
    terms: list[tuple[Any, Any]] = list(
        zip(columns.reduced_costs(multipliers) - least[columns.group], chosen, strict=True)
    )
    tardy = [cp_model.LinearExpr.weighted_sum(chosen, columns.tardy.tolist())]
    for job in range(size):
        covers = [chosen[row] for row in np.flatnonzero((columns.jobs == job).any(axis=1))]
        reduced = partition.overflow[job] - multipliers[job] - multipliers[-1]
        if reduced <= margin:
            overflows = model.new_bool_var("")
            terms.append((abs(reduced), overflows if reduced > 0 else ~overflows))
            covers.append(overflows)
            tardy.append(overflows)
        model.add_exactly_one(covers)
    for group, count in enumerate(partition.machines.tolist()):
        idle = model.new_int_var(0, count, "")
        model.add(
            sum(chosen[row] for row in np.flatnonzero(columns.group == group)) + idle == count
        )
        terms.append((-least[group], idle))
    low, high = partition.tardy_range
    beyond = model.new_int_var(0, high - low, "")
    model.add(sum(tardy) == (low + beyond if multipliers[-1] > 0 else high - beyond))
    terms.append((abs(multipliers[-1]), beyond))
    unit = max(margin, 1e-12) / _STEPS
    weights = [math.floor(min(max(weight, 0) / unit, 2 * _STEPS)) for weight, _ in terms]
    distance = cp_model.LinearExpr.weighted_sum([term for _, term in terms], weights)
    model.add(distance <= int(_STEPS))
    model.minimize(distance)
    clock.charge(1e-5 * columns.size)

    def receive(values: Ints) -> None:
        on_solution(columns.select(values[: columns.size] > 0))

    solver = partition_solver(clock, effort.seed)
    status = run(solver, model, clock, receive)
    if status == cp_model.INFEASIBLE:
        return margin
    return (
        min(max(solver.best_objective_bound, 0) * unit, margin)
        if status != cp_model.UNKNOWN
        else 0.0
    )
