"""Grids of cells, from delimited text, workbooks and DataFrames."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from cpsched.formats.headers import is_known_header
from cpsched.problem import limits
from cpsched.problem.errors import InputError

_PADDING = " \t\r\n\xa0\u2007\u202f\u200b\ufeff\u3000"


class Sheet(NamedTuple):
    """Rows that are not empty, with their numbers. An empty cell is None."""

    name: str
    rows: list[tuple[int, list[Any]]]
    place: str = ""  # for messages, where one source has several sheets
    delimiter: str = ""


def cell_name(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        column, letter = column // 26 - 1, column % 26
        letters = chr(65 + letter) + letters
    return f"{letters}{row}"


def tidied(text: str) -> str:
    """Without padding, and with each accented letter as one character."""
    text = text.strip(_PADDING)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _filled(rows: Iterable[tuple[int, Iterable[Any]]]) -> list[tuple[int, list[Any]]]:
    kept = []
    for number, row in rows:
        cells = [tidied(cell) or None if isinstance(cell, str) else cell for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            limits.check_count(len(cells), limits.TABLE_COLUMNS, "columns")
            kept.append((number, cells))
    return kept


def text_sheet(text: str, name: str, place: str = "") -> Sheet:
    limits.check_count(max(text.count("\n"), text.count("\r")), limits.TABLE_ROWS, "rows")
    stated = re.match(r'"?sep=(.)"?\s', text)
    delimiter = stated[1] if stated else max(",;\t|", key=lambda mark: _fit(text[:20_000], mark))
    lines = io.StringIO(re.sub(r"(?m)\"[ ]+(?=[,;\t\r]|$)", '"', text), newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = _filled(enumerate(reader, 1))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; check its quotes") from None
    return Sheet(name, rows[1:] if stated else rows, place, delimiter)


def _fit(head: str, delimiter: str) -> tuple[int, int]:
    """The delimiter is the one that gives the most known headers, and then the most even rows."""
    rows = [line.split(delimiter) for line in head.splitlines() if line.strip()][:40]
    known = max((sum(map(is_known_header, row[:200])) for row in rows if len(row) > 1), default=0)
    return known, sorted(map(len, rows))[len(rows) // 3] if rows else 0


def workbook_sheets(content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        has_formulas = _check_package(content)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            values, *formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
                for only in (True, False)[: 1 + has_formulas]
            )
            sheets = []
            for sheet in values.worksheets:
                place = f"sheet {sheet.title!r}"
                written = formulas[0][sheet.title] if formulas else None
                sheets.append(Sheet(sheet.title, _filled(_values(sheet, written, place)), place))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails anywhere in the zip and XML readers
        raise InputError(
            f"is not a workbook that can be read ({type(error).__name__}); save it again as xlsx"
        ) from None
    return [sheet for sheet in sheets if sheet.rows]


def _check_package(content: bytes) -> bool:
    """Refuses what is too large before any of it is parsed. Says whether there are formulas."""
    with zipfile.ZipFile(io.BytesIO(content)) as package:
        if sum(part.file_size for part in package.infolist()) > limits.UNPACKED_BYTES:
            raise InputError(
                f"unpacks to more than the limit of {limits.UNPACKED_BYTES // 2**20} MB; "
                "split the problem"
            )
        has_formulas = False
        for name in package.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                with package.open(name) as part:
                    xml = part.read(package.getinfo(name).file_size)
                limits.check_count(xml.count(b"</row>"), limits.TABLE_ROWS, "rows")
                has_formulas |= b"</f>" in xml or b":f>" in xml
    return has_formulas


def _values(sheet: Any, formulas: Any, place: str) -> Iterator[tuple[int, list[Any]]]:
    sheet.reset_dimensions()
    if formulas is not None:
        formulas.reset_dimensions()
    written = formulas.iter_rows() if formulas is not None else iter(())
    for number, row in enumerate(sheet.iter_rows(), 1):
        limits.check_count(number, 2**20, "rows")
        for cell, source in zip(row, next(written, ()), strict=False):
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise InputError(
                    f"{place}, cell {source.coordinate}: the formula has no saved value; "
                    "open the workbook in a spreadsheet program and save it"
                )
        if row:
            yield number, [_shown_value(cell) for cell in row]


def _shown_value(cell: Any) -> Any:
    """A whole number formatted as 007 is the name 007."""
    value = cell.value
    if (
        type(value) is int
        and (form := cell.number_format)
        and len(form) > 1
        and not form.strip("0")
    ):
        return str(value).zfill(len(form))
    return value


def frame_sheet(frame: Any, name: str) -> Sheet:
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        unnamed = "job" if "job" not in frame.columns else "index"
        frame = frame.reset_index(names=[label or unnamed for label in frame.index.names])
    limits.check_count(len(frame), limits.TABLE_ROWS, "rows")
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Sheet(
        name, _filled(enumerate([list(map(str, frame.columns)), *cells], 1)), f"table {name!r}"
    )
