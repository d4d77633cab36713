"""Routes and precedences as arcs from one operation's end to another's start."""

from typing import Any, NamedTuple

import numpy as np

from cpsched.instance.decoder.arrays import FROM_END, arrays_of
from cpsched.instance.shop import Shop


class Arcs(NamedTuple):
    """Operation i has the entries from `first[i]` up to `first[i + 1]`."""

    first: Any
    other: Any
    lag: Any


def only_ends_precede_starts(shop: Shop) -> bool:
    links = arrays_of(shop).links
    return bool((links.kind == FROM_END).all() and (links.lag >= 0).all())


def arcs_of(shop: Shop) -> tuple[Arcs, Arcs]:
    """Each operation's predecessors, and its successors."""
    arrays, later = arrays_of(shop), np.flatnonzero(np.diff(shop.job_of) == 0) + 1
    sources = np.concatenate((later - 1, arrays.links.source))
    targets = np.concatenate((later, arrays.links.target))
    lags = np.concatenate((arrays.min_wait[later], arrays.links.lag))

    def grouped(own: Any, other: Any) -> Arcs:
        order = np.argsort(own, kind="stable")
        first = np.searchsorted(own[order], np.arange(shop.size + 1))
        # Unsigned indices spare compiled code its test for negative ones.
        return Arcs(first.astype(np.uint32), other[order].astype(np.uint32), lags[order])

    return grouped(targets, sources), grouped(sources, targets)
