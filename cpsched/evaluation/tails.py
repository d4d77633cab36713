"""The mean of a term over its worst outcomes."""

import numpy as np

from cpsched.evaluation.simulation import Average
from cpsched.problem.distributions import Floats


class Tail:
    """CVaR is the least of t + E(X - t)+ / (1 - level) over t (Rockafellar and Uryasev, 2000).

    The first block fixes t, so that blocks add up. A small error in t matters in second order.
    """

    def __init__(self, level: float) -> None:
        self.level, self.average = level, Average()
        self._threshold = 0.0

    def add(self, outcomes: Floats) -> Floats:
        """Returns each outcome's share."""
        if not self.average.count:
            self._threshold = float(np.quantile(outcomes, self.level, method="inverted_cdf"))
        shares = self._threshold + np.maximum(outcomes - self._threshold, 0.0) / (1 - self.level)
        self.average.add(shares)
        return np.asarray(shares)
