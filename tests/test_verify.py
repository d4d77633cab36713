import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import cpsched

STORED = Path(__file__).parent / "format1"


@pytest.fixture(scope="module")
def solved():
    problem = cpsched.generate("batch", jobs=16, machines=3)
    return problem, json.dumps(cpsched.solve(problem, work_limit=2, gap=0.01).to_dict())


def inflate(result):
    result |= {"lower_bound": result["objective"], "gap": 0.0}
    result["proof"]["method"] = "sequences"
    result["proof"]["witness"]["branches"][0]["multipliers"][0] += 50


@pytest.mark.parametrize(
    ("tamper", "words"),
    [
        (lambda r: r.update(objective=r["objective"] - 1), "objective is reported"),
        (lambda r: r.update(lower_bound=r["objective"] + 1), "above the objective"),
        (lambda r: r.update(gap=0.5), "gap is reported"),
        (lambda r: r.update(fingerprint="sha256:0"), "another problem"),
        (lambda r: r.update(status="infeasible"), "status is infeasible"),
        (lambda r: r["terms"].update(expected_mean_completion=1), "the term"),
        (lambda r: r["jobs"][0].update(tardy_probability=0.5), "tardy_probability"),
        (lambda r: r["schedule"][5].update(start=0), "duration"),
        (lambda r: r["schedule"].pop(), "missing"),
        (lambda r: r["proof"]["witness"].update(branches=[]), "witness is invalid"),
        (inflate, "more than its witness proves"),
    ],
)
def test_tampering_is_caught(solved, tamper, words):
    problem, result = solved[0], json.loads(solved[1])
    assert cpsched.verify(problem, result).ok
    tamper(result)
    assert words in " ".join(cpsched.verify(problem, result).failures)


def test_reprove_confirms_a_true_bound_and_refutes_a_false_one():
    problem = cpsched.generate("jobshop", jobs=7, machines=4)
    result = cpsched.solve(problem, engine="cpsat")
    assert "CP-SAT's word" in cpsched.verify(problem, result).trusted[0]
    again = cpsched.verify(problem, result, reprove=True)
    assert (again.ok, again.trusted) == (True, ())
    worse = cpsched.solve(problem, work_limit=1e-9).to_dict()
    worse |= {"lower_bound": worse["objective"], "gap": 0.0, "proof": result.proof}
    assert worse["objective"] > result.objective
    assert "is wrong" in cpsched.verify(problem, worse, reprove=True).failures[0]


@pytest.mark.parametrize("path", sorted(STORED.glob("*-result.json")), ids=lambda path: path.stem)
def test_files_of_format_1_open_whole_and_verify(path):
    problem_path = path.with_name(path.name.replace("-result", "-problem"))
    result = cpsched.read_result(path)
    assert result.to_dict() == json.loads(path.read_text())
    assert cpsched.read(problem_path) == result.problem
    assert cpsched.verify(problem_path, result).failures == ()


def test_verify_imports_no_solver():
    files = [str(STORED / f"sequences-{kind}.json") for kind in ("problem", "result")]
    code = (
        f"import sys, cpsched; assert cpsched.verify(*{files}); assert 'ortools' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_whole_number_and_its_float_have_one_fingerprint(tmp_path):
    drawn = cpsched.generate("risky", jobs=4)
    problem = replace(drawn, jobs=tuple(replace(job, weight=4) for job in drawn.jobs))
    cpsched.write(problem, tmp_path / "p.json")
    assert cpsched.verify(problem, cpsched.solve(tmp_path / "p.json")).ok
