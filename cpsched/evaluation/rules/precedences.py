"""Waits within a job, and precedences between jobs."""

from collections.abc import Iterator

from cpsched.evaluation.steps import Step, Violation, linked_steps, placed
from cpsched.problem.data import Problem
from cpsched.problem.rules.precedences import in_words


def wait_violations(problem: Problem, steps: list[Step]) -> Iterator[Violation]:
    for step in steps:
        least, most = step.operation.min_wait, step.operation.max_wait
        if step.in_job is None or step.has_started or (not least and most is None):
            continue
        wait = step.entry.start - steps[step.in_job].entry.end
        slack = problem.tolerance.of_row(step.entry.end)
        said = f"{placed(problem, step.entry)} waits {wait:.10g} after the job's previous operation"
        if least and wait < least - slack:
            yield Violation("min wait", f"{said}, and must wait {least:.10g}")
        elif most is not None and wait > most + slack:
            yield Violation("max wait", f"{said}, and may wait {most:.10g}")


def precedence_violations(problem: Problem, steps: list[Step]) -> Iterator[Violation]:
    for source, target, link in linked_steps(problem, steps):
        time = steps[target].time(link.target.is_end)
        lag = time - steps[source].time(link.source.is_end)
        if lag < link.lag - problem.tolerance.of_row(max(time, time - lag)):
            rule, lag = ("max lag", 0.0 - lag) if link.is_limit else ("precedence", lag)
            wanted = in_words(link.precedence, link.is_limit)
            yield Violation(rule, f"{wanted}, and the lag is {lag:.10g}")
