"""The best prices of the capacity relaxation for one-operation jobs, as the duals of an LP.

The prices only guide: the bound is always recomputed from them on the fine grid.
"""

from typing import Any

import numpy as np
from ortools.linear_solver.python import model_builder_helper as lp
from scipy import sparse

from cpsched.bounds.time_indexed.kernels import Routes
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock


def best_prices(
    routes: Routes, capacity: Floats, limit: int, dearest: float, clock: Clock
) -> Floats | None:
    """Jobs end by tick `limit`, or anywhere if that is past the last. None if time runs out.

    A row says that the use of a resource changes by what starts and ends. Use beyond the
    capacity is allowed at the `dearest` price, so that there is always a solution.
    """
    resources, jobs = len(capacity), len(routes.overflow)
    last = min(limit, capacity.shape[1])
    job = np.repeat(np.arange(jobs), np.diff(routes.option_start))
    first_end = routes.earliest[job] + routes.length
    possible = (np.arange(last + 1) >= first_end[:, None]) & np.isfinite(
        routes.cost[job, : last + 1]
    )
    option, end = np.nonzero(possible)
    start, columns = end - routes.length[option], np.arange(len(end))

    def by_tick(ticks: Any) -> sparse.csr_matrix:
        shape, ones = (resources * (last + 1), len(end)), np.ones(len(end))
        rows = [routes.resource[option]]
        if resources > routes.resource.max() + 1:
            rows.append(np.full(len(end), resources - 1))  # the shifts
        return sum(
            sparse.csr_matrix((ones, (r * (last + 1) + ticks, columns)), shape) for r in rows
        )

    change = sparse.eye(last + 1, last) - sparse.eye(last + 1, last, k=-1)
    use = sparse.block_diag([change] * resources)
    chosen = sparse.csr_matrix((np.ones(len(end)), (job[option], columns)), (jobs, len(end)))
    blocks = [
        [by_tick(end) - by_tick(start), use, use, None],
        [chosen, None, None, sparse.eye(jobs)],
    ]
    overflow = np.minimum(
        routes.overflow if limit > last else np.inf, np.full(jobs, dearest * last)
    )
    cells = resources * last
    costs = routes.cost[job[option], end] - routes.credit[option]
    costs = np.concatenate((costs, np.zeros(cells), np.full(cells, dearest), overflow))
    upper = np.full(len(costs), np.inf)
    upper[len(end) : len(end) + cells] = capacity[:, :last].ravel()
    sides = np.append(np.zeros(resources * (last + 1)), np.ones(jobs))
    reduced = _reduced_costs(costs / dearest, upper, sparse.bmat(blocks, "csr"), sides, clock)
    if reduced is None:
        return None
    prices = np.zeros_like(capacity)
    prices[:, :last] = -dearest * reduced[len(end) : len(end) + cells].reshape(resources, last)
    return np.where(capacity > 0, prices.clip(0), 0.0)


def _reduced_costs(
    costs: Floats, upper: Floats, matrix: sparse.csr_matrix, sides: Floats, clock: Clock
) -> Floats | None:
    model: Any = lp.ModelBuilderHelper()
    solver: Any = lp.ModelSolverHelper("glop")
    model.fill_model_from_sparse_data(np.zeros(len(costs)), upper, costs, sides, sides, matrix)
    solver.set_solver_specific_parameters("use_dual_simplex: true use_preprocessing: false")
    if not clock.by_work:
        solver.set_time_limit_in_seconds(min(clock.left, 1e5) + 0.01)
    with clock.on_stop(solver.interrupt_solve):
        solver.solve(model)
    clock.charge(1e-8 * len(costs) * len(sides))
    return np.asarray(solver.reduced_costs()) if solver.status() == lp.SolveStatus.OPTIMAL else None
