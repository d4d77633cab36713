"""A plant's model, as the objective and the engine see it."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cpsched.cpsat.model.hours import Hours
from cpsched.cpsat.model.jobs import Jobs
from cpsched.cpsat.model.machines import Machines
from cpsched.cpsat.model.operations import Operations
from cpsched.cpsat.model.resources import add_resources, add_stocks
from cpsched.cpsat.structure import EMPTY, Structure
from cpsched.instance.costs import Costs
from cpsched.instance.grid import Grid
from cpsched.instance.shop import Ints, Plan
from cpsched.runtime.clock import Clock


class PlantStructure(Structure):
    """After `cut` the calendars stay open, so a solution that goes on past it may be no plan.

    If it is `open_to_rules` of a user's, it rules out no timing for being of no use.
    """

    def __init__(
        self,
        costs: Costs,
        grid: Grid,
        domains: tuple[Ints, Ints],
        clock: Clock,
        safe: bool = False,
        cut: float = math.inf,
        open_to_rules: bool = False,
    ) -> None:
        self.costs, self.shop, self.grid, self._clock = costs, costs.shop, grid, clock
        self.earliest, self.latest = domains
        self._operations = operations = Operations(costs, grid, domains, safe, self.check_clock)
        self._jobs = Jobs(operations)
        self._machines = Machines(operations, Hours(operations, cut, open_to_rules), self._jobs)
        add_resources(operations, cut)
        add_stocks(operations)
        self.model, self.starts, self.ends = operations.model, operations.starts, operations.ends
        self.choices, self.present, self.job_ends = (
            operations.choices,
            operations.present,
            self._jobs.ends,
        )
        self.arcs, self.lengths = self._machines.arcs, operations.rounded(self.shop.duration)
        self.pooled, self.with_arcs = False, bool(self.arcs)

    def credits(self, job: int) -> list[tuple[float, Any]]:
        return self._jobs.credits(job)

    def decisions(self, plan: Plan) -> Iterator[tuple[int, Any, int]]:
        assert plan.option is not None
        options = self._operations.options
        for option, chosen in enumerate(self._operations.chosen):
            if chosen is not True:
                operation = int(options.operation[option])
                yield operation, chosen, int(plan.option[operation] == option)

    def hints(self, plan: Plan, with_starts: bool = True) -> Iterator[tuple[Any, int]]:
        hints = {chosen.index: (chosen, value) for _, chosen, value in self.decisions(plan)}
        yield from hints.values()
        ticks = self.grid.down(plan.start).tolist()
        yield from ((self.starts[k], ticks[k]) for k in plan.order.tolist() if with_starts)
        used = {
            (machine, *pair)
            for machine, sequence in enumerate(self.shop.sequences(plan))
            for pair in itertools.pairwise([EMPTY, *sequence.tolist(), EMPTY])
        }
        yield from ((arc.literal, int(arc[:3] in used)) for arc in self.arcs)

    def read(self, values: Ints) -> Plan:
        """On exact ticks it is a plan as it stands."""
        operations, options, shop = self._operations, self._operations.options, self.shop
        start = values[[variable.index for variable in self.starts]]
        size = np.array(
            [own if isinstance(own, int) else values[own.index] for own in operations.sizes]
        )
        taken = np.flatnonzero([own is True or values[own.index] for own in operations.chosen])
        option, rank = np.full(shop.size, -1), np.zeros(shop.size, np.int64)
        option[options.operation[taken]] = taken
        rank[list(operations.ranks)] = values[[own.index for own in operations.ranks.values()]]
        order = np.lexsort((rank, start + size, start))
        begins = np.where(shop.started, shop.release, start * self.grid.tick)
        paused = (size > np.array(operations.lengths)[option]) & ~shop.started
        ends = np.where(paused, (start + size) * self.grid.tick, begins + options.length[option])
        return options.plan(order[option[order] >= 0], option, begins, ends)
