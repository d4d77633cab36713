"""The user's own constraints, against brute force."""

import itertools
import math
import random

import numpy as np
import pytest
from ortools.sat.python import cp_model
from small_problems import seeds
from soak import cases

import cpsched


def risky_jobs():
    return cpsched.generate("risky", jobs=7, machines=2, seed=3)


def test_five_of_seven_risky_jobs_pinned_to_one_of_two_identical_machines():
    problem = risky_jobs()
    names = [job.name for job in problem.jobs]

    def pinned(cp):
        for name in names[:5]:
            cp.model.add(cp.runs_on(name, 0, "M2") == 1)

    def cost(order):
        """Each job counts its chance of being tardy, and 1 more if that makes it risky."""
        jobs = [problem.jobs[problem.job_index[name]] for name in order]
        times = [job.operations[0].durations[0] for job in jobs]
        ends, spreads = (np.cumsum([getattr(t, k) for t in times]) for k in ("mean", "variance"))
        chances = [
            math.erfc((job.due.mean - end) / math.sqrt(2 * spread)) / 2
            for job, end, spread in zip(jobs, ends, spreads, strict=True)
        ]
        weights = problem.objective
        return sum(
            weights.get("expected_tardy_jobs", 0) * p
            + weights.get("risky_jobs", 0) * (0.001 <= p <= 0.999)
            + weights.get("tardy_jobs", 0) * (end > job.due.mean)
            for p, end, job in zip(chances, ends, jobs, strict=True)
        )

    best = min(
        min(map(cost, itertools.permutations([*names[:5], *joining])))
        + min(map(cost, itertools.permutations(set(names[5:]) - set(joining))))
        for count in range(3)
        for joining in itertools.combinations(names[5:], count)
    )
    result = cpsched.solve(problem, constraints=[pinned])
    assert result.status == "optimal"
    assert result.lower_bound <= best + 1e-9
    assert result.objective == pytest.approx(best, rel=1e-4)
    assert best > cpsched.solve(problem).objective + 0.01
    assert {entry.machine for entry in result.entries if entry.job in names[:5]} == {"M2"}
    checked = cpsched.verify(problem, result.to_dict(), reprove=True)
    assert checked.failures == ()
    assert "('pinned') are unchecked" in checked.trusted[0]


@pytest.mark.parametrize("seed", seeds(24))
def test_limits_stated_as_constraints_give_the_optimum_of_the_problem_that_has_them(seed):
    """The soak's problems, with choices, releases and deadlines taken out and added back."""
    case, net = cases.solved(seed)
    document, best = case.document(), net + case.origin_cost
    keeps_releases = "total_flow_time" in case.objective
    for row in document["jobs"]:
        row.pop("deadline", None)
        row["release"] = row["release"] if keeps_releases else case.offset
        for step in row["operations"]:
            any_time = next(iter(step["durations"].values()))
            step["durations"] = {f"M{m}": any_time for m in range(case.machines)} | step[
                "durations"
            ]

    def limits(cp):
        for number, job in enumerate(case.jobs):
            cp.model.add(cp.start(name := f"J{number}") >= cp.ticks(case.at(job.release)))
            if job.deadline is not None:
                cp.model.add(cp.end(name) <= cp.ticks(case.at(job.deadline)))
            for step, options in enumerate(job.route):
                cp.model.add_bool_or(cp.runs_on(name, step, f"M{m}") for m in options)

    result = cpsched.solve(document, constraints=[limits], workers=(1, 2, 12)[seed % 3])
    assert cpsched.verify(document, result).failures == ()
    if best == math.inf:
        assert (result.status, result.notes) == ("infeasible", ())
        return
    noise = 1e-6 * min(case.unit, 1) * min(case.weight_scale, 1) + 1e-13 * case.offset * max(
        case.weight_scale, 1
    )
    assert cpsched.evaluate(case.document(), result).feasible
    assert result.status == "optimal"
    assert result.lower_bound <= best + 1e-8 * net + noise
    assert result.objective <= best + 2e-4 * net + noise


