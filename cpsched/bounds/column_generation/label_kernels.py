"""Lists every sequence without repeats whose reduced cost is under a limit, shortest first."""

import math
from typing import Any, NamedTuple

import numpy as np

from cpsched.bounds.column_generation.lattice_kernels import Network, next_end, setup_charge
from cpsched.bounds.column_generation.layer_kernels import Layers
from cpsched.instance.cost_kernels import Pricing, job_cost
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.runtime.jit import kernel

PARENT, JOB, TICK, TARDY, DEPTH, STATUS = range(6)
VALUE, COST, TIME, VARIANCE = range(4)
ALIVE, DOMINATED = 0, 1


class Labels(NamedTuple):
    """Label 0 is the empty sequence. A set of jobs is known by two independent 64-bit hashes."""

    whole: Any
    real: Floats
    hashes: Any
    job_hashes: Any
    table: Any
    used: Ints
    member: Any
    last_matters: bool
    earlier_is_better: bool


class RealMachine(NamedTuple):
    duration: Floats
    variance: Floats
    credit: Floats
    setup: Floats  # by job before and job after; no rows if there are none
    setup_variance: Floats


@kernel
def _mark_members(labels: Labels, label: int, flag: bool) -> None:
    while label > 0:
        labels.member[labels.whole[label, JOB]] = flag
        label = labels.whole[label, PARENT]


@kernel
def _insert(
    labels: Labels, parent: int, job: int, tick: int, tardy: int, real: tuple[float, ...]
) -> None:
    """Add a label unless one for the same jobs dominates it, and retire those that it dominates."""
    whole, mask = labels.whole, len(labels.table) - 1
    first = labels.hashes[parent, 0] ^ labels.job_hashes[job, 0]
    second = labels.hashes[parent, 1] ^ labels.job_hashes[job, 1]
    slot = (np.int64(first >> np.uint64(8)) + (7919 * job if labels.last_matters else 0)) & mask
    label = labels.used[0]
    place: Any = -1
    while labels.table[slot] > 0:
        other = labels.table[slot]
        if whole[other, STATUS] == DOMINATED:
            place = slot
        elif (
            labels.hashes[other, 0] == first
            and labels.hashes[other, 1] == second
            and whole[other, TARDY] == tardy
            and (whole[other, JOB] == job or not labels.last_matters)
        ):
            lead = labels.real[other, TIME] - real[TIME]
            spread = abs(labels.real[other, VARIANCE] - real[VARIANCE])
            same = abs(lead) <= 1e-13 * real[TIME] and spread <= 1e-13 * real[VARIANCE]
            if labels.real[other, COST] <= real[COST]:
                if same or (labels.earlier_is_better and lead < 0):
                    return
            elif same or (labels.earlier_is_better and lead > 0):
                whole[other, STATUS], place = DOMINATED, slot
        slot = (slot + 1) & mask
    if label < len(whole):
        labels.table[slot if place < 0 else place] = label
        labels.hashes[label, 0], labels.hashes[label, 1] = first, second
        whole[label, PARENT], whole[label, JOB], whole[label, TICK] = parent, job, tick
        whole[label, TARDY], whole[label, STATUS] = tardy, ALIVE
        whole[label, DEPTH] = whole[parent, DEPTH] + 1
        for column in range(4):
            labels.real[label, column] = real[column]
    labels.used[0] = label + 1


@kernel
def extend_on_ticks(
    labels: Labels,
    network: Network,
    to_go: Floats,
    take: Floats,
    multipliers: Floats,
    limit: float,
    span: tuple[int, int],
) -> None:
    jobs = len(network.length)
    for label in range(span[0], span[1]):
        if labels.whole[label, STATUS] == DOMINATED or labels.used[0] > len(labels.whole):
            continue
        _mark_members(labels, label, True)
        tick: Any = np.int64(labels.whole[label, TICK])
        value = labels.real[label, VALUE]
        before: Any = np.int64(labels.whole[label, JOB]) if label else jobs
        for job in range(jobs):
            end = -1 if labels.member[job] else next_end(network, tick, before, job)
            setup, cheapest = setup_charge(network, before, job), math.inf
            while 0 <= end < len(take) and value + setup + take[end, job] <= limit:
                tardy = end >= network.tardy_from[job]
                if end == network.tardy_from[job]:
                    cheapest = math.inf
                cost = network.cost[end, job] + setup
                reached = value + cost - multipliers[job] - tardy * multipliers[jobs]
                # Waiting is of use only if it makes the job cheaper.
                if cost < cheapest and reached + to_go[end, job] <= limit:
                    real = reached, labels.real[label, COST] + cost, float(end), 0.0
                    _insert(labels, label, job, end, labels.whole[label, TARDY] + tardy, real)
                cheapest = min(cheapest, cost)
                end = -1 if network.gapless else end + 1
        _mark_members(labels, label, False)


@kernel
def extend_with_variance(
    labels: Labels,
    layers: Layers,
    to_go: Floats,
    machine: RealMachine,
    pricing: Pricing,
    multipliers: Floats,
    limit: float,
    span: tuple[int, int],
) -> None:
    """Labels carry true times and variances, so their costs are exact."""
    jobs = len(layers.length)
    for label in range(span[0], span[1]):
        if labels.whole[label, STATUS] == DOMINATED or labels.used[0] > len(labels.whole):
            continue
        _mark_members(labels, label, True)
        before: Any = np.int64(labels.whole[label, JOB]) if label else jobs
        for job in range(jobs):
            time = labels.real[label, TIME] + machine.duration[job]
            variance = labels.real[label, VARIANCE] + machine.variance[job]
            cost = -machine.credit[job]
            if len(machine.setup):
                time += machine.setup[before, job]
                variance += machine.setup_variance[before, job]
                cost += pricing.setup * machine.setup[before, job]
            if labels.member[job] or time / layers.tick * (1 + 1e-12) >= len(layers.cost):
                continue
            end = int(time / layers.tick * (1 + 1e-12))
            layer = max(int((variance - layers.rate * time) / layers.height - 1e-9), 0)
            tardy = end >= layers.tardy_from[job]
            reached = labels.real[label, VALUE] - multipliers[job] - tardy * multipliers[jobs]
            room = limit - reached - to_go[end, min(layer, layers.top[end])]
            if cost <= room:
                cost += job_cost(pricing, job, time, variance)
                if cost <= room:
                    real = reached + cost, labels.real[label, COST] + cost, time, variance
                    _insert(labels, label, job, end, labels.whole[label, TARDY] + tardy, real)
        _mark_members(labels, label, False)
