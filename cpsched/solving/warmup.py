"""Fills the kernel cache by running each compiled method on a tiny problem."""

import math
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import cache

import numpy as np
from filelock import FileLock

from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs, Regime
from cpsched.instance.shop import Shop
from cpsched.problem.builder import Model
from cpsched.problem.data import Problem
from cpsched.problem.distributions import Normal
from cpsched.problem.variants import on_mean_times
from cpsched.runtime.clock import Clock
from cpsched.runtime.compilation import GROUPS, is_cached, mark_as_cached, marker, start_helper
from cpsched.search.dispatching.passes import dispatch
from cpsched.search.dispatching.rules import RULES
from cpsched.search.local_search import STRUCTURED, local_search
from cpsched.solving.portfolio.methods import METHODS
from cpsched.solving.settings import available_cores


def _tiny_board(random: bool, arrays: bool, line: bool) -> Incumbent:
    model = Model()
    model.add_machines(2)
    for index, length in enumerate((3, 4, 5, 6)):
        if line:
            model.add_job(str(index)).add_operation(length, "M1").add_operation(index, "M2")
        else:
            model.add_job(str(index), Normal(length, 1) if random else length, due=4)
    if arrays:
        model.add_precedence("0", "1")
    model.minimize(**{"makespan" if line else "expected_tardiness": 1})
    costs = Costs(Shop(model.build()))
    incumbent = Incumbent(costs, lambda plan: 100 + costs.value(plan), Clock(math.inf), 0.0)
    incumbent.offer(dispatch(costs, RULES["EDD"]))
    return incumbent


def exercise(group: str) -> None:
    incumbent = _tiny_board(
        group in ("layered", "scenarios", "samples", "envelopes"),
        group in ("plant", "prices"),
        group in (*STRUCTURED, "ends"),
    )
    clock = Clock(0.1, by_work=True)
    assert incumbent.plan is not None
    if group in ("timed", "layered"):
        from cpsched.bounds.column_generation.enumeration import enumerate_columns
        from cpsched.bounds.column_generation.search import ColumnGeneration

        search = ColumnGeneration(incumbent)
        search.run(clock)
        enumerate_columns(search.lattice, search.weakest().multipliers, 1.0, Clock(math.inf), 999)
    elif group == "capacity":
        from cpsched.bounds.time_indexed.search import MultiplierSearch

        MultiplierSearch(incumbent).run(clock)
    elif group == "windows":
        from cpsched.bounds.time_indexed.branching import TimeWindowTree
        from cpsched.bounds.time_indexed.search import MultiplierSearch

        (root := MultiplierSearch(incumbent)).run(clock)
        TimeWindowTree(incumbent, root)
    elif group == "prices":
        from cpsched.bounds.time_indexed.tree_search import prove_by_prices

        prove_by_prices(incumbent, clock)
    elif group == "samples":
        from cpsched.bounds.sample_average.model import SampleModel
        from cpsched.bounds.sample_average.tree import SampleTree

        SampleTree(SampleModel(incumbent.costs), np.random.default_rng(0), 8, incumbent.plan).run(
            clock
        )
    elif group == "envelopes":
        from cpsched.bounds.envelopes.search import EnvelopeSearch

        EnvelopeSearch(incumbent).run(Clock(0.01, by_work=True))
    elif group == "branching":
        from cpsched.bounds.clause_learning.search import prove_by_branching

        prove_by_branching(incumbent, clock)
    elif group == "ends":
        from cpsched.bounds.flow_shop_branching.search import prove_from_both_ends

        prove_from_both_ends(incumbent, clock)
    elif group == "tabu":
        from cpsched.search.bozejko.search import tabu_search

        tabu_search(incumbent.costs, incumbent.plan, clock, 0)
    elif group == "scenarios":
        from cpsched.search.scenario_annealing.search import ScenarioSearch

        scenarios = ScenarioSearch(incumbent.shop, incumbent.plan, 0, lambda plan, value: None)
        scenarios.rank(incumbent.plan)
        scenarios.run(incumbent.plan, clock, 0)
    else:
        local_search(group, incumbent, incumbent.plan, clock, 0)


def compile_groups(groups: Iterable[str] = GROUPS) -> None:
    for group in groups:
        if (path := marker(group)) is not None:
            with ExitStack() as stack:
                with suppress(OSError):  # without a lock, two processes do the same work
                    stack.enter_context(FileLock(path.with_suffix(".lock")))
                if not is_cached(group):
                    exercise(group)
                    mark_as_cached(group)


def compile_now(problem: Problem | None = None) -> None:
    """All groups, or a problem's. With a second core, a helper starts at the list's other end."""
    groups = list(GROUPS) if problem is None else _groups_for(problem)
    groups = [group for group in groups if not is_cached(group)]
    helper = start_helper(groups[::-1]) if len(groups) > 1 and available_cores() > 1 else None
    compile_groups(groups)
    if helper:
        helper.wait()


def _groups_for(problem: Problem) -> list[str]:
    costs = Costs(Shop(problem))
    used = (method for method in METHODS if not method.objection(costs))
    groups = [method.kernels(costs) for method in used if method.kernels]
    if costs.regime is Regime.SIMULATED:
        groups += ["samples"] if costs.shop.is_plant else ["samples", "scenarios"]
        groups += _groups_for(on_mean_times(problem))
    return list(dict.fromkeys(groups))


@cache
def load(group: str) -> None:
    """Compile or load a group in this process, for a caller that cannot do without it."""
    compile_groups([group])
    exercise(group)


if __name__ == "__main__":
    compile_groups(sys.argv[1:])
