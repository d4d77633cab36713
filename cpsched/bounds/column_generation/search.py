"""The search for the sequence relaxation's multipliers, branching on the number of tardy jobs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpsched.bounds.column_generation.columns import Columns
from cpsched.bounds.column_generation.lattice import Lattice, horizon_for
from cpsched.bounds.column_generation.master import Master, generate_columns
from cpsched.bounds.volume import ascend
from cpsched.incumbent import Incumbent
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

_LARGEST_MASTER = 300


class Anchor(NamedTuple):
    """A bound to list columns from. `lift` is by how much each class's cheapest sequence is known
    to cost more than its cheapest path."""

    bound: float
    multipliers: Floats
    lift: Floats | float = 0.0


@dataclass
class Branch:
    """The schedules whose number of tardy jobs lies in a range."""

    tardy_range: tuple[int, int]
    multipliers: Floats
    bound: float = -math.inf
    converged: bool = False
    margin: float = 0.0  # of the last enumeration
    proven: float = -math.inf  # by enumeration and set partitioning
    tightened: Anchor | None = None

    @property
    def anchor(self) -> Anchor:
        return self.tightened or Anchor(self.bound, self.multipliers)


class ColumnGeneration:
    def __init__(self, incumbent: Incumbent, job_prices: Floats | None = None) -> None:
        self.incumbent, costs, shop = incumbent, incumbent.costs, incumbent.shop
        plan, value = incumbent.best()
        self.lattice = Lattice(costs, horizon_for(costs, plan))
        self._scale = value if math.isfinite(value) else 10 * incumbent.bound + 1
        self.branches = [Branch((0, shop.size), np.zeros(shop.size + 1))]
        self._recent: list[Columns] = []
        self._job_prices = job_prices

    def goal(self) -> float:
        return self.incumbent.closing_bound(min(self.incumbent.value, 2 * self._scale))

    def weakest(self) -> Branch:
        return min(self.branches, key=lambda branch: max(branch.bound, branch.proven))

    def _price(self, branch: Branch, multipliers: Floats, count: int) -> tuple[float, Columns]:
        least = self.lattice.least_reduced_costs(multipliers)
        bound = self.lattice.partition(branch.tardy_range).bound(multipliers, least)
        columns = self.lattice.best_columns(multipliers, count)
        self._recent = [*self._recent[-150:], columns]
        if bound > branch.bound:
            branch.bound, branch.multipliers, branch.margin = bound, multipliers, 0.0
            if math.isfinite(bound) and self.incumbent.bound < self._bound() - 1e-4 * self._scale:
                self.publish()
        return bound, columns

    def _bound(self) -> float:
        return min(branch.bound for branch in self.branches)

    def publish(self, with_margins: bool = False) -> None:
        """With margins, a single machine's enumerations count too."""
        branches = [
            {"tardy_jobs": list(branch.tardy_range), "multipliers": branch.multipliers.tolist()}
            | ({"margin": branch.margin} if with_margins else {})
            for branch in self.branches
        ]
        bound = (
            min(max(b.bound, b.proven) for b in self.branches) if with_margins else self._bound()
        )
        witness = {"method": "sequences", "grid": self.lattice.stored_grid(), "branches": branches}
        self.incumbent.prove(bound, witness, max(map(self._turnover, self.branches)))

    def _turnover(self, branch: Branch) -> float:
        """All the prices, and the most that paths can earn by repeating one job."""
        shop, lattice = self.incumbent.shop, self.lattice
        prices = np.abs(branch.multipliers[:-1]) + abs(branch.multipliers[-1])
        rate = (prices / np.maximum(lattice.grid.down(shop.shortest), 1)).max()
        return float(prices.sum() + shop.machine_count * lattice.ticks * rate)

    def run(self, clock: Clock) -> None:
        """Raise the weakest branch until it has converged."""
        while clock.running and not (branch := self.weakest()).converged:
            if branch.bound >= self.goal():
                break
            large = self.incumbent.shop.size > _LARGEST_MASTER
            if large or branch.bound == -math.inf:
                self._ascend(branch, clock.share(1.0 if large else 0.4), large)
            if large or not math.isfinite(branch.bound):
                branch.converged = clock.running
            else:
                self._converge(branch, clock)
            self.publish()

    def _ascend(self, branch: Branch, clock: Clock, to_the_end: bool) -> None:
        lattice, size = self.lattice, self.incumbent.shop.size
        machines = lattice.partition(branch.tardy_range).machines

        def oracle(multipliers: Floats) -> tuple[float, Floats]:
            clock.charge(lattice.seconds)
            bound, columns = self._price(branch, multipliers, 1)
            used = (columns.reduced_costs(multipliers) < 0) | lattice.one_path
            slope = np.append(multipliers[:-1] < lattice.overflow, 0).astype(float)
            for row in np.flatnonzero(used).tolist():
                runs = np.bincount(columns.members(row), minlength=size)
                slope[:-1] -= machines[columns.group[row]] * runs
            return bound, slope

        rounds = 15 if lattice.one_path else 0.7 if lattice.layered else 2
        iterations = 10**6 if to_the_end else 100 + int(size * rounds)
        start = self._first_prices()
        if self._job_prices is not None and np.isfinite(self._job_prices).all():
            given = np.append(self._job_prices, 0.0)
            start = max(start, given, key=lambda prices: oracle(prices)[0])
        ascend(oracle, start, self.goal, clock, iterations)

    def _first_prices(self) -> Floats:
        """What each job costs in the best plan, plus what its time costs the jobs after it."""
        costs, shop, plan = self.incumbent.costs, self.incumbent.shop, self.incumbent.best()[0]
        prices = np.zeros(shop.size + 1)
        if plan is not None:
            ends, delay = plan.end, shop.typical_duration
            both = np.array(
                [
                    costs.floor(j, end + np.array([0, delay]), end + np.array([0, delay]))
                    for j, end in enumerate(ends)
                ]
            )
            slopes = np.nan_to_num((both[:, 1] - both[:, 0]) / delay, posinf=0.0) * costs.regular
            order = np.argsort(ends, kind="stable")
            after = np.zeros(shop.size)
            after[order] = (slopes.sum() - np.cumsum(slopes[order])) / shop.machine_count
            prices[:-1] = both[:, 0] + (ends - plan.start) * after
        return np.asarray(np.minimum(prices, np.append(self.lattice.overflow, 0)))

    def _converge(self, branch: Branch, clock: Clock) -> None:
        size = self.incumbent.shop.size
        scale = self._scale / size
        master = Master(self.lattice.partition(branch.tardy_range), scale)
        for columns in self._recent:
            master.add(columns)
        count = max(8 // len(self.lattice.paths), 1)

        def pricer(multipliers: Floats) -> tuple[float, Columns]:
            clock.charge(self.lattice.seconds)
            return self._price(branch, multipliers, count)

        radius = 0.01 * max(float(np.abs(branch.multipliers).mean()), scale)
        generate_columns(master, pricer, branch.multipliers, self.goal, clock, radius)
        branch.converged = clock.running
        tardy, (low, high) = master.tardy_jobs, branch.tardy_range
        fractional = 0.02 < tardy % 1 < 0.98 and low < tardy < high
        if self.lattice.can_branch and fractional and clock.running and branch.bound < self.goal():
            self.branches.remove(branch)
            for part in ((math.ceil(tardy), high), (low, math.floor(tardy))):
                self.branches.append(Branch(part, branch.multipliers, branch.bound))
