"""Draws blocks of scenarios, and runs plans on them with the compiled simulator."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from cpsched.heuristics.graph.timing_kernels import Graph
from cpsched.heuristics.scenarios import kernels
from cpsched.numeric.cost_kernels import Pricing
from cpsched.numeric.sampling import (
    duration_rows,
    overall_weight,
    setup_rows,
    stratified,
    term_weights,
)
from cpsched.numeric.shop import Plan, Shop
from cpsched.problem.distributions import Floats
from cpsched.problem.terms import Measure, waits_for_plan

_NO_DUE_DATE = 1e18
_JOB_MEASURES = (
    *(Measure.TARDINESS, Measure.EARLINESS, Measure.TARDY),
    *(Measure.TARDINESS_VARIANCE, Measure.RISKY),
)


class Simulator:
    def __init__(self, shop: Shop, graph: Graph, pricing: Pricing) -> None:
        self.shop, self._graph, self._pricing = shop, graph, pricing
        self._durations, self._duration_row = duration_rows(shop)
        self._setups, self._setup_row = setup_rows(shop)
        self.rows = len(self._durations) + 2 * len(self._setups) + 2 * shop.job_count

    def weights(self, samples: int, caution: float) -> kernels.Weights:
        """Service levels are tightened by `caution` standard errors of so many samples."""
        shop, jobs = self.shop, self.shop.problem.jobs
        dated = np.array([job.due is not None for job in jobs])
        linear = sum(term_weights(shop, m, True) for m in (Measure.COMPLETION, Measure.FLOW_TIME))
        risk = np.array([1 - (job.service_level or 0.0) for job in jobs])
        allowed = np.maximum(risk - caution * np.sqrt(risk * (1 - risk) / samples), 0.0)
        columns = [linear, *(term_weights(shop, m, True) * dated for m in _JOB_MEASURES), allowed]
        return kernels.Weights(
            np.ascontiguousarray(np.array(columns).T),
            overall_weight(shop, Measure.MAKESPAN, True),
            overall_weight(shop, Measure.MAX_TARDINESS, True),
            waits_for_plan(shop.problem),
        )

    def draw(self, rng: np.random.Generator, size: int) -> kernels.Draws:
        def table(rows: Iterable[Floats], least: float = 0.0) -> Any:
            return np.array([np.maximum(row, least).astype(np.float32) for row in rows])

        dates = (
            stratified(job.due, rng, size) if job.due else np.full(size, _NO_DUE_DATE)
            for job in self.shop.problem.jobs
        )
        return kernels.Draws(
            table(stratified(time, rng, size, draws) for time, draws in self._durations),
            self._duration_row,
            table(np.tile(stratified(time, rng, size), 2) for time in self._setups),
            self._setup_row,
            rng.integers(0, size, self.shop.size),
            table(dates, -np.inf),
        )

    def bench(self, size: int) -> kernels.Bench:
        machines, jobs = self.shop.machine_count, self.shop.job_count
        return kernels.Bench(
            np.zeros((machines, size), np.float32),
            np.zeros((jobs, size), np.float32),
            np.zeros((2, size), np.float32),
            np.zeros(machines, np.int64),
            np.zeros(jobs),
            np.zeros(jobs),
            np.zeros(jobs),
        )

    def run(
        self, plan: Plan, blocks: list[kernels.Draws], weights: kernels.Weights, workers: int = 1
    ) -> tuple[float, Floats]:
        """The mean of the expected terms, and each job's share of tardy scenarios."""
        shop = self.shop
        earliest = (plan.start if weights.waits else shop.release).astype(np.float32)
        order = plan.order[np.argsort(~shop.started[plan.order], kind="stable")]

        def run_share(share: list[kernels.Draws]) -> Floats:
            bench, totals = self.bench(blocks[0].due.shape[1]), np.zeros(shop.job_count + 1)
            for draws in share:
                kernels.run_scenarios(self._graph, draws, bench, order, plan.machine, earliest)
                totals[0] += kernels.price_scenarios(self._pricing, weights, draws, bench)
                totals[1:] += bench.tardy
            return totals

        with ThreadPoolExecutor(workers) as pool:
            shares = pool.map(run_share, [blocks[worker::workers] for worker in range(workers)])
            means = np.sum(list(shares), axis=0) / len(blocks)
        return float(means[0]), means[1:]