RULES = {
    "together": (
        lambda cp, a, b: [
            cp.model.add(cp.runs_on(a, 0, m) == cp.runs_on(b, 0, m)) for m in MACHINES
        ],
        lambda a, b: a[0] == b[0],
    ),
    "pinned": (
        lambda cp, a, _: cp.model.add_bool_or([cp.runs_on(a, 0, "M2")]),
        lambda a, _: a[0] == "M2",
    ),
    "lag": (
        lambda cp, a, b: cp.model.add(cp.start(b) >= cp.end(a) + cp.ticks(1.5)),
        lambda a, b: b[1] >= a[2] + 1.5,
    ),
    "back to back": (
        lambda cp, a, b: cp.model.add(cp.start(b) == cp.end(a)),
        lambda a, b: b[1] == a[2],
    ),
    "same end": (
        lambda cp, a, b: cp.model.add(cp.end(a) == cp.end(b)),
        lambda a, b: a[2] == b[2],
    ),
    "one tool": (
        lambda cp, a, b: cp.model.add_no_overlap([cp.interval(a), cp.interval(b)]),
        lambda a, b: a[2] <= b[1] or b[2] <= a[1],
    ),
}
MACHINES = ("M1", "M2")


@pytest.mark.parametrize("seed", seeds(30))
def test_random_constraints_and_costs_against_every_start_on_a_grid(seed):
    rng, model, names = random.Random(seed), cpsched.Model(), "abc"
    model.add_machines(2)
    lengths, dues = ([rng.randint(1, most) for _ in names] for most in (2, 5))
    for name, length, due in zip(names, lengths, dues, strict=True):
        model.add_job(name, length, due=due)
    early, price = rng.choice((0, 0, 2)), rng.choice((0, 0.3, 3))
    model.minimize(total_tardiness=1, total_earliness=early)
    chosen = [(RULES[rule], *rng.sample(range(3), 2)) for rule in rng.sample(sorted(RULES), 2)]

    def constraints(cp):
        for (add, _), first, second in chosen:
            add(cp, names[first], names[second])
        cp.add_cost(cp.ticks(4) - cp.start("a"), price * cp.tick)

    def value(rows):
        pairs = itertools.combinations(rows, 2)
        if not all(holds(rows[first], rows[second]) for (_, holds), first, second in chosen) or any(
            a[0] == b[0] and a[2] > b[1] and b[2] > a[1] for a, b in pairs
        ):
            return math.inf
        lateness = [row[2] - due for row, due in zip(rows, dues, strict=True)]
        return sum(max(late, -early * late) for late in lateness) + price * max(4 - rows[0][1], 0)

    places = [
        [(m, t / 2, t / 2 + length) for m in MACHINES for t in range(23)] for length in lengths
    ]
    best = min(map(value, itertools.product(*places)))
    result = cpsched.solve(model, constraints=[constraints])
    assert result.status == ("optimal" if best < math.inf else "infeasible")
    if result.entries:
        assert result.objective == pytest.approx(best)
        assert value([entry[2:] for entry in sorted(result.entries)]) == pytest.approx(best)
    assert cpsched.verify(model, result).failures == ()


def two_jobs(length=3, release=0):
    model = cpsched.Model()
    model.add_machines(1)
    model.add_job("a", length, release=release, due=release + 9)
    model.add_job("b", 2, release=release, due=release + 9)
    return model


def lag(time):
    return lambda cp: cp.model.add(cp.start("b") >= cp.end("a") + cp.ticks(time))


@pytest.mark.parametrize("release", [0, 7.25, 1_700_000_000.13])
def test_instants_and_lengths_hold_far_past_the_usual_horizon(release):
    def late(cp):
        cp.model.add(cp.start("a") >= cp.ticks(release + 1000))

    result = cpsched.solve(two_jobs(release=release), constraints=[late, lag(0.125)])
    starts = [entry.start - release for entry in result.entries]
    assert (result.status, result.notes) == ("optimal", ())
    assert starts == pytest.approx([1000, 1003.125], abs=1e-6)


def test_rounding_is_stated():
    result = cpsched.solve(two_jobs(), constraints=[lag(math.pi)])
    assert "cp.ticks rounded to the nearest tick" in result.notes[0]
    assert result.entries[1].start == pytest.approx(3 + math.pi, abs=result.constraints["tick"])
    odd = two_jobs(math.pi)
    odd.add_job("c", math.e, release=30)
    result = cpsched.solve(odd, constraints=[lag(5)], work_limit=1)
    assert "rounds durations" in result.notes[0]
    assert result.entries[1].start >= result.entries[0].end + 5
    assert result.lower_bound <= math.pi - 2
    with pytest.warns(UserWarning, match="nearest tick"):
        cpsched.to_cpsat(two_jobs()).ticks(0.001)


