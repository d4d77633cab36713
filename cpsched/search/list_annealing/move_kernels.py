"""Moves on the operation list. Each changes `schedule`, a copy of the current solution."""

from typing import Any

from cpsched.instance.cost_kernels import below, uniform
from cpsched.instance.decoder.arrays import IS_LIMIT, PartialSchedule, ShopArrays
from cpsched.runtime.jit import inlined_exact_kernel, inner_kernel, kernel
from cpsched.search.list_annealing.state import CURRENT, MoveSettings, Solutions


@inlined_exact_kernel
def position_of(schedule: PartialSchedule, operation: int) -> int:
    position = 0
    while schedule.order[position] != operation:
        position += 1
    return position


@inlined_exact_kernel
def _mark_next(
    arrays: ShopArrays, free: MoveSettings, marks: Any, operation: int, step: int
) -> None:
    """Mark the successors of an operation, or with `step` -1 its predecessors."""
    job, links = arrays.job_of[operation], arrays.links
    if arrays.first[job] <= operation + step < arrays.first[job + 1] and not free.any_order[job]:
        marks[free.group[operation + step]] = True
    edges = links.out_of if step > 0 else links.into
    for index in range(edges[operation], edges[operation + 1]):
        link = links.by_source[index] if step > 0 else index
        if not links.kind[link] & IS_LIMIT:
            marks[free.group[links.target[link] if step > 0 else links.source[link]]] = True


@kernel
def _mark_relatives(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    free: MoveSettings,
    kept: Solutions,
    begin: int,
    end: int,
) -> None:
    """Walking from `begin` to `end`, mark all that must stay on that side of a marked one."""
    step = 1 if end > begin else -1
    for position in range(begin, end + step, step):
        if kept.marks[free.group[schedule.order[position]]]:
            _mark_next(arrays, free, kept.marks, schedule.order[position], step)


@kernel
def _slide(
    schedule: PartialSchedule, free: MoveSettings, kept: Solutions, low: int, high: int, places: int
) -> None:
    """Between two positions, move the marked operations by so many places, and unmark all."""
    order, marked, plain = schedule.order, low, low
    for write in range(low, high + 1):
        while marked <= high and not kept.marks[free.group[order[marked]]]:
            marked += 1
        while plain <= high and kept.marks[free.group[order[plain]]]:
            plain += 1
        if plain > high or (marked <= high and marked + places + (places > 0) <= plain):
            kept.spare[write], marked = order[marked], marked + 1
        else:
            kept.spare[write], plain = order[plain], plain + 1
    for position in range(low, high + 1):
        order[position] = kept.spare[position]
    for operation in range(len(order)):
        kept.marks[operation] = False


@inner_kernel
def carry(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    free: MoveSettings,
    kept: Solutions,
    source: int,
    target: int,
) -> None:
    """Move the group at `source` past the one at `target`, with all that must stay on its side.

    What is carried along takes its own machine's later work with it, so that only one machine's
    order changes.
    """
    order, marks, size = schedule.order, kept.marks, len(schedule.order)
    low, high = min(source, target), max(source, target)
    while low > free.frozen and free.group[order[low - 1]] == free.group[order[low]]:
        low -= 1
    while high + 1 < size and free.group[order[high + 1]] == free.group[order[high]]:
        high += 1
    step, write, last = (1, low, high) if target > source else (-1, high, low)
    marks[free.group[order[source]]], carried = True, 0
    for position in range(write, last + step, step):
        operation = order[position]
        machine = arrays.option_machine[schedule.option[operation]]
        if marks[free.group[operation]] or (marks[size + machine] and position != last):
            is_followed = carried and not free.by_jobs and machine < len(arrays.setup_group)
            marks[size + machine] |= is_followed
            _mark_next(arrays, free, marks, operation, step)
            kept.spare[carried], carried = operation, carried + 1
        else:
            order[write], write = operation, write + step
    for index in range(carried):
        order[write + index * step] = kept.spare[index]
    for index in range(len(marks)):
        marks[index] = False


@kernel
def _align_job(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    free: MoveSettings,
    kept: Solutions,
    job: int,
    other: int,
) -> None:
    """Put each operation of `job` just before, or just after, the matching one of `other`."""
    source, order, is_before = kept.order[CURRENT], schedule.order, uniform(kept.random) < 0.5
    first, write = arrays.first, free.frozen
    pending, length = first[job], first[job + 1] - first[job]
    while pending < first[job + 1] and arrays.started[pending]:
        pending += 1
    for position in range(free.frozen, len(order)):
        operation = source[position]
        owner = arrays.job_of[operation]
        if owner != job and not (owner == other and is_before):
            order[write], write = operation, write + 1
        if owner == other:
            reached = (operation - first[other] + 1) * length // (first[other + 1] - first[other])
            while pending < first[job] + reached:
                order[write], write, pending = pending, write + 1, pending + 1
            if is_before:
                order[write], write = operation, write + 1
    while pending < first[job + 1]:
        order[write], write, pending = pending, write + 1, pending + 1


