"""Moves on a plant's list. Each changes the slate, which holds a copy of the current solution."""

from cpsched.instance.cost_kernels import below, uniform
from cpsched.instance.decoder.arrays import IS_LIMIT, PartialSchedule, ShopArrays
from cpsched.runtime.jit import inner_kernel, kernel
from cpsched.search.list_annealing.state import MoveSettings, Solutions


@kernel
def _position(schedule: PartialSchedule, operation: int) -> int:
    position = 0
    while schedule.order[position] != operation:
        position += 1
    return position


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
    links, step = arrays.links, 1 if end > begin else -1
    edges = links.out_of if step > 0 else links.into
    for position in range(begin, end + step, step):
        operation = schedule.order[position]
        if kept.marks[free.group[operation]]:
            job = arrays.job_of[operation]
            if (
                arrays.first[job] <= operation + step < arrays.first[job + 1]
                and not free.any_order[job]
            ):
                kept.marks[free.group[operation + step]] = True
            for index in range(edges[operation], edges[operation + 1]):
                link = links.by_source[index] if step > 0 else index
                if not links.kind[link] & IS_LIMIT:
                    other = links.target[link] if step > 0 else links.source[link]
                    kept.marks[free.group[other]] = True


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


@kernel
def _carry(
    arrays: ShopArrays,
    schedule: PartialSchedule,
    free: MoveSettings,
    kept: Solutions,
    source: int,
    target: int,
) -> None:
    """Move the group at `source` past the one at `target`, with all that must stay on its side."""
    order, low, high = schedule.order, min(source, target), max(source, target)
    while low > free.frozen and free.group[order[low - 1]] == free.group[order[low]]:
        low -= 1
    while high + 1 < len(order) and free.group[order[high + 1]] == free.group[order[high]]:
        high += 1
    kept.marks[free.group[order[source]]], later = True, target > source
    _mark_relatives(arrays, schedule, free, kept, low if later else high, high if later else low)
    _slide(schedule, free, kept, low, high, len(order) if later else -len(order))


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


@kernel
def _costly_job(kept: Solutions) -> int:
    share, job = uniform(kept.random) * kept.pressure[-1], 0
    while kept.pressure[job] < share:
        job += 1
    return job


@kernel
def _any_position(schedule: PartialSchedule, free: MoveSettings, kept: Solutions) -> int:
    return free.frozen + below(kept.random, len(schedule.order) - free.frozen)


@kernel
def _move_jobs(
    arrays: ShopArrays, schedule: PartialSchedule, free: MoveSettings, kept: Solutions
) -> bool:
    source, size = _any_position(schedule, free, kept), len(schedule.order)
    job, swaps = arrays.job_of[schedule.order[source]], uniform(kept.random) < 0.35
    if not free.by_jobs and uniform(kept.random) < 0.6:
        job = _costly_job(kept)
        source = _position(schedule, arrays.first[job + 1] - 1)
    target = source + int(size ** uniform(kept.random)) * (2 * below(kept.random, 2) - 1)
    if (free.by_jobs and uniform(kept.random) < 0.7) or not free.frozen <= target < size:
        target = _any_position(schedule, free, kept)
    other = schedule.order[target]
    if arrays.job_of[other] == job:
        return False
    if free.by_jobs:
        _carry(arrays, schedule, free, kept, source, target)
        if swaps:
            _carry(arrays, schedule, free, kept, _position(schedule, other), source)
    else:
        _shift_job(arrays, schedule, free, kept, job, target - source)
        if swaps:
            _shift_job(arrays, schedule, free, kept, arrays.job_of[other], source - target)
    return True


@kernel
def _pick_position(
    schedule: PartialSchedule, free: MoveSettings, kept: Solutions, blind: bool
) -> int:
    """Of an operation on the critical path of a costly job."""
    operation, count = -1 if blind else kept.final[_costly_job(kept)], 0
    while operation >= 0 and count < len(kept.spare):
        kept.spare[count], count, operation = operation, count + 1, kept.cause[operation]
    if count == 0:
        return _any_position(schedule, free, kept)
    return _position(schedule, kept.spare[below(kept.random, count)])


@kernel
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


@kernel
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


@kernel
def _move_operation(
    arrays: ShopArrays, schedule: PartialSchedule, free: MoveSettings, kept: Solutions
) -> bool:
    blind = uniform(kept.random) < free.blind_share
    source = _pick_position(schedule, free, kept, blind)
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
    _carry(arrays, schedule, free, kept, source, target)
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
    source, target = _position(schedule, arrays.first[job]), _any_position(schedule, free, kept)
    if accept and free.by_jobs and source != target:
        _carry(arrays, schedule, free, kept, source, target)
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
