"""Interrupts, kills, threads and repeatability."""

import json
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import cpsched


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_leaves_its_best_result_to_resume_from(tmp_path, number):
    problem, path = cpsched.generate("jobshop", jobs=20), tmp_path / "r.json"
    cpsched.write(problem, tmp_path / "p.json")
    arguments = "-m", "cpsched", "solve", "p.json", "--time-limit", "600", "--json", "-o", path
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not path.exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(number)
        printed = process.communicate(timeout=120)[0]
    saved = cpsched.read_result(path)
    assert saved.interrupted
    assert cpsched.verify(problem, saved).ok
    if number != signal.SIGKILL:
        assert (process.returncode, json.loads(printed)["objective"]) == (0, saved.objective)
    assert cpsched.solve(problem, warm_start=path, time_limit=0.01).objective <= saved.objective


def test_a_warm_start_recomputes_the_stored_bound_and_trusts_none(monkeypatch):
    problem = cpsched.generate("jobshop", jobs=20)
    earlier = cpsched.solve(problem, work_limit=1)
    monkeypatch.setattr("cpsched.solving.stages.Stages.run", lambda *_: None)
    cold = cpsched.solve(problem).lower_bound
    assert earlier.lower_bound > cold
    inflated = earlier.to_dict() | {"lower_bound": earlier.objective}
    resumed = cpsched.solve(problem, warm_start=inflated)
    assert resumed.lower_bound == pytest.approx(earlier.proof["witnessed_bound"])
    assert cpsched.verify(problem, resumed).ok
    damaged = inflated | {"proof": {"witness": {"method": "capacity"}}}
    assert cpsched.solve(problem, warm_start=damaged).lower_bound == cold


def test_a_solver_that_overruns_is_left_behind(monkeypatch):
    released = threading.Event()
    monkeypatch.setattr("cpsched.solving.stages.Stages.run", lambda *_: released.wait())
    result = cpsched.solve(cpsched.generate("risky"), time_limit=0.2)
    released.set()
    assert result.status == "feasible"


@pytest.mark.parametrize(
    "settings",
    [
        {"kind": "risky", "jobs": 30, "machines": 3},
        {"kind": "jobshop", "case": "B"},
        {"kind": "jobshop", "case": "durations", "jobs": 6, "machines": 4},
        {"kind": "shifts"},
    ],
    ids=lambda settings: settings["kind"],
)
def test_a_work_limit_repeats_exactly_from_threads_and_disturbs_nothing(settings, capfd):
    def state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        return handlers, random.getstate(), np.random.get_state()[1].tolist()

    def run(_):
        result = cpsched.solve(cpsched.generate(**settings), work_limit=1, seed=3)
        return result.entries, result.objective, result.lower_bound

    before = state()
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(run, range(2))
    assert first == second
    assert state() == before
    assert capfd.readouterr() == ("", "")


def test_the_search_on_scenarios_beats_the_mean_time_optimum():
    problem = cpsched.generate("jobshop", jobs=8, machines=5, case="durations", cv=0.4)
    result = cpsched.solve(problem, work_limit=3)
    on_means = cpsched.evaluate(problem, cpsched.heuristic(problem, "mean-time optimum"))
    assert (result.status, result.evaluation["method"]) == ("feasible", "simulation")
    assert result.lower_bound < result.objective < on_means.objective


def test_a_simulated_service_level_is_met_with_confidence():
    model = cpsched.Model()
    model.add_machine("M1", breakdowns={"mtbf": 1000, "repair": 1})  # so that it is simulated
    model.add_job("cheap", cpsched.Lognormal(10, 4), due=24, service_level=0.95)
    model.add_job("dear", cpsched.Lognormal(10, 4), due=12, weight=9)
    result = cpsched.solve(model, work_limit=1)
    assert [entry.job for entry in result.entries] == ["cheap", "dear"]
    other_way = cpsched.evaluate(model, {"M1": ["dear", "cheap"]})
    assert other_way.objective < result.objective
    assert "95 % confidence" in other_way.violations[0].message


def test_help_loads_nothing_heavy():
    code = "import sys, cpsched.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
