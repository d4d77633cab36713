"""The one rule for tolerance in time. docs/objectives.md states it for users.

Durations, setups and releases are exact. A limit (a due date, a deadline, a closing time, the end
of a shift) is met by an end that passes it by no more than the tolerance.
"""

from typing import Any, NamedTuple

_DECIMALS = 1e-6
_DIGITS = 1e-13
_DIGITS_OF_ORIGIN = 4e-15  # a spreadsheet keeps 15 digits
ROUNDING = 1e-9


def rounding_slack(time: Any, base: float = ROUNDING) -> Any:
    """How far a sum of decimals may pass `time` by rounding alone."""
    return base + _DIGITS * abs(time)


class Tolerance(NamedTuple):
    """For times that count from `origin`."""

    base: float
    due_base: float  # the same, but for results from before due dates had the tolerance
    origin: float

    @classmethod
    def of(cls, longest_duration: float, origin: float, legacy: bool) -> "Tolerance":
        base = max(_DECIMALS * min(1.0, longest_duration), 2 * ROUNDING)
        base += _DIGITS_OF_ORIGIN * origin
        return cls(base, ROUNDING if legacy else base, origin)

    def at(self, time: Any) -> Any:
        return rounding_slack(time, self.base)

    def past(self, limit: Any) -> Any:
        """The latest end that meets a hard limit."""
        return limit + self.at(limit)

    def at_due(self, due: Any) -> Any:
        """An end this near to its due date is neither tardy nor early."""
        return rounding_slack(due, self.due_base)

    def of_row(self, time: float) -> float:
        """How far a schedule's row may be too early, and be read as the exact time."""
        return float(self.at(abs(time) + self.origin))
