"""Shops in which all jobs pass the same stages, each with machines of its own."""

from typing import Any

import numpy as np

from cpsched.instance.decoder.arrays import arrays_of
from cpsched.instance.horizon import horizon
from cpsched.instance.shop import Ints, Plan, Shop
from cpsched.instance.timing import settle


def stages_of(shop: Shop) -> list[Ints]:
    """Each stage's machines. It is empty for any other shop."""
    count = int(shop.first[1])
    if (np.diff(shop.first) != count).any() or shop.eligible.shape[1] > shop.machine_count:
        return []
    serves = shop.eligible.reshape(shop.job_count, count, -1).any(axis=0)
    return list(map(np.flatnonzero, serves)) if serves.sum(axis=0).max() == 1 else []


def is_line(shop: Shop) -> bool:
    stages = stages_of(shop)
    return bool(stages) and all(len(machines) == 1 for machines in stages)


def by_stage(shop: Shop, values: Any) -> Any:
    """From one value for each operation to a row for each job."""
    return values.reshape(shop.job_count, -1)


def moves_as_one(shop: Shop) -> bool:
    """Whether it is a line on which no job can wait at will, or pass another."""
    if not is_line(shop):
        return False
    arrays = arrays_of(shop)
    least, most = (by_stage(shop, waits)[:, 1:] for waits in (arrays.min_wait, arrays.max_wait))
    # A job can be passed while it waits, and by one that takes no time.
    solid = not most.any() and shop.shortest.min() > 1e3 * shop.tolerance.at(horizon(shop))
    return bool((least == most).all() and (solid or shop.problem.permutation or not most.size))


def plan_of_line(shop: Shop, jobs: Ints) -> Plan | None:
    """Jobs that are under way stay in front."""
    began = np.where(shop.started, shop.release, np.inf)[shop.first[:-1]]
    jobs = jobs[np.argsort(began[jobs], kind="stable")]
    operations = np.arange(shop.size).reshape(shop.job_count, -1)[jobs].ravel()
    return settle(shop, operations, shop.duration.argmin(axis=1))
