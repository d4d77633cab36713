"""The cheapest way through time for each tree of operations, when capacity has a price."""

import math
from typing import Any, NamedTuple

from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel

LEFT_OUT = -1


class Forest(NamedTuple):
    """The last tick stands for all later times too."""

    order: Ints  # each operation after all that lead to it
    parent: Ints  # the one operation that is still made to follow it, or -1
    lag: Ints
    release: Ints
    cost_row: Ints  # -1 unless it ends a job that has a cost
    rejection: Floats  # the cost of leaving its job out; inf if the job is required
    costs: Floats  # by row and end
    way_first: Ints
    way_span: Ints  # a row of `ends`
    ends: Any  # by start; -1 where it cannot start
    need_first: Ints
    need_row: Ints
    need_amount: Floats


class Tables(NamedTuple):
    paid: Floats  # by row: the running total of its prices
    ready: Floats  # by operation and start: the least cost of all that leads to it
    best: Floats  # by end, for the operation in hand
    way: Any  # by operation and time: how it ends by then at least cost
    start: Any
    chosen: Ints
    used: Floats  # by row and tick: the change in use


@kernel
def _price_operation(forest: Forest, tables: Tables, operation: int) -> None:
    best = tables.best
    ways = tables.way[operation]
    starts = tables.start[operation]
    size = len(tables.best)
    for end in range(size):
        best[end] = math.inf
    for way in range(forest.way_first[operation], forest.way_first[operation + 1]):
        ends, ready = forest.ends[forest.way_span[way]], tables.ready[operation]
        for start in range(forest.release[operation], size):
            end, cost = ends[start], ready[start]
            if end >= 0:
                for need in range(forest.need_first[way], forest.need_first[way + 1]):
                    row = forest.need_row[need]
                    cost += forest.need_amount[need] * (
                        tables.paid[row, end] - tables.paid[row, start]
                    )
                if cost < best[end]:
                    best[end], ways[end], starts[end] = cost, way, start
    row = forest.cost_row[operation]
    for end in range(size):
        best[end] += forest.costs[row, end] if row >= 0 else 0.0
        if end and best[end - 1] <= best[end]:
            best[end], ways[end], starts[end] = best[end - 1], ways[end - 1], starts[end - 1]


@kernel
def cheapest_forest(forest: Forest, tables: Tables) -> float:
    """Its cost. `tables.ready` and `tables.used` must come filled with 0."""
    total, last = 0.0, len(tables.best) - 1
    for operation in forest.order:
        _price_operation(forest, tables, operation)
        parent, lag = forest.parent[operation], forest.lag[operation]
        if parent < 0:
            total += min(tables.best[last], forest.rejection[operation])
            tables.chosen[operation] = LEFT_OUT * (forest.rejection[operation] < tables.best[last])
            continue
        for start in range(last):
            tables.ready[parent, start] += tables.best[start - lag] if start >= lag else math.inf
        tables.ready[parent, last] += tables.best[last]
    for position in range(len(forest.order) - 1 if total < math.inf else -1, -1, -1):
        operation = forest.order[position]
        parent = forest.parent[operation]
        if tables.chosen[operation if parent < 0 else parent] == LEFT_OUT:
            tables.chosen[operation] = LEFT_OUT
            continue
        by = last if parent < 0 else tables.chosen[parent]
        by -= forest.lag[operation] if by < last else 0
        way, start = tables.way[operation, by], tables.start[operation, by]
        tables.chosen[operation], end = start, forest.ends[forest.way_span[way], start]
        for need in range(forest.need_first[way], forest.need_first[way + 1]):
            tables.used[forest.need_row[need], start] += forest.need_amount[need]
            tables.used[forest.need_row[need], end] -= forest.need_amount[need]
    return total
