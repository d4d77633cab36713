"""One operation at a time, setups, blocking, and one order for all machines."""

import graphlib
from collections.abc import Iterator

from cpsched.evaluation.rules.hours import after_setup
from cpsched.evaluation.steps import Step, Violation, as_typed, label, machine_releases, placed
from cpsched.problem.data import Problem
from cpsched.problem.open_time import hours_of


def machine_violations(problem: Problem, steps: list[Step]) -> Iterator[Violation]:
    for step, release in zip(steps, machine_releases(problem, steps), strict=True):
        entry, slack = step.entry, problem.tolerance.of_row(step.entry.end)
        before = None if step.on_machine is None else steps[step.on_machine].entry
        free = steps[release[0]].time(release[1]) if release else 0.0
        if before and entry.start < before.end - slack:
            overlap = f"overlaps {placed(problem, before)} on {entry.machine!r}"
            yield Violation("overlap", f"{placed(problem, entry)} {overlap}")
        elif before and entry.start < free - slack:
            held = f"{entry.machine!r} holds job {before.job!r} until {as_typed(problem, free)}"
            yield Violation("blocking", f"{placed(problem, entry)} starts while {held}")
        elif step.setup.mean > 0 and entry.start < after_setup(problem, step, free) - slack:
            idle = entry.start - free + (0.0 if before else problem.origin or 0.0)
            if problem.pauses:
                machine = hours_of(problem, entry.end).of_machine(entry.machine)
                idle = float(machine.work(entry.start) - machine.work(free))
            if idle < step.setup.mean - slack:
                yield Violation(
                    "setup",
                    f"{label(entry)} needs a setup of {step.setup.mean:.10g} on "
                    f"{entry.machine!r}, and has {idle:.10g}",
                )


def permutation_violations(problem: Problem, steps: list[Step]) -> Iterator[Violation]:
    """There must be one order of the jobs with which every machine agrees."""
    order: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    where = {}
    for step in steps if problem.permutation else ():
        if step.on_machine is not None and (first := steps[step.on_machine].job) is not step.job:
            order.add(step.job.name, first.name)
            where[first.name, step.job.name] = step.entry.machine
    try:
        order.prepare()
    except graphlib.CycleError as error:
        pairs = list(zip(error.args[1], error.args[1][1:], strict=False))
        said = [f"{where[a, b]!r} takes {a!r} before {b!r}" for a, b in pairs]
        yield Violation("permutation", ", ".join(said if len(said) < 7 else [*said[:6], "..."]))
