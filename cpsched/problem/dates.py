"""Between times and calendar dates. Dates are wall-clock times, with no zones."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

from cpsched.problem.data import Calendar

UNIT_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800}


def time_of(date: datetime, calendar: Calendar) -> float:
    elapsed = date - datetime.fromisoformat(calendar.start)
    return elapsed.total_seconds() / UNIT_SECONDS[calendar.unit]


def date_of(time: float, calendar: Calendar) -> str | None:
    """To the second; None past the year 9999."""
    try:
        elapsed = timedelta(seconds=round(time * UNIT_SECONDS[calendar.unit]))
        return (datetime.fromisoformat(calendar.start) + elapsed).isoformat(timespec="seconds")
    except OverflowError:
        return None


def dated_rows(
    rows: Iterable[dict[str, Any]], keys: Sequence[str], calendar: Calendar | None
) -> list[dict[str, Any]]:
    """With a calendar, each row gains `<key>_date` for each of its times."""
    if calendar is None:
        return list(rows)
    return [
        row | {f"{k}_date": None if row[k] is None else date_of(row[k], calendar) for k in keys}
        for row in rows
    ]
