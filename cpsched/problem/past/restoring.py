"""Puts work that has left today's tables back into the problem, as far as it still matters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cpsched.problem import fields
from cpsched.problem.data import Problem
from cpsched.problem.document import problem_document
from cpsched.problem.errors import InputError
from cpsched.problem.parsing import parse_problem

_LISTS = ("machines", "jobs", "setups", "precedences")


def with_restored(problem: Problem, restored: Mapping[str, Any]) -> Problem:
    """`steps` go into today's jobs, and the other lists join the problem's own."""
    document, given = problem_document(problem), fields.record(restored, (), ("steps", *_LISTS))
    jobs = {job["name"]: job for job in document["jobs"]}
    for operation in (own for job in jobs.values() for own in job["operations"]):
        if "duration" in operation and given.get("machines"):
            operation.setdefault("machines", list(problem.machine_index))
    for item in fields.items(given.get("steps", ()), "steps"):
        step = fields.record(item, ("job", "at", "operation"), ("then_wait",))
        name = fields.choice(step["job"], "job", jobs)
        route = jobs[name]["operations"]
        route.insert(place := fields.whole(step["at"], "at", 0, len(route)), step["operation"])
        if step.get("then_wait") and place + 1 < len(route):
            route[place + 1].setdefault("min_wait", step["then_wait"])
        for link in document.get("precedences", ()):
            for side in (link["before"], link["after"]):
                if isinstance(side, list) and side[0] == name and side[1] >= place:
                    side[1] += 1
            # What the job waits for holds back its next step, though an earlier one is done.
            link["after"] = [name, 1] if link["after"] == name and place == 0 else link["after"]
    for key in _LISTS:
        document[key] = [*document.get(key, ()), *fields.items(given.get(key, ()), key)]
    try:
        return replace(parse_problem(document), reading=problem.reading)
    except InputError as error:
        raise InputError(f"the earlier plan's work does not fit today's problem: {error}") from None
