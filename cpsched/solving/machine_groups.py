"""CP-SAT on the jobs of a few machines, where each job has one operation."""

from dataclasses import replace

import numpy as np

from cpsched.cpsat.engine import solve_intervals
from cpsched.cpsat.parameters import Effort
from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs, Regime
from cpsched.instance.shop import Ints, Plan, Shop
from cpsched.instance.timing import settle
from cpsched.problem.data import Operation, Problem
from cpsched.runtime.clock import Clock
from cpsched.solving.judge import judge_for

_FIRST_SECONDS = 0.5
_LAST_JOBS = 3  # from other machines: the last job of one can move without delaying any other


def improve_by_machines(incumbent: Incumbent, clock: Clock, effort: Effort) -> None:
    """Each try gets more time after one that gained nothing."""
    shop, rng, seconds = incumbent.shop, np.random.default_rng(effort.seed), _FIRST_SECONDS
    while clock.running and (plan := incumbent.best()[0]) is not None:
        shuffled, sequences = rng.permutation(shop.machine_count), shop.sequences(plan)
        machines, others = np.sort(shuffled[:2]), shuffled[2:]
        last = [
            job for m in others for job in sequences[m][-1:] if shop.eligible[job, machines].any()
        ]
        last = last[: _LAST_JOBS * int(rng.integers(2))]
        jobs = np.concatenate([*(sequences[machine] for machine in machines), last]).astype(int)
        clock.charge(0.01)
        if len(jobs) > 1:
            turn, before = clock.share(1.0, seconds), incumbent.value
            found = _reoptimised(
                incumbent.costs,
                plan,
                jobs,
                machines,
                turn,
                replace(effort, seed=int(rng.integers(2**31))),
            )
            gained = incumbent.offer(found and _merged(incumbent, found, jobs)) < before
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
    incumbent = Incumbent(part, judge_for(part), clock, 1e-4)
    stays = plan.machine[jobs, None] == machines
    own = np.where(stays.any(axis=1), stays.argmax(axis=1), part.shop.duration.argmin(axis=1))
    wanted = plan.start[jobs] if costs.may_wait else None
    incumbent.offer(settle(part.shop, np.arange(len(jobs)), own, wanted))
    solve_intervals(
        incumbent,
        clock,
        effort,
        light=costs.regime is Regime.NORMAL_SUMS and not costs.shop.has_setups,
    )
    return incumbent.plan and incumbent.plan._replace(machine=machines[incumbent.plan.machine])


def _merged(incumbent: Incumbent, found: Plan, jobs: Ints) -> Plan | None:
    """Into the best plan of this moment, which another worker may have changed."""
    plan = incumbent.best()[0]
    assert plan is not None
    machine, start = plan.machine.copy(), plan.start.copy()
    machine[jobs], start[jobs] = found.machine, found.start
    order = np.concatenate((jobs[found.order], plan.order[~np.isin(plan.order, jobs)]))
    return settle(incumbent.shop, order, machine, start if incumbent.costs.may_wait else None)
