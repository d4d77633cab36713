"""From a Problem to its `cpsched/1` document and its fingerprint."""

import hashlib
import json
from dataclasses import asdict
from typing import Any

from cpsched.problem.data import Job, Operation, Problem
from cpsched.problem.fields import time_document
from cpsched.problem.parsing import FORMAT


def problem_document(problem: Problem) -> dict[str, Any]:
    """Defaults are left out, so a later optional key does not change an old fingerprint."""
    document: dict[str, Any] = {"format": FORMAT}
    if problem.name:
        document["name"] = problem.name
    document["machines"] = [
        {"name": machine.name}
        | ({} if machine.available is None else {"available": list(map(list, machine.available))})
        for machine in problem.machines
    ]
    if problem.shifts:
        document["shifts"] = [asdict(shift) for shift in problem.shifts]
    document["jobs"] = [_job_document(job, len(problem.machines)) for job in problem.jobs]
    if problem.setups:
        document["setups"] = [
            {"from": setup.before, "to": setup.after, "duration": time_document(setup.duration)}
            | ({} if setup.machine is None else {"machine": setup.machine})
            for setup in problem.setups
        ]
    document["objective"] = dict(problem.objective)
    if problem.batch_completion != "batch":
        document["batch_completion"] = problem.batch_completion
    if noise := problem.completion_noise:
        key = "cv" if noise.kind == "normal" else "rate"
        document["completion_noise"] = {"dist": noise.kind, key: noise.parameter}
    if problem.now:
        document["now"] = problem.now
    if problem.calendar:
        document["calendar"] = asdict(problem.calendar)
    return document


def _job_document(job: Job, machine_count: int) -> dict[str, Any]:
    values_and_defaults: dict[str, tuple[Any, Any]] = {
        "weight": (job.weight, 1),
        "earliness_weight": (job.earliness_weight, job.weight),
        "release": (job.release, 0),
        "due": (job.due and time_document(job.due), None),
        "deadline": (job.deadline, None),
        "service_level": (job.service_level, None),
        "family": (job.family, job.name),
        "quantity": (job.quantity, 1),
    }
    return {
        "name": job.name,
        **{key: value for key, (value, default) in values_and_defaults.items() if value != default},
        "operations": [_operation_document(step, machine_count) for step in job.operations],
    }


def _operation_document(operation: Operation, machine_count: int) -> dict[str, Any]:
    document: dict[str, Any] = {}
    if len(set(operation.durations)) > 1:
        times = map(time_document, operation.durations)
        document["durations"] = dict(zip(operation.machines, times, strict=True))
    else:
        document["duration"] = time_document(operation.durations[0])
        if len(operation.machines) < machine_count:
            document["machines"] = list(operation.machines)
    if operation.started is not None:
        document["started"] = operation.started
    if operation.previous:
        document["previous"] = {"machine": operation.previous[0], "start": operation.previous[1]}
    return document


def fingerprint(problem: Problem) -> str:
    """A hash of what the problem says. Its name and its file's layout do not count."""
    document = problem_document(problem)
    document.pop("name", None)
    uniform = json.loads(json.dumps(document, default=float), parse_int=float)  # 4 is 4.0
    return "sha256:" + hashlib.sha256(json.dumps(uniform, sort_keys=True).encode()).hexdigest()
