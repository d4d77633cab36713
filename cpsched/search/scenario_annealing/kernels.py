"""The compiled simulator, and annealing on what it says. Inner loops run over scenarios."""

import math
from typing import Any, NamedTuple

from cpsched.instance.cost_kernels import TARGET, WEIGHT, Pricing, below, uniform
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import RISKY_FROM, RISKY_TO
from cpsched.runtime.jit import kernel, vector_kernel
from cpsched.search.graph.move_kernels import keep_if_best, propose
from cpsched.search.graph.timing_kernels import (
    Graph,
    Solution,
    price_jobs,
    time_list,
)

NO_DATE = 1e18
# Columns of Weights.jobs.
COMPLETION, TARDINESS, EARLINESS, TARDY, VARIANCE, RISKY, ALLOWED, DUE_FROM = range(8)


class Draws(NamedTuple):
    """A block of scenarios, in single precision."""

    durations: Any  # by row and scenario
    duration_row: Any  # by operation and machine
    setups: Any  # twice as wide: each operation reads from its own offset
    setup_row: Any  # laid out as the setups are
    offset: Ints
    due: Any  # by job and scenario


class Weights(NamedTuple):
    """The expected terms."""

    jobs: Floats
    makespan: float
    max_tardiness: float
    waits: bool


class Workspace(NamedTuple):
    """Working arrays by scenario, and what they add up to for each job."""

    free: Any  # by machine
    ready: Any  # by job
    worst: Any  # rows: makespan, maximum tardiness
    last_family: Ints
    cost: Floats
    tardy: Floats
    tardiness: Floats
    left_out: Any


@vector_kernel
def run_scenarios(
    graph: Graph, draws: Draws, workspace: Workspace, order: Ints, machines: Ints, earliest: Any
) -> None:
    """Leave each job's completions in `bench.ready`."""
    count, has_setups = workspace.ready.shape[1], graph.setups.shape[2] > 1
    for machine in range(len(workspace.free)):
        workspace.last_family[machine], free = graph.setups.shape[1] - 1, workspace.free[machine]
        for scenario in range(count):
            free[scenario] = 0
    for position in range(len(order)):
        operation = order[position]
        machine, job = machines[operation], graph.job_of[operation]
        free, ready = workspace.free[machine], workspace.ready[job]
        if has_setups and position >= graph.history:
            group, before = graph.setup_group[machine], workspace.last_family[machine]
            row = draws.setup_row[group, before, graph.family[job]]
            setup = draws.setups[row, draws.offset[operation] :]
            for scenario in range(count):
                free[scenario] += setup[scenario]
        workspace.last_family[machine] = graph.family[job]
        lengths, floor = (
            draws.durations[draws.duration_row[operation, machine]],
            earliest[operation],
        )
        if operation == graph.first[job]:
            for scenario in range(count):
                ready[scenario] = 0
        for scenario in range(count):
            end = max(max(free[scenario], ready[scenario]), floor) + lengths[scenario]
            free[scenario] = ready[scenario] = end


