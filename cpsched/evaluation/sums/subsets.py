"""Each job's cost after each set of the others, by convolution.

A set's law is that of its part in one half of the jobs with that of its part in the other, so all
the costs of a job are one product of two matrices of spectra.
"""

import math
from typing import Any

import numpy as np
from scipy import fft

from cpsched.evaluation import lattice
from cpsched.evaluation.lattice import Law
from cpsched.evaluation.sums.terms import JobTerms
from cpsched.problem.distributions import Fixed, Floats
from cpsched.problem.length import NO_TIME, Length
from cpsched.problem.terms import Measure

FEWEST_POINTS = 2**11
_MOST_PRODUCTS = 1.2e10


def most_points(jobs: int, kinds_of_machine: int = 1) -> int:
    """That time and memory allow."""
    if jobs > 24:
        return 0
    return int(
        min(
            2**22 / 2 ** math.ceil(jobs / 2),
            _MOST_PRODUCTS / (kinds_of_machine * jobs * 2**jobs),
            2**16,
        )
    )


def subset_sums(values: Any) -> Floats:
    """The sum of every subset, by bit mask."""
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate((sums, sums + value))
    return sums


class SubsetFloors:
    """Sets are bit masks. A job that cannot use the machine adds nothing to a set."""

    def __init__(self, terms: JobTerms, machine: int, points: int) -> None:
        self.terms, self.lengths, self.points = terms, terms.lengths(machine), points
        if not FEWEST_POINTS <= points <= most_points(len(self.lengths)):
            raise ValueError("its number of points is out of range")
        times = [time for own in filter(None, self.lengths) for time, _ in lattice.addends(own)]
        dues = (job.due.quantile(np.array(1 - lattice.NEGLIGIBLE)) for job in terms.jobs if job.due)
        self.top = max(1e-9, *map(float, dues), 0.0) * (1 + 1e-9) + terms.problem.tolerance.base
        atoms = [atom for time in times if time.atoms is not None for atom in time.atoms]
        self.spacing = lattice.spacing_on(atoms, self.top / (points - 2))
        self.spacing = (
            self.spacing
            if self.spacing * (points - 2) >= self.top * (1 - 1e-9)
            else self.top / (points - 2)
        )
        self._padded = fft.next_fast_len(2 * points, real=True)
        self._laws = [self._law(lattice.addends(own) if own else []) for own in self.lengths]
        self._half = len(self._laws) // 2
        self._spectra = (
            self._all_sets(self._laws[: self._half]),
            self._all_sets(self._laws[self._half :]),
        )
        self._mean = subset_sums(own.mean if own else 0.0 for own in self.lengths)
        self._slack, self._moved = (
            subset_sums(law.slack for law in self._laws),
            sum(law.moved for law in self._laws),
        )

    def _law(self, addends: list[Any]) -> Law:
        total = Law(0.0, np.ones(1))
        for time, draws in addends:
            if not time.variance:
                time, draws = Fixed(time.mean * draws), 1
            own = lattice.law_of(time, self.spacing, self.points)
            mass = lattice.repeated(total.mass, own.mass, draws, self.points)
            total = Law(0.0, mass, total.slack + draws * own.slack, total.moved + draws * own.moved)
        return total

    def _all_sets(self, laws: list[Law]) -> Any:
        masses = np.zeros((2 ** len(laws), self.points))
        masses[0, 0] = 1.0
        for bit, law in enumerate(laws):
            masses[2**bit : 2 ** (bit + 1)] = lattice.convolved(
                masses[: 2**bit], law.mass, self.points
            )
        return fft.rfft(masses, self._padded)

    def _expected(self, job: int, by_start: Floats) -> Floats:
        """The mean of a function of its start, after each set that lacks the job."""
        weights = np.conj(fft.rfft(by_start, self._padded)) * 2 / self._padded
        weights[0] /= 2
        weights[-1] /= 1 if self._padded % 2 else 2
        side, bit = int(job >= self._half), job - self._half * (job >= self._half)
        rows = np.flatnonzero(np.arange(len(self._spectra[side])) >> bit & 1 == 0)
        own = np.conj(self._spectra[side][rows] * weights)
        table = np.zeros((len(self._spectra[side]), len(self._spectra[1 - side])))
        table[rows] = own.view(float) @ self._spectra[1 - side].view(float).T
        return (table if side else table.T).ravel()

    def _endings(self, job: int, length: Length) -> tuple[Floats, Floats, float, float]:
        """By start, P(on time) and the mean earliness; the slack of the job's own times; and the
        factor by which slack changes the first. If that has no bound, all starts count sooner."""
        due, starts = self.terms.jobs[job].due, np.arange(self.points) * self.spacing
        assert due is not None
        addends = sorted(
            lattice.addends(length) or [(NO_TIME, 1)],
            key=lambda pair: -lattice.peak_density(pair[0]),
        )
        last = due
        if due.atoms is not None:
            last, draws = addends.pop()
            addends += [(last, draws - 1)] * (draws > 1)
        rest, peak = self._law(addends), lattice.peak_density(last)
        sooner = starts - (self._moved + rest.moved) * (peak == math.inf)
        if due.atoms is None:
            on_time = 1 - due.shortfall(sooner)[0]
            early = due.shortfall(starts)[1] + due.mean - starts
        else:
            slack = self.terms.problem.tolerance.at_due(due.mean)
            on_time = np.mean(
                [lattice.ending(last, sooner, date, slack)[0] for date in due.atoms], axis=0
            )
            early = np.mean(
                [lattice.ending(last, starts, date, slack)[1] for date in due.atoms], axis=0
            )
        on_time, early = (
            lattice.convolved(part[::-1], rest.mass, self.points)[::-1] for part in (on_time, early)
        )
        return on_time, early, rest.slack, 3 * peak if peak < math.inf else 0.0

    def costs(self, job: int) -> Floats:
        """By the set before it."""
        length, details, weights = self.lengths[job], self.terms.jobs[job], self.terms.weights
        if length is None:
            return np.full(len(self._mean), math.inf)
        mean, on_time, tardiness = self._mean + length.mean, np.ones(1), np.zeros(1)
        if details.due:
            chances, early, own_slack, steepness = self._endings(job, length)
            slack = self._slack + own_slack + 1e-11 * self.top
            if weights[Measure.TARDY, True][job] or details.service_level:
                on_time = self._expected(job, chances) + steepness * slack
            if weights[Measure.TARDINESS, True][job]:
                tardiness = mean - details.due.mean + self._expected(job, early) - slack
        return np.asarray(self.terms.cost(job, length, mean, on_time, tardiness))
