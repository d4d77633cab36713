import csv
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest
from matplotlib.figure import Figure

import cpsched
from cpsched import Normal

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
    assert re.findall(r"<script|<b>|<i>M|https?:|src=|href=", page) == []
    assert "&lt;script&gt;alert(1)" in page
    assert "The table beside the exact curve" in page
    command("report", "r.json", "-o", "again.html")
    assert Path("again.html").read_text() == page


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_draws_every_operation_and_runs_nothing(awkward, tmp_path):
    options = (
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        f"--user-data-dir={tmp_path / 'browser'}",
    )
    options += ("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND")
    command = ["chromium", *options, "--dump-dom", (tmp_path / "r.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert (dom.count('class="op '), dom.count("<script")) == (len(NAMES), 0)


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
        title for title in ("What each method loses", "Load against") if title not in page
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
