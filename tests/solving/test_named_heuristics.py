"""Each named rule on a case worked out by hand, and the comparison that ranks them."""

import itertools

import pytest

import cpsched
from cpsched import Normal


def order(problem, rule):
    machines = {}
    for entry in cpsched.heuristic(problem, rule):
        machines[entry.machine] = machines.get(entry.machine, "") + entry.job
    return list(dict(sorted(machines.items())).values())


def one_machine():
    model = cpsched.Model()
    model.add_machines(1)
    for name, length, due, weight in (
        ("a", 4, 4, 1),
        ("b", 2, 5, 1),
        ("c", 3, 6, 6),
        ("d", 1, 20, 1),
    ):
        model.add_job(name, length, due=due, weight=weight)
    return model.build()


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("SPT", "dbca"),
        ("EDD", "abcd"),
        ("WSPT", "cdba"),  # p / w is 4, 2, 0.5, 1
        ("MWP", "dcba"),  # p (1 - 0.1 w) is 3.6, 1.8, 1.2, 0.9
        ("Moore-Hodgson", "bcda"),  # a and b end at 6 > 5, so the longer, a, goes last
        # At 0, w / p exp(-slack / 5) is .25, .27, 1.10, .02. At 3: a .25, b .5. At 5: a .25, d .06.
        ("ATC", "cbad"),
    ],
)
def test_rules_on_one_machine(rule, expected):
    assert order(one_machine(), rule) == [expected]


def test_first_come_first_served():
    model = cpsched.Model()
    model.add_machines(1)
    for name, length, release in (("a", 1, 3), ("b", 9, 2), ("c", 5, 0)):
        model.add_job(name, length, release=release)
    assert order(model, "FCFS") == ["cba"]


def test_a_job_that_a_rule_leaves_without_room_goes_first():
    model = cpsched.Model()
    model.add_machine("M", [(0, 5), (6, 9)])
    for name, length in (("a", 1), ("b", 2), ("c", 5)):
        model.add_job(name, length)
    assert order(model, "SPT") == ["cab"]


def test_weng_counts_setups_and_pmwp_counts_loads():
    model = cpsched.Model()
    model.add_machines(2)
    model.add_job("a", {"M1": 2, "M2": 9})
    model.add_job("b", {"M1": 3, "M2": 20})
    model.add_job("c", {"M1": 4, "M2": 30})
    model.add_job("d", {"M1": 5, "M2": 12})
    model.add_setup("a", "b", 4)
    # Weng: M1 takes a, and M2, being free, its best, d. After a, c (4) beats b (3 + 4).
    assert order(model, "Weng") == ["acb", "d"]
    # PMWP: a at 2, c at 6 and b at 9 all beat d on M2 (12), which then beats d on M1 (14).
    assert order(model, "PMWP") == ["acb", "d"]
    model.add_job("e", {"M1": 1, "M2": 13})
    # With e first, M1 is busy to 10. Weng's M2 still starts at once, and now takes a (9).
    assert order(model, "Weng") == ["ebcd", "a"]
    assert order(model, "PMWP") == ["eacb", "d"]


def test_the_mean_time_optimum_ignores_risk():
    model = cpsched.Model()
    model.add_machines(1)
    model.add_job("a", Normal(10, 5), due=20, weight=10)
    model.add_job("b", Normal(10, 0.1), due=10.5)
    assert order(model, "mean-time optimum") == ["ba"]
    assert [entry.job for entry in cpsched.solve(model).entries] == ["a", "b"]


def test_each_tabu_search_follows_its_own_criterion():
    model = cpsched.Model()
    model.add_machines(2)
    for name, due, weight in (("a", 29, 1), ("b", Normal(30, 10), 1)):
        model.add_job(name, due=due, weight=weight).add_operation(10, "M1").add_operation(10, "M2")
    # The second job ends at 30. With b second the mean is 0 at the means and 3.99 in truth, and
    # the variance 34.1. With a second they are 1, 1.83 and 6.8.
    assert [order(model, name)[0] for name in ("AD", "AP_E", "AP_ED")] == ["ab", "ba", "ba"]
    model = cpsched.Model()
    model.add_machines(2)
    for name, due in (("a", 25), ("b", Normal(30, 10))):
        model.add_job(name, due=due).add_operation(10, "M1").add_operation(10, "M2")
    # Now a second costs 5.83 in the mean, so only the variance still speaks for it.
    assert [order(model, name)[0] for name in ("AD", "AP_E", "AP_ED")] == ["ab", "ab", "ba"]


def test_compare_ranks_schedules_and_callables_and_sets_aside_the_infeasible():
    problem = cpsched.read(one_machine(), objective="total_tardiness")
    optimum = min(
        cpsched.evaluate(problem, {"M1": p}).objective for p in itertools.permutations("abcd")
    )
    broken = [{"job": job, "machine": "M1", "start": 0, "end": 1} for job in "abcd"]
    own = {"mine": {"M1": list("dabc")}, "reversed": lambda p: {"M1": list("dcba")}, "bad": broken}
    comparison = cpsched.compare(problem, own, methods=["edd"])
    rows = {row["name"]: row for row in comparison.rows}
    assert comparison.lower_bound == optimum == rows["cpsched"]["objective"] == 5
    assert list(rows) == ["cpsched", "reversed", "EDD", "mine", "bad"]
    assert (rows["EDD"]["objective"], rows["EDD"]["max_loss"]) == (19, pytest.approx(2.8))
    assert rows["bad"]["objective"] is None
    assert "overlap" in {violation["rule"] for violation in rows["bad"]["violations"]}


def test_simulated_rows_share_their_random_numbers():
    problem = cpsched.generate("jobshop", jobs=5, machines=3, case="durations")
    own = {"twin": cpsched.heuristic(problem, "EDD")}
    rows = {r["name"]: r for r in cpsched.compare(problem, own, methods=["EDD"], time_limit=1).rows}
    assert rows["twin"]["objective"] == rows["EDD"]["objective"]
    assert rows["EDD"]["evaluation"] == "simulation"
    apart = (rows["EDD"]["half_width"] ** 2 + rows["cpsched"]["half_width"] ** 2) ** 0.5
    assert rows["EDD"]["difference_half_width"] < apart


def test_a_rule_that_does_not_apply_says_what_it_needs():
    with pytest.raises(cpsched.InputError, match="needs a job shop"):
        cpsched.heuristic(one_machine(), "AD")
