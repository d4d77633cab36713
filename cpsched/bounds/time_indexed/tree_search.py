"""Raises the prices' bound, first with long stretches at one price and then with shorter ones."""

from functools import partial
from typing import Any

import numpy as np

from cpsched.bounds.simple import shop_floor
from cpsched.bounds.time_indexed.trees import TreeRelaxation
from cpsched.bounds.volume import ascend
from cpsched.incumbent import Incumbent
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

_STRETCHES = (12, 40, 120, 300)  # in each row


def prove_by_prices(incumbent: Incumbent, clock: Clock) -> None:
    if (plan := incumbent.best()[0]) is None:
        return
    relaxation = TreeRelaxation(incumbent.costs, 1.05 * float(plan.end.max()) + 1e-9)
    constant = shop_floor(incumbent.costs) - incumbent.costs.credits.max(axis=1).sum()
    prices, best = np.zeros(relaxation.capacity.shape), -np.inf
    for level, count in enumerate([*_STRETCHES, *_STRETCHES[-1:] * 20]):
        stretch = _stretches(relaxation, count)
        sizes = np.maximum(np.bincount(stretch.ravel()), 1)
        start = np.bincount(stretch.ravel(), prices.ravel()) / sizes
        oracle = partial(_oracle, relaxation, stretch, constant, clock)
        turn = clock.share(0.3) if level < len(_STRETCHES) - 1 else clock
        _, found = ascend(oracle, start, lambda: incumbent.value, turn, 500, nonnegative=True)
        prices = np.array([float(f"{price:.7g}") for price in [0.0, *found[1:]]])[stretch]
        value = relaxation.solve(prices)[0] + constant
        incumbent.prove(
            value - 2e-9 * abs(value - constant) if value < np.inf else value,
            _witness(relaxation, prices),
        )
        if not clock.running or (
            level >= len(_STRETCHES) and value - best < 0.003 * (incumbent.value - value)
        ):
            return
        best = value


def _stretches(relaxation: TreeRelaxation, count: int) -> Ints:
    """For each row and tick, a number from 1 that is shared within a stretch; 0 if never used."""
    used = np.cumsum(relaxation.is_used, axis=1) - 1
    width = np.maximum(-(-(used[:, -1:] + 1) // count), 1)
    rows = np.arange(len(used))[:, None] * count
    return np.asarray(np.where(relaxation.is_used, 1 + rows + used // width, 0), np.int64)


def _oracle(
    relaxation: TreeRelaxation, stretch: Ints, constant: float, clock: Clock, prices: Floats
) -> tuple[float, Any]:
    clock.charge(4e-9 * relaxation.forest.way_span.size * relaxation.ticks + 5e-5)
    value, excess = relaxation.solve(prices[stretch] * relaxation.is_used)
    return value + constant, np.bincount(stretch.ravel(), (excess * relaxation.is_used).ravel())


def _witness(relaxation: TreeRelaxation, prices: Floats) -> dict[str, object]:
    """Each row lists the ticks at which its price changes."""
    changes = [np.flatnonzero(np.diff(row, prepend=0.0)) for row in prices]
    rows = [
        {"from": at.tolist(), "price": row[at].tolist()}
        for row, at in zip(prices, changes, strict=True)
    ]
    grid = relaxation.grid.stored(relaxation.shop, relaxation.ticks) | {"pools": relaxation.pools}
    return {"method": "prices", "grid": grid, "prices": rows}
