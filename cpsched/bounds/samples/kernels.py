"""One node of a search over the machines' orders, timed in every scenario of a sample."""

import math
from typing import Any, NamedTuple

from cpsched.numeric.decoder.calendars import Calendars, span
from cpsched.numeric.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel, vector_kernel


class Rules(NamedTuple):
    """A way is an option; or, from the number of options on, an operation that has none yet."""

    release: Any
    lag: Any  # by pair; negative unless the second must follow the first
    clash: Any  # by pair: they cannot overlap, whatever their machines
    ends_job: Ints  # the job that an operation may end, or -1
    machine: Ints  # by way; -1 for none
    calendar: Ints  # by way; 0 unless it pauses
    calendars: Calendars


class Sample(NamedTuple):
    """The last axis is by scenario, in single precision. Weights include its probability."""

    lengths: Any  # by way
    due: Any  # by job, as are the next three
    linear: Any
    tardiness: Any
    tardy: Any
    job_weight: Any
    makespan: Any
    worst: Any
    has_maxima: bool


class Node(NamedTuple):
    before: Any  # by pair, with all that follows by transitivity
    way: Ints


class Desk(NamedTuple):
    order: Ints
    start: Any
    end: Any
    tail: Any  # by operation and job: the longest way from its end to the job's
    leads_to: Any  # by operation and job
    completion: Any
    cost: Floats  # by job
    rows: Any  # scratch: an end on trial, and the two maxima now and on trial
    branch: Ints  # the pair to branch on, its better order first
    score: Floats  # of that pair, and how far its better order raises the bound


@kernel
def _take_turns(rules: Rules, node: Node, one: int, other: int) -> bool:
    machine = rules.machine[node.way[one]]
    return bool(
        rules.clash[one, other] or (machine >= 0 and machine == rules.machine[node.way[other]])
    )


@kernel
def _gap(rules: Rules, node: Node, one: int, other: int) -> float:
    """Negative unless the second waits directly for the first."""
    if (
        rules.lag[one, other] < 0
        and node.before[one, other]
        and _take_turns(rules, node, one, other)
    ):
        return 0.0
    return float(rules.lag[one, other])


@vector_kernel
def _raise_to(target: Any, first: Any, second: Any, scale: Any, lag: Any) -> None:
    for scenario in range(len(target)):
        target[scenario] = max(target[scenario], first[scenario] + scale * second[scenario] + lag)


@kernel
def _sort(node: Node, desk: Desk) -> None:
    """An operation has more before it than any of those has."""
    size = len(node.way)
    for operation in range(size):
        key, slot = operation, operation
        for other in range(size):
            key += size * node.before[other, operation]
        while slot and desk.order[slot - 1] > key:
            desk.order[slot], slot = desk.order[slot - 1], slot - 1
        desk.order[slot] = key
    for slot in range(size):
        desk.order[slot] %= size


@kernel
def _time_heads(rules: Rules, sample: Sample, node: Node, desk: Desk) -> None:
    zero = sample.makespan[0] - sample.makespan[0]
    for job in range(len(desk.cost)):
        for scenario in range(len(sample.worst)):
            desk.completion[job, scenario] = 0
    for operation in desk.order:
        start, end, lengths = (
            desk.start[operation],
            desk.end[operation],
            sample.lengths[node.way[operation]],
        )
        for scenario in range(len(start)):
            start[scenario] = rules.release[operation]
        for other in range(len(node.way)):
            if _gap(rules, node, other, operation) >= 0:
                _raise_to(
                    start, desk.end[other], lengths, zero, max(rules.lag[other, operation], zero)
                )
        for scenario in range(len(start)):
            end[scenario] = start[scenario] + lengths[scenario]
        calendar = rules.calendar[node.way[operation]]
        for scenario in range(len(start) if calendar else 0):
            # Single precision must not push an end past a closing time.
            ready, work = start[scenario] * (1 - 1e-5), lengths[scenario] * (1 - 1e-5)
            end[scenario] = span(rules.calendars, calendar, ready, work, 0.0)[1]
        if rules.ends_job[operation] >= 0:
            _raise_to(desk.completion[rules.ends_job[operation]], end, end, zero, zero)


@kernel
def _time_tails(rules: Rules, sample: Sample, node: Node, desk: Desk) -> None:
    zero = sample.makespan[0] - sample.makespan[0]
    one = sample.job_weight[-1]
    for position in range(len(node.way) - 1, -1, -1):
        operation = desk.order[position]
        for job in range(len(desk.cost)):
            desk.leads_to[operation, job], tail = (
                rules.ends_job[operation] == job,
                desk.tail[operation, job],
            )
            for scenario in range(len(tail)):
                tail[scenario] = 0
        for other in range(len(node.way)):
            if _gap(rules, node, operation, other) >= 0:
                lengths, lag = (
                    sample.lengths[node.way[other]],
                    max(rules.lag[operation, other], zero),
                )
                for job in range(len(desk.cost)):
                    if desk.leads_to[other, job]:
                        desk.leads_to[operation, job] = True
                        _raise_to(
                            desk.tail[operation, job], desk.tail[other, job], lengths, one, lag
                        )


