"""A problem in PyJobShop, on mean times. Run as a script: PROBLEM SECONDS WORKERS OUTPUT."""

import itertools
import json
import math
import sys
import time
from pathlib import Path

from pyjobshop import Model

import cpsched
from cpsched.instance.costs import Costs
from cpsched.instance.grid import common_unit, time_unit
from cpsched.instance.shop import Shop
from cpsched.problem.open_time import hours_of
from cpsched.problem.variants import on_mean_times
from cpsched.problem.windows import ALWAYS, outside

_MOST_WINDOWS = 400
_NEVER_DUE = 2**30
TERMS = {
    "makespan": "weight_makespan",
    "tardy_jobs": "weight_tardy_jobs",
    "total_tardiness": "weight_total_tardiness",
    "total_earliness": "weight_total_earliness",
    "total_completion": "weight_total_flow_time",
    "total_flow_time": "weight_total_flow_time",
    "mean_completion": "weight_total_flow_time",
}


class Rival:
    """It takes no optional jobs, due windows or history, which the benchmarks do not have."""

    def __init__(self, problem: cpsched.Problem, tick: float) -> None:
        self.problem, self.tick, self.model = problem, tick, Model()
        self.hours = hours_of(problem)
        self.machines = {m.name: self.model.add_machine(self.breaks(m)) for m in problem.machines}
        self.resources = {
            r.name: self.model.add_renewable(round(r.capacity), self.breaks(r))
            if r.stock is None
            else self.model.add_consumable(round(r.stock))
            for r in problem.resources
        }
        self.crew = self.model.add_renewable(len(self.machines)) if problem.shifts else None
        self.ways: list[tuple] = []  # by PyJobShop's mode: job, operation, mode and way
        self.routes = {job.name: self.add_job(job) for job in problem.jobs}
        self.add_shifts()
        self.add_setups()
        self.add_precedences()
        if problem.permutation:
            for pair in itertools.pairwise(self.machines.values()):
                self.model.add_same_sequence(*pair)
        unit = common_unit(problem.objective.values())
        self.model.set_objective(
            **{TERMS[name]: round(w / unit) for name, w in problem.objective.items()}
        )

    def ticks(self, time: float) -> int:
        return round(time / self.tick)

    def breaks(self, holder) -> list[tuple[int, int]]:
        """As in the shop's own runs, the last window does not close."""
        windows = self.hours.windows(holder)[:_MOST_WINDOWS]
        gaps = (
            outside(windows)[:-1]
            if windows != ALWAYS and windows[-1][1] < math.inf
            else outside(windows)
        )
        return [(self.ticks(begin), self.ticks(end)) for begin, end in gaps]

    def add_job(self, job) -> list:
        model, problem = self.model, self.problem
        weight = round(job.weight * (job.quantity if "mean_completion" in problem.objective else 1))
        due = self.ticks(job.due.mean) if job.due else _NEVER_DUE
        own = model.add_job(weight=weight, release_date=self.ticks(job.release), due_date=due)
        itself, route = [model.add_machine()] if job.any_order else [], []
        limits = {"latest_end": self.ticks(problem.shifts[-1].end)} if self.crew else {}
        for number, step in enumerate(job.operations):
            holds = number + 1 < len(job.operations) and self.blocks(step)
            route.append(
                model.add_task(own, allow_idle=holds, allow_breaks=problem.pauses, **limits)
            )
            for mode, way in step.ways():
                needs = [
                    (machine, 0)
                    for machine in (*itself, *filter(None, [self.machines.get(way.machine)]))
                ]
                needs += [(self.resources[name], round(amount)) for name, amount in way.needs]
                needs += [(self.crew, 1)] * bool(self.crew)
                length = self.ticks(problem.length(job, step, way).mean)
                model.add_mode(route[-1], [r for r, _ in needs], length, [n for _, n in needs])
                self.ways.append((job, number, mode, way))
        for number in range(1, 1 if job.any_order else len(route)):
            step, pair = job.operations[number], route[number - 1 : number + 1]
            most = 0 if self.blocks(job.operations[number - 1]) else step.max_wait
            self.add_lags("end_start", *pair, step.min_wait, most)
        return route

    def blocks(self, step) -> bool:
        return any(
            self.problem.machines[self.problem.machine_index[m]].blocking for m in step.machines
        )

    def add_lags(self, kind: str, before, after, least: float, most: float | None) -> None:
        first, second = kind.split("_")
        getattr(self.model, f"add_{first}_before_{second}")(before, after, self.ticks(least))
        if most is not None:
            getattr(self.model, f"add_{second}_before_{first}")(after, before, -self.ticks(most))

    def add_precedences(self) -> None:
        for rule in self.problem.precedences:
            sides = zip((rule.before, rule.after), rule.kind.split("_"), strict=True)
            tasks = [
                self.routes[job][-(side == "end") if step is None else step]
                for (job, step), side in sides
            ]
            self.add_lags(rule.kind, *tasks, rule.min_lag, rule.max_lag)

    def add_shifts(self) -> None:
        for shift in self.problem.shifts:
            start, length = self.ticks(shift.start), self.ticks(shift.end - shift.start)
            if absent := len(self.machines) - shift.capacity:
                task = self.model.add_task(earliest_start=start, latest_start=start)
                self.model.add_mode(task, self.crew, length, absent)

    def add_setups(self) -> None:
        tasks = [
            (task, job.family, step.machines)
            for job in self.problem.jobs
            for task, step in zip(self.routes[job.name], job.operations, strict=True)
        ]
        for first, second in itertools.permutations(tasks if self.problem.setups else (), 2):
            for name in set(first[2]) & set(second[2]):
                if setup := self.problem.setup(name, first[1], second[1]).mean:
                    self.model.add_setup_time(
                        self.machines[name], first[0], second[0], self.ticks(setup)
                    )

    def schedule(self, solution) -> list[dict]:
        """A row ends with its work, and not when a blocking machine lets it go."""
        rows = []
        for task in solution.tasks[: sum(map(len, self.routes.values()))]:
            job, number, mode, way = self.ways[task.mode]
            row = {"job": job.name, "operation": number, "machine": way.machine, "mode": mode}
            rows.append(
                row | {"start": task.start * self.tick, "end": (task.end - task.idle) * self.tick}
            )
        return rows


