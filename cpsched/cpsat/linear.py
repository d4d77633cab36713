"""Real coefficients for CP-SAT, rounded so that no feasible plan is lost or overpriced."""

import math
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from cpsched.instance.grid import common_unit
from cpsched.problem.distributions import Floats

# (coefficient, an expression that is never negative, the most that the expression can be)
Addend = tuple[float, Any, int]


def conditions(*literals: Any) -> list[Any]:
    """Those that are not always true."""
    return [literal for literal in literals if literal is not True]


def add_at_least_zero(model: cp_model.CpModel, addends: list[Addend], constant: float) -> Any:
    """sum + constant >= 0, with every number rounded up."""
    reach = abs(constant) + sum(abs(weight) * most for weight, _, most in addends)
    scale = 2.0 ** math.floor(math.log2(1e14 / max(reach, 1e-30)))
    total = sum(math.ceil(weight * scale) * term for weight, term, most in addends if most)
    return model.add(total + math.ceil(constant * scale) + 1 >= 0)


class Objective:
    """A weighted sum with whole weights that never exceeds the real one."""

    def __init__(self, constant: float = 0.0) -> None:
        self.constant = constant
        self.unit = 1.0
        self._addends: list[Addend] = []
        self._staircases: list[tuple[Floats, list[Any]]] = []
        self._first_constant = constant

    def add(self, weight: float, term: Any, most: int = 1) -> None:
        if weight and most:
            self._addends.append((float(weight), term, int(most)))

    def add_staircase(self, levels: Floats, passed: list[Any]) -> None:
        """One job's part of a second floor under the objective. Each literal is a step."""
        self._staircases.append((levels, passed))

    def _at_least_staircases(self, model: cp_model.CpModel, total: Any, reach: float) -> Any:
        """The greater of the two floors."""
        most = math.ceil(reach / self.unit)
        floor: Any = math.floor((self._first_constant - self.constant) / self.unit)
        for levels, passed in self._staircases:
            whole = np.floor(np.minimum(levels / self.unit, most / len(self._staircases)))
            floor += int(whole[0]) + cp_model.LinearExpr.weighted_sum(
                passed, np.diff(whole).astype(np.int64).tolist()
            )
        greater = model.new_int_var(-most, 2 * most + 1, "")
        model.add(greater >= total)
        model.add(greater >= floor)
        return greater

    def minimize(self, model: cp_model.CpModel, ceiling: float) -> None:
        """Set the objective, and exclude what costs more than `ceiling`."""
        weights = {weight for weight, _, _ in self._addends}
        reach = sum(abs(weight) * most for weight, _, most in self._addends)
        finest = max(reach, 1e-30) / 2**52
        exact = common_unit(weights)
        if exact is not None and exact >= finest:
            self.unit, whole = exact, {weight: round(weight / exact) for weight in weights}
        else:
            self.unit = max(finest, min(map(abs, weights), default=1.0) * 1e-7)
            whole = {weight: math.floor(weight / self.unit) for weight in weights}
        total = cp_model.LinearExpr.weighted_sum(
            [term for _, term, _ in self._addends], [whole[w] for w, _, _ in self._addends]
        )
        if self._staircases:
            total = self._at_least_staircases(
                model, total, reach + abs(self.constant - self._first_constant)
            )
        self._total, self._reach = total, reach
        self.limit(model, ceiling)
        model.minimize(total)

    def limit(self, model: cp_model.CpModel, ceiling: float) -> None:
        if ceiling - self.constant < self._reach:
            room = (ceiling + 1e-9 * abs(ceiling) + 1e-9 - self.constant) / self.unit
            room += 1e-14 * abs(self.constant) / self.unit
            model.add(self._total <= math.floor(room + 1e-6))

    def real(self, whole: float) -> float:
        return self.constant + whole * self.unit
