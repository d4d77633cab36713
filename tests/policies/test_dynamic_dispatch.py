import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import ndtr

import cpsched
from cpsched.instance.shop import Shop
from cpsched.policies import policy_kernels
from cpsched.policies.shop import POLICIES, DynamicShop, new_scratch
from cpsched.problem.document import problem_document


def replay(problem, policy, change=lambda future: future):
    dynamic = DynamicShop(Shop(cpsched.read(problem)))
    return dynamic.replay(policy, change(next(dynamic.futures(0, 0, 1))))


def test_no_idling_and_dropping_by_hand():
    model = cpsched.Model()
    model.add_machines(1)
    for name, length, release, due in (("a", 10, 0, 30), ("b", 1, 1, 5), ("c", 2, 2, 30)):
        model.add_job(name, length, release=release, due=due)
    assert list(replay(model, "SPT").completion) == [10, np.inf, 12]
    assert cpsched.simulate(model, "SPT", replications=3).rows[0]["tardy_jobs"] == 1


@pytest.mark.parametrize("policy", POLICIES)
def test_a_policy_sees_nothing_from_the_future(policy):
    for seed in range(5):
        document = problem_document(cpsched.generate("flow", jobs=14, machines=3, seed=seed))
        before, cut = (
            replay(document, policy).start,
            sorted(j.get("release", 0) for j in document["jobs"])[9],
        )
        origin = min(job.get("release", 0) for job in document["jobs"])  # records count from it
        for job in document["jobs"]:
            if job.get("release", 0) >= cut:
                job["due"], job["weight"] = {"dist": "normal", "mean": cut + 9, "sd": 1}, 5
                job["operations"][0]["duration"] = 1

        cut -= origin

        def later_due_dates(future, cut=cut):
            return future._replace(due=np.where(future.due > cut, future.due + 999, future.due))

        after = replay(document, policy, later_due_dates).start
        assert list(np.where(before < cut, before, -1)) == list(np.where(after < cut, after, -1))
        assert list(before) != list(after)


@pytest.mark.parametrize("seed", range(8))
def test_the_policy_lp_runs_jobs_in_the_order_of_the_printed_lp(seed):
    """Elyasi and Salmasi's objective 11: x[j, k] puts job j in place k."""
    rng, count = np.random.default_rng(seed), 7
    lengths, sd = rng.permutation(30)[:count] + 1.0, rng.uniform(1, 9, count)
    due, model = rng.uniform(400, 900, count), cpsched.Model()
    costs = np.outer(lengths, count - np.arange(count)) - (due / sd)[:, None]
    once = np.vstack((np.kron(np.eye(count), np.ones(count)), np.tile(np.eye(count), count)))
    places = linprog(costs.ravel(), A_eq=once, b_eq=np.ones(2 * count)).x.reshape(count, count)
    model.add_machines(1)
    for job in range(count):
        model.add_job(f"J{job}", lengths[job], due=cpsched.Normal(due[job], sd[job]))
    assert list(np.argsort(replay(model, "LP").start)) == list(places.argmax(axis=0))


@pytest.mark.parametrize("count", [2, 4, 6, *range(11, 25)])
def test_the_sub_problem_is_solved_exactly_up_to_the_cut_off(count):
    rng, scratch = np.random.default_rng(count), new_scratch(count, 1)
    scratch.length[:], scratch.due[:] = rng.uniform(1, 9, count), rng.uniform(0, 4 * count, count)
    scratch.sd[:], scratch.weight[:] = rng.uniform(1, 6, count), 1

    def cost(order):
        return ndtr(
            (np.cumsum(scratch.length[order]) - scratch.due[order]) / scratch.sd[order]
        ).sum()

    policy_kernels.best_sequence(scratch, count)
    found = scratch.order.tolist()
    rivals = map(list, itertools.permutations(found))
    if count > policy_kernels.LONGEST_EXACT_QUEUE:
        rests = [(job, [other for other in found if other != job]) for job in found]
        rivals = [[*rest[:k], job, *rest[k:]] for job, rest in rests for k in range(count)]
    assert cost(found) == pytest.approx(min(map(cost, rivals)), abs=1e-6)


def test_runs_repeat_whatever_the_workers():
    problem, policies = cpsched.generate("flow", jobs=12), ["SPT", "LP", "decomposition"]
    one, two = (
        cpsched.simulate(problem, policies, replications=600, workers=n).rows for n in (1, 2)
    )
    assert one == two
    assert one[1]["difference"] == 0
    assert one[2]["difference"] < -one[2]["difference_half_width"]


def test_features_that_dispatch_cannot_take_are_refused_by_name():
    with pytest.raises(cpsched.InputError, match="shifts"):
        cpsched.simulate(cpsched.generate("shifts"))


def test_planning_again_idles_a_machine_for_nothing_that_it_cannot_know():
    """Alone, `long` starts at once. With both known, the urgent one goes first."""
    for release, completions in ((1, [10, np.inf]), (0, [12, 2])):
        model = cpsched.Model()
        model.add_machines(1)
        model.add_job("long", 10, due=30)
        model.add_job("urgent", 2, release=release, due=4)
        assert list(replay(model, "replan").completion) == completions


def test_planning_again_beats_the_rules_and_repeats():
    problem, policies = cpsched.generate("flow", jobs=20), ["SPT", "decomposition", "replan"]
    one, two = (cpsched.simulate(problem, policies, replications=24, workers=n) for n in (1, 2))
    assert one.rows == two.rows
    assert one.rows[2]["tardy_jobs"] < min(
        0.85 * one.rows[0]["tardy_jobs"], one.rows[1]["tardy_jobs"]
    )


@pytest.mark.parametrize("kind", ["jobshop", "batch", "risky"])
def test_with_distant_due_dates_every_job_is_finished(kind):
    document = problem_document(cpsched.generate(kind, jobs=8, machines=3))
    for number, job in enumerate(document["jobs"]):
        job["due"], job["release"] = 10**6, 3 * number
    document.pop("completion_noise", None)
    assert np.isfinite(replay(document, "replan").completion).all()


def test_a_fixed_plan_is_a_policy(command):
    """No job is dropped before another on one machine, so the count is the plan's own value."""
    model = cpsched.Model()
    model.add_machines(2)
    for number in range(4):
        model.add_job(f"J{number}", cpsched.Normal(10, 2), due=40 if number < 2 else 21)
    cpsched.write(model, "p.json")
    plan = {"M1": ["J0", "J2"], "M2": ["J1", "J3"]}
    (row,) = cpsched.simulate(model, plan, replications=3000).rows
    truth = cpsched.evaluate(model, plan).objective
    assert row["tardy_jobs"] == pytest.approx(truth, abs=2 * row["half_width"])
    command("solve", "p.json", "-o", "plan.json")
    runs = command("simulate", "p.json", "--policy", "plan.json", "--policy", "replan", "--json")
    assert [row["name"] for row in runs["policies"]] == ["plan.json", "replan"]
    with pytest.raises(cpsched.InputError, match="J1"):
        cpsched.simulate(model, [[{"job": "J0", "machine": "M1", "start": 0, "end": 10}]])
