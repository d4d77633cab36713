"""A problem in PyJobShop, on mean times. Run as a script: PROBLEM SECONDS WORKERS OUTPUT."""

import itertools
import json
import sys
import time
from pathlib import Path

from pyjobshop import Model

import cpsched
from cpsched.numeric.costs import Costs
from cpsched.numeric.grid import common_unit, time_unit
from cpsched.numeric.shop import Shop
from cpsched.problem.variants import on_mean_times

TERMS = {
    "makespan": "weight_makespan",
    "tardy_jobs": "weight_tardy_jobs",
    "total_tardiness": "weight_total_tardiness",
    "total_earliness": "weight_total_earliness",
    "mean_completion": "weight_total_flow_time",
}


def build(problem: cpsched.Problem, tick: float) -> Model:
    def ticks(time: float) -> int:
        return round(time / tick)

    model = Model()
    machines = {machine.name: model.add_machine() for machine in problem.machines}
    crew = model.add_renewable(len(machines)) if problem.shifts else None
    tasks = []
    for job in problem.jobs:
        weight = round(job.weight * (job.quantity if "mean_completion" in problem.objective else 1))
        due = job.due and ticks(job.due.mean)
        own = model.add_job(weight=weight, release_date=ticks(job.release), due_date=due)
        end = {"latest_end": ticks(problem.shifts[-1].end)} if crew else {}
        route = [model.add_task(own, **end) for _ in job.operations]
        for task, step in zip(route, job.operations, strict=True):
            tasks.append((task, job.family, step.machines))
            for name in step.machines:
                length = ticks(step.duration_on(name).mean * job.quantity)
                needs = ([machines[name], crew], [0, 1]) if crew else (machines[name], None)
                model.add_mode(task, needs[0], length, needs[1])
        for before, after in itertools.pairwise(route):
            model.add_end_before_start(before, after)
    for shift in problem.shifts:
        start, length = ticks(shift.start), ticks(shift.end - shift.start)
        if absent := len(machines) - shift.capacity:
            task = model.add_task(earliest_start=start, latest_start=start)
            model.add_mode(task, crew, length, absent)
    for first, second in itertools.permutations(tasks if problem.setups else (), 2):
        for name in set(first[2]) & set(second[2]):
            if setup := problem.setup(name, first[1], second[1]).mean:
                model.add_setup_time(machines[name], first[0], second[0], ticks(setup))
    unit = common_unit(problem.objective.values())
    model.set_objective(**{TERMS[name]: round(w / unit) for name, w in problem.objective.items()})
    return model


def solve(problem: cpsched.Problem, seconds: float, workers: int) -> dict:
    """Its bound is given only where it bounds our objective: linear terms, or Jensen."""
    at_means = on_mean_times(problem)
    tick = time_unit(Costs(Shop(at_means)), with_due_dates=True)
    began = time.monotonic()
    result = build(at_means, tick).solve(time_limit=seconds, display=False, num_workers=workers)
    outcome = {"seconds": time.monotonic() - began, "status": "unknown"}
    if not result.best.tasks:
        return outcome
    steps = [(job.name, step) for job in problem.jobs for step in range(len(job.operations))]
    schedule = [
        {"job": job, "operation": step, "machine": problem.machines[min(task.resources)].name}
        | {"start": task.start * tick, "end": task.end * tick}
        for (job, step), task in zip(steps, result.best.tasks, strict=False)
    ]
    outcome |= {"status": "feasible", "objective": cpsched.evaluate(problem, schedule).objective}
    same_weights = all(job.weight == job.earliness_weight for job in problem.jobs)
    if same_weights and not any("tardy_jobs" in name for name in problem.objective):
        scale = tick * common_unit(at_means.objective.values())
        scale /= problem.units if "mean_completion" in at_means.objective else 1
        outcome["lower_bound"] = bound = result.lower_bound * scale
        if outcome["objective"] and bound >= outcome["objective"] * (1 - 1e-4):
            outcome["status"] = "optimal"
    return outcome


if __name__ == "__main__":
    figures = solve(cpsched.read(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]))
    Path(sys.argv[4]).write_text(json.dumps(figures))
