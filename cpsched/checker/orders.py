"""A single machine's best order, among all whose reduced cost is within a margin of the least."""

import math
from typing import Any

import numpy as np

from cpsched.checker.paths import Prices, TimedMachine

_MOST_STATES = 20_000_000
_CHUNK_CELLS = 4_000_000
# A state is a row: its value, its end, its tardy jobs, its last job, then its set of jobs.
_VALUE, _END, _TARDY, _LAST, _SET = range(5)
_WORD = 62


def cheapest_order(machine: TimedMachine, prices: Prices, margin: float) -> float:
    """Its cost in quanta; inf if there is none."""
    search, size = _Search(machine, prices, margin), machine.stage.size
    states = np.zeros((1, _SET + size // _WORD + 1), np.int64)
    states[0, _LAST] = size
    for _ in range(size):
        chunks = np.array_split(states, len(states) * size // _CHUNK_CELLS + 1)
        states = _undominated(np.vstack([search.extended(chunk) for chunk in chunks]), machine)
        if not len(states):
            return math.inf
        if len(states) > _MOST_STATES:
            raise ValueError("its margin takes in too many orders")
    return float((states[:, _VALUE] + states[:, _TARDY] * prices.tardy).min() + prices.jobs.sum())


class _Search:
    def __init__(self, machine: TimedMachine, prices: Prices, margin: float) -> None:
        self.machine = machine
        self.gains = machine.gains(prices)
        self.charges = machine.charges(prices)
        self.rest, self.onward = machine.tables(prices)
        self.limit = min(self.rest[0, -1] + margin, 2.0**52)

    def extended(self, states: Any) -> Any:
        machine, stage = self.machine, self.machine.stage
        jobs, last = np.arange(stage.size), states[:, _LAST]
        free = states[:, _SET + jobs // _WORD] >> jobs % _WORD & 1 == 0
        if machine.swaps:
            free &= np.unpackbits(machine.barred[states[:, _END], last], 1, stage.size) == 0
        rows, job = np.nonzero(free)
        end = np.minimum(states[rows, _END] + machine.span[last[rows], job], machine.last + 1)
        value = states[rows, _VALUE] + self.charges[last[rows], job]
        cheapest, found = np.full(len(rows), math.inf), [states[:0]]
        while (alive := value + self.onward[end, job] <= self.limit).any():
            rows, job, end, value, cheapest = (a[alive] for a in (rows, job, end, value, cheapest))
            # Waiting is of use only if the job gets cheaper, or is counted differently.
            cheapest[end == stage.tardy_from[job]] = math.inf
            gain = self.gains[end, job]
            kept = (gain < cheapest) & (value + gain + self.rest[end, job] <= self.limit)
            grown = states[rows[kept]]
            grown[:, _VALUE], grown[:, _END] = (value + gain)[kept], end[kept]
            grown[:, _TARDY] += (end >= stage.tardy_from[job])[kept]
            grown[:, _LAST] = job[kept]
            grown[np.arange(len(grown)), _SET + job[kept] // _WORD] |= 1 << job[kept] % _WORD
            found.append(grown)
            cheapest = np.minimum(cheapest, gain)
            end = np.full(len(end), machine.last + 1) if stage.gapless else end + 1
        return np.vstack(found)


def _undominated(states: Any, machine: TimedMachine) -> Any:
    """Of states with the same future, those that are cheaper than all that end sooner."""
    future = [_TARDY, *range(_SET, states.shape[1])]
    future += [_LAST] * (machine.swaps or machine.with_setups)
    states = states[np.lexsort(states[:, [_VALUE, _END, *future]].T)]
    group = np.cumsum(np.diff(states[:, future], axis=0, prepend=-1).any(axis=1))
    # Every group is put below the one before, so one running minimum serves them all.
    level = np.unique(states[:, _VALUE], return_inverse=True)[1] - group * len(states)
    return states[np.diff(np.minimum.accumulate(level), prepend=len(states)) < 0]
