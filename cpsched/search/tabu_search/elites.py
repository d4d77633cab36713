"""Good plans that differ from one another, which all workers share."""

import threading
from typing import NamedTuple

import numpy as np

from cpsched.incumbent import Incumbent
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats

_FILLING = 0.15  # of the time
_MOST = 30
_SPACING = 0.4  # of the first members' mean distance. It shrinks to 0 as time runs out


class Elite(NamedTuple):
    value: float
    start: Floats
    machine: Ints
    trait: float  # a setting of the search that found it, which its children inherit


class Elites:
    def __init__(self, incumbent: Incumbent) -> None:
        self._clock, self._typical = incumbent.clock.share(), incumbent.shop.typical_duration
        self._lock = threading.Lock()
        self._members: list[Elite] = []
        self._room, self._spread = _MOST, 0.0
        self.best_value = np.inf

    @property
    def _progress(self) -> float:
        return self._clock.elapsed / self._clock.limit if self._clock.running else 1.0

    def _distance(self, one: Elite, other: Elite) -> float:
        moved = (one.machine != other.machine).mean()
        return float(np.abs(one.start - other.start).mean() / self._typical + moved)

    def parents(self, rng: np.random.Generator) -> list[Elite]:
        """Two, or none while the pool is still filling."""
        with self._lock:
            members = self._members
            if not self._spread:
                if len(members) < 2 or (len(members) < _MOST and self._progress < _FILLING):
                    return []
                distances = [self._distance(members[0], other) for other in members[1:]]
                self._room, self._spread = len(members), float(np.mean(distances)) + 1e-9
            return [members[k] for k in rng.choice(len(members), 2, replace=False)]

    def add(self, new: Elite) -> None:
        """It takes the place of a member that is too near, or else of the worst."""
        with self._lock:
            members, self.best_value = self._members, min(self.best_value, new.value)
            if len(members) < self._room:
                members.append(new)
                return
            distances = np.array([self._distance(new, member) for member in members])
            values = np.array([member.value for member in members])
            near = distances <= _SPACING * self._spread * max(1 - 1.1 * self._progress, 0.02)
            rival = np.where(near, values, -np.inf).argmax() if near.any() else values.argmax()
            if new.value <= values[near].min(initial=values[rival]):
                members[rival] = new


def elites_of(incumbent: Incumbent) -> Elites:
    with incumbent.lock:
        elites: Elites = incumbent.memo.get(Elites) or incumbent.memo.setdefault(
            Elites, Elites(incumbent)
        )
        return elites