def solve(problem: cpsched.Problem, seconds: float, workers: int) -> dict:
    """Its bound is given only where it bounds our objective: linear terms, or Jensen."""
    at_means = on_mean_times(problem)
    tick = time_unit(Costs(Shop(at_means)), with_due_dates=True)
    began = time.monotonic()
    rival = Rival(at_means, tick)
    result = rival.model.solve(time_limit=seconds, display=False, num_workers=workers)
    outcome = {"seconds": time.monotonic() - began, "status": "unknown"}
    if not result.best.tasks:
        return outcome
    judged = cpsched.evaluate(problem, rival.schedule(result.best))
    outcome |= {"status": "feasible", "objective": judged.objective}
    if not judged.feasible:  # as when it overruns the last window: its own value then counts
        outcome |= {"status": "overruns", "objective": result.objective * tick}
    same_weights = all(job.weight == job.earliness_weight for job in problem.jobs)
    if (
        same_weights
        and not (problem.pauses and problem.random_times)
        and not any("tardy_jobs" in name for name in problem.objective)
    ):
        scale = tick * common_unit(at_means.objective.values())
        scale /= problem.units if "mean_completion" in at_means.objective else 1
        outcome["lower_bound"] = bound = result.lower_bound * scale
        if outcome["objective"] and bound >= outcome["objective"] * (1 - 1e-4):
            outcome["status"] = "optimal"
    return outcome


if __name__ == "__main__":
    figures = solve(cpsched.read(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]))
    Path(sys.argv[4]).write_text(json.dumps(figures))
