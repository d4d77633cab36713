"""Distributions from a log of actual times."""

import numpy as np
import pandas as pd
import pytest

import cpsched

LAWS = {
    "lognormal": lambda rng, n: rng.lognormal(0, 0.4, n),
    "gamma": lambda rng, n: rng.gamma(3, 1 / 3, n),
    "normal": lambda rng, n: rng.normal(1, 0.1, n),
    "two humps": lambda rng, n: rng.normal(1, 0.05, n) * rng.choice((1, 2), n, p=(0.75, 0.25)),
}


def log_of(law, rows, parts, seed):
    rng, levels = np.random.default_rng(seed), np.random.default_rng(0).uniform(10, 90, parts)
    times = (levels[:, None] * LAWS[law](rng, (parts, rows))).ravel()
    names = np.repeat([f"P{number}" for number in range(parts)], rows)
    return pd.DataFrame({"part": names, "machine": "Saw", "duration": times})


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("rows", "parts"), [(3, 150), (10, 50), (80, 10)])
def test_a_90_percent_time_holds_about_90_percent_of_the_time(law, rows, parts):
    fit, later = cpsched.fit(log_of(law, rows, parts, 1)), log_of(law, 300, parts, 2)
    promises = later["part"].map({row["part"]: row["p90"] for row in fit.rows})
    assert (later["duration"] <= promises).mean() == pytest.approx(0.9, abs=0.045)
    assert fit.calibration["held"] == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize("law", LAWS)
def test_many_rows_give_their_own_law(law):
    (row,) = cpsched.fit(log_of(law, 3000, 1, 3)).rows
    assert row["distribution"] == law.replace("two humps", "empirical")


def test_a_quoted_date_holds_for_times_that_the_fit_has_not_seen():
    model = cpsched.Model()
    model.add_machine("Saw")
    for number in range(5):
        model.add_job(f"P{number}", 1)
    problem = cpsched.read(model, history=log_of("lognormal", 200, 5, 1))
    promise = cpsched.quote(problem, {"Saw": [f"P{n}" for n in range(5)]}, 0.9).job_rows[-1]
    ends = log_of("lognormal", 4000, 5, 2)["duration"].to_numpy().reshape(5, -1).sum(axis=0)
    assert (ends <= promise["promise"]).mean() == pytest.approx(0.9, abs=0.035)


def test_the_command_shows_counts_fallbacks_and_outliers(command, tmp_path):
    lines = ["Part No;Family;Step;Work centre;Actual start;Actual end"]
    for day, minutes in enumerate((30, 33, 28, 35, 31, 29, 32, 34, 30, 599), 1):
        end = f"{8 + minutes // 60}:{minutes % 60:02}"
        lines.append(f"Shaft;Turned;10;Lathe;{day}.03.2027 08:00;{day}.03.2027 {end}")
    lines += ["Pin;Turned;10;Lathe;1.03.2027 09:00;1.03.2027 09:12", "Pin;Turned;10;Lathe;;"]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    shaft, pin = command("fit", "log.csv", "--json")["groups"]
    assert (shaft["count"], shaft["outliers"]) == (10, [{"row": 11, "time": 599}])
    assert (pin["count"], pin["spread_from"]) == (1, "the family")
    said = command("fit", "log.csv")
    assert "row 11: 599" in said and "lack a time or a name: 13" in said and "minutes" in said


def test_solve_plans_with_the_history_and_verify_remembers_it(command, tmp_path):
    log = pd.DataFrame({"part": "A", "step": [10, 20] * 20, "machine": ["Saw", "Mill"] * 20})
    log["quantity"], log["hours"] = 4, np.tile((2.0, 4.0), 20)
    log.to_csv(tmp_path / "log.csv", index=False)
    jobs = "job,machine,duration (min),quantity\nA,Saw,1,2\nA,Mill,1,2\nB,Drill,7,1\n"
    (tmp_path / "jobs.csv").write_text(jobs)
    options = "--history", "log.csv", "--objective", "makespan"
    assert "no times for 'B'" in command("solve", "jobs.csv", *options, "-o", "plan.json")
    assert cpsched.read_result("plan.json").objective == 180
    assert "verified" in command("verify", "jobs.csv", "plan.json")


def test_an_unseen_part_takes_its_family_or_else_the_spread_of_its_machine():
    model = cpsched.Model()
    model.add_machine("Saw")
    model.add_job("New", 1, family="Bars")
    model.add_job("Other", 500)
    log = log_of("lognormal", 400, 1, 1).assign(family="bars")
    new, other = (job.operations[0].durations[0] for job in cpsched.read(model, history=log).jobs)
    assert new.mean == pytest.approx(log["duration"].mean(), rel=0.01)
    assert (other.mean, other.variance**0.5 / 500) == pytest.approx((500, 0.417), rel=0.1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("part,duration\nA,3\nA,-2\n", "B3"),
        ("part,start,end\nA,2027-03-01 09:00,2027-03-01 08:00\n", "C2 (end): it ends before"),
        ("part,start,end\nA,5,3\n", "C2 (end): it ends before"),
        ("part,duration\nA,\nB,\n", "no usable rows: rows 2, 3"),
        ("part,duration\n", "no usable rows"),
        ("part,duration\nA,soon\n", "B2"),
        ("part,colour\nA,red\n", "duration"),
    ],
)
def test_a_bad_log_gets_a_message_with_the_row(command, tmp_path, text, words):
    (tmp_path / "log.csv").write_text(text)
    assert words in command("fit", "log.csv", status=2)


def test_a_spreadsheets_numbers_for_dates_are_not_taken_for_times():
    with pytest.raises(cpsched.InputError, match="number for a date"):
        cpsched.fit(pd.DataFrame({"part": ["Gate"], "start": [46461.33], "end": [46461.38]}))


def test_a_logs_totals_are_not_fitted():
    log = log_of("normal", 10, 1, 0)
    totals = pd.DataFrame({"part": ["P0 Total", "Grand Total"], "duration": log["duration"].sum()})
    fit = cpsched.fit(pd.concat([log, totals], ignore_index=True))
    assert fit.rows == cpsched.fit(log).rows and "totals in" in " ".join(fit.notes)
