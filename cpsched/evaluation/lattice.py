"""Laws of sums on evenly spaced points, with a bound on the error that the spacing causes.

Each time's probability is shared between the two points around it so that its mean stays. For a
convex function with slopes from 0 to 1, such as tardiness, that changes the expectation by at most
a quarter of the spacing times the most probability that is shared out in one cell. `slack` adds
these up. A chance of being on time whose last time has the peak density f changes by 3 f `slack`.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from cpsched.problem.distributions import (
    Distribution,
    Erlang,
    Floats,
    Lognormal,
    Normal,
    Triangular,
    Uniform,
)
from cpsched.problem.length import Length

NEGLIGIBLE = 1e-12  # a tail's probability
_LARGEST = 2**20


class TooManyPointsError(Exception):
    """A tail is too long for the spacing."""


def peak_density(time: Distribution) -> float:
    """inf for a discrete law. All the others have one peak."""
    if not time.variance:
        return math.inf
    if isinstance(time, Uniform | Triangular):
        return (1 + isinstance(time, Triangular)) / (time.high - time.low)
    if isinstance(time, Lognormal):
        spread = math.log1p(time.variance / time.mean**2)
        return math.exp(spread) / (time.mean * math.sqrt(2 * math.pi * spread))
    if isinstance(time, Erlang) and time.shape >= 1:
        mode = time.shape - 1
        return time.rate * math.exp(mode * math.log(mode or 1) - mode - math.lgamma(time.shape))
    return 1 / math.sqrt(2 * math.pi * time.variance) if isinstance(time, Normal) else math.inf


def addends(length: Length) -> list[tuple[Distribution, int]]:
    """Its times and their numbers of draws, with sums in closed form where there is one."""
    unit, draws = length.unit, length.draws
    if draws > 1 and isinstance(unit, Normal):
        unit, draws = Normal(unit.mean * draws, unit.sd * math.sqrt(draws)), 1
    elif draws > 1 and isinstance(unit, Erlang):
        unit, draws = Erlang(unit.shape * draws, unit.rate), 1
    return [pair for pair in ((length.fixed, 1), (unit, draws)) if pair[0].mean or pair[0].variance]


def cut_off_moments(time: Distribution) -> tuple[float, float]:
    """The mean and variance of a draw in which a negative value counts as 0."""
    if not isinstance(time, Normal) or not time.variance:
        return time.mean, time.variance
    _, below, spread = map(float, time.shortfall(0.0))
    mean = time.mean + below
    return mean, time.variance + time.mean**2 - spread - below**2 - mean**2


def spacing_on(atoms: Iterable[float], wanted: float) -> float:
    """About `wanted`, and a divisor of all the atoms if that needs no far finer one."""
    numerator, denominator = 0, 1
    for atom in filter(None, atoms):
        ratio = Fraction(atom).limit_denominator(10**6)
        numerator = math.gcd(numerator, ratio.numerator)
        denominator = math.lcm(denominator, ratio.denominator)
        if abs(ratio - atom) > 1e-14 * abs(atom) or numerator / denominator < wanted / 4:
            return wanted
    unit = numerator / denominator
    return unit / math.floor(unit / wanted) if wanted < unit else unit or wanted


def convolved(first: Floats, second: Floats, size: int) -> Floats:
    """Along the last axis, and cut off at `size` points."""
    first, second = first[..., :size], second[..., :size]
    length = first.shape[-1] + second.shape[-1] - 1
    padded = fft.next_fast_len(length, real=True)
    product = fft.rfft(first, padded) * fft.rfft(second, padded)
    return np.asarray(fft.irfft(product, padded)[..., : min(size, length)])


def repeated(mass: Floats, added: Floats, draws: int, size: int) -> Floats:
    """`mass` convolved with `added` so many times."""
    while draws:
        mass = convolved(mass, added, size) if draws % 2 else mass
        added, draws = convolved(added, added, size) if draws > 1 else added, draws // 2
    return mass


class Law(NamedTuple):
    """`mass[k]` lies at `first` + k spacings. What is missing lies past all that matters."""

    first: float
    mass: Floats
    slack: float = 0.0
    moved: float = 0.0  # no value is further than this from its true one


def _shared_out(places: Floats, masses: Any, spacing: float, size: int) -> Law:
    """`places` are in spacings from the first point."""
    places = np.where(np.abs(places - np.round(places)) < 1e-9, np.round(places), places)
    cells, shares = np.divmod(np.minimum(places, size), 1.0)
    cells = cells.astype(np.int64)
    length = int(cells.max(initial=0)) + 2
    mass = np.bincount(cells, masses * (1 - shares), length) + np.bincount(
        cells + 1, masses * shares, length
    )
    most = float(np.bincount(cells, masses * (shares > 0), 1).max())
    return Law(0.0, np.asarray(mass[:size], float), spacing * most / 4, spacing * (most > 0))


@lru_cache(maxsize=32)
def law_of(time: Distribution, spacing: float, size: int, skipped: int = 0) -> Law:
    """On at most `size` multiples of the spacing, after `skipped`. A lower draw is raised to it."""
    if (atoms := time.atoms) is not None:
        return _shared_out(atoms / spacing - skipped, 1 / len(atoms), spacing, size)
    last = min(float(time.quantile(np.array(1 - NEGLIGIBLE))) / spacing + 3 - skipped, size)
    below, shortfall, _ = time.shortfall((skipped + np.arange(int(last) + 1)) * spacing)
    # The chance of each point or a lower one is the mean of the true chance over the next cell.
    reached = np.clip(np.diff(shortfall) / spacing, below[:-1], below[1:])
    return Law(
        0.0, np.diff(reached, prepend=0.0), spacing * float(np.diff(below).max()) / 4, spacing
    )


def plus(law: Law, time: Distribution, draws: int, spacing: float, top: float) -> Law:
    """With independent draws added. Only what lies up to `top` is kept."""
    if not time.variance:
        return law._replace(first=law.first + draws * time.mean)
    least, most = time.quantile(np.array((NEGLIGIBLE, 1 - NEGLIGIBLE))) / spacing
    skipped = max(math.floor(least), 0)
    first = law.first + draws * skipped * spacing
    size = max(
        int(min((top - first) / spacing, len(law.mass) + draws * (most - skipped + 3))) + 2, 1
    )
    if size > _LARGEST:
        raise TooManyPointsError
    added = law_of(time, spacing, 2 ** math.ceil(math.log2(size)), skipped)
    mass = repeated(law.mass, added.mass, draws, size)
    kept = np.flatnonzero(np.abs(mass) > NEGLIGIBLE / 1000)
    low, high = (kept[0], kept[-1] + 1) if len(kept) else (len(mass) - 1, len(mass))
    return Law(
        first + low * spacing,
        mass[low:high],
        law.slack + draws * added.slack,
        law.moved + draws * added.moved,
    )


def not_before(law: Law, time: float, spacing: float) -> Law:
    if law.first >= time:
        return law
    places = (law.first - time) / spacing + np.arange(len(law.mass))
    raised = _shared_out(np.maximum(places, 0.0), law.mass, spacing, 2**40)
    return Law(time, raised.mass, law.slack + raised.slack, law.moved + raised.moved)


def points(law: Law, spacing: float) -> Floats:
    return np.asarray(law.first + np.arange(len(law.mass)) * spacing)


def ending(
    time: Distribution, starts: Any, date: float, slack: float
) -> tuple[Floats, Floats, Floats]:
    """For each start: P(the end is by `date`), and the mean of (date - end)+ and of its square."""
    room = date - starts
    if (atoms := time.atoms) is not None:
        _, mean, spread = time.shortfall(room, 0.0)
        return np.searchsorted(atoms, room + slack, "right") / len(atoms), mean, spread + mean**2
    below, mean, spread = time.shortfall(np.maximum(room, 0.0))
    _, cut, cut_spread = time.shortfall(0.0)
    square = spread + mean**2 - cut_spread - cut**2 - 2 * np.maximum(room, 0.0) * cut
    return below * (room >= -slack), mean - cut, square
