"""Annealing over sequences of one-operation jobs. A segment is one open stretch of one machine."""

import math
from typing import Any, NamedTuple

from cpsched.instance.cost_kernels import (
    DUE,
    EARLY_SLOPE,
    LAST_AIM,
    LATE_SLOPE,
    LINEAR,
    TARGET,
    WEIGHT,
    Pricing,
    below,
    job_cost,
    uniform,
)
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel

COST, END, WORST = range(3)
CURRENT, BEST, CAP, BEST_CAP = range(4)


class Segments(NamedTuple):
    machine: Ints
    opens: Floats
    closes: Floats
    latest: Floats  # with the tolerance
    duration: Floats  # by machine and job
    variance: Floats
    credit: Floats
    release: Floats
    family: Ints
    setup_group: Ints
    setups: Floats
    setup_variances: Floats
    may_wait: bool
    time_step: float
    dated_share: float  # of moves that place a job by its due date


class SequenceState(NamedTuple):
    """Rows of `jobs`, `length` and `summary` are segments; two more hold the move on trial."""

    jobs: Ints
    length: Ints
    summary: Floats
    best_jobs: Ints
    best_length: Ints
    scalars: Floats  # the cap is the time past which no job is delayed on purpose
    ends: Floats
    scratch: Floats
    random: Any


@kernel
def price_segment(
    segments: Segments, pricing: Pricing, state: SequenceState, segment: int, row: int, cap: float
) -> float:
    """Time the jobs of `row` on `segment`, into `state.ends`, and summarise them."""
    machine, count = segments.machine[segment], state.length[row]
    group, family = segments.setup_group[machine], segments.setups.shape[1] - 1
    has_setups = segments.setups.shape[2] > 1
    end = variance = cost = worst = work = 0.0
    for position in range(count):
        job = state.jobs[row, position]
        if segments.duration[machine, job] == math.inf:
            return math.inf
        if has_setups:
            setup = segments.setups[group, family, segments.family[job]]
            variance += segments.setup_variances[group, family, segments.family[job]]
            family = segments.family[job]
            end, work, cost = end + setup, work + setup, cost + pricing.setup * setup
        end = (
            max(end, segments.release[job], segments.opens[segment])
            + segments.duration[machine, job]
        )
        cost -= segments.credit[machine, job]
        state.ends[position] = end
        if segments.may_wait:
            work += segments.duration[machine, job]
            state.scratch[0, position] = work
        else:
            variance += segments.variance[machine, job]
            cost += job_cost(pricing, job, end, variance)
    if segments.may_wait and count:
        _delay_early_jobs(pricing, state, row, min(cap, segments.closes[segment]))
        end = state.ends[count - 1]
        for position in range(count):
            cost += job_cost(pricing, state.jobs[row, position], state.ends[position], 0.0)
    if pricing.max_tardiness > 0:
        for position in range(count):
            job = state.jobs[row, position]
            lateness = state.ends[position] - pricing.jobs[job, DUE]
            worst = max(worst, pricing.jobs[job, WEIGHT] * lateness)
    if end > segments.latest[segment]:
        cost += pricing.penalty * (0.05 + (end - segments.closes[segment]) / pricing.typical)
    state.summary[row, COST], state.summary[row, END], state.summary[row, WORST] = cost, end, worst
    return cost


