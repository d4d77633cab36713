"""Relaxations of a problem. Each keeps the jobs, their operations and their modes, so that a plan's
arrays fit both problems.

Why each is one: take a feasible schedule, and keep its modes, its orders and its starts.

- A restriction that is dropped rules nothing out any more, and a term that is dropped is never
  negative. Without its calendar, work that paused ends sooner.
- *Closed time* that all share is cut out of the time axis. That shortens every lag and every
  tardiness, and keeps every order. Least lags go, since they may have lain in closed time.
- *Started work* becomes work that is free to move, with no setup before it.
- If *optional jobs* must all be accepted, the bound holds for the schedules that accept all. Any
  other costs at least the cheapest rejection.

Where work ends sooner, the objective must not fall with time. With random times that must hold in
every outcome, so nothing may be left that links jobs outside their machines.

checker/relaxations.py derives all this again, from a witness's list of names.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from cpsched.instance.costs import Costs
from cpsched.problem.data import Job, Machine, Operation, Problem, Resource
from cpsched.problem.distributions import Distribution, Fixed, Normal
from cpsched.problem.features import used_by
from cpsched.problem.open_time import OpenTime, hours_of
from cpsched.problem.terms import TERMS, Measure, active_terms

CLOSED_TIME, OPTIONAL_JOBS, SIDE_TERMS = "closed time", "optional jobs", "side terms"
_FALLING = {Measure.EARLINESS, Measure.RISKY, Measure.MOVED, Measure.TARDINESS_VARIANCE}


def _with_steps(problem: Problem, change: Callable[[Operation], Operation]) -> Problem:
    return _with_jobs(
        problem, lambda job: replace(job, operations=tuple(map(change, job.operations)))
    )


def _with_jobs(problem: Problem, change: Callable[[Job], Job]) -> Problem:
    return replace(problem, jobs=tuple(map(change, problem.jobs)))


def _without_needs(problem: Problem, stock: bool) -> Problem:
    kept = tuple(own for own in problem.resources if (own.stock is not None) != stock)
    names = {resource.name for resource in kept}

    def change(step: Operation) -> Operation:
        modes = (m._replace(needs=tuple(n for n in m.needs if n[0] in names)) for m in step.modes)
        return replace(
            step, needs=tuple(n for n in step.needs if n[0] in names), modes=tuple(modes)
        )

    return _with_steps(replace(problem, resources=kept), change)


def _without_terms(problem: Problem, *measures: Measure) -> Problem:
    terms = problem.objective.items()
    return replace(problem, objective={n: w for n, w in terms if TERMS[n].measure not in measures})


def _without_calendars(problem: Problem) -> Problem:
    def always(resource: Resource) -> Resource:
        most = max(level for _, level in hours_of(problem).capacity(resource))
        return replace(resource, available=None, timetable=None, down=(), capacity=most)

    machines = (replace(own, available=None, timetable=None, down=()) for own in problem.machines)
    resources = (always(own) if own.has_hours else own for own in problem.resources)
    return replace(problem, machines=tuple(machines), resources=tuple(resources), shifts=())


def _without_stops(problem: Problem) -> Problem:
    machines = tuple(replace(own, down=()) for own in problem.machines)
    resources = tuple(replace(own, down=()) for own in problem.resources)
    return replace(problem, machines=machines, resources=resources)


def shared_hours(problem: Problem) -> OpenTime | None:
    """The hours of all work, if the closed time between them can be cut out."""
    hours, features = hours_of(problem, run=True), used_by(problem)
    holders: list[Machine | Resource] = [
        *problem.machines,
        *(r for r in problem.resources if r.has_hours),
    ]
    if len({hours.windows(own) for own in holders}) != 1 or not problem.has_calendars:
        return None
    if features & {"shifts", "started work", "random due dates", "completion noise"}:
        return None
    if not problem.pauses and (problem.random_times or problem.setups):  # they may run while closed
        return None
    ways = (way for step in problem.operations() for _, way in step.ways())
    timed = {own.name for own in problem.resources if own.has_hours}
    if not all(way.machine or any(n in timed and some for n, some in way.needs) for way in ways):
        return None
    return OpenTime(hours.windows(holders[0]), problem.tolerance)


def _in_open_time(problem: Problem) -> Problem:
    hours, known = shared_hours(problem), hours_of(problem).known_until
    assert hours is not None

    def at(time: float) -> float:
        """Time past the timetables that are written out counts as open."""
        return (
            min(time, 0.0) + float(hours.work(min(max(time, 0.0), known))) + max(time - known, 0.0)
        )

    def change(job: Job) -> Job:
        due, deadline = job.due and Fixed(at(job.due.mean)), job.deadline and at(job.deadline)
        steps = tuple(replace(step, min_wait=0.0) for step in job.operations)
        return replace(job, operations=steps, release=at(job.release), due=due, deadline=deadline)

    precedences = (
        replace(own, min_lag=min(own.min_lag, 0.0), max_lag=own.max_lag and max(own.max_lag, 0.0))
        for own in problem.precedences
    )
    moved = replace(
        _with_jobs(problem, change), now=at(problem.now), precedences=tuple(precedences)
    )
    return _without_calendars(moved)


def _unstarted(problem: Problem) -> Problem:
    """A job of one operation that has started is given a family that needs no setup."""
    jobs, setups = [], list(problem.setups)
    for job in problem.jobs:
        if (step := job.operations[0]).started is None:
            jobs.append(job)
            continue

        def each(time: Distribution, units: int = job.quantity) -> Distribution:
            if isinstance(time, Normal):
                return Normal(time.mean / units, time.sd / math.sqrt(units))
            return Fixed(time.support[0] / units)

        family = f"\0{job.name}"
        setups += [
            replace(own, before=family) for own in problem.setups if own.before == job.family
        ]
        free = replace(step, started=None, durations=tuple(map(each, step.durations)))
        jobs.append(replace(job, operations=(free,), family=family))
    return replace(problem, jobs=tuple(jobs), setups=tuple(setups), now=0.0)


def _only_end_to_start(problem: Problem) -> Problem:
    kept = (own for own in problem.precedences if own.kind == "end_start" and own.min_lag >= 0)
    return replace(problem, precedences=tuple(replace(own, max_lag=None) for own in kept))


# In the order in which they are applied.
RELAXATIONS: dict[str, Callable[[Problem], Problem]] = {
    "precedences": lambda problem: replace(problem, precedences=()),
    "other precedences": _only_end_to_start,
    "resources": lambda problem: _without_needs(problem, stock=False),
    "stocks": lambda problem: _without_needs(problem, stock=True),
    "least waits": lambda p: _with_steps(p, lambda step: replace(step, min_wait=0.0)),
    "greatest waits": lambda p: _with_steps(p, lambda step: replace(step, max_wait=None)),
    "blocking": lambda p: replace(
        p, machines=tuple(replace(m, blocking=False) for m in p.machines)
    ),
    "deadlines": lambda p: _with_jobs(p, lambda job: replace(job, deadline=None)),
    SIDE_TERMS: lambda p: _without_terms(p, Measure.MAX_TARDINESS, Measure.SETUP),
    OPTIONAL_JOBS: lambda p: _without_terms(
        _with_jobs(p, lambda job: replace(job, rejection_cost=None)), Measure.REJECTION
    ),
    "stops": _without_stops,
    CLOSED_TIME: _in_open_time,
    "calendars": _without_calendars,
    "started work": _unstarted,
}


def _ends_may_be_sooner(problem: Problem) -> bool:
    return not any(term.measure in _FALLING for term, _ in active_terms(problem))


def _applies(name: str, problem: Problem) -> bool:
    """To a problem that has been through the relaxations before this one."""
    if name == "stops":
        return not problem.pauses
    if name == CLOSED_TIME:
        return _ends_may_be_sooner(problem) and shared_hours(problem) is not None
    timed = any(own.has_hours and own.stock is None for own in problem.resources)
    if problem.pauses and (name == "calendars" or (name == "resources" and timed)):
        by_ends = any(own.kind.endswith("_end") for own in problem.precedences)
        return _ends_may_be_sooner(problem) and not (by_ends or problem.has_greatest_lags)
    if name == "started work":
        barred = {"routes", "modes", "precedences", "resources", "stocks", "breakdowns", "factors"}
        barred |= {"windows", "shifts", "timetables", "stops"}
        return _ends_may_be_sooner(problem) and not used_by(problem) & barred
    return True


def relaxed_problem(problem: Problem, names: Iterable[str]) -> Problem | None:
    """None if those names do not make a relaxation of it."""
    relaxed, chosen = problem, set(names)
    for name in (name for name in RELAXATIONS if name in chosen):
        if not _applies(name, relaxed):
            return None
        relaxed = RELAXATIONS[name](relaxed)
    links = used_by(relaxed) & {"precedences", "resources"}
    if problem.random_times and (links or not _ends_may_be_sooner(problem)):
        return None
    return relaxed if active_terms(relaxed) else None


def cheapest_rejection(problem: Problem) -> float:
    costs = (job.rejection_cost for job in problem.jobs if job.rejection_cost is not None)
    return min(
        (problem.objective.get("rejection_cost", 0.0) * own for own in costs), default=math.inf
    )


@dataclass(frozen=True)
class Relaxation:
    names: tuple[str, ...]
    costs: Costs
    most: float  # no bound that it gives is higher
    hours: OpenTime | None  # if closed time was cut out

    @classmethod
    def of(cls, costs: Costs, names: Iterable[str]) -> "Relaxation | None":
        problem, chosen = costs.shop.problem, set(names)
        if (relaxed := relaxed_problem(problem, chosen)) is None:
            return None
        ordered, hours = tuple(name for name in RELAXATIONS if name in chosen), None
        if CLOSED_TIME in chosen:
            before = relaxed_problem(problem, ordered[: ordered.index(CLOSED_TIME)])
            hours = shared_hours(before or problem)
        most = cheapest_rejection(problem) if OPTIONAL_JOBS in chosen else math.inf
        return cls(ordered, Costs(costs.shop.variant(relaxed)), most, hours)

    def lift(self, bound: float) -> float:
        """What its bound says of the problem. A makespan in open time is later on the clock."""
        terms = {name: w for name, w in self.costs.shop.problem.objective.items() if w}
        if self.hours and terms.keys() == {"makespan"} and 0 < bound < math.inf:
            end = float(self.hours.reached(bound / terms["makespan"]))
            bound = terms["makespan"] * end if end < math.inf else bound
        return min(bound, self.most)