@vector_kernel
def _job_cost(sample: Sample, job: int, now: Any, end: Any, tail: Any, maxima: Any) -> float:
    """If the job ends no sooner than `end` + `tail`. Raises the two rows of `maxima`."""
    due, linear, tardiness, tardy = (
        sample.due[job],
        sample.linear[job],
        sample.tardiness[job],
        sample.tardy[job],
    )
    cost = zero = due[0] - due[0]
    for scenario in range(len(now)):
        time = max(now[scenario], end[scenario] + tail[scenario])
        late = time - due[scenario]
        cost += linear[scenario] * time + (
            tardiness[scenario] * late + tardy[scenario] if late > zero else zero
        )
    for scenario in range(len(now) if sample.has_maxima else 0):
        time = max(now[scenario], end[scenario] + tail[scenario])
        maxima[0, scenario] = max(maxima[0, scenario], time)
        maxima[1, scenario] = max(
            maxima[1, scenario], sample.job_weight[job] * (time - due[scenario])
        )
    return float(cost)


@vector_kernel
def _maxima_cost(sample: Sample, maxima: Any) -> float:
    cost = 0.0
    for scenario in range(len(sample.worst) if sample.has_maxima else 0):
        cost += (
            sample.makespan[scenario] * maxima[0, scenario]
            + sample.worst[scenario] * maxima[1, scenario]
        )
    return cost


@vector_kernel
def _cost_if(sample: Sample, node: Node, desk: Desk, first: int, second: int) -> float:
    """A bound on the node's plans in which `second` waits for `first`."""
    end, lengths, cost = desk.rows[0], sample.lengths[node.way[second]], 0.0
    for scenario in range(len(end)):
        end[scenario] = desk.end[first, scenario] + lengths[scenario]
    for scenario in range(len(end) if sample.has_maxima else 0):
        desk.rows[3, scenario], desk.rows[4, scenario] = (
            desk.rows[1, scenario],
            desk.rows[2, scenario],
        )
    for job in range(len(desk.cost)):
        if desk.leads_to[second, job]:
            cost += _job_cost(
                sample, job, desk.completion[job], end, desk.tail[second, job], desk.rows[3:]
            )
        else:
            cost += desk.cost[job]
    return cost + _maxima_cost(sample, desk.rows[3:])


@kernel
def put_before(node: Node, first: int, second: int) -> None:
    for operation in range(len(node.way)):
        if operation == first or node.before[operation, first]:
            row, later = node.before[operation], node.before[second]
            for other in range(len(row)):
                row[other] |= later[other]
            row[second] = 1


@kernel
def _bound(rules: Rules, sample: Sample, node: Node, desk: Desk) -> float:
    _sort(node, desk)
    _time_heads(rules, sample, node, desk)
    total, zeros = 0.0, desk.rows[0]
    for scenario in range(len(zeros)):
        zeros[scenario] = desk.rows[1, scenario] = desk.rows[2, scenario] = 0
    for job in range(len(desk.cost)):
        desk.cost[job] = _job_cost(sample, job, desk.completion[job], zeros, zeros, desk.rows[1:])
        total += desk.cost[job]
    return total + _maxima_cost(sample, desk.rows[1:])


@kernel
def tighten(rules: Rules, sample: Sample, node: Node, desk: Desk, cap: float) -> float:
    """Order each pair whose other order costs `cap` or more. Returns the node's bound."""
    while True:
        bound, changed = _bound(rules, sample, node, desk), False
        desk.branch[0], desk.score[0], desk.score[1] = -1, -math.inf, 0.0
        if bound >= cap:
            return bound
        _time_tails(rules, sample, node, desk)
        for one in range(len(node.way)):
            for other in range(one):
                if (
                    node.before[one, other]
                    or node.before[other, one]
                    or not _take_turns(rules, node, one, other)
                ):
                    continue
                forward, backward = (
                    _cost_if(sample, node, desk, one, other),
                    _cost_if(sample, node, desk, other, one),
                )
                first, second = (one, other) if forward <= backward else (other, one)
                better, worse = min(forward, backward), max(forward, backward)
                if better >= cap:
                    return cap
                score = (better - bound + 0.02 * (cap - bound)) * (worse - bound)
                if worse >= cap:
                    put_before(node, first, second)
                    changed = True
                elif score > desk.score[0]:
                    desk.branch[0], desk.branch[1] = first, second
                    desk.score[0], desk.score[1] = score, better - bound
        if not changed:
            return bound
