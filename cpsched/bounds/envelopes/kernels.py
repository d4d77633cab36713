"""A machine's cheapest path through mean time and layers of variance."""

from typing import Any

from cpsched.instance.shop import Ints
from cpsched.runtime.jit import vector_kernel


@vector_kernel
def cheapest_rests(
    costs: Any, ticks: Ints, labels: Ints, bands: Ints, prices: Any, rest: Any
) -> None:
    """The least that can follow each state, in the layers that `bands` has for its tick."""
    last, layers = rest.shape[0] - 1, rest.shape[1]
    for tick in range(last, -1, -1):
        low, high = bands[tick, 0], bands[tick, 1]
        here = rest[tick, low:high]
        for layer in range(len(here)):
            here[layer] = 0.0
        for job in range(len(ticks)):
            end, first, price = tick + ticks[job], low + labels[job], prices[job]
            if end <= last and first < layers:
                cost, later = costs[end, job, first:], rest[end, first:]
                for layer in range(min(len(here), layers - first)):
                    here[layer] = min(here[layer], cost[layer] + later[layer] - price)
