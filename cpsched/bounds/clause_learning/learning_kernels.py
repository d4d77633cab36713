"""Branching on machine orders, with a clause learnt from each conflict.

Clauses hold bounds on starts as well as orders, and each reason is the weakest that suffices, so
one clause covers many schedules. That is what a sum of smooth costs needs.
"""

from typing import Any, NamedTuple

from cpsched.bounds.clause_learning.trail_kernels import (
    CLASH,
    CLAUSE,
    CONFLICT,
    COST,
    DECISION,
    NONE,
    OVERFLOW,
    PUSHED,
    Records,
    Trail,
    add_watch,
    assign,
    backtrack,
    propagate,
    record,
)
from cpsched.runtime.jit import kernel

PAUSED, FOUND, EXHAUSTED, CLAUSES_FULL, GAVE_UP = range(5)
MOST_EXPANSIONS = 24  # in a test of whether a clause needs a literal
_DECAY = 0.99
_RESTART_GROWTH = 1.05

PAIR = record("first second", "work")
NOTE = record("bumped_at phase kept_at kept_event level_kept_at", "activity")
SHARE = record("event value is_needed")


class Memory(NamedTuple):
    pairs: Records  # the views of two starts, in the order that the pair's 1 stands for
    notes: Records  # by view; `level_kept_at` by level
    reasons: Records  # a stack of literals
    kept: Records  # the events that make up the clause being learnt
    shares: Records  # by priced view


@kernel
def _give(state: Any, reasons: Records, view: int, value: int) -> None:
    reasons[state.reasons].subject, reasons[state.reasons].value = view, value
    state.reasons += 1


@kernel
def _before(views: Records, events: Records, view: int, moment: int) -> tuple[int, int]:
    """A view's last event before `moment`, and its value then."""
    event, value = views[view].event, views[view].low
    while event >= moment:
        event, value = events[event].previous, events[event].old
    return event, value


@kernel
def _cause(views: Records, events: Records, view: int, value: int) -> int:
    """The event that made a true literal true; NONE if it holds without any decision."""
    event: int = views[view].event
    while event != NONE and events[event].old >= value:
        event = events[event].previous
    return event if event != NONE and events[event].level else NONE


