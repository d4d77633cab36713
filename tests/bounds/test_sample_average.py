"""The statistical bound, against shops whose every plan and outcome can be counted."""

import numpy as np
import pytest
from scipy.stats import binom
from soak import laws

import cpsched
from cpsched.bounds.sample_average import search as samples
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Shop
from cpsched.runtime.clock import Clock


def statistical_bound(problem, seed, plan, work=0.02):
    search = samples.SampleSearch(Costs(shop := Shop(problem)), seed, lambda: plan, lambda _: None)
    while search.bound() is None:
        search.run(Clock(work, by_work=True), 1, lambda _: True)
    return shop.stated_cost(search.bound()["value"])


def any_plan(problem):
    return Shop(problem).plan(sorted(cpsched.heuristic(problem, "EDD"), key=lambda e: e.start))


@pytest.mark.parametrize("objective", ["expected_tardiness", "cvar_makespan"])
def test_over_200_seeds_it_is_above_the_optimum_no_more_often_than_it_may_be(objective):
    document = laws.draw(5, "shop") | {"objective": {objective: 1}}
    for job in document["jobs"]:
        job["weight"] = 1
    problem, optimum = cpsched.read(document), laws.Outcomes(document).optimum()
    bounds = np.array([statistical_bound(problem, seed, any_plan(problem)) for seed in range(200)])
    assert (bounds > optimum).sum() <= binom.ppf(0.99, 200, 1 - samples.CONFIDENCE)
    assert bounds.mean() > 0.9 * optimum


@pytest.mark.parametrize("kind", ["shop", "releases", "shared"])
def test_it_lies_under_the_optimum_of_other_small_shops(kind):
    above = 0
    for seed in range(20):
        problem = cpsched.read(document := laws.draw(seed, kind))
        optimum = laws.Outcomes(document).optimum()
        bound = statistical_bound(problem, seed, any_plan(problem))
        above += bound > optimum + 1e-9
        assert bound <= 1.06 * optimum + 1e-6
    assert above <= 4


def test_each_gap_is_shown_under_its_own_name(command):
    command(
        "generate", "jobshop", "--jobs", 5, "--machines", 4, "--case", "durations", "-o", "p.json"
    )
    said = command("solve", "p.json", "--work-limit", 1, "-o", "r.json", "--report", "r.html")
    result = cpsched.read_result("r.json")
    assert result.lower_bound < result.statistical_bound["value"] > 0.9 * result.objective
    comparison = command("compare", "p.json", "--time-limit", 3, "--method", "EDD")
    with open("r.html", encoding="utf-8") as page:
        for text in (said, page.read(), comparison):
            assert "proven gap" in text and "statistical gap" in text
