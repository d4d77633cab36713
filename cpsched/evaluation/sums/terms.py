"""The terms that each job has of its own. The others are left out, which only lowers a cost."""

from collections import defaultdict
from typing import Any

import numpy as np

from cpsched.problem.data import Problem
from cpsched.problem.distributions import Normal
from cpsched.problem.features import EACH_JOB, used_by
from cpsched.problem.length import Length
from cpsched.problem.terms import Measure, active_terms

SUMS = EACH_JOB - {"an earliness term", "completion noise"} | {"machine choice"}
BOUNDED_SUMS = SUMS - {"a tardiness variance term", "a risky term"}  # these two have no floor here


class JobTerms:
    """For machines that work without a break from time 0."""

    def __init__(self, problem: Problem) -> None:
        if unknown := used_by(problem) - SUMS:
            raise ValueError(f"sums of times do not take {', '.join(sorted(unknown))}")
        self.problem, self.jobs = problem, problem.jobs
        self.weights: dict[tuple[Measure, bool], Any] = defaultdict(
            lambda: np.zeros(len(self.jobs))
        )
        for term, weight in active_terms(problem):
            own = [weight * term.job_weight(problem, job) for job in self.jobs]
            self.weights[term.measure, term.expected] += own
        flow = self.weights[Measure.FLOW_TIME, False] + self.weights[Measure.FLOW_TIME, True]
        self.rate = (
            flow + self.weights[Measure.COMPLETION, False] + self.weights[Measure.COMPLETION, True]
        )
        self.constant = -float(flow @ [job.release for job in self.jobs])
        # A closed form lets a normal time be negative, and a convolution does not.
        normals = (time for time in problem.random_times if isinstance(time, Normal))
        self.doubt = 1e-9 + sum(float(time.shortfall(0.0)[0]) for time in normals)

    def lengths(self, machine: int) -> list[Length | None]:
        name = self.problem.machines[machine].name
        return [
            self.problem.length(job, step, step.way(name, None)) if name in step.machines else None
            for job in self.jobs
            for step in job.operations
        ]

    def cost(self, index: int, length: Length, mean: Any, on_time: Any, tardiness: Any) -> Any:
        """Given no more than its mean end and mean tardiness, and no less than its P(on time)."""
        job, weights, tolerance = self.jobs[index], self.weights, self.problem.tolerance
        lead = (job.quantity - 1) / (2 * job.quantity) * (self.problem.batch_completion == "unit")
        cost = self.rate[index] * (mean - lead * length.run)
        if job.due:
            late, on_time = mean - job.due.mean, np.minimum(on_time + self.doubt, 1.0)
            late = np.where(late > tolerance.at_due(job.due.mean), late, 0.0)
            cost = (
                cost
                + weights[Measure.TARDINESS, False][index] * late
                + weights[Measure.TARDY, False][index] * (late > 0)
            )
            cost = cost + weights[Measure.TARDINESS, True][index] * np.maximum(tardiness, late)
            cost = cost + weights[Measure.TARDY, True][index] * (1 - on_time)
            cost = np.where(on_time < (job.service_level or 0.0) - 1e-9, np.inf, cost)
        return np.where(
            mean > tolerance.past(np.inf if job.deadline is None else job.deadline), np.inf, cost
        )
