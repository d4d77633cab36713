"""A rule that a best plan keeps costs neither the plan nor the certificate."""

import copy

import pytest

import cpsched
from cpsched.checker.witness import recompute
from cpsched.problem.document import problem_document


def holiday(document, plan):
    end = 3 * max(entry.end for entry in plan)
    for machine in document["machines"]:
        machine["down"] = [[end, end + 10]]
    document["breaks"] = "pause"


def fixture(document, plan):
    document["resources"] = [{"name": "Fixture", "capacity": 1}]
    for entry in (plan[0], plan[-1]):
        job = next(job for job in document["jobs"] if job["name"] == entry.job)
        job["operations"][entry.operation]["needs"] = {"Fixture": 1}


def optional(document, plan):
    document["jobs"][0]["rejection_cost"] = 1e6


@pytest.mark.parametrize("rule", [holiday, fixture, optional])
@pytest.mark.parametrize(
    "kind",
    [{"kind": "risky", "jobs": 14}, {"kind": "batch", "jobs": 16, "machines": 3}],
    ids=["risky", "batch"],
)
def test_an_exact_optimum_stays_one(kind, rule):
    document = problem_document(cpsched.generate(**kind))
    plain, changed = cpsched.solve(document, work_limit=4), copy.deepcopy(document)
    rule(changed, plain.entries)
    result = cpsched.solve(changed, work_limit=4)
    assert (plain.status, result.status) == ("optimal", "optimal")
    assert result.objective == pytest.approx(plain.objective, rel=2e-4)
    assert result.proof["witness"]["relaxes"]
    assert cpsched.verify(changed, result).ok


def test_a_convolved_value_stays_exact_beside_a_far_holiday():
    values = []
    for down in ([], [(500, 510)]):
        model = cpsched.Model(breaks="pause")
        model.add_machine("M", down=down)
        for name in "ab":
            model.add_job(name, cpsched.Lognormal(5, 1), due=10)
        model.minimize(expected_tardy_jobs=1)
        values.append(cpsched.evaluate(model, {"M": ["a", "b"]}))
    assert (values[1].method, values[1].objective) == ("exact", values[0].objective)


def test_hours_that_all_machines_share_cost_nothing():
    document = problem_document(cpsched.generate("jobshop", jobs=8, machines=8, case="det"))
    document["objective"] = {"makespan": 1}
    work = cpsched.solve(document, work_limit=5).objective
    for machine in document["machines"]:
        machine["available"] = [[100 * day, 100 * day + 40] for day in range(99)]
    result = cpsched.solve(document | {"breaks": "pause"}, work_limit=5)
    assert (result.status, result.objective) == ("optimal", work + 60 * ((work - 1) // 40))


def test_started_work_switches_no_search_off():
    problem = cpsched.read(cpsched.generate("jobshop", jobs=20, machines=10), objective="makespan")
    result = cpsched.replan(problem, cpsched.solve(problem, work_limit=1e-9), 100, work_limit=0.5)
    assert next(row for row in result.methods if row["name"] == "tabu search")["plans"]


def test_jobs_that_are_all_optional_get_a_bound_near_the_optimum():
    model = cpsched.Model()
    model.add_machines(1)
    for number in range(30):
        model.add_job(f"J{number}", 2, due=20, weight=9, rejection_cost=1)
    model.minimize(total_tardiness=1)
    assert cpsched.solve(model, work_limit=2).proof["witnessed_bound"] >= 19


@pytest.mark.parametrize(
    ("objective", "names"),
    [
        ("total_earliness", ["calendars"]),
        ("total_earliness", ["closed time"]),
        ("makespan", ["stops"]),
        ("makespan", ["machines"]),
    ],
)
def test_the_checker_refuses_what_is_no_relaxation(objective, names):
    model = cpsched.Model(breaks="pause")
    model.add_machine("M", down=[(1, 5)])
    model.add_job("a", 2, due=9)
    problem = cpsched.read(model, objective=objective)
    with pytest.raises(ValueError, match="no relaxation"):
        recompute(problem, {"method": "simple", "relaxes": names})
