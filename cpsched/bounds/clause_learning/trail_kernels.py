"""The trail of a search over machine orders, and what follows from each step on it.

Every variable has two views: 2v holds its lower bound, and 2v + 1 that of its negative. So every
fact is a literal "view >= value", and its negation is "view ^ 1 >= 1 - value".
Variables are starts in ticks, then one 0/1 order for each pair of operations on a machine.
"""

from typing import Any, NamedTuple

import numpy as np

from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import inner_kernel, kernel

DECISION, PUSHED, CLASH, CLAUSE, COST = range(5)  # why an event or a conflict happened
SETTLED, CONFLICT, OVERFLOW = range(3)
NONE = -1
Records = Any


def record(whole: str, real: str = "") -> np.dtype[np.void]:
    """A field that holds a view is called `subject`, because numba reserves `view`."""
    fields = [(name, "f8") for name in real.split()] + [(name, "i8") for name in whole.split()]
    return np.dtype(fields, align=True)


VIEW = record("low event first_arc end_arc watch")
EVENT = record("subject value old previous level why source stamp needed")
# If (switch, on) holds, target >= source + delay.
ARC = record("source target delay switch on")
LITERAL = record("subject value")
CLAUSE_ROW = record("first size levels last_used")
WATCH = record("next threshold other_view other_value")
STATE = record(
    "size most_events level arcs_done clauses_done why source clauses literals reasons stamp "
    "conflicts restart_at",
    "cap bump restart_gap",
)


class Trail(NamedTuple):
    state: Records
    views: Records
    events: Records
    arcs: Records
    clauses: Records
    literals: Records
    watches: Records  # two for each clause, in a linked list for each view
    priced: Records  # the views that have a cost
    cost: Floats  # for each of those, by its value; finite, and never falling


@inner_kernel
def assign(
    state: Any, views: Records, events: Records, view: int, value: int, why: int, source: int
) -> None:
    event, held = events[state.size], views[view]
    event.subject, event.value, event.old, event.previous = view, value, held.low, held.event
    event.level, event.why, event.source = state.level, why, source
    held.low, held.event = value, state.size
    state.size += 1


@inner_kernel
def backtrack(state: Any, views: Records, events: Records, level: int) -> None:
    while state.size and events[state.size - 1].level > level:
        state.size -= 1
        event = events[state.size]
        views[event.subject].low, views[event.subject].event = event.old, event.previous
    state.level = level
    state.arcs_done = min(state.arcs_done, state.size)
    state.clauses_done = min(state.clauses_done, state.size)


@kernel
def _follow_arcs(state: Any, views: Records, events: Records, arcs: Records, view: int) -> bool:
    for index in range(views[view].first_arc, views[view].end_arc):
        arc = arcs[index]
        value = views[arc.source].low + arc.delay
        if value <= views[arc.target].low:
            continue
        fits = value + views[arc.target ^ 1].low <= 0
        if views[arc.switch].low >= arc.on:
            if not fits:
                state.why, state.source = CLASH, index
                return False
            assign(state, views, events, arc.target, value, PUSHED, index)
        elif not fits and views[arc.switch ^ 1].low < 1 - arc.on:
            assign(state, views, events, arc.switch ^ 1, 1 - arc.on, CLASH, index)
    return True


@kernel
def _apply_cap(state: Any, views: Records, events: Records, priced: Records, cost: Floats) -> bool:
    """No job may cost more than the cap leaves after the least of the others."""
    spare = state.cap
    for row in range(len(priced)):
        spare -= cost[row, views[priced[row]].low]
    if spare < 0:
        state.why, state.source = COST, NONE
        return False
    for row in range(len(priced)):
        view = priced[row]
        low, high = views[view].low, -views[view ^ 1].low
        allowed = cost[row, low] + spare
        if cost[row, high] > allowed:
            while high - low > 1:
                middle = (low + high) // 2
                if cost[row, middle] <= allowed:
                    low = middle
                else:
                    high = middle
            assign(state, views, events, view ^ 1, -low, COST, row)
    return True


@inner_kernel
def add_watch(views: Records, watches: Records, node: int, literal: Any, other: Any) -> None:
    watch, falsifier = watches[node], views[literal.subject ^ 1]
    watch.next, watch.threshold = falsifier.watch, 1 - literal.value
    watch.other_view, watch.other_value = other.subject, other.value
    falsifier.watch = node


@kernel
def _is_false(views: Records, literal: Any) -> Any:
    return views[literal.subject ^ 1].low > -literal.value


@kernel
def _swap(one: Any, other: Any) -> None:
    one.subject, other.subject = other.subject, one.subject
    one.value, other.value = other.value, one.value


@kernel
def _follow_clauses(trail: Trail, view: int) -> bool:
    """A clause watches its first two literals, and acts when all but one are false."""
    state, views, watches, literals = trail.state[0], trail.views, trail.watches, trail.literals
    low, before, node = views[view].low, NONE, views[view].watch
    while node != NONE:
        watch = watches[node]
        following = watch.next
        if watch.threshold <= low and views[watch.other_view].low < watch.other_value:
            clause = trail.clauses[node >> 1]
            first, second = literals[clause.first], literals[clause.first + 1]
            if first.subject == view ^ 1:
                _swap(first, second)
            watch.other_view, watch.other_value = first.subject, first.value
            if views[first.subject].low < first.value:
                index, end = clause.first + 2, clause.first + clause.size
                while index < end and _is_false(views, literals[index]):
                    index += 1
                if index < end:
                    if before == NONE:
                        views[view].watch = following
                    else:
                        watches[before].next = following
                    _swap(second, literals[index])
                    add_watch(views, watches, node, second, first)
                    node = following
                    continue
                if _is_false(views, first):
                    state.why, state.source = CLAUSE, node >> 1
                    return False
                assign(state, views, trail.events, first.subject, first.value, CLAUSE, node >> 1)
        before, node = node, following
    return True


@inner_kernel
def propagate(trail: Trail) -> int:
    """The cheapest reasoning first. Only a view's latest event needs following."""
    state, views, events = trail.state[0], trail.views, trail.events
    while state.size < state.most_events:
        if state.arcs_done < state.size:
            view = events[state.arcs_done].subject
            is_latest = views[view].event == state.arcs_done
            state.arcs_done += 1
            if is_latest and not _follow_arcs(state, views, events, trail.arcs, view):
                return CONFLICT
            continue
        if not _apply_cap(state, views, events, trail.priced, trail.cost):
            return CONFLICT
        while state.arcs_done == state.size:
            if state.clauses_done == state.size:
                return SETTLED
            view = events[state.clauses_done].subject
            is_latest = views[view].event == state.clauses_done
            state.clauses_done += 1
            if is_latest and not _follow_clauses(trail, view):
                return CONFLICT
    return OVERFLOW
