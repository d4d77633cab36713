"""CP-SAT on the jobs of a few machines, where each job has one operation."""

from dataclasses import replace

import numpy as np

from cpsched.board import Board
from cpsched.cpsat.engine import solve_intervals
from cpsched.cpsat.parameters import Effort
from cpsched.numeric.costs import Costs, Regime
from cpsched.numeric.shop import Ints, Plan, Shop
from cpsched.numeric.timing import settle
from cpsched.problem.data import Operation, Problem
from cpsched.runtime.clock import Clock
from cpsched.solving.judge import judge_for

_FIRST_SECONDS = 0.5
_LAST_JOBS = 3  # from other machines: the last job of one can move without delaying any other


def improve_by_machines(board: Board, clock: Clock, effort: Effort) -> None:
    """Each try gets more time after one that gained nothing."""
    shop, rng, seconds = board.shop, np.random.default_rng(effort.seed), _FIRST_SECONDS
    while clock.running and (plan := board.best()[0]) is not None:
        shuffled, sequences = rng.permutation(shop.machine_count), shop.sequences(plan)
        machines, others = np.sort(shuffled[:2]), shuffled[2:]
        last = [
            job for m in others for job in sequences[m][-1:] if shop.eligible[job, machines].any()
        ]
        last = last[: _LAST_JOBS * int(rng.integers(2))]
        jobs = np.concatenate([*(sequences[machine] for machine in machines), last]).astype(int)
        clock.charge(0.01)
        if len(jobs) > 1:
            turn, before = clock.share(1.0, seconds), board.value
            found = _reoptimised(
                board.costs,
                plan,
                jobs,
                machines,
                turn,
                replace(effort, seed=int(rng.integers(2**31))),
            )
            gained = board.offer(found and _merged(board, found, jobs)) < before
            seconds = max(seconds * (0.9 if gained else 1.25), _FIRST_SECONDS)


def _part(problem: Problem, jobs: Ints, machines: Ints) -> Problem:
    names = [problem.machines[machine].name for machine in machines]

    def confined(step: Operation) -> Operation:
        usable = tuple(name for name in names if name in step.machines)
        return Operation(usable, tuple(map(step.duration_on, usable)), fixed=step.fixed)

    kept = [problem.jobs[job] for job in jobs]
    return replace(
        problem,
        machines=tuple(problem.machines[machine] for machine in machines),
        jobs=tuple(replace(job, operations=(confined(job.operations[0]),)) for job in kept),
        setups=tuple(setup for setup in problem.setups if setup.machine in (None, *names)),
    )


def _reoptimised(
    costs: Costs, plan: Plan, jobs: Ints, machines: Ints, clock: Clock, effort: Effort
) -> Plan | None:
    """A plan of `jobs` alone, with the whole shop's numbers for machines."""
    part = Costs(Shop(_part(costs.shop.problem, jobs, machines)))
    board = Board(part, judge_for(part), clock, 1e-4)
    stays = plan.machine[jobs, None] == machines
    own = np.where(stays.any(axis=1), stays.argmax(axis=1), part.shop.duration.argmin(axis=1))
    wanted = plan.start[jobs] if costs.may_wait else None
    board.offer(settle(part.shop, np.arange(len(jobs)), own, wanted))
    solve_intervals(
        board, clock, effort, light=costs.regime is Regime.NORMAL_SUMS and not costs.shop.has_setups
    )
    return board.plan and board.plan._replace(machine=machines[board.plan.machine])


def _merged(board: Board, found: Plan, jobs: Ints) -> Plan | None:
    """Into the best plan of this moment, which another worker may have changed."""
    plan = board.best()[0]
    assert plan is not None
    machine, start = plan.machine.copy(), plan.start.copy()
    machine[jobs], start[jobs] = found.machine, found.start
    order = np.concatenate((jobs[found.order], plan.order[~np.isin(plan.order, jobs)]))
    return settle(board.shop, order, machine, start if board.costs.may_wait else None)
