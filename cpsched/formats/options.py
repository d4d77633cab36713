"""What a file cannot say about itself."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from cpsched.formats.cells import Conventions
from cpsched.formats.headers import unit_named
from cpsched.problem import fields, limits
from cpsched.problem.dates import UNIT_SECONDS
from cpsched.problem.errors import InputError, located, shown

DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
DATE_ORDERS = {"dmy": True, "mdy": False}


@dataclass
class ReadOptions:
    format: str | None = None
    machines: int | None = None
    start: str | datetime | None = None
    time_unit: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    instance: int | None = None
    due_factor: float | None = None
    note: Callable[[str], None] = field(default=lambda _: None, repr=False)

    def __post_init__(self) -> None:
        if self.machines is not None:
            self.machines = fields.whole(self.machines, "--machines", 1, limits.MACHINES)
        if self.time_unit is not None:
            unit = unit_named(self.time_unit) or self.time_unit
            self.time_unit = fields.choice(unit, "time unit", UNIT_SECONDS)
        if self.decimal is not None:
            fields.choice(self.decimal, "decimal mark", DECIMALS)
        if self.date_order is not None:
            fields.choice(self.date_order, "date order", DATE_ORDERS)

    def conventions(self) -> Conventions:
        conventions = Conventions(
            DECIMALS.get(self.decimal or ""), DATE_ORDERS.get(self.date_order or "")
        )
        self._start_date(conventions)  # dates with zones are read in the start's zone
        return conventions

    def start_date(self) -> datetime | None:
        return self._start_date(Conventions(day_first=DATE_ORDERS.get(self.date_order or "")))

    def _start_date(self, conventions: Conventions) -> datetime | None:
        if self.start is None:
            return None
        own = Conventions(day_first=conventions.day_first)
        own.learn([self.start])
        with located("--start"):
            if (date := own.date(self.start)) is None:
                raise InputError(f"{shown(self.start)} is not a date; write it as 2027-03-01T06:00")
        conventions.zone = own.zone
        return date
