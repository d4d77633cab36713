"""CP-SAT on a slice of the best plan, for problems whose full model is too large to search."""

from dataclasses import replace

import numpy as np

from cpsched.cpsat.engine import solve_intervals
from cpsched.cpsat.parameters import Effort
from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Ints, Plan, Shop
from cpsched.instance.timing import settle
from cpsched.problem.data import Job, Machine, Problem, Shift
from cpsched.problem.distributions import Fixed, Floats
from cpsched.problem.variants import at_mean
from cpsched.runtime.clock import Clock

_SECONDS = 0.4


def improve_by_neighbourhoods(incumbent: Incumbent, clock: Clock, effort: Effort) -> None:
    """The slice grows while CP-SAT finishes it in time, and shrinks when it does not."""
    rng, size = np.random.default_rng(effort.seed), 12.0
    while clock.running and (plan := incumbent.best()[0]) is not None:
        freed = _choose_slice(incumbent.shop, plan, round(size), rng)
        turn = clock.share(1.0, _SECONDS)
        clock.charge(1e-5 * incumbent.shop.size + 0.01)
        if not len(freed):
            return
        incumbent.offer(_reoptimised(incumbent.costs, plan, freed, turn, effort))
        size = min(size * 1.15, 80) if turn.running else max(size / 1.3, 5)


def _choose_slice(shop: Shop, plan: Plan, size: int, rng: np.random.Generator) -> Ints:
    """Consecutive operations in time; with one operation a job, on a few machines only."""
    order = plan.order[np.argsort((plan.start + shop.ends(plan))[plan.order], kind="stable")]
    order = order[~shop.started[order]]
    if shop.single_stage:
        order = order[np.isin(plan.machine[order], rng.permutation(shop.machine_count)[:3])]
    begin = int(np.clip(rng.integers(-size // 2, len(order) + 1), 0, max(len(order) - size, 0)))
    return order[begin : begin + size]


def _reoptimised(
    costs: Costs, plan: Plan, freed: Ints, clock: Clock, effort: Effort
) -> Plan | None:
    """The rest of the plan stays, as closed time, so the slice is a small problem of its own."""
    shop, operations = costs.shop, np.sort(freed)
    small = Costs(Shop(_slice_problem(shop, plan, operations)))
    small_clock = clock.share()
    incumbent = Incumbent(small, small.value, small_clock, 1e-4)
    solve_intervals(incumbent, small_clock, effort)
    if incumbent.plan is None:
        return None
    machine, start = plan.machine.copy(), plan.start.copy()
    machine[operations], start[operations] = incumbent.plan.machine, incumbent.plan.start
    order = plan.order.copy()
    order[np.isin(order, operations)] = operations[incumbent.plan.order]
    middle = start + shop.ends(Plan(order, machine, start))
    order = order[np.argsort(middle[order], kind="stable")]
    return settle(shop, order, machine, start if costs.may_wait else None)


def _slice_problem(shop: Shop, plan: Plan, freed: Ints) -> Problem:
    problem, ends = shop.problem, shop.ends(plan)
    is_free = np.isin(np.arange(shop.size), freed)
    machines = [Machine(machine.name, ()) for machine in problem.machines]
    for index, sequence in enumerate(shop.sequences(plan)):
        if len(inside := np.flatnonzero(is_free[sequence])):
            opens = ends[sequence[inside[0] - 1]] if inside[0] else 0.0
            closes = (
                1e12 if inside[-1] + 1 == len(sequence) else plan.start[sequence[inside[-1] + 1]]
            )
            windows = ((max(a, opens), min(b, closes)) for a, b in shop.windows[index])
            machines[index] = replace(
                machines[index], available=tuple(w for w in windows if w[0] < w[1])
            )
    jobs = [
        _slice_job(shop, plan, ends, freed[shop.job_of[freed] == job])
        for job in np.unique(shop.job_of[freed]).tolist()
    ]
    families = {None, *(job.family for job in jobs)}
    setups = [
        replace(setup, duration=Fixed(setup.duration.mean))
        for setup in problem.setups
        if setup.after in families and setup.before in families
    ]
    shifts = _spare_shifts(problem, plan.start[~is_free], ends[~is_free])
    return replace(
        problem, machines=tuple(machines), jobs=tuple(jobs), setups=tuple(setups), shifts=shifts
    )


def _slice_job(shop: Shop, plan: Plan, ends: Floats, part: Ints) -> Job:
    """A job's freed operations. If others follow, it gains nothing by ending them sooner."""
    index = int(shop.job_of[part[0]])
    job, first = shop.problem.jobs[index], shop.first[index]
    steps = [job.operations[operation - first] for operation in part]
    operations = tuple(step.with_times(at_mean) for step in steps)
    release = job.release if part[0] == first else max(job.release, ends[part[0] - 1])
    job = replace(job, operations=operations, release=release, service_level=None)
    if part[-1] == shop.last[index]:
        return job
    return replace(job, due=None, deadline=plan.start[part[-1] + 1], weight=0.0)


def _spare_shifts(problem: Problem, starts: Floats, ends: Floats) -> tuple[Shift, ...]:
    """The capacity that the operations outside the slice leave."""
    shifts: list[Shift] = []
    starts, ends = np.sort(starts), np.sort(ends)
    for shift in problem.shifts:
        cuts = np.unique(
            np.clip(np.r_[shift.start, starts, ends, shift.end], shift.start, shift.end)
        )
        running = starts.searchsorted(cuts[:-1], "right") - ends.searchsorted(cuts[:-1], "right")
        for begin, end, used in zip(
            cuts.tolist(), cuts[1:].tolist(), running.tolist(), strict=False
        ):
            spare = max(shift.capacity - used, 0)
            if shifts and (shifts[-1].end, shifts[-1].capacity) == (begin, spare):
                begin = shifts.pop().start
            shifts.append(Shift(begin, end, spare))
    return tuple(shifts)
