"""A sheet under its header. Every error names its cell."""

import re
from collections.abc import Callable, Collection, Iterator
from datetime import datetime
from typing import Any, TypeVar

from cpsched.formats.cells import (
    BLANKS,
    ERRORS,
    Unreadable,
    clock_seconds,
    name_of,
    narrow,
    spelt_length,
)
from cpsched.formats.columns import Columns, find_header, keys_in, likely_header
from cpsched.formats.headers import SCHEDULE, WEIGHTY, Vocabulary, plain, seconds_in, split_unit
from cpsched.formats.options import ReadOptions
from cpsched.formats.sheets import Sheet, cell_name
from cpsched.problem import fields
from cpsched.problem.dates import UNIT_SECONDS
from cpsched.problem.errors import InputError, listed, shown

Value = TypeVar("Value")
_NAME_COLUMNS = {"job", "job_id", "title", "part", "machine", "family", "before", "after", "term"}
_NAME_COLUMNS |= {"setting", "distribution", "predecessors", "successors", "step_name", "step"}
_NAME_COLUMNS |= {"operator", "tool", "needs", "resource", "group", "machine_name", "days"}
_OTHER_UNITS = ("", "pcs", "pc", "pieces", "units", "ea", "date", "text", "unit")
_YES, _NO = ("yes", "y", "true", "x", "1", "ja"), ("no", "n", "false", "0", "nein")