@kernel
def _explain_clash(trail: Trail, reasons: Records, arc: Any, moment: int) -> None:
    """The arc's source starts too late for its target. Slack undoes the latest events first."""
    state, events = trail.state[0], trail.events
    near, start = _before(trail.views, events, arc.source, moment)
    far, limit = _before(trail.views, events, arc.target ^ 1, moment)
    slack = start + arc.delay + limit - 1
    while near != NONE or far != NONE:
        event = events[max(near, far)]
        if not event.level or event.value - event.old > slack:
            break
        slack -= event.value - event.old
        if near > far:
            near, start = event.previous, event.old
        else:
            far, limit = event.previous, event.old
    _give(state, reasons, arc.source, start - slack // 2)
    _give(state, reasons, arc.target ^ 1, limit - (slack - slack // 2))


@kernel
def _explain_cost(trail: Trail, memory: Memory, skipped: int, own: float, moment: int) -> None:
    """The rows other than `skipped` cost more than the cap less `own`."""
    state, events, cost, shares = trail.state[0], trail.events, trail.cost, memory.shares
    slack, needed = own - state.cap - 1e-12 * abs(state.cap), 0
    for row in range(len(shares)):
        share = shares[row]
        share.event, share.is_needed = NONE, 0
        if row != skipped:
            share.event, share.value = _before(trail.views, events, trail.priced[row], moment)
            slack += cost[row, share.value]
    slack = max(slack, 0.0)
    while True:
        latest, chosen = NONE, NONE
        for row in range(len(shares)):
            if shares[row].event > latest and not shares[row].is_needed:
                latest, chosen = shares[row].event, row
        if latest == NONE or not events[latest].level:
            break
        share, event = shares[chosen], events[latest]
        rise = cost[chosen, event.value] - cost[chosen, event.old]
        if rise <= slack:
            slack, share.event, share.value = slack - rise, event.previous, event.old
        else:
            share.is_needed, needed = 1, needed + 1
    for row in range(len(shares)):
        if shares[row].is_needed:
            low, high = events[shares[row].event].old, shares[row].value
            full = cost[row, high]
            while high - low > 1:
                middle = (low + high) // 2
                if full - cost[row, middle] <= slack / needed:
                    high = middle
                else:
                    low = middle
            slack, needed = slack - (full - cost[row, high]), needed - 1
            _give(state, memory.reasons, trail.priced[row], high)


@kernel
def _explain(trail: Trail, memory: Memory, moment: int, value: int) -> None:
    """Stack literals that imply `value` for an event's view; past the trail's end, the conflict."""
    state, reasons, event = trail.state[0], memory.reasons, trail.events[moment]
    is_conflict = moment == state.size
    why, source = (state.why, state.source) if is_conflict else (event.why, event.source)
    if why == COST:
        own = 0.0 if is_conflict else trail.cost[source, 1 - value]
        _explain_cost(trail, memory, source, own, moment)
    elif why == CLAUSE:
        clause = trail.clauses[source]
        clause.last_used = state.conflicts
        for index in range(clause.first, clause.first + clause.size):
            literal = trail.literals[index]
            if is_conflict or literal.subject != event.subject:
                _give(state, reasons, literal.subject ^ 1, 1 - literal.value)
    else:
        arc = trail.arcs[source]
        if why == CLASH:
            _explain_clash(trail, reasons, arc, moment)
        else:
            _give(state, reasons, arc.source, value - arc.delay)
        if why == PUSHED or is_conflict:
            _give(state, reasons, arc.switch, arc.on)


@kernel
def _bump(state: Any, notes: Records, view: int) -> None:
    note = notes[view & ~1]
    if note.bumped_at != state.stamp:
        note.bumped_at = state.stamp
        note.activity += state.bump


@kernel
def _resolve(trail: Trail, memory: Memory) -> int:
    """Replace the conflict's latest event by its reasons, until it is alone on its level.

    Returns the number of events kept, latest first, with one for each view.
    """
    state, events, notes = trail.state[0], trail.events, memory.notes
    moment, open_events, count = state.size, 0, 0
    while True:
        _explain(trail, memory, moment, events[moment].needed)
        while state.reasons:
            state.reasons -= 1
            reason = memory.reasons[state.reasons]
            cause = _cause(trail.views, events, reason.subject, reason.value)
            if cause != NONE:
                event = events[cause]
                if event.stamp != state.stamp:
                    event.stamp, event.needed = state.stamp, reason.value
                    open_events += 1
                    _bump(state, notes, reason.subject)
                event.needed = max(event.needed, reason.value)
        if not open_events:
            return 0
        moment, open_events = _marked_before(events, moment, state.stamp), open_events - 1
        if not open_events:
            break
        if events[_marked_before(events, moment, state.stamp)].level < events[moment].level:
            break
    for left in range(open_events, -1, -1):
        note = notes[events[moment].subject]
        notes[events[moment].level].level_kept_at = state.stamp
        if note.kept_at != state.stamp:
            note.kept_at, note.kept_event, memory.kept[count] = state.stamp, moment, moment
            count += 1
        if left:
            moment = _marked_before(events, moment, state.stamp)
    return count


@kernel
def _marked_before(events: Records, moment: int, stamp: int) -> int:
    moment -= 1
    while events[moment].stamp != stamp:
        moment -= 1
    return moment


@kernel
def _is_implied(trail: Trail, memory: Memory, tested: int) -> bool:
    """Whether kept events before this one imply it. Its direct reasons gain activity."""
    state, events, notes = trail.state[0], trail.events, memory.notes
    moment, value, expansions = tested, events[tested].needed, 0
    while events[moment].why != DECISION and expansions < MOST_EXPANSIONS:
        _explain(trail, memory, moment, value)
        for index in range(0 if expansions else state.reasons):
            _bump(state, notes, memory.reasons[index].subject)
        moment, expansions = NONE, expansions + 1
        while state.reasons and moment == NONE:
            state.reasons -= 1
            view, value = memory.reasons[state.reasons].subject, memory.reasons[state.reasons].value
            note = notes[view]
            is_kept = note.kept_at == state.stamp and note.kept_event < tested
            if not (is_kept and events[note.kept_event].needed >= value):
                moment = _cause(trail.views, events, view, value)
        if moment == NONE:
            return True
        if notes[events[moment].level].level_kept_at != state.stamp:
            break
    state.reasons = 0
    return False


@kernel
def _learn(trail: Trail, memory: Memory) -> bool:
    """Store the conflict's clause, jump back, and apply it. False if the clause is empty."""
    state, events, literals = trail.state[0], trail.events, trail.literals
    state.stamp += 1
    count = _resolve(trail, memory)
    if not count:
        return False
    clause, target, last_level = trail.clauses[state.clauses], 0, NONE
    clause.first, clause.size, clause.levels = state.literals, 0, 0
    clause.last_used = state.conflicts
    for index in range(count):
        event = events[memory.kept[index]]
        if index == 0 or not _is_implied(trail, memory, memory.kept[index]):
            literal = literals[clause.first + clause.size]
            literal.subject, literal.value = event.subject ^ 1, 1 - event.needed
            clause.size += 1
            clause.levels += event.level != last_level
            last_level = event.level
            target = event.level if clause.size == 2 else target
    _jump(trail, memory, target)
    first = literals[clause.first]
    assign(state, trail.views, events, first.subject, first.value, CLAUSE, state.clauses)
    _attach(trail, state.clauses)
    state.clauses, state.literals = state.clauses + 1, state.literals + clause.size
    return True


@kernel
def _attach(trail: Trail, index: int) -> None:
    clause = trail.clauses[index]
    if clause.size > 1:
        first, second = trail.literals[clause.first], trail.literals[clause.first + 1]
        add_watch(trail.views, trail.watches, 2 * index, first, second)
        add_watch(trail.views, trail.watches, 2 * index + 1, second, first)


@kernel
def _jump(trail: Trail, memory: Memory, level: int) -> None:
    """Backtrack, and remember each order for the next time that it is decided."""
    state, views = trail.state[0], trail.views
    for view in range(len(views) - 2 * len(memory.pairs), len(views), 2):
        if views[view].low + views[view + 1].low == 0:
            memory.notes[view].phase = views[view].low
    backtrack(state, views, trail.events, level)


@kernel
def _decide(trail: Trail, memory: Memory) -> bool:
    """The open pair most often in conflicts, favouring long operations in narrow windows."""
    state, views, notes = trail.state[0], trail.views, memory.notes
    offset, chosen, best = len(views) - 2 * len(memory.pairs), NONE, -1.0
    for index in range(len(memory.pairs)):
        view, pair = offset + 2 * index, memory.pairs[index]
        if views[view].low + views[view + 1].low:
            room = 1.0 + pair.work - views[pair.first].low - views[pair.first + 1].low
            room -= views[pair.second].low + views[pair.second + 1].low
            nearby = notes[pair.first].activity + notes[pair.second].activity
            score = (notes[view].activity + 0.1 * nearby + 1e-9) * (pair.work / room) ** 2
            if score > best:
                chosen, best = view, score
    if chosen == NONE:
        return False
    state.level += 1
    phase = notes[chosen].phase
    assign(state, views, trail.events, chosen + 1 - phase, phase, DECISION, NONE)
    return True


@kernel
def search(trail: Trail, memory: Memory, conflicts: int, from_root: bool) -> int:
    """Go on for about so many conflicts. After FOUND, the lower bounds are a schedule."""
    state, views = trail.state[0], trail.views
    pause_at = state.conflicts + conflicts
    if from_root:
        _jump(trail, memory, 0)
        for view in range(len(views)):
            views[view].watch = NONE
        for index in range(state.clauses):
            _attach(trail, index)
    while True:
        outcome = propagate(trail)
        if outcome == OVERFLOW:
            return GAVE_UP
        if outcome == CONFLICT:
            crowded = state.literals + len(views) > len(trail.literals)
            if state.level and (crowded or state.clauses == len(trail.clauses)):
                _jump(trail, memory, 0)
                return CLAUSES_FULL
            if not state.level or not _learn(trail, memory):
                return EXHAUSTED
            state.conflicts += 1
            state.bump /= _DECAY
            if state.bump > 1e100:
                state.bump *= 1e-100
                for view in range(len(views)):
                    memory.notes[view].activity *= 1e-100
        elif state.conflicts >= pause_at:
            return PAUSED
        elif state.conflicts >= state.restart_at:
            state.restart_gap *= _RESTART_GROWTH
            state.restart_at = state.conflicts + int(state.restart_gap)
            _jump(trail, memory, 0)
        elif not _decide(trail, memory):
            return FOUND
