"""The choice of machines alone: no makespan is below a machine's load, with its least head and
tail. Where jobs have one operation and nothing else holds them up, that is the whole problem."""

import math
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from cpsched.cpsat import parameters
from cpsched.cpsat.parameters import Effort
from cpsched.cpsat.runner import proven_by, run
from cpsched.incumbent import Incumbent
from cpsched.instance.grid import Grid
from cpsched.instance.network import network_of
from cpsched.instance.shop import Ints
from cpsched.instance.timing import settle
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure
from cpsched.runtime.clock import Clock

_PROOF = {"method": "cp-sat"}


def _machine_weights(
    operation: Ints, machine: Ints, length: Ints, idle: Ints, clock: Clock
) -> Floats:
    """The prices of the linear programme. Any weights that add up to 1 give a bound."""
    from scipy import optimize, sparse

    count, columns = len(idle), np.arange(len(length))
    loads = sparse.csr_array(
        (length / max(length.mean(), 1), (machine, columns)), (count, len(length))
    )
    once = sparse.csr_array((np.ones(len(length)), (operation, columns)))
    solved = optimize.linprog(
        np.append(np.zeros(len(length)), 1.0),
        sparse.hstack((loads, -np.ones((count, 1)))),
        -idle / max(length.mean(), 1),
        sparse.hstack((once, np.zeros((once.shape[0], 1)))),
        np.ones(once.shape[0]),
        options={} if clock.by_work else {"time_limit": clock.left / 2},
    )
    clock.charge(2e-5 * len(length))
    weights = np.maximum(-solved.ineqlin.marginals, 1e-12) if solved.success else np.ones(count)
    return np.asarray(weights / weights.sum())


class Loads:
    def __init__(self, incumbent: Incumbent, clock: Clock) -> None:
        self.incumbent, shop, network = incumbent, incumbent.shop, network_of(incumbent.shop)
        grid = Grid.fitting(incumbent.costs, incumbent.costs.horizon, 1e7)
        self.scale = incumbent.costs.overall[Measure.MAKESPAN] * grid.tick
        self._gives_plans = shop.single_stage
        self.operation, self.machine = np.nonzero(shop.eligible)
        self.length = grid.down(shop.duration[shop.eligible])
        # An idle machine's least head and tail fit in any makespan too.
        times = (
            np.where(shop.eligible, own[:, None], np.inf)
            for own in (network.heads, network.later_work)
        )
        self.idle = grid.down(np.nan_to_num(sum(own.min(axis=0) for own in times), posinf=0.0))
        weights = _machine_weights(self.operation, self.machine, self.length, self.idle, clock)
        priced = weights[self.machine] * self.length
        cheapest = np.minimum.reduceat(
            priced, np.searchsorted(self.operation, np.arange(shop.size))
        )
        self.least = float(cheapest.sum() + weights @ self.idle) * (1 - 1e-12)
        self.extra = priced - cheapest[self.operation]

    @property
    def cap(self) -> int:
        """The most ticks that a plan worth finding can have."""
        value = min(
            self.incumbent.value, self.scale * float(self.idle.max() + self.length.sum() + 1)
        )
        return math.ceil(self.incumbent.closing_bound(value) / self.scale) - 1

    def solve(self, room: float, clock: Clock, seed: int) -> bool:
        """With the options that add `room` at most. Says whether that settled the matter."""
        incumbent, model, cap = self.incumbent, cp_model.CpModel(), self.cap
        kept = np.flatnonzero(self.extra <= max(min(room, cap - self.least + 1e-6), 0.0))
        chosen: Any = np.array([model.new_bool_var("") for _ in kept], object)
        makespan = model.new_int_var(min(math.ceil(self.least), cap), cap, "")
        for own in np.split(chosen, np.flatnonzero(np.diff(self.operation[kept])) + 1):
            model.add_exactly_one(own.tolist())
        for machine, idle in enumerate(self.idle.tolist()):
            own = self.machine[kept] == machine
            terms = chosen[own].tolist(), self.length[kept][own].tolist()
            model.add(cp_model.LinearExpr.weighted_sum(*terms) + idle <= makespan)
        model.minimize(makespan)

        def take(values: Ints) -> None:
            order = np.argsort(network_of(incumbent.shop).heads, kind="stable")
            incumbent.offer(
                settle(incumbent.shop, order, self.machine[kept[values[: len(kept)] > 0]])
            )

        solver = parameters.new_solver(clock, Effort(1, seed))
        status = run(solver, model, clock, take if self._gives_plans else None)
        proven = proven_by(solver, status, cap + 1)
        # An option that was left out makes the makespan longer by its extra.
        beyond = self.least + np.delete(self.extra, kept).min(initial=np.inf)
        incumbent.prove(self.scale * min(proven, beyond), _PROOF)
        return status in (cp_model.OPTIMAL, cp_model.INFEASIBLE) and proven < beyond + 1


def solve_loads(incumbent: Incumbent, clock: Clock, effort: Effort) -> None:
    """First with the options that the prices favour, and then with all that could do better."""
    loads, shop = Loads(incumbent, clock), incumbent.shop
    incumbent.prove(loads.scale * loads.least, _PROOF)
    ranked = np.append(np.sort(loads.extra), np.inf)
    for spare, share in ((0.3, 0.1), (0.6, 0.3), (np.inf, 1.0)):
        room = ranked[int(min(shop.size * (1 + spare) + shop.machine_count, len(ranked) - 1))]
        if clock.running and loads.solve(room, clock.share(share), effort.seed):
            return
