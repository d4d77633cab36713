"""The outcome of `compare`. Reports import it without loading a solver."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from cpsched.solving.result import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Comparison:
    """A row for each method, best first. `loss` is its excess over the best schedule and
    `max_loss` its excess over the bound, as shares of those; `gap` is as in a result."""

    lower_bound: float | None
    rows: tuple[dict[str, Any], ...]
    result: Result = field(repr=False)

    @property
    def methods(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(list(self.rows))

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": self.result.status,
            "lower_bound": self.lower_bound,
            **({"statistical_bound": own} if (own := self.result.statistical_bound) else {}),
            "methods": list(self.rows),
        }
