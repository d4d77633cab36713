"""Recomputes a bound from its witness. Nothing here imports a solver."""

import math

import numpy as np

from cpsched.bounds.simple import simple_bound
from cpsched.bounds.subsets import best_split, subsets_apply
from cpsched.numeric.board import Witness, rounded_up
from cpsched.numeric.clock import Clock
from cpsched.numeric.costs import Costs
from cpsched.numeric.grid import objective_step


def recompute(costs: Costs, witness: Witness) -> float:
    """The bound that a witness proves. Raises ValueError if the witness does not fit."""
    try:
        if not 0 <= float(witness.get("horizon", 0)) < 1e18:
            raise ValueError("the horizon is negative or too large")
        bound = _METHODS[witness["method"]](costs, witness)
    except (KeyError, TypeError, IndexError, AttributeError, OverflowError) as error:
        raise ValueError(f"it is malformed ({error!r})") from None
    if math.isnan(bound):
        raise ValueError("it gives no number")
    return rounded_up(bound, objective_step(costs))


def _subsets(costs: Costs, _: Witness) -> float:
    if not subsets_apply(costs) or costs.shop.machine_count > 2:
        raise ValueError("the recursion over subsets does not apply to this problem")
    return best_split(costs)[0]


def _capacity(costs: Costs, witness: Witness) -> float:
    from cpsched.bounds.capacity import bound_from_prices

    return bound_from_prices(costs, witness)


def _sequences(costs: Costs, witness: Witness) -> float:
    from cpsched.bounds.enumeration import enumerate_columns
    from cpsched.bounds.lattice import Lattice

    if not costs.shop.single_stage or costs.shop.has_history:
        raise ValueError("the sequence relaxation does not apply to this problem")
    lattice, bounds, covered = Lattice(costs, float(witness["horizon"])), [], 0
    for branch in sorted(witness["branches"], key=lambda branch: branch["tardy_jobs"]):
        low, high = map(int, branch["tardy_jobs"])
        multipliers = np.array(branch["multipliers"], float)
        if multipliers.shape != (costs.shop.size + 1,) or not np.isfinite(multipliers).all():
            raise ValueError("the multipliers do not fit the problem")
        if low > covered:
            break
        covered = max(covered, high + 1)
        least = lattice.least_reduced_costs(multipliers)
        bound = lattice.partition((low, high)).bound(multipliers, least)
        if lattice.one_path and (margin := float(branch.get("margin", 0))) > 0:
            columns = enumerate_columns(lattice, multipliers, margin, Clock(math.inf))[0]
            if columns is not None:
                bound = min(bound + margin, columns.cost.min(initial=math.inf) + costs.constant)
        bounds.append(bound)
    if covered <= costs.shop.size:
        raise ValueError("the branches leave out some numbers of tardy jobs")
    return float(np.min(bounds))


_METHODS = {
    "zero": lambda costs, witness: 0.0,
    "simple": lambda costs, witness: simple_bound(costs),
    "subsets": _subsets,
    "capacity": _capacity,
    "sequences": _sequences,
}
