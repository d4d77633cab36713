import csv
import re
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest
from matplotlib.figure import Figure
from soak import plant_cases

import cpsched
from cpsched import Normal
from cpsched.report.briefing import Briefing
from cpsched.report.causes import breakdown, chain
from cpsched.report.page import page

NAMES = ["<script>alert(1)</script>", "=1+1", "[red]", "$x$", "\x1b[2Jgone", "007", "@a\"b'"]


@pytest.fixture
def awkward(command):
    model = cpsched.Model("</title><b>x")
    model.add_machine("<i>M</i>")
    for index, name in enumerate(NAMES):
        model.add_job(name, Normal(10, 1), due=10 * index + 11)
    cpsched.write(model, "p.json")
    outputs = (
        "-o",
        "r.json",
        "-o",
        "r.csv",
        "-o",
        "r.xlsx",
        "--report",
        "r.html",
        "--plot",
        "r.svg",
    )
    return command("solve", "p.json", *outputs)


def test_names_stay_text_in_the_terminal_the_spreadsheet_and_the_plot(awkward):
    spelt = [name.replace("\x1b", "\\x1b") for name in NAMES]
    assert [name for name in spelt if name not in awkward] == []
    cells = [row[0] for row in openpyxl.load_workbook("r.xlsx")["schedule"].iter_rows(min_row=2)]
    assert {(cell.value, cell.data_type) for cell in cells} == {(name, "s") for name in spelt}
    rows = list(csv.reader(Path("r.csv").read_text("utf-8-sig").splitlines()))
    assert {row[0] for row in rows} > {"'=1+1", "'@a\"b'", "007"}
    assert ElementTree.parse("r.svg").getroot().tag.endswith("svg")
    ax = cpsched.plot_gantt(cpsched.read_result("r.json"), Figure().subplots())
    assert [text.get_parse_math() for text in ax.texts if text.get_text() == "$x$"] == [False]


@pytest.mark.parametrize("table", ["r.csv", "r.xlsx"])
def test_an_exported_schedule_reads_back_to_the_same_value(awkward, command, table):
    evaluation = command("evaluate", "p.json", table, "--json")
    assert evaluation["objective"] == cpsched.read_result("r.json").objective


def test_the_page_is_self_contained_and_escaped(awkward, command):
    page = Path("r.html").read_text()
    assert re.findall(r"<script>alert|<b>|<i>M|https?:|src=|href=", page) == []
    assert "&lt;script&gt;alert(1)" in page
    assert "The table beside the exact curve" in page
    command("report", "r.json", "-o", "again.html")
    assert Path("again.html").read_text() == page


def test_the_comparison_page_shows_gaps_shifts_and_closed_time(command):
    command("generate", "shifts", "--jobs", 8, "--machines", 4, "-o", "p.json")
    command(
        "compare",
        "p.json",
        "--time-limit",
        1,
        "--report",
        "c.html",
        "--plot",
        "c.png",
        "-o",
        "c.csv",
    )
    page = Path("c.html").read_text()
    assert [
        title for title in ("What each method loses", "Shift capacity") if title not in page
    ] == []
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")
    assert "max_loss" in Path("c.csv").read_text()


def test_an_infeasible_problem_exits_1_and_names_its_conflict(command):
    Path("o.csv").write_text("job,duration,deadline\nfirst,5,6\nsecond,5,7\nfree,1,99\n")
    text = command("solve", "o.csv", "--report", "r.html", "-o", "r.json", status=1)
    for output in (text, Path("r.html").read_text()):
        assert ["first" in output, "second" in output, "99" in output.split("conflict")[-1]] == [
            True,
            True,
            False,
        ]
    assert command("verify", "o.csv", "r.json", "--json")["ok"]


def test_plots_draw_on_the_axes_given(data):
    result = cpsched.solve(data / "egilmez-12.json")
    for plot, lines in ((cpsched.plot_risk, 36), (cpsched.plot_progress, 2)):
        ax = Figure().subplots()
        assert plot(result, ax=ax) is ax
        assert len(ax.lines) == lines


def test_the_workbook_has_the_lists_and_the_dates_that_quote_gives(command):
    command("template", "shop.xlsx")
    command("solve", "shop.xlsx", "--work-limit", 0.2, "-o", "r.xlsx", "-o", "r.json")
    book = openpyxl.load_workbook("r.xlsx")
    gate = next(row for row in book["promises"].values if row[0] == "Gate")
    quoted = command("quote", "shop.xlsx", "r.json", "--service-level", 0.9, "--json")["jobs"][-1]
    assert gate[5].isoformat() == quoted["promise_date"]
    assert [row[4] for row in book["dispatch"].values if row[0].startswith("Bench")] == ["Gate"]
    assert command("evaluate", "shop.xlsx", "r.xlsx", "--json")["feasible"]


def test_a_result_shows_itself_in_a_notebook(awkward):
    markup = cpsched.read_result("r.json")._repr_html_()
    assert "optimal" in markup and "&lt;script&gt;" in markup and "<script" not in markup


@pytest.mark.parametrize("seed", range(25))
def test_any_plants_page_accounts_for_all_its_time(seed):
    result = cpsched.solve(plant_cases.draw(seed)[0], workers=1, work_limit=0.3)
    assert "</html>" in page(result, Briefing(result) if result.entries else None)
    for last in (briefing := Briefing(result)).last.values() if result.entries else ():
        first = briefing.picture.steps[[*chain(briefing.causes, last)][-1]]
        parts = breakdown(briefing.picture, briefing.causes, last)
        assert min(parts.own_work, parts.other_work, parts.setups, parts.closed) > -1e-6
        assert parts.begins <= first.entry.start + 1e-6
