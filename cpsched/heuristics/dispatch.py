"""Dispatching rules on mean times: a machine that is free takes the most urgent waiting job."""

import heapq
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cpsched.numeric.costs import Costs
from cpsched.numeric.shop import Ints, Plan
from cpsched.numeric.timing import Timeline
from cpsched.problem.distributions import Floats
from cpsched.runtime.clock import Clock

ATC_LOOK_AHEAD = 2.0
MWP_ALPHA = 0.1
PMWP_ALPHA = 0.02
_MOST_TRIES = 40
_RETRIES = 4


class Queue(NamedTuple):
    """The jobs that wait for one machine."""

    now: float
    duration: Floats  # of the waiting operation on this machine
    shortest: Floats  # ... on its fastest machine
    setup: Floats
    later_work: Floats
    arrival: Floats
    weight: Floats
    due: Floats
    latest: Floats


Rule = Callable[[Queue], Floats]  # the job with the least value goes first


def _apparent_tardiness_cost(queue: Queue) -> Floats:
    """Minus the logarithm of w / p x exp(-slack / (k x mean p)), which cannot underflow."""
    slack = np.maximum(queue.due - queue.later_work - queue.duration - queue.now, 0.0)
    scale = ATC_LOOK_AHEAD * max(queue.duration.sum() / len(slack), 1e-12)
    return np.asarray(np.log(np.maximum(queue.duration, 1e-12) / queue.weight) + slack / scale)


def _moore_hodgson(queue: Queue) -> Floats:
    """Due-date order; whenever a job would be late, the longest so far is set aside."""
    due = queue.due - queue.later_work
    order = np.argsort(due, kind="stable")
    rank = np.argsort(order).astype(float)
    kept: list[tuple[float, int]] = []
    end, lengths, dates = float(queue.now), queue.duration.tolist(), due.tolist()
    for index in order.tolist():
        heapq.heappush(kept, (-lengths[index], index))
        end += lengths[index]
        if end > dates[index] + 1e-9:
            negative_length, longest = heapq.heappop(kept)
            end += negative_length
            rank[longest] += len(order)
    return rank


RULES: dict[str, Rule] = {
    "SPT": lambda queue: queue.duration,
    "EDD": lambda queue: queue.due,
    "FCFS": lambda queue: queue.arrival,
    "ATC": _apparent_tardiness_cost,
    "Moore-Hodgson": _moore_hodgson,
    "WSPT": lambda queue: queue.shortest / queue.weight,
    "MWP": lambda queue: queue.shortest * (1 - MWP_ALPHA * queue.weight),
    "Weng": lambda queue: (queue.duration + queue.setup) / queue.weight,
}


def most_work_left(queue: Queue) -> Floats:
    return queue.setup + queue.duration - 2 * queue.shortest - queue.later_work


def least_slack(queue: Queue) -> Floats:
    """Hard limits first, then long operations, which are the hardest to fit into a window."""
    return np.minimum(queue.latest, 1e15) - queue.later_work - queue.duration


