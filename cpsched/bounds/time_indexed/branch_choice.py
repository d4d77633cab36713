"""Which operation to branch on, and at which tick."""

from typing import NamedTuple

import numpy as np

from cpsched.bounds.time_indexed.kernels import Windows
from cpsched.incumbent import Incumbent
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats


class Branch(NamedTuple):
    operation: int
    tick: int  # it ends by then, or later
    promise: float  # a logarithm


def _between_clusters(ends: Ints) -> float:
    """Halfway between the early ends and the late ones, so that neither can slip across."""
    ends, counts = np.sort(ends), np.arange(1, len(ends))
    apart = np.abs(np.cumsum(ends - ends.mean())[:-1]) / np.sqrt(counts * counts[::-1])
    last_early = int((apart * (np.diff(ends) > 0)).argmax())
    return float(ends[last_early : last_early + 2].mean())


class Chooser:
    """Takes an operation that pays much and wavers, and learns whose branches gain."""

    def __init__(self, incumbent: Incumbent, ticks: int) -> None:
        self._incumbent, self._ticks = incumbent, ticks
        self._surprise, self._tries = np.zeros((2, incumbent.shop.size))

    def learn(self, branch: Branch, share_of_gap: float) -> None:
        gain = np.log(np.clip(share_of_gap, 2e-3, 1.0))
        self._surprise[branch.operation] += gain - branch.promise
        self._tries[branch.operation] += 1

    def _promise(self, ends: Ints, payments: Floats) -> Floats:
        """A job that counts as late may waver in time at no cost. Then the payment must waver."""
        incumbent = self._incumbent
        least = 1e-3 * incumbent.value / incumbent.shop.job_count + 1e-300
        counts = incumbent.costs.counts_tardy
        wavering = payments.std(axis=0) + least if counts else ends.std(axis=0) + 0.01
        return np.asarray((np.log(payments.mean(axis=0) + least) + np.log(wavering)) / 2)

    def choose(self, windows: Windows, ends: Ints, payments: Floats) -> Branch | None:
        """From the rows of a node's last steps. None if every end is fixed."""
        shop, low, top = self._incumbent.shop, windows.low, windows.high.copy()
        top[shop.last] += windows.may_overflow
        if not (low < top).any():
            return None
        promise, usual = self._promise(ends, payments), self._surprise.sum()
        usual /= max(self._tries.sum(), 1)
        score = promise + (self._surprise - usual * self._tries) / (self._tries + 0.5)
        score -= 1e3 * (ends == ends[0]).all(axis=0)
        operation = int(np.where(low < top, score, -np.inf).argmax())
        last = int(shop.last[shop.job_of[operation]])
        if (ends[:, last] > self._ticks).mean() > 0.05 and low[last] < top[last]:
            operation = last  # no other branch ends an overflow
        tick = np.clip(_between_clusters(ends[:, operation]), low[operation], top[operation] - 1)
        return Branch(operation, int(tick), float(promise[operation]))
