"""Seeded problems by each paper's recipe. docs/papers.md says what the papers leave open."""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cpsched.problem import fields, limits
from cpsched.problem.builder import Model
from cpsched.problem.data import CompletionNoise, Operation, Problem
from cpsched.problem.distributions import Distribution, Erlang, Fixed, Normal, Uniform
from cpsched.problem.errors import InputError, suggestion
from cpsched.problem.fields import spelt_as_known
from cpsched.problem.length import NO_TIME
from cpsched.studies.plant import plant

Random = np.random.Generator
SHIFT_SECONDS = 25_920
CASES = ("det", "A", "B", "C", "D", "durations")
_BATCH_TIMES = Uniform(55, 75), Uniform(35, 65), Uniform(45, 70), Uniform(70, 90)
_BATCH_SETUPS = Uniform(6, 10), Uniform(4, 9), Uniform(3, 8), Uniform(1, 7)
# Due dates and releases as shares of the estimated makespan.
_SHOP_CONDITIONS = {"high": (0.3, 0.9, 0.25), "low": (0.8, 1.0, 0.05)}


def _risky(
    rng: Random, jobs: int = 18, machines: int = 2, cv: float = 0.1, mixed: bool = False
) -> Problem:
    """Eğilmez et al. The ranges of times and due dates are those of their 12 jobs."""
    model, means = Model(), rng.integers(100, 241, jobs)
    model.add_machines(machines)
    load = max(means.sum() / machines, 240)
    for number, mean in enumerate(means.tolist(), 1):
        spread = rng.uniform(0.05, 0.3) if mixed else fields.number(cv, "cv")
        due = round(rng.uniform(0.2, 0.95) * load)
        model.add_job(f"J{number}", Normal(mean, round(spread * mean, 3)), due=max(due, mean))
    model.minimize(tardy_jobs=1, expected_tardy_jobs=1)
    return model.build()


def _flow(rng: Random, jobs: int = 10, machines: int = 5, shop: str = "high") -> Problem:
    """Elyasi and Salmasi, with the divisor that their equation 13 has lost."""
    earliest, latest, releases = _SHOP_CONDITIONS[spelt_as_known(shop, "shop", _SHOP_CONDITIONS)]
    model, times = Model(), rng.integers(1, 101, (jobs, machines))
    names = model.add_machines(machines)
    span = (times.sum() + (jobs + 1) * times.sum(axis=0).max()) / jobs
    for number, row in enumerate(times.tolist(), 1):
        mean = round(rng.uniform(earliest, latest) * span)
        due = Normal(mean, round(rng.uniform(0, mean / 2.33), 3))
        job = model.add_job(f"J{number}", due=due, release=round(rng.uniform(0, releases) * span))
        for name, time in zip(names, row, strict=True):
            job.add_operation(time, name)
    model.minimize(expected_tardy_jobs=1)
    return model.build()


def _batch(
    rng: Random,
    jobs: int = 40,
    machines: int = 4,
    quantity: int = 1,
    families: int | None = None,
    completion: str = "batch",
) -> Problem:
    """Arnaout and Rabadi. By default each batch is a family of its own."""
    count = min(jobs, fields.whole(jobs if families is None else families, "families", 1))
    limits.check_count(count * (count - 1), limits.SETUPS, "setups (give fewer families)")
    model = Model(batch_completion=completion)  # type: ignore[arg-type]
    names = model.add_machines(machines)
    labels = [f"{'B' if families is None else 'F'}{number + 1}" for number in range(count)]
    for index in range(jobs):
        times = {name: _BATCH_TIMES[rng.integers(4)] for name in names}
        weight, family = int(rng.integers(1, 6)), labels[index % count]
        model.add_job(f"B{index + 1}", times, weight=weight, quantity=quantity, family=family)
    for before in labels:
        for after in labels:
            if before != after:
                model.add_setup(before, after, _BATCH_SETUPS[rng.integers(4)])
    model.minimize(expected_mean_completion=1)
    return model.build()


