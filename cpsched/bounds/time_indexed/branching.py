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

from cpsched.bounds.time_indexed import node_kernels as kernels
from cpsched.bounds.time_indexed.branch_choice import Branch, Chooser
from cpsched.bounds.time_indexed.kernels import PriceTables, Windows
from cpsched.bounds.time_indexed.relaxation import Relaxation
from cpsched.bounds.time_indexed.search import MultiplierSearch
from cpsched.incumbent import Incumbent
from cpsched.instance.grid import Grid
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
    branch: Branch | None = None


def _packed(prices: Floats, direction: Floats) -> _Start:
    scale = float(prices.max()) or 1.0
    return _Start(scale, np.array([prices / scale, direction.clip(-1e4, 1e4)], np.float16))


def _coarse_enough(root: MultiplierSearch) -> tuple[Relaxation, Floats]:
    """Where times have many digits, rounding them loses less than branching gains."""
    fine = root.fine
    width = int(fine.costs.shop.typical_duration / fine.grid.tick / _TICKS)
    if width < 2:
        return fine, root.prices
    coarse = Relaxation(fine.costs, Grid(fine.grid.tick * width, False, 2), -(-fine.ticks // width))
    return coarse, np.add.reduceat(root.prices, np.arange(0, fine.ticks, width), axis=1)


class TimeWindowTree:
    """Any number of threads may `run` it."""

    def __init__(self, incumbent: Incumbent, root: MultiplierSearch) -> None:
        self.incumbent, self._closed_price = incumbent, root.closed_price
        self.relaxation, prices = _coarse_enough(root)
        self._done = np.cumsum(self.relaxation.shortest)
        self._seconds = _STEPS * self.relaxation.seconds / 2  # for a pair of nodes
        self._chooser = Chooser(incumbent, self.relaxation.ticks)
        self._numbers, self._lock = itertools.count(), threading.Lock()
        self._root = _packed(prices, np.zeros_like(prices))
        self._most_starts = int(_MOST_BYTES / self._root.tables.nbytes) + 2
        self._next_thinning = self._most_starts
        windows = self.relaxation.windows(self.relaxation.ticks + 1)
        first = self._node(0.0, windows, self._root, self.relaxation.tables(root.closed_price), 4)
        self._open, self._root = [first], first.start
        self._busy: dict[int, float] = {}

    def run(self, clock: Clock) -> None:
        tables = self.relaxation.tables(self._closed_price)
        while clock.left > self._seconds:
            with self._lock:
                node = self._weakest()
                if node is None and not self._busy:
                    return
            if node is None:
                time.sleep(0.002)
                continue
            assert node.branch is not None
            halves = self._split(node.windows, node.branch)
            children = [self._node(node.bound, own, node.start, tables) for own in halves]
            clock.charge(self._seconds)
            gain = min(child.bound for child in children) - node.bound
            with self._lock:
                self._chooser.learn(
                    node.branch, gain / max(self.incumbent.value - node.bound, gain, 1e-300)
                )
                bound = self._replace(node, children)
            self.incumbent.prove(min(bound, self.incumbent.value), {"method": "branching"})

    def _weakest(self) -> _Node | None:
        if not self._open or self._open[0].branch is None:
            return None
        node = heapq.heappop(self._open)
        self._busy[node.number] = node.bound
        return node

    def _replace(self, node: _Node, children: list[_Node]) -> float:
        """Returns the tree's bound."""
        del self._busy[node.number]
        for child in children:
            if child.bound < self.incumbent.value:
                heapq.heappush(self._open, child)
        if len(self._open) > self._next_thinning:
            self._thin()
        return min([*self._busy.values(), self._open[0].bound if self._open else math.inf])

    def _thin(self) -> None:
        """To save memory, the nodes that are furthest from their turn lose their own prices."""
        kept, nodes = self._most_starts // 2, sorted(self._open)
        self._open = nodes[:kept] + [node._replace(start=self._root) for node in nodes[kept:]]
        self._next_thinning = len(nodes) + kept

    def _split(self, windows: Windows, branch: Branch) -> tuple[Windows, Windows]:
        """The operation ends by the tick, or later. Its job's other operations follow suit."""
        shop, (low, high, may_overflow) = self.incumbent.shop, windows
        job, operation = shop.job_of[branch.operation], branch.operation
        before, after = slice(shop.first[job], operation + 1), slice(operation, shop.last[job] + 1)
        ends = branch.tick + self._done - self._done[operation]
        sooner = Windows(low, high.copy(), may_overflow.copy())
        sooner.high[before] = np.minimum(high, ends)[before]
        sooner.may_overflow[job] &= operation < shop.last[job]
        later = Windows(low.copy(), high, may_overflow)
        later.low[after] = np.maximum(low, ends + 1)[after]
        return sooner, later

    def _node(
        self, floor: float, windows: Windows, start: _Start, tables: PriceTables, effort: int = 1
    ) -> _Node:
        relaxation, size = self.relaxation, self.incumbent.shop.size
        state = np.zeros((3, *relaxation.capacity.shape))
        state[:2] = start.tables
        state[kernels.PRICES] *= start.scale
        ends = np.zeros((effort * _STEPS, size), np.int64)
        payments, way = np.zeros(ends.shape), np.zeros((2, size), np.int64)
        goal, flat = self.incumbent.value - relaxation.fixed, state.reshape(3, -1)
        value = kernels.ascend_node(
            relaxation.routes, windows, tables, state, flat, goal, way, ends, payments
        )
        bound = max(floor, value + relaxation.fixed)
        rows = slice(len(ends) // 3, None)
        branch = self._chooser.choose(windows, ends[rows], payments[rows]) if value < goal else None
        return _Node(bound, next(self._numbers), windows, _packed(*state[:2]), branch)


def prove_by_windows(incumbent: Incumbent, clock: Clock) -> None:
    """Goes on from the prices that the capacity relaxation has left."""
    root = incumbent.memo.get(MultiplierSearch)
    if root is None or not math.isfinite(incumbent.value) or not clock.running:
        return
    if TimeWindowTree not in incumbent.memo:
        if 10 * _STEPS * _coarse_enough(root)[0].seconds > clock.left:
            return  # too few nodes to gain anything
        incumbent.memo.setdefault(TimeWindowTree, TimeWindowTree(incumbent, root))
    incumbent.memo[TimeWindowTree].run(clock)
