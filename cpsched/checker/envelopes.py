"""The bound from prices on jobs of any law: their sum, plus each machine's cheapest path."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from cpsched.checker.floors import Floors
from cpsched.evaluation.sums.envelopes import EnvelopeFloors
from cpsched.evaluation.sums.terms import JobTerms
from cpsched.problem.distributions import Floats


def envelope_bound(floors: Floors, witness: Mapping[str, Any], _: float) -> float:
    terms = JobTerms(floors.problem)
    grid = witness["grid"]
    prices = np.array(witness["prices"], float)
    if prices.shape != (len(terms.jobs),) or not np.isfinite(prices).all():
        raise ValueError("the prices do not fit the problem")
    kinds = [tuple(terms.lengths(machine)) for machine in range(len(floors.problem.machines))]
    total, overflow = terms.constant, np.full(len(prices), math.inf)
    for kind, count in Counter(kinds).items():
        own = EnvelopeFloors(
            terms, kinds.index(kind), float(grid["tick"]), int(grid["ticks"]), float(grid["layer"])
        )
        total += count * _cheapest_path(own, prices[own.jobs])
        overflow = np.minimum(overflow, own.overflow)
    return float(total + np.minimum(prices, overflow).sum() - 1e-10 * np.abs(prices).sum())


def _cheapest_path(own: EnvelopeFloors, prices: Floats) -> float:
    """Forward, a block of ticks at a time, since no job is shorter than that."""
    layers = own.costs.shape[2]
    least = np.full((own.last + 1, layers), math.inf)
    least[0, 0], block = 0.0, int(own.ticks.min(initial=own.last + 1))
    for begin in range(0, own.last + 1, block):
        for place, (ticks, label) in enumerate(
            zip(own.ticks.tolist(), own.labels.tolist(), strict=True)
        ):
            target = least[begin + ticks : begin + ticks + block, label:]
            if target.size:
                costs = own.costs[begin + ticks : begin + ticks + len(target), place, label:]
                before = least[begin : begin + len(target), : layers - label]
                np.minimum(target, before + costs - prices[place], out=target)
    return float(least.min())
