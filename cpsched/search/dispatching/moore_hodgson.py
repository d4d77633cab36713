"""Moore and Hodgson's rule for parallel machines, with a margin for the spread of the times."""

import math

import numpy as np

from cpsched.instance.costs import Costs
from cpsched.instance.shop import Plan
from cpsched.instance.timing import settle


def keep_most_on_time(costs: Costs, margin: float) -> Plan | None:
    """In due-date order, each job joins the machine where it ends first.

    If it is on time there by less than `margin` standard deviations, the job that frees most time
    for its weight is set aside, to run after all others. Jobs need one operation.
    """
    shop = costs.shop
    kept: list[list[int]] = [[] for _ in range(shop.machine_count)]
    load, spread = np.zeros(shop.machine_count), np.zeros(shop.machine_count)
    machine, aside = np.zeros(shop.size, np.int64), []
    burden = shop.shortest / np.maximum(costs.job_weight, 1e-12)
    for job in np.argsort(costs.due, kind="stable").tolist():
        ends = load + shop.duration[job]
        ends += margin * np.sqrt(spread + shop.variance[job] + costs.due_variance[job])
        chosen, leaves = int(ends.argmin()), None
        if ends[chosen] > costs.due[job] + costs.due_slack[job]:
            usable = np.flatnonzero(shop.eligible[job])
            leaves = max([job, *(other for m in usable for other in kept[m])], key=burden.item)
            aside.append(leaves)
        if leaves == job:
            continue
        if leaves is not None:
            kept[chosen := machine[leaves]].remove(leaves)
        kept[chosen].append(job)
        machine[job] = chosen
        load[chosen] = math.fsum(shop.duration[kept[chosen], chosen])
        spread[chosen] = math.fsum(shop.variance[kept[chosen], chosen])
    for job in aside:
        machine[job] = chosen = int((load + shop.duration[job]).argmin())
        load[chosen] += shop.duration[job, chosen]
    order = [job for jobs in kept for job in jobs] + aside
    return settle(shop, np.array(order, np.int64), machine)
