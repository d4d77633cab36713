"""A sheet under its header. Every error names its cell."""

import re
from collections.abc import Callable, Collection, Iterator
from datetime import datetime
from typing import Any, TypeVar

from cpsched.formats.cells import BLANKS, clock_seconds, name_of
from cpsched.formats.headers import SCHEDULE, Vocabulary, split_unit
from cpsched.formats.options import ReadOptions
from cpsched.formats.sheets import Sheet, cell_name
from cpsched.problem import fields, limits
from cpsched.problem.dates import UNIT_SECONDS
from cpsched.problem.errors import InputError, shown

Value = TypeVar("Value")
_NAME_COLUMNS = (
    "job",
    "part",
    "machine",
    "family",
    "before",
    "after",
    "term",
    "setting",
    "distribution",
)
_HEADER_WITHIN = 30


def find_header(sheet: Sheet, vocabulary: Vocabulary, required: Collection[str]) -> int | None:
    """The index of the row that has the required columns, and the most known ones."""
    best, most = None, 0
    for index, (_, cells) in enumerate(sheet.rows[:_HEADER_WITHIN]):
        keys = {vocabulary.get(split_unit(cell)[0]) for cell in cells if cell is not None} - {None}
        if keys >= set(required) and len(keys) > most:
            best, most = index, len(keys)
    return best


class Table:
    def __init__(
        self, sheet: Sheet, vocabulary: Vocabulary, required: Collection[str], options: ReadOptions
    ) -> None:
        self.options, self.place = options, f"{sheet.place}, " if sheet.place else ""
        header = find_header(sheet, vocabulary, required)
        if header is None:
            top = sheet.rows[find_header(sheet, vocabulary, ()) or 0][1] if sheet.rows else []
            raise InputError(
                f"{self.place}no header row has the columns {', '.join(required)} (found "
                f"{shown([cell for cell in top if cell is not None])}); name the columns so"
            )
        self.header = sheet.rows[header][1]
        self.columns: dict[str, int] = {}
        self.units: dict[str, int] = {}
        self._read_header(sheet, vocabulary)
        self._rows = [row for row in sheet.rows[header + 1 :] if row[1] != self.header]
        self._delimited, self._start = bool(sheet.delimiter), options.start_date()
        self.conventions = options.conventions()
        self.conventions.point_is_decimal = sheet.delimiter != ";"
        figures = [index for key, index in self.columns.items() if key not in _NAME_COLUMNS]
        self.conventions.learn(
            cells[index] for _, cells in self._rows for index in figures if index < len(cells)
        )
        self._dated: dict[str, bool] = {}
        self._serials: dict[str, bool] = {}
        self._suspects_serials = vocabulary is not SCHEDULE  # whose times cpsched writes itself

    def _read_header(self, sheet: Sheet, vocabulary: Vocabulary) -> None:
        rank = {word: position for position, word in enumerate(vocabulary)}
        names = [(*split_unit(cell), i) for i, cell in enumerate(self.header) if cell is not None]
        ignored = []
        words: dict[str, str] = {}
        for word, unit, index in sorted(names, key=lambda name: rank.get(name[0], len(rank))):
            key = vocabulary.get(word)
            if key in self.columns and (key != "job" or words[key] == word):
                raise InputError(
                    f"{self.place}the columns {shown(self.header[self.columns[key]])} and "
                    f"{shown(self.header[index])} both give the {key}; rename or remove one"
                )
            if key is None or key in self.columns:
                ignored.append(index)
            else:
                self.columns[key], words[key] = index, word
                self.units |= {key: unit} if unit else {}
        if ignored:
            listed = ", ".join(shown(self.header[index]) for index in sorted(ignored))
            self.options.note(f"Ignored columns{sheet.place and ' in ' + sheet.place}: {listed}.")

    def __len__(self) -> int:
        return len(self._rows)

    def names(self, key: str) -> set[str]:
        index = self.columns.get(key)
        cells = (row[index] for _, row in self._rows if index is not None and index < len(row))
        return {name_of(cell) for cell in cells if cell is not None}

    def count(self, key: str, other: str) -> int:
        """The distinct pairs in two columns. A row that lacks either cell counts by itself."""
        columns = (
            self.columns[key],
            self.columns.get(other, len(self.header) + limits.TABLE_COLUMNS),
        )
        pairs = ([cells[i] if i < len(cells) else None for i in columns] for _, cells in self._rows)
        return len({row if None in pair else tuple(pair) for row, pair in enumerate(pairs)})

    def __iter__(self) -> Iterator["Row"]:
        for number, cells in self._rows:
            if len(cells) > len(self.header) and self._delimited:
                raise InputError(
                    f"{self.place}row {number} has {len(cells)} cells under {len(self.header)} "
                    "headers; put quotes around any cell that holds the delimiter"
                )
            row = Row(self, number, cells)
            if any(row.raw(key) is not None for key in self.columns):
                yield row

    def _has_date_serials(self, key: str) -> bool:
        """Whether every cell of a column, as a count of days from 1900, falls near the start."""
        if self._start is None or key in self.units or not self._suspects_serials:
            return False
        if key not in self._serials:
            start = (self._start - datetime(1899, 12, 30)).days
            days = (re.match(r"(\d{5})([.,]\d*)?$", text) for text in self.names(key))
            self._serials[key] = all(day and -60 < int(day[1]) - start < 1100 for day in days)
        return self._serials[key]

    def time(self, key: str, cell: Any, is_instant: bool, power: int = 1) -> float:
        """A number in the problem's unit, from a number, a length such as 1:30, or a date."""
        unit = UNIT_SECONDS.get(self.options.time_unit or "")
        date = self.conventions.date(cell) if is_instant else None
        if date is not None:
            if self._start is None or unit is None:
                raise InputError(
                    f"{shown(str(cell))} is a date; say when time 0 is with --start, and the unit "
                    "of durations with --time-unit"
                )
            value = (date - self._start).total_seconds() / unit
            if value < 0 and key != "release":
                raise InputError(f"{shown(str(cell))} is before the start; give an earlier --start")
            value = max(value, 0.0)
        elif (seconds := clock_seconds(cell)) is not None:
            if unit is None or (is_instant and self._start):
                mend = "write the date too" if unit else "give --time-unit, or type a number"
                raise InputError(f"{shown(str(cell))} is a clock time; {mend}")
            value = seconds / unit
        else:
            value = self.conventions.number(cell)
            if is_instant and self._has_date_serials(key):
                raise InputError(
                    f"{shown(cell)} may be a spreadsheet's number for a date; format the column "
                    f"as dates, or put the unit in its header, as in '{key} (minutes)'"
                )
            if unit and (
                own := self.units.get(key) or self.units.get("duration" * (not is_instant))
            ):
                value = value * own**power / unit**power if own != unit else value
        if value and self._dated.setdefault(key, date is not None) != (date is not None):
            raise InputError("the column mixes dates and plain numbers; use one or the other")
        return fields.number(value, "the time", 1e12**power)


