"""Heads and tails: the soonest times along the precedences, and the least work that must follow."""

import itertools
from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cpsched.problem.distributions import Floats
from cpsched.problem.open_time import hours_of
from cpsched.problem.rules.precedences import Event, events_in_order, links

if TYPE_CHECKING:
    from cpsched.checker.facts import Facts


class Chains(NamedTuple):
    heads: Floats
    soonest_ends: Floats  # by job
    tails: Floats


def _lags(facts: "Facts") -> list[tuple[Event, Event, float]]:
    lags = [
        (link.source, link.target, link.lag) for link in links(facts.problem) if not link.is_limit
    ]
    for index, job in enumerate(facts.problem.jobs):
        starts, ends = (
            [Event(index, k, end) for k in range(len(job.operations))] for end in (False, True)
        )
        waiting = [step.started is None for step in job.operations]
        if job.any_order:
            lags += [
                (Event(index, None, False), start, 0.0)
                for start in itertools.compress(starts, waiting)
            ]
            lags += [(end, Event(index, None, True), 0.0) for end in ends]
        else:
            waits = zip(
                ends, starts[1:], (step.min_wait for step in job.operations[1:]), strict=False
            )
            lags += itertools.compress(waits, waiting[1:])
    return lags


def _soonest_end(facts: "Facts", row: int, ready: float) -> float:
    problem, (job, step) = facts.problem, facts.steps[row]
    if step.started is not None or not problem.has_calendars:
        return float(ready + facts.shortest[row])
    ends = []
    for _, way in step.ways():
        length = problem.length(job, step, way).mean
        hours = hours_of(problem).of(way, length > 0)
        pauses = problem.pauses and length
        end = hours.after(ready, length) if pauses else hours.first_fit(ready, length) + length
        fits = pauses or length <= hours.longest + 3 * problem.tolerance.at(hours_of(problem).until)
        if end == np.inf and fits and hours_of(problem).repeats(hours):
            # The timetable goes on past what is written out, and may be open all that time.
            done = hours.before[-1] - hours.work(ready) if pauses else 0.0
            end = max(ready, hours.windows[-1][1]) + length - done
        ends.append(end)
    return float(min(ends))


def chains(facts: "Facts") -> Chains:
    events, earlier = events_in_order(facts.problem), defaultdict(list)
    for source, target, lag in _lags(facts):
        earlier[target].append((source, lag))
    soonest: dict[Event, float] = {}
    for event in events:
        route = facts.routes[event.job]
        rows = route if event.operation is None else route[event.operation : event.operation + 1]
        times = [soonest[source] + lag for source, lag in earlier[event]]
        if not event.is_end:
            times.append(facts.release[rows].min())
        elif event.operation is None:
            work = facts.shortest[rows] @ ~facts.started[rows]
            times.append(soonest[event._replace(is_end=False)] + work)
        else:
            times.append(_soonest_end(facts, rows[0], soonest[event._replace(is_end=False)]))
        soonest[event] = max(0.0, *times)
    places = [(job, step) for job, route in enumerate(facts.routes) for step in range(len(route))]
    finals = [
        Event(j, None if job.any_order else len(job.operations) - 1, True)
        for j, job in enumerate(facts.problem.jobs)
    ]
    after = defaultdict(lambda: -np.inf, dict.fromkeys(finals, 0.0))
    for event in reversed(events):
        sources = list(earlier[event])
        if event.is_end and event.operation is not None:
            sources.append(
                (
                    event._replace(is_end=False),
                    facts.shortest[facts.routes[event.job][event.operation]],
                )
            )
        for source, lag in sources:
            after[source] = max(after[source], after[event] + lag)
    return Chains(
        np.array([soonest[Event(*place, False)] for place in places]),
        np.array([soonest[final] for final in finals]),
        np.array([max(after[Event(*place, True)], 0.0) for place in places]),
    )
