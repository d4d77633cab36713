"""Proves for ever higher caps that no order of the jobs keeps its makespan within the cap."""

import math

import numpy as np

from cpsched.bounds.flow_shop_branching.kernels import (
    BEST,
    CAP,
    DEPTH,
    LEAST_CUT,
    SHUT,
    Tree,
    explore,
)
from cpsched.incumbent import Incumbent
from cpsched.instance.grid import Grid
from cpsched.instance.shop import Ints
from cpsched.instance.stages import by_stage, plan_of_line
from cpsched.problem.terms import Measure
from cpsched.runtime.clock import Clock

_CHUNK_SECONDS = 0.005
_LANES = 8


def _new_tree(ticks: Ints) -> Tree:
    count, stages = ticks.shape
    width = math.ceil(count / _LANES) * _LANES
    length = np.zeros((2, stages, width), np.int32)
    length[:, :, :count] = ticks.T, ticks.T[::-1]
    tree = Tree(
        length=length,
        reach=np.zeros((count + 1, 2, stages), np.int32),
        rest=np.tile(ticks.sum(axis=0).astype(np.int32), (count + 1, 1)),
        bounds=np.zeros((count, 2, width), np.int32),
        side=np.zeros(count, np.int64),
        job=np.zeros(count, np.int64),
        fixed=np.where(np.arange(width) < count, 0, SHUT).astype(np.int32),
        time=np.zeros(width, np.int32),
        figures=np.full(4, SHUT),
        best=np.zeros((2, count), np.int64),
    )
    # No machine starts before the quickest job can have reached it.
    tree.reach[0] = (length.cumsum(axis=1) - length)[:, :, :count].min(axis=2)
    return tree


def prove_from_both_ends(incumbent: Incumbent, clock: Clock) -> None:
    shop = incumbent.shop
    grid = Grid.fitting(incumbent.costs, float(shop.shortest.sum()), 1e8)
    scale = incumbent.costs.overall[Measure.MAKESPAN] * grid.tick
    tree = _new_tree(by_stage(shop, grid.down(shop.shortest)))
    figures, nodes = tree.figures, int(_CHUNK_SECONDS / (1e-7 + 4e-10 * shop.size)) + 1
    proven, stride, before = min(incumbent.bound / scale, SHUT), 0.1, 0.0
    while clock.running and proven < figures[BEST]:
        top = min(
            incumbent.closing_bound(min(incumbent.value, scale * SHUT)) / scale, figures[BEST] - 1
        )
        figures[[DEPTH, LEAST_CUT]], began = (0, SHUT), clock.elapsed
        figures[CAP] = min(top, proven + stride * (top - proven))
        is_new, is_done, offered = True, False, figures[BEST]
        while clock.running and not is_done:
            is_done, is_new = explore(tree, nodes, is_new), False
            clock.charge(_CHUNK_SECONDS / (1 + 20 * is_done))
        if figures[BEST] < offered:
            side, jobs = tree.best
            incumbent.offer(plan_of_line(shop, np.append(jobs[side == 0], jobs[side == 1][::-1])))
        if not is_done or (reached := min(figures[LEAST_CUT], figures[BEST])) <= proven:
            return
        proven = float(reached)
        if shop.problem.permutation:
            incumbent.prove(scale * proven, {"method": "branching"})
        # Each proof should take a few times as long as the last.
        took = clock.elapsed - began
        stride = min(stride * (0.6 if took > max(5 * before, 0.02) else 1.5), 0.3)
        before = took