class Row:
    """Readers return None for an empty cell."""

    def __init__(self, table: Table, number: int, cells: list[Any]) -> None:
        self.table, self.index, self._cells = table, number, cells
        self.place = f"{table.place}row {number}"

    def raw(self, key: str) -> Any:
        index = self.table.columns.get(key)
        return self._cells[index] if index is not None and index < len(self._cells) else None

    def error(self, key: str, message: object) -> InputError:
        if (index := self.table.columns.get(key)) is None:
            return InputError(f"{self.place}: {message}")
        where = f"cell {cell_name(self.index, index)} ({name_of(self.table.header[index])[:40]})"
        return InputError(f"{self.table.place}{where}: {message}")

    def read(self, key: str, reader: Callable[[Any], Value]) -> Value | None:
        cell = self.raw(key)
        if cell is None or (isinstance(cell, str) and cell.lower() in BLANKS):
            return None
        try:
            return reader(cell)
        except InputError as error:
            raise self.error(key, error) from None

    def needed(self, key: str, value: Value | None) -> Value:
        if value is None:
            raise self.error(key, f"the {key} is missing; fill it in")
        return value

    def name(self, key: str) -> str | None:
        return None if (cell := self.raw(key)) is None else name_of(cell)

    def choice(self, key: str, known: Collection[str]) -> str | None:
        return self.read(key, lambda cell: fields.spelt_as_known(cell, key, known))

    def number(self, key: str) -> float | None:
        def reader(cell: Any) -> float:
            percent = isinstance(cell, str) and cell.endswith("%")
            value = self.table.conventions.number(cell[:-1].strip() if percent else cell)
            return fields.number(value / 100 if percent else value, f"the {key}")

        return self.read(key, reader)

    def length(self, key: str, power: int = 1) -> float | None:
        return self.read(key, lambda cell: self.table.time(key, cell, False, power))

    def instant(self, key: str) -> float | None:
        return self.read(key, lambda cell: self.table.time(key, cell, True))
