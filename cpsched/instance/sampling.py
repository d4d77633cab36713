"""Random times for searches and bounds. The evaluator draws its own, from other streams."""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from cpsched.instance.shop import Ints, Shop
from cpsched.problem.distributions import Distribution, Floats
from cpsched.problem.length import NO_TIME, Length
from cpsched.problem.terms import TERMS, Measure


def stratified(time: Distribution, rng: np.random.Generator, size: int, draws: int = 1) -> Floats:
    """One value from each of `size` equally likely ranges, shuffled: unbiased, and less noisy."""
    if draws > 1 or time.variance == 0:
        return time.sample_sum(rng, size, draws)
    shares = (rng.permutation(size) + rng.random(size)) / size
    return time.quantile(shares.clip(1e-15, 1 - 1e-15))


def stratified_lengths(
    lengths: Iterable[Length], rng: np.random.Generator, size: int
) -> Iterator[Floats]:
    """All in the same scenarios, so that they share their factors. Negative draws count as 0."""
    shared = cache(lambda factor: stratified(factor.law, rng, size))
    for length in lengths:
        work = np.maximum(stratified(length.unit, rng, size, length.draws), 0.0)
        yield length.disturbed(
            work + np.maximum(stratified(length.fixed, rng, size), 0.0), shared, rng
        )


def setup_rows(shop: Shop) -> tuple[list[Distribution], Ints]:
    """The distinct setups, and their rows, laid out as `shop.setups` is."""
    distinct = dict.fromkeys([NO_TIME, *(setup.duration for setup in shop.problem.setups)])
    rows = {time: row for row, time in enumerate(distinct)}
    return list(distinct), shop.setup_table(rows.__getitem__).astype(np.int64)


def term_weights(shop: Shop, measure: Measure, expected: bool) -> Floats:
    """What a measure costs for each job, in the expected or in the plain terms."""
    problem, weights = shop.problem, np.zeros(shop.job_count)
    for name, weight in problem.objective.items():
        if (term := TERMS[name]).measure is measure and term.expected == expected and not term.tail:
            weights += [weight * term.job_weight(problem, job) for job in problem.jobs]
    return weights


def overall_weight(shop: Shop, measure: Measure, expected: bool) -> float:
    terms = ((TERMS[name], weight) for name, weight in shop.problem.objective.items())
    return float(
        sum(
            w
            for term, w in terms
            if (term.measure, term.expected, term.tail) == (measure, expected, False)
        )
    )
