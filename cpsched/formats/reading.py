"""Tells what a source is, and hands it to its reader."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from cpsched.formats.benchmarks import READERS, benchmark_document
from cpsched.formats.encodings import decode
from cpsched.formats.files import parse_json, read_bytes
from cpsched.formats.headers import is_known_header
from cpsched.formats.options import ReadOptions
from cpsched.formats.projects import is_project, project_document
from cpsched.formats.sheets import Sheet, frame_sheet, text_sheet
from cpsched.formats.shop_tables.document import tables_document
from cpsched.formats.workbooks import workbook_sheets
from cpsched.problem import fields, limits
from cpsched.problem.data import Problem, Reading
from cpsched.problem.errors import InputError, located, shown
from cpsched.problem.parsing import parse_problem
from cpsched.solving.result import RESULT_FORMAT, Result, parse_result

FORMATS = ("json", "table", *READERS, "psplib")
_TEXT_TABLES = (".csv", ".tsv", ".tab")


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def is_frame(source: object) -> bool:
    return hasattr(source, "columns") and hasattr(source, "reset_index")


def load(path: Path, options: ReadOptions) -> list[Sheet] | dict[str, Any] | str:
    """A file or folder as sheets, as a JSON object, or else as its text."""
    if os.path.isdir(path):
        return _folder_sheets(path, options)
    content = read_bytes(path, limits.RESULT_BYTES if _is_result(path) else limits.FILE_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or encrypted Excel file; save it as xlsx with no password")
    if content.startswith(b"PK\x03\x04") or path.suffix.lower() == ".xlsx":
        return workbook_sheets(content, options)
    text, suffix = decode(content, options.encoding, options.note), path.suffix.lower()
    if options.format in (*READERS, "psplib") or (
        not options.format and suffix != ".json" and is_project(text[:200_000])
    ):
        return text
    is_table = options.format == "table" or suffix in _TEXT_TABLES
    is_table |= bool(options.wide or options.columns) and text.lstrip()[0] not in "{["
    if options.format == "json" or (
        not is_table and (suffix == ".json" or text.lstrip()[0] in "{[")
    ):
        limits.check_count(len(re.findall(r'"operations"\s*:', text)), limits.JOBS, "jobs")
        if not isinstance(document := parse_json(text), dict):
            raise InputError(f"expected a JSON object in curly brackets, not {shown(document)}")
        return document
    head = [re.split(r"[,;\t|]", line) for line in text[:5000].splitlines()[:30]]
    if is_table or any(sum(map(is_known_header, cells)) >= 2 for cells in head):
        return [text_sheet(text, path.stem)]
    return text


def _is_result(path: Path) -> bool:
    """A result holds its problem as well as its schedule, so it may be larger."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return RESULT_FORMAT.encode() in file.read(64)
    except (OSError, ValueError):
        return False


def _folder_sheets(folder: Path, options: ReadOptions) -> list[Sheet]:
    sheets = []
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}; check the path") from None
    for path in paths:
        if (
            path.suffix.lower() in (*_TEXT_TABLES, ".xlsx")
            and path.name[0] not in ".~"
            and path.is_file()
        ):
            with located(path.name):
                found = load(path, options)
            assert isinstance(found, list)
            sheets += [
                sheet._replace(name=path.stem, place=path.name)
                if len(found) == 1
                else sheet._replace(place=f"{path.name}, {sheet.place}")
                for sheet in found
            ]
    if not sheets:
        raise InputError("is a folder with no CSV, TSV or xlsx table; add jobs.csv, or name a file")
    return sheets


def read_problem(source: object, options: ReadOptions) -> tuple[Problem, bool]:
    """The problem, and whether its source stated the objective."""
    if options.format is not None:
        fields.choice(options.format, "format", FORMATS)
    if is_path(source):
        path = Path(source)  # type: ignore[arg-type]
        with located(path):
            return _problem_from(load(path, options), options, path.stem)
    if is_frame(source):
        source = {"jobs": source}
    if not isinstance(source, Mapping):
        raise InputError(f"cannot read a problem from {shown(source)}; give a path or DataFrames")
    if any(map(is_frame, source.values())):
        for name, frame in source.items():
            if not is_frame(frame):
                raise InputError(f"{shown(name)} is not a DataFrame; give every table as one")
        return _problem_from([frame_sheet(f, name) for name, f in source.items()], options, "")
    return _problem_from(dict(source), options, "")


def _problem_from(
    content: list[Sheet] | dict[str, Any] | str, options: ReadOptions, name: str
) -> tuple[Problem, bool]:
    name = name.strip().encode("utf-8", "replace").decode()
    if isinstance(content, list):
        document, spare = tables_document(content, options)
        reading = Reading((), tuple(options.understood), tuple(spare))
        problem = parse_problem({"name": name} | document)
        return replace(problem, reading=reading), "objective" in document
    if options.machines is not None:
        raise InputError("states its own machines; drop --machines")
    if isinstance(content, str) and (
        options.format == "psplib" or (not options.format and is_project(content))
    ):
        options.note("Read in the psplib format.")
        document = {"name": name} | project_document(content)
    elif isinstance(content, str):
        document = {"name": name} | benchmark_document(content, options)
    elif content.get("format") == RESULT_FORMAT and isinstance(content.get("problem"), dict):
        document = content["problem"]
    else:
        document = content
    if calendar := options.calendar():
        document = document | {"calendar": asdict(calendar)}
    elif options.time_zone and isinstance(document.get("calendar"), Mapping):
        document = document | {"calendar": {**document["calendar"], "zone": options.time_zone}}
    elif options.time_unit:
        document = {"time_unit": options.time_unit} | document
    return parse_problem(document), "objective" in document


def result_in(source: object) -> Result | None:
    """None if the source is some other kind of schedule."""
    if is_path(source) and not os.path.isfile(source):  # type: ignore[arg-type]
        return None  # a pipe can be read only once
    try:
        return read_result(source)
    except InputError:
        return None


def read_result(source: object) -> Result:
    if isinstance(source, Result):
        return source
    if not is_path(source):
        return parse_result(source)
    with located(source):
        return parse_result(load(Path(source), ReadOptions(format="json")))  # type: ignore[arg-type]
