"""Benchmarks of simulation: the gain over planning on means, coverage, speed, and policies."""

import itertools
import math
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import click
import numpy as np
from scipy.stats import binomtest

import cpsched
from cpsched.evaluation.evaluator import checked_steps, evaluate
from cpsched.evaluation.paired import paired_half_widths
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Shop
from cpsched.search.list_annealing.sampler import Sampler
from cpsched.search.list_annealing.search import ListWalk

KINDS = ("job shop", "flow shop", "parallel")


def random_case(kind: str, seed: int) -> cpsched.Problem:
    """All minimise expected weighted tardiness."""
    if kind == "job shop":
        return cpsched.generate("jobshop", case="durations", seed=seed)
    if kind == "flow shop":
        base = cpsched.generate("flow", jobs=15, machines=5, seed=seed)
        noisy = cpsched.generate("jobshop", base=base, case="durations", seed=seed)
        dates = (cpsched.Normal(job.due.mean, 0) for job in base.jobs)
        jobs = (replace(job, due=due) for job, due in zip(noisy.jobs, dates, strict=True))
        return replace(noisy, jobs=tuple(jobs))
    model, rng = cpsched.Model(), np.random.default_rng(seed)
    model.add_machines(4)
    for number in range(30):
        mean, release, slack, weight = rng.integers((20, 0, 0, 1), (101, 300, 100, 11)).tolist()
        time, due = cpsched.Lognormal(mean, 0.3 * mean), release + mean + slack
        model.add_job(f"J{number}", time, release=release, due=due, weight=weight)
    model.minimize(expected_tardiness=1)
    return model.build()


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("files", nargs=-1)
@click.option("--kind", "kinds", type=click.Choice(KINDS), multiple=True, default=KINDS)
@click.option("--seeds", default=4)
@click.option("--time-limit", default=30.0)
def gain(files: tuple[str, ...], kinds: tuple[str, ...], seeds: int, time_limit: float) -> None:
    """cpsched's schedule against the mean-time optimum, on shared fresh samples."""
    cases = [(path, cpsched.read(path)) for path in files]
    cases += [(f"{k} {seed}", random_case(k, seed)) for k in kinds for seed in range(1, seeds + 1)]
    for name, problem in cases:
        result = cpsched.solve(problem, time_limit=time_limit)
        rival = cpsched.heuristic(problem, "mean-time optimum", time_limit=time_limit)
        schedules = [result.entries, rival]
        ours, theirs = (cpsched.evaluate(problem, s, seed=99, samples=10**5) for s in schedules)
        width = paired_half_widths(problem, schedules, 0, 99, 10**5)[1] / theirs.objective
        print(
            f"{name}: {ours.objective:.1f} against {theirs.objective:.1f}, gain "
            f"{1 - ours.objective / theirs.objective:.2%} ± {width:.2%}, gap {result.gap:.1%}, "
            f"half-width {result.evaluation['half_width'] / result.objective:.2%}",
            flush=True,
        )


