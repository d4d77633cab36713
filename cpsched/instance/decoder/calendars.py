"""Where work fits into open time, one operation at a time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.problem.tolerance import Tolerance
from cpsched.problem.windows import Windows
from cpsched.runtime.shared import shared_kernel


class Calendars(NamedTuple):
    """Each ends with a window that never closes. Work that ends after `limit` has overrun."""

    first: Ints
    opens: Floats
    closes: Floats
    latest: Floats  # the closing times with the tolerance
    limit: Floats
    pauses: bool


def make_calendars(calendars: Sequence[Windows], tolerance: Tolerance, pauses: bool) -> Calendars:
    limits = [tolerance.past(windows[-1][1]) if windows else -1.0 for windows in calendars]
    endless = [
        windows if limit == math.inf else (*windows, (tolerance.past(max(limit, 0.0)), math.inf))
        for windows, limit in zip(calendars, limits, strict=True)
    ]
    opens, closes = np.array([window for windows in endless for window in windows]).T.copy()
    first = np.cumsum([0, *map(len, endless)]).astype(np.int64)
    return Calendars(first, opens, closes, tolerance.past(closes), np.array(limits), pauses)


@shared_kernel
def window_at(hours: Calendars, calendar: int, time: float) -> int:
    """The first window that has not closed before `time`."""
    low: int = hours.first[calendar]
    high = hours.first[calendar + 1] - 1
    while low < high:
        middle = (low + high) >> 1
        if hours.latest[middle] < time:
            low = middle + 1
        else:
            high = middle
    return low


@shared_kernel
def fitted(hours: Calendars, calendar: int, start: float, length: float) -> float:
    """The first time from `start` at which unbroken work fits."""
    window = window_at(hours, calendar, start + length)
    while max(start, hours.opens[window]) + length > hours.latest[window]:
        window += 1
    return float(max(start, hours.opens[window]))


@shared_kernel
def worked(hours: Calendars, window: int, start: float, length: float) -> float:
    """The end of work that pauses, and that begins in `window` or before it."""
    start = max(start, hours.opens[window])
    while start + length > hours.latest[window]:
        length -= max(hours.closes[window] - start, 0.0)
        window += 1
        start = hours.opens[window]
    return start + length


@shared_kernel
def worked_back(hours: Calendars, calendar: int, end: float, length: float) -> float:
    """The start of work that pauses, and that ends at `end`, in open time."""
    window = window_at(hours, calendar, end)
    while end - length < hours.opens[window] and window > hours.first[calendar]:
        length -= end - hours.opens[window]
        window -= 1
        end = hours.closes[window]
    return end - length


@shared_kernel
def span(
    hours: Calendars, calendar: int, ready: float, length: float, least_end: float
) -> tuple[float, float]:
    """The first start from `ready`, and its end, which is `least_end` or later."""
    if not hours.pauses or length == 0:
        start = fitted(hours, calendar, max(ready, least_end - length), length)
        return start, start + length
    if least_end > ready:
        least_end = fitted(hours, calendar, least_end, 0.0)
        ready = max(ready, worked_back(hours, calendar, least_end, length))
    window = window_at(hours, calendar, ready)
    if hours.closes[window] - ready <= hours.latest[window] - hours.closes[window]:
        window += 1
    start = max(ready, hours.opens[window])
    return start, max(worked(hours, window, start, length), least_end)
