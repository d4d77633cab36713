"""Exact moments of a job's tardiness, from the laws of its completion and its due date."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from cpsched.problem.data import CompletionNoise
from cpsched.problem.distributions import (
    Distribution,
    Floats,
    Moments,
    Normal,
    gamma_excess,
    normal_excess,
)
from cpsched.problem.tolerance import ROUNDING

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_TAIL = np.geomspace(1e-13, 0.05, 14)
_PROBABILITY_PANELS = np.concatenate((_TAIL, np.linspace(0.1, 0.9, 7), 1 - _TAIL[::-1]))
_STANDARD_PANELS = np.array([-8, -5, -3, -2, -1, 0, 1, 2, 3, 5, 8, 14, 30.0])


@dataclass(frozen=True)
class Completion:
    """The law of a completion time: normal (fixed, at variance 0), or a shifted gamma of `rate`.

    `mean` and `variance` may be arrays, which stand for many completions at once.
    """

    mean: Any
    variance: Any = 0.0
    rate: float | None = None

    @classmethod
    def around(cls, planned: Any, noise: CompletionNoise | None) -> "Completion":
        if noise is None:
            return cls(planned)
        if noise.kind == "normal":
            return cls(planned, (noise.parameter * planned) ** 2)
        return cls(planned, planned / noise.parameter, noise.parameter)

    def excess(self, level: Any) -> Moments:
        """P(C > level), and the mean and variance of (C - level)+."""
        if self.rate is None:
            return normal_excess(self.mean - level, np.sqrt(self.variance))
        shift = np.maximum(self.mean - self.variance * self.rate, 0.0)
        return gamma_excess(self.variance * self.rate**2, self.rate, level - shift)

    def quantile(self, probability: float) -> float:
        if self.rate is None or self.variance == 0:
            return float(self.mean + np.sqrt(self.variance) * special.ndtri(probability))
        gamma = special.gammaincinv(self.variance * self.rate**2, probability) / self.rate
        return float(self.mean - self.variance * self.rate + gamma)


def tardiness_moments(
    completion: Completion, due: Distribution, slack: float = ROUNDING
) -> Moments:
    """P(tardy), and the mean and variance of tardiness. `slack` is the base of the tolerance."""
    certain = np.asarray(completion.variance) == 0
    if certain.all():
        return due.shortfall(completion.mean, slack)
    spread = _spread_moments(completion, due)
    if not certain.any():
        return spread
    fixed = due.shortfall(completion.mean, slack)
    tardy, mean, variance = (np.where(certain, *pair) for pair in zip(fixed, spread, strict=True))
    return tardy, mean, variance


def _spread_moments(completion: Completion, due: Distribution) -> Moments:
    if due.variance == 0:
        return completion.excess(due.mean)
    if completion.rate is None and isinstance(due, Normal):
        spread = np.sqrt(completion.variance + due.variance)
        return normal_excess(completion.mean - due.mean, spread)
    mean, variance = np.broadcast_arrays(completion.mean, completion.variance)
    column = Completion(mean[..., None], variance[..., None], completion.rate)
    dates, weights = _due_date_nodes(column, due)
    late, tardiness, within = column.excess(dates)
    expected = (weights * tardiness).sum(-1)
    between = (tardiness - expected[..., None]) ** 2
    return (weights * late).sum(-1), expected, (weights * (within + between)).sum(-1)


def _due_date_nodes(column: Completion, due: Distribution) -> tuple[Floats, Floats]:
    """Quadrature over the due date's quantiles, with panels wherever either law bends."""
    if due.atoms is not None:
        return due.atoms, np.full(len(due.atoms), 1 / len(due.atoms))
    own = np.concatenate((_PROBABILITY_PANELS, due.shortfall(np.array(due.kinks))[0]))
    landmarks = column.mean + np.sqrt(column.variance) * _STANDARD_PANELS
    if column.rate is not None:
        landmarks = np.maximum(landmarks, column.mean - column.variance * column.rate)
    borrowed = due.shortfall(landmarks)[0]
    own = np.broadcast_to(own, (*borrowed.shape[:-1], len(own)))
    edges = np.clip(np.sort(np.concatenate((own, borrowed), -1)), 1e-13, 1 - 1e-13)
    points, weights = _gauss_panels(edges)
    return due.quantile(points), weights / weights.sum(-1, keepdims=True)


def _gauss_panels(edges: Floats) -> tuple[Floats, Floats]:
    half = np.diff(edges)[..., None] / 2
    points = edges[..., :-1, None] + half * (1 + _NODES)
    shape = (*edges.shape[:-1], -1)
    return points.reshape(shape), (half * _WEIGHTS).reshape(shape)


@dataclass(frozen=True)
class WeightedLateness:
    """weight x (completion - due), as one of several independent quantities."""

    weight: float
    completion: Completion
    due: Distribution

    def landmarks(self) -> Floats:
        spread = np.sqrt(self.completion.variance + self.due.variance)
        dates = self.due.atoms
        if dates is None:
            dates = np.concatenate((self.due.quantile(_PROBABILITY_PANELS), self.due.kinks))
        centred = self.completion.mean - self.due.mean + spread * _STANDARD_PANELS
        return np.asarray(self.weight * np.concatenate((self.completion.mean - dates, centred)))

    def exceeds(self, level: Floats) -> Floats:
        own = self.completion
        if own.rate is not None and self.due.atoms is not None:
            dates = self.due.atoms + level[:, None] / self.weight
            return np.asarray(own.excess(dates)[0].mean(-1))
        if own.rate is not None:
            dates, weights = _due_date_nodes(own, self.due)
            late = own.excess(dates + level[:, None] / self.weight)[0]
            return np.asarray((late * weights).sum(-1))
        moved = Completion(own.mean - level / self.weight, own.variance)
        return tardiness_moments(moved, self.due)[0]


def expected_maximum(parts: Sequence[WeightedLateness]) -> float:
    """E[max(0, parts)], the integral of the chance that some part exceeds each level."""
    parts = [part for part in parts if part.weight > 0]
    if not parts:
        return 0.0
    marks = [part.landmarks() for part in parts]
    floor = max(0.0, *(mark.min() for mark in marks))
    relevant = [part for part, mark in zip(parts, marks, strict=True) if mark.max() > floor]
    edges = np.unique(np.maximum(np.concatenate(marks), floor))
    if len(edges) > 4000:
        edges = edges[np.linspace(0, len(edges) - 1, 4000).astype(int)]
    levels, weights = _gauss_panels(edges)
    within = np.ones_like(levels)
    for part in relevant:
        within *= 1 - part.exceeds(levels)
    return float(floor + weights @ (1 - within))


def first_time(holds: Callable[[float], bool], start: float) -> float:
    """The least time >= 0 at which a monotone condition holds, from above; inf if it never does."""
    low, high = 0.0, max(start, 1e-6)
    if holds(low):
        return low
    while not holds(high):
        low, high = high, high * 4
        if high > 1e18:
            return float("inf")
    for _ in range(52):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
