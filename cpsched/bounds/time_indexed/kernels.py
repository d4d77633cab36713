"""Each job's cheapest way through machines that charge for every tick of use."""

import math
from typing import Any, NamedTuple

from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel

END, OPTION = range(2)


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


class Windows(NamedTuple):
    """The ticks at which each operation may end, unless its job ends past the last tick."""

    low: Ints
    high: Ints
    may_overflow: Any  # by job


class PriceTables(NamedTuple):
    """Rows are the classes of machines, and then, in `capacity` and `use`, the shifts."""

    capacity: Floats
    closed_price: float
    paid: Floats  # the running total of the prices
    reach: Floats
    use: Floats  # its changes: +1 at each start and -1 at each end


@kernel
def add_up(tables: PriceTables, prices: Floats, limit: int) -> float:
    """Fills `paid`, and returns the worth of the capacity before tick `limit`."""
    worth, classes, closed = 0.0, len(tables.paid), tables.closed_price
    for row in range(len(prices)):
        price, capacity = prices[row, :limit], tables.capacity[row]
        own, paid = 0.0, tables.paid[min(row, classes - 1), 1:]
        # Closed ticks are dear, so they are summed apart. In one sum, each later price would be
        # rounded the same way, and a long operation would pay for all those errors.
        open_total, closed_total = 0.0, 0.0
        for tick in range(len(price)):
            if capacity[tick] > 0:
                open_total += price[tick]
            else:
                closed_total += closed
            total = open_total + closed_total
            own += price[tick] * capacity[tick]
            if row < classes:
                paid[tick] = total
            else:
                for other in range(classes):
                    tables.paid[other, tick + 1] += total
        worth += own
    return worth


@kernel
def rounding_noise(routes: Routes, tables: PriceTables) -> float:
    """What the running totals of the prices may lose."""
    most = 0.0
    for paid in tables.paid:
        most = max(most, paid[-1])
    return 1e-15 * len(routes.earliest) * most


@kernel
def price_job(routes: Routes, windows: Windows, tables: PriceTables, job: int) -> float:
    """reach[k, t]: the least that the job's first k operations pay to end by tick t, within the
    windows. The last such row includes the job's own cost, and the next is for ending at t."""
    first, reach, least = routes.first[job], tables.reach, math.inf
    count = routes.first[job + 1] - first
    for step in range(count):
        operation = first + step
        low, high = windows.low[operation], windows.high[operation]
        if low > high:
            return math.inf
        row = reach[step + 1, low : high + 1]
        soonest = max(routes.earliest[operation], windows.low[operation - 1] if step else 0)
        for option in range(routes.option_start[operation], routes.option_start[operation + 1]):
            length, total = routes.length[option], tables.paid[routes.resource[option]]
            begin, credit = max(soonest, low - length), routes.credit[option]
            ends, ready = row[begin + length - low :], reach[step, begin:]
            upto, since = total[begin + length :], total[begin:]
            if option > routes.option_start[operation]:
                for index in range(len(ends)):
                    value = ready[index] + upto[index] - since[index] - credit
                    ends[index] = min(value, ends[index])
                continue
            for index in range(len(row) - len(ends)):
                row[index] = math.inf
            for index in range(len(ends)):
                ends[index] = ready[index] + upto[index] - since[index] - credit
        if step == count - 1:
            cost, ending = routes.cost[job, low:], reach[count + 1, low:]
            for index in range(len(row)):
                row[index] = ending[index] = row[index] + cost[index]
        least = _keep_least(row)
        later = reach[step + 1, high + 1 : windows.high[min(operation + 1, first + count - 1)] + 1]
        for index in range(len(later)):
            later[index] = least
    return least


@kernel
def _keep_least(row: Floats) -> float:
    least = math.inf
    for index in range(len(row)):
        least = row[index] if row[index] < least else least
        row[index] = least
    return least


@kernel
def _retrace(routes: Routes, windows: Windows, tables: PriceTables, job: int, way: Ints) -> None:
    first, reach, paid = routes.first[job], tables.reach, tables.paid
    tick = reach.shape[1]
    for step in range(routes.first[job + 1] - first - 1, -1, -1):
        operation = first + step
        low, tick = windows.low[operation], min(tick, windows.high[operation])
        while low < tick:  # to the first tick that is as cheap
            middle = (low + tick) // 2
            is_as_cheap = reach[step + 1, middle] <= reach[step + 1, tick]
            low, tick = (low, middle) if is_as_cheap else (middle + 1, tick)
        soonest = max(routes.earliest[operation], windows.low[operation - 1] if step else 0)
        least, chosen = math.inf, 0
        for option in range(routes.option_start[operation], routes.option_start[operation + 1]):
            begin, resource = tick - routes.length[option], routes.resource[option]
            if begin >= soonest:
                value = reach[step, begin] + paid[resource, tick] - paid[resource, begin]
                if value - routes.credit[option] < least:
                    least, chosen = value - routes.credit[option], option
        way[END, operation], way[OPTION, operation] = tick, chosen
        for row in range(routes.resource[chosen], len(tables.use)):
            if row == routes.resource[chosen] or row == len(paid):
                tables.use[row, tick] -= 1
                tables.use[row, tick - routes.length[chosen]] += 1
        tick -= routes.length[chosen]


@kernel
def price_jobs(routes: Routes, windows: Windows, tables: PriceTables, way: Ints) -> float:
    """The sum of the jobs' least costs. Fills `use`, and `way` with each end and option."""
    total, use = 0.0, tables.use
    for row in range(len(use)):
        for tick in range(use.shape[1]):
            use[row, tick] = 0.0
    for job in range(len(routes.overflow)):
        least = price_job(routes, windows, tables, job)
        if windows.may_overflow[job] and routes.overflow[job] <= least:
            least = routes.overflow[job]
            for operation in range(routes.first[job], routes.first[job + 1]):
                way[END, operation] = use.shape[1]
        elif least < math.inf:
            _retrace(routes, windows, tables, job, way)
        total += least
    return total
