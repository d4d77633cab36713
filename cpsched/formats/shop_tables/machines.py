"""The machines, with their groups, and the people, tools and stocks."""

import itertools
import re
from typing import Any

from cpsched.formats import headers
from cpsched.formats.options import ReadOptions
from cpsched.formats.sheets import Sheet
from cpsched.formats.shop_tables.hours import Hours
from cpsched.formats.shop_tables.names import Names, parts
from cpsched.formats.table import Row, Table
from cpsched.problem import fields, limits
from cpsched.problem.errors import InputError, listed, shown

_AMOUNT = r"(\d+(?:[.,]\d+)?)"
_NEEDS = (rf"(.+?)\s*(?:[:=*\xd7(]|\sx)\s*{_AMOUNT}\)?", rf"{_AMOUNT}\s*(?:[x*\xd7]\s*|\s)(.+)")


class Machines:
    """If a table lists them, any other machine is an error."""

    def __init__(self, sheet: Sheet | None, hours: Hours, options: ReadOptions) -> None:
        self.names, self._options = Names(), options
        self.documents: dict[str, dict[str, Any]] = {}
        self._groups: dict[str, list[str]] = {}
        self._cells: dict[str, list[str] | None] = {}
        self._listed = False
        if sheet:
            table = Table(sheet, headers.MACHINES, ("machine",), options).account()
            self._read(table, hours)
            self._listed = bool(self.documents)

    def _read(self, table: Table, hours: Hours) -> None:
        """A row for each machine or work centre, or for each of its windows."""
        rows: dict[str, list[Row]] = {}
        for row in table:
            rows.setdefault(row.needed("machine", row.name("machine")), []).append(row)
        self.names = Names(rows)
        for name, own in rows.items():
            row, keys = own[0], hours.of(name, own, "machine")
            keys |= {"blocking": bool(row.flag("blocking")), "factor": row.text("factor")}
            if mtbf := row.length("mtbf"):
                repair = row.needed("repair", row.length("repair"))
                keys["breakdowns"] = {"mtbf": mtbf, "repair": repair}
            count = row.read("count", lambda _, row=row: _count(row))  # type: ignore[misc]
            members = (
                [name] if count in (None, 1) else [f"{name} {k + 1}" for k in range(count or 0)]
            )
            if count not in (None, 1):
                self._options.note(f"{shown(name)} is {count} machines: {listed(members, 3)}.")
            for group in {name, row.name("group")} - {None}:
                self._groups.setdefault(self.names.add(str(group)), []).extend(members)
            self.names.alias(row.name("machine_name"), name)
            for member in members:
                self._groups.setdefault(self.names.add(member), [member])
                self.documents[member] = {"name": member} | keys
            limits.check_count(len(self.documents), limits.MACHINES, "machines")

    def members(self, row: Row, key: str, name: str) -> list[str]:
        """The machines that a name stands for."""
        found = self.names.require(row, key, name, "machine")
        if not (members := self._groups.get(found, [found])):
            raise row.error(key, f"the count of {shown(found)} is 0; raise it, or use another")
        return members

    def if_used(self, row: Row, key: str, name: str) -> list[str]:
        """With no table of machines, today's jobs may leave some of the plant's out."""
        if self._listed or self.names.find(name):
            return self.members(row, key, name)
        self._options.warn(f"No job uses the machine {shown(name)}, so its rows were ignored.")
        return []

    def of(self, row: Row) -> list[str] | None:
        """Those that a row of the jobs may use; None for any."""
        key = "machine" if row.name("machine") or not row.name("group") else "group"
        if (text := row.name(key)) is None:
            return None
        if text not in self._cells:
            self._cells[text] = self._in_cell(row, key, text)
        return self._cells[text]

    def _in_cell(self, row: Row, key: str, text: str) -> list[str] | None:
        names = [text]
        if not self.names.find(text):
            if text.lower() in ("any", "all", "*"):
                return None
            if text.lower() == "no machine":
                return []
            names = parts(text, ";|\n")
            if len(names) == 1 and len(listed := parts(text.replace(" or ", ","), ",/")) > 1:
                names = listed if self._is_list(row, key, text, listed) else names
        return self.named(row, key, names)

    def named(self, row: Row, key: str, names: list[str]) -> list[str]:
        for name in () if self._listed else names:
            self.names.add(name)
        return list(dict.fromkeys(m for name in names for m in self.members(row, key, name)))

    def _is_list(self, row: Row, key: str, text: str, names: list[str]) -> bool:
        if self._listed:
            return any(map(self.names.find, names))
        cells = [cell.casefold() for cell in row.table.names(key) if cell != text]
        if all(name.casefold() in cells for name in names):
            return True
        elsewhere = {part for cell in cells for part in parts(cell, ",;|")}
        stems = {name.rstrip("0123456789 ") for name in names}
        if "," in text and not (
            row.table.layout.word(key) in headers.MACHINE_LISTS
            or len(stems) == 1
            or all(name.casefold() in elsewhere for name in names)
        ):
            raise row.error(
                key,
                f"{shown(text)} may be one machine or a list; separate machines with |, "
                "or name them in a table of machines",
            )
        if "," in text:
            self._options.note(f"{shown(text)} was read as a choice of machines.")
        else:
            self._options.warn(
                f"{shown(text)} was read as one machine; a choice is written with |."
            )
        return "," in text

    def complete(self, hours: Hours, all_need_none: bool) -> list[dict[str, Any]]:
        options, count = self._options, self._options.machines
        if self._listed and count not in (None, len(self.documents)):
            raise InputError("--machines contradicts the table of machines; drop one of them")
        if not self._listed:
            for one, other in self.names.look_alikes():
                options.warn(
                    f"{shown(one)} and {shown(other)} were read as two machines; if they are one, "
                    "spell them alike."
                )
            names = list(self.names.known)
            if count is None and not names and not all_need_none:
                options.note("No machines are given, so there is one; --machines N sets more.")
            if len(names) > (count := count or max(len(names), not all_need_none)):
                raise InputError(
                    f"the table names {len(names)} machines, more than --machines; drop it"
                )
            spare = (f"M{n}" for n in itertools.count(1) if not self.names.find(f"M{n}"))
            names += itertools.islice(spare, count - len(names))
            self.documents = {self.names.add(name): {"name": name} for name in names}
        hours.apply_lone_timetable(list(self.documents.values()))
        return list(self.documents.values())


