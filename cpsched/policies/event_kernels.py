"""The events of a shop under dynamic dispatch."""

import math
from typing import NamedTuple

from cpsched.instance.shop import Ints
from cpsched.policies.policy_kernels import FIXED, REPLAN, Known, Scratch, ShopState, rank_queue
from cpsched.policies.replan_kernels import Agenda, add_job, plan_again
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel


class Future(NamedTuple):
    """What will really happen in one replication."""

    release: Floats
    arrival_order: Ints
    due: Floats
    durations: Floats
    duration_row: Ints
    setups: Floats  # by row and operation
    setup_row: Ints


class Record(NamedTuple):
    start: Floats  # by operation; inf if its job was dropped first
    completion: Floats  # by job; inf if it was dropped
    end: Floats  # by machine: when its operation really ends


@kernel
def _join_queues(known: Known, floor: ShopState, job: int, operation: int, now: float) -> None:
    floor.operation[job], floor.arrival[job] = operation, now
    for machine in range(len(floor.length)):
        if known.duration[operation, machine] < math.inf:
            floor.queue[machine, floor.length[machine]] = job
            floor.length[machine] += 1
            floor.sequence_holds[machine] = False


@kernel
def _leave_queues(known: Known, floor: ShopState, job: int) -> None:
    for machine in range(len(floor.length)):
        if known.duration[floor.operation[job], machine] < math.inf:
            kept = 0
            for other in floor.queue[machine, : floor.length[machine]]:
                floor.queue[machine, kept] = other
                kept += other != job
            floor.length[machine] = kept


@kernel
def _drop_overdue(known: Known, floor: ShopState, future: Future, now: float) -> bool:
    dropped = False
    for machine in range(len(floor.length)):
        for index in range(floor.length[machine] - 1, -1, -1):
            job = floor.queue[machine, index]
            if future.due[job] < now:
                _leave_queues(known, floor, job)
                floor.unstarted[job], dropped = known.first[job + 1], True
        job = floor.running[machine]
        if job >= 0 and future.due[job] < now and floor.unstarted[job] < known.first[job + 1]:
            floor.unstarted[job], dropped = known.first[job + 1], True
    return dropped


@kernel
def _most_urgent(floor: ShopState, machine: int) -> int:
    job = floor.queue[machine, 0]
    for other in floor.queue[machine, 1 : floor.length[machine]]:
        job = other if floor.rank[other] < floor.rank[job] else job
    return int(job)


@kernel
def _next_planned(floor: ShopState, agenda: Agenda, machine: int) -> int:
    """The job whose turn it is; -1 while the machine must wait for it."""
    step = agenda.head[machine]
    while step >= 0 and floor.unstarted[agenda.job_of[step]] > step:
        step = agenda.head[machine] = agenda.after[step]
    if step >= 0:
        for job in floor.queue[machine, : floor.length[machine]]:
            if floor.operation[job] == step:
                return int(job)
    return -1


@kernel
def _start(
    known: Known,
    floor: ShopState,
    future: Future,
    record: Record,
    machine: int,
    job: int,
    now: float,
) -> None:
    operation = floor.operation[job]
    pair = known.setup_group[machine], floor.last_family[machine], known.family[job]
    record.start[operation] = now
    record.end[machine] = now + future.setups[future.setup_row[pair], operation]
    record.end[machine] += future.durations[future.duration_row[operation, machine]]
    floor.expected_end[machine] = now + known.setups[pair] + known.duration[operation, machine]
    floor.running[machine], floor.last_family[machine] = job, known.family[job]
    floor.unstarted[job], floor.ready[job] = operation + 1, floor.expected_end[machine]
    _leave_queues(known, floor, job)


@kernel
def run_floor(
    known: Known,
    floor: ShopState,
    scratch: Scratch,
    agenda: Agenda,
    future: Future,
    record: Record,
    policy: int,
) -> None:
    """One replication. `record` must come filled with inf."""
    machines, arrived, jobs = len(floor.length), 0, len(future.release)
    for machine in range(machines):
        floor.length[machine], floor.running[machine] = 0, -1
        floor.last_family[machine] = known.setups.shape[1] - 1
    while True:
        now = future.release[future.arrival_order[arrived]] if arrived < jobs else math.inf
        for machine in range(machines):
            now = min(now, record.end[machine])
        if now == math.inf:
            return
        known_before = arrived
        while arrived < jobs and future.release[future.arrival_order[arrived]] <= now:
            job = future.arrival_order[arrived]
            _join_queues(known, floor, job, known.first[job], now)
            if policy == REPLAN:
                add_job(known, agenda, job)
            arrived += 1
        for machine in range(machines):
            if record.end[machine] <= now:
                job = floor.running[machine]
                floor.running[machine] = -1
                record.end[machine] = math.inf
                floor.ready[job] = floor.expected_end[machine] = now
                if floor.operation[job] + 1 < known.first[job + 1]:
                    _join_queues(known, floor, job, floor.operation[job] + 1, now)
                else:
                    record.completion[job] = now
        dropped = _drop_overdue(known, floor, future, now)
        if policy == REPLAN and (dropped or arrived > known_before):
            plan_again(known, floor, agenda, now)
        for machine in range(machines):
            if floor.running[machine] < 0 and floor.length[machine]:
                if policy in (REPLAN, FIXED):
                    job = _next_planned(floor, agenda, machine)
                else:
                    if floor.length[machine] > 1:
                        rank_queue(known, floor, scratch, policy, machine, now)
                    job = _most_urgent(floor, machine)
                if job >= 0:
                    _start(known, floor, future, record, machine, job, now)
