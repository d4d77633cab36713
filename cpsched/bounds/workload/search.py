"""The dual of the workload relaxation: the jobs that end by some time must fit into that time.

Each group of machines and each time has a multiplier on that work. A job picks the stretch in which
it ends, and pays the multipliers of all later times. Less the worth of the room, that is a bound.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cpsched.bounds.simple import shop_floor
from cpsched.incumbent import Incumbent
from cpsched.instance.network import network_of
from cpsched.instance.shop import Shop
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

_MOST_GROUPS = 40
_CELLS = 3e5  # jobs x times


class WorkloadMultipliers(NamedTuple):
    """What a unit of work on each group pays if its job ends by each time."""

    groups: Any
    times: Floats
    owed: Floats

    def on(self, machine: int, ends: Floats) -> Floats:
        owed = self.owed[self.groups[:, machine]].sum(axis=0)
        return np.asarray(np.interp(ends, self.times, owed, right=0))


def _groups(shop: Shop) -> tuple[Any, Floats, Floats]:
    """The busiest groups, each job's work on each, and the time that each must stand idle."""
    packed = np.unique(np.packbits(shop.eligible, axis=1), axis=0)
    sets = np.unpackbits(
        packed[: min(200, 4_000_000 // shop.size)], axis=1, count=shop.eligible.shape[1]
    ).astype(bool)
    sets = np.unique([*sets, np.arange(sets.shape[1]) < shop.machine_count], axis=0)
    sets = sets[sets.any(axis=1) & ~sets[:, shop.machine_count :].any(axis=1)]
    inside = (shop.eligible.astype(np.float32) @ ~sets.T == 0) & ~shop.started[:, None]
    work = np.add.reduceat(inside * shop.shortest[:, None], shop.first[:-1])
    edges = (network_of(shop).heads, shop.tails)
    idle = sum(np.where(inside, own[:, None], 1e100).min(axis=0) for own in edges)
    busiest = np.argsort(-work.sum(axis=0) / sets.sum(axis=1), kind="stable")[:_MOST_GROUPS]
    return sets[busiest], work[:, busiest], np.asarray(idle)[busiest]


def _owed(multipliers: Floats) -> Floats:
    """The multipliers of each time and of all later ones."""
    return np.cumsum(multipliers[:, ::-1], axis=1)[:, ::-1]


class _WorkloadDual:
    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent, costs, shop = incumbent, incumbent.costs, incumbent.shop
        self.groups, self.work, idle = _groups(shop)
        sizes, soonest = self.groups.sum(axis=1), np.minimum(network_of(shop).completions, 1e30)
        busy = (self.work.sum(axis=0) / sizes + idle * (idle < 1e100)).max(initial=0.0)
        count = int(np.clip(_CELLS / shop.job_count, 48, min(4 * shop.job_count + 48, 400)))
        self.times = np.arange(1, count + 1) * (1.05 * busy / count)
        self.room = sizes[:, None] * np.maximum(self.times - idle[:, None], 0.0) * (1 + 1e-9)
        early, late = np.append(0.0, self.times), np.append(self.times, np.inf)
        rows = (
            costs.floor(job, np.maximum(early, first), np.maximum(late, first))
            for job, first in enumerate(soonest)
        )
        self.costs = np.array(list(rows)) - costs.credits.max(axis=1)[:, None]
        self.costs[late < soonest[:, None] * (1 - 1e-9)] = np.inf
        self.costs[:, -1] = np.minimum(self.costs[:, -1], costs.dropped)
        self._constant = shop_floor(costs)

    def _payments(self, multipliers: Floats) -> Floats:
        payments = self.costs.copy()
        payments[:, :-1] += self.work @ _owed(multipliers)
        return np.asarray(payments)

    def smoothed(self, multipliers: Floats, softness: float) -> tuple[float, Floats]:
        """The value and its slope, if each job spreads itself over its nearly best stretches."""
        payments = self._payments(multipliers)
        least = payments.min(axis=1, keepdims=True)
        shares = np.exp(np.maximum((least - payments) / softness, -60), dtype=np.float32)
        totals = shares.sum(axis=1, keepdims=True)
        used = np.cumsum((self.work / totals).T @ shares[:, :-1], axis=1)
        value = least.sum() - softness * np.log(totals, dtype=float).sum()
        return float(value - (multipliers * self.room).sum()), used - self.room

    def ends(self, multipliers: Floats, softness: float) -> Floats:
        shares = special.softmax(-self._payments(multipliers) / softness, axis=1)
        return np.asarray(shares @ np.append(self.times, 2 * self.times[-1]))

    def publish(self, multipliers: Floats) -> None:
        worth, paid = (multipliers * self.room).sum(), self._payments(multipliers).min(axis=1).sum()
        witness = {
            "method": "fluid",
            "grid": {
                "origin": self.incumbent.shop.origin,
                "cost_unit": self.incumbent.shop.cost_unit,
            },
            "times": self.times.tolist(),
            "groups": [np.flatnonzero(group).tolist() for group in self.groups],
            "tolls": multipliers.tolist(),
        }
        self.incumbent.prove(paid - worth - 2e-9 * (worth + abs(paid)) + self._constant, witness)


def prove_by_workloads(incumbent: Incumbent, clock: Clock) -> Floats | None:
    """Returns when each job would end at the best multipliers: a good order for a rule."""
    from scipy.optimize import minimize

    dual = _WorkloadDual(incumbent)
    if not (dual.work.any() and np.isfinite(dual.costs.min(axis=1)).all()):
        return None
    finite = np.where(np.isfinite(dual.costs), dual.costs, np.nan)
    stake = float(np.mean(np.nanmax(finite, axis=1) - np.nanmin(finite, axis=1))) or 1.0
    unit = stake / dual.work.mean() / dual.room.size
    point, jobs = np.zeros(dual.room.size), incumbent.shop.job_count

    def loss(point: Floats, softness: float) -> tuple[float, Floats]:
        clock.charge(5e-4 + 2e-8 * dual.costs.size)
        value, slope = dual.smoothed(unit * point.reshape(dual.room.shape), softness)
        scale = dual.room.size / (stake * jobs)
        return -value * scale, -slope.ravel() * unit * scale

    for softness in (0.05, 0.01, 0.002, 0.0005):
        turn = clock.share(0.4 if softness > 0.001 else 1.0)

        def watch(_: Floats, turn: Clock = turn) -> None:
            if not turn.running:
                raise StopIteration

        settings = {"bounds": [(0, None)] * len(point), "options": {"maxiter": 150}}
        point = minimize(
            loss, point, (softness * stake,), "L-BFGS-B", True, callback=watch, **settings
        ).x
        short = [float(f"{multiplier:.5g}") for multiplier in unit * np.maximum(point, 0.0)]
        dual.publish(multipliers := np.reshape(short, dual.room.shape))
        if not clock.running:
            break
    incumbent.memo[WorkloadMultipliers] = WorkloadMultipliers(
        dual.groups, dual.times, _owed(multipliers)
    )
    return dual.ends(multipliers, 0.002 * stake)
