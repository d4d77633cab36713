"""Raises the prices' bound, first with long stretches at one price and then with shorter ones."""

from functools import partial
from typing import Any

import numpy as np

from cpsched.board import Board
from cpsched.bounds.prices.forest import Market
from cpsched.bounds.simple import shop_floor
from cpsched.bounds.volume import ascend
from cpsched.numeric.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

_STRETCHES = (12, 40, 120, 300)  # in each row


def prove_by_prices(board: Board, clock: Clock) -> None:
    if (plan := board.best()[0]) is None:
        return
    market = Market(board.costs, 1.05 * float(board.shop.ends(plan).max()) + 1e-9)
    constant = shop_floor(board.costs) - board.costs.credits.max(axis=1).sum()
    prices, best = np.zeros(market.capacity.shape), -np.inf
    for level, count in enumerate([*_STRETCHES, *_STRETCHES[-1:] * 20]):
        stretch = _stretches(market, count)
        sizes = np.maximum(np.bincount(stretch.ravel()), 1)
        start = np.bincount(stretch.ravel(), prices.ravel()) / sizes
        oracle = partial(_trade, market, stretch, constant, clock)
        turn = clock.share(0.3) if level < len(_STRETCHES) - 1 else clock
        _, found = ascend(oracle, start, lambda: board.value, turn, 500, nonnegative=True)
        prices = np.array([float(f"{price:.7g}") for price in [0.0, *found[1:]]])[stretch]
        value = market.trade(prices)[0] + constant
        board.prove(
            value - 2e-9 * abs(value - constant) if value < np.inf else value,
            _witness(market, prices),
        )
        if not clock.running or (
            level >= len(_STRETCHES) and value - best < 0.003 * (board.value - value)
        ):
            return
        best = value


def _stretches(market: Market, count: int) -> Ints:
    """For each row and tick, a number from 1 that is shared within a stretch; 0 if never used."""
    used = np.cumsum(market.is_used, axis=1) - 1
    width = np.maximum(-(-(used[:, -1:] + 1) // count), 1)
    rows = np.arange(len(used))[:, None] * count
    return np.asarray(np.where(market.is_used, 1 + rows + used // width, 0), np.int64)


def _trade(
    market: Market, stretch: Ints, constant: float, clock: Clock, prices: Floats
) -> tuple[float, Any]:
    clock.charge(4e-9 * market.forest.way_span.size * market.ticks + 5e-5)
    value, excess = market.trade(prices[stretch] * market.is_used)
    return value + constant, np.bincount(stretch.ravel(), (excess * market.is_used).ravel())


def _witness(market: Market, prices: Floats) -> dict[str, object]:
    """Each row lists the ticks at which its price changes."""
    changes = [np.flatnonzero(np.diff(row, prepend=0.0)) for row in prices]
    rows = [
        {"from": at.tolist(), "price": row[at].tolist()}
        for row, at in zip(prices, changes, strict=True)
    ]
    grid = market.grid.stored(market.shop, market.ticks) | {"pools": market.pools}
    return {"method": "prices", "grid": grid, "prices": rows}
