"""Each operation goes after those on its machine and in its job, as early as the rules allow.

Where that breaks a greatest lag or the hold of a blocking machine, the earlier operation is pushed
back, and all from there on are placed again.
"""

import math

from cpsched.numeric.decoder.calendars import span, window_at, worked
from cpsched.numeric.decoder.plant import FROM_END, IF_FIRST, IF_LAST, TO_END, Plant, Slate
from cpsched.numeric.decoder.profiles import room_from, use
from cpsched.runtime.shared import shared_kernel

_BLUR = 1e-14


@shared_kernel
def setup_time(plant: Plant, before: int, operation: int, machine: int) -> float:
    if machine == len(plant.setup_group) or plant.started[operation]:
        return 0.0
    family = plant.setups.shape[1] - 1 if before < 0 else plant.family[before]
    return float(plant.setups[plant.setup_group[machine], family, plant.family[operation]])


@shared_kernel
def _after_setup(plant: Plant, setup: float, machine: int, free: float) -> float:
    if setup > 0 and plant.calendars.pauses:
        window = window_at(plant.calendars, plant.machine_calendar[machine], free)
        return worked(plant.calendars, window, free, setup)
    return free + setup


@shared_kernel
def machine_ready(plant: Plant, slate: Slate, operation: int, machine: int) -> float:
    before, free = slate.machine_tail[machine], 0.0
    if before >= 0:
        free = slate.end[before]
        if plant.blocking[machine] and slate.next_in_job[before] >= 0:
            free = slate.start[slate.next_in_job[before]]
    return _after_setup(plant, setup_time(plant, before, operation, machine), machine, free)


@shared_kernel
def link_time(plant: Plant, slate: Slate, link: int, target_is_last: bool) -> float:
    """The least time of the link's target; -inf if the link does not hold, or not yet."""
    source, kind = plant.links.source[link], plant.links.kind[link]
    if slate.position[source] < 0 or (kind & IF_LAST and not target_is_last):
        return -math.inf
    if kind & IF_FIRST and slate.in_job[source] >= 0:
        return -math.inf
    time = slate.end[source] if kind & FROM_END else slate.start[source]
    return float(time + plant.links.lag[link])


@shared_kernel
def job_ready(plant: Plant, slate: Slate, operation: int) -> tuple[float, float, int]:
    """The least start and end that its job and its links allow, and what decides the start."""
    job, cause = plant.job_of[operation], -1
    ready = max(plant.release[operation], slate.least_start[operation])
    least_end, before = max(slate.least_end[operation], slate.aim[operation]), slate.job_tail[job]
    if before >= 0 and slate.end[before] + plant.min_wait[operation] >= ready:
        ready, cause = slate.end[before] + plant.min_wait[operation], before
    is_last = slate.job_done[job] + 1 == plant.first[job + 1] - plant.first[job]
    for link in range(plant.links.into[operation], plant.links.into[operation + 1]):
        time = link_time(plant, slate, link, is_last)
        if plant.links.kind[link] & TO_END:
            least_end = max(least_end, time)
        elif time > ready:
            ready, cause = time, plant.links.source[link]
    return ready, least_end, cause


@shared_kernel
def first_slot(
    plant: Plant, slate: Slate, option: int, ready: float, least_end: float
) -> tuple[float, float]:
    """With open time and resources; inf if there are never enough."""
    length, calendar = plant.option_length[option], plant.option_calendar[option]
    demand = plant.option_demand[option]
    while ready < math.inf:
        start = max(ready, least_end - length)
        end = start + length
        if calendar:
            start, end = span(plant.calendars, calendar, ready, length, least_end)
        ready = start
        for need in range(plant.demand_first[demand], plant.demand_first[demand + 1]):
            resource, amount = plant.demand_resource[need], plant.demand_amount[need]
            ready = room_from(plant.capacity, slate.used, resource, start, end, amount)
            if ready > start:
                break
        if ready == start:
            return start, end
    return ready, ready


@shared_kernel
def overrun(plant: Plant, option: int, end: float) -> float:
    """How far the work goes on after its last window has closed."""
    limit = plant.calendars.limit[plant.option_calendar[option]]
    return float(end - limit) if end > limit or end == math.inf else 0.0


@shared_kernel
def earliest(plant: Plant, slate: Slate, operation: int, option: int) -> tuple[float, float]:
    if plant.started[operation]:
        slate.cause[operation] = -1
        return plant.release[operation], plant.release[operation] + plant.option_length[option]
    ready, least_end, cause = job_ready(plant, slate, operation)
    machine = plant.option_machine[option]
    free = machine_ready(plant, slate, operation, machine)
    slate.cause[operation] = slate.machine_tail[machine] if free > ready else cause
    ready = max(ready, free)
    wanted = max(ready, slate.wanted[operation])
    while True:
        start, end = first_slot(plant, slate, option, wanted, least_end)
        if wanted == ready or overrun(plant, option, end) == 0:
            return start, end
        wanted = ready


@shared_kernel
def _hold(plant: Plant, slate: Slate, operation: int, sign: float) -> None:
    demand = plant.option_demand[slate.option[operation]]
    for need in range(plant.demand_first[demand], plant.demand_first[demand + 1]):
        resource, amount = plant.demand_resource[need], sign * plant.demand_amount[need]
        use(slate.used, resource, slate.start[operation], slate.end[operation], amount)


