import itertools
import math

import numpy as np
import pytest
from small_problems import all_schedules, seeds, small_problem

import cpsched
from cpsched import Lognormal, Normal
from cpsched.incumbent import SimulatedIncumbent
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Shop
from cpsched.problem.terms import TERMS
from cpsched.runtime.clock import Clock
from cpsched.search.dispatching.passes import dispatch
from cpsched.search.dispatching.rules import RULES
from cpsched.search.scenario_annealing.search import ScenarioSearch


def rows(*entries):
    keys = "job", "operation", "machine", "start", "end"
    return [dict(zip(keys, entry, strict=True)) for entry in entries]


def workshop(**objective):
    model = cpsched.Model(batch_completion="unit")
    model.add_machine("A")
    model.add_machine("B", [(0, 10), (10, 20), (30, 60)])
    model.add_shift(0, 8, 1)
    model.add_shift(8, 50, 2)
    model.add_job("x", due=9, weight=2, release=1, deadline=40).add_operation(3, "A").add_operation(
        6, "B"
    )
    model.add_job("y", 2, due=20, earliness_weight=3, quantity=2)
    model.add_setup("x", "y", 2, "A")
    model.minimize(**objective or {"makespan": 1})
    return model.build()


GOOD = [("x", 0, "A", 1, 4), ("x", 1, "B", 6, 12), ("y", 0, "A", 8, 12)]


def test_every_plain_term_by_hand():
    # The two units of y leave at 10 and 12.
    expected = {"makespan": 12, "total_completion": 46, "mean_completion": 46 / 3}
    expected |= {"total_flow_time": 44, "total_tardiness": 6, "max_tardiness": 6}
    expected |= {"total_earliness": 24, "tardy_jobs": 2, "total_setup": 2}
    expected |= {f"expected_{name}": value for name, value in expected.items()}
    evaluation = cpsched.evaluate(workshop(**dict.fromkeys(expected, 1)), rows(*GOOD))
    assert evaluation.terms == pytest.approx(expected)
    assert evaluation.method == "exact"


@pytest.mark.parametrize(
    ("rule", "index", "entry"),
    [
        ("unknown job", 2, ("z", 0, "A", 8, 12)),
        ("unknown operation", 2, ("y", 1, "A", 8, 12)),
        ("duplicate", 2, GOOD[0]),
        ("missing", 2, GOOD[0]),
        ("machine", 0, ("x", 0, "B", 1, 4)),
        ("duration", 2, ("y", 0, "A", 8, 10)),
        ("release", 0, ("x", 0, "A", 0, 3)),
        ("precedence", 1, ("x", 1, "B", 3, 9)),
        ("deadline", 1, ("x", 1, "B", 35, 41)),
        ("overlap", 2, ("y", 0, "B", 9, 13)),
        ("setup", 2, ("y", 0, "A", 5, 9)),
        ("window", 1, ("x", 1, "B", 16, 22)),
        ("shift capacity", 2, ("y", 0, "A", 7, 11)),
        ("shift capacity", 2, ("y", 0, "A", 48, 52)),
    ],
)
def test_each_violation_is_named(rule, index, entry):
    evaluation = cpsched.evaluate(workshop(), rows(*GOOD[:index], entry, *GOOD[index + 1 :]))
    assert rule in [violation.rule for violation in evaluation.violations]
    assert evaluation.objective is None


def plain_simulation(problem, schedule, size, seed=0):
    """The contract's rules, written again: each job's completion and lateness by scenario."""
    rng, free, family, ends = np.random.default_rng(seed), {}, {}, {}
    waits = problem.has_calendars or any("earliness" in term for term in problem.objective)
    for entry in schedule:
        job = problem.jobs[problem.job_index[entry.job]]
        setup = problem.setup(entry.machine, family.get(entry.machine), job.family)
        start = free.get(entry.machine, 0) + setup.sample(rng, size).clip(0)
        start = np.maximum(start, ends.get(job.name, job.release))
        start = np.maximum(start, entry.start) if waits or not problem.random_times else start
        time = job.operations[entry.operation].duration_on(entry.machine)
        length = sum(time.sample(rng, size) for _ in range(job.quantity))
        ends[job.name] = free[entry.machine] = start + length.clip(0)
        family[entry.machine] = job.family
    for name, end in ends.items() if (noise := problem.completion_noise) else ():
        if noise.kind == "normal":
            ends[name] = rng.normal(end, noise.parameter * end)
        else:
            ends[name] = rng.gamma(end * noise.parameter, 1 / noise.parameter)
    lateness = [
        ends[j.name] - j.due.sample(rng, size) if j.due else np.zeros(size) for j in problem.jobs
    ]
    return np.array([ends[job.name] for job in problem.jobs]), np.round(lateness, 8)