@kernel
def _shift_job(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    free: MoveSettings,
    kept: Solutions,
    job: int,
    places: int,
) -> None:
    """With the jobs that it must follow, as an order moves with its parts."""
    last = len(schedule.order) - 1
    for operation in range(arrays.first[job], arrays.first[job + 1]):
        kept.marks[operation] = True
    _mark_relatives(arrays, schedule, free, kept, last, free.frozen)
    if places > 0:
        _mark_relatives(arrays, schedule, free, kept, free.frozen, last)
    _slide(schedule, free, kept, free.frozen, last, places)


@inlined_exact_kernel
def _costly_job(kept: Solutions) -> int:
    share, job = uniform(kept.random) * kept.pressure[-1], 0
    while kept.pressure[job] < share:
        job += 1
    return job


@inlined_exact_kernel
def _any_position(schedule: PartialSchedule, free: MoveSettings, kept: Solutions) -> int:
    return free.frozen + below(kept.random, len(schedule.order) - free.frozen)


@inlined_exact_kernel
def _move_jobs(
    arrays: ShopArrays, schedule: PartialSchedule, free: MoveSettings, kept: Solutions
) -> bool:
    source, size = _any_position(schedule, free, kept), len(schedule.order)
    job, swaps = arrays.job_of[schedule.order[source]], uniform(kept.random) < 0.35
    if not free.by_jobs and uniform(kept.random) < 0.6:
        job = _costly_job(kept)
        source = position_of(schedule, arrays.first[job + 1] - 1)
    target = source + int(size ** uniform(kept.random)) * (2 * below(kept.random, 2) - 1)
    if (free.by_jobs and uniform(kept.random) < 0.7) or not free.frozen <= target < size:
        target = _any_position(schedule, free, kept)
    other = schedule.order[target]
    if arrays.job_of[other] == job:
        return False
    if free.by_jobs:
        carry(arrays, schedule, free, kept, source, target)
        if swaps:
            carry(arrays, schedule, free, kept, position_of(schedule, other), source)
    elif free.aligns_jobs and uniform(kept.random) < 0.8:
        _align_job(arrays, schedule, free, kept, job, arrays.job_of[other])
    else:
        _shift_job(arrays, schedule, free, kept, job, target - source)
        if swaps:
            _shift_job(arrays, schedule, free, kept, arrays.job_of[other], source - target)
    return True


@inlined_exact_kernel
def _pick_position(
    arrays: ShopArrays, schedule: PartialSchedule, free: MoveSettings, kept: Solutions, blind: bool
) -> int:
    """Of an operation on the critical path of a costly job, which waits for another job or has
    a choice."""
    operation, count = -1 if blind else kept.final[_costly_job(kept)], 0
    for _ in range(len(kept.spare)):
        if operation < 0:
            break
        cause = kept.cause[operation]
        has_choice = free.option_first[operation + 1] - free.option_first[operation] > 1
        if has_choice or not (arrays.has_routes_alone and cause in (-1, operation - 1)):
            kept.spare[count], count = operation, count + 1
        operation = cause
    if count == 0:
        return _any_position(schedule, free, kept)
    return position_of(schedule, kept.spare[below(kept.random, count)])


@inlined_exact_kernel
def _rival(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    free: MoveSettings,
    source: int,
    direction: int,
    steps: int,
) -> int:
    """The position of the `steps`-th operation that way with which this one has to take turns."""
    own = schedule.order[source]
    machine, job = arrays.option_machine[schedule.option[own]], arrays.job_of[own]
    shares = arrays.option_demand[schedule.option[own]] > 0
    target, position = source, source + direction
    while steps > 0 and free.frozen <= position < len(schedule.order):
        other = schedule.order[position]
        option = schedule.option[other]
        if option >= 0 and (
            machine == arrays.option_machine[option] < len(arrays.setup_group)
            or (shares and arrays.option_demand[option] > 0)
            or (free.any_order[job] and arrays.job_of[other] == job)
        ):
            target, steps = position, steps - 1
        position += direction
    return target


@inlined_exact_kernel
def _other_option(
    schedule: PartialSchedule, free: MoveSettings, kept: Solutions, operation: int
) -> bool:
    first = free.option_first[operation]
    count = free.option_first[operation + 1] - first
    if count == 1 or schedule.option[operation] < 0:
        return False
    turn = schedule.option[operation] - first + 1 + below(kept.random, count - 1)
    schedule.option[operation] = first + turn % count
    return True