@vector_kernel
def price_scenarios(
    pricing: Pricing, weights: Weights, draws: Draws, workspace: Workspace
) -> float:
    """The expected terms, averaged over the block."""
    count, total = workspace.ready.shape[1], 0.0
    makespan, worst = workspace.worst[0], workspace.worst[1]
    for scenario in range(count):
        makespan[scenario] = worst[scenario] = 0
    for job in range(len(workspace.cost)):
        if workspace.left_out[job]:
            workspace.cost[job] = workspace.tardy[job] = 0.0
            continue
        ends, due, own = workspace.ready[job], draws.due[job], weights.jobs[job]
        completion = tardiness = squares = tardy = dates = 0.0
        for scenario in range(count):
            late = max(ends[scenario] - due[scenario], 0.0)
            completion, tardiness = completion + ends[scenario], tardiness + late
            squares, dates = squares + late * late, dates + due[scenario]
            tardy += 1.0 if late > 1e-6 * due[scenario] else 0.0
        if weights.makespan > 0 or weights.max_tardiness > 0:
            weight = pricing.jobs[job, WEIGHT]
            for scenario in range(count):
                makespan[scenario] = max(makespan[scenario], ends[scenario])
                worst[scenario] = max(worst[scenario], weight * (ends[scenario] - due[scenario]))
        completion, tardiness, tardy = completion / count, tardiness / count, tardy / count
        cost = own[COMPLETION] * completion + own[TARDINESS] * tardiness + own[TARDY] * tardy
        earliness = tardiness + dates / count - completion
        if own[DUE_FROM] < NO_DATE:
            earliness = 0.0
            for scenario in range(count):
                earliness += max(own[DUE_FROM] - ends[scenario], 0.0) / count
        cost += own[EARLINESS] * earliness
        cost += own[VARIANCE] * (squares / count - tardiness * tardiness)
        cost += own[RISKY] * (RISKY_FROM <= tardy <= RISKY_TO)
        workspace.cost[job], workspace.tardy[job], workspace.tardiness[job] = cost, tardy, tardiness
        total += cost
    for scenario in range(count):
        total += (
            weights.makespan * makespan[scenario] + weights.max_tardiness * worst[scenario]
        ) / count
    return total


@kernel
def service_fine(pricing: Pricing, weights: Weights, workspace: Workspace, job: int) -> float:
    excess = workspace.tardy[job] - weights.jobs[job, ALLOWED]
    if excess <= 0:
        return 0.0
    return float(pricing.penalty * (0.3 + 3 * excess + workspace.tardiness[job] / pricing.typical))


class Simulation(NamedTuple):
    guide: Pricing  # the costs at mean times, which decide how long early jobs wait
    plain: Pricing  # the terms that measure the plan
    weights: Weights
    draws: Draws
    workspace: Workspace
    releases: Any  # in single precision, as is
    starts: Any


@kernel
def simulated_value(graph: Graph, model: Simulation, state: Solution, row: int) -> float:
    value = time_list(graph, model.guide, state, row) + price_jobs(graph, model.plain, state, row)
    workspace, weights, earliest = model.workspace, model.weights, model.releases
    if weights.waits:
        earliest = model.starts
        for operation in range(len(earliest)):
            earliest[operation] = state.start[row, operation]
    run_scenarios(graph, model.draws, workspace, state.order[row], state.machine[row], earliest)
    value += price_scenarios(model.plain, weights, model.draws, workspace)
    pressure = 0.0
    for job in range(len(workspace.cost)):
        fine = service_fine(model.plain, weights, workspace, job)
        value, cost = value + fine, max(workspace.cost[job], 0.0) + fine
        pressure += math.sqrt(cost) + 1e-9
        state.pressure[row, job] += pressure
    return value


@kernel
def anneal_scenarios(
    graph: Graph, model: Simulation, state: Solution, temperature: float, moves: int, rises: Floats
) -> None:
    """As `anneal_graph`, with one more move: a job aims to end earlier or later."""
    value, targets = simulated_value(graph, model, state, state.current[0]), model.guide.jobs
    keep_if_best(state, value)
    for move in range(moves):
        row, job = state.current[0], below(state.random, len(targets))
        target = targets[job, TARGET]
        if graph.may_wait and uniform(state.random) < 0.3:
            step = (uniform(state.random) - 0.5) * 0.05 ** uniform(state.random)
            targets[job, TARGET] += 2 * step * model.guide.typical
        elif propose(graph, state):
            row = 1 - row
        else:
            continue
        trial = simulated_value(graph, model, state, row)
        if move < len(rises):
            rises[move] = trial - value
        if trial - value <= -temperature * math.log(uniform(state.random)):
            value, state.current[0] = trial, row
            keep_if_best(state, value)
        else:
            targets[job, TARGET] = target
