"""Grids of cells, from delimited text and DataFrames."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable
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


def filled(rows: Iterable[tuple[int, Iterable[Any]]]) -> list[tuple[int, list[Any]]]:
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
        rows = filled(enumerate(reader, 1))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; check its quotes") from None
    return Sheet(name, rows[1:] if stated else rows, place, delimiter)


def _fit(head: str, delimiter: str) -> tuple[int, int]:
    """The delimiter is the one that gives the most known headers, and then the most even rows."""
    rows = [line.split(delimiter) for line in head.splitlines() if line.strip()][:40]
    known = max((sum(map(is_known_header, row[:200])) for row in rows if len(row) > 1), default=0)
    return known, sorted(map(len, rows))[len(rows) // 3] if rows else 0


def frame_sheet(frame: Any, name: str) -> Sheet:
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        unnamed = "job" if "job" not in frame.columns else "index"
        frame = frame.reset_index(names=[label or unnamed for label in frame.index.names])
    limits.check_count(len(frame), limits.TABLE_ROWS, "rows")
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Sheet(
        name, filled(enumerate([list(map(str, frame.columns)), *cells], 1)), f"table {name!r}"
    )
