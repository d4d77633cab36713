"""The named heuristics, and the problems to which each applies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cpsched.instance.costs import Costs
from cpsched.instance.shop import Plan, Shop
from cpsched.problem import fields
from cpsched.problem.data import Problem
from cpsched.problem.errors import InputError
from cpsched.problem.features import INDEPENDENT_JOBS
from cpsched.problem.schedule import Schedule
from cpsched.problem.variants import is_uncertain, on_mean_times
from cpsched.runtime.clock import Clock
from cpsched.runtime.compilation import Kernels
from cpsched.search import bozejko
from cpsched.search.dispatching.passes import dispatch, pick_minimum_weighted_time
from cpsched.search.dispatching.rules import RULES
from cpsched.solving import warmup
from cpsched.solving.settings import Settings
from cpsched.solving.solve import solve

MEAN_TIMES = "mean-time optimum"
DEFAULT_THETA = 0.5


class Heuristic(NamedTuple):
    run: Callable[[Costs, Settings], Schedule | None]
    needs: str = ""
    applies: Callable[[Costs], bool] = lambda _: True
    kernels: Kernels = ()


def _rule(make: Callable[[Costs], Plan | None]) -> Callable[[Costs, Settings], Schedule | None]:
    return lambda costs, _: (plan := make(costs)) and costs.shop.schedule(plan)


def _mean_time_optimum(costs: Costs, settings: Settings) -> Schedule | None:
    result = solve(on_mean_times(costs.shop.stated), settings)
    if result.interrupted:
        raise KeyboardInterrupt
    return result.entries if result.has_schedule else None


def _tabu(criterion: str, costs: Costs, settings: Settings) -> Schedule | None:
    """All three start from the same schedule, so only the criterion differs."""
    from cpsched.search.bozejko.search import tabu_search

    problem, start = costs.shop.problem, dispatch(costs, RULES["EDD"])
    objective = {"total_tardiness" if criterion == "AD" else "expected_tardiness": 1.0}
    if criterion == "AP_ED":
        mean, variance = (
            problem.objective.get(f, 0) for f in ("expected_tardiness", "tardiness_variance")
        )
        objective["tardiness_variance"] = variance / mean if mean and variance else DEFAULT_THETA
    judged = Costs(Shop(replace(costs.shop.stated, objective=objective)))
    plan = start and tabu_search(judged, start, Clock(settings.time_limit), settings.seed)
    return plan and costs.shop.schedule(plan)


def _dated(costs: Costs) -> bool:
    return bool(np.isfinite(costs.due).any())


def _job_shop(costs: Costs) -> bool:
    shop = costs.shop
    plain = shop.features <= INDEPENDENT_JOBS and not (shop.single_stage or shop.has_history)
    return shop.dedicated and _dated(costs) and plain


def _uncertain_job_shop(costs: Costs) -> bool:
    problem = costs.shop.problem
    return _job_shop(costs) and is_uncertain(problem) and not problem.random_times


def _one_stage(costs: Costs) -> bool:
    return costs.shop.single_stage


def _parallel(costs: Costs) -> bool:
    return costs.shop.single_stage and costs.features <= INDEPENDENT_JOBS


def _dispatching(name: str) -> Callable[[Costs, Settings], Schedule | None]:
    return _rule(partial(dispatch, rule=RULES[name]))


_NOISY_SHOP = "a job shop with fixed durations, and random due dates or completion_noise"
METHODS: dict[str, Heuristic] = {
    **{name: Heuristic(_dispatching(name)) for name in RULES},
    **{n: Heuristic(_dispatching(n), "due dates", _dated) for n in ("EDD", "ATC", "Moore-Hodgson")},
    **{n: Heuristic(_dispatching(n), "one operation a job", _one_stage) for n in ("MWP", "Weng")},
    "PMWP": Heuristic(
        _rule(pick_minimum_weighted_time), "parallel machines with no other shop rule", _parallel
    ),
    "AD": Heuristic(partial(_tabu, "AD"), "a job shop with due dates", _job_shop, bozejko.KERNELS),
    "AP_E": Heuristic(partial(_tabu, "AP_E"), _NOISY_SHOP, _uncertain_job_shop, bozejko.KERNELS),
    "AP_ED": Heuristic(partial(_tabu, "AP_ED"), _NOISY_SHOP, _uncertain_job_shop, bozejko.KERNELS),
    MEAN_TIMES: Heuristic(_mean_time_optimum),
}


def prepared(name: str, costs: Costs) -> Heuristic:
    """The method, checked and compiled, so that timing it measures the method alone."""
    method = METHODS[name]
    if not method.applies(costs):
        raise InputError(f"{name} needs {method.needs}; choose another method")
    if method.kernels:
        warmup.load(method.kernels)
    return method


def run_heuristic(problem: Problem, name: str, settings: Settings) -> Schedule | None:
    costs = Costs(Shop(problem))
    return prepared(fields.spelt_as_known(name, "method", METHODS), costs).run(costs, settings)
