"""Limits that must hold, and files, disks and caches that fail."""

import gzip
import json
import os
import resource
import subprocess
import sys
import time
import types
from pathlib import Path
from unittest import mock

import pytest

import cpsched
from cpsched.cpsat import parameters
from cpsched.evaluation import quote
from cpsched.runtime.clock import Clock
from cpsched.solving import first_plans
from cpsched.studies import runner, study
from cpsched.studies.digests import digest_of

FAULTS = Path(__file__).parents[1] / "faults" / "running"


def packed(name):
    return cpsched.read(json.loads(gzip.decompress((FAULTS / f"{name}.json.gz").read_bytes())))


def run(*arguments, file_size=None, **settings):
    limit = file_size and (lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (file_size,) * 2))
    settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | settings
    done = subprocess.run([sys.executable, *arguments], preexec_fn=limit, check=False, **settings)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def test_a_rule_that_never_finishes_does_not_hold_the_solve(monkeypatch):
    def endless(costs, rule, clock):
        while clock.running:
            time.sleep(0.01)

    monkeypatch.setattr("cpsched.solving.first_plans.dispatch", endless)
    assert cpsched.solve(FAULTS / "rules-overrun.json", time_limit=0.01).status == "unknown"


@pytest.mark.parametrize("name", ["rules-overrun", "project-overrun"])
def test_rules_stop_at_the_limit_with_a_plan_or_without(name):
    problem = packed(name) if name == "project-overrun" else FAULTS / f"{name}.json"
    with mock.patch.object(first_plans, "dispatch", wraps=first_plans.dispatch) as passes:
        assert cpsched.solve(problem, work_limit=1e-9).status != "infeasible"
    assert passes.call_count <= (1 if name == "project-overrun" else 12)


def test_the_problem_on_which_rules_fail_has_a_schedule():
    paths = FAULTS / "rules-overrun.json", FAULTS / "rules-overrun.schedule.json"
    assert cpsched.evaluate(*paths, samples=100).feasible


def test_the_shortest_limit_does_not_lose_to_the_rule():
    assert cpsched.solve(packed("short-limit"), work_limit=1e-9).objective <= 324_766


def test_all_files_share_one_simulation_of_promises(command):
    with mock.patch.object(quote, "_scenarios", wraps=quote._scenarios) as simulations:
        files = "-o", "p.html", "-o", "p.xlsx", "--report", "q.html"
        command("solve", FAULTS / "plant30.json", "--work-limit", "1e-9", *files)
    assert simulations.call_count == 1


def test_an_output_that_fails_costs_neither_the_others_nor_the_result(command, monkeypatch, data):
    replace = Path.replace

    def unless_open_in_excel(path, target):
        if target.suffix == ".xlsx":
            raise PermissionError(13, "Permission denied")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", unless_open_in_excel)
    said = command("solve", data / "egilmez-12.json", "-o", "p.xlsx", "-o", "p.csv", status=2)
    assert "optimal" in said
    assert "p.xlsx: cannot be written" in said
    assert Path("p.csv").exists()
    (rescued,) = Path().glob("cpsched-result-*.json")
    assert rescued.name in said
    assert cpsched.verify(data / "egilmez-12.json", rescued).ok


def test_a_folder_that_is_moved_during_the_solve_does_not_end_it(command, monkeypatch, data):
    def solve(problem, on_improvement, **_):
        Path("out").rename("moved")
        on_improvement(result)
        return result

    Path("out").mkdir()
    result = cpsched.solve(data / "egilmez-12.json")
    monkeypatch.setattr("cpsched.api.solve", solve)
    said = command("solve", data / "egilmez-12.json", "-o", "out/p.csv", "-o", "p.json", status=2)
    assert "The search goes on" in said
    assert cpsched.read_result("p.json").status == "optimal"


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("solve egilmez-12.json -o p.xlsx", "p.xlsx"),
        ("template", "template.xlsx"),
        ("study egilmez-12.json --method EDD,SPT --seeds 30 --processes 1", "study.csv"),
        ("convert egilmez-12.json", "standard output"),
    ],
)
def test_a_full_disk_gives_a_message(words, named, tmp_path, data):
    arguments = [data / word if word.endswith("12.json") else word for word in words.split()]
    with (tmp_path / "printed").open("w") as file:
        output = file if named == "standard output" else subprocess.PIPE
        done = run("-m", "cpsched", *arguments, file_size=1000, cwd=tmp_path, stdout=output)
    assert done.returncode == 2
    assert f"Error: {named}" in done.stderr


