"""The events of a shop under dynamic dispatch."""

import math
from typing import NamedTuple

from cpsched.heuristics.policies.policy_kernels import Floor, Known, Scratch, rank_queue
from cpsched.numeric.shop import Ints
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
def _join_queues(known: Known, floor: Floor, job: int, operation: int, now: float) -> None:
    floor.operation[job], floor.arrival[job] = operation, now
    for machine in range(len(floor.length)):
        if known.duration[operation, machine] < math.inf:
            floor.queue[machine, floor.length[machine]] = job
            floor.length[machine] += 1
            floor.sequence_holds[machine] = False


@kernel
def _leave_queues(known: Known, floor: Floor, job: int) -> None:
    for machine in range(len(floor.length)):
        if known.duration[floor.operation[job], machine] < math.inf:
            kept = 0
            for other in floor.queue[machine, : floor.length[machine]]:
                floor.queue[machine, kept] = other
                kept += other != job
            floor.length[machine] = kept


@kernel
def _drop_overdue(known: Known, floor: Floor, future: Future, now: float) -> None:
    for machine in range(len(floor.length)):
        for index in range(floor.length[machine] - 1, -1, -1):
            if future.due[floor.queue[machine, index]] < now:
                _leave_queues(known, floor, floor.queue[machine, index])


@kernel
def _start(
    known: Known, floor: Floor, future: Future, record: Record, machine: int, now: float
) -> None:
    job = floor.queue[machine, 0]
    for other in floor.queue[machine, 1 : floor.length[machine]]:
        job = other if floor.rank[other] < floor.rank[job] else job
    operation = floor.operation[job]
    pair = known.setup_group[machine], floor.last_family[machine], known.family[job]
    record.start[operation] = now
    record.end[machine] = now + future.setups[future.setup_row[pair], operation]
    record.end[machine] += future.durations[future.duration_row[operation, machine]]
    floor.expected_end[machine] = now + known.setups[pair] + known.duration[operation, machine]
    floor.running[machine], floor.last_family[machine] = job, known.family[job]
    _leave_queues(known, floor, job)


@kernel
def run_floor(
    known: Known, floor: Floor, scratch: Scratch, future: Future, record: Record, policy: int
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
        while arrived < jobs and future.release[future.arrival_order[arrived]] <= now:
            job = future.arrival_order[arrived]
            _join_queues(known, floor, job, known.first[job], now)
            arrived += 1
        for machine in range(machines):
            if record.end[machine] <= now:
                job, floor.running[machine], record.end[machine] = (
                    floor.running[machine],
                    -1,
                    math.inf,
                )
                if floor.operation[job] + 1 < known.first[job + 1]:
                    _join_queues(known, floor, job, floor.operation[job] + 1, now)
                else:
                    record.completion[job] = now
        _drop_overdue(known, floor, future, now)
        for machine in range(machines):
            if floor.running[machine] < 0 and floor.length[machine]:
                if floor.length[machine] > 1:
                    rank_queue(known, floor, scratch, policy, machine, now)
                _start(known, floor, future, record, machine, now)