@shared_kernel
def place(plant: Plant, slate: Slate, operation: int, start: float, end: float) -> None:
    """It must be the next in the order, and have its option."""
    job, machine = plant.job_of[operation], plant.option_machine[slate.option[operation]]
    slate.start[operation], slate.end[operation] = start, end
    slate.position[operation] = slate.placed[0]
    slate.placed[0] += 1
    slate.on_machine[operation] = before = slate.machine_tail[machine]
    slate.in_job[operation] = previous = slate.job_tail[job]
    slate.next_on_machine[operation] = slate.next_in_job[operation] = -1
    if before >= 0:
        slate.next_on_machine[before] = operation
    if previous >= 0:
        slate.next_in_job[previous] = operation
    if machine < len(plant.setup_group):
        slate.machine_tail[machine] = operation
    slate.job_tail[job] = operation
    slate.job_done[job] += 1
    _hold(plant, slate, operation, 1.0)


@shared_kernel
def take_back(plant: Plant, slate: Slate, count: int) -> None:
    """Leave only the first `count` of the order placed."""
    while slate.placed[0] > count:
        slate.placed[0] -= 1
        operation = slate.order[slate.placed[0]]
        if slate.position[operation] >= 0:
            job, machine = plant.job_of[operation], plant.option_machine[slate.option[operation]]
            slate.machine_tail[machine] = before = slate.on_machine[operation]
            slate.job_tail[job] = previous = slate.in_job[operation]
            if before >= 0:
                slate.next_on_machine[before] = -1
            if previous >= 0:
                slate.next_in_job[previous] = -1
            slate.position[operation] = -1
            slate.job_done[job] -= 1
            _hold(plant, slate, operation, -1.0)


@shared_kernel
def _pushed(slate: Slate, operation: int, to_end: bool, time: float, first: int) -> int:
    """If it is sooner than `time`, push it back. Returns the first in the order to be pushed."""
    if (slate.end[operation] if to_end else slate.start[operation]) >= time - 4 * _BLUR * time:
        return first
    if to_end:
        slate.least_end[operation] = max(slate.least_end[operation], time)
    else:
        slate.least_start[operation] = max(slate.least_start[operation], time)
    return operation if first < 0 or slate.position[operation] < slate.position[first] else first


@shared_kernel
def _push_back(plant: Plant, slate: Slate, operation: int) -> int:
    """The first of the earlier operations that this one's times push back, or -1."""
    previous, start, first, links = slate.in_job[operation], slate.start[operation], -1, plant.links
    if previous >= 0:
        first = _pushed(slate, previous, True, max(start - plant.max_wait[operation], 0.0), first)
        machine, waiting = (
            plant.option_machine[slate.option[previous]],
            slate.next_on_machine[previous],
        )
        if (
            plant.blocking[machine]
            and waiting >= 0
            and waiting != operation
            and not plant.started[waiting]
        ):
            free = _after_setup(
                plant, setup_time(plant, previous, waiting, machine), machine, start
            )
            first = _pushed(slate, waiting, False, free, first)
    for index in range(links.out_of[operation], links.out_of[operation + 1]):
        link = links.by_source[index]
        target = links.target[link]
        if slate.position[target] >= 0:
            job = plant.job_of[target]
            complete = slate.job_done[job] == plant.first[job + 1] - plant.first[job]
            time = link_time(plant, slate, link, complete and slate.job_tail[job] == target)
            first = _pushed(slate, target, links.kind[link] & TO_END > 0, max(time, 0.0), first)
    return first


@shared_kernel
def extend(plant: Plant, slate: Slate, count: int) -> bool:
    """Place the first `count` of the order. False if they have no times that keep the rules."""
    while slate.placed[0] < count:
        operation = slate.order[slate.placed[0]]
        if slate.option[operation] < 0:
            slate.placed[0] += 1
            continue
        start, end = earliest(plant, slate, operation, slate.option[operation])
        if start == math.inf:
            return False
        place(plant, slate, operation, start, end)
        pushed = _push_back(plant, slate, operation) if plant.has_limits else -1
        if pushed >= 0:
            slate.pushes[pushed] += 1
            slate.budget[0] -= slate.placed[0] - slate.position[pushed]
            if (
                plant.started[pushed]
                or slate.pushes[pushed] > plant.patience
                or slate.budget[0] < 0
            ):
                return False
            take_back(plant, slate, slate.position[pushed])
    return True


@shared_kernel
def wipe(slate: Slate) -> None:
    slate.placed[0] = 0
    for operation in range(len(slate.order)):
        slate.position[operation], slate.pushes[operation] = -1, 0
        slate.least_start[operation] = slate.least_end[operation] = 0.0
    for job in range(len(slate.job_tail)):
        slate.job_tail[job], slate.job_done[job] = -1, 0
    for machine in range(len(slate.machine_tail)):
        slate.machine_tail[machine] = -1
    used = slate.used
    for resource in range(len(used.first)):
        first = used.first[resource]
        used.last[resource], used.level[first], used.time[first + 1] = first + 1, 0.0, math.inf
