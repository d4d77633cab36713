"""The first release stored a horizon in place of a grid, and chose the grid so. Never tune it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cpsched.checker.floors import Floors
from cpsched.checker.rounding import Ticks, common_unit, corner_times, optimum_at_corners
from cpsched.problem.terms import Measure


def implied_grid(floors: Floors, witness: Mapping[str, Any]) -> dict[str, Any]:
    facts, horizon, pools = floors.facts, float(witness["horizon"]), _pools(floors)
    if not 0 <= horizon < 1e18:
        raise ValueError("the horizon is negative or too large")
    jobs, classes = len(floors.jobs), max(pools) + 1
    if witness["method"] == "capacity":
        options = facts.usable[:, [pools.index(pool) for pool in range(classes)]].sum()
        most = min(6e7 / options, 6e6 / jobs, 4e6 / max(classes, *map(len, facts.routes)), 1e5)
    else:
        most = min(5e6 / (jobs * classes), 20_000)
    if floors.noise and any(job.due and job.due.variance for job in floors.jobs):
        most = min(most, 2e4 / jobs)
    tick, exact = _tick(floors, max(horizon, 1e-9) / max(most, 16))
    ticks = math.ceil(horizon / tick - 1e-7)
    if witness["method"] == "capacity":
        return {"tick": tick, "ticks": max(ticks, 1), "pools": pools}
    grid = {"tick": tick, "ticks": ticks, "closed": horizon >= floors.horizon * (1 - 1e-14)}
    grid["counts_tardy"] = exact and any(Measure.TARDY in weights for weights in floors.planned)
    grid["swaps"] = exact and jobs * jobs * (ticks + 1) <= 2e8
    times = Ticks(floors, grid, jobs)
    variance = floors.most_variance(times.late)
    room = max((variance - floors.variance_rate * times.early).max(), 0.0)
    layers = np.clip(4e7 / ((ticks + 1) * jobs * classes), 0.9, 192)
    return grid | {"layer": max(room / layers, 1e-9 * variance[-1], 1e-200)}


def _tick(floors: Floors, finest: float) -> tuple[float, bool]:
    unit = common_unit(corner_times(floors).tolist())
    if unit is None:
        return 2.0 ** math.ceil(math.log2(finest)), False
    if unit < finest:
        return unit * math.ceil(finest / unit), False
    return unit / (1 if optimum_at_corners(floors) else math.floor(min(unit / finest, 1e9))), True


def _pools(floors: Floors) -> list[int]:
    facts, machines = floors.facts, floors.problem.machines
    if facts.earlier_starts or any(
        len(set(step.durations)) > 1 and any(time.variance for time in step.durations)
        for _, step in facts.steps
    ):
        return list(range(len(machines)))
    seen: dict[object, int] = {}
    keys = [
        (facts.length[:, m].tobytes(), facts.windows[m], own.name in facts.setups and own.name)
        for m, own in enumerate(machines)
    ]
    return [seen.setdefault(key, len(seen)) for key in keys]
