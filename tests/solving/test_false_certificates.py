"""False certificates that the second release gave, and their kinds."""

import json
from pathlib import Path

import pytest

import cpsched
from cpsched.runtime import ledger

FAULTS = Path(__file__).parents[1] / "faults" / "certificates"


@pytest.mark.parametrize("engine", ["auto", "cpsat"])
@pytest.mark.parametrize(
    ("name", "optimum"), [("timetable-horizon", 0), ("timetable-infeasible", 2630)]
)
def test_a_timetable_does_not_cut_off_the_optimum(name, optimum, engine):
    path = FAULTS / f"{name}.json"
    assert cpsched.evaluate(path, FAULTS / f"{name}.schedule.json").objective == optimum
    result = cpsched.solve(path, engine=engine)
    assert (result.status, result.objective) == ("optimal", optimum)
    assert cpsched.verify(path, result, reprove=True, strict=True).ok


def test_a_constraint_may_reach_past_the_weeks_that_were_written_out():
    def far_apart(cp):
        rule = cp.model.add(cp.start("J1") >= cp.end("J0") + cp.ticks(2400))
        rule.only_enforce_if(cp.accepts("J1"))

    result = cpsched.solve(FAULTS / "constraint-calendar.json", constraints=[far_apart])
    assert (result.status, result.objective) == ("optimal", 0)


def test_a_constraint_that_no_horizon_covers_is_not_called_infeasible():
    def very_late(cp):
        root = cp.model.new_int_var(40_000, 50_000, "")
        cp.model.add_multiplication_equality(cp.start("J0"), [root, root])

    result = cpsched.solve(
        FAULTS / "constraint-calendar.json", constraints=[very_late], time_limit=3
    )
    assert result.status != "infeasible"


def test_a_coarse_grid_does_not_round_a_bound_up():
    result = cpsched.solve(path := FAULTS / "tick-roundup.json", work_limit=0.5, workers=1)
    assert result.lower_bound <= result.objective <= 3
    assert cpsched.verify(path, result).ok


@pytest.mark.parametrize("name", ["forged-tick", "legacy-downgrade"])
def test_a_forged_result_fails(name):
    assert cpsched.verify(FAULTS / f"{name}.json", FAULTS / f"{name}.result.json").failures


def test_an_honest_result_of_any_seed_passes():
    result = cpsched.solve(path := FAULTS / "seed-verify.json", seed=1, work_limit=0.3)
    assert result.overtime
    assert cpsched.verify(path, json.loads(json.dumps(result.to_dict()))).ok


def test_the_worst_outcome_has_its_own_units_lead():
    result = cpsched.solve(FAULTS / "cvar-units.json", work_limit=0.3)
    assert result.objective == pytest.approx(11 + 22)
    assert max(result.lower_bound, (result.statistical_bound or {}).get("value", 0)) <= 33 + 1e-9


def test_a_run_keeps_the_precedence_that_the_bound_keeps():
    path = FAULTS / "zero-circle.json"
    value = cpsched.evaluate(path, FAULTS / "zero-circle.schedule.json")
    assert value.objective == pytest.approx(1.25, rel=0.02)  # E max(U(0, 10) - 5, 0)
    assert cpsched.solve(path, engine="cpsat", work_limit=0.3).lower_bound <= 1.25


def test_a_small_trusted_optimum_gets_a_second_opinion(monkeypatch):
    def lie(stages, *_):
        incumbent = stages.root
        with ledger.turn_of("lie"):
            incumbent.prove(incumbent.value, {"method": "cp-sat"})

    problem = cpsched.generate("jobshop", jobs=4, machines=3, case="det")
    honest = cpsched.solve(problem, engine="cpsat", work_limit=5)
    assert honest.proof["confirmed"] == "by a plain model"
    monkeypatch.setattr("cpsched.solving.stages.Stages.run", lie)
    with pytest.raises(cpsched.CertificateError, match="no better schedule") as raised:
        cpsched.solve(problem, work_limit=5)
    assert cpsched.verify(problem, raised.value.result).ok


def test_lifting_a_shift_lifts_it_for_good():
    model = cpsched.Model()
    model.add_machines(2)
    model.add_shift(0, 4, 1)
    for name in "abc":
        model.add_job(name, 3, release=10**6 * (name == "c"))
    result = cpsched.solve(model)
    assert result.status == "infeasible"
    assert cpsched.verify(model, result, reprove=True, strict=True).ok
