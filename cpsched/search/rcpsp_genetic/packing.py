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
    # What started work still holds: from each of these times to the next, as a demand.
    held_from: Any
    held: Any


def packing_of(shop: Shop) -> Packing | None:
    """None if they do not fit. A machine is a resource of one unit, and only started work may
    make a capacity vary."""
    options, columns = options_of(shop), []
    times = np.unique([0.0, *(time for steps in options.capacities for time, _ in steps)])
    for number, steps in enumerate(options.capacities):
        amounts = np.array([dict(demand).get(number, 0.0) for demand in options.demands])
        if (unit := common_unit(amounts.tolist())) is None:
            return None
        changes, levels = np.transpose(steps)
        units = (levels / unit + 1e-9).astype(np.int64)[changes.searchsorted(times, "right") - 1]
        columns.append((np.rint(amounts / unit)[options.demand], int(units[-1]), units[-1] - units))
    if shop.machine_count > 31:
        return None
    held = np.zeros(len(times), np.int64)
    columns += [
        (options.machine == machine, 1, held.copy()) for machine in range(shop.machine_count)
    ]
    demand, capacity, guards, shift = np.zeros(len(options.length), np.int64), 0, 0, 0
    for amounts, most, in_use in columns:
        width = max(most, int(amounts.max())).bit_length()
        if shift + width > 62:
            return None
        demand |= amounts.astype(np.int64) << shift
        held |= in_use << shift
        capacity, guards = capacity | most << shift, guards | 1 << (shift + width)
        shift += width + 1
    return Packing(demand, capacity | guards, guards, times, held)
