"""Precedences between jobs and operations."""

import graphlib
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from cpsched.problem import fields
from cpsched.problem.data import Place, Precedence, Problem
from cpsched.problem.errors import InputError, shown

KINDS = ("end_start", "start_start", "end_end", "start_end")


class Event(NamedTuple):
    """A start or an end. With no operation, the first start or last end of a job in any order."""

    job: int
    operation: int | None
    is_end: bool


class Link(NamedTuple):
    """`target` comes `lag` or more after `source`. A greatest lag is a link that runs back."""

    source: Event
    target: Event
    lag: float
    precedence: Precedence
    is_limit: bool


def parse_precedence(
    item: object, jobs: Mapping[str, Any], length: Callable[[Any], int]
) -> Precedence:
    """`length` gives the number of operations of one of `jobs`."""
    record = fields.record(item, ("before", "after"), ("kind", "min_lag", "max_lag"))
    given = {key: value for key, value in record.items() if value is not None}
    before, after = (_parse_place(record[key], key, jobs, length) for key in ("before", "after"))
    least = fields.signed(given.get("min_lag", 0), "min_lag")
    most = fields.signed(given["max_lag"], "max_lag") if "max_lag" in given else None
    if most is not None and most < least:
        raise InputError(f"max_lag ({most:g}) is below min_lag ({least:g}); raise it, or swap them")
    kind = fields.choice(given.get("kind", KINDS[0]), "kind", KINDS)
    return Precedence(before, after, kind, least, most)


def _parse_place(
    value: object, what: str, jobs: Mapping[str, Any], length: Callable[[Any], int]
) -> Place:
    if isinstance(value, str):
        return fields.choice(value, "job", jobs), None
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f'{what} is {shown(value)}; give a job, or a pair such as ["Frame", 0]')
    job = fields.choice(value[0], "job", jobs)
    return job, fields.whole(
        value[1], f"the operation of job {shown(job)}", 0, length(jobs[job]) - 1
    )


def precedence_document(precedence: Precedence) -> dict[str, Any]:
    places = {"before": precedence.before, "after": precedence.after}
    document: dict[str, Any] = {
        key: job if step is None else [job, step] for key, (job, step) in places.items()
    }
    defaults = {"kind": KINDS[0], "min_lag": 0, "max_lag": None}
    values = {key: getattr(precedence, key) for key in defaults}
    return document | {key: value for key, value in values.items() if value != defaults[key]}


def named(place: Place) -> str:
    return f"job {place[0]!r}" + ("" if place[1] is None else f" operation {place[1]}")


def in_words(precedence: Precedence, is_limit: bool) -> str:
    first, second = precedence.kind.split("_")
    lag = f"at most {precedence.max_lag:g}" if is_limit else f"at least {precedence.min_lag:g}"
    when = f"{lag} after" if is_limit or precedence.min_lag else "no sooner than"
    return f"{named(precedence.after)} must {second} {when} {named(precedence.before)} {first}s"


def _event(problem: Problem, place: Place, side: str) -> Event:
    index, step = problem.job_index[place[0]], place[1]
    if step is None and not problem.jobs[index].any_order:
        step = len(problem.jobs[index].operations) - 1 if side == "end" else 0
    return Event(index, step, side == "end")


def _events(problem: Problem, precedence: Precedence) -> tuple[Event, Event]:
    first, second = precedence.kind.split("_")
    return _event(problem, precedence.before, first), _event(problem, precedence.after, second)


def has_begun(problem: Problem, event: Event) -> bool:
    """Whether no plan can move it any more."""
    steps = problem.jobs[event.job].operations
    if event.operation is not None:
        return steps[event.operation].started is not None
    return (all if event.is_end else any)(step.started is not None for step in steps)


def links(problem: Problem) -> Iterator[Link]:
    """What has happened was possible, so a precedence ends when its later operation starts."""
    for precedence in problem.precedences:
        before, after = _events(problem, precedence)
        if not has_begun(problem, after):
            yield Link(before, after, precedence.min_lag, precedence, False)
            if precedence.max_lag is not None:
                yield Link(after, before, -precedence.max_lag, precedence, True)


def events_in_order(problem: Problem) -> list[Event]:
    """Each after all that a route or a precedence puts before it."""
    graph: graphlib.TopologicalSorter[Event] = graphlib.TopologicalSorter()
    for index, job in enumerate(problem.jobs):
        steps = range(len(job.operations))
        own = [Event(index, step, is_end) for step in steps for is_end in (False, True)]
        for chain in zip(own[::2], own[1::2], strict=True) if job.any_order else [own]:
            ends = [[Event(index, None, is_end)] * job.any_order for is_end in (False, True)]
            for first, second in itertools.pairwise([*ends[0], *chain, *ends[1]]):
                graph.add(second, first)
    for precedence in problem.precedences:
        graph.add(*_events(problem, precedence)[::-1])
    try:
        return list(graph.static_order())
    except graphlib.CycleError as error:
        raise InputError(_cycle_message(problem, error.args[1])) from None


def _cycle_message(problem: Problem, cycle: list[Event]) -> str:
    jobs = [job for job, _ in itertools.groupby(event.job for event in cycle)]
    names = [shown(problem.jobs[job].name) for job in jobs * (1 + (len(jobs) == 1))]
    listed = " -> ".join(names if len(names) <= 30 else [*names[:28], "...", names[-1]])
    return f"precedences: these form a cycle: {listed}; remove or reverse one"


def required_jobs(problem: Problem) -> set[str]:
    """Those with no rejection cost or with work done, and all that they must follow."""
    earlier: dict[str, list[str]] = {job.name: [] for job in problem.jobs}
    for precedence in problem.precedences:
        earlier[precedence.after[0]].append(precedence.before[0])
    required = {
        job.name
        for job in problem.jobs
        if job.rejection_cost is None or any(step.started is not None for step in job.operations)
    }
    pending = list(required)
    while pending:
        pending += (fresh := set(earlier[pending.pop()]) - required)
        required |= fresh
    return required
