"""Planners' own layouts. Each file under faults/tables stands for a kind."""

import csv
import io
import json
import shutil
from datetime import time
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import cpsched
from cpsched.problem.document import fingerprint, problem_document

TABLES = Path(__file__).parents[1] / "faults/tables"
MARCH = {"start": "2027-03-01T06:00"}
TARDY = {"objective": "tardy_jobs"}
# The file, its options, its optimum (by default a makespan), and words that its notes must have.
RIGHT = [
    ("merged-cells.xlsx", {"objective": "total_tardiness"}, 20, "Merged"),
    ("hidden-rows.xlsx", {"skip_hidden": True}, 20, "Hidden rows 3"),
    ("minutes-and-seconds.csv", {}, 90, "seconds"),
    ("milliseconds.csv", {}, 1.5, "seconds"),
    ("units-row.csv", {}, 50, "units"),
    ("lot-times.csv", {}, 350, "--time-per lot"),
    ("lot-times.csv", {"time_per": "lot"}, 115, "most urgent"),
    ("lot-times.csv", {"time_per": "lot"} | TARDY, 0, ""),
    ("two-orders-one-name.csv", TARDY, 0, ""),
    ("two-orders-one-name.csv", {}, 105, ""),
    ("sorted-by-machine.csv", {}, 115, "order of their numbers"),
    ("compatible-machines.csv", MARCH, 150, "3 for high"),
    ("unknown-machine-column.csv", {"columns": {"subdivision": "machine"}}, 10, ""),
    ("wide-matrix.csv", {"wide": "route"}, 141, "read as the job"),
    ("wide-matrix.csv", {"wide": "choice"}, 28, "a choice"),
    ("two-matrices.xlsx", {}, 21, "Processing Time"),
    ("two-matrices.xlsx", {"objective": "total_tardiness"}, 17, "read as a weight"),
    ("three-tables", TARDY, 1, ""),
    ("setup-list", {}, 278.25, "recipe_id"),
    ("overdue-orders.xlsx", MARCH | TARDY, 2, "Remaining QTY"),
    ("setup-plus-run.csv", {}, 155, "multiplied"),
    ("move-time.csv", {}, 15, ""),
    ("predecessors.csv", {}, 9, ""),
    ("operators.csv", {}, 9, "one operation at a time"),
    ("machine-counts", {}, 6, "is 3 machines"),
    ("due-windows.csv", {"objective": {"total_tardiness": 1, "total_earliness": 1}}, 0, ""),
    ("repeated-step-name.csv", {}, 115, "Rows 2 and 4"),
    ("steps-1-0-0-0.csv", {}, 65, "Warning: Rows 3 and 4 and 5"),
    ("duplicate-row.csv", {}, 13, "Warning: Rows 2 and 4"),
    ("setup-wildcard", {}, 140, "* means any"),
    ("setup-blank-from", {}, 50, "first setup; write *"),
    (
        "two-time-zones",
        {"start": "2027-03-01T00:00", "time_unit": "minutes", "objective": "total_tardiness"},
        0,
        "+07:00",
    ),
]
COPIES = {
    "as it is": None,
    "UTF-16, tabs": ("utf-16", "\t", str),
    "semicolons, capitals": ("utf-8-sig", ";", str.upper),
    "bars, small letters": ("utf-8", "|", str.lower),
}


def copied(source, folder, encoding, delimiter, spell):
    target = folder / source.name
    (shutil.copytree if source.is_dir() else shutil.copyfile)(source, target)
    for path in (own for own in (target, *target.glob("*")) if own.suffix == ".csv"):
        rows, text = list(csv.reader(io.StringIO(path.read_text("utf-8")))), io.StringIO()
        rows = [[c if c[:4] == "2027" else spell(c) for c in row] for row in rows]
        csv.writer(text, delimiter=delimiter).writerows(rows)
        path.write_bytes(text.getvalue().encode(encoding))
    return target


