"""From each machine's order of jobs to a schedule with times."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from cpsched.numeric.shop import Shop
from cpsched.numeric.timing import settle
from cpsched.problem import fields
from cpsched.problem.data import Problem, Schedule
from cpsched.problem.errors import InputError, shown


def timed_sequences(problem: Problem, sequences: Mapping[str, Any]) -> Schedule:
    """Everything starts as early as it can. A job is listed once for each of its operations."""
    shop, queues = Shop(problem), {}
    for name, jobs in sequences.items():
        machine = problem.machine_index[fields.choice(name, "machine", problem.machine_index)]
        listed = fields.items(jobs, f"the jobs of {shown(name)}")
        queues[machine] = deque(
            problem.job_index[fields.choice(j, "job", problem.job_index)] for j in listed
        )
    following, order = shop.first[:-1].tolist(), []
    machines, ready, free = (
        np.zeros(shop.size, np.int64),
        [0.0] * shop.job_count,
        dict.fromkeys(queues, 0.0),
    )
    while startable := [
        (max(free[machine], ready[queue[0]]), machine)
        for machine, queue in queues.items()
        if queue
        and following[queue[0]] <= shop.last[queue[0]]
        and shop.eligible[following[queue[0]], machine]
    ]:
        start, machine = min(startable)
        job = queues[machine].popleft()
        order.append(operation := following[job])
        following[job], machines[operation] = operation + 1, machine
        free[machine] = ready[job] = (
            max(start, shop.release[operation]) + shop.duration[operation, machine]
        )
    for machine, queue in queues.items():
        if queue:
            raise InputError(
                f"job {shown(problem.jobs[queue[0]].name)} cannot come next on "
                f"{shown(problem.machines[machine].name)}: it is listed too often, cannot run "
                "there, or waits for a job that waits for it; correct the sequences"
            )
    for job, operation in enumerate(following):
        if operation <= shop.last[job]:
            raise InputError(
                f"job {shown(problem.jobs[job].name)} is missing from the sequences; add it"
            )
    plan = settle(shop, np.array(order, np.int64), machines)
    if plan is None:
        raise InputError("these sequences do not fit into the windows and shifts; change them")
    return shop.schedule(plan)
