"""How long an operation works."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cpsched.problem.distributions import Distribution, Fixed, Floats

NO_TIME = Fixed(0.0)
_MOST_REPAIRS_DRAWN = 50  # on average; the sum of more is drawn from a gamma


class Factor(NamedTuple):
    name: str
    law: Distribution


class Breakdowns(NamedTuple):
    mtbf: float
    repair: Distribution
    at_mean: bool = False  # the repairs take just their expected share of the time

    @property
    def share(self) -> float:
        """Of repairs, for each unit of work."""
        return self.repair.mean / self.mtbf

    @property
    def variance_rate(self) -> float:
        return 0.0 if self.at_mean else (self.repair.variance + self.repair.mean**2) / self.mtbf

    def repairs(self, work: Floats, rng: np.random.Generator) -> Floats:
        if not self.variance_rate:
            return work * self.share
        counts = rng.poisson(np.minimum(work / self.mtbf, 1e15))
        if not self.repair.variance:
            return np.asarray(counts * self.repair.mean)
        if counts.mean() > _MOST_REPAIRS_DRAWN:
            scale = self.repair.variance / self.repair.mean
            return rng.gamma(counts * self.repair.mean / scale, scale)
        each = np.maximum(self.repair.sample(rng, int(counts.sum())), 0.0)
        return np.asarray(
            np.bincount(np.repeat(np.arange(len(work)), counts), each, len(work)), float
        )


class Length(NamedTuple):
    """A draw of `unit` for each unit of the batch and one of `fixed`, times the factors, and then
    the repairs that fall into that much work."""

    unit: Distribution
    draws: int = 1
    fixed: Distribution = NO_TIME
    factors: tuple[Factor, ...] = ()
    breakdowns: Breakdowns | None = None

    @property
    def is_disturbed(self) -> bool:
        return bool(self.factors or self.breakdowns)

    @property
    def _stretch(self) -> float:
        if not self.is_disturbed:
            return 1.0
        share = self.breakdowns.share if self.breakdowns else 0.0
        return math.prod(factor.law.mean for factor in self.factors) * (1 + share)

    @property
    def run(self) -> float:
        """The mean time in which the units leave, one after another."""
        return self.unit.mean * self.draws * self._stretch

    @property
    def mean(self) -> float:
        return (self.unit.mean * self.draws + self.fixed.mean) * self._stretch

    @property
    def variance(self) -> float:
        mean = self.unit.mean * self.draws + self.fixed.mean
        variance = self.unit.variance * self.draws + self.fixed.variance
        for _, law in self.factors:
            variance = (variance + mean**2) * law.variance + variance * law.mean**2
            mean *= law.mean
        if self.breakdowns:
            return (
                variance * (1 + self.breakdowns.share) ** 2 + mean * self.breakdowns.variance_rate
            )
        return variance

    def disturbed(
        self, work: Any, shared: Callable[[Factor], Any], rng: np.random.Generator
    ) -> Any:
        """Draws of the whole length, from those of the work and each factor's. Negative is 0."""
        for factor in self.factors:
            work = work * np.maximum(shared(factor), 0.0)
        return work + self.breakdowns.repairs(work, rng) if self.breakdowns else work
