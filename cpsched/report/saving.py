"""Writes a problem, a result or a comparison in the format that the file's suffix names."""

from functools import partial
from pathlib import Path

from cpsched.formats import export
from cpsched.formats.files import check_writable, json_text, write_atomically
from cpsched.problem.data import Problem
from cpsched.problem.document import problem_document
from cpsched.problem.errors import InputError, shown
from cpsched.report import plots
from cpsched.report.briefing import Briefing
from cpsched.report.page import page
from cpsched.report.shapes import Picture
from cpsched.report.workbook import floor_sheets
from cpsched.solving.comparison import Comparison
from cpsched.solving.result import Result

IMAGES = ("png", "svg")
TABLES = ("csv", "tsv", "xlsx")
_OTHER_PROGRAMS = ("xls", "ods", "pdf", "jpg", "jpeg", "docx")


def kind_of(path: Path) -> str:
    """Any suffix that says nothing else means JSON."""
    suffix = path.suffix.lower().lstrip(".").replace("html", "htm").replace("htm", "html")
    if suffix in _OTHER_PROGRAMS:
        raise InputError(f"{path}: cannot write {suffix}; use json, csv, xlsx, html, png or svg")
    return suffix if suffix in (*IMAGES, *TABLES, "html") else "json"


def check_target(path: Path, kind: str) -> None:
    """Raise now what writing would raise after a long solve."""
    if kind in IMAGES:
        plots.require_matplotlib()
    check_writable(path)


def save(
    item: Problem | Result | Comparison, path: Path, kind: str | None = None, final: bool = True
) -> None:
    """A workbook that is not `final` lacks the sheets that take a simulation to make."""
    write_atomically(path, _content(item, kind or kind_of(path), final))


def _content(item: Problem | Result | Comparison, kind: str, final: bool) -> str | bytes:
    if isinstance(item, Problem):
        if kind != "json":
            raise InputError(f"a problem is written as JSON, not as {kind}; use a .json file")
        return json_text(problem_document(item))
    if not isinstance(item, Result | Comparison):
        raise InputError(f"cannot write {shown(item)}; give a problem, a result or a comparison")
    if kind == "json":
        return json_text(item.to_dict())
    if isinstance(item, Comparison):
        return _comparison_content(item, kind)
    if kind in IMAGES:
        return plots.image_bytes(partial(plots.plot_gantt, item), len(Picture(item).lanes), kind)
    if kind == "html":
        return page(item)
    sheets = export.result_sheets(item, kind == "xlsx")
    if kind == "xlsx" and final and item.entries and item.problem:
        sheets |= floor_sheets(Briefing(item))
    return export.table_file(sheets, kind)


def _comparison_content(comparison: Comparison, kind: str) -> str | bytes:
    if kind in IMAGES:
        draw = partial(plots.plot_comparison, comparison)
        return plots.image_bytes(draw, len(comparison.rows), kind)
    if kind == "html":
        return page(comparison.result, comparison)
    rows = [
        row | {"violations": "; ".join(violation["message"] for violation in row["violations"])}
        for row in comparison.rows
    ]
    return export.table_file({"methods": export.grid(rows, False)}, kind)