@pytest.mark.parametrize("copy", COPIES)
@pytest.mark.parametrize(("name", "options", "optimum", "words"), RIGHT)
def test_each_layout_gives_its_answer(tmp_path, name, options, optimum, words, copy):
    path = copied(TABLES / name, tmp_path, *COPIES[copy]) if COPIES[copy] else TABLES / name
    problem = cpsched.read(path, **{"objective": "makespan"} | options)
    result = cpsched.solve(problem, workers=1)
    assert (result.status, result.objective) == ("optimal", optimum)
    assert words.lower() in " ".join(result.notes).lower()
    assert fingerprint(cpsched.read(problem_document(problem))) == result.fingerprint


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("formulas-saved-as-zero.xlsx", "cell B2.*saved as 0.*recalculate"),
        ("error-cells.xlsx", "cell [BD]3.*spreadsheet's error"),
        ("thousands-in-tabs.txt", "--decimal"),
        ("unknown-machine-column.csv", "'jobID'.*--column 'subdivision=machine'"),
        ("wide-matrix.csv", "'Toczenie'.*--column.*--wide"),
    ],
)
def test_what_cannot_be_read_names_its_mend(name, words):
    with pytest.raises(cpsched.InputError, match=words):
        cpsched.read(TABLES / name)


def test_what_is_hidden_is_named():
    notes = " ".join(cpsched.read(TABLES / "hidden-rows.xlsx").notes)
    assert [w for w in ("rows 3", "sheet 'shifts'", "--skip-hidden") if w not in notes] == []


@pytest.mark.parametrize("options", [{}, {"format": "weighted-tardiness"}])
def test_one_instance_is_not_taken_for_125(options):
    assert len(cpsched.read(TABLES / "one-instance-of-250.txt", **options).jobs) == 250


@pytest.fixture
def tables(tmp_path):
    def read(options=None, **texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text.replace(" / ", "\n"))
        return cpsched.read(tmp_path, **{"objective": "makespan"} | (options or {}))

    return read


DAY = {"start": "2027-03-01", "time_unit": "hours"}
SHOPS = {
    "routings by part": (
        7,
        {
            "orders": "order,part,qty / 1,Pin,2 / 2,Pin,1",
            "routings": "part,op,work center,time per unit / Pin,10,Saw,2 / Pin,20,Mill,1",
        },
    ),
    "cancelled": (
        3,
        {"jobs": "job,step,time,status / A,1,9,Cancelled / A,2,9, / B,1,5,done / B,2,3,open"},
    ),
    "step codes": (3, {"jobs": "job,op,machine,time,max wait / A,OP100,Y,2,0 / A,OP20,X,1,"}),
    "units in cells": (
        150,
        {"jobs": "job,time / A,1 h 30 min / B,1h", "settings": "setting,value / time unit,min"},
    ),
    "a pool": (
        8,
        {
            "jobs": "job,machine,time,operators / A,X,4,2 / B,Y,4,2",
            "resources": "name,capacity / Fitters,3",
        },
    ),
    "either of two people": (4, {"jobs": "job,machine,time,operator / A,X,4,Ann | Bo / B,Y,4,Ann"}),
    "modes": (
        2,
        {
            "jobs": 'job,step,machine,time,needs / A,1,X,5,Crew / A,1,X,2,"Crew:2, Paint:3"',
            "resources": "name,capacity,stock / Crew,2, / Paint,,3",
        },
    ),
    "a step of another job": (
        7,
        {"jobs": "job,step,machine,time,after / A,10,X,2, / A,20,X,2, / B,10,Y,5,A:10"},
    ),
    "a lag in the cell": (6, {"jobs": "id,machine,time,predecessors / 1,X,5, / 2,Y,4,1SS+2"}),
    "a table of links": (
        12,
        {
            "jobs": "job,machine,time / A,X,5 / B,Y,4",
            "precedences": "before,after,kind,lag / A,B,FS,3",
        },
    ),
    "a parent": (10, {"jobs": "job,machine,time,parent,move time / A,X,5,B,1 / B,Y,4,,"}),
    "no machine": (5, {"jobs": "job,machine,time / A,no machine,5 / B,no machine,4"}),
    "any order": (
        3,
        {"jobs": "job,machine,time,route / A,X,1,any order / A,Y,2, / B,X,2,any order / B,Y,1,"},
    ),
    "groups": (
        4,
        {
            "jobs": "job,machine,time / A,Saws,4 / B,Saws,4",
            "machines": "machine,work center / S1,Saws / S2,Saws",
        },
    ),
    "setups by part": (
        11,
        {"jobs": "job,part,time / 1,a,1 / 2,b,1", "setups": "from,to,time / a,*,7 / *,a,9"},
    ),
    "a night and a holiday": (
        58,
        {
            "jobs": "job,machine,time / A,X,9",
            "holidays": "date / 2027-03-02",
            "timetables": "timetable,days,from,to / Days,Mon-Fri,8:00,4 pm",
            "stops": "machine,from,to / X,2027-03-01 09:00,2027-03-01 10:00",
            "settings": "setting,value / breaks,pause / start,2027-03-01 / time unit,h",
        },
    ),
    "summer time": (
        33,
        {
            "jobs": "job,machine,time / A,X,2",
            "machines": "machine,days,from,to / X,Sun,08:00,12:00",
            "settings": "setting,value / start,2027-03-27 / time unit,h / time zone,Europe/Berlin",
        },
    ),
    "free later": (
        7,
        {"jobs": "job,machine,time / A,X,2", "machines": "machine,available from / X,5"},
    ),
    "breakdowns": (
        12,
        {"jobs": "job,machine,time / A,X,10", "machines": "machine,mtbf,mttr / X,5,1"},
    ),
}