@kernel
def _delay_early_jobs(pricing: Pricing, state: SequenceState, row: int, cap: float) -> None:
    """Best timing for V-shaped costs: an isotonic regression on each job's accumulated idle time.

    `corners` and `slopes` hold, in rising order, the falling part of the prefix's cost.
    """
    work = state.scratch[0]
    wanted = state.scratch[1]
    corners = state.scratch[2]
    slopes = state.scratch[3]
    count, size = state.length[row], 0
    for position in range(count):
        job = state.jobs[row, position]
        early, late = pricing.jobs[job, EARLY_SLOPE], pricing.jobs[job, LATE_SLOPE]
        corner, slot = pricing.jobs[job, TARGET] - work[position], size
        while slot > 0 and corners[slot - 1] > corner:
            corners[slot], slopes[slot] = corners[slot - 1], slopes[slot - 1]
            slot -= 1
        corners[slot], slopes[slot], size = corner, early + late, size + 1
        rise = late + pricing.jobs[job, LINEAR]
        while size > 0 and slopes[size - 1] <= rise + 1e-12:
            size -= 1
            rise -= slopes[size]
        wanted[position] = -math.inf
        if size > 0:
            slopes[size - 1] -= rise
            wanted[position] = corners[size - 1]
    idle = max(cap, state.ends[count - 1]) - work[count - 1]
    for position in range(count - 1, -1, -1):
        latest = pricing.jobs[state.jobs[row, position], LAST_AIM]
        idle = min(idle, wanted[position], latest - work[position])
        idle = max(idle, state.ends[position] - work[position])
        state.ends[position] = idle + work[position]


@kernel
def _overall(pricing: Pricing, state: SequenceState, first: int, second: int) -> float:
    """The makespan and maximum tardiness terms, with the trial rows in place of two segments."""
    if pricing.makespan == 0 and pricing.max_tardiness == 0:
        return 0.0
    count, end, worst = len(state.best_length), 0.0, 0.0
    for segment in range(count):
        row = count if segment == first else count + 1 if segment == second else segment
        end, worst = max(end, state.summary[row, END]), max(worst, state.summary[row, WORST])
    return pricing.makespan * end + pricing.max_tardiness * worst


@kernel
def price_all(segments: Segments, pricing: Pricing, state: SequenceState, cap: float) -> float:
    total = 0.0
    for segment in range(len(state.best_length)):
        total += price_segment(segments, pricing, state, segment, segment, cap)
    return total + _overall(pricing, state, -len(state.length), -len(state.length))


@kernel
def _append(state: SequenceState, row: int, source: int, begin: int, end: int) -> None:
    for position in range(begin, end):
        state.jobs[row, state.length[row] + position - begin] = state.jobs[source, position]
    state.length[row] += max(end - begin, 0)


@kernel
def _nearby(state: SequenceState, centre: int, count: int) -> int:
    """A position below `count`, most often near `centre`."""
    if uniform(state.random) < 0.35:
        return below(state.random, count)
    reach = 2 + count // 10
    return min(max(centre - reach + below(state.random, 2 * reach + 1), 0), count - 1)


@kernel
def _relocate(state: SequenceState, row: int, source: int, target: int) -> None:
    job, step = state.jobs[row, source], 1 if target > source else -1
    for position in range(source, target, step):
        state.jobs[row, position] = state.jobs[row, position + step]
    state.jobs[row, target] = job


@kernel
def _move_to_due_place(
    segments: Segments,
    pricing: Pricing,
    state: SequenceState,
    segment: int,
    row: int,
    position: int,
) -> None:
    """Put a job where due-date order wants it, but ahead of any job that would make it tardy."""
    job, lengths = state.jobs[row, position], segments.duration[segments.machine[segment]]
    due = pricing.jobs[job, DUE]
    end = segments.opens[segment] + lengths[job]
    place = position - position
    for index in range(state.length[row]):
        other = state.jobs[row, index]
        if other != job:
            end += lengths[other]
            if end > due or pricing.jobs[other, DUE] > due:
                break
            place += 1
    _relocate(state, row, position, place)


