"""What a block of scenarios costs. Inner loops run over scenarios, in single precision."""

from typing import Any, NamedTuple

from cpsched.instance.cost_kernels import WEIGHT, Pricing
from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import RISKY_FROM, RISKY_TO
from cpsched.runtime.jit import kernel, vector_kernel

NO_DATE = 1e18
# Columns of Weights.jobs.
COMPLETION, TARDINESS, EARLINESS, TARDY, VARIANCE, RISKY, ALLOWED, DUE_FROM = range(8)


class Draws(NamedTuple):
    """A block of scenarios, in single precision."""

    durations: Any  # by row and scenario
    duration_row: Any  # by option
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
    cost: Floats
    tardy: Floats
    tardiness: Floats
    left_out: Any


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
