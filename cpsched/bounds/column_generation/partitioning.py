"""Finishes a proof over sequences: list the few columns that can matter, and let CP-SAT choose."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cpsched.bounds.column_generation.columns import Columns, Partition
from cpsched.bounds.column_generation.master import (
    Master,
    generate_columns,
    least_by_group,
    pool_pricer,
)
from cpsched.bounds.column_generation.partition_model import solve_partition
from cpsched.bounds.subset_dp.recursion import best_split, subset_columns
from cpsched.cpsat.parameters import Effort
from cpsched.incumbent import Incumbent
from cpsched.instance.timing import settle
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

if TYPE_CHECKING:
    from cpsched.bounds.column_generation.search import Branch, ColumnGeneration

_PROOF = {"method": "set-partitioning"}
_FIRST_COLUMNS = 1500
_MOST_COLUMNS = 100_000
_MANY_LABELS = 50_000


def _offer(incumbent: Incumbent, columns: Columns, tick: float) -> None:
    """Jobs that no column has go last, on the machine where they end latest."""
    shop = incumbent.shop
    spare = [list(group) for group in shop.classes]
    machine, wanted = np.full(shop.size, -1, np.int64), np.zeros(shop.size)
    load, order = np.zeros(shop.machine_count), []
    for row in range(columns.size):
        jobs, own = columns.members(row), spare[columns.group[row]].pop(0)
        machine[jobs], load[own] = own, shop.duration[jobs, own].sum()
        wanted[jobs] = columns.ends[row, : len(jobs)] * tick - shop.duration[jobs, own]
        order += jobs
    for job in np.flatnonzero(machine < 0).tolist():
        machine[job] = np.where(shop.eligible[job], load, -1).argmax()
        order.append(job)
    timed = wanted if incumbent.costs.may_wait else None
    incumbent.offer(settle(shop, np.array(order, np.int64), machine, timed))


def _search_pool(
    incumbent: Incumbent,
    pool: Columns,
    partition: Partition,
    start: Floats,
    ceiling: float,
    tick: float,
    clock: Clock,
    effort: Effort,
    proven: Callable[[float], None],
) -> None:
    """The pool has every column of every schedule that costs `ceiling` or less."""

    def goal() -> float:
        return min(ceiling, incumbent.value - 0.999 * (incumbent.step or 0))

    scale = max(goal(), 1e-9) / len(start)
    pricer = pool_pricer(pool, partition)

    def timed_pricer(multipliers: Floats) -> tuple[float, Columns]:
        clock.charge(5e-9 * pool.jobs.size)
        return pricer(multipliers)

    radius = scale if not start.any() else 0.02 * scale
    master = Master(partition, scale)
    bound, multipliers = generate_columns(master, timed_pricer, start, goal, clock, radius)
    proven(min(bound, ceiling))
    reduced = pool.reduced_costs(multipliers)
    least = least_by_group(pool, reduced, len(partition.machines))
    excess = reduced - least[pool.group]
    ranked, count = np.sort(excess), _FIRST_COLUMNS
    while clock.running and bound < goal() and count <= _MOST_COLUMNS:
        needed = goal() - bound
        margin = min(needed, ranked[count] if count < pool.size else math.inf)
        count *= 3
        columns = pool.select(excess <= margin * (1 + 1e-9))
        if margin > 0 and columns.size <= _MOST_COLUMNS:
            lift = solve_partition(
                *(columns, partition, multipliers, least, margin, clock, effort),
                lambda chosen: _offer(incumbent, chosen, tick),
            )
            proven(min(bound + lift, ceiling))
            if lift < margin or margin == needed:
                return


def solve_by_subsets(
    incumbent: Incumbent, clock: Clock, effort: Effort, points: int | None = None
) -> None:
    shop = incumbent.shop
    clock.charge((1e-7 + 2e-10 * (points or 0)) * shop.size * 2**shop.size)
    if shop.machine_count <= 2:
        optimum, columns = best_split(incumbent.costs, points)
        if optimum < math.inf:
            _offer(incumbent, columns, 0.0)
        incumbent.prove(optimum, {"method": "subsets"} | ({"points": points} if points else {}))
        return
    pool = subset_columns(incumbent.costs, points)
    machines = np.array([len(group) for group in shop.classes], np.int64)
    partition = Partition(machines, np.full(shop.size, math.inf), incumbent.costs.constant, (0, 0))
    # No schedule costs more than the dearest column on every machine.
    dearest = incumbent.costs.constant + shop.machine_count * pool.cost.max(initial=0.0) + 1.0
    _search_pool(
        *(incumbent, pool, partition, np.zeros(shop.size + 1), min(dearest, incumbent.value), 0.0),
        *(
            clock,
            effort,
            lambda bound: incumbent.prove(bound if bound < dearest else math.inf, _PROOF),
        ),
    )


def close_by_enumeration(search: "ColumnGeneration", clock: Clock, effort: Effort) -> None:
    """Widen the margin above the weakest branch's bound, until it reaches the best plan."""
    from cpsched.bounds.column_generation.elementary import tighten
    from cpsched.bounds.column_generation.enumeration import MOST_LABELS, enumerate_columns

    incumbent, lattice = search.incumbent, search.lattice
    growth = 2.0
    while clock.running and lattice.complete and math.isfinite(incumbent.value):
        search.run(clock)
        branch = search.weakest()
        anchor = branch.anchor
        needed = incumbent.value - 0.999 * (incumbent.step or 0) - anchor.bound
        if (
            not clock.running
            or branch.margin >= needed
            or incumbent.scale.is_closed(incumbent.value, branch.proven, 0)
        ):
            return
        margin = min(needed, growth * branch.margin or max(needed / 16, 1e-5 * incumbent.value))
        margin = needed if margin > 0.85 * needed else margin
        columns, labels = enumerate_columns(
            lattice, anchor.multipliers, anchor.lift + margin, clock
        )
        is_far = labels > _MANY_LABELS and margin < 0.6 * needed
        if is_far and not (branch.tightened or lattice.one_path) and anchor.bound < search.goal():
            tighten(search, branch, clock.share(0.6), partial(_prove, search, branch))
            branch.margin, growth = 0.0, 2.0
        elif columns is not None:
            growth = min(growth, 2.0 if labels < MOST_LABELS / 30 else 1.35)
            branch.margin = margin
            _use_columns(search, branch, columns, clock, effort)
        elif (growth := 1 + (growth - 1) / 3) < 1.08 or not branch.margin:
            return


def _prove(search: "ColumnGeneration", branch: "Branch", bound: float) -> None:
    branch.proven = max(branch.proven, bound)
    search.incumbent.prove(min(max(b.bound, b.proven) for b in search.branches), _PROOF)


def _use_columns(
    search: "ColumnGeneration", branch: "Branch", columns: Columns, clock: Clock, effort: Effort
) -> None:
    incumbent, lattice, anchor = search.incumbent, search.lattice, branch.anchor
    ceiling, tick = anchor.bound + branch.margin, lattice.grid.tick
    if lattice.one_path:
        if columns.size:
            _offer(incumbent, columns.select([columns.cost.argmin()]), tick)
        branch.proven = min(ceiling, columns.cost.min(initial=math.inf) + incumbent.costs.constant)
        search.publish(with_margins=True)
        return
    partition, proven = lattice.partition(branch.tardy_range), partial(_prove, search, branch)
    _search_pool(
        incumbent, columns, partition, anchor.multipliers, ceiling, tick, clock, effort, proven
    )
