"""The distribution of the next time, given a sample of earlier ones."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from cpsched.problem.distributions import (
    Distribution,
    Empirical,
    Erlang,
    Fixed,
    Floats,
    Lognormal,
    Normal,
)

FEWEST_ROWS = 8  # for a shape and a spread of its own
CHECKED_LEVEL = 0.9
_FEWEST_FOR_EMPIRICAL, _MOST_VALUES = 25, 200
_POOR_FIT = 0.05
_STEADY = 1e-6  # a spread below this share of the mean is rounding
_NARROW = 1e-3  # below this a gamma is as good as a normal, and rounding upsets its fit
_HEAD_START = 1.5  # in log-likelihood: few rows hide a long tail
_OUTLIER_SCORE = 3.5  # Iglewicz and Hoaglin's limit for the modified z-score


class Law(NamedTuple):
    time: Distribution
    fit: float | None = None  # the p-value of Kolmogorov and Smirnov's test


def with_spread(mean: float, cv: float) -> Distribution:
    return Lognormal(mean, cv * mean) if mean * cv > 0 else Fixed(mean)


def lognormal(level: float, variance: float) -> Distribution:
    """From the mean and the variance of its logarithm."""
    variance = min(variance, 4.0)
    return with_spread(math.exp(level + variance / 2), math.sqrt(math.expm1(variance)))


def widening(rows: int, freedom: int) -> float:
    """A fit to few rows is too sure of itself. This is Student's allowance at the checked level."""
    ratio = special.stdtrit(max(freedom, 2), CHECKED_LEVEL) / special.ndtri(CHECKED_LEVEL)
    return float(ratio * math.sqrt(1 + 1 / rows))


def fitted(times: Floats) -> Law:
    """The likeliest of three laws, or the rows themselves if there are many and it fits badly."""
    times, count, mean = np.sort(times), len(times), float(times.mean())
    if count < 2 or (sd := float(times.std(ddof=1))) <= _STEADY * mean:
        return Law(Fixed(mean))
    wider = widening(count, count - 1)
    shapes: dict[str, Any] = {"normal": (stats.norm, (mean, sd))} if mean > 3 * sd else {}
    if times[0] > 0:
        logs = np.log(times)
        shapes["lognormal"] = stats.lognorm, (logs.std(ddof=1), 0, math.exp(logs.mean()))
        if sd > _NARROW * mean:
            shapes["gamma"] = stats.gamma, stats.gamma.fit(times, floc=0)
    if not shapes:
        return Law(_empirical(times))
    scores = {name: law.logpdf(times, *own).sum() for name, (law, own) in shapes.items()}
    name = max(scores, key=lambda name: scores[name] + _HEAD_START * (name == "lognormal"))
    family, parameters = shapes[name]
    steps = family.cdf(times, *parameters) - (np.arange(count) + 0.5) / count
    fit = float(special.kolmogorov((np.abs(steps).max() + 0.5 / count) * math.sqrt(count)))
    if fit < _POOR_FIT and count >= _FEWEST_FOR_EMPIRICAL:
        return Law(_empirical(times))
    if name == "lognormal":
        return Law(lognormal(math.log(parameters[2]), (parameters[0] * wider) ** 2), fit)
    if name == "gamma":
        shape = parameters[0] * (1 - 1 / count) / wider**2
        return Law(Erlang(shape, shape / mean), fit)
    return Law(Normal(mean, sd * wider), fit)


def _empirical(ordered: Floats) -> Distribution:
    if len(ordered) > _MOST_VALUES:  # the means of equal slices keep the mean
        sums = np.concatenate(([0], ordered.cumsum()))
        cuts = np.linspace(0, len(ordered), _MOST_VALUES + 1)
        ordered = np.diff(np.interp(cuts, np.arange(len(sums)), sums)) / cuts[1]
    return Empirical(tuple(ordered.clip(0).tolist()))


def outlying(times: Floats) -> list[int]:
    """Those far from the rest, as they are and in logarithms: a long tail is no fault."""
    if len(times) < 4:
        return []
    far = np.ones(len(times), bool)
    for values in (times, np.log(times.clip(1e-9 * times.max() + 1e-300))):
        distances = np.abs(values - np.median(values))
        scale = np.median(distances) / 0.6745 or distances.mean() * 1.2533
        far &= distances > _OUTLIER_SCORE * scale * (1 + 4 / len(times))
    zeros = (times == 0) & (np.median(times) > 0)
    return np.flatnonzero(far | zeros | (times < np.median(times) / 50)).tolist()
