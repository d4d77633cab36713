"""Local search on parallel machines whose times have any law, by convolution on a coarse grid.

A sum's spectrum is the product of its terms', and an expected cost is a scalar product with that.
"""

import math
from collections.abc import Iterator

import numpy as np

from cpsched.evaluation import lattice
from cpsched.evaluation.sums.terms import JobTerms
from cpsched.incumbent import Incumbent
from cpsched.instance.shop import Plan
from cpsched.instance.timing import settle
from cpsched.problem.terms import Measure
from cpsched.runtime.clock import Clock

_POINTS = 1024
_ROOM = 1.5  # of the grid beyond the longest machine, since what passes its end wraps round
_MOVES = 200
Sequences = list[list[int]]


class FftAnnealing:
    def __init__(self, incumbent: Incumbent, seed: int) -> None:
        self.incumbent = incumbent
        self.shop = shop = incumbent.shop
        self.rng = np.random.default_rng(seed)
        assert incumbent.plan is not None
        self.terms = terms = JobTerms(shop.problem)
        self.longest = float(incumbent.plan.end.max() + shop.longest.max())
        spacing = _ROOM * self.longest / _POINTS
        laws = np.zeros((shop.machine_count, shop.size, _POINTS))
        for machine in range(shop.machine_count):
            for job, length in enumerate(terms.lengths(machine)):
                mass = np.ones(1)
                for time, draws in lattice.addends(length) if length else ():
                    mass = lattice.repeated(
                        mass, lattice.law_of(time, spacing, _POINTS).mass, draws, _POINTS
                    )
                laws[machine, job, : len(mass)] = mass
        spectra = np.fft.rfft(laws)
        width = int(np.flatnonzero(np.abs(spectra).max(axis=(0, 1)) > 1e-3).max()) + 1
        self.spectra = spectra[..., :width]
        self.weights = np.array([self._weights(job, spacing)[:width] for job in range(shop.size)])

    def _weights(self, job: int, spacing: float) -> np.ndarray:
        ends = np.arange(_POINTS) * spacing
        due = self.terms.jobs[job].due
        weights = self.terms.weights
        cost = self.terms.rate[job] * ends
        if due:
            before, at, after = (due.shortfall(ends + step * spacing)[1] for step in (-0.5, 0, 0.5))
            cost += (
                weights[Measure.TARDINESS, True][job] * at
                + weights[Measure.TARDY, True][job] * (after - before) / spacing
            )
        spectrum = np.fft.rfft(cost) * 2 / _POINTS
        spectrum[0] /= 2
        return spectrum

    def cost(self, machine: int, jobs: list[int]) -> float:
        if not jobs:
            return 0.0
        if self.shop.duration[jobs, machine].sum() > self.longest:
            return math.inf
        return float(
            np.vdot(self.weights[jobs], np.cumprod(self.spectra[machine, jobs], axis=0)).real
        )

    def _moves(self, sequences: Sequences) -> Iterator[dict[int, list[int]]]:
        for one, other, here, there, kind in self.rng.random((_MOVES, 5)).tolist():
            first, second = int(one * len(sequences)), int(other * len(sequences))
            changed = {first: list(sequences[first]), second: list(sequences[second])}
            source, target = changed[first], changed[second]
            if source:
                place = int(here * len(source))
                near = (
                    min(max(place + int(there * 5) - 2, 0), len(target))
                    if kind > 0.3
                    else int(there * len(target))
                )
                if kind * 10 % 1 < 0.35 or near >= len(target):
                    target.insert(near, source.pop(place))
                elif kind > 0.93 and first != second:
                    source[place:], target[near:] = target[near:], source[place:]
                else:
                    source[place], target[near] = target[near], source[place]
                yield changed

    def _plan(self, sequences: Sequences) -> Plan | None:
        order = np.array([job for jobs in sequences for job in jobs])
        machine = np.zeros(self.shop.size, np.int64)
        machine[order] = np.repeat(np.arange(len(sequences)), list(map(len, sequences)))
        return settle(self.shop, order, machine)

    def run(self, clock: Clock) -> None:
        """One gentle cooling from the incumbent."""
        plan, value = self.incumbent.best()
        assert plan is not None
        sequences = [own.tolist() for own in self.shop.sequences(plan)]
        costs = [self.cost(machine, jobs) for machine, jobs in enumerate(sequences)]
        heat = value / self.shop.size * self.rng.choice((0.005, 0.02, 0.06))
        found: Sequences | None = None
        least = sum(costs) * (1 - 1e-9)
        while clock.running:
            clock.charge(4e-5 * _MOVES)
            temperature = heat * 0.03 ** (clock.elapsed / clock.limit)
            for changed in self._moves(sequences):
                trial = {machine: self.cost(machine, jobs) for machine, jobs in changed.items()}
                if sum(trial[m] - costs[m] for m in trial) < temperature * self.rng.exponential():
                    for machine, jobs in changed.items():
                        sequences[machine], costs[machine] = jobs, trial[machine]
                    if sum(costs) < least:
                        least, found = sum(costs), list(sequences)
        self.incumbent.offer(self._plan(found) if found else None)