def _job_shop(
    rng: Random,
    jobs: int = 10,
    machines: int = 10,
    case: str = "det",
    cv: float = 0.2,
    theta: float = 0.0,
    base: Problem | None = None,
) -> Problem:
    """Bożejko et al., on top of `base` or of a random shop. All cases of a seed share data."""
    case, cv = spelt_as_known(case, "case", CASES), fields.number(cv, "cv")
    base = base or _random_shop(rng, jobs, machines)
    dated = []
    for job in base.jobs:
        work = job.quantity * sum(min(t.mean for t in step.durations) for step in job.operations)
        weight, mean = float(rng.integers(1, 11)), float(math.ceil(rng.uniform(1, 1.5) * work))
        due: Distribution = Fixed(mean)
        if case in ("B", "D") and mean:
            due = Normal(mean, round(cv * mean, 6)) if case == "B" else Erlang(mean, 1.0)
        steps = tuple(_noisy(step, cv) if case == "durations" else step for step in job.operations)
        dated.append(
            replace(job, weight=weight, earliness_weight=weight, due=due, operations=steps)
        )
    noise = {
        "A": CompletionNoise("normal", cv) if cv else None,
        "C": CompletionNoise("erlang", 1.0),
    }.get(case)
    if noise and base.random_times:
        raise InputError(f"case {case} needs fixed durations; give a shop without random ones")
    objective = {"total_tardiness" if case == "det" else "expected_tardiness": 1.0}
    objective |= {"tardiness_variance": fields.number(theta, "theta")} if theta else {}
    return replace(base, jobs=tuple(dated), completion_noise=noise, objective=objective)


def _noisy(operation: Operation, cv: float) -> Operation:
    return operation.with_times(
        lambda time: time if time is NO_TIME else Normal(time.mean, round(cv * time.mean, 6))
    )


def _random_shop(rng: Random, jobs: int, machines: int) -> Problem:
    model = Model()
    names = model.add_machines(machines)
    for number in range(1, jobs + 1):
        job = model.add_job(f"J{number}")
        for machine in rng.permutation(machines):
            job.add_operation(int(rng.integers(1, 100)), names[machine])
    return model.build()


def _shifts(
    rng: Random, jobs: int = 23, machines: int = 12, shifts: int = 2, late: bool = False
) -> Problem:
    """Akyol and Saraç. Every other shift has a quarter fewer operators; work fills 70 % of them."""
    model, shifts = Model(), fields.whole(shifts, "shifts", 1, 10_000)
    model.add_machines(machines)
    capacities = [machines - machines // 4 * ((shift + late) % 2) for shift in range(shifts)]
    for shift, capacity in enumerate(capacities):
        model.add_shift(shift * SHIFT_SECONDS, (shift + 1) * SHIFT_SECONDS, capacity)
    horizon, sizes = shifts * SHIFT_SECONDS, rng.uniform(0.2, 1.8, jobs)
    lengths = sizes / sizes.sum() * 0.7 * sum(capacities) * SHIFT_SECONDS
    for number, length in enumerate(np.clip(lengths, 1, 0.6 * horizon).round().tolist(), 1):
        begin = round(rng.uniform(0, max(horizon - 2 * SHIFT_SECONDS, 0)) * 0.8)
        release = begin + int(rng.random() < 0.5) * round(
            rng.uniform(0, horizon / shifts / 2 * min(shifts / 2, 1))
        )
        due = min(release + length + round(rng.uniform(0, SHIFT_SECONDS)), horizon)
        model.add_job(f"J{number}", length, release=release, due=due)
    model.minimize(makespan=0.25, total_tardiness=0.5, total_earliness=0.25)
    return model.build()


RECIPES: dict[str, Callable[..., Problem]] = {
    "risky": _risky,
    "flow": _flow,
    "batch": _batch,
    "jobshop": _job_shop,
    "shifts": _shifts,
    "plant": plant,
}


def generate(kind: str, seed: int, **settings: Any) -> Problem:
    kind = spelt_as_known(kind, "kind of problem", RECIPES)
    settings = {key: value for key, value in settings.items() if value is not None}
    parameters = inspect.signature(RECIPES[kind]).parameters
    known = list(parameters)[1:]
    for key in settings.keys() - set(known):
        raise InputError(f"{kind} has no setting {key!r}; {suggestion(key, known)}")
    for key, most in (("jobs", limits.JOBS), ("machines", limits.MACHINES)):
        settings[key] = fields.whole(settings.get(key, parameters[key].default), key, 1, most)
    if kind in ("flow", "jobshop"):
        limits.check_count(settings["jobs"] * settings["machines"], limits.OPERATIONS, "operations")
    seed = fields.whole(seed, "the seed", 0, 2**53)
    problem = RECIPES[kind](np.random.default_rng(seed), **settings)
    size = problem.name or f"{kind}-{len(problem.jobs)}x{len(problem.machines)}"
    return replace(
        problem, name="-".join(map(str, filter(None, (size, settings.get("case"), f"seed{seed}"))))
    )
