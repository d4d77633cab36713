"""Numbers and dates as people type them. What can be read in two ways is refused."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from numbers import Real
from typing import Any, NamedTuple

from cpsched.problem.errors import InputError, shown

BLANKS = frozenset(("-", "\u2013", "\u2014", "na", "n/a", "none", "null"))
ERRORS = frozenset(("#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!"))
ERRORS |= {"#CALC!", "#NV", "#BEZUG!", "#WERT!", "#ZAHL!", "#ERROR!"}
_GROUP_SPACES = re.compile(r"(?<=\d)[ '\u2019\xa0\u202f\u2009](?=\d{3}(?!\d))")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{group}\d{{3}})+)(?:\{mark}\d*)?|\{mark}\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x3000: 0x20}
_CLOCK = r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?"
_DATE = re.compile(
    r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[ T,]+" + _CLOCK + r" ?([AaPp][Mm])?)?"
)
_NAMED_MONTHS = [
    day + clock
    for month in ("%b", "%B")
    for day in (f"%d {month} %Y", f"%d-{month}-%Y", f"%d-{month}-%y", f"{month} %d, %Y")
    for clock in ("", " %H:%M", " %H:%M:%S", " %I:%M %p")
]


class Unreadable(NamedTuple):
    """A cell that is an error only if it is needed."""

    reason: str


@dataclass
class Conventions:
    """A table's decimal mark and order of day and month; None where nothing settles it."""

    decimal: str | None = None
    day_first: bool | None = None
    point_is_decimal: bool = True  # whether 1.234 is safe to read with no other evidence

    def learn(self, cells: Iterable[Any]) -> None:
        """Take what the options leave open from the cells that can be read in one way only."""
        marks, orders = set(), set()
        for text in {
            narrow(cell) for cell in cells if isinstance(cell, str) and not cell.isdigit()
        }:
            compact = _GROUP_SPACES.sub("", text)
            fitting = [mark for mark, form in _NUMBERS.items() if form.fullmatch(compact)]
            if len(fitting) == 1:
                marks.add(fitting[0])
            parts = _DATE.fullmatch(text)
            if parts and len(parts[1]) <= 2 and (int(parts[1]) > 12) != (int(parts[3]) > 12):
                orders.add(int(parts[1]) > 12)
        self.point_is_decimal &= "," not in marks
        if self.decimal is None and len(marks) == 1:
            self.decimal = marks.pop()
        if self.day_first is None and len(orders) == 1:
            self.day_first = orders.pop()

    def may_group_thousands(self, columns: Iterable[set[Any]]) -> str | None:
        """A cell such as 1.100 in a column that has the likes of 950, if nothing settles it."""
        for column in () if self.decimal else columns:
            texts = sorted(narrow(cell) for cell in column if isinstance(cell, str))
            if any(len(text) == 3 and text.isdigit() and text[0] != "0" for text in texts):
                for text in filter(_TWO_WAYS.fullmatch, texts):
                    return text if "." in text else None
        return None

    def number(self, cell: Any) -> float:
        value: Any = self._typed_number(narrow(cell)) if isinstance(cell, str) else cell
        is_number: bool = isinstance(value, Real) and not isinstance(value, bool)
        if not is_number or not abs(value) < math.inf:
            raise InputError(f"{shown(cell)} is not a number; type one, or leave the cell empty")
        return float(max(min(value, 1e299), -1e299))

    def _typed_number(self, text: str) -> float | None:
        if text.isascii() and text.isdigit():
            return float(text)
        compact = _GROUP_SPACES.sub("", text).replace("\u2212", "-")
        marks = self.decimal or ".,"
        if not self.decimal and _TWO_WAYS.fullmatch(compact):
            if "," in compact or not self.point_is_decimal:
                raise InputError(
                    f"{text!r} may be a decimal or have a thousands separator; "
                    "say which with --decimal point or --decimal comma"
                )
            marks = "."
        for mark in marks:
            if _NUMBERS[mark].fullmatch(compact):
                return float(compact.replace("," if mark == "." else ".", "").replace(",", "."))
        return None

    def date(self, cell: Any) -> datetime | None:
        """None if the cell is not a date."""
        value = self._typed_date(narrow(cell)) if isinstance(cell, str) else cell
        if not isinstance(value, datetime):
            return datetime.combine(value, time()) if isinstance(value, date) else None
        return value

    def _typed_date(self, text: str) -> datetime | None:
        if parts := _DATE.fullmatch(text):
            return self._numeric_date(text, parts)
        try:
            if re.match(r"\d{4}-\d\d-\d\d", text):
                return datetime.fromisoformat(text)
        except ValueError:
            return None
        for form in _NAMED_MONTHS if re.search(r"[A-Za-z]{3}", text) else ():
            try:
                return datetime.strptime(text, form)
            except ValueError:
                continue
        return None

    def _numeric_date(self, text: str, parts: re.Match[str]) -> datetime | None:
        year, month, day = int(parts[1]), int(parts[3]), int(parts[4])
        if len(parts[1]) <= 2:
            if len(parts[4]) not in (2, 4):
                return None
            day_first = True if self.day_first is None and parts[2] == "." else self.day_first
            if day_first is None and year != month:
                raise InputError(
                    f"{text!r} may have the day or the month first; "
                    "say which with --date-order dmy or --date-order mdy"
                )
            first, second, year = year, month, day + 2000 * (day < 100)
            day, month = (first, second) if day_first else (second, first)
        hour = int(parts[5] or 0)
        try:
            if hour > (12 if parts[8] else 24):
                raise ValueError
            hour = hour % 12 + 12 * (parts[8][0] in "Pp") if parts[8] else hour
            clock = timedelta(hours=hour, minutes=int(parts[6] or 0), seconds=float(parts[7] or 0))
            return datetime(year, month, day) + clock
        except (ValueError, OverflowError):
            raise InputError(f"{text!r} is no real date; correct it, or set --date-order") from None


def narrow(cell: Any) -> Any:
    """Without the full-width digits and marks of East Asian keyboards. NFKC would read 2² as 22."""
    return cell.translate(_NARROW) if isinstance(cell, str) and not cell.isascii() else cell


def clock_seconds(cell: Any, form: str | None = None) -> float | None:
    """The length of a time such as 1:30, in hours and minutes unless its `form` is like mm:ss."""
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if isinstance(cell, time):
        return cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
    cell = narrow(cell)
    parts = re.fullmatch(_CLOCK, cell) if isinstance(cell, str) and ":" in cell else None
    if parts and not parts[3] and form and form[0] == "m":
        return 60 * int(parts[1]) + int(parts[2])
    return parts and int(parts[1]) * 3600 + int(parts[2]) * 60 + float(parts[3] or 0)


def spelt_length(cell: Any, seconds_in: Callable[[str], float | None]) -> list[tuple[str, float]]:
    """The numbers in a text such as 1 h 30 min, each with the seconds in its unit."""
    if not (isinstance(cell, str) and len(cell) < 60 and cell.rstrip(".")[-1:].isalpha()):
        return []
    part = r"(\d[\d.,]*) ?([A-Za-z]+)\.? ?"
    found = re.findall(part, cell) if re.fullmatch(f"(?:{part})+", cell) else []
    sizes = [(n, 60 if word == "m" and len(found) > 1 else seconds_in(word)) for n, word in found]
    return [(n, size) for n, size in sizes if size] if all(size for _, size in sizes) else []


def ends_in_number(cell: Any) -> bool:
    return name_of(cell)[-1:].isdigit()


def name_of(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)
