"""The papers' own figures, and each script in models/ at its quick size."""

import itertools
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.special import ndtr

import cpsched


def script(name):
    return runpy.run_path(str(Path(__file__).parent.parent / "models" / f"{name}.py"))


def printed(name):
    """A script's lines, each as its label and the numbers after it."""
    main = script(name)["main"]
    lines = CliRunner().invoke(main, [], catch_exceptions=False).output.splitlines()

    def rows(label):
        tails = [line.split(label, 1)[1] for line in lines if label in line]
        return [[float(n) for n in re.findall(r"-?\d+\.?\d*(?:e-\d+)?", tail)] for tail in tails]

    return rows


def test_egilmez():
    rows = printed("egilmez")
    assert rows("Table 2")[0][:5] == [6, 4, 2, 2.680422, 4.680422]
    assert rows("Table 3")[0][:5] == [6, 4, 2, 2.210564, 4.210564]
    twelve, on_means, eighteen = rows("optimum")
    assert twelve[:5] == [9, 1, 2, 2.002625, 4.002625]
    assert eighteen[5] <= eighteen[4] <= on_means[4]


@pytest.mark.parametrize("engine", ["auto", "cpsat"])
def test_the_twelve_jobs_are_bracketed_by_either_engine(data, engine):
    result = cpsched.solve(data / "egilmez-12.json", engine=engine, work_limit=3)
    assert result.lower_bound <= 4.0026253 <= result.objective + 1e-7
    assert result.model_objective <= result.objective
    assert result.status == "optimal" or engine == "cpsat"


def test_elyasi():
    rows = printed("elyasi")
    spt, _, decomposition, better, paper_spt, *_ = rows("average")[0]
    assert spt == pytest.approx(paper_spt, rel=0.1)
    assert decomposition < spt
    assert better > 5
    assert rows("ANOVA p:")[0][0] < 0.05


def test_arnaout():
    rows = printed("arnaout")
    for relative, least, most in zip(*map(rows, ("to PMWP", "at least", "at most")), strict=True):
        assert min(relative[:2]) > max(relative[2:])
        assert all(0 <= low <= high <= low + 2 for low, high in zip(least, most, strict=True))
    assert len(rows("to PMWP")) == 4


def completions(problem, orders):
    """By the longest path; None if the machines' orders wait for each other."""
    jobs, queues = {job.name: list(job.operations) for job in problem.jobs}, dict(orders)
    ends, free = dict.fromkeys(jobs, 0.0), dict.fromkeys(queues, 0.0)
    while any(queues.values()):
        ready = [m for m, queue in queues.items() if queue and jobs[queue[0]][0].machines == (m,)]
        if not ready:
            return None
        (name, *queues[ready[0]]), machine = queues[ready[0]], ready[0]
        length = jobs[name].pop(0).durations[0].mean
        ends[name] = free[machine] = max(ends[name], free[machine]) + length
    return np.array(list(ends.values()))


def tardiness(problem, orders, cv=0.0):
    """Weighted and expected, if each completion is normal with this cv."""
    if (ends := completions(problem, orders)) is None:
        return np.inf
    late, sd = ends - [job.due.mean for job in problem.jobs], cv * ends + 1e-9
    excess = late * ndtr(late / sd) + sd * np.exp(-((late / sd) ** 2) / 2) / np.sqrt(2 * np.pi)
    return excess @ [job.weight for job in problem.jobs]


@pytest.mark.parametrize("seed", range(4))
def test_bozejkos_searches_reach_the_optimum_of_their_own_criteria(seed):
    problem = cpsched.generate("jobshop", jobs=4, machines=2, case="A", cv=0.3, seed=seed)
    orders = list(itertools.permutations(job.name for job in problem.jobs))
    names = [machine.name for machine in problem.machines]
    plans = [dict(zip(names, pair, strict=True)) for pair in itertools.product(orders, repeat=2)]
    for search, cv in (("AD", 0.0), ("AP_E", 0.3)):
        found = tardiness(problem, script("bozejko")["sequences"](problem, search), cv)
        assert found == pytest.approx(min(tardiness(problem, plan, cv) for plan in plans), abs=1e-3)


@pytest.mark.parametrize("case", "ABCD")
def test_bozejkos_figures_are_those_of_a_plain_simulation(case):
    model, shop = script("bozejko"), cpsched.generate("jobshop", jobs=8, machines=4, seed=1)
    problem = cpsched.generate("jobshop", base=shop, case=case, cv=0.3, seed=1)
    rng = np.random.default_rng(1)
    draws = [model["disturbed"](problem, case, 0.3, rng) for _ in range(4)]
    anew = sum(tardiness(draw, model["sequences"](draw, "AD")) for draw in draws)
    plans = {name: model["sequences"](problem, name) for name in model["SEARCHES"]}
    values = {name: np.array([tardiness(d, plan) for d in draws]) for name, plan in plans.items()}
    figures = model["resistance"](case, 0.3, 4, shop, 1)
    for name, own in values.items():
        assert figures[name] == pytest.approx(100 * (own.sum() / anew - 1), abs=1e-4)
        if name != "AD":
            assert figures[f"{name} %NG"] == 100 * np.mean(own <= values["AD"] + 1e-6)
            assert figures[f"{name} %L"] == 100 * np.mean(own < values["AD"] - 1e-6)

    def times(drawn):
        lengths = [step.durations[0].mean for step in drawn.operations()]
        return np.array(lengths if case in "AC" else [job.due.mean for job in drawn.jobs])

    means = times(problem)
    drawn = np.array([times(model["disturbed"](problem, case, 0.3, rng)) for _ in range(150)])
    scores = (drawn - means) / (0.3 * means if case in "AB" else np.sqrt(means))
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.08)


def test_bozejko():
    ours = printed("bozejko")("ours")
    assert len(ours) == 4
    # Erlang due dates spread far less than normal operation times disturb a plan.
    assert ours[3][0] < ours[0][0]


def test_akyol():
    rows = printed("akyol")
    plant, certified = rows(" plant ")[:4], rows("cpsched")
    assert {row[0] for row in plant} == {50328}
    assert certified[0][3:5] == [42264, 42264]
    assert all(
        ours[4] <= ours[3] < theirs[3] for ours, theirs in zip(certified, plant, strict=True)
    )


@pytest.mark.parametrize("capacities", ["12-9", "10-12"])
def test_the_least_makespan_of_the_plant(data, capacities):
    result = cpsched.solve(data / f"akyol-{capacities}.json")
    assert (result.status, result.objective) == ("optimal", 42264)


def test_the_fabrication_week():
    rows = printed("fabrication")
    (planned,), (truly,), (robust,) = (
        rows(text)[0] for text in ("late are", "nights:", "overruns:")
    )
    assert planned < robust <= truly and rows("late start:")[0][0] > robust
