"""A log's rows in groups, each with its distribution."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from cpsched.fitting.laws import (
    CHECKED_LEVEL,
    FEWEST_ROWS,
    Law,
    fitted,
    lognormal,
    widening,
    with_spread,
)
from cpsched.formats.logs import Actual, Key

_FEWEST_FOR_SKEW = 40


class Estimate(NamedTuple):
    law: Law
    source: str  # whose rows gave the spread


class _Pool(NamedTuple):
    """What a wider group says, in logarithms."""

    within: float  # the variance about each member's own level
    freedom: int
    level: float
    between: float  # the variance of those levels; inf if there are too few to tell
    skew: float  # how much further than a normal's the checked quantile lies; 1 at least


def _wider(key: Key) -> list[tuple[str, Key]]:
    """From the nearest to the widest. None in a key stands for any."""
    family, machine = key.family, key.machine
    candidates = [
        ("the family", Key(None, family, key.operation, machine), family and key.part),
        ("the family", Key(None, family, None, None), family),
        ("the machine", Key(None, None, None, machine), machine),
        ("the whole log", Key(None, None, None, None), True),
    ]
    return [(name, wider) for name, wider, applies in candidates if applies]


class Groups:
    def __init__(self, actuals: Iterable[Actual]) -> None:
        self.rows: dict[Key, list[Actual]] = {}
        for actual in actuals:
            self.rows.setdefault(actual.key, []).append(actual)
        self._members: dict[Key, list[Key]] = {}
        for key in self.rows:
            for wider in dict.fromkeys(wider for _, wider in _wider(key)):
                self._members.setdefault(wider, []).append(key)
        self._pools: dict[Key, _Pool] = {}
        self._estimates: dict[tuple[Key, ...], Estimate] = {}

    def estimate(self, *keys: Key) -> Estimate:
        """For the rows of these groups together."""
        if keys not in self._estimates:
            times = np.array([actual.time for key in keys for actual in self.rows[key]])
            self._estimates[keys] = (
                Estimate(fitted(times), "its own rows")
                if len(times) >= FEWEST_ROWS
                else self._borrowing(keys[0], times.tolist())
            )
        return self._estimates[keys]

    def spread(self, key: Key) -> tuple[float, str] | None:
        """The sd as a share of the mean, for work that the log has not seen, and its source."""
        for name, wider in _wider(key)[:-1]:
            if (pool := self._pool(wider)).freedom >= FEWEST_ROWS - 1:
                return math.sqrt(math.expm1(pool.within)), name
        return None

    def _borrowing(self, key: Key, times: list[float]) -> Estimate:
        """Its level is drawn toward the wider group's, as far as that group's members agree."""
        pools = [(name, self._pool(wider)) for name, wider in _wider(key)]
        enough = (pair for pair in pools if pair[1].freedom >= FEWEST_ROWS - 1)
        name, pool = next(enough, pools[-1])
        logs = [math.log(time) for time in times if time > 0]
        if len(logs) < len(times) or not pool.within:
            mean = float(np.mean(times))
            cv = float(np.std(times)) / mean if mean else 0.0
            return Estimate(Law(with_spread(mean, cv)), "its own rows, which are too few")
        own = len(logs) / (len(logs) + pool.within / pool.between)
        level = own * float(np.mean(logs)) + (1 - own) * pool.level
        variance = (
            pool.within * (1 + own / len(logs)) * (pool.skew * widening(10**9, pool.freedom)) ** 2
        )
        return Estimate(Law(lognormal(level, variance)), name)

    def _pool(self, wider: Key) -> _Pool:
        if wider not in self._pools:
            members = [
                np.log(times)
                for key in self._members.get(wider, ())
                if (times := [actual.time for actual in self.rows[key] if actual.time > 0])
            ]
            freedom = sum(len(logs) - 1 for logs in members)
            squares = sum(float(logs.var()) * len(logs) for logs in members)
            within, levels = min(squares / max(freedom, 1), 4.0), [m.mean() for m in members]
            between = float(np.var(levels, ddof=1)) + 1e-12 if len(levels) > 2 else math.inf
            level, skew = float(np.mean(levels or 0)), 1.0
            if within and freedom >= _FEWEST_FOR_SKEW:
                misses = [(m - m.mean()) / (1 - 1 / len(m)) ** 0.5 for m in members if len(m) > 1]
                far = np.quantile(np.concatenate(misses), CHECKED_LEVEL) / math.sqrt(within)
                skew = max(float(far / special.ndtri(CHECKED_LEVEL)), 1.0)
            self._pools[wider] = _Pool(within, freedom, level, between, skew)
        return self._pools[wider]
