"""A study's table on disk. Each row is written as it arrives, so a kill loses none."""

import csv
import io
import os
from pathlib import Path
from typing import Any

from cpsched.formats.export import csv_text, spreadsheet_text
from cpsched.formats.files import check_writable, read_bytes, write_atomically, writing
from cpsched.problem import limits
from cpsched.problem.errors import InputError, located

Row = dict[str, Any]
COLUMNS = (
    *("problem", "method", "seed", "time_limit", "status", "objective", "lower_bound"),
    *("best_bound", "gap", "seconds", "error", "input"),
)
_TEXT = ("problem", "method", "status", "error", "input")


def key_of(row: Row) -> tuple[str, str, int, float]:
    """Names count as the table spells them, so that a row is found again once it is read back."""
    problem, method = (spreadsheet_text(row[key], False) for key in ("problem", "method"))
    return problem, method, int(row["seed"]), float(row["time_limit"])


def _cell(column: str, text: str) -> Any:
    if text.startswith("'") and spreadsheet_text(text[1:], True) == text:
        return text[1:]
    if column in _TEXT or not text:
        return text or None
    try:
        return int(text) if column == "seed" else float(text)
    except ValueError:
        return text


class Journal:
    """With no path, the rows are only kept in memory."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._columns = path, list(COLUMNS)
        self.rows: dict[tuple[str, str, int, float], Row] = {}
        if path is not None:
            check_writable(path)
            if path.exists():
                with located(path):
                    self._read(read_bytes(path, limits.RESULT_BYTES))
            self.rewrite()

    def _read(self, content: bytes) -> None:
        whole_lines = content[: content.rfind(b"\n") + 1]  # a kill can tear the last one
        try:
            header, *lines = csv.reader(io.StringIO(whole_lines.decode("utf-8-sig"), newline=""))
            if header[: len(COLUMNS)] != self._columns:
                raise ValueError
            self._columns = header
            for line in filter(None, lines):
                row = {name: _cell(name, text) for name, text in zip(header, line, strict=True)}
                self.rows[key_of(row)] = row
        except (ValueError, TypeError, csv.Error):
            if content.strip():
                raise InputError(
                    "is not a study's table, and stays as it is; name another"
                ) from None

    def _line(self, row: Row) -> list[Any]:
        cells = (row.get(column) for column in self._columns)
        return [cell.replace("\n", " ") if isinstance(cell, str) else cell for cell in cells]

    def add(self, row: Row) -> None:
        is_plain = key_of(row) not in self.rows and row.keys() <= set(self._columns)
        self.rows[key_of(row)] = row
        self._columns += [column for column in row if column not in self._columns]
        if not is_plain:
            self.rewrite()
        elif self._path is not None:
            with writing(self._path) as path, path.open("a", encoding="utf-8", newline="") as file:
                file.write(csv_text([self._line(row)]))
                file.flush()
                os.fsync(file.fileno())

    def rewrite(self) -> None:
        if self._path is not None:
            lines = [self._columns, *map(self._line, self.rows.values())]
            write_atomically(self._path, csv_text(lines))
