"""Redundant rows that let CP-SAT's LP see the machines' capacity, for one operation a job.

Each job's time is cut where its cost rises, and a literal says whether it ends after each edge. A
job costs at least its bucket's floor, and the work that must be done by a time fits before it.
"""

import itertools
import math
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from cpsched.cpsat.linear import Objective
from cpsched.cpsat.model.shop_model import ShopModel
from cpsched.cpsat.objective import ends_after
from cpsched.instance.shop import Ints

_CANDIDATES = 600
_LEVELS = np.array([0.003, 0.02, 0.06, 0.15, 0.3, 0.45, 0.6, 0.8, 0.97])  # shares of a job's rise
_ROWS = 60


def add_buckets(structure: ShopModel, objective: Objective) -> None:
    shop, lengths = structure.shop, structure.grid.down(structure.shop.shortest)
    opens = int(structure.earliest.min())
    busy = int(structure.earliest.max() + lengths.sum() // shop.machine_count)
    candidates = np.unique(np.linspace(opens, busy + lengths.max(), _CANDIDATES).astype(np.int64))
    jobs = [_staircase(structure, objective, job, candidates) for job in range(shop.size)]
    for time in np.unique(np.linspace(opens, busy, _ROWS + 1).astype(np.int64)[1:]).tolist():
        in_time, work = [], []
        for length, (edges, after) in zip(lengths, jobs, strict=True):
            # Of a job that ends by an edge, this much is done by `time`.
            steps = -np.diff(np.clip(length - (edges - time), 0, length), append=0)
            in_time += [~after[place] for place in np.flatnonzero(steps)]
            work += steps[steps > 0].tolist()
        load = cp_model.LinearExpr.weighted_sum(in_time, work)
        structure.model.add(load <= shop.machine_count * (time - opens))


def _staircase(
    structure: ShopModel, objective: Objective, job: int, candidates: Ints
) -> tuple[Ints, list[Any]]:
    structure.check_clock()
    costs, grid = structure.costs, structure.grid
    soonest = costs.shop.earliest_completion[job]
    rising = costs.floor(job, np.maximum(grid.span(candidates + 1)[0], soonest), math.inf)
    finite = rising[np.isfinite(rising)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    places = np.searchsorted(
        np.maximum.accumulate(rising), low + (high - low) * np.append(_LEVELS, 1), "right"
    )
    edges = candidates[np.unique(places[places < len(candidates)])]
    after = [ends_after(structure, structure.ends[job], edge) for edge in edges.tolist()]
    for sooner, later in itertools.pairwise(after):
        structure.model.add_implication(later, sooner)
    early, late = grid.span(np.append(0, edges + 1))[0], np.append(grid.span(edges)[1], math.inf)
    floors = costs.floor(job, np.maximum(early, soonest), late)
    objective.add_staircase(
        np.where(np.isfinite(floors), floors, high) - costs.credits[job].max(), after
    )
    return edges, after
