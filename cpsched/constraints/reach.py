"""How much later a user's constraints can make a best schedule end.

`instance/horizon.py` closes the idle stretches of a late schedule: times move earlier, and keep
their order. That keeps an upper bound on times, any rule about their order, and any rule without
times. It keeps a lower bound on a time if that counts as a release, and one on the difference of
two times if that counts as a least lag. This module reads those off the constraints as CP-SAT
stores them. Any variable that is not a time keeps its value, which may be the worst of its domain.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from ortools.sat.python import cp_model

_ENDLESS = 2**60  # CP-SAT writes a side that has no limit as a number above this
_VARIABLES = re.compile(r"\b(?:vars|f_direct|f_inverse): (\d+)")


class Reach(NamedTuple):
    """In ticks. Unless `is_shown`, some constraint may need any amount of time beyond these."""

    instant: float
    lags: float
    is_shown: bool


class _Sum(NamedTuple):
    """A linear expression: the factors of its times, and the range of all the rest."""

    factors: list[int]
    low: int
    high: int


def reach_of(
    model: cp_model.CpModel,
    first: tuple[int, int],
    times: Collection[int],
    costs: Collection[int],
    horizon: int,
) -> Reach:
    """`first` has the numbers of the user's first variable and first constraint. `times` are the
    variables of starts and ends, and `costs` those that `add_cost` made."""
    proto = model.proto
    rules = [proto.constraints[k] for k in range(first[1], len(proto.constraints))]
    reader = _Reader(proto, rules, set(times), set(costs))
    for variable in range(first[0], len(proto.variables)):
        reader.classify(variable, horizon)
    for rule in rules:
        reader.read(rule)
    # The lags at one time overlap, so each time counts for the longest at most, on either side.
    lags = min(sum(reader.lags), 2 * len(reader.times) * max(reader.lags))
    return Reach(max(reader.instants), lags, reader.is_shown)


def _variables(rule: Any) -> list[int]:
    return list(rule.linear.vars if rule.has_linear() else map(int, _VARIABLES.findall(str(rule))))


class _Reader:
    def __init__(self, proto: Any, rules: Sequence[Any], times: set[int], costs: set[int]) -> None:
        self.proto, self.times, self.costs = proto, times, costs
        self.instants, self.lags, self.is_shown = [0.0], [0.0], True
        uses = Counter(variable for rule in rules for variable in _variables(rule))
        sizes = (list(rule.interval.size.vars) for rule in rules if rule.has_interval())
        # Nothing else depends on these sizes, so they may shrink with their intervals.
        self.free_sizes = {own[0] for own in sizes if len(own) == 1 and uses[own[0]] == 1} - times

    def classify(self, variable: int, horizon: int) -> None:
        """A user's variable that spans much of the horizon is taken for a time. Either choice is
        sound, since every constraint is then checked under it."""
        domain = list(self.proto.variables[variable].domain)
        is_wide = domain[-1] - domain[0] > max(horizon / 2, 1)
        if is_wide and variable not in self.costs and variable not in self.free_sizes:
            self.times.add(variable)
            self.instants.append(domain[-2])

    def read(self, rule: Any) -> None:
        if rule.has_linear():
            own, edges = self._sum(rule.linear, 0), list(rule.linear.domain)
            for low, high in zip(edges[::2], edges[1::2], strict=True):
                self._at_least(own.factors, low - own.low)
                self._at_least([-factor for factor in own.factors], own.high - high)
        elif rule.has_lin_max() and set(rule.lin_max.target.vars) & self.costs:
            amount = self._sum(rule.lin_max.exprs[0], rule.lin_max.exprs[0].offset)
            self._at_least([-factor for factor in amount.factors], amount.high)
        elif rule.has_lin_max():
            self._in_order([rule.lin_max.target, *rule.lin_max.exprs])
        elif rule.has_interval():
            self._interval(rule.interval)
        elif not self.times.isdisjoint(_variables(rule)):  # intervals are read where they are made
            self.is_shown = False

    def _sum(self, expression: Any, offset: int) -> _Sum:
        factors, low, high = Counter[int](), offset, offset
        for variable, factor in zip(expression.vars, expression.coeffs, strict=True):
            if variable in self.times:
                factors[variable] += factor
            else:
                values = [factor * value for value in self.proto.variables[variable].domain]
                low, high = low + min(values), high + max(values)
        return _Sum([factor for factor in factors.values() if factor], low, high)

    def _at_least(self, factors: list[int], least: int) -> None:
        """The sum of factors x times is at least a number, which is `least` at most."""
        if least < -_ENDLESS or max(factors, default=0) <= 0:
            return
        if len(factors) == 1:
            self.instants.append(least / factors[0])
        else:
            self.lags.append(max(least / max(factors), 0.0))
            self.is_shown &= len(factors) == 2 and sum(factors) == 0

    def _in_order(self, expressions: Sequence[Any]) -> None:
        """A constraint that depends only on the order of some shifted times and instants."""
        sums = [self._sum(expression, expression.offset) for expression in expressions]
        if factors := {tuple(own.factors) for own in sums} - {()}:
            self.is_shown &= factors in ({(1,)}, {(-1,)})
        else:
            return
        for own in sums:
            (self.lags if own.factors else self.instants).append(max(-own.low, own.high))

    def _interval(self, interval: Any) -> None:
        start, size, end = (
            self._sum(part, part.offset) for part in (interval.start, interval.size, interval.end)
        )
        is_free = bool(self.free_sizes.intersection(interval.size.vars))
        self.is_shown &= not size.factors and {(*start.factors,), (*end.factors,)} <= {(), (1,)}
        if is_free and (edges := list(self.proto.variables[interval.size.vars[0]].domain)):
            self.is_shown &= list(interval.size.coeffs) == [1]
            self.lags.append(max(edges[-2] + interval.size.offset, 0))
        else:
            self.lags.append(max(size.high, 0))
        for own in (start, end):
            (self.lags if own.factors else self.instants).append(max(-own.low, own.high))
