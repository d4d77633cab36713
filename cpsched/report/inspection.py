"""What `cpsched check` shows: how a file was understood, before anything is solved."""

from collections import Counter
from typing import Any

from cpsched.problem.data import Job, Mode, Problem
from cpsched.problem.dates import UNIT_SECONDS
from cpsched.problem.document import problem_document
from cpsched.problem.length import NO_TIME
from cpsched.problem.open_time import hours_of
from cpsched.report import wording
from cpsched.report.plain import number, shortened, table
from cpsched.report.terminal import heading

_FIRST_JOBS, _FIRST_STEPS = 5, 8


def _until(problem: Problem) -> float | None:
    """The last date that any job has, if that is still to come."""
    dates = (job.due.mean if job.due else job.deadline or 0.0 for job in problem.jobs)
    return latest if (latest := max(dates)) > problem.now else None


def machine_loads(problem: Problem) -> list[dict[str, Any]]:
    """Work with a choice of machines is shared among them, the more to the quicker."""
    loads, until = Counter[str | None](), _until(problem)
    for job in problem.jobs:
        for operation in job.operations:
            lengths: dict[str | None, float] = {}
            for _, way in operation.ways():
                mean = problem.length(job, operation, way).mean
                lengths[way.machine] = min(mean, lengths.get(way.machine, mean))
            if all(lengths.values()):
                each = 1 / sum(1 / length for length in lengths.values())
                loads.update(dict.fromkeys(lengths, each))
    rows, hours = [], hours_of(problem, until or 0.0)
    for machine in problem.machines:
        own = hours.of(Mode(machine.name, NO_TIME), True)
        room = until and float(own.work(until) - own.work(problem.now))
        rows.append({"name": machine.name, "load": round(loads[machine.name], 9), "open": room})
    return rows


def inspection_document(problem: Problem) -> dict[str, Any]:
    return {
        "notes": list(problem.notes),
        "columns": list(problem.reading.columns),
        "job_count": len(problem.jobs),
        "jobs": problem_document(problem)["jobs"][:_FIRST_JOBS],
        "until": _until(problem),
        "machines": machine_loads(problem),
    }


def _job_rows(problem: Problem, job: Job) -> list[list[str]]:
    before = dict.fromkeys(
        link.before[0] for link in problem.precedences if link.after[0] == job.name
    )
    about = [wording.job_text(job), wording.moment_text(problem, job.due.mean if job.due else None)]
    about += [shortened(", ".join(before), 30), number(job.weight), str(job.quantity)]
    rows = []
    for index, operation in enumerate(job.operations[:_FIRST_STEPS]):
        way = operation.ways()[0][1]
        length, needs = problem.length(job, operation, way), [n for n, _ in way.needs]
        time = number(length.mean, 4) + f" ± {number(length.variance**0.5, 3)}" * bool(
            length.variance
        )
        machines = shortened(" | ".join(operation.machines) or "no machine", 30)
        own = [wording.step_text(job, index), machines, ", ".join(needs), time]
        rows.append([*(about if index == 0 else [""] * len(about)), *own])
    return rows


def inspection_lines(problem: Problem) -> list[str]:
    lines, units = ["", heading(problem)], {size: name for name, size in UNIT_SECONDS.items()}
    if problem.reading.columns:
        columns = [["table", "column", "read as", "unit"]]
        columns += [
            [
                own["table"],
                own["column"],
                own["meaning"] or "(ignored)",
                units.get(own["seconds"], "milliseconds") if own["seconds"] else "",
            ]
            for own in problem.reading.columns
        ]
        lines += ["", *table(columns, 4)]
    unit = f" ({problem.unit})" * bool(problem.unit)
    jobs = [
        [
            "job",
            "due",
            "after",
            "weight",
            "quantity",
            "step",
            "machines",
            "needs",
            f"lot time{unit}",
        ]
    ]
    jobs += [row for job in problem.jobs[:_FIRST_JOBS] for row in _job_rows(problem, job)]
    lines += ["", f"The first jobs of {len(problem.jobs):,}:", *table(jobs, 8)]
    loads = [["machine", f"work{unit}", f"open{unit}", "load"]]
    for row in machine_loads(problem):
        share = f"{100 * row['load'] / row['open']:.0f} %" if row["open"] else "-"
        over = " OVER" * (row["open"] is not None and row["load"] > row["open"])
        loads.append([row["name"], number(row["load"], 5), number(row["open"], 5), share + over])
    until = _until(problem)
    span = (
        f"open time up to the last due date, {wording.moment_text(problem, until)}"
        if until
        else "no due date ahead to count open time to"
    )
    return [*lines, "", f"Work without changeovers, and {span}:", *table(loads)]
