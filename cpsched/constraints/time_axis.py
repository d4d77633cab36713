"""The ticks and the horizon of a model that a user adds to. A solve keeps its ticks."""

import math
from dataclasses import dataclass, field, replace

from cpsched.instance.costs import Costs
from cpsched.instance.grid import Grid, common_unit, optimum_on_ticks, time_unit
from cpsched.problem.errors import InputError
from cpsched.problem.origin import since

_MOST_TICKS = 2e8
_FINE_TICKS = 1e6
_NEAR_ORIGIN = 1e6


@dataclass
class TimeAxis:
    """The user's ticks count from time 0, and the model's variables from the origin."""

    grid: Grid
    horizon: float  # from the origin
    origin: float
    asked: list[float] = field(default_factory=list)
    rounded: dict[float, float] = field(default_factory=dict)
    warns: bool = False  # where there is no result to carry a note

    @classmethod
    def fitting(cls, costs: Costs, times: list[float], lead: float = 0.0) -> "TimeAxis":
        """Ticks that measure `times` too, if any do. Work may have to be `lead` later."""
        origin = costs.shop.origin
        own = time_unit(costs, with_due_dates=True) or time_unit(costs)
        horizon = max(costs.horizon + lead, 1e-9)
        if own is None or costs.horizon / own > _MOST_TICKS:
            tick = 10.0 ** math.floor(math.log10(horizon / _FINE_TICKS))
            return cls(Grid(tick, False, 2), horizon + 2 * costs.shop.size * tick, origin)
        unit = common_unit([own, *times, origin * (origin < _NEAR_ORIGIN)]) or 0.0
        measures_all = unit * _MOST_TICKS >= costs.horizon
        unit, slop = unit if measures_all else own, int(not optimum_on_ticks(costs))
        if slop or not measures_all:
            unit /= 10 ** max(math.floor(math.log10(unit * _FINE_TICKS / horizon)), 0)
        return cls(Grid(unit, True, slop), min(horizon, 10 * _MOST_TICKS * unit), origin)

    def with_tick(self, costs: Costs, tick: float) -> "TimeAxis":
        if self.horizon / tick > 10 * _MOST_TICKS:
            raise InputError(f"a tick of {tick:g} is too fine for times up to {self.horizon:g}")
        ratio = (time_unit(costs) or 0.0) / tick
        exact = ratio > 0.5 and abs(ratio - round(ratio)) < 1e-9 * ratio
        if exact and abs(ratio - round(ratio)) > 1e-13 * ratio:  # a third, typed as 0.3333333333
            tick *= ratio / round(ratio)
        return replace(self, grid=Grid(tick, exact, 0 if exact else 2))

    def reaching(self, horizon: float) -> "TimeAxis":
        """The same ticks up to another horizon, as far as there may be so many."""
        return replace(self, horizon=min(horizon, 10 * _MOST_TICKS * self.grid.tick))

    @property
    def offset(self) -> int:
        return round(self.origin / self.grid.tick)

    def ticks(self, time: float) -> int:
        # Near a far origin a time is an instant, and only its distance from there has its digits.
        instant = self.origin >= _NEAR_ORIGIN and time > self.origin / 2
        self.asked.append(local := since(time, self.origin) if instant else time)
        count = round(local / self.grid.tick)
        if abs(count * self.grid.tick - local) > 1e-9 * max(abs(local), self.grid.tick):
            self.rounded[time] = count * self.grid.tick + instant * self.origin
        return count + instant * self.offset

    def notes(self) -> list[str]:
        """What was rounded."""
        tick, notes = f"{self.grid.tick:.6g}", []
        if not self.grid.exact:
            notes.append(
                f"The problem's times are not whole ticks of {tick}, so the model rounds "
                "durations, setups and releases up. An operation may end up to a tick before "
                "cp.end, and the model's optimum is no bound."
            )
        if self.rounded:
            pairs = [f"{time:.12g} to {used:.12g}" for time, used in list(self.rounded.items())[:5]]
            listed = ", ".join(pairs) + ", ..." * (len(self.rounded) > 5)
            notes.append(f"cp.ticks rounded to the nearest tick of {tick}: {listed}.")
        return notes
