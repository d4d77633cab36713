"""The papers' own figures, and each script in models/ at its quick size."""

import re
import runpy
from pathlib import Path

import pytest
from click.testing import CliRunner

import cpsched


def printed(name):
    """A script's lines, each as its label and the numbers after it."""
    main = runpy.run_path(str(Path(__file__).parent.parent / "models" / f"{name}.py"))["main"]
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
    spt, lp, decomposition, better, paper_spt, *_ = rows("average")[0]
    assert spt == lp == pytest.approx(paper_spt, rel=0.1)
    assert decomposition < spt
    assert better > 5
    assert rows("ANOVA p:")[0][0] < 0.05


def test_arnaout():
    rows = printed("arnaout")
    for relative, least, most in zip(*map(rows, ("to PMWP", "at least", "at most")), strict=True):
        assert min(relative[:2]) > max(relative[2:])
        assert all(0 <= low <= high <= low + 2 for low, high in zip(least, most, strict=True))
    assert len(rows("to PMWP")) == 4


def test_bozejko():
    ours = printed("bozejko")("ours")
    assert len(ours) == 4
    for _, _, not_worse, better, _, not_worse_too, better_too in ours:
        assert 0 <= better <= not_worse <= 100
        assert 0 <= better_too <= not_worse_too <= 100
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
