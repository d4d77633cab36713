"""Where jobs never wait, each starts a fixed time after the one before it. The makespan is then
the length of a tour through the jobs (Wismer, 1972)."""

import itertools
from functools import partial
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from cpsched.cpsat import parameters
from cpsched.cpsat.parameters import Effort
from cpsched.cpsat.runner import proven_by, run
from cpsched.incumbent import Incumbent
from cpsched.instance.decoder.arrays import arrays_of
from cpsched.instance.grid import Grid
from cpsched.instance.shop import Ints, Shop
from cpsched.instance.stages import by_stage, plan_of_line, stages_of
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure
from cpsched.runtime.clock import Clock


def _distances(shop: Shop) -> Floats:
    """The last node is the start and the end. Only the first job keeps its release."""
    lengths, waits = by_stage(shop, shop.shortest), by_stage(shop, arrays_of(shop).min_wait)
    ends = np.cumsum(lengths + waits * (np.arange(lengths.shape[1]) > 0), axis=1)
    starts, families = ends - lengths, np.append(shop.family, shop.no_family)
    free = np.vstack((ends, np.zeros(ends.shape[1])))
    distances = np.zeros((shop.job_count + 1, shop.job_count + 1))
    for stage, (machine,) in enumerate(stages_of(shop)):
        setups = shop.setups[shop.setup_group[machine]][np.ix_(families, shop.family)]
        least = free[:, stage, None] + setups - starts[:, stage]
        distances[:, :-1] = np.maximum(distances[:, :-1], least)
    distances[-1, :-1] = np.maximum(distances[-1, :-1], shop.release[shop.first[:-1]])
    distances[:-1, -1] = ends[:, -1]
    return distances


def _reduced(ticks: Ints) -> tuple[int, Any]:
    """The cheapest choice of a successor for each node, and what each arc at least adds to it."""
    from scipy.optimize import linear_sum_assignment

    costs = ticks + np.diag(np.full(len(ticks), int(ticks.max() + 1) * len(ticks)))
    following = linear_sum_assignment(costs)[1]
    chosen = costs[np.arange(len(costs)), following]
    prices, extra = np.zeros(len(costs), np.int64), costs - chosen[:, None]
    while ((lower := (prices[following, None] + extra).min(axis=0)) < prices).any():
        prices = lower
    return int(chosen.sum()), extra + prices[following, None] - prices


def solve_circuit(incumbent: Incumbent, clock: Clock, effort: Effort) -> None:
    """First on the cheapest arcs, for a plan; then on all that a better tour could use."""
    shop, weight = incumbent.shop, incumbent.costs.overall[Measure.MAKESPAN]
    grid = Grid.fitting(incumbent.costs, incumbent.costs.horizon, 1e7)
    least, extra = _reduced(grid.down(_distances(shop)))
    scale, best = weight * grid.tick, np.inf

    def take(arcs: list[tuple[int, int, Any]], values: Ints) -> None:
        nonlocal best
        following = {i: j for i, j, literal in arcs if values[literal.index]}
        best = min(best, sum(extra[pair] for pair in following.items()))
        walk = itertools.accumulate(
            following, lambda node, _: following[node], initial=shop.job_count
        )
        incumbent.offer(plan_of_line(shop, np.array(list(walk)[1:-1], np.int64)))

    cheap = float(np.quantile(extra, min(8 / len(extra), 1.0)))
    for most, share in ((cheap, 0.5), (np.inf, 1.0)):
        room = min(most, best, np.floor(incumbent.value / scale + 1e-6) - least)
        model = cp_model.CpModel()
        pairs = np.argwhere((extra <= room) & ~np.eye(len(extra), dtype=bool)).tolist()
        arcs = [(i, j, model.new_bool_var("")) for i, j in pairs]
        model.add_circuit(arcs)
        model.minimize(
            cp_model.LinearExpr.weighted_sum(
                [own for *_, own in arcs], [int(extra[i, j]) for i, j in pairs]
            )
        )
        solver = parameters.circuit_solver(turn := clock.share(share), effort.seed)
        status = run(solver, model, turn, partial(take, arcs))
        proven = proven_by(solver, status, np.inf)
        # A tour with an arc that was left out costs more than `room`.
        incumbent.prove(scale * (least + min(proven, np.floor(room) + 1)), {"method": "cp-sat"})
        if not clock.running or (proven <= room + 1 and status == cp_model.OPTIMAL):
            return
