"""Each job's cheapest way through machines that charge for every tick of use."""

import math
from typing import NamedTuple

from cpsched.numeric.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel


class Routes(NamedTuple):
    """Options are pairs of an operation and a class of machines."""

    first: Ints
    option_start: Ints
    resource: Ints
    length: Ints
    credit: Floats
    earliest: Ints  # start, by operation
    cost: Floats  # by job and end
    overflow: Floats  # by job: a floor under its cost if it ends past the last tick


@kernel
def price_job(routes: Routes, job: int, paid: Floats, reach: Floats, limit: int) -> None:
    """reach[k, t]: the least that the job's first k operations pay to end by tick t.

    In the last row the job's own cost is included. `paid` is the running total of the prices.
    """
    count = routes.first[job + 1] - routes.first[job]
    for step in range(count):
        operation = routes.first[job] + step
        before, row = reach[step], reach[step + 1]
        for tick in range(limit + 1):
            row[tick] = math.inf
        for option in range(routes.option_start[operation], routes.option_start[operation + 1]):
            length, total = routes.length[option], paid[routes.resource[option]]
            begin, credit = routes.earliest[operation], routes.credit[option]
            ends, ready = row[begin + length : limit + 1], before[begin:]
            upto, since = total[begin + length :], total[begin:]
            for index in range(len(ends)):
                value = ready[index] + upto[index] - since[index] - credit
                ends[index] = value if value < ends[index] else ends[index]
        if step == count - 1:
            for tick in range(limit + 1):
                row[tick] += routes.cost[job, tick]
                reach[count + 1, tick] = row[tick]
        least = math.inf
        for tick in range(limit + 1):
            least = row[tick] if row[tick] < least else least
            row[tick] = least


@kernel
def price_jobs(
    routes: Routes, paid: Floats, reach: Floats, limit: int, may_overflow: bool, changes: Floats
) -> float:
    """The sum of the jobs' least costs. `changes` gets +1 at each start and -1 at each end."""
    total = 0.0
    for job in range(len(routes.overflow)):
        price_job(routes, job, paid, reach, limit)
        count, tick = routes.first[job + 1] - routes.first[job], limit
        if may_overflow and routes.overflow[job] <= reach[count, limit]:
            total += routes.overflow[job]
            continue
        total += reach[count, limit]
        if total == math.inf:
            return math.inf
        for step in range(count - 1, -1, -1):
            while tick > 0 and reach[step + 1, tick - 1] == reach[step + 1, tick]:
                tick -= 1
            operation, least, chosen = routes.first[job] + step, math.inf, 0
            for option in range(routes.option_start[operation], routes.option_start[operation + 1]):
                begin, resource = tick - routes.length[option], routes.resource[option]
                if begin >= routes.earliest[operation]:
                    value = reach[step, begin] + paid[resource, tick] - paid[resource, begin]
                    if value - routes.credit[option] < least:
                        least, chosen = value - routes.credit[option], option
            changes[routes.resource[chosen], tick] -= 1
            tick -= routes.length[chosen]
            changes[routes.resource[chosen], tick] += 1
    return total
