"""Prices for sequences in which no job runs twice.

The lattice's paths may repeat a job that pays well, which weakens their bound. Listing the true
sequences near the cheapest path finds the cheapest of those, at far more cost than one path.
"""

from collections.abc import Callable

import numpy as np

from cpsched.bounds.column_generation.columns import Columns
from cpsched.bounds.column_generation.enumeration import MOST_LABELS, enumerate_columns
from cpsched.bounds.column_generation.master import Master, generate_columns, least_by_group
from cpsched.bounds.column_generation.search import Anchor, Branch, ColumnGeneration
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

_COLUMNS = 40  # for the master, from each listing


def tighten(
    search: ColumnGeneration, branch: Branch, clock: Clock, proven: Callable[[float], None]
) -> None:
    """Leaves the best prices in `branch.tightened`."""
    lattice, partition = search.lattice, search.lattice.partition(branch.tardy_range)
    groups = len(partition.machines)
    smallest = 0.02 * (search.goal() - branch.bound) / partition.machines.sum()
    margins = np.full(groups, smallest)
    branch.tightened = branch.anchor

    def pricer(multipliers: Floats) -> tuple[float, Columns]:
        floor = lattice.least_reduced_costs(multipliers)
        while True:
            clock.charge(2 * lattice.seconds)
            columns = enumerate_columns(lattice, multipliers, margins, clock, MOST_LABELS // 4)[0]
            if columns is None:
                clock.stop()
                return -np.inf, lattice.best_columns(multipliers, 1)
            reduced = columns.reduced_costs(multipliers)
            least = least_by_group(columns, reduced, groups)
            if not (is_short := least > floor + margins + 1e-3 * smallest).any():
                break
            margins[is_short] = 1.1 * margins[is_short] + smallest
        least = np.minimum(least, floor + margins)
        margins[:] = 1.03 * (least - floor).clip(0) + smallest
        if (bound := partition.bound(multipliers, least)) > branch.anchor.bound:
            branch.tightened = Anchor(bound, multipliers, (least - floor).clip(0))
            proven(bound)
        cheapest = np.argsort(reduced - least[columns.group], kind="stable")
        return bound, columns.select(cheapest[: _COLUMNS + groups])

    scale = search.goal() / len(partition.overflow)
    master = Master(partition, scale)
    generate_columns(master, pricer, branch.multipliers, search.goal, clock, 0.01 * scale)