class _Dispatcher:
    def __init__(self, costs: Costs, rule: Rule, favoured: Any) -> None:
        self.costs, self.rule, self.favoured = costs, rule, favoured
        self.shop = shop = costs.shop
        self.timeline = Timeline(shop)
        self.next_operation = shop.first[:-1].copy()
        for operation in self.timeline.place_history():
            self.next_operation[shop.job_of[operation]] += 1
        self.arrival = np.zeros(shop.job_count)
        self.weight = np.maximum(costs.job_weight, 1e-12)
        self.due = np.minimum(costs.due, 1e15)
        self.queued = np.zeros((shop.machine_count, shop.job_count), bool)
        self.waiting = np.zeros(shop.machine_count, int)
        self.events = [(float(time), -1) for time in self.timeline.machine_free]
        heapq.heapify(self.events)
        for job in range(shop.job_count):
            self._announce(job)

    def _announce(self, job: int) -> None:
        if (operation := self.next_operation[job]) <= self.shop.last[job]:
            self.arrival[job] = max(self.timeline.job_ready[job], self.shop.release[operation])
            heapq.heappush(self.events, (self.arrival[job], job))

    def run(self, clock: Clock | None) -> Plan | None:
        free = self.timeline.machine_free
        while self.events and (clock is None or clock.running):
            now = self.events[0][0]
            while self.events and self.events[0][0] <= now:
                if (job := heapq.heappop(self.events)[1]) >= 0:
                    self.queued[:, job] = self.shop.eligible[self.next_operation[job]]
                    self.waiting += self.queued[:, job]
            idle = np.flatnonzero((free <= now) & (self.waiting > 0))
            for machine in idle[np.argsort(free[idle], kind="stable")].tolist():
                if self.waiting[machine]:
                    self._serve(machine, now)
        return self.timeline.plan() if (self.next_operation > self.shop.last).all() else None

    def _queue(self, machine: int, jobs: Ints, now: float) -> Queue:
        shop, operations = self.shop, self.next_operation[jobs]
        setups = shop.setups[shop.setup_group[machine], self.timeline.machine_family[machine]]
        return Queue(
            now,
            shop.duration[operations, machine],
            shop.shortest[operations],
            setups[shop.family[jobs]],
            shop.tails[operations],
            self.arrival[jobs],
            self.weight[jobs],
            self.due[jobs],
            self.costs.latest[jobs],
        )

    def _serve(self, machine: int, now: float) -> None:
        """Start the most urgent job that the windows and shifts let start; else wait for one."""
        jobs = np.flatnonzero(self.queued[machine])
        queue, free = self._queue(machine, jobs, now), self.timeline.machine_free.item(machine)
        turns = [0]
        if len(jobs) > 1 and self.shop.problem.has_calendars:
            turns = np.lexsort((self.rule(queue), -self.favoured[jobs])).tolist()
        elif len(jobs) > 1:
            turns = [int(self.rule(queue).argmin())]
        delayed: list[float] = []
        for turn in turns:
            job, ready = jobs.item(turn), max(free + queue.setup.item(turn), now)
            start = self.timeline.fitted(machine, ready, queue.duration.item(turn))
            if start <= ready:
                operation = self.next_operation.item(job)
                heapq.heappush(self.events, (self.timeline.place(operation, machine, start), -1))
                self.waiting -= self.queued[:, job]
                self.queued[:, job] = False
                self.next_operation[job] += 1
                self._announce(job)
                return
            if start == math.inf:
                self.queued[machine, job] = False
                self.waiting[machine] -= 1
                continue
            delayed.append(start)
            if len(delayed) == _MOST_TRIES:
                break
        if delayed and (min(delayed), -1) not in self.events:
            heapq.heappush(self.events, (min(delayed), -1))


def dispatch(costs: Costs, rule: Rule, clock: Clock | None = None) -> Plan | None:
    """The rule's plan; None if some operation finds no room, or if the clock runs out.

    Jobs that the rule leaves without room in the windows or shifts go first in another try.
    """
    favoured = np.zeros(costs.shop.job_count, int)
    for _ in range(_RETRIES + 1):
        dispatcher = _Dispatcher(costs, rule, favoured)
        if (plan := dispatcher.run(clock)) or not (clock is None or clock.running):
            return plan
        favoured += dispatcher.next_operation <= costs.shop.last
    return None


def pick_minimum_weighted_time(costs: Costs, clock: Clock | None = None) -> Plan | None:
    """PMWP: the job and machine with least free time + (time + setup) x (1 - alpha x weight)."""
    shop, timeline = costs.shop, Timeline(costs.shop)
    timeline.place_history()
    if not shop.single_stage:
        return None
    factor = 1 - PMWP_ALPHA * costs.job_weight
    open_pairs = (shop.eligible & ~shop.started[:, None]).T.copy()

    def scores(machine: int) -> Floats:
        setups = shop.setups[shop.setup_group[machine], timeline.machine_family[machine]]
        work = np.where(open_pairs[machine], shop.duration[:, machine], 0) + setups[shop.family]
        begin = np.maximum(timeline.machine_free[machine], shop.release)
        return np.where(open_pairs[machine], begin + work * factor, math.inf)

    table = np.array([scores(machine) for machine in range(shop.machine_count)])
    left = int((~shop.started).sum())
    while left and (clock is None or clock.running):
        machine, job = divmod(int(table.argmin()), shop.size)
        if table[machine, job] == math.inf:
            break
        start = timeline.earliest(job, machine)
        open_pairs[machine, job] = False
        if start < math.inf:
            timeline.place(job, machine, start)
            open_pairs[:, job], table[:, job], left = False, math.inf, left - 1
        table[machine] = scores(machine)
    return None if left else timeline.plan()
