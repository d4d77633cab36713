"""A schedule's rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from cpsched.problem import fields, limits
from cpsched.problem.errors import located


class Entry(NamedTuple):
    """One row of a schedule, at mean times. Operations count from 0 within their job."""

    job: str
    operation: int
    machine: str | None
    start: float
    end: float

    @property
    def mode(self) -> int | None:
        return None


class ModeEntry(Entry):
    """The row of an operation with modes. It unpacks into five values, as every row does."""

    _mode: int

    def __new__(cls, entry: tuple[Any, ...], mode: int) -> Self:
        row = super().__new__(cls, *entry)
        row._mode = mode
        return row

    @property
    def mode(self) -> int:
        return self._mode

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self), self._mode

    def __repr__(self) -> str:
        return f"{Entry(*self)!r}"[:-1] + f", mode={self._mode})"

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | {"mode": self._mode}

    def _replace(self, **changes: Any) -> Any:
        mode = changes.pop("mode", self._mode)
        return ModeEntry(Entry(*self)._replace(**changes), mode)


Schedule = tuple[Entry, ...]


def in_mode(entry: Entry, mode: int | None) -> Entry:
    return entry if mode is None else ModeEntry(entry, mode)


def parse_schedule(rows: object) -> Schedule:
    """Rows with job, operation, machine, mode, start and end. Other keys are ignored."""
    entries = []
    limits.check_count(len(fields.items(rows, "schedule")), limits.OPERATIONS, "schedule rows")
    for index, item in enumerate(fields.items(rows, "schedule")):
        row = item._asdict() if isinstance(item, Entry) else item
        with located(f"schedule[{index}]"):
            required = ("job", "start", "end")
            given = fields.record(row, required, row if isinstance(row, Mapping) else ())
            machine, mode = given.get("machine"), given.get("mode")
            entry = Entry(
                fields.text(given["job"], "job"),
                fields.whole(given.get("operation", 0), "operation"),
                None if machine is None else fields.text(machine, "machine"),
                fields.finite(given["start"], "start"),
                fields.finite(given["end"], "end"),
            )
            entries.append(in_mode(entry, None if mode is None else fields.whole(mode, "mode")))
    return tuple(entries)