class Table:
    def __init__(
        self,
        sheet: Sheet,
        vocabulary: Vocabulary,
        required: Collection[str],
        options: ReadOptions,
        header: int | None = None,
    ) -> None:
        self.sheet, self.options = sheet, options
        self.place = f"{sheet.place}, " if sheet.place else ""
        header = find_header(sheet, vocabulary, required, options) if header is None else header
        if header is None:
            raise missing_columns(sheet, vocabulary, required, options)
        self.header = sheet.rows[header][1]
        self.rows = [row for row in sheet.rows[header + 1 :] if row[1] != self.header]
        self._drop_ruled_lines()
        units = self._units_row()
        try:
            self.layout = layout = Columns(self.header, self.rows, vocabulary, options)
        except InputError as error:
            raise InputError(f"{self.place}{error}") from None
        for index, own in units.items():
            if index in layout.headers:
                layout.headers[index] = own._replace(word=layout.headers[index].word)
        self.columns, self.conventions = layout.index, options.conventions()
        self.learn(index for key, index in self.columns.items() if key not in _NAME_COLUMNS)
        self._dated: dict[str, bool] = {}
        self._serials: dict[str, bool] = {}
        self._suspects_serials = vocabulary is not SCHEDULE  # whose times cpsched writes itself

    def learn(self, indices: Iterator[int]) -> None:
        columns = [set(self.layout.cells(index)) for index in indices]
        self.conventions.point_is_decimal = self.sheet.delimiter != ";"
        self.conventions.learn(cell for column in columns for cell in column)
        if (cell := self.conventions.may_group_thousands(columns)) and self.sheet.delimiter == ",":
            self.options.warn(f"{cell!r} was read as a decimal; if not, add --decimal comma.")
        elif cell:
            self.conventions.point_is_decimal = False

    def _drop_ruled_lines(self) -> None:
        """Database clients and text reports draw a line under the header."""
        lines = {number for number, cells in self.rows if _is_ruled_line(cells)}
        if lines:
            self.rows = [row for row in self.rows if row[0] not in lines]
            self.options.note(
                f"Skipped the ruled lines in {self.place}rows {listed(sorted(lines))}."
            )

    def _units_row(self) -> dict[int, Any]:
        cells = {i: c for i, c in enumerate(self.rows[0][1] if self.rows else ()) if c is not None}
        units = {i: split_unit(f"x ({str(cell).strip('()[]')})") for i, cell in cells.items()}
        others = (plain(str(cells[i]).strip("()[]")) for i, own in units.items() if not own.unit)
        if not any(own.unit for own in units.values()) or set(others) - {*_OTHER_UNITS}:
            return {}
        self.options.note(f"Read {self.place}row {self.rows.pop(0)[0]} as the columns' units.")
        return {index: own for index, own in units.items() if own.unit}

    @property
    def units(self) -> dict[str, float]:
        units = ((key, self.layout.headers[index].unit) for key, index in self.columns.items())
        return {key: unit for key, unit in units if unit}

    def ignored(self) -> list[int]:
        used = set(self.columns.values())
        return [index for index, cell in enumerate(self.header) if cell and index not in used]

    def account(self) -> "Table":
        """Say how each column was understood."""
        keys, ignored = {index: key for key, index in self.columns.items()}, self.ignored()
        for index, own in self.layout.headers.items():
            row = {
                "table": self.sheet.place or self.sheet.name,
                "column": name_of(self.header[index]),
            }
            key = keys.get(index)
            self.options.understood.append(row | {"meaning": key and key.partition(":")[0]})
            self.options.understood[-1] |= {"seconds": own.unit if key else None}
        unasked = [index for index in ignored if index not in self.layout.told]
        weighty = [index for index in unasked if self._may_matter(index)]
        where = self.sheet.place and f" in {self.sheet.place}"
        if weighty:
            self.options.warn(
                f"Ignored columns{where} that may matter: {self._named(weighty)}. To use one, "
                "say what it is with --column 'HEADER=MEANING'."
            )
        if rest := [index for index in ignored if index not in weighty]:
            self.options.note(f"Ignored columns{where}: {self._named(rest)}.")
        return self

    def _named(self, indices: list[int]) -> str:
        return listed((self.header[index] for index in indices), 60)

    def _may_matter(self, index: int) -> bool:
        cells = [cell for cell in self.layout.cells(index) if cell is not None][:5]
        dated = any(re.match(r"\d{1,4}[./-]\d\d?[./-]\d{2}", str(cell)) for cell in cells)
        return bool(cells) and (dated or bool(WEIGHTY.search(plain(self.header[index]))))

    def __len__(self) -> int:
        return len(self.rows)

    def names(self, key: str) -> set[str]:
        cells = self.layout.cells(self.columns[key]) if key in self.columns else ()
        return {name_of(cell) for cell in cells if cell is not None}

    def figures(self, key: str) -> set[str]:
        """A column of numbers, as the texts that they are read from."""
        return set(map(narrow, self.names(key)))

    def __iter__(self) -> Iterator["Row"]:
        indices = list(self.columns.values())
        for number, cells in self.rows:
            if len(cells) > len(self.header) and self.sheet.delimiter:
                raise InputError(
                    f"{self.place}row {number} has {len(cells)} cells under {len(self.header)} "
                    "headers; put quotes around any cell that holds the delimiter"
                )
            if any(index < len(cells) and cells[index] is not None for index in indices):
                yield Row(self, number, cells)

    def _has_date_serials(self, key: str) -> bool:
        """Whether every cell of a column, as a count of days from 1900, falls near the start."""
        if self.options.start is None or not self._suspects_serials:
            return False
        if key not in self._serials:
            calendar, has_unit = self.options.calendar(), key in self.units
            assert calendar is not None
            start = (datetime.fromisoformat(calendar.start) - datetime(1899, 12, 30)).days
            days = (re.match(r"(\d{5})([.,]\d*)?$", text) for text in self.figures(key))
            near = all(day and -400 < int(day[1]) - start < 1100 for day in days)
            self._serials[key] = near and not has_unit
        return self._serials[key]

    def time(self, key: str, cell: Any, is_instant: bool, power: int = 1) -> float:
        """A number in the problem's unit, from a number, a length such as 1:30, or a date."""
        unit = UNIT_SECONDS.get(self.options.time_unit or "")
        header, cell = self.layout.headers[self.columns[key]], narrow(cell)
        date = self.conventions.date(cell) if is_instant else None
        if date is not None:
            value = self.options.time_at(date)
        elif (seconds := clock_seconds(cell, header.clock)) is not None:
            if unit is None or (is_instant and self.options.start):
                mend = "write the date too" if unit else "give --time-unit, or type a number"
                raise InputError(f"{shown(str(cell))} is a clock time; {mend}")
            value = seconds / unit
        elif parts := spelt_length(cell, seconds_in):
            if unit is None:
                raise InputError(f"{shown(cell)} has a unit; give --time-unit for the other times")
            value = sum(self.conventions.number(count) * size for count, size in parts) / unit
        else:
            value = self.conventions.number(cell)
            if is_instant and self._has_date_serials(key):
                raise InputError(
                    f"{shown(cell)} may be a spreadsheet's number for a date; format the column "
                    f"as dates, or put the unit in its header, as in '{key} (minutes)'"
                )
            own = header.unit
            if own is None and not is_instant and "duration" in self.columns:
                own = self.layout.headers[self.columns["duration"]].unit
            if unit and own and own != unit:
                value = value * own**power / unit**power
        if value and self._dated.setdefault(key, date is not None) != (date is not None):
            raise InputError("the column mixes dates and plain numbers; use one or the other")
        if is_instant or key.endswith("_lag"):
            return fields.signed(value, "the time")
        return fields.number(value, "the time", 1e12**power)


