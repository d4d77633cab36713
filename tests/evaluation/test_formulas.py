"""Closed forms against quadrature or simulation, and tables against their functions."""

import numpy as np
import pytest
from scipy import integrate, stats
from small_problems import seeds, small_problem

import cpsched
from cpsched import Empirical, Erlang, Lognormal, Normal, Triangular, Uniform
from cpsched.cpsat.tables import Precision, Tables
from cpsched.evaluation.lateness import (
    Completion,
    WeightedLateness,
    expected_maximum,
    tardiness_moments,
)
from cpsched.instance.costs import Costs
from cpsched.instance.grid import Grid
from cpsched.instance.shop import Shop
from cpsched.problem.distributions import Fixed
from cpsched.report.shapes import exact_curve

LOG_VARIANCE = np.log(1 + 0.3**2)
DUE_DATES = [
    (Normal(100, 20), stats.norm(100, 20)),
    (Uniform(70, 120), stats.uniform(70, 50)),
    (Erlang(12.5, 0.125), stats.gamma(12.5, scale=8)),
    (Lognormal(100, 30), stats.lognorm(LOG_VARIANCE**0.5, scale=100 / np.exp(LOG_VARIANCE / 2))),
    (Triangular(60, 90, 150), stats.triang(1 / 3, 60, 90)),
    (Triangular(60, 60, 150), stats.triang(0, 60, 90)),
]
COMPLETIONS = [
    (Completion(105.0, 144.0), stats.norm(105, 12)),
    (Completion(90.0, 180.0, 0.5), stats.gamma(45, scale=2)),
    (Completion(90.0, 40.0, 0.5), stats.gamma(10, 70, 2)),
]


def moments(raw):
    return raw[0], raw[1], raw[2] - raw[1] ** 2


@pytest.mark.parametrize(("due", "law"), DUE_DATES)
@pytest.mark.parametrize("end", [40, 75, 100, 130, 400])
def test_tardiness_against_a_random_due_date(due, law, end):
    low, high = law.ppf(1e-14), min(end, law.isf(1e-14))
    raw = [
        integrate.quad(lambda d, k=k: (end - d) ** k * law.pdf(d), low, high)[0] if low < end else 0
        for k in range(3)
    ]
    assert (due.mean, due.variance) == pytest.approx((law.mean(), law.var()))
    assert due.shortfall(end) == pytest.approx(moments(raw), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(("completion", "law"), COMPLETIONS)
@pytest.mark.parametrize(
    "due", [Fixed(95), Empirical((80, 95, 95, 130)), *(due for due, _ in DUE_DATES)], ids=repr
)
def test_tardiness_of_a_random_completion(completion, law, due):
    ends = law.ppf((np.arange(400_000) + 0.5) / 400_000)
    tardy, mean, variance = due.shortfall(ends)
    raw = tardy.mean(), mean.mean(), (variance + mean**2).mean()
    assert tardiness_moments(completion, due) == pytest.approx(moments(raw), rel=5e-4)


def test_risky_jobs_has_a_floor_at_any_later_time():
    model = cpsched.Model()
    model.add_machines(1)
    model.add_job("a", Erlang(4, 1), due=4)
    model.minimize(risky_jobs=1)
    costs = Costs(Shop(model.build()))
    assert (costs.floor(0, 4, 4), costs.floor_from(0, 4)) == (1, 0)


def test_the_misprinted_theorem_is_not_followed():
    assert tardiness_moments(Completion(100.0, 400.0), Fixed(100))[1] == pytest.approx(7.979, 1e-4)


@pytest.mark.parametrize("due", [due for due, _ in DUE_DATES] + [Empirical((1, 2, 9))], ids=repr)
@pytest.mark.parametrize("count", [1, 3, 500])
def test_sums_of_draws_have_the_right_moments(due, count):
    draws = due.sample_sum(np.random.default_rng(0), 100_000, count)
    assert draws.mean() == pytest.approx(count * due.mean, rel=0.01)
    assert draws.var() == pytest.approx(count * due.variance, rel=0.03)


def test_the_expected_maximum_against_simulation():
    rng, parts, draws = np.random.default_rng(0), [], [np.zeros(10**6)]
    for weight, (completion, end), (due, date) in zip(
        (1, 2, 3), COMPLETIONS, DUE_DATES, strict=False
    ):
        parts.append(WeightedLateness(weight, completion, due))
        draws.append(weight * (end.rvs(10**6, rng) - date.rvs(10**6, rng)))
    assert expected_maximum(parts) == pytest.approx(np.max(draws, axis=0).mean(), rel=4e-3)


@pytest.mark.parametrize("seed", seeds(30))
def test_tables_lie_under_their_curves_and_near_them(seed):
    problem, unit = small_problem(seed, ("due", "noise")[seed % 2], plain=True)
    terms = (
        "expected_tardy_jobs",
        "expected_tardiness",
        "tardiness_variance",
        "expected_earliness",
    )
    costs = Costs(Shop(cpsched.read(problem, objective=terms[seed // 2 % 4])))
    count, grid = len(problem.jobs), Grid(unit / 500, True, 1)
    times = np.random.default_rng(seed).uniform(0, 12 * unit, 300)
    for job in np.flatnonzero(costs.curved).tolist():
        exact = exact_curve(costs, job, times, 0.0)
        scale = exact.max() + 1e-3
        tables = Tables(
            costs, grid, np.zeros(count), np.full(count, 6000), Precision(scale / 100), scale
        )
        excess = tables.along(job, times, 0.0) - exact
        assert excess.max() <= 1e-7 * scale
        assert np.median(excess) >= -0.02 * scale


@pytest.mark.parametrize(
    "term", ["expected_tardy_jobs", "expected_tardiness", "tardiness_variance"]
)
def test_tables_over_accumulated_variance_lie_under_their_curves(term):
    costs = Costs(Shop(cpsched.read(cpsched.generate("risky", jobs=4, mixed=True), objective=term)))
    tables = Tables(costs, Grid(1, True, 0), np.zeros(4), np.full(4, 900), Precision(0.1), 1.0)
    times = np.linspace(0, 900, 200)
    for variance in (1.0, 400.0, 9000.0):
        exact = exact_curve(costs, 0, times, variance)
        excess = tables.along(0, times, variance) - exact
        assert -0.12 * exact.max() <= excess.min() <= excess.max() <= 1e-9