def test_a_damaged_kernel_cache_is_built_again(tmp_path):
    code = (
        "own = ('bounds.envelopes.kernels',)\n"
        "from cpsched.runtime.compilation import is_cached; print(is_cached(own))\n"
        "from cpsched.solving.warmup import load; load(own); print(is_cached(own))"
    )
    settings = {"env": os.environ | {"CPSCHED_CACHE_DIR": str(tmp_path)}}
    assert run("-c", code, file_size=1000, **settings).stdout.split() == ["False", "False"]
    assert run("-c", code, **settings).stdout.split() == ["False", "True"]
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(b"" if path.suffix == ".nbi" else path.read_bytes()[::-1])
    assert run("-c", code, **settings).stdout.split() == ["False", "True"]


def test_times_that_hardly_vary_are_fitted(command):
    assert " 600 " in command("fit", FAULTS / "steady.csv")
    for odd in (600.01, 600.1, 601, 630):
        Path("log.csv").write_text("part,duration\n" + "Cure,600\n" * 20 + f"Cure,{odd}\n")
        assert "Cure" in command("fit", "log.csv")


def test_a_study_runs_an_edited_function_again(tmp_path):
    def rows(helper):
        source = f"def helper(): {helper}\ndef method(problem, seed): return {{'x': helper()}}"
        exec(source, names := {})
        settings = {"output": tmp_path / "study.csv", "processes": 1}
        return cpsched.study({"kind": "risky", "jobs": 3}, names["method"], **settings).rows

    first = rows("import time; return time.time()")[0]["x"]
    assert rows("import time; return time.time()  # a comment")[0]["x"] == first
    assert rows("return 2")[0]["x"] == 2


def test_a_digest_sees_defaults_closures_and_objects():
    class Rule:
        def __init__(self, k):
            self.k = k

        def __call__(self):
            return self.k

    def closure(k):
        return lambda: k

    for make in (Rule, closure, lambda k: lambda k=k: k, lambda k: closure({"a": {k}})):
        assert digest_of(make(1)) == digest_of(make(1)) != digest_of(make(2))


def test_a_schedule_that_cannot_run_is_a_row_of_a_comparison(command):
    model = cpsched.Model()
    model.add_machines(2)
    model.add_job("a").add_operation(1, "M1").add_operation(1, "M2")
    model.add_job("b").add_operation(1, "M2").add_operation(1, "M1")
    cpsched.write(model, "p.json")
    Path("good.csv").write_text("job,machine\na,M1\nb,M1\nb,M2\na,M2\n")
    Path("stuck.csv").write_text("job,machine\nb,M1\na,M1\na,M2\nb,M2\n")
    files = "--schedule", "good.csv", "--schedule", "stuck.csv"
    rows = command("compare", "p.json", *files, "--method", "SPT", "--json")["methods"]
    assert {row["name"]: row["feasible"] for row in rows if "." in row["name"]} == {
        "good.csv": True,
        "stuck.csv": False,
    }


def test_json_is_not_written_under_another_formats_name(tmp_path):
    with pytest.raises(cpsched.InputError, match="cannot write tex"):
        cpsched.write(cpsched.generate("risky"), tmp_path / "x.tex")
    assert not list(tmp_path.iterdir())


def test_on_windows_a_lock_is_not_deleted_while_it_is_held(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "sys", types.SimpleNamespace(platform="win32"))
    with study._journal(tmp_path / "study.csv"):
        monkeypatch.setattr(Path, "unlink", unlink := mock.Mock())
    unlink.assert_not_called()


def test_on_windows_a_worker_waits_on_its_parents_handle(monkeypatch):
    monkeypatch.setattr(runner, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "_winapi", api := mock.Mock())
    runner._wait_for_end_of(os.getppid())
    api.WaitForSingleObject.assert_called_once_with(api.OpenProcess.return_value, api.INFINITE)


@pytest.mark.parametrize(("after_pyarrow", "workers"), [(True, 1), (False, 8)])
def test_on_macos_cpsat_has_one_thread_beside_pyarrow(monkeypatch, after_pyarrow, workers):
    monkeypatch.setattr(parameters, "sys", types.SimpleNamespace(platform="darwin"))
    monkeypatch.setattr("cpsched.cpsat.LOADED_AFTER_PYARROW", after_pyarrow)
    assert parameters.new_solver(Clock(1), parameters.Effort(8)).parameters.num_workers == workers
