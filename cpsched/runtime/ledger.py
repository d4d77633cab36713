"""Which method was at work when a figure improved."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_ledger: ContextVar["Ledger | None"] = ContextVar("ledger", default=None)
_method: ContextVar[str] = ContextVar("method", default="warm start")


class Ledger:
    def __init__(self) -> None:
        self._rows: dict[str, dict[str, Any]] = {}
        self._skipped: dict[str, str] = {}
        self._open: list[tuple[str, float]] = []
        self._lock = threading.Lock()

    @contextmanager
    def active(self) -> Iterator[None]:
        """Threads that are started with a copy of this context write to this ledger too."""
        token = _ledger.set(self)
        try:
            yield
        finally:
            _ledger.reset(token)

    def add(self, name: str | None = None, **amounts: float) -> None:
        """By default to the method whose turn it is."""
        with self._lock:
            zeros = dict.fromkeys(("seconds", "plans", "objective_gain", "bound_gain"), 0)
            row = self._rows.setdefault(name or _method.get(), zeros)
            row |= {key: row[key] + amount for key, amount in amounts.items()}

    def rows(self) -> list[dict[str, Any]]:
        with self._lock:
            rows: list[dict[str, Any]] = [{"name": name} | row for name, row in self._rows.items()]
            for row in rows:
                running = (time.monotonic() - began for n, began in self._open if n == row["name"])
                row["seconds"] = round(row["seconds"] + sum(running), 3)
            idle = (item for item in self._skipped.items() if item[0] not in self._rows)
            return rows + [{"name": name, "skipped": reason} for name, reason in idle]


@contextmanager
def turn_of(name: str) -> Iterator[None]:
    ledger, token, entry = _ledger.get() or Ledger(), _method.set(name), (name, time.monotonic())
    ledger.add(name)
    ledger._open.append(entry)
    try:
        yield
    finally:
        _method.reset(token)
        with ledger._lock:
            ledger._open.remove(entry)
        ledger.add(name, seconds=time.monotonic() - entry[1])


def current_method() -> str:
    return _method.get()


def skip(name: str, reason: str) -> None:
    """Shown only if the method never has a turn."""
    if ledger := _ledger.get():
        with ledger._lock:
            ledger._skipped[name] = reason
