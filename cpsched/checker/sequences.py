"""The bound from prices on jobs: their sum, plus each machine's cheapest path."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cpsched.checker.facts import Facts
from cpsched.checker.floors import Floors
from cpsched.checker.orders import cheapest_order
from cpsched.checker.paths import LayeredMachine, Machine, Prices, Stage, TimedMachine
from cpsched.checker.rounding import Quanta


def alike_machines(facts: Facts) -> list[int]:
    """For each machine, the first that has the same times."""
    first: dict[object, int] = {}
    return [
        first.setdefault(
            (*(table[:, m].tobytes() for table in (facts.length, facts.variance)), windows, own),
            m,
        )
        for m, windows in enumerate(facts.windows)
        for own in [facts.problem.machines[m].name in facts.setups and m + 1]
    ]


def sequence_bound(floors: Floors, witness: Mapping[str, Any], expected: float) -> float:
    """The least bound of the branches, each of which takes a range of numbers of tardy jobs."""
    if not floors.facts.single_stage or floors.facts.has_history:
        raise ValueError("prices on jobs do not apply to this problem")
    stage = Stage(floors, witness["grid"])
    kind = LayeredMachine if floors.law == "mean and variance" else TimedMachine
    counts = Counter(alike_machines(floors.facts))
    machines = [(kind(stage, machine), count) for machine, count in counts.items()]
    bound, covered = math.inf, 0
    for branch in sorted(witness["branches"], key=lambda branch: branch["tardy_jobs"]):
        low, high = (min(max(int(count), 0), stage.size) for count in branch["tardy_jobs"])
        if low > covered:
            break
        covered = max(covered, high + 1)
        bound = min(bound, _branch_bound(stage, machines, branch, (low, high), expected))
    if covered <= stage.size:
        raise ValueError("the branches leave out some numbers of tardy jobs")
    return bound + floors.constant


def _branch_bound(
    stage: Stage,
    machines: Sequence[tuple[Machine, int]],
    branch: Mapping[str, Any],
    tardy_range: tuple[int, int],
    expected: float,
) -> float:
    stated, floors = np.array(branch["multipliers"], float), stage.floors
    if stated.shape != (stage.size + 1,) or not np.isfinite(stated).all():
        raise ValueError("the multipliers do not fit the problem")
    most = np.abs(stated[:-1]) + abs(stated[-1]) + floors.credit.max(axis=1)
    earnings = sum(count * m.last * (most / m.length).max() for m, count in machines)
    quanta = Quanta(most.sum() + earnings + abs(expected) + abs(floors.constant))
    prices = Prices(quanta, quanta.down(stated[:-1]), float(quanta.down(stated[-1])))
    # A job that is on no path counts as tardy.
    total = np.minimum(prices.jobs, quanta.down(stage.off_path) - prices.tardy).sum()
    total += min(prices.tardy * count for count in tardy_range)
    total += sum(count * machine.least(prices) for machine, count in machines)
    first, margin = machines[0][0], float(quanta.down(float(branch.get("margin", 0))))
    if margin > 0 and isinstance(first, TimedMachine) and first.runs_all:
        total = min(total + margin, cheapest_order(first, prices, margin))
    return float(quanta.real(total))
