"""Planning again: annealing over the order in which the known jobs take their places, and then
their operations.

Like every policy, it is given `Known` and `ShopState`, and never the draws.
"""

import math
from typing import NamedTuple

from cpsched.instance.shop import Ints
from cpsched.policies.policy_kernels import Known, ShopState
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel

_STEPS = 4_500_000  # places looked at for each new plan: a fixed amount, so that runs repeat
_TRIALS_PER_PAIR = 20
_HEAT = 0.02  # in tardy jobs of mean weight
_HASTE = 0.1  # the cost of ending after all the known work: room must be left for what may come


class Agenda(NamedTuple):
    """Each machine's operations to come, as a linked list."""

    head: Ints  # by machine; -1 ends a list
    after: Ints  # by operation
    job_of: Ints
    begin: Floats
    end: Floats
    jobs: Ints  # the known ones that have work left, in the order of the last plan
    turns: Ints  # a job for each of their operations
    best: Ints
    placed: Ints  # by job: its next operation to place
    counts: Ints  # how many those are, steps taken, and the state of the random numbers


@kernel
def _random(agenda: Agenda) -> float:
    agenda.counts[2] = agenda.counts[2] * 48271 % 2147483647
    return float(agenda.counts[2] / 2147483647)


@kernel
def _place(
    known: Known, floor: ShopState, agenda: Agenda, job: int, step: int, ready: float
) -> float:
    """Put it in the first gap that holds it, on the machine that ends it soonest."""
    family, chosen, chosen_before = known.family[job], -1, -1
    agenda.end[step] = math.inf
    for machine in known.machines[known.machines_from[step] : known.machines_from[step + 1]]:
        setups, length = known.setups[known.setup_group[machine]], known.duration[step, machine]
        before, following, last = -1, agenda.head[machine], floor.last_family[machine]
        begin = max(ready, floor.expected_end[machine])
        while following >= 0:
            agenda.counts[1] += 1
            next_family, limit = known.family[agenda.job_of[following]], agenda.begin[following]
            if (
                begin < limit
                and begin + setups[last, family] + length <= limit
                and setups[family, next_family] <= setups[last, next_family]
            ):
                break
            begin, last = max(begin, agenda.end[following]), next_family
            before, following = following, agenda.after[following]
        end = begin + setups[last, family] + length
        if end < agenda.end[step]:
            agenda.begin[step], agenda.end[step] = begin, end
            chosen, chosen_before = machine, before
    if chosen_before < 0:
        agenda.after[step], agenda.head[chosen] = agenda.head[chosen], step
    else:
        agenda.after[step], agenda.after[chosen_before] = agenda.after[chosen_before], step
    agenda.counts[1] += 4
    return float(agenda.end[step])


@kernel
def _chance_of_tardy(known: Known, job: int, end: float, now: float) -> float:
    """Given that its due date has not passed yet."""
    due, due_sd = known.due[job], known.due_sd[job]
    sd = math.sqrt(2 * (due_sd**2 + known.variance_rate[job] * (end - now)))
    if sd == 0:
        return 1.0 if end > due else 0.0
    still_open = math.erfc((now - due) / (due_sd * math.sqrt(2))) if due_sd else 2.0
    return 1 - min(math.erfc((end - due) / sd) / max(still_open, 1e-300), 1.0)


@kernel
def _lay_out(
    known: Known,
    floor: ShopState,
    agenda: Agenda,
    order: Ints,
    now: float,
    haste: float,
    most: float,
) -> float:
    """The expected weighted count of tardy jobs. It gives up above `most`."""
    for machine in range(len(agenda.head)):
        agenda.head[machine] = -1
    for job in agenda.jobs[: agenda.counts[0]]:
        agenda.placed[job] = floor.unstarted[job]
    cost, whole_jobs = 0.0, len(order) == agenda.counts[0]
    for job in order:
        first, last = agenda.placed[job], known.first[job + 1]
        end = agenda.end[first - 1] if first > floor.unstarted[job] else max(now, floor.ready[job])
        agenda.placed[job] = last if whole_jobs else first + 1
        for step in range(first, agenda.placed[job]):
            end = _place(known, floor, agenda, job, step, end)
        if agenda.placed[job] == last:
            chance = _chance_of_tardy(known, job, end, now)
            cost += known.weight[job] * (chance + haste * (end - now))
            if cost > most:
                break
    return cost


@kernel
def _move(jobs: Ints, source: int, target: int) -> None:
    job, step = jobs[source], 1 if target > source else -1
    for position in range(source, target, step):
        jobs[position] = jobs[position + step]
    jobs[target] = job


@kernel
def _change(jobs: Ints, source: int, target: int, swaps: bool) -> None:
    if swaps:
        jobs[source], jobs[target] = jobs[target], jobs[source]
    else:
        _move(jobs, source, target)


@kernel
def _copy(source: Ints, target: Ints, count: int) -> None:
    for position in range(count):
        target[position] = source[position]


@kernel
def add_job(known: Known, agenda: Agenda, job: int) -> None:
    """Ahead of the jobs at the end of the order that are due later."""
    place = last = agenda.counts[0]
    while place and known.due[agenda.jobs[place - 1]] > known.due[job]:
        place -= 1
    agenda.jobs[last], agenda.counts[0] = job, last + 1
    _move(agenda.jobs, last, place)


@kernel
def _anneal(
    known: Known,
    floor: ShopState,
    agenda: Agenda,
    order: Ints,
    now: float,
    haste: float,
    heat: float,
) -> None:
    count, agenda.counts[1] = len(order), 0
    steps = _STEPS if count == agenda.counts[0] else _STEPS / 3
    cost = least = _lay_out(known, floor, agenda, order, now, haste, math.inf)
    _copy(order, agenda.best, count)
    trials = _TRIALS_PER_PAIR * count * (agenda.counts[0] - 1)
    for trial in range(trials):
        left = 1 - max(trial / trials, agenda.counts[1] / steps)
        if left <= 0:
            break
        source, target = int(_random(agenda) * count), int(_random(agenda) * (count - 1))
        target += target >= source
        most = cost - heat * left * math.log(_random(agenda))
        swaps = trial % 2 == 0 and count == agenda.counts[0]
        _change(order, source, target, swaps)
        tried = _lay_out(known, floor, agenda, order, now, haste, most)
        if tried > most:
            _change(order, target, source, swaps)
            continue
        cost = tried
        if cost < least:
            least = cost
            _copy(order, agenda.best, count)
    _copy(agenda.best, order, count)
    _lay_out(known, floor, agenda, order, now, haste, math.inf)


@kernel
def plan_again(known: Known, floor: ShopState, agenda: Agenda, now: float) -> None:
    jobs, count, weight, work = agenda.jobs, 0, 0.0, 0.0
    for job in jobs[: agenda.counts[0]]:
        if floor.unstarted[job] < known.first[job + 1]:
            jobs[count], count, weight = job, count + 1, weight + known.weight[job]
            work += known.shortest[floor.unstarted[job]] + known.later_work[floor.unstarted[job]]
    agenda.counts[0], turns = count, 0
    haste, heat = _HASTE * len(agenda.head) / max(work, 1e-12), _HEAT * weight / max(count, 1)
    _anneal(known, floor, agenda, jobs[:count], now, haste, heat)
    for job in jobs[:count]:
        for _ in range(floor.unstarted[job], known.first[job + 1]):
            agenda.turns[turns], turns = job, turns + 1
    _anneal(known, floor, agenda, agenda.turns[:turns], now, haste, heat / 10)
