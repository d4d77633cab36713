"""The relaxation that a witness names, derived from the problem. It is refused unless it is one.

A schedule of the problem, with the same modes, orders and starts, must be one of the relaxation
that costs no more. With random times that must hold in every outcome.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from cpsched.problem.data import Job, Problem
from cpsched.problem.distributions import Fixed, Normal
from cpsched.problem.features import DISJUNCTIVE, EACH_JOB, MAXIMA, SETUPS, used_by
from cpsched.problem.open_time import OpenTime, hours_of
from cpsched.problem.terms import TERMS, Measure, active_terms

_RISING = {Measure.COMPLETION, Measure.FLOW_TIME, Measure.TARDINESS, Measure.TARDY, Measure.SETUP}
_RISING |= {Measure.MAKESPAN, Measure.MAX_TARDINESS, Measure.REJECTION}
_NO_HOURS: dict[str, Any] = {"available": None, "timetable": None, "down": ()}


def relaxation(problem: Problem, names: Iterable[str]) -> tuple[Problem, Callable[[float], float]]:
    """And what a bound on it proves for the problem."""
    draft = _Draft(problem)
    for name in names:
        _require(name in _STEPS and used_by(problem) <= DISJUNCTIVE, name)
        _STEPS[name](draft)
    if names and problem.random_times:
        draft.require_rising_costs()
        _require(
            not (draft.problem.precedences or "resources" in used_by(draft.problem)), "its rules"
        )
    return draft.problem, draft.lift


def _require(holds: object, name: str) -> None:
    if not holds:
        raise ValueError(f"dropping {name} is no relaxation of this problem")


def _all(items: Iterable[Any], **changes: Any) -> tuple[Any, ...]:
    return tuple(replace(item, **changes) for item in items)


class _Draft:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._most = problem, math.inf
        self._hours: OpenTime | None = None

    def lift(self, bound: float) -> float:
        terms = {name: weight for name, weight in self.problem.objective.items() if weight}
        weight = terms.pop("makespan", 0.0)
        if self._hours and weight and not terms and 0 < bound < math.inf:
            on_the_clock = weight * float(self._hours.reached(bound / weight))
            bound = on_the_clock if math.isfinite(on_the_clock) else bound
        return min(bound, self._most)

    def set(self, **changes: Any) -> None:
        self.problem = replace(self.problem, **changes)

    def set_steps(self, **changes: Any) -> None:
        jobs = self.problem.jobs
        self.set(jobs=tuple(replace(j, operations=_all(j.operations, **changes)) for j in jobs))

    def require_rising_costs(self) -> None:
        _require(all(term.measure in _RISING for term, _ in active_terms(self.problem)), "time")

    def drop_terms(self, *measures: Measure) -> None:
        terms = self.problem.objective
        self.set(
            objective={name: terms[name] for name in terms if TERMS[name].measure not in measures}
        )

    def drop_resources(self, stocks: bool) -> None:
        gone = {own.name for own in self.problem.resources if (own.stock is not None) is stocks}
        if any(self.problem.resource_named[name].has_hours for name in gone):
            self.require_sooner_ends()

        def left(holder: Any) -> Any:
            return tuple(need for need in holder.needs if need[0] not in gone)

        def lighter(job: Job) -> Job:
            steps = (
                replace(
                    own, needs=left(own), modes=tuple(m._replace(needs=left(m)) for m in own.modes)
                )
                for own in job.operations
            )
            return replace(job, operations=tuple(steps))

        resources = tuple(own for own in self.problem.resources if own.name not in gone)
        self.set(resources=resources, jobs=tuple(map(lighter, self.problem.jobs)))

    def keep_end_to_start(self) -> None:
        plain = (
            p for p in self.problem.precedences if (p.kind, p.min_lag < 0) == ("end_start", False)
        )
        self.set(precedences=_all(plain, max_lag=None))

    def accept_all(self) -> None:
        """A schedule that rejects a job pays for that, and no other term is negative."""
        weight = self.problem.objective.get("rejection_cost", 0.0)
        for job in (job for job in self.problem.jobs if job.rejection_cost is not None):
            self._most = min(self._most, weight * (job.rejection_cost or 0.0))
        self.set(jobs=_all(self.problem.jobs, rejection_cost=None))
        self.drop_terms(Measure.REJECTION)

    def drop_stops(self) -> None:
        problem = self.problem
        _require(not problem.pauses, "stops")
        self.set(
            machines=_all(problem.machines, down=()), resources=_all(problem.resources, down=())
        )

    def _open_all(self) -> None:
        hours = hours_of(self.problem)
        resources = (
            replace(own, capacity=max(units for _, units in hours.capacity(own)), **_NO_HOURS)
            if own.has_hours
            else own
            for own in self.problem.resources
        )
        self.set(
            resources=tuple(resources), machines=_all(self.problem.machines, **_NO_HOURS), shifts=()
        )

    def require_sooner_ends(self) -> None:
        """Work that pauses less ends sooner, so nothing may ask for an end to be late."""
        if self.problem.pauses:
            self.require_rising_costs()
            by_starts = {own.kind for own in self.problem.precedences} <= {
                "end_start",
                "start_start",
            }
            _require(by_starts and not self.problem.has_greatest_lags, "closed hours")

    def drop_calendars(self) -> None:
        self.require_sooner_ends()
        self._open_all()

    def count_open_time(self) -> None:
        """All times become the open time before them. No lag between two of them grows."""
        problem, hours = self.problem, hours_of(self.problem, run=True)
        timed = [own for own in problem.resources if own.has_hours]
        calendars = {hours.windows(own) for own in problem.machines} | set(
            map(hours.windows, timed)
        )
        barred = used_by(problem) & {
            "shifts",
            "started work",
            "random due dates",
            "completion noise",
        }
        _require(problem.has_calendars and len(calendars) == 1 and not barred, "closed time")
        _require(problem.pauses or not (problem.random_times or problem.setups), "closed time")
        for _, way in (pair for step in problem.operations() for pair in step.ways()):
            _require(
                way.machine or any(dict(way.needs).get(own.name) for own in timed), "closed time"
            )
        self.require_rising_costs()
        self._hours = clock = OpenTime(calendars.pop(), problem.tolerance)

        def worked(time: Any) -> Any:
            if time is None or time <= 0:
                return time
            known = min(time, hours.known_until)
            return float(clock.work(known)) + (time - known)

        jobs = (
            replace(
                j,
                release=worked(j.release),
                deadline=worked(j.deadline),
                due=j.due and Fixed(worked(j.due.mean)),
            )
            for j in problem.jobs
        )
        precedences = (
            replace(
                p,
                min_lag=min(p.min_lag, 0.0),
                max_lag=None if p.max_lag is None else max(p.max_lag, 0.0),
            )
            for p in problem.precedences
        )
        self._open_all()
        self.set(jobs=tuple(jobs), precedences=tuple(precedences), now=worked(problem.now))
        self.set_steps(min_wait=0.0)

    def free_started_work(self) -> None:
        """Its duration is that of the whole batch, and it had no setup."""
        problem, jobs = self.problem, list(self.problem.jobs)
        harmless = {
            "machine choice",
            "releases",
            "started work",
            "no machine",
            "blocking",
            "permutation",
            "optional jobs",
        }
        harmless |= {"least waits", "greatest lags", "any order", "due windows", "a cvar term"}
        _require(used_by(problem) <= EACH_JOB | MAXIMA | SETUPS | harmless, "started work")
        self.require_rising_costs()
        setups = list(problem.setups)
        for index, job in enumerate(problem.jobs):
            if (step := job.operations[0]).started is not None:
                units, family = job.quantity, f"\0{job.name}"
                times = tuple(
                    Normal(t.mean / units, t.sd / math.sqrt(units))
                    if isinstance(t, Normal)
                    else Fixed(t.support[0] / units)
                    for t in step.durations
                )
                setups += _all(
                    (own for own in problem.setups if own.before == job.family), before=family
                )
                jobs[index] = replace(
                    job, family=family, operations=_all([step], started=None, durations=times)
                )
        _require(
            not {job.family for job in problem.jobs} & {f"\0{job.name}" for job in jobs},
            "started work",
        )
        self.set(jobs=tuple(jobs), setups=tuple(setups), now=0.0)


_STEPS: dict[str, Callable[[_Draft], None]] = {
    "precedences": lambda draft: draft.set(precedences=()),
    "other precedences": _Draft.keep_end_to_start,
    "resources": lambda draft: draft.drop_resources(stocks=False),
    "stocks": lambda draft: draft.drop_resources(stocks=True),
    "least waits": lambda draft: draft.set_steps(min_wait=0.0),
    "greatest waits": lambda draft: draft.set_steps(max_wait=None),
    "blocking": lambda draft: draft.set(machines=_all(draft.problem.machines, blocking=False)),
    "deadlines": lambda draft: draft.set(jobs=_all(draft.problem.jobs, deadline=None)),
    "side terms": lambda draft: draft.drop_terms(Measure.MAX_TARDINESS, Measure.SETUP),
    "optional jobs": _Draft.accept_all,
    "stops": _Draft.drop_stops,
    "closed time": _Draft.count_open_time,
    "calendars": _Draft.drop_calendars,
    "started work": _Draft.free_started_work,
}
