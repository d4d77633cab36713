"""What a re-planned problem takes from the previous result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cpsched.evaluation.evaluator import checked_steps
from cpsched.numeric.shop import Shop
from cpsched.numeric.timing import settle
from cpsched.problem import fields
from cpsched.problem.data import Problem, Schedule
from cpsched.problem.errors import InputError, shown
from cpsched.problem.origin import since
from cpsched.solving.result import Result


def history_options(
    problem: Problem,
    previous: Result,
    now: float,
    progress: Sequence[Mapping[str, Any]] | None,
    move_penalty: float,
) -> dict[str, Any]:
    """The arguments of `with_history`. Without `progress`, the shop has kept to the plan."""
    earlier, now = previous.problem or problem, fields.number(now, "now")
    if not previous.entries:
        raise InputError("the previous result has no schedule; solve the problem first")
    if now < earlier.now:
        raise InputError(f"now ({now:g}) is before the previous plan's own ({earlier.now:g})")
    rows = [] if progress is None else list(fields.items(progress, "progress"))
    listed = {
        (str(row.get("job")), str(row.get("operation", 0)))
        for row in rows
        if isinstance(row, Mapping)
    }
    for entry in previous.entries:
        job = earlier.jobs[earlier.job_index[entry.job]] if entry.job in earlier.job_index else None
        was_history = job is not None and any(
            step.started is not None
            for step in job.operations[entry.operation : entry.operation + 1]
        )
        if (was_history or (progress is None and entry.start < now)) and (
            (entry.job, str(entry.operation)) not in listed
        ):
            if entry.job not in problem.job_index:
                if entry.end > now:
                    raise InputError(f"job {shown(entry.job)} is running; keep it in the problem")
                continue
            rows.append(entry._asdict() | ({} if entry.end <= now else {"end": None}))
    return {
        "now": now,
        "progress": rows,
        "previous": [entry._asdict() for entry in previous.entries],
        "move_penalty": move_penalty,
    }


def inherited_objective(previous: Result) -> dict[str, float] | None:
    """Without the price of moves, which each replanning sets anew."""
    if previous.problem is None:
        return previous.options.get("objective")
    terms = previous.problem.objective.items()
    return {name: weight for name, weight in terms if name != "moved_operations"}


def carried_over(problem: Problem, previous: Schedule) -> Schedule | None:
    """The previous plan, pushed back where it must be, with new operations after it."""
    shop = Shop(problem)
    wanted, machine = np.full(shop.size, np.nan), shop.duration.argmin(axis=1)
    for entry in previous:
        job, column = problem.job_index.get(entry.job), problem.machine_index.get(entry.machine)
        if (
            job is not None
            and column is not None
            and shop.first[job] + entry.operation <= shop.last[job]
        ):
            operation = shop.first[job] + entry.operation
            wanted[operation] = since(entry.start, shop.origin)
            machine[operation] = column if shop.eligible[operation, column] else machine[operation]
    turn = np.nan_to_num(wanted, nan=np.inf)
    for first, last in zip(shop.first, shop.last, strict=False):
        turn[first : last + 1] = np.maximum.accumulate(turn[first : last + 1])
    order = np.argsort(turn, kind="stable").astype(np.int64)
    plan = settle(shop, order, machine, np.nan_to_num(wanted))
    schedule = plan and shop.schedule(plan)
    return schedule if schedule and not checked_steps(problem, schedule).violations else None
