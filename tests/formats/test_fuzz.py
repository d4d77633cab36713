"""Whatever a parser is given, it returns or raises InputError. `make soak` runs this for longer."""

import contextlib
import copy
import faulthandler
import io
import json
import os
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cpsched
from cpsched.formats.benchmarks import READERS
from cpsched.formats.options import ReadOptions
from cpsched.formats.schedules import read_moment, read_progress
from cpsched.problem.history import with_history

EXAMPLES = int(os.environ.get("CPSCHED_FUZZ", "100"))
fuzz = settings(
    max_examples=EXAMPLES,
    derandomize="CPSCHED_FUZZ" not in os.environ,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
STORED = Path(__file__).parents[1] / "format1"
PROBLEM = json.loads((STORED / "features-problem.json").read_text())
PROBLEM["calendar"] = {"start": "2027-03-01T06:00", "unit": "minutes"}
SMALL = {
    "machines": [{"name": "M1", "available": [[0, 50]]}, {"name": "M2"}],
    "jobs": [
        {"name": "A", "due": 4, "operations": [{"duration": 3}, {"duration": 2}]},
        {"name": "B", "due": 5, "deadline": 30, "operations": [{"duration": 4}]},
    ],
    "calendar": PROBLEM["calendar"],
}
WORDS = [
    *("", " ", "job", "machine", "duration", "due", "release", "sd", "weight", "start", "end"),
    *("operation", "family", "quantity", "deadline", "from", "to", "capacity", "duration (h)"),
    *(
        "A",
        "B",
        "M1",
        "M2",
        "M1;M2",
        "0",
        "1",
        "-1",
        "2,5",
        "1.000,5",
        "1e400",
        "nan",
        "inf",
        "1:30",
    ),
    *("50%", "=1+1", "#N/A", "2027-03-01", "1/2/2027", "31.12.27 25:00", "0001-01-01T00:00+14:00"),
    *(
        "9999-12-31T23:59Z",
        "normal",
        "erlang",
        "empirical",
        "dist",
        "mean",
        "\x00",
        "²",
        "٣",
        "9" * 400,
    ),
]
numbers = st.sampled_from([0, 1, -1, 2, 0.5, 1e-320, 1e12, 1e300, 10**400]) | st.floats()
words = st.sampled_from(WORDS) | st.text(max_size=6)
dates = st.from_regex(
    r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}([T ]\d{1,2}:\d\d(:\d\d)?( ?[AP]M|Z|[+-]\d\d:\d\d)?)?",
    fullmatch=True,
)
values = st.recursive(
    st.none() | st.booleans() | numbers | words,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=5,
)
cells = words | dates | st.integers(0, 9).map(str)
OPTIONS = {"machines": st.integers(-1, 3), "start": dates | words, "time_unit": st.just("hours")}
OPTIONS |= {"decimal": st.sampled_from(",."), "date_order": st.sampled_from(["dmy", "mdy"])}
options = st.fixed_dictionaries({}, optional=OPTIONS)


@contextlib.contextmanager
def only_input_errors():
    """A hang ends the process, with a trace."""
    faulthandler.dump_traceback_later(120, exit=True, file=2)
    try:
        with contextlib.suppress(cpsched.InputError):
            yield
    finally:
        faulthandler.cancel_dump_traceback_later()


@st.composite
def mutated(draw, original, replacements=values):
    """A few parts of a valid document replaced, dropped or doubled."""
    document = copy.deepcopy(original)
    for _ in range(draw(st.integers(1, 3))):
        node = document
        while node:
            key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
            if isinstance(node[key], dict | list) and node[key] and draw(st.integers(0, 5)):
                node = node[key]
                continue
            action = draw(st.integers(0, 5))
            if action == 0:
                del node[key]
            elif action == 1 and isinstance(node, list):
                node.append(copy.deepcopy(node[key]))
            else:
                node[key] = draw(replacements)
            break
    return document


@st.composite
def damaged(draw, content):
    """A workbook's size varies with the time of saving, and what is drawn must not."""
    start = len(content) * draw(st.integers(0, 9999)) // 9999
    return (
        content[:start] + draw(st.binary(max_size=6)) + content[start + draw(st.integers(0, 9)) :]
    )


def as_csv(rows, delimiter=","):
    lines = (delimiter.join(map(str, row if isinstance(row, list) else [row])) for row in rows)
    return "\n".join(lines).encode("utf-8", "replace")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")

    def store(name, content):
        (path := folder / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content)
        return path

    return store


@fuzz
@given(mutated(PROBLEM) | mutated(SMALL))
def test_problem_documents(document):
    with only_input_errors():
        assert isinstance(cpsched.read(document), cpsched.Problem)


@fuzz
@given(
    damaged(json.dumps(SMALL).encode()) | st.binary(max_size=40),
    st.sampled_from(["json", "csv", "txt", "xlsx"]),
)
def test_bytes(stored, content, suffix):
    with only_input_errors():
        assert isinstance(cpsched.read(stored(f"file.{suffix}", content)), cpsched.Problem)


@pytest.fixture(scope="module")
def results():
    problems = [
        cpsched.read(SMALL),
        cpsched.read(Path(__file__).parents[1] / "faults" / "longer-than-a-day.json"),
    ]
    problems += [
        cpsched.generate("batch", jobs=14, machines=2),
        cpsched.generate("jobshop", jobs=16, machines=2),
    ]
    pairs = [(problem, cpsched.solve(problem, work_limit=0.2)) for problem in problems]
    pairs.append((problems[0], cpsched.replan(*pairs[0], 2, move_penalty=1, work_limit=0.2)))
    return [(problem, json.loads(json.dumps(result.to_dict()))) for problem, result in pairs]


