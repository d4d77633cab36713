"""Breakdowns, shared factors and CVaR terms, against closed forms."""

import pytest
from scipy.stats import norm, poisson

import cpsched


def shop(jobs, machines=({"name": "A"},), **keys):
    jobs = [
        {"name": f"J{n}", "operations": [{"duration": job.pop("duration")}]} | job
        for n, job in enumerate(map(dict, jobs))
    ]
    return {"machines": list(machines), "jobs": jobs} | keys


def normal(mean, sd):
    return {"dist": "normal", "mean": mean, "sd": sd}


FAILING = {"name": "A", "breakdowns": {"mtbf": 50, "repair": 10}}


def test_failures_are_poisson_and_mean_times_include_their_repairs():
    problem = shop([{"duration": 100, "due": 135}], [FAILING])
    result = cpsched.solve(problem, work_limit=0.2)
    assert result.entries[0].end == pytest.approx(120)
    assert result.objective == pytest.approx(poisson.sf(3, 2), abs=0.003)
    assert result.lower_bound <= poisson.sf(3, 2)
    assert cpsched.quote(problem, result, 0.9).job_rows[0]["promise"] == 100 + 10 * poisson.ppf(
        0.9, 2
    )
    assert cpsched.verify(problem, result).ok


def test_the_search_keeps_a_tight_job_off_the_machine_that_fails():
    steps = [{"durations": {"A": 80, "B": 100}}]
    problem = {"machines": [FAILING, {"name": "B"}]}
    problem["jobs"] = [{"name": "J", "due": 100, "operations": steps}]
    result = cpsched.solve(problem | {"objective": {"expected_tardy_jobs": 1}}, work_limit=0.2)
    assert (result.entries[0].machine, result.objective) == ("B", 0)


def test_a_factor_is_drawn_once_for_all_that_share_it():
    jobs = [{"duration": 10, "factor": "Lot"}, {"duration": 10, "factor": "Lot", "due": 23}]
    problem = shop(jobs, factors=[{"name": "Lot"} | normal(1, 0.1)])
    assert cpsched.evaluate(problem, {"A": ["J0", "J1"]}).objective == pytest.approx(
        norm.sf(23, 20, 2), abs=0.002
    )
    promise = cpsched.quote(problem, {"A": ["J0", "J1"]}, 0.9).job_rows[1]["promise"]
    assert promise == pytest.approx(norm.ppf(0.9, 20, 2), abs=0.08)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_the_cvar_of_a_normal_sum(level):
    problem = shop([{"duration": normal(20, 3)}, {"duration": normal(30, 4)}], risk_level=level)
    result = cpsched.solve(problem | {"objective": {"cvar_makespan": 1}}, work_limit=0.2)
    truth = 50 + 5 * norm.pdf(norm.ppf(level)) / (1 - level)
    assert result.objective == pytest.approx(truth, rel=0.004)
    assert 50 - 1e-3 <= result.lower_bound <= truth


def test_a_cvar_term_prefers_the_steady_machine_and_a_mean_the_quick_one():
    steps = [{"durations": {"Quick": normal(20, 5), "Steady": normal(23, 0.5)}}]
    problem = {"machines": [{"name": "Quick"}, {"name": "Steady"}]}
    problem["jobs"] = [{"name": "J", "operations": steps}]
    for term, machine in (("expected_makespan", "Quick"), ("cvar_makespan", "Steady")):
        result = cpsched.solve(problem | {"objective": {term: 1}}, work_limit=0.2)
        assert result.entries[0].machine == machine


def test_after_a_replan_finished_work_has_no_failures_left():
    problem = shop([{"duration": 100, "due": 100}, {"duration": 50, "due": 165}], [FAILING])
    first = cpsched.solve(problem, work_limit=0.2)
    done = [{"job": "J0", "machine": "A", "start": 0, "end": 100}]
    again = cpsched.replan(problem, first, 100, progress=done, work_limit=0.2)
    assert [entry.end for entry in again.entries] == pytest.approx([100, 160])
    assert again.objective == pytest.approx(poisson.sf(1, 1), abs=0.003)
    assert cpsched.verify(problem, again).ok


def test_random_repairs_have_the_compound_variance():
    machine = {"name": "A", "breakdowns": {"mtbf": 20, "repair": normal(4, 1)}}
    problem = shop([{"duration": 100, "due": 0}], [machine], objective={"tardiness_variance": 1})
    assert cpsched.evaluate(problem, {"A": ["J0"]}).objective == pytest.approx(5 * 17, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"machines": [{"name": "A", "breakdowns": {"mtbf": 0, "repair": 1}}]}, "mtbf"),
        ({"machines": [{"name": "A", "factor": "Heat"}]}, "Heat"),
        ({"risk_level": 1}, "risk_level"),
    ],
)
def test_bad_input_names_its_cause(keys, words):
    with pytest.raises(cpsched.InputError, match=words):
        cpsched.read(shop([{"duration": 1}]) | keys)