def test_idle_time_that_a_run_drops_is_not_in_the_bound():
    model = two_jobs(cpsched.Normal(6, 1))
    model.minimize(expected_tardiness=1)
    result = cpsched.solve(model, constraints=[lag(20)])
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cpsched.evaluate(model, {"M1": ["a", "b"]}).objective)
    assert [entry.start for entry in result.entries] == [0, 26]
    assert "holds in the plan only" in result.notes[0]


def test_a_simulated_problem_keeps_the_constraint_and_a_true_bound():
    model = two_jobs(cpsched.Lognormal(6, 2))
    model.minimize(expected_tardiness=1)
    result = cpsched.solve(model, constraints=[lag(20)], work_limit=1)
    assert result.entries[1].start >= 26
    assert result.proof["witnessed_bound"] == result.lower_bound < result.objective < 1


def test_a_warm_start_and_a_replan_keep_the_constraint():
    free = cpsched.solve(two_jobs())
    for result in (
        cpsched.solve(two_jobs(), constraints=[lag(10)], warm_start=free),
        cpsched.replan(two_jobs(), free, 0, constraints=[lag(10)]),
    ):
        assert [entry.start for entry in result.entries] == [0, 13]


def test_an_exception_comes_through_as_it_is():
    calls, error = [], TimeoutError("mine")

    def fails_later(_):
        calls.append(1)
        if len(calls) > 1:
            raise error

    with pytest.raises(TimeoutError) as raised:
        cpsched.solve(two_jobs(), constraints=[fails_later])
    assert raised.value is error


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        (lambda cp: cp.start("z"), "job 'z'"),
        (lambda cp: cp.end("a", 1), "operation of job 'a'"),
        (lambda cp: cp.runs_on("a", 0, "M9"), "machine 'M9'"),
        (lambda cp: cp.add_cost(cp.end("a"), -1), "weight of a cost"),
        (lambda cp: cp.model.minimize(cp.end("a")), "use cp.add_cost"),
        ("no function", "not a function"),
    ],
)
def test_misuse_is_named(constraint, words):
    with pytest.raises(cpsched.InputError, match=words):
        cpsched.solve(two_jobs(), constraints=[constraint])


@pytest.mark.parametrize("problem", [risky_jobs(), cpsched.generate("jobshop", jobs=4, machines=3)])
def test_a_solver_of_ones_own_reaches_the_optimum(problem):
    cp, solver = cpsched.to_cpsat(problem), cp_model.CpSolver()
    solver.parameters.num_workers = 1
    assert solver.solve(cp.model) == cp_model.OPTIMAL
    value = cpsched.evaluate(problem, cp.schedule(solver)).objective
    assert value == pytest.approx(cpsched.solve(problem).objective, rel=0.02)


def test_a_cost_added_after_to_cpsat_joins_the_objective():
    cp, solver = cpsched.to_cpsat(two_jobs(), tick=0.5), cp_model.CpSolver()
    cp.add_cost(cp.ticks(8) - cp.start("b"), 100)
    solver.solve(cp.model)
    assert (cp.tick, cp.schedule(solver)[1].start) == (0.5, 8)


@pytest.mark.parametrize("seed", [2, 3, 7])
def test_pinned_risky_jobs_are_proven_and_do_not_stall_on_a_rounded_table(seed):
    problem = cpsched.generate("risky", jobs=7, machines=2, seed=seed)
    jobs = list(problem.jobs)
    random.Random(seed).shuffle(jobs)

    def pins(cp):
        free = [0, 0]
        for number, job in enumerate(jobs[:5]):
            cp.model.add(cp.runs_on(job.name, 0, problem.machines[number % 2].name) == 1)
            cp.model.add(cp.start(job.name) == cp.ticks(free[number % 2]))
            free[number % 2] += math.ceil(job.operations[0].durations[0].mean)

    assert cpsched.solve(problem, constraints=[pins]).status == "optimal"
