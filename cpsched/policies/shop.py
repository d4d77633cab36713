"""Dynamic dispatch: jobs are unknown until they arrive. Only a plan idles a machine on purpose."""

import math
from collections.abc import Iterator

import numpy as np

from cpsched.instance.sampling import setup_rows
from cpsched.instance.shop import Plan, Shop
from cpsched.policies import policy_kernels as policies
from cpsched.policies.event_kernels import Future, Record, run_floor
from cpsched.policies.replan_kernels import Agenda
from cpsched.problem.distributions import Distribution, Floats
from cpsched.problem.errors import InputError
from cpsched.problem.features import INDEPENDENT_JOBS

POLICIES = {
    "SPT": policies.SPT,
    "EDD": policies.EDD,
    "FCFS": policies.FCFS,
    "ATC": policies.ATC,
    "Moore-Hodgson": policies.MOORE_HODGSON,
    "WSPT": policies.WSPT,
    "MWP": policies.MWP,
    "Weng": policies.WENG,
    "PMWP": policies.PMWP,
    # In the printed objective 11 every assignment has the same due-date term, which leaves SPT.
    "LP": policies.SPT,
    "decomposition": policies.DECOMPOSITION,
    "replan": policies.REPLAN,
}
_NO_DUE_DATE = 1e15


def is_flow_shop(shop: Shop) -> bool:
    stages = int(shop.first[1])
    if (np.diff(shop.first) != stages).any() or not shop.dedicated:
        return False
    routes = shop.duration.argmin(axis=1).reshape(-1, stages)
    return bool((routes == routes[0]).all()) and len(set(routes[0])) == stages


def new_scratch(jobs: int, stages: int) -> policies.Scratch:
    subsets = 2**policies.LONGEST_EXACT_QUEUE
    return policies.Scratch(
        np.zeros(jobs),
        np.zeros(jobs),
        np.zeros(jobs),
        np.zeros(jobs),
        np.zeros(jobs, np.int64),
        np.zeros(stages),
        np.zeros(subsets),
        np.zeros(subsets),
        np.zeros(subsets, np.int64),
    )


