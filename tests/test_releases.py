"""Programs and stored files of the releases keep working."""

import json
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import cpsched

FIRST, SECOND = (Path(__file__).with_name(name) for name in ("format1", "release2"))


@pytest.mark.parametrize(
    "path",
    [*sorted(FIRST.glob("*-result.json")), *sorted(SECOND.glob("*-result.json"))],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_a_stored_result_opens_whole_and_verifies(path):
    problem_path = path.with_name(path.name.replace("-result", "-problem"))
    result = cpsched.read_result(path)
    assert result.to_dict() == json.loads(path.read_text())
    assert result.options or cpsched.read(problem_path) == result.problem
    assert cpsched.verify(problem_path, result).failures == ()


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_an_exported_plan_reads_back(kind):
    evaluation = cpsched.evaluate(SECOND / "prices-problem.json", SECOND / f"prices-plan.{kind}")
    assert evaluation.objective == cpsched.read_result(SECOND / "prices-result.json").objective


def test_a_workbook_and_the_json_made_from_it_have_equal_jobs():
    workbook, converted = (cpsched.read(SECOND / f"workbook.{kind}") for kind in ("xlsx", "json"))
    assert any(step.step for step in workbook.operations())
    assert workbook.jobs == converted.jobs


def test_a_released_program_runs(tmp_path, data):
    arguments = sys.executable, SECOND / "program.py", tmp_path, data
    done = subprocess.run(arguments, check=False, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_result_records_the_versions_that_made_it():
    versions = cpsched.solve(cpsched.generate("risky", jobs=3)).to_dict()["versions"]
    assert versions["cpsched"] == cpsched.__version__ != "0.1.0"
    assert versions["ortools"] == metadata.version("ortools")
