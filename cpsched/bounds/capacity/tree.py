"""Branching on when operations end, with prices on capacity as the bound of each node.

The prices let a job be partly early and partly late, which no schedule can. A branch takes that
freedom from one operation. The weakest node goes first, so the bound rises all the time.
"""

import heapq
import itertools
import math
import threading
import time
from typing import Any, NamedTuple

import numpy as np

from cpsched.board import Board
from cpsched.bounds.capacity import node_kernels as kernels
from cpsched.bounds.capacity.kernels import Market, Windows
from cpsched.bounds.capacity.relaxation import Relaxation
from cpsched.bounds.capacity.search import CapacitySearch
from cpsched.numeric.grid import Grid
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

_STEPS = 70
_TICKS = 150  # to a typical operation, where the problem's own are finer
_MOST_BYTES = 2e8


class _Start(NamedTuple):
    """Prices and a direction, in half precision: any prices give a bound."""

    scale: float
    tables: Any


class _Node(NamedTuple):
    bound: float
    number: int
    windows: Windows
    start: _Start
    operation: int = -1  # to branch on, if any is left
    tick: int = 0
    promise: float = 0.0


def _packed(prices: Floats, direction: Floats) -> _Start:
    scale = float(prices.max()) or 1.0
    return _Start(scale, np.array([prices / scale, direction.clip(-1e4, 1e4)], np.float16))


