"""All columns that a schedule within some margin of the Lagrangian bound can use."""

import numpy as np

from cpsched.bounds.column_generation import label_kernels as kernels
from cpsched.bounds.column_generation.columns import Columns, join_columns
from cpsched.bounds.column_generation.lattice import Lattice
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

MOST_LABELS = 4_000_000
_CHUNK_SECONDS = 0.04


def enumerate_columns(
    lattice: Lattice,
    multipliers: Floats,
    margin: Floats | float,
    clock: Clock,
    most: int = MOST_LABELS,
) -> tuple[Columns | None, int]:
    """The columns, or None if they take too long or too much room; and the labels used.

    No column's reduced cost is below its class's least, so one that exceeds the least by more than
    `margin` lifts any schedule that uses it by as much above the bound.
    """
    parts, used, margins = [], 0, np.broadcast_to(margin, len(lattice.paths))
    # Where waiting can pay, each label tries every later end of every job, and each try is
    # compared with the other ends of the same set of jobs.
    tries = lattice.costs.may_wait * lattice.job_costs.size
    seconds = 2e-6 + tries * 1e-8 * (1 + lattice.ticks / 600)
    chunk = int(_CHUNK_SECONDS / seconds) + 1
    for group, least in enumerate(lattice.least_reduced_costs(multipliers)):
        limit = float(least + margins[group] + 1e-9 * (1 + np.abs(multipliers).sum()))
        labels, done = _new_labels(lattice, group, most - used), 0
        while done < labels.used[0]:
            span = done, int(min(done + chunk, labels.used[0]))
            lattice.paths[group].extend(labels, multipliers, limit, span)
            clock.charge((span[1] - done) * seconds)
            done = span[1]
            if labels.used[0] > len(labels.whole) or not clock.running:
                return None, most
        used += done
        parts.append(_finished(lattice, group, labels, limit))
    return join_columns(parts), used


def _new_labels(lattice: Lattice, group: int, room: int) -> kernels.Labels:
    size, room = lattice.shop.size, max(room, 1)
    return kernels.Labels(
        np.zeros((room, 6), np.int32),
        np.zeros((room, 4)),
        np.zeros((room, 2), np.uint64),
        np.random.default_rng(0).integers(0, 2**64, (size, 2), np.uint64),
        np.zeros(2 ** (room.bit_length() + 1), np.int32),
        np.ones(1, np.int64),
        np.zeros(size, bool),
        lattice.paths[group].last_matters,
        not lattice.layered,
    )


def _finished(lattice: Lattice, group: int, labels: kernels.Labels, limit: float) -> Columns:
    """The labels that may stop where they are: the cheapest for each set of jobs."""
    whole, real = labels.whole[: labels.used[0]], labels.real[: labels.used[0]]
    wanted = (whole[:, kernels.STATUS] == kernels.ALIVE) & (real[:, kernels.VALUE] <= limit)
    wanted &= whole[:, kernels.DEPTH] >= (lattice.shop.size if lattice.one_path else 1)
    rows = np.flatnonzero(wanted)
    # A tardy last job that costs as much as its overflow adds nothing to the shorter column.
    parents, last = whole[rows, kernels.PARENT], whole[rows, kernels.JOB]
    own_cost = real[rows, kernels.COST] - real[parents, kernels.COST]
    counted = whole[rows, kernels.TARDY] > whole[parents, kernels.TARDY]
    rows = rows[~(counted & (own_cost >= lattice.overflow[last]))]
    keys = whole[rows, kernels.TARDY], labels.hashes[rows, 0], labels.hashes[rows, 1]
    order = np.lexsort((real[rows, kernels.COST], *keys))
    fresh = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    rows = rows[order[np.append(True, fresh)[: len(order)]]]
    depth = whole[rows, kernels.DEPTH]
    jobs = np.full((len(rows), depth.max(initial=0)), -1, np.int32)
    ends, cursor = jobs.copy(), rows.copy()
    for position in reversed(range(jobs.shape[1])):
        active = np.flatnonzero(depth > position)
        steps = whole[cursor[active]]
        jobs[active, position] = steps[:, kernels.JOB]
        ends[active, position] = steps[:, kernels.TICK]
        cursor[active] = steps[:, kernels.PARENT]
    tardy = whole[rows, kernels.TARDY].astype(np.int64)
    return Columns(np.full(len(rows), group), real[rows, kernels.COST], tardy, jobs, ends)
