"""Problems in whole numbers, stated in awkward units, far from time 0 and with odd weights."""

import itertools
import math
import random
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import norm

from soak import oracle

LEAD = 12  # before the first release, more than any setup takes
NEVER = 10**6
_SUMS = ("total_completion", "total_flow_time", "total_tardiness", "tardy_jobs")
_OTHERS = ("makespan", "max_tardiness", "total_setup")
_EXPECTED = ("expected_tardiness", "expected_tardy_jobs")


@dataclass
class Job:
    route: list  # for each operation, its length on each of its machines
    weight: float
    family: int
    release: int = 0
    due: int | None = None
    deadline: int | None = None
    sd: float = 0.0  # of the due date
    variance: int = 0  # of the duration


@dataclass
class Case:
    """Time t is stated as offset + t x unit."""

    machines: int
    jobs: list
    objective: dict
    unit: float = 1.0
    offset: float = 0.0
    weight_scale: float = 1.0
    setups: dict = field(default_factory=dict)  # by family before (-1: none) and after
    windows: dict = field(default_factory=dict)
    shifts: list = field(default_factory=list)
    cv: float = 0.0
    as_normals: bool = False

    def at(self, time):
        return self.offset + time * self.unit

    def document(self):
        machines = [{"name": f"M{number}"} for number in range(self.machines)]
        for number, windows in self.windows.items():
            machines[number]["available"] = [list(map(self.at, window)) for window in windows]
        document = {"machines": machines, "objective": self.objective}
        document["jobs"] = [self._job(number, job) for number, job in enumerate(self.jobs)]
        families = {-1, *(job.family for job in self.jobs)}
        document["setups"] = [
            {"from": f"F{a}" if a >= 0 else None, "to": f"F{b}", "duration": time * self.unit}
            for (a, b), time in self.setups.items()
            if {a, b} <= families
        ]
        if self.shifts:
            document["shifts"] = [
                {"start": self.at(start), "end": self.at(end), "capacity": staff}
                for start, end, staff in self.shifts
            ]
        if self.cv:
            document["completion_noise"] = {"dist": "normal", "cv": self.cv}
        return document

    def _job(self, number, job):
        def duration(length):
            spread = {"dist": "normal", "mean": length * self.unit}
            spread["sd"] = math.sqrt(job.variance) / 4 * self.unit
            return spread if job.variance or (self.as_normals and length) else length * self.unit

        row = {"name": f"J{number}", "family": f"F{job.family}", "release": self.at(job.release)}
        row["weight"] = job.weight * self.weight_scale
        row["operations"] = [
            {"durations": {f"M{m}": duration(length) for m, length in options.items()}}
            for options in job.route
        ]
        if job.due is not None:
            spread = {"dist": "normal", "mean": self.at(job.due), "sd": job.sd * self.unit}
            row["due"] = spread if job.sd else self.at(job.due)
        return row | ({} if job.deadline is None else {"deadline": self.at(job.deadline)})

    @property
    def origin_cost(self):
        """What the offset adds to every schedule."""
        weights = self.weight_scale * sum(job.weight for job in self.jobs)
        rate = self.objective.get("total_completion", 0) * weights
        return self.offset * (rate + self.objective.get("makespan", 0))

    def _job_costs(self, job, ends):
        terms, cost = self.objective, np.zeros(len(ends))
        cost += terms.get("total_completion", 0) * ends * self.unit
        cost += terms.get("total_flow_time", 0) * (ends - job.release) * self.unit
        if job.due is not None:
            late = ends - job.due
            cost += terms.get("total_tardiness", 0) * np.maximum(late, 0) * self.unit
            cost += terms.get("total_earliness", 0) * np.maximum(-late, 0) * self.unit
            cost += terms.get("tardy_jobs", 0) * (late > 0)
            if not any(other.variance for other in self.jobs):
                sd = np.maximum(np.hypot(job.sd, self.cv * ends), 1e-30)
                chance = np.where(sd > 1e-30, norm.cdf(late / sd), late > 0)
                excess = late * chance + sd * norm.pdf(np.clip(late / sd, -30, 30))
                cost += terms.get("expected_tardy_jobs", 0) * chance
                cost += terms.get("expected_tardiness", 0) * excess * self.unit
        cost *= job.weight * self.weight_scale
        return np.where(ends > (NEVER if job.deadline is None else job.deadline), np.inf, cost)

    def optimum(self):
        """Without `origin_cost`; inf if there is no schedule."""
        routes = [options for job in self.jobs for options in job.route]
        lengths = np.array(
            [[options.get(m, -1) for m in range(self.machines)] for options in routes]
        )
        ends = np.arange(40 + lengths.max(axis=1).sum() + 4 * len(routes))
        setups = np.zeros((3, 2), np.int64)
        for (before, after), time in self.setups.items():
            setups[before, after] = time
        opens = np.zeros((self.machines, len(ends)), np.int64)  # of the window that has each end
        for machine, windows in self.windows.items():
            opens[machine] = NEVER
            for start, end in windows:
                opens[machine, start : end + 1] = start
        staff = np.full(len(ends), 0 if self.shifts else NEVER)
        for start, end, capacity in self.shifts:
            staff[start:end] = capacity
        weight = {name: self.objective.get(name, 0) * self.unit for name in (*_OTHERS, *_EXPECTED)}
        weight["expected_tardy_jobs"] /= self.unit
        jobs = [
            (
                job.weight * self.weight_scale,
                NEVER if job.due is None else job.due,
                job.variance / 16,
                job.sd**2,
            )
            for job in self.jobs
        ]
        shop = oracle.Shop(
            first=np.cumsum([0, *(len(job.route) for job in self.jobs)]),
            lengths=lengths,
            release=np.array([job.release for job in self.jobs]),
            family=np.array([job.family for job in self.jobs]),
            setups=setups,
            opens=opens,
            staff=staff,
            costs=np.array([self._job_costs(job, ends) for job in self.jobs]),
            jobs=np.array(jobs, float),
            weights=np.array(list(weight.values()), float),
            free_from=-LEAD if self.offset else 0,
            wait_until=max(job.due or 0 for job in self.jobs)
            * ("total_earliness" in self.objective),
        )
        return oracle.least_cost(shop)


