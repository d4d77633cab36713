"""All renewable resources as fields of one word, so that one subtraction tests them all."""

from typing import Any, NamedTuple

import numpy as np

from cpsched.instance.grid import common_unit
from cpsched.instance.options import options_of
from cpsched.instance.shop import Shop


class Packing(NamedTuple):
    """Each field has a guard bit above it, which a demand that is too large borrows."""

    demand: Any  # by option
    capacity: int  # with the guards
    guards: int


def packing_of(shop: Shop) -> Packing | None:
    """None if a capacity varies, or they do not fit. A machine is a resource of one unit."""
    options, columns = options_of(shop), []
    for number, steps in enumerate(options.capacities):
        amounts = np.array([dict(demand).get(number, 0.0) for demand in options.demands])
        if len(steps) > 1 or (unit := common_unit(amounts.tolist())) is None:
            return None
        columns.append((np.rint(amounts / unit)[options.demand], int(steps[0][1] / unit + 1e-9)))
    if shop.machine_count > 31:
        return None
    columns += [(options.machine == machine, 1) for machine in range(shop.machine_count)]
    demand, capacity, guards, shift = np.zeros(len(options.length), np.int64), 0, 0, 0
    for amounts, units in columns:
        width = max(units, int(amounts.max())).bit_length()
        if shift + width > 62:
            return None
        demand |= amounts.astype(np.int64) << shift
        capacity, guards = capacity | units << shift, guards | 1 << (shift + width)
        shift += width + 1
    return Packing(demand, capacity | guards, guards)
