"""Places operations in time, with the true numbers."""

import bisect
import math

import numpy as np

from cpsched.numeric.shop import Ints, Plan, Shop
from cpsched.problem.distributions import Floats

_BLUR = 1e-14  # times this near, as a share, are one time in the shifts


class Timeline:
    """A growing schedule. Each operation goes after those already on its machine and in its job."""

    def __init__(self, shop: Shop) -> None:
        self.shop = shop
        self.machine_free = np.zeros(shop.machine_count)
        self.machine_family = np.full(shop.machine_count, shop.no_family)
        self.job_ready = np.zeros(shop.job_count)
        self._order: list[int] = []
        self._machine = np.zeros(shop.size, np.int64)
        self._start = np.zeros(shop.size)
        self._times = [time for time, _ in shop.capacity_steps]
        self._room = [capacity for _, capacity in shop.capacity_steps]

    def ready(self, operation: int, machine: int) -> float:
        """The earliest start if machines never closed."""
        shop = self.shop
        job = shop.job_of[operation]
        setup = shop.setups[
            shop.setup_group[machine], self.machine_family[machine], shop.family[job]
        ]
        free = self.machine_free[machine] + setup
        return float(max(free, self.job_ready[job], shop.release[operation]))

    def earliest(self, operation: int, machine: int, wanted: float = 0.0) -> float:
        """The earliest start at or after `wanted`; inf if the operation fits nowhere."""
        shop = self.shop
        if shop.started[operation]:
            return float(shop.release[operation])
        start = max(self.ready(operation, machine), wanted)
        return self.fitted(machine, start, float(shop.duration[operation, machine]))

    def fitted(self, machine: int, start: float, length: float) -> float:
        """The first time from `start` at which the windows and shifts have room."""
        shop = self.shop
        while shop.problem.has_calendars and start < math.inf:
            start = self._in_window(machine, start, length)
            if not shop.problem.shifts or (later := self._with_room(start, length)) == start:
                break
            start = later
        return start

    def _in_window(self, machine: int, start: float, length: float) -> float:
        windows = self.shop.usable_windows[machine]
        for index in range(max(bisect.bisect(windows, (start, math.inf)) - 1, 0), len(windows)):
            opens, closes = windows[index]
            if (begin := start if start > opens else opens) + length <= closes:
                return begin
        return math.inf

    def _with_room(self, start: float, length: float) -> float:
        if length == 0 or start == math.inf:
            return start
        times, slack = self._times, _BLUR * (start + length)
        index = bisect.bisect(times, start + slack) - 1
        while index < len(times) and times[index] < start + length - slack:
            if self._room[index] <= 0:
                if index + 1 == len(times):
                    return math.inf
                start = times[index + 1]
            index += 1
        return start

    def place(self, operation: int, machine: int, start: float) -> float:
        """Add the operation, and return its end."""
        shop = self.shop
        job, end = shop.job_of[operation], start + float(shop.duration[operation, machine])
        self._order.append(operation)
        self._machine[operation], self._start[operation] = machine, start
        self.machine_free[machine] = self.job_ready[job] = end
        self.machine_family[machine] = shop.family[job]
        if shop.problem.shifts:
            for index in range(self._cut(start), self._cut(end)):
                self._room[index] -= 1
        return end

    def _cut(self, time: float) -> int:
        index = bisect.bisect(self._times, time + _BLUR * time) - 1
        if self._times[index] < time - _BLUR * time:
            index += 1
            self._times.insert(index, time)
            self._room.insert(index, self._room[index - 1])
        return index

    def place_history(self) -> list[int]:
        """Place the operations that have started, and return them."""
        shop = self.shop
        history = np.flatnonzero(shop.started)
        history = history[np.lexsort((shop.shortest[history], shop.release[history]))]
        for operation in history.tolist():
            self.place(operation, int(shop.duration[operation].argmin()), shop.release[operation])
        return list(history.tolist())

    def plan(self) -> Plan:
        return Plan(np.array(self._order, np.int64), self._machine, self._start)


def settle(shop: Shop, order: Ints, machine: Ints, wanted: Floats | None = None) -> Plan | None:
    """Time the operations in `order`, as early as allowed but not before `wanted`."""
    timeline = Timeline(shop)
    timeline.place_history()
    machines = machine.tolist()
    for operation in order[~shop.started[order]].tolist():
        target = 0.0 if wanted is None else float(wanted[operation])
        start = timeline.earliest(operation, machines[operation], target)
        if start == math.inf:
            start = timeline.earliest(operation, machines[operation])
        if start == math.inf:
            return None
        timeline.place(operation, machines[operation], start)
    return timeline.plan()
