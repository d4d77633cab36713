"""A job's least cost, given only its mean end and a label that grows with its variance.

Each job adds its mean in ticks and its variance in layers. The law of what is left of a sum, once
its ticks are taken off, lies above an envelope that depends on the layer alone. Times round down.
"""

import math
from typing import Any

import numpy as np
from scipy import fft

from cpsched.evaluation import lattice
from cpsched.evaluation.sums.terms import JobTerms
from cpsched.problem.distributions import Floats
from cpsched.problem.length import Length

MOST_CELLS = 3e7
_POINTS = 4096
_REACH = 3.5  # standard deviations, either way. Stored witnesses rest on these two


def most_labels(ticks: Any, labels: Any, room: float) -> float:
    """No set of jobs with so many ticks has more, by the fractional knapsack."""
    order = np.argsort(-labels / ticks)
    return float(np.interp(room, np.cumsum([0, *ticks[order]]), np.cumsum([0, *labels[order]])))


class EnvelopeFloors:
    """`costs` is by end tick, job and layer, and inf where no set of jobs can be."""

    def __init__(
        self, terms: JobTerms, machine: int, tick: float, ticks: int, height: float
    ) -> None:
        lengths = terms.lengths(machine)
        self.jobs = np.array([job for job, length in enumerate(lengths) if length], np.int64)
        own: list[Length] = list(filter(None, lengths))
        if any(job.due and job.due.variance for job in terms.jobs) or not (
            tick > 0 < height and ticks > 0
        ):
            raise ValueError("envelopes need fixed due dates, and a grid")
        self.ticks = np.array([length.mean / tick * (1 + 1e-14) for length in own]).astype(np.int64)
        if (self.ticks < 1).any():
            raise ValueError("a job is shorter than a tick")
        self.labels = np.array(
            [max(round(n.variance / height), n.variance > 0) for n in own], np.int64
        )
        self.last, end = ticks, ticks + int(self.ticks.max(initial=0))
        layers = int(most_labels(self.ticks, self.labels, end)) + 1
        if (end + 1) * layers * len(own) > 1.5 * MOST_CELLS:
            raise ValueError("its grid is out of range")
        self._spacing = max(_REACH * math.sqrt(layers * height), tick) * 2 / _POINTS
        chances = self._envelopes(
            [self._remainder(n, t * tick) for n, t in zip(own, self.ticks, strict=True)], layers
        )
        excess = np.cumsum((1 - chances)[:, ::-1], axis=1)[:, ::-1] * self._spacing
        self.costs = np.empty((end + 1, len(own), layers), np.float32)
        reached, means = self._reached(end, layers), np.arange(end + 1) * tick
        for place, (job, length) in enumerate(zip(self.jobs.tolist(), own, strict=True)):
            due = terms.jobs[job].due
            room = terms.problem.tolerance.past(due.mean) - means if due else means
            index = np.clip(room / self._spacing + _POINTS // 2, -2, _POINTS).astype(np.int64)
            on_time, tardiness = (
                table.T[np.clip(i, 0, _POINTS - 1)]
                for table, i in ((chances, index), (excess, index + 1))
            )
            cost = terms.cost(job, length, means[:, None], on_time, tardiness)
            self.costs[:, place] = np.where(
                reached, cost * np.where(cost > 0, 1 - 2e-7, 1 + 2e-7), math.inf
            )
        # A job that ends past the last tick ends no sooner than the first of its machine to do so.
        self.overflow = np.full(len(lengths), math.inf)
        self.overflow[self.jobs] = self.costs[ticks + 1 :].min(axis=(0, 2), initial=math.inf)

    def _reached(self, end: int, layers: int) -> Any:
        reached = np.zeros((end + 1, layers), bool)
        reached[0, 0] = True
        steps = {
            (t, label)
            for t, label in zip(self.ticks.tolist(), self.labels.tolist(), strict=True)
            if label < layers
        }
        block = int(self.ticks.min(initial=end + 1))
        for begin in range(0, end + 1, block):
            for ticks, label in steps:
                target = reached[begin + ticks : begin + ticks + block, label:]
                target |= reached[begin : begin + len(target), : layers - label]
        return reached

    def _remainder(self, length: Length, taken: float) -> tuple[int, Floats]:
        """The first point, and the masses from there on, of the length less `taken`."""
        first, mass, addends = 0, np.ones(1), lattice.addends(length)
        taken -= sum(draws * time.mean for time, draws in addends if not time.variance)
        for time, draws in (addend for addend in addends if addend[0].variance):
            shift, taken = taken / draws, 0.0
            least = float(time.quantile(np.array(lattice.NEGLIGIBLE / 10)))
            low = math.floor((least - shift) / self._spacing)
            edges = (low + np.arange(1, _POINTS)) * self._spacing + shift
            below = (
                time.shortfall(edges)[0]
                if time.atoms is None
                else np.searchsorted(time.atoms, edges) / len(time.atoms)
            )
            mass = lattice.repeated(mass, np.diff(below, prepend=0.0, append=1.0), draws, _POINTS)
            first += draws * low
        mass[-1] += 1 - mass.sum()
        return first, mass

    def _envelopes(self, remainders: list[tuple[int, Floats]], layers: int) -> Floats:
        """By layer and point: no sum has a greater chance to be at most that. The first point
        stands for all below it."""
        size, chances = 2 * _POINTS, np.zeros((layers, _POINTS))
        random = np.flatnonzero(self.labels)
        spectra = np.array([fft.rfft(remainders[job][1], size) for job in random])
        places = np.clip(
            np.arange(_POINTS) - np.array([remainders[job][0] for job in random]).reshape(-1, 1),
            -1,
            size - 1,
        )
        chances[0, _POINTS // 2 :] = 1.0
        known = np.zeros((layers, size // 2 + 1), complex)
        for layer in range(layers):
            lower = layer - self.labels[random]
            if len(
                usable := np.flatnonzero((lower >= 0) & (chances[np.maximum(lower, 0), -1] > 0))
            ):
                totals = np.cumsum(fft.irfft(spectra[usable] * known[lower[usable]], size), axis=1)
                reached = np.take_along_axis(totals, np.maximum(places[usable], 0), axis=1) * (
                    places[usable] >= 0
                )
                chances[layer] = np.clip(
                    (reached + chances[lower[usable], :1]).max(axis=0) + 1e-11, 0, 1
                )
                chances[layer, -1] = 1.0
            known[layer] = fft.rfft(np.diff(chances[layer], prepend=chances[layer, 0]), size)
        return chances