def _is_ruled_line(cells: list[Any]) -> bool:
    ruled = (cell is None or (isinstance(cell, str) and not cell.strip("-=_:+ ")) for cell in cells)
    return all(ruled) and any(cell and len(cell) > 2 for cell in cells)


def missing_columns(
    sheet: Sheet, vocabulary: Vocabulary, required: Collection[str], options: ReadOptions
) -> InputError:
    top = sheet.rows[likely_header(sheet, vocabulary, options)][1] if sheet.rows else []
    lacking = [key for key in required if key not in keys_in(top, vocabulary, options)] or ["job"]
    wide = "; or, if there is a column for each machine, add --wide route or --wide choice"
    return InputError(
        f"{sheet.place and sheet.place + ', '}no header row has the columns {', '.join(required)} "
        f"(found {listed((cell for cell in top if cell is not None), 40) or 'none'}); say which is "
        f"the {lacking[0]} with --column 'HEADER={lacking[0]}'{wide * ('due' in vocabulary)}"
    )


class Row:
    """Readers return None for an empty cell."""

    def __init__(self, table: Table, number: int, cells: list[Any]) -> None:
        self.table, self.index, self.cells = table, number, cells

    @property
    def place(self) -> str:
        return f"{self.table.place}row {self.index}"

    def raw(self, key: str) -> Any:
        index = self.table.columns.get(key)
        if index is None or index >= len(self.cells):
            return None
        cell = self.cells[index]
        if isinstance(cell, Unreadable):
            raise self.error(key, cell.reason)
        if (
            isinstance(cell, str)
            and cell[0] == "#"
            and (cell.upper() in ERRORS or not cell.strip("#"))
        ):
            raise self.error(key, f"{cell} is a spreadsheet's error; mend its formula, or type it")
        return cell

    def error(self, key: str, message: object) -> InputError:
        if (index := self.table.columns.get(key)) is None:
            return InputError(f"{self.place}: {message}")
        where = f"cell {cell_name(self.index, index)} ({name_of(self.table.header[index])[:40]})"
        return InputError(f"{self.table.place}{where}: {message}")

    def read(self, key: str, reader: Callable[[Any], Value]) -> Value | None:
        if key not in self.table.columns:
            return None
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

    def text(self, key: str) -> str | None:
        """As `name`, but a dash or the like counts as empty."""
        return self.read(key, name_of)

    def choice(self, key: str, known: Collection[str]) -> str | None:
        return self.read(key, lambda cell: fields.spelt_as_known(cell, key, known))

    def flag(self, key: str) -> bool | None:
        return self.read(key, is_yes)

    def number(self, key: str) -> float | None:
        def reader(cell: Any) -> float:
            percent = isinstance(cell := narrow(cell), str) and cell.endswith("%")
            value = self.table.conventions.number(cell[:-1].strip() if percent else cell)
            return fields.number(value / 100 if percent else value, f"the {key}")

        return self.read(key, reader)

    def length(self, key: str, power: int = 1) -> float | None:
        return self.read(key, lambda cell: self.table.time(key, cell, False, power))

    def instant(self, key: str) -> float | None:
        """It may lie before time 0."""
        return self.read(key, lambda cell: self.table.time(key, cell, True))


def is_yes(cell: Any) -> bool:
    return fields.choice(name_of(cell).lower(), "answer", (*_YES, *_NO)) in _YES