@kernel
def _propose(
    segments: Segments, pricing: Pricing, state: SequenceState, first: int, second: int
) -> None:
    """Fill the trial rows with a random move between two segments, or within one."""
    row, other, zero = len(state.best_length), len(state.best_length) + 1, first - first
    size, other_size = state.length[first], state.length[second]
    state.length[row] = state.length[other] = 0
    here, kind = below(state.random, size), uniform(state.random)
    by_date = uniform(state.random) < segments.dated_share
    if first == second:
        _append(state, row, first, zero, size)
        there = below(state.random, size) if by_date else _nearby(state, here, size)
        if kind < 0.5:
            _relocate(state, row, here, there)
        else:
            state.jobs[row, here] = state.jobs[first, there]
            state.jobs[row, there] = state.jobs[first, here]
        if by_date:
            _move_to_due_place(segments, pricing, state, first, row, min(here, there))
        return
    there = _nearby(state, here * (other_size + 1) // (size + 1), other_size + 1)
    if by_date:
        there = below(state.random, other_size + 1)
    given, taken = 1, 1
    if kind < 0.25:
        taken = 0
    elif kind < 0.33:
        given, taken = size, other_size
    elif kind < 0.45:
        given, taken = 1 + below(state.random, 2), 1 + below(state.random, 2)
    resume, other_resume = min(here + given, size), min(there + taken, other_size)
    _append(state, row, first, zero, here)
    _append(state, row, second, there, other_resume)
    _append(state, row, first, resume, size)
    _append(state, other, second, zero, there)
    _append(state, other, first, here, resume)
    _append(state, other, second, other_resume, other_size)
    if by_date and given == 1:
        if other_resume > there and uniform(state.random) < 0.8:
            _move_to_due_place(segments, pricing, state, first, row, here)
        if uniform(state.random) < 0.8:
            _move_to_due_place(segments, pricing, state, second, other, there)
    elif kind > 0.75 and other_resume > there:
        # The two jobs trade machines, but each keeps about its own place in time.
        _relocate(state, row, here, min(there * size // other_size, size - 1))
        _relocate(state, other, there, min(here * other_size // size, other_size - 1))


@kernel
def _commit(state: SequenceState, segment: int, row: int) -> None:
    state.length[segment] = 0
    _append(state, segment, row, segment - segment, state.length[row])
    for column in range(3):
        state.summary[segment, column] = state.summary[row, column]


@kernel
def anneal_sequences(
    segments: Segments,
    pricing: Pricing,
    state: SequenceState,
    temperature: float,
    moves: int,
    rises: Floats,
) -> None:
    """Try `moves` moves at one temperature. `rises` records what the first of them would cost."""
    count, scalars = len(state.best_length), state.scalars
    value = price_all(segments, pricing, state, scalars[CAP])
    overall = _overall(pricing, state, -count, -count)
    for move in range(moves):
        if value < scalars[BEST] - 1e-12 * abs(value):
            scalars[BEST], scalars[BEST_CAP] = value, scalars[CAP]
            for segment in range(count):
                state.best_length[segment] = state.length[segment]
                for position in range(state.length[segment]):
                    state.best_jobs[segment, position] = state.jobs[segment, position]
        allowed = -temperature * math.log(uniform(state.random))
        if segments.may_wait and pricing.makespan > 0 and below(state.random, 20 * count) == 0:
            step = (uniform(state.random) - 0.5) * pricing.typical * 0.001 ** uniform(state.random)
            latest = 0.0
            for segment in range(count):
                latest = max(latest, state.summary[segment, END])
            cap = math.floor((latest + step) / segments.time_step + 0.5) * segments.time_step
            trial = price_all(segments, pricing, state, cap)
            if trial - value <= allowed:
                value, scalars[CAP] = trial, cap
            else:
                price_all(segments, pricing, state, scalars[CAP])
            overall = _overall(pricing, state, -count, -count)
            continue
        first = below(state.random, count)
        second = first if uniform(state.random) < 0.15 else below(state.random, count)
        if state.length[first] == 0:
            continue
        _propose(segments, pricing, state, first, second)
        rise = price_segment(segments, pricing, state, first, count, scalars[CAP])
        rise -= state.summary[first, COST]
        if second != first:
            rise += price_segment(segments, pricing, state, second, count + 1, scalars[CAP])
            rise -= state.summary[second, COST]
        trial_overall = _overall(pricing, state, first, second)
        rise += trial_overall - overall
        if move < len(rises):
            rises[move] = rise
        if rise <= allowed:
            _commit(state, first, count)
            if second != first:
                _commit(state, second, count + 1)
            value, overall = value + rise, trial_overall
    scalars[CURRENT] = value
