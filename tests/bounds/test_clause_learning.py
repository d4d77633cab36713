"""The search over machine orders, against brute force and against CP-SAT."""

import math
import random

import numpy as np
import pytest
from small_problems import KINDS, around, brute_force, seeds, started_incumbent

import cpsched
from cpsched.bounds.clause_learning.search import prove_by_branching
from cpsched.instance.timing import settle
from cpsched.problem.document import problem_document
from cpsched.runtime.clock import Clock
from cpsched.solving.registry import CLAUSE_LEARNING

TERMS = (
    *("makespan", "total_tardiness", "tardy_jobs", "total_flow_time", "mean_completion"),
    *("expected_tardiness", "expected_tardy_jobs", "tardiness_variance"),
)


def small_shop(seed, jobs, steps):
    """Routes may visit a machine twice, and times may be 0 or share no unit."""
    rng = random.Random(seed)
    names, unit = [f"M{number}" for number in range(steps)], rng.choice((1, 1, 0.1, 60))
    has = {key: rng.random() < 0.25 for key in ("odd", "release", "deadline", "noise", "law")}
    shortest, rows = rng.choice((0, 1, 1)), []
    for number in range(jobs):
        route = rng.choices(names, k=steps) if rng.random() < 0.2 else rng.sample(names, steps)
        times = [rng.randint(shortest, 20) * unit * (1 + has["odd"] * rng.random()) for _ in route]
        due = rng.randint(5 * steps, 20 * steps) * unit
        row = {"name": f"J{number}", "weight": rng.choice((0, 0.5, 1, 2, 3))}
        row["due"] = around(rng, due, rng.choice(KINDS) if has["law"] else None)
        row["operations"] = [
            {"duration": time, "machines": [name]} for time, name in zip(times, route, strict=True)
        ]
        row["quantity"], row["release"] = rng.choice((1, 1, 2)), has["release"] * number * unit
        if has["deadline"] and number == 0:
            row["deadline"] = 2.5 * sum(times)
        rows.append(row)
    document = {"machines": [{"name": name} for name in names], "jobs": rows}
    document["objective"] = {t: rng.choice((1, 0.25)) for t in rng.sample(TERMS, rng.randint(1, 2))}
    document["batch_completion"] = rng.choice(("batch", "unit"))
    if has["noise"] and not has["law"]:
        document["completion_noise"] = {"dist": "normal", "cv": 0.15}
    return cpsched.read(document), unit


def proven(problem, **settings):
    incumbent = started_incumbent(problem)
    assert CLAUSE_LEARNING.refusal(incumbent.costs) is None
    job_by_job = np.arange(incumbent.shop.size), incumbent.shop.duration.argmin(axis=1)
    incumbent.offer(settle(incumbent.shop, *job_by_job))
    prove_by_branching(incumbent, Clock(math.inf), **settings)
    return incumbent.certificate()[0]


@pytest.mark.parametrize("seed", seeds(30))
def test_the_bound_is_the_optimum_by_brute_force(seed):
    problem, unit = small_shop(seed, 3, 2 + seed % 2)
    best, _ = brute_force(problem, unit, most=10**4)
    assert best * (1 - 2e-3) - 2e-3 <= proven(problem) <= best + 1e-7


@pytest.mark.parametrize("seed", seeds(12))
def test_the_bound_holds_for_random_durations_by_brute_force(seed):
    fixed, unit = small_shop(seed, 3, 2)
    document, rng = problem_document(fixed), random.Random(seed)
    document.pop("completion_noise", None)
    document["objective"] = {("expected_tardiness", "expected_tardy_jobs")[seed % 2]: 1}
    for operation in (step for job in document["jobs"] for step in job["operations"]):
        operation["duration"] = around(rng, operation["duration"], KINDS[seed // 2 % len(KINDS)])
    problem = cpsched.read(document)
    best, _ = brute_force(problem, unit)
    # A simulation cannot see events rarer than its sample, which a bound may count.
    assert proven(problem) <= best + 2e-3 * (1 + best)


@pytest.mark.parametrize("seed", seeds(16))
def test_the_bound_agrees_with_cp_sat_when_clauses_are_forgotten(seed):
    problem, _ = small_shop(seed, 6, 4)
    other = cpsched.solve(problem, engine="cpsat", work_limit=5, gap=1e-3)
    bound = proven(problem, most_clauses=40)
    assert other.lower_bound * (1 - 2e-3) - 2e-3 <= bound <= other.objective + 1e-7


def test_a_cap_under_the_optimum_is_proven_and_one_above_it_is_not():
    problem = cpsched.generate("jobshop", jobs=6, machines=5)
    best = cpsched.solve(problem, engine="cpsat").objective
    assert proven(problem, cap=best - 10) == best - 10
    assert proven(problem, cap=best + 10) == best


def test_verify_says_whose_word_the_proof_is_and_the_plain_model_confirms_it():
    problem = cpsched.generate("jobshop", jobs=6, machines=5)
    result = cpsched.solve(problem, work_limit=5)
    assert (result.status, result.proof["method"]) == ("optimal", "branching")
    assert "cpsched's search" in cpsched.verify(problem, result).trusted[0]
    assert "plain model" in cpsched.verify(problem, result, reprove=True).recomputed[-1]