@pytest.mark.parametrize("seed", seeds(60))
def test_expectations_agree_with_a_plain_simulation(seed):
    problem, unit = small_problem(seed, ("due", "noise", "normal", "any")[seed % 4], 4)
    terms = [
        "expected_makespan",
        "expected_max_tardiness",
        "expected_tardiness",
        "expected_tardy_jobs",
    ]
    terms += ["tardiness_variance", *["expected_earliness"] * (seed % 3 == 0)]
    for schedule in all_schedules(cpsched.read(problem, objective="makespan"), unit)[:2]:
        problem = cpsched.read(problem, objective=dict.fromkeys(terms, 1))
        evaluation = cpsched.evaluate(problem, schedule, samples=100_000)
        if evaluation.objective is None:
            assert {violation.rule for violation in evaluation.violations} == {"deadline"}
            continue
        ends, lateness = plain_simulation(problem, schedule, 100_000)
        weights, late = np.array([[job.weight] for job in problem.jobs]), lateness.clip(0)
        early = np.array([[job.earliness_weight] for job in problem.jobs]) * (late - lateness)
        plain = [ends.max(axis=0), (weights * late).max(axis=0), (weights * late).sum(axis=0)]
        plain += [(weights * (late > 0)).sum(axis=0)]
        plain += [
            (weights * (late - late.mean(axis=1, keepdims=True)) ** 2).sum(axis=0),
            early.sum(axis=0),
        ]
        for term, values in zip(terms, plain, strict=False):
            noise = (
                7 * values.std() / 100_000**0.5 + 2e-4 * unit ** (1 + ("variance" in term)) + 2e-4
            )
            assert evaluation.terms[term] == pytest.approx(values.mean(), abs=noise), term


def test_a_maximum_of_random_times_is_simulated_and_one_machines_times_are_exact():
    def method(release, term, **sequences):
        model = cpsched.Model()
        model.add_machines(2)
        model.add_job("a", Normal(10, 2), due=11)
        model.add_job("b", Normal(10, 2), due=21, release=release)
        model.minimize(**{term: 1})
        return cpsched.evaluate(model, sequences or {"M1": ["a", "b"]}).method

    assert method(0, "expected_tardiness") == "exact"
    assert method(9, "expected_tardiness") == "exact"
    assert method(0, "expected_makespan", M1=["a"], M2=["b"]) == "simulation"
    assert {method(9, name) for name, term in TERMS.items() if not term.expected} == {"exact"}


def test_the_interval_covers_a_large_sample_about_95_times_in_100():
    problem = cpsched.generate("jobshop", jobs=3, machines=2, case="durations")
    schedule = cpsched.heuristic(problem, "EDD")
    _, lateness = plain_simulation(problem, schedule, 2_000_000)
    truth = np.dot([job.weight for job in problem.jobs], lateness.clip(0).mean(axis=1))
    runs = [cpsched.evaluate(problem, schedule, seed=seed, samples=1) for seed in range(200)]
    assert 180 <= sum(abs(run.objective - truth) <= run.half_width for run in runs) <= 198
    default = cpsched.evaluate(problem, schedule)
    assert 0 < default.half_width < 0.005 * default.objective


@pytest.mark.parametrize("time", [Normal(20, 4), Lognormal(20, 8)], ids=["exact", "simulated"])
def test_quotes_hold_in_simulation_and_their_moves_leave_no_job_risky(time):
    def shop(dates):
        model = cpsched.Model()
        model.add_machines(1)
        for name, due in zip("abc", dates, strict=True):
            model.add_job(name, time, due=due)
        return model.build()

    schedule = cpsched.heuristic(shop((25, 42, 200)), "EDD")
    quote = cpsched.quote(shop((25, 42, 200)), schedule, 0.9).jobs
    ends, _ = plain_simulation(shop((25, 42, 200)), schedule, 400_000)
    assert (ends <= quote[["promise"]].to_numpy()).mean(axis=1) == pytest.approx(
        [0.9] * 3, abs=0.004
    )
    assert list(quote["move"] > 0) == list(quote["safe_move"] > 0) == [True, True, False]
    moved = cpsched.evaluate(shop(quote["due"] + quote["safe_move"]), schedule, samples=10**6)
    assert set(moved.jobs["class"]) == {"early"}


@pytest.mark.parametrize("seed", seeds(25))
def test_the_compiled_simulator_agrees_with_the_evaluator(seed):
    problem, _ = small_problem(seed, "any")
    terms = "expected_makespan", "expected_tardiness", "expected_total_flow_time", "total_setup"
    problem = cpsched.read(problem, objective=dict.fromkeys(terms, 1))
    costs, estimates = Costs(Shop(problem)), []
    for plan in filter(None, [dispatch(costs, RULES["EDD"])]):
        incumbent = SimulatedIncumbent(costs, lambda _: math.inf, Clock(math.inf), 0.0)
        ScenarioSearch(incumbent, plan, seed).rank(plan)
        estimates += [incumbent.estimate] * (incumbent.estimate < math.inf)
        evaluation = cpsched.evaluate(problem, costs.shop.schedule(plan))
        expected = [] if evaluation.objective is None else [evaluation.objective]
        assert list(map(costs.shop.stated_cost, estimates)) == pytest.approx(expected, rel=0.015)


def test_the_statistical_bound_beats_jensen_and_stays_under_the_optimum():
    model = cpsched.Model()
    model.add_machines(1)
    for name, release in (("a", 0), ("b", 8), ("c", 15)):
        model.add_job(name, Lognormal(10, 6), release=release, due=release + 14)
    model.minimize(expected_tardiness=1)
    optimum = min(
        cpsched.evaluate(model, {"M1": p}).objective for p in itertools.permutations("abc")
    )
    result = cpsched.solve(model, work_limit=3)
    assert result.lower_bound + 1 < result.statistical_bound["value"] < optimum
    assert result.statistical_bound["confidence"] == 0.95