@pytest.mark.parametrize("kind", SHOPS)
def test_each_rule_can_be_said_in_tables(tables, kind):
    makespan, texts = SHOPS[kind]
    assert cpsched.solve(tables(**texts), workers=1).objective == pytest.approx(makespan)


def test_a_machine_is_never_silently_new(tables):
    jobs = "job,machine,time / A,Saw 1,2 / B,Saw-1,2"
    assert tables(jobs=jobs).notes[0].startswith("Warning: 'Saw 1' and 'Saw-1'")
    with pytest.raises(cpsched.InputError, match=r"cell B3.*did you mean 'Saw 1'"):
        tables(jobs=jobs, machines="machine / Saw 1")


@pytest.mark.parametrize(
    ("makespan", "texts"),
    [
        (5, {"jobs": "job,machine,time / A,Saw,2 / B,SAW,3"}),
        (5, {"jobs": "job,machine,time,tool / A,X,2,Saw / B,Y,3,SAW"}),
        (5, {"jobs": "job,machine,time,after / Saw,X,2, / B,Y,3,SAW"}),
        (5, {"jobs": "job,family,time / A,Saw,2 / B,SAW,3"}),
        (6, {"jobs": "job,family,time / A,Saw,2", "setups": "from,to,time / *,SAW,4"}),
    ],
)
def test_a_name_that_is_found_in_another_case_is_noted(tables, makespan, texts):
    result = cpsched.solve(tables(**texts), workers=1)
    assert result.objective == makespan and "Read 'SAW' as 'Saw'" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("jobs", "times", "note"),
    [
        ("job,time / ---,---- / A,2 / B,3 / ===,====", [2, 3], "rows 2, 5"),
        ("|job|time| / |:--|--:| / |A|2|", [2], "rows 2"),
        (
            "job,time / A,2 / A,3 / A Total,5 / B,4 / B Total,4 / Grand Total,9",
            [2, 3, 4],
            "4, 6, 7",
        ),
        ("job,machine,time / A,X,2 / B,X,3 / ,X Total,5", [2, 3], "rows 4"),
        ("job,time / A,2 / B,3 / Subtotal,5 / C,1", [2, 3, 1], "rows 4"),
        ("job,time / A,2 / B,3 / Total,5 / C,1", [2, 3, 5, 1], None),
        ("job,time / A,2 / A Total,3 / Total,4", [2, 3, 4], "rows 3, 4 as work"),
    ],
)
def test_rules_and_totals_are_no_work(tables, jobs, times, note):
    problem = tables(jobs=jobs)
    assert [step.durations[0].mean for step in problem.operations()] == times
    said = [own for own in problem.notes if "total" in own or "ruled" in own]
    assert [note in own for own in said] == [True] * bool(note)