@main.command()
@click.option("--kind", "kinds", type=click.Choice(KINDS), multiple=True, default=KINDS)
@click.option("--seeds", default=2000)
def coverage(kinds: tuple[str, ...], seeds: int) -> None:
    """How often the default interval covers the mean of all runs.

    All runs share the reference's error, so it must be far below their own.
    """
    for kind in kinds:
        problem = random_case(kind, 1)
        schedule = cpsched.solve(problem, work_limit=2).entries
        runs = [evaluate(problem, schedule, seed=seed, with_jobs=False) for seed in range(seeds)]
        values, widths, counts = np.array([(r.objective, r.half_width, r.samples) for r in runs]).T
        covers = np.abs(values - np.average(values, weights=counts)) <= widths
        low, high = binomtest(int(covers.sum()), seeds).proportion_ci()
        batches = sorted(int(batch.sum()) for batch in np.array_split(covers, max(seeds // 200, 1)))
        print(
            f"{kind}: {covers.mean():.1%} ({low:.1%} to {high:.1%}) of {seeds}; true over stated "
            f"width {1.96 * values.std() / widths.mean():.3f}; of each 200: {batches}",
            flush=True,
        )


def numpy_loop(shop: Shop, plan, draws) -> float:
    free, ready = {}, {}
    for operation in plan.order.tolist():
        machine, job = plan.machine[operation], shop.job_of[operation]
        start = np.maximum(free.get(machine, np.float32(0)), ready.get(job, np.float32(0)))
        length = draws.durations[draws.duration_row[plan.option[operation]]]
        free[machine] = ready[job] = start + length
    jobs = enumerate(shop.problem.jobs)
    return sum(job.weight * np.maximum(ready[j] - draws.due[j], 0).mean() for j, job in jobs)


@main.command()
def speed() -> None:
    """The compiled simulator against NumPy, its memory, and dynamic dispatch."""
    problem = random_case("job shop", 1)
    schedule, shop = cpsched.heuristic(problem, "ATC"), Shop(problem)
    plan = shop.plan([step.entry for step in checked_steps(problem, schedule).steps])
    sampler, rng = Sampler(shop), np.random.default_rng(0)
    small, large = ([sampler.draw(rng, n) for _ in range(2**18 // n)] for n in (2**10, 2**14))
    weights, objective = sampler.weights(1, 0), {"makespan": 1e-12}
    costs = Costs(shop.variant(replace(shop.problem, objective=objective)))  # no plain terms

    def compiled(blocks: list) -> float:
        walk, total = ListWalk(costs, plan, math.inf, 0), 0.0
        walk.use_scenarios(blocks[0], weights)
        for draws in blocks:
            walk.futures = walk.futures._replace(draws=draws)
            walk.restart(plan)
            total += walk.advance(0.0, 0)
        return total / len(small)

    pool = ThreadPoolExecutor(2)
    for name, run in (
        ("compiled, 2 threads", lambda: sum(pool.map(compiled, (small[::2], small[1::2])))),
        ("NumPy", lambda: np.mean([numpy_loop(shop, plan, draws) for draws in large])),
    ):
        value, began = run(), time.perf_counter()
        for _ in range(20):
            run()
        rate = 20 * 2**18 * shop.size / (time.perf_counter() - began) / 1e6
        print(f"{name}: {rate:.0f} million operation-scenarios a second (value {value:.0f})")
    for samples in (10**5, 10**6):
        tracemalloc.start()
        cpsched.evaluate(problem, schedule, samples=samples)
        print(f"{samples:,} samples: {tracemalloc.get_traced_memory()[1] / 2**20:.1f} MB at peak")
        tracemalloc.stop()
    for shop_condition in ("low", "high"):
        flow = cpsched.generate("flow", jobs=50, machines=10, shop=shop_condition)
        cpsched.simulate(flow, replications=1)
        for policy in ("SPT", "decomposition"):
            seconds = cpsched.simulate(flow, policy, replications=10_000).seconds
            print(f"10,000 replications of 50x10 ({shop_condition}), {policy}: {seconds:.1f} s")


@main.command()
@click.option("--seeds", default=6)
@click.option("--replications", default=20)
def policies(seeds: int, replications: int) -> None:
    """Tardy jobs in Elyasi and Salmasi's high shops, and their measure: SPT / policy - 1."""
    names, gains = ["SPT", "decomposition", "replan"], []
    for jobs, machines in itertools.product((10, 20, 50), (2, 5, 10)):
        size = {"jobs": jobs, "machines": machines, "shop": "high"}
        shops = [cpsched.generate("flow", seed=seed, **size) for seed in range(seeds)]
        runs = [cpsched.simulate(shop, names, replications=replications) for shop in shops]
        means = np.mean([[row["tardy_jobs"] for row in run.rows] for run in runs], axis=0)
        gains.append(100 * (means[0] / means[1:] - 1))
        print(f"{jobs}x{machines}: {means.round(2)}, better by {gains[-1].round(1)} %", flush=True)
    print(f"{names[1:]} are better than SPT by {np.mean(gains, axis=0).round(1)} %")
    seconds = cpsched.simulate(shops[0], "replan", replications=40).seconds
    print(f"40 replications of 50x10 under replan: {seconds:.1f} s")


if __name__ == "__main__":
    main()