def _coarse_enough(root: CapacitySearch) -> tuple[Relaxation, Floats]:
    """Where times have many digits, rounding them loses less than branching gains."""
    fine = root.fine
    width = int(fine.costs.shop.typical_duration / fine.grid.tick / _TICKS)
    if width < 2:
        return fine, root.prices
    coarse = Relaxation(fine.costs, Grid(fine.grid.tick * width, False, 2), -(-fine.ticks // width))
    return coarse, np.add.reduceat(root.prices, np.arange(0, fine.ticks, width), axis=1)


class WindowTree:
    """Any number of threads may `run` it."""

    def __init__(self, board: Board, root: CapacitySearch) -> None:
        self.board, self._closed_price, shop = board, root.closed_price, board.shop
        self.relaxation, prices = _coarse_enough(root)
        self._done = np.cumsum(self.relaxation.shortest)
        self._seconds = _STEPS * self.relaxation.seconds / 2  # for a pair of nodes
        # By operation: how much more its branches have gained than they promised, as logarithms.
        self._surprise, self._tries = np.zeros(shop.size), np.zeros(shop.size)
        self._numbers, self._lock = itertools.count(), threading.Lock()
        self._root = _packed(prices, np.zeros_like(prices))
        self._most_starts = int(_MOST_BYTES / self._root.tables.nbytes) + 2
        self._next_thinning = self._most_starts
        windows = self.relaxation.windows(self.relaxation.ticks + 1)
        first = self._node(0.0, windows, self._root, self.relaxation.market(root.closed_price), 4)
        self._open, self._root = [first], first.start
        self._busy: dict[int, float] = {}

    def run(self, clock: Clock) -> None:
        market = self.relaxation.market(self._closed_price)
        while clock.left > self._seconds:
            with self._lock:
                node = self._weakest()
                if node is None and not self._busy:
                    return
            if node is None:
                time.sleep(0.002)
                continue
            children = [
                self._node(node.bound, windows, node.start, market) for windows in self._split(node)
            ]
            clock.charge(self._seconds)
            with self._lock:
                bound = self._replace(node, children)
            self.board.prove(min(bound, self.board.value), {"method": "branching"})

    def _weakest(self) -> _Node | None:
        if not self._open or self._open[0].operation < 0:
            return None
        node = heapq.heappop(self._open)
        self._busy[node.number] = node.bound
        return node

    def _replace(self, node: _Node, children: list[_Node]) -> float:
        """Returns the tree's bound."""
        gap = max(self.board.value - node.bound, 1e-300)
        gains = np.clip([(child.bound - node.bound) / gap for child in children], 2e-3, 1.0)
        self._surprise[node.operation] += np.log(gains).mean() - node.promise
        self._tries[node.operation] += 1
        del self._busy[node.number]
        for child in children:
            if child.bound < self.board.value:
                heapq.heappush(self._open, child)
        if len(self._open) > self._next_thinning:
            self._thin()
        return min([*self._busy.values(), self._open[0].bound if self._open else math.inf])

    def _thin(self) -> None:
        """To save memory, the nodes that are furthest from their turn lose their own prices."""
        kept, nodes = self._most_starts // 2, sorted(self._open)
        self._open = nodes[:kept] + [node._replace(start=self._root) for node in nodes[kept:]]
        self._next_thinning = len(nodes) + kept

    def _split(self, node: _Node) -> tuple[Windows, Windows]:
        """The operation ends by the tick, or later. Its job's other operations follow suit."""
        shop, (low, high, may_overflow) = self.board.shop, node.windows
        job, operation = shop.job_of[node.operation], node.operation
        before, after = slice(shop.first[job], operation + 1), slice(operation, shop.last[job] + 1)
        ends = node.tick + self._done - self._done[operation]
        sooner = Windows(low, high.copy(), may_overflow.copy())
        sooner.high[before] = np.minimum(high, ends)[before]
        sooner.may_overflow[job] &= operation < shop.last[job]
        later = Windows(low.copy(), high, may_overflow)
        later.low[after] = np.maximum(low, ends + 1)[after]
        return sooner, later

    def _node(
        self, floor: float, windows: Windows, start: _Start, market: Market, effort: int = 1
    ) -> _Node:
        relaxation, size = self.relaxation, self.board.shop.size
        state = np.zeros((3, *relaxation.capacity.shape))
        state[:2] = start.tables
        state[kernels.PRICES] *= start.scale
        ends = np.zeros((effort * _STEPS, size), np.int64)
        payments, way = np.zeros(ends.shape), np.zeros((2, size), np.int64)
        goal, flat = self.board.value - relaxation.fixed, state.reshape(3, -1)
        value = kernels.ascend_node(
            relaxation.routes, windows, market, state, flat, goal, way, ends, payments
        )
        bound = max(floor, value + relaxation.fixed)
        node = _Node(bound, next(self._numbers), windows, _packed(*state[:2]))
        settled = slice(len(ends) // 3, None)
        return node if value >= goal else self._with_branch(node, ends[settled], payments[settled])

    def _with_branch(self, node: _Node, ends: Any, payments: Floats) -> _Node:
        """On an operation that pays much and wavers. A job that is counted as late anyway may
        waver in time at no cost, so there it is the payment that must waver."""
        shop, (low, high, may_overflow) = self.board.shop, node.windows
        least = 1e-3 * self.board.value / shop.job_count + 1e-300
        counts = self.board.costs.counts_tardy
        wavering = payments.std(axis=0) + least if counts else ends.std(axis=0) + 0.01
        promise = np.log(payments.mean(axis=0) + least) + np.log(wavering)
        usual = self._surprise.sum() / max(self._tries.sum(), 1)
        score = promise + (self._surprise - usual * self._tries) / (self._tries + 2)
        score -= 1e3 * (ends == ends[0]).all(axis=0)
        top = high.copy()
        top[shop.last] += may_overflow
        if not (low < top).any():
            return node
        operation = int(np.where(low < top, score, -np.inf).argmax())
        last = int(shop.last[shop.job_of[operation]])
        if (ends[:, last] > self.relaxation.ticks).mean() > 0.05 and low[last] < top[last]:
            operation = last  # no other branch ends an overflow
        tick = int(np.clip(ends[:, operation].mean(), low[operation], top[operation] - 1))
        return node._replace(operation=operation, tick=tick, promise=float(promise[operation]))


def prove_by_windows(board: Board, clock: Clock) -> None:
    """Goes on from the prices that the capacity relaxation has left."""
    root = board.memo.get(CapacitySearch)
    if root is None or not math.isfinite(board.value) or not clock.running:
        return
    if WindowTree not in board.memo:
        if 10 * _STEPS * _coarse_enough(root)[0].seconds > clock.left:
            return  # too few nodes to gain anything
        board.memo.setdefault(WindowTree, WindowTree(board, root))
    board.memo[WindowTree].run(clock)
