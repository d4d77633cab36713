"""What a problem may use. A method names those that it can take, and any other rules it out."""

from collections.abc import Callable
from typing import NamedTuple

from cpsched.problem.data import Problem
from cpsched.problem.terms import Measure, active_terms


class Feature(NamedTuple):
    fields: tuple[str, ...]  # of the classes in `data`; a test holds that each has an owner
    is_used: Callable[[Problem], object]


def _term(measure: Measure, *fields: str) -> Feature:
    return Feature(fields, lambda p: any(term.measure is measure for term, _ in active_terms(p)))


FEATURES = {
    "routes": Feature(("operations",), lambda p: any(len(job.operations) > 1 for job in p.jobs)),
    "machine choice": Feature((), lambda p: any(len(o.machines) > 1 for o in p.operations())),
    "releases": Feature(("release", "now"), lambda p: p.now or any(j.release > 0 for j in p.jobs)),
    "deadlines": Feature(("deadline",), lambda p: any(j.deadline is not None for j in p.jobs)),
    "service levels": Feature(("service_level",), lambda p: any(j.service_level for j in p.jobs)),
    "setups": Feature(
        ("setups", "family"),
        lambda p: any(s.duration.mean or s.duration.variance for s in p.setups),
    ),
    "windows": Feature(("available",), lambda p: any(m.available is not None for m in p.machines)),
    "shifts": Feature(("shifts",), lambda p: p.shifts),
    "started work": Feature(
        ("started",), lambda p: any(o.started is not None for o in p.operations())
    ),
    "batches": Feature(("quantity", "batch_completion"), lambda p: p.units > len(p.jobs)),
    "random durations": Feature(("durations",), lambda p: p.random_times),
    "random due dates": Feature(("due",), lambda p: any(j.due and j.due.variance for j in p.jobs)),
    "completion noise": Feature(("completion_noise",), lambda p: p.completion_noise),
    "a completion term": _term(Measure.COMPLETION),
    "a flow time term": _term(Measure.FLOW_TIME),
    "a tardiness term": _term(Measure.TARDINESS),
    "an earliness term": _term(Measure.EARLINESS),
    "a tardy term": _term(Measure.TARDY),
    "a tardiness variance term": _term(Measure.TARDINESS_VARIANCE),
    "a risky term": _term(Measure.RISKY),
    "a makespan term": _term(Measure.MAKESPAN),
    "a max tardiness term": _term(Measure.MAX_TARDINESS),
    "a setup term": _term(Measure.SETUP),
    "a moved term": _term(Measure.MOVED, "previous"),
}

# These are spelt out, so that a new feature is in none of them.
JOB_TERMS = frozenset({"a completion term", "a flow time term", "a tardiness term", "a tardy term"})
JOB_TERMS |= {"an earliness term", "a tardiness variance term", "a risky term"}
JOB_RULES = frozenset({"deadlines", "service levels", "batches"})
RANDOMNESS = frozenset({"random durations", "random due dates", "completion noise"})
MAXIMA = frozenset({"a makespan term", "a max tardiness term"})
SETUPS = frozenset({"setups", "a setup term"})
CALENDARS = frozenset({"windows", "shifts"})
HISTORY = frozenset({"started work", "a moved term"})
EACH_JOB = JOB_TERMS | JOB_RULES | RANDOMNESS
FORMAT_1 = (
    EACH_JOB | MAXIMA | SETUPS | CALENDARS | HISTORY | {"routes", "machine choice", "releases"}
)


def used_by(problem: Problem) -> frozenset[str]:
    return frozenset(name for name, feature in FEATURES.items() if feature.is_used(problem))