def test_full_width_numbers_are_numbers_and_names_stay_as_typed(tables):
    cells = "007", "1.5", "2027/03/01 06:30", "90%"
    wide = ["".join(chr(ord(c) + 0xFEE0) if c != " " else c for c in cell) for cell in cells]
    (job,) = tables(DAY, jobs=f"job,time,due,service level / {','.join(wide)}").jobs
    read = job.name, job.operations[0].durations[0].mean, job.due.mean, job.service_level
    assert read == (wide[0], 1.5, 6.5, 0.9)
    with pytest.raises(cpsched.InputError, match="not a number"):
        tables(jobs="job,time / A,2²")


def test_full_width_numbers_raise_the_same_doubts(tables):
    point = "\uff0e"
    assert "read as a decimal" in tables(jobs=f"job,time / A,950 / B,1{point}100").notes[0]
    with pytest.raises(cpsched.InputError, match="number for a date"):
        tables(DAY, jobs=f"job,time,due / A,1,46450{point}5")


def test_an_error_in_a_cancelled_row_does_not_count(tables):
    problem = tables(jobs="job,machine,time,status / A,X,2,open / B,#N/A,3,cancelled / C,X,1,open")
    assert [job.name for job in problem.jobs] == ["A", "C"]


def test_an_unknown_predecessor_names_its_cell(tables):
    with pytest.raises(cpsched.InputError, match=r"cell C3.*'Frame'"):
        tables(jobs="job,time,after / Frame,1, / B,1,Fraem")


def test_the_fingerprint_ignores_labels_so_that_stored_results_still_verify(tables):
    labelled = tables(jobs="job name,job id,step,time / A,7,10,1 / A,7,20,2")
    assert fingerprint(labelled) == fingerprint(tables(jobs="job,time / A,1 / A,2"))


def test_columns_can_be_named_in_python():
    frame = pd.DataFrame({"Auftrag": ["A"], "Dauer (h)": [2], "Termin": [1], "time": ["late"]})
    columns = {"Auftrag": "job", "Dauer": "duration", "Termin": "due", "time": "ignore"}
    problem = cpsched.read(frame, columns=columns, objective="total_tardiness")
    assert (cpsched.solve(problem).objective, problem.unit) == (1, "hours")


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    for row in (
        ["job", "time (mm:ss)", "remark"],
        ["A", time(1, 30), "=1/0"],
        ["B", time(0, 2, 5)],
    ):
        sheet.append(row)
    sheet["B2"].number_format, sheet["A3"].font = "h:mm", openpyxl.styles.Font(strike=True)
    book.save(tmp_path / "shop.xlsx")
    problem = cpsched.read(tmp_path / "shop.xlsx")
    assert [job.operations[0].durations[0].mean for job in problem.jobs] == [90, 125]
    assert "Rows 3 of sheet 'Sheet' are struck out" in problem.notes[0]


def test_notes_reach_the_terminal_the_json_the_workbook_and_the_page(command):
    path, outputs = TABLES / "overdue-orders.xlsx", ("-o", "r.json", "-o", "r.xlsx", "-o", "r.html")
    said = command("solve", path, "--start", MARCH["start"], *outputs)
    warning = json.loads(Path("r.json").read_text())["notes"][0]
    assert said.startswith(warning) and said.count(warning) == 1 and "Remaining QTY" in warning
    assert ("note", warning) in openpyxl.load_workbook("r.xlsx")["summary"].values
    assert "Remaining QTY" in Path("r.html").read_text("utf-8")
    assert command("verify", path, "r.json", "--json")["ok"]


def test_check_shows_the_columns_the_jobs_and_the_loads(command):
    said = command("check", TABLES / "setup-plus-run.csv")
    assert [w for w in ("work center", "fixed_duration", "WO1", "Press") if w not in said] == []
    loads = command("check", TABLES / "setup-plus-run.csv", "--json")["machines"]
    assert [(row["name"], row["load"]) for row in loads] == [("Press", 130), ("Oven", 60)]