def _count(row: Row) -> int:
    return fields.whole(row.number("count"), "the count", 0, limits.MACHINES)


class Resources:
    """If no table lists them, each name is one person or tool."""

    def __init__(self, sheets: list[Sheet], hours: Hours, options: ReadOptions) -> None:
        self._options, self._cells = options, dict[tuple[str, str], dict[str, float]]()
        self.documents: dict[str, dict[str, Any]] = {}
        rows: dict[str, list[Row]] = {}
        for sheet in sheets:
            for row in Table(sheet, headers.RESOURCES, ("resource",), options).account():
                rows.setdefault(row.needed("resource", row.name("resource")), []).append(row)
        for name, own in rows.items():
            capacity, stock = own[0].number("capacity"), own[0].number("stock")
            amount = {"capacity": 1 if capacity is None and stock is None else capacity}
            self.documents[name] = {"name": name, "stock": stock} | amount
            self.documents[name] |= hours.of(name, own, "resource")
        self.names, self._listed = Names(self.documents), bool(self.documents)

    def needs(self, row: Row) -> list[dict[str, float]]:
        """Each way to meet a row's needs. Commas join needs, and | gives a choice."""
        ways: list[dict[str, float]] = [{}]
        for key in ("operator", "tool", "needs"):
            if (text := row.text(key)) is not None:
                choices = [text] if self.names.find(text) else parts(text.replace(" or ", "|"), "|")
                ways = [way | self._in_cell(row, key, own) for way in ways for own in choices]
                limits.check_count(len(ways), limits.MODES, "modes")
        return ways or [{}]

    def _in_cell(self, row: Row, key: str, text: str) -> dict[str, float]:
        if (key, text) not in self._cells:
            each = [text] if self.names.find(text) else parts(text, ",;+&\n")
            self._cells[key, text] = dict(filter(None, (self._need(row, key, own) for own in each)))
        return self._cells[key, text]

    def _need(self, row: Row, key: str, text: str) -> tuple[str, float] | None:
        name, amount, header = text, "1", str(row.table.header[row.table.columns[key]])
        if self.names.find(text):
            pass
        elif re.fullmatch(r"\d\d?([.,]\d+)?", text) and row.table.layout.word(key) in _HEAD_COUNTS:
            pools = [own for own in self.documents.values() if own.get("stock") is None]
            if not (self._listed and (self.names.find(header) or len(pools) == 1)):
                self._options.warn(
                    f"The counts under {shown(header)} were ignored; list {shown(header)} with "
                    "its capacity in a table called resources."
                )
                return None
            name, amount = self.names.find(header) or pools[0]["name"], text
        elif found := re.fullmatch(_NEEDS[0], text[:200]):
            name, amount = found[1], found[2]
        elif (found := re.fullmatch(_NEEDS[1], text[:200])) and self.names.find(found[2]):
            amount, name = found[1], found[2]
        elif text.isdigit() and not self._listed:
            name = f"{header.strip('#. ')} {text}"
        if not self._listed:
            self.documents.setdefault(name := self.names.add(name), {"name": name, "capacity": 1})
        return self.names.require(row, key, name, "resource"), float(amount.replace(",", "."))

    def complete(self) -> list[dict[str, Any]]:
        if self.documents and not self._listed:
            self._options.note(
                f"Each of {listed(self.documents)} does one operation at a time; a table called "
                "resources can give other capacities, and hours."
            )
            for one, other in self.names.look_alikes():
                self._options.warn(f"{shown(one)} and {shown(other)} were read as two resources.")
        return list(self.documents.values())


_HEAD_COUNTS = ("operators", "workers", "crew")
