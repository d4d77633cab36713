"""The volume algorithm (Barahona and Anbil): subgradient ascent along an averaged direction."""

from collections.abc import Callable

import numpy as np

from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

Oracle = Callable[[Floats], tuple[float, Floats]]  # a concave function's value and subgradient


def ascend(
    oracle: Oracle,
    start: Floats,
    goal: Callable[[], float],
    clock: Clock,
    iterations: int,
    nonnegative: bool = False,
    step: float = 0.1,
) -> tuple[float, Floats]:
    """The best value and point found. Stops at `goal`, which also sets the step length."""
    best = start
    value, direction = oracle(best)
    blend, failures, checkpoint = 0.2, 0, value
    for iteration in range(1, iterations):
        target = goal()
        if not clock.running or value >= target or not np.isfinite(value) or step < 1e-5:
            break
        usable = (
            np.where((best <= 0) & (direction < 0), 0.0, direction) if nonnegative else direction
        )
        length = float(np.square(usable).sum())
        if length < 1e-18:
            break
        trial = best + usable * (step * (target - value) / length)
        if nonnegative:
            trial = np.maximum(trial, 0.0)
        reached, slope = oracle(trial)
        direction = direction + blend * (slope - direction)
        if reached > value:
            value, best, failures = reached, trial, 0
            if (slope * usable).sum() >= 0:
                step = min(step * 1.3, 2.0)
        elif (failures := failures + 1) >= 12:
            step, failures = step * 0.6, 0
        if iteration % 60 == 0:
            if value - checkpoint < 0.05 * (target - value):
                blend = max(blend / 2, 0.01)
            checkpoint = value
    return value, best
