"""The sheets of an xlsx file, as the person who saved it saw them."""

import bisect
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import time
from typing import Any

from cpsched.formats.cells import Unreadable
from cpsched.formats.options import ReadOptions
from cpsched.formats.sheets import Sheet, cell_name, filled
from cpsched.problem import limits
from cpsched.problem.errors import InputError, listed

Rows = list[tuple[int, list[Any]]]
_HIDDEN = rb"""\bhidden=["'](?:1|true)"""
_SAVE = "open the workbook in a spreadsheet program, recalculate it and save it"


def workbook_sheets(content: bytes, options: ReadOptions) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as package, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            return [sheet for sheet in _Workbook(content, package, options).sheets() if sheet.rows]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails anywhere in the zip and XML readers
        raise InputError(
            f"is not a workbook that can be read ({type(error).__name__}); save it again as xlsx"
        ) from None


class _Workbook:
    """openpyxl's quick reader gives values only, so the rest is taken from the XML."""

    def __init__(self, content: bytes, package: zipfile.ZipFile, options: ReadOptions) -> None:
        self._content, self._package, self._options = content, package, options
        if sum(part.file_size for part in package.infolist()) > limits.UNPACKED_BYTES:
            raise InputError(
                f"unpacks to more than the limit of {limits.UNPACKED_BYTES // 2**20} MB; "
                "split the problem"
            )
        for name in package.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                limits.check_count(self._part(name).count(b"</row>"), limits.TABLE_ROWS, "rows")
        self._stale = re.search(rb"fullCalcOnLoad=.(1|true)", self._part("xl/workbook.xml"))
        self._strikes = b"<strike" in self._part("xl/styles.xml")

    def _part(self, name: str) -> bytes:
        if name not in self._package.namelist():
            return b""
        with self._package.open(name) as part:
            return part.read(self._package.getinfo(name).file_size)

    def _load(self, values: bool) -> Any:
        import openpyxl

        return openpyxl.load_workbook(io.BytesIO(self._content), read_only=True, data_only=values)

    def sheets(self) -> Iterator[Sheet]:
        formulas = None
        for sheet in self._load(True).worksheets:
            place, xml = f"sheet {sheet.title!r}", self._part(sheet._worksheet_path)
            if sheet.sheet_state != "visible" and self._leaves_out(f"The hidden {place}"):
                continue
            written = None
            if b"</f>" in xml or b":f>" in xml:
                written = (formulas := formulas or self._load(False))[sheet.title]
            rows = self._merged(filled(self._values(sheet, written, place)), xml, place)
            yield Sheet(sheet.title, self._visible(rows, xml, place), place)

    def _leaves_out(self, what: str) -> bool:
        if self._options.skip_hidden:
            self._options.note(f"{what}: left out.")
        else:
            self._options.warn(f"{what}: read like the rest; --skip-hidden leaves that out.")
        return self._options.skip_hidden

    def _values(self, sheet: Any, formulas: Any, place: str) -> Iterator[tuple[int, list[Any]]]:
        for own in filter(None, (sheet, formulas)):
            own.reset_dimensions()
        written, struck = formulas.iter_rows() if formulas is not None else iter(()), []
        for number, row in enumerate(sheet.iter_rows(), 1):
            limits.check_count(number, 2**20, "rows")
            cells = [_shown_value(cell) for cell in row]
            for index, (cell, source) in enumerate(zip(row, next(written, ()), strict=False)):
                if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                    cells[index] = Unreadable(f"the formula has no saved value; {_SAVE}")
                elif source.data_type == "f" and cell.value == 0 and self._stale:
                    cells[index] = Unreadable(f"the formula was saved as 0, uncalculated; {_SAVE}")
            if self._strikes and any(c.value is not None and c.font.strike for c in row[:3]):
                struck.append(number)
            yield number, cells
        if struck:
            self._options.warn(f"Rows {listed(struck)} of {place} are struck out, and were read.")

    def _merged(self, rows: Rows, xml: bytes, place: str) -> Rows:
        """A cell that is merged down counts in each of its rows."""
        from openpyxl.utils import range_boundaries

        numbers, spread = [number for number, _ in rows], []
        for found in re.finditer(rb"""mergeCell ref=["']([A-Z]+\d+:[A-Z]+\d+)""", xml):
            left, top, _, bottom = range_boundaries(found[1].decode())
            first, last = bisect.bisect_left(numbers, top), bisect.bisect_right(numbers, bottom)
            if last - first > 1 and numbers[first] == top and left <= len(rows[first][1]):
                spread.append(found[1].decode())
                for _, cells in rows[first + 1 : last]:
                    cells += [None] * (left - len(cells))
                    cells[left - 1] = rows[first][1][left - 1]
        if spread:
            self._options.note(f"Merged cells in {place} count in each row: {listed(spread, 6)}.")
        return rows

    def _visible(self, rows: Rows, xml: bytes, place: str) -> Rows:
        def hidden(tag: bytes, *keys: bytes) -> Iterator[list[int]]:
            for own in re.findall(rb"<(?:\w+:)?" + tag + rb"( [^>]*?" + _HIDDEN + rb"[^>]*)", xml):
                yield [int(n) for key in keys for n in re.findall(rb" " + key + rb"=.(\d+)", own)]

        if b"hidden=" not in xml:
            return rows
        numbers = {n for own in hidden(b"row", b"r") for n in own} & {number for number, _ in rows}
        if numbers and self._leaves_out(f"Hidden rows {listed(sorted(numbers))} of {place}"):
            rows = [row for row in rows if row[0] not in numbers]
        width = max((len(cells) for _, cells in rows), default=0)
        spans = hidden(b"col", b"min", b"max")
        columns = {index for low, high in spans for index in range(low - 1, min(high, width))}
        letters = listed(cell_name(1, index)[:-1] for index in sorted(columns))
        if columns and self._leaves_out(f"Hidden columns {letters} of {place}"):
            rows = filled(
                (number, [None if index in columns else cell for index, cell in enumerate(cells)])
                for number, cells in rows
            )
        return rows


def _shown_value(cell: Any) -> Any:
    """A whole number formatted as 007 is the name 007, and a time shown as 1:30 is that text."""
    value = cell.value
    if type(value) is int and len(form := cell.number_format or "") > 1 and not form.strip("0"):
        return str(value).zfill(len(form))
    if type(value) is time and not value.second and cell.number_format in ("h:mm", "hh:mm"):
        return f"{value.hour}:{value.minute:02}"
    return value
