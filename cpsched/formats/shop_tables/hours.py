"""Timetables, holidays, windows, stops and shifts."""

import re
from datetime import date, timedelta
from typing import Any

from cpsched.formats import headers
from cpsched.formats.cells import clock_seconds, name_of
from cpsched.formats.options import ReadOptions
from cpsched.formats.sheets import Sheet
from cpsched.formats.shop_tables.names import Names, parts
from cpsched.formats.table import Row, Table
from cpsched.problem import limits
from cpsched.problem.errors import InputError, located, shown
from cpsched.problem.parsing import parse_shift
from cpsched.problem.rules.hours import DAY_SECONDS, DAYS, clock_text, day_named, parse_timetable
from cpsched.problem.windows import parse_span

_SPANS = {"daily": "Mon-Sun", "all": "Mon-Sun", "weekdays": "Mon-Fri", "weekend": "Sat-Sun"}


class Hours:
    def __init__(self, sheets: list[Sheet], options: ReadOptions) -> None:
        self.names, self._options = Names(), options
        self.timetables: dict[str, dict[str, Any]] = {}
        for sheet in sheets:
            table = Table(sheet, headers.TIMETABLES, ("days", "start", "end"), options).account()
            name = "Working hours"
            for row in table:
                self._add_entry(name := row.name("timetable") or name, row)

    def _add_entry(self, name: str, row: Row) -> str:
        entry: dict[str, Any] = {"days": row.needed("days", row.read("days", _days))}
        entry["from"] = row.needed("start", row.read("start", _time_of_day))
        closes = row.needed("end", row.read("end", _time_of_day))
        entry |= {
            "to": "24:00" if closes == "00:00" else closes,
            "capacity": row.number("capacity"),
        }
        with located(row.place):
            parse_timetable({"name": name, "week": [entry | {"capacity": None}]})
        name = self.names.add(name)
        self.timetables.setdefault(name, {"name": name, "week": [], "closed": []})
        self.timetables[name]["week"].append(entry)
        return name

    def of(self, name: str, rows: list[Row], what: str) -> dict[str, Any]:
        """The keys of a machine or a resource, from its rows."""
        keys: dict[str, Any] = {}
        for row in rows:
            if row.text("days") is not None:
                keys["timetable"] = self._add_entry(f"{name} hours", row)
                continue
            if timetable := row.text("timetable"):
                keys["timetable"] = self.names.require(row, "timetable", timetable, "timetable")
            opens, closes = row.instant("start"), row.instant("end")
            if closes is None and len(rows) > 1:
                raise rows[1].error(
                    what, f"duplicate {what} {shown(name)}; keep one, or give each row a window"
                )
            if closes is not None:
                keys.setdefault("available", []).extend(_span(row, opens, closes))
            elif opens and opens > 0:
                keys["down"] = [[0.0, opens]]
        return keys

    def apply_lone_timetable(self, machines: list[dict[str, Any]]) -> None:
        if self.timetables and not any({"timetable", "available"} & own.keys() for own in machines):
            if len(self.timetables) > 1:
                self._options.warn("No machine has a timetable; add that column to the machines.")
                return
            (name,) = self.timetables
            self._options.note(f"No machine names a timetable, so all follow {shown(name)}.")
            for machine in machines:
                machine["timetable"] = name

    def add_holidays(self, sheet: Sheet) -> None:
        table = Table(sheet, headers.HOLIDAYS, ("date",), self._options).account()

        def day(cell: Any) -> date:
            if (found := table.conventions.date(cell)) is None:
                raise InputError(f"{shown(cell)} is not a date; write it as 2027-03-08")
            return found.date()

        for row in table:
            first = row.needed("date", row.read("date", day))
            count = ((row.read("end", day) or first) - first).days + 1
            if not 0 < count <= limits.CLOSED_DATES:
                raise row.error("end", "it is before the first date, or decades after; correct it")
            own = [self.names.require(row, "timetable", n, "timetable") for n in _each(row)]
            if not self.timetables:
                raise row.error("date", "holidays close timetables, and there is none; add one")
            for name in own or self.timetables:
                self.timetables[name]["closed"] += [str(first + timedelta(k)) for k in range(count)]


def _each(row: Row) -> list[str]:
    return parts(row.text("timetable") or "", ";|")


def _span(row: Row, opens: float | None, closes: float) -> list[list[float]]:
    """What is left of it after time 0."""
    if closes <= 0 and (opens or 0) < closes:
        return []
    with located(row.place):
        return [list(parse_span(max(opens or 0.0, 0.0), closes))]


def stop_in(row: Row) -> list[list[float]]:
    return _span(
        row, row.needed("start", row.instant("start")), row.needed("end", row.instant("end"))
    )


def read_shifts(sheet: Sheet, options: ReadOptions) -> list[dict[str, Any]]:
    shifts = []
    table = Table(sheet, headers.SHIFTS, ("start", "end", "capacity"), options).account()
    for row in table:
        for start, end in stop_in(row):
            capacity = row.needed("capacity", row.number("capacity"))
            shifts.append({"start": start, "end": end, "capacity": capacity})
            with located(row.place):
                parse_shift(shifts[-1])
    if len(table) and not shifts:
        raise InputError(f"{table.place}every shift ends before the start; add shifts")
    return shifts


def _days(cell: Any) -> list[str]:
    text, days = _SPANS.get(name_of(cell).lower(), name_of(cell)), []
    for part in parts(re.sub(r"\s*(?:[-\u2013]|\bto\b)\s*", "-", text[:200]), r",;|/&\s"):
        first, _, last = part.partition("-")
        begin, end = day_named(first), day_named(last or first)
        days += [DAYS[(begin + step) % 7] for step in range((end - begin) % 7 + 1)]
    return days


def _time_of_day(cell: Any) -> str:
    text = name_of(cell).lower()
    twelve = re.fullmatch(r"(1[0-2]|0?[1-9])(?::([0-5]\d))?(?::00)? ?([ap])m", text)
    seconds = clock_seconds(cell) if twelve is None else None
    if twelve:
        seconds = 3600 * (int(twelve[1]) % 12 + 12 * (twelve[3] == "p")) + 60 * int(twelve[2] or 0)
    elif re.fullmatch(r"\d\d?", text, re.ASCII):
        seconds = 3600 * int(text)
    if seconds is None or seconds > DAY_SECONDS:
        raise InputError(f"{shown(cell)} is not a time of day; write it as 07:30")
    return clock_text(round(seconds))
