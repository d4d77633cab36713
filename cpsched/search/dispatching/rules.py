"""Dispatching rules: which of the jobs that wait for a machine is the most urgent."""

import heapq
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cpsched.problem.distributions import Floats

ATC_LOOK_AHEAD = 2.0
MWP_ALPHA = 0.1
PMWP_ALPHA = 0.02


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
    job: Any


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


def in_order_of(times: Floats) -> Rule:
    """By a time for each job."""
    return lambda queue: np.asarray(times[queue.job])