class DynamicShop:
    def __init__(self, shop: Shop) -> None:
        problem, self.shop = shop.problem, shop
        if unknown := shop.features - INDEPENDENT_JOBS:
            raise InputError(
                f"dynamic dispatch does not take {', '.join(sorted(unknown))}; use solve"
            )
        if problem.has_calendars or shop.has_history or problem.completion_noise:
            raise InputError(
                "dynamic dispatch does not take windows, shifts, completion_noise or work that "
                "has started; remove them, or use solve"
            )
        if not any(job.due for job in problem.jobs):
            raise InputError(
                "dynamic dispatch counts tardy jobs, and no job has a due date; add them"
            )
        self._known = policies.Known(
            shop.first,
            shop.duration,
            shop.shortest,
            shop.tails,
            np.array([max(job.weight, 1e-12) for job in problem.jobs]),
            np.array([job.due.mean if job.due else _NO_DUE_DATE for job in problem.jobs]),
            np.array([math.sqrt(job.due.variance) if job.due else 0.0 for job in problem.jobs]),
            shop.family,
            shop.setup_group,
            shop.setups,
            shop.duration[: shop.first[1]].argmin(axis=1).astype(np.int64),
            np.nonzero(shop.eligible)[1].astype(np.int64),
            np.concatenate(([0], shop.eligible.sum(axis=1).cumsum())).astype(np.int64),
            np.add.reduceat(shop.variance.max(axis=1), shop.first[:-1])
            / np.add.reduceat(shop.longest, shop.first[:-1]).clip(1e-12),
        )
        self._durations = shop.modes.laws
        self._duration_row = np.zeros(shop.duration.shape, np.int64)
        self._duration_row[shop.modes.operation, shop.modes.machine] = shop.modes.law
        self._setups, self._setup_row = setup_rows(shop)
        values = len(self._durations) + shop.job_count + len(self._setups) * 8
        self.block_size = int(np.clip(2_000_000 // values, 1, 500))

    def futures(self, seed: int, block: int, size: int) -> Iterator[Future]:
        """Each job has its own stream, so that no job's luck depends on another job."""
        shop, jobs = self.shop, self.shop.problem.jobs

        def draws(time: Distribution, count: int, *stream: int) -> Floats:
            if time.variance == 0:
                return np.full(size, time.mean * count)
            return time.sample_sum(np.random.default_rng([seed, block, *stream]), size, count)

        rows = [
            draws(time, count, 0, row).clip(0) + draws(fixed, 1, 3, row).clip(0)
            for row, (time, count, fixed, *_) in enumerate(self._durations)
        ]
        durations = np.array(rows).T.copy()
        dates = [
            draws(j.due, 1, 1, i) if j.due else np.full(size, math.inf) for i, j in enumerate(jobs)
        ]
        due = np.array(dates).T.copy()
        due += shop.tolerance.at_due(np.minimum(due, _NO_DUE_DATE))
        release = shop.release[shop.first[:-1]]
        order = np.argsort(release, kind="stable").astype(np.int64)
        for replication, setups in enumerate(self._setup_draws(seed, block, size)):
            parts = durations[replication], self._duration_row, setups, self._setup_row
            yield Future(release, order, due[replication], *parts)

    def _setup_draws(self, seed: int, block: int, size: int) -> Iterator[Floats]:
        operations, rng = self.shop.size, np.random.default_rng([seed, block, 2])
        fixed = np.array([np.full(operations, time.mean) for time in self._setups])
        random = [(row, time) for row, time in enumerate(self._setups) if time.variance]
        for _ in range(size):
            setups = fixed.copy() if random else fixed
            for row, time in random:
                setups[row] = time.sample(rng, operations).clip(0)
            yield setups

    def _agenda(self, policy: str | Plan) -> Agenda:
        shop = self.shop
        head, after = np.full(shop.machine_count, -1, np.int64), np.zeros(shop.size, np.int64)
        for step in () if isinstance(policy, str) else policy.order[::-1].tolist():
            machine = policy.machine[step]  # type: ignore[union-attr]
            after[step], head[machine] = head[machine], step
        (begin, end), counts = np.zeros((2, shop.size)), np.array([0, 0, 1], np.int64)
        jobs, turns, best, placed = np.zeros((4, shop.size), np.int64)
        return Agenda(head, after, shop.job_of, begin, end, jobs, turns, best, placed, counts)

    def replay(self, policy: str | Plan, future: Future) -> Record:
        shop, machines, jobs = self.shop, self.shop.machine_count, self.shop.job_count
        floor = policies.ShopState(
            np.zeros(jobs, np.int64),
            np.zeros(jobs),
            np.zeros((machines, jobs), np.int64),
            np.zeros(machines, np.int64),
            np.zeros(machines, np.int64),
            np.zeros(machines),
            np.zeros(machines, np.int64),
            np.zeros(machines, bool),
            np.zeros(jobs),
            shop.first[:-1].copy(),
            np.zeros(jobs),
        )
        record = Record(*(np.full(size, math.inf) for size in (shop.size, jobs, machines)))
        scratch = new_scratch(jobs, len(self._known.route))
        code = POLICIES[policy] if isinstance(policy, str) else policies.FIXED
        run_floor(self._known, floor, scratch, self._agenda(policy), future, record, code)
        return record

    def tardy_jobs(self, policies_run: list[str | Plan], futures: list[Future]) -> Floats:
        """The weighted count, by replication and policy. All policies meet the same futures."""
        weights = np.array([job.weight for job in self.shop.problem.jobs])

        def count(policy: str | Plan, future: Future) -> float:
            return float(weights @ (self.replay(policy, future).completion > future.due))

        return np.array([[count(policy, future) for policy in policies_run] for future in futures])