def solved(seed):
    """A case and its optimum. One that is too large for brute force loses jobs."""
    case = draw(seed)
    while (best := case.optimum()) is None:
        case.jobs.pop()
    return case, float(best)


def draw(seed):
    rng = random.Random(seed)
    kind = rng.choice(
        ("shop", "shop", "shop", "flexible", "parallel", "parallel", "waits", "normal")
    )
    machines = rng.choice((2, 2, 2, 3) if kind == "shop" else (1, 2, 2, 3))
    case = Case(machines, _jobs(rng, kind, machines), _objective(rng, kind))
    case.unit = rng.choice((1, 1, 1, 0.1, 1 / 3, 1 / 3, 60, 1e-3, 1e7, 0.37))
    case.weight_scale = rng.choice((1, 1, 1, 1, 1e-9, 1e9, 1e-3, 1 / 3))
    case.as_normals = rng.random() < 0.1
    if kind == "normal":
        return case
    if set(_EXPECTED) & set(case.objective) and rng.random() < 0.4:
        case.cv = 0.15
    elif rng.random() < 0.35:
        case.offset = max(rng.choice((1000, 1.7e9, 1.7e9 + 0.13)), 2 * LEAD * case.unit)
    if rng.random() < 0.2 or "total_setup" in case.objective:
        case.setups = {(a, b): rng.choice((0, 0, 1, 3)) for a in (-1, 0, 1) for b in (0, 1)}
    if rng.random() < 0.15:
        edges = sorted(rng.sample(range(10), 3))
        case.windows[rng.randrange(machines)] = [edges[:2], [edges[2], rng.choice((12, 30))]]
    if rng.random() < 0.15:
        edges = [rng.choice((0, 1)), rng.randint(2, 5), rng.randint(6, 8), rng.choice((10, 30))]
        case.shifts = [(*span, rng.choice((0, 1, 1, 2, 2))) for span in itertools.pairwise(edges)]
    return case


def _objective(rng, kind):
    if kind == "normal":
        terms = rng.sample((*_EXPECTED, "total_completion"), 2)
    elif kind == "waits":
        terms = ["total_earliness", rng.choice((*_SUMS, "makespan", "total_setup"))]
    else:
        terms = rng.sample((*_SUMS, *_SUMS, *_OTHERS, *_EXPECTED), rng.choice((1, 1, 1, 2)))
    return {term: rng.choice((1, 1, 1, 0.25, 3)) for term in terms}


def _jobs(rng, kind, machines):
    lengths = rng.choice(((0, 0, 1, 2, 3), (0, 0, 1, 2, 3), (1, 2, 3, 4, 5), (2, 2, 2, 1)))
    has = {key: rng.random() < chance for key, chance in _CHANCES.items()}
    count = {"shop": rng.randint(4, 8 - machines), "waits": 3, "flexible": 4}.get(kind)
    common_due, jobs = rng.randint(1, 8), []
    for _ in range(count or rng.randint(4, 6)):
        route = _route(rng, kind, machines, (1, 2, 3, 4, 5) if kind == "normal" else lengths, has)
        job = Job(route, rng.choice((1, 1, 2, 3, 4, 0.5, 0)), rng.randrange(2))
        work = sum(min(options.values()) for options in route)
        if kind == "normal":
            job.variance = rng.choice((0, 1, 1, 2, 3)) * min(work, 4) ** 2 // 4
        elif has["release"]:
            job.release = rng.randint(0, 3)
        if rng.random() < 0.9:
            job.due = common_due if has["common due"] else job.release + rng.randint(0, work + 4)
            job.sd = rng.choice((0, 0.5, 1.5)) * has["random due"] * (job.due > 0)
        if has["deadline"] and rng.random() < 0.85:
            job.deadline = job.release + work + rng.randint(0, 8)
        jobs.append(job)
    return jobs


_CHANCES = {"release": 0.5, "deadline": 0.55, "common due": 0.25, "random due": 0.3, "alike": 0.5}


def _route(rng, kind, machines, lengths, has):
    if kind == "shop":
        visits = rng.sample(range(machines), machines if rng.random() < 0.7 else 2)
        visits = rng.choices(range(machines), k=2) if rng.random() < 0.1 else visits
        return [{machine: rng.choice(lengths)} for machine in visits]
    steps = rng.choice((1, 2)) if kind == "flexible" or (kind == "waits" and machines > 2) else 1
    if has["alike"]:
        return [dict.fromkeys(range(machines), rng.choice(lengths)) for _ in range(steps)]
    choices = (rng.sample(range(machines), rng.randint(1, min(machines, 2))) for _ in range(steps))
    return [{machine: rng.choice(lengths) for machine in usable} for usable in choices]
