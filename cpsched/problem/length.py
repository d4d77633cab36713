"""How long an operation works."""

from typing import NamedTuple

from cpsched.problem.distributions import Distribution, Fixed

NO_TIME = Fixed(0.0)


class Length(NamedTuple):
    """A draw of `unit` for each unit of the batch, and one of `fixed`."""

    unit: Distribution
    draws: int = 1
    fixed: Distribution = NO_TIME

    @property
    def run(self) -> float:
        """The mean time in which the units leave, one after another."""
        return self.unit.mean * self.draws

    @property
    def mean(self) -> float:
        return self.run + self.fixed.mean

    @property
    def variance(self) -> float:
        return self.unit.variance * self.draws + self.fixed.variance