@fuzz
@given(st.data())
def test_results(results, data):
    problem, document = data.draw(st.sampled_from(results))
    parts = [key for key in ("proof", "options", "conflict") if document.get(key)]
    part = data.draw(st.sampled_from([None, *parts]))
    changed = (
        document | {part: data.draw(mutated(document[part]))}
        if part
        else data.draw(mutated(document))
    )
    with only_input_errors():
        assert isinstance(cpsched.verify(problem, changed), cpsched.Verification)


TABLES = {
    "jobs": [
        ["job", "operation", "machine", "duration", "sd", "due", "family", "quantity"],
        ["A", "1", "M1", "3", "1", "2027-03-01 12:00", "red", "2"],
        ["A", "2", "M2", "2", "", "", "", ""],
        ["B", "1", "M1;M2", "1:30", "", "2027-03-02", "blue", "1"],
    ],
    "machines": [["machine", "from", "to"], ["M1", "0", "90"], ["M2", "", ""]],
    "setups": [["from", "to", "duration"], ["red", "blue", "2"]],
    "shifts": [["start", "end", "capacity"], ["0", "99", "1"]],
}
READABLE = {"start": "2027-03-01T06:00", "time_unit": "hours"}


@fuzz
@given(st.data(), st.just(READABLE) | options, st.sampled_from(",;\t"))
def test_tables(stored, data, chosen, delimiter):
    name = data.draw(st.sampled_from(["jobs", *TABLES]))
    for table, rows in (TABLES | {name: data.draw(mutated(TABLES[name], cells))}).items():
        path = stored(f"tables/{table}.csv", as_csv(rows, delimiter if table != "jobs" else ","))
    for source in (path.parent, path.with_name("jobs.csv")):
        with only_input_errors():
            assert isinstance(cpsched.read(source, **chosen), cpsched.Problem)


def test_the_unchanged_tables_are_read(stored):
    paths = [stored(f"tables/{table}.csv", as_csv(rows)) for table, rows in TABLES.items()]
    assert len(cpsched.read(paths[0].parent, **READABLE).setups) == 1


@fuzz
@given(st.data(), st.just(READABLE) | options)
def test_workbooks_and_frames(stored, data, chosen):
    typed = cells | numbers | st.booleans() | st.datetimes() | st.times() | st.timedeltas()
    rows = copy.deepcopy(TABLES["jobs"])
    for _ in range(2):
        data.draw(st.sampled_from(rows))[data.draw(st.integers(0, 7))] = data.draw(typed)
    frame = pd.DataFrame(rows[1:], columns=pd.Index(rows[0], dtype=object), dtype=object)
    with only_input_errors():
        assert isinstance(cpsched.read(frame, **chosen), cpsched.Problem)
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    with contextlib.suppress(Exception):  # what openpyxl cannot write, no user has
        for row in rows:
            book.active.append(row)
        book.save(buffer)
    content = data.draw(st.just(buffer.getvalue()) | damaged(buffer.getvalue()))
    with only_input_errors():
        assert isinstance(cpsched.read(stored("book.xlsx", content), **chosen), cpsched.Problem)


@fuzz
@given(dates | words | numbers | st.datetimes(), dates | words)
def test_dates(moment, start):
    with only_input_errors():
        assert isinstance(read_moment(cpsched.read(SMALL), moment), float)
    with only_input_errors():
        problem = cpsched.read(SMALL, start=start, time_unit="days")
        assert cpsched.evaluate(problem, {"M1": ["A", "A", "B"]}).feasible
        assert isinstance(read_moment(problem, moment), float)


BENCHMARKS = [
    [[2, 2], [0, 3, 1, 2], [1, 4, 0, 1]],
    [[2, 2], [3, 2], [4, 1], [1, 2], [2, 1]],
    [[2, 2, 1.5], [1, 2, 1, 3, 2, 4], [2, 1, 1, 2, 1, 2, 5]],
    [[3] * 40, [1] * 40, [9] * 40],
    [[1], [2], [3, 1, 2], [4, 2, 1]],
]


@fuzz
@given(
    st.sampled_from(BENCHMARKS).flatmap(
        lambda rows: mutated(rows, numbers | words | st.integers(0, 5))
    ),
    st.none() | st.sampled_from(list(READERS)),
    st.fixed_dictionaries({}, optional={"instance": st.integers(-1, 3), "due_factor": numbers}),
)
def test_benchmark_files(stored, rows, kind, chosen):
    with only_input_errors():
        path = stored("benchmark.txt", as_csv(rows, " "))
        assert isinstance(cpsched.read(path, format=kind, **chosen), cpsched.Problem)


ROWS = [["job", "operation", "machine", "start", "end"]]
ROWS += [["A", 0, "M1", 0, 3], ["A", 1, "M1", 3, 5], ["B", 0, "M2", 0, 4]]
LISTED = [dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]


@fuzz
@given(mutated(LISTED) | mutated({"M1": ["A", "A"], "M2": ["B"]}) | values, mutated(ROWS, cells))
def test_schedules_and_progress(stored, document, rows):
    problem = cpsched.read(SMALL)
    files = (
        stored("plan.csv", as_csv(rows)),
        stored("plan.json", json.dumps({"schedule": document}).encode()),
    )
    for source in (*files, *[document] * (not isinstance(document, str))):
        with only_input_errors():
            assert isinstance(cpsched.evaluate(problem, source), cpsched.Evaluation)
        with only_input_errors():
            progress = read_progress(problem, source, ReadOptions())
            assert with_history(problem, 4, progress, LISTED, 1).now == 4
