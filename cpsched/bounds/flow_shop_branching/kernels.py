"""A node fixes the first and the last few jobs. Its bound is the busiest machine's time up to the
open jobs, in them and after them. It branches at the end that leaves fewer children (Gmys, Mezmaz,
Melab and Tuyttens, 2020)."""

from typing import Any, NamedTuple

import numpy as np

from cpsched.runtime.jit import inlined_kernel, vector_kernel

SHUT = 2**30
DEPTH, CAP, LEAST_CUT, BEST = range(4)


class Tree(NamedTuple):
    """In ticks. Side 0 is the front and side 1 the back, which has the stages in reverse."""

    length: Any  # by side, stage and job
    reach: Any  # by depth, side and stage: the time that the fixed jobs take
    rest: Any  # by depth and stage of the front: the open jobs' work
    bounds: Any  # by depth, side and job; SHUT once a child is done with
    side: Any
    job: Any
    fixed: Any  # SHUT for the jobs that have a place, else 0
    time: Any
    figures: Any
    best: Any  # `side` and `job` of the best order


@inlined_kernel
def _open(tree: Tree, depth: int) -> None:
    stages, time, cap = tree.length.shape[1], tree.time, tree.figures[CAP]
    fewest = 2**62
    for side in range(2):
        bounds = tree.bounds[depth, side]
        for job in range(len(time)):
            time[job], bounds[job] = 0, tree.fixed[job]
        for k in range(stages):
            free, length = tree.reach[depth, side, k], tree.length[side, k]
            later = tree.rest[depth, stages - 1 - k if side else k]
            later = np.int32(later + tree.reach[depth, 1 - side, stages - 1 - k])
            for job in range(len(time)):
                start = max(time[job], free)
                bounds[job] = max(bounds[job], np.int32(start + later))
                time[job] = np.int32(start + length[job])
        score = 0
        for job in range(len(time)):
            score += (2**40 - bounds[job]) * (bounds[job] <= cap)
        if score < fewest:
            fewest, tree.side[depth] = score, side


@inlined_kernel
def _fix(tree: Tree, depth: int, job: int) -> None:
    side, time = tree.side[depth], 0
    tree.job[depth], tree.fixed[job], tree.bounds[depth, side, job] = job, SHUT, SHUT
    for k in range(tree.length.shape[1]):
        time = max(time, tree.reach[depth, side, k]) + tree.length[side, k, job]
        tree.reach[depth + 1, side, k] = time
        tree.reach[depth + 1, 1 - side, k] = tree.reach[depth, 1 - side, k]
        tree.rest[depth + 1, k] = tree.rest[depth, k] - tree.length[0, k, job]


@vector_kernel
def explore(tree: Tree, nodes: int, is_new: bool) -> bool:
    """Looks for orders within the cap, and lowers it past each. Says whether it is done."""
    figures, size = tree.figures, len(tree.job)
    depth = figures[DEPTH]
    while depth >= 0:
        if is_new:
            _open(tree, depth)
            nodes, is_new = nodes - 1, False
            if nodes == 0:
                break
        bounds, least, job = tree.bounds[depth, tree.side[depth]], np.int32(SHUT), 0
        for other in range(len(bounds)):
            least = min(least, bounds[other])
        if least > figures[CAP]:
            figures[LEAST_CUT] = min(figures[LEAST_CUT], least)
            depth -= 1
            tree.fixed[tree.job[max(depth, 0)]] = 0
            continue
        while bounds[job] != least:
            job += 1
        _fix(tree, depth, job)
        if depth + 1 < size:
            depth, is_new = depth + 1, True
        else:
            figures[BEST], figures[CAP], tree.fixed[job] = least, least - 1, 0
            for place in range(size):
                tree.best[0, place], tree.best[1, place] = tree.side[place], tree.job[place]
    figures[DEPTH] = depth
    return bool(depth < 0)