@kernel
def _hand_back(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    free: MoveSettings,
    kept: Solutions,
    source: int,
    machine: int,
) -> None:
    """A neighbour on the new machine takes the old one; failing that, anyone changes its mode."""
    operation = schedule.order[
        _rival(arrays, schedule, free, source, 2 * below(kept.random, 2) - 1, 1)
    ]
    if arrays.option_machine[schedule.option[schedule.order[source]]] == machine:
        _other_option(schedule, free, kept, schedule.order[_any_position(schedule, free, kept)])
        return
    for option in range(free.option_first[operation], free.option_first[operation + 1]):
        if arrays.option_machine[option] == machine:
            schedule.option[operation] = option


@inlined_exact_kernel
def _move_operation(
    arrays: ShopArrays, schedule: PartialSchedule, free: MoveSettings, kept: Solutions
) -> bool:
    blind = uniform(kept.random) < free.blind_share
    source = _pick_position(arrays, schedule, free, kept, blind)
    operation, steps = schedule.order[source], 1
    if schedule.option[operation] < 0:
        return False
    machine, movable = arrays.option_machine[schedule.option[operation]], source >= free.frozen
    changed = (free.by_jobs or uniform(kept.random) < 0.45) and _other_option(
        schedule, free, kept, operation
    )
    if changed and movable and uniform(kept.random) < 0.4:
        _hand_back(arrays, schedule, free, kept, source, machine)
    if free.by_jobs or not movable or (changed and uniform(kept.random) < 0.6):
        return changed
    further = 0.8 if arrays.option_demand[schedule.option[operation]] else 0.4
    while uniform(kept.random) < further:
        steps += 1
    direction = 1 if (blind or changed) and uniform(kept.random) < 0.5 else -1
    target = _rival(arrays, schedule, free, source, direction, steps)
    if target == source:
        return changed
    if uniform(kept.random) < 0.4:
        source, target = target, source
    carry(arrays, schedule, free, kept, source, target)
    return True


@kernel
def _set_job(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    free: MoveSettings,
    kept: Solutions,
    job: int,
    accept: bool,
) -> None:
    for operation in range(arrays.first[job], arrays.first[job + 1]):
        first = free.option_first[operation]
        option = first + below(kept.random, free.option_first[operation + 1] - first)
        schedule.option[operation] = option if accept else -1


@kernel
def _toggle_job(
    arrays: ShopArrays, schedule: PartialSchedule, free: MoveSettings, kept: Solutions
) -> None:
    """A job comes in with all that it must follow, or goes with all that must follow it."""
    job, links = free.optional[below(kept.random, len(free.optional))], arrays.links
    accept, settled = schedule.option[arrays.first[job]] < 0, False
    _set_job(arrays, schedule, free, kept, job, accept)
    while not settled:
        settled = True
        for link in range(len(links.kind)):
            source, target = links.source[link], links.target[link]
            if (
                schedule.option[source] < 0 <= schedule.option[target]
                and not links.kind[link] & IS_LIMIT
            ):
                other, settled = arrays.job_of[source if accept else target], False
                _set_job(arrays, schedule, free, kept, other, accept)
    source, target = position_of(schedule, arrays.first[job]), _any_position(schedule, free, kept)
    if accept and free.by_jobs and source != target:
        carry(arrays, schedule, free, kept, source, target)
    elif accept and not free.by_jobs:
        _shift_job(arrays, schedule, free, kept, job, target - source)


@kernel
def _change_aim(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    free: MoveSettings,
    kept: Solutions,
    typical: float,
) -> bool:
    job, kind = below(kept.random, len(free.target)), uniform(kept.random)
    operation = kept.final[job]
    if operation < 0 or free.target[job] >= 1e99:
        return False
    step = 4 * typical * (uniform(kept.random) - 0.5) * 0.02 ** uniform(kept.random)
    aim = 0.0 if kind < 0.15 else free.target[job] if kind < 0.5 else schedule.aim[operation] + step
    for other in range(arrays.first[job], arrays.first[job + 1]):
        schedule.aim[other] = max(aim, 0.0) if other == operation else 0.0
    return True


@inner_kernel
def propose(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    free: MoveSettings,
    kept: Solutions,
    typical: float,
) -> bool:
    """False if the move changes nothing."""
    if free.may_wait and uniform(kept.random) < 0.25:
        return _change_aim(arrays, schedule, free, kept, typical)
    if free.frozen < len(schedule.order):
        if len(free.optional) and uniform(kept.random) < 0.15:
            for _ in range(1 + below(kept.random, 2)):
                _toggle_job(arrays, schedule, free, kept)
            return True
        if uniform(kept.random) < free.job_move_share:
            return _move_jobs(arrays, schedule, free, kept)
        return _move_operation(arrays, schedule, free, kept)
    return False
