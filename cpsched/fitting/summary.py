"""The outcome of `fit`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Fit:
    """A row for each group of the log. `calibration` says how often a 90 % time, fitted without a
    row, held for that row."""

    rows: tuple[dict[str, Any], ...]
    calibration: dict[str, Any]
    notes: tuple[str, ...]

    @property
    def groups(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(list(self.rows))

    def to_dict(self) -> dict[str, Any]:
        return {
            "groups": list(self.rows),
            "calibration": self.calibration,
            "notes": list(self.notes),
        }
