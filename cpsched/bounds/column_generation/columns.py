"""One-machine sequences as the columns of a set-partitioning problem."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats


class Columns(NamedTuple):
    """Rows of `jobs` and `ends` are padded with -1."""

    group: Ints  # the class of machines
    cost: Floats
    tardy: Ints  # how many of its jobs count as tardy, for branching
    jobs: Any
    ends: Any  # in ticks

    @property
    def size(self) -> int:
        return len(self.cost)

    def select(self, rows: Any) -> "Columns":
        return Columns(*(part[rows] for part in self))

    def members(self, row: int) -> list[int]:
        return [job for job in self.jobs[row].tolist() if job >= 0]

    def reduced_costs(self, multipliers: Floats) -> Floats:
        prices = np.append(multipliers[:-1], 0.0)
        reduced = self.cost - multipliers[-1] * self.tardy
        for position in range(self.jobs.shape[1]):
            reduced -= prices[self.jobs[:, position]]
        return np.asarray(reduced)


def join_columns(parts: Sequence[Columns]) -> Columns:
    width = max(part.jobs.shape[1] for part in parts)

    def padded(rows: Any) -> Any:
        missing = width - rows.shape[1]
        return np.pad(rows, ((0, 0), (0, missing)), constant_values=-1) if missing else rows

    even = [part._replace(jobs=padded(part.jobs), ends=padded(part.ends)) for part in parts]
    return Columns(*(np.concatenate(field) for field in zip(*even, strict=True)))


class Partition(NamedTuple):
    """Cover each job once, with at most `machines[g]` columns of group g, or let it overflow.

    A job that overflows runs after all columns, costs `overflow` and counts as tardy. Multipliers
    are one for each job, then one for the number of tardy jobs.
    """

    machines: Ints
    overflow: Floats
    constant: float
    tardy_range: tuple[int, int]

    def bound(self, multipliers: Floats, least: Floats) -> float:
        """The Lagrangian bound, given each group's least reduced cost."""
        prices, tardy_price = multipliers[:-1], multipliers[-1]
        return float(
            self.constant
            + np.minimum(prices, self.overflow - tardy_price).sum()
            + tardy_price * self.tardy_range[0 if tardy_price > 0 else 1]
            + (self.machines * least).sum()
            - 1e-14 * np.abs(multipliers).sum()  # what rounding can add
        )
