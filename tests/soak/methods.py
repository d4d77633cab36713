"""Each method alone, and the portfolio. Every one says what it claims about a problem."""

import json
import math
import random
from typing import NamedTuple
from unittest import mock

import cpsched
from cpsched.bounds.clause_learning.search import prove_by_branching
from cpsched.bounds.column_generation import partitioning
from cpsched.bounds.column_generation.partitioning import close_by_enumeration, solve_by_subsets
from cpsched.bounds.column_generation.search import ColumnGeneration
from cpsched.bounds.simple import simple_bound
from cpsched.bounds.time_indexed import branching as tree
from cpsched.bounds.time_indexed.search import MultiplierSearch
from cpsched.bounds.workload.search import prove_by_workloads
from cpsched.checker.witness import recompute
from cpsched.cpsat import engine
from cpsched.cpsat.parameters import Effort
from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Shop
from cpsched.problem.terms import Measure
from cpsched.reference.opinion import second_opinion
from cpsched.runtime.clock import Clock
from cpsched.search.local_search import local_search
from cpsched.solving.first_plans import construct
from cpsched.solving.judge import judge_for
from cpsched.solving.portfolio.methods import BRANCHING, LANES, LIGHT_INTERVALS, SEQUENCES, SUBSETS
from soak.forging import forged_bound

_SECONDS = 2.0
_FORGERIES = 4


class Claim(NamedTuple):
    bound: float = 0.0
    value: float = math.inf
    faults: tuple = ()


class Trial:
    """`beaten` is a cost just above the optimum, and `met` one just below it."""

    def __init__(self, problem, seed, workers, met, beaten):
        self.problem, self.met, self.beaten = problem, met, beaten
        self.costs, self.effort = Costs(Shop(problem)), Effort(workers, seed)
        self.judge, self.least = judge_for(self.costs), math.inf

    def incumbent(self, with_plan, clock):
        """It hears of no plan as cheap as the optimum, so nothing caps a bound that is wrong."""

        def judge(plan):
            self.least = min(self.least, value := self.judge(plan))
            return 1.5 * value + 1

        incumbent = Incumbent(self.costs, judge, clock, 1e-4)
        self.fallback = construct(incumbent, Clock(math.inf)) if with_plan else None
        return incumbent

    def claim(self, incumbent):
        bound, proof = incumbent.certificate()
        stated = math.inf if proof["witnessed_bound"] is None else proof["witnessed_bound"]
        proven = recompute(self.problem, json.loads(json.dumps(proof["witness"])), stated)
        short = (
            proven < math.inf
            and stated
            > proven
            + 10
            * incumbent.shop.cost_unit
            * incumbent.scale.rounding(incumbent.shop.in_own_unit(proven))
            + 1e-15 * proven
        )
        faults = (f"the witness proves {proven!r}, not {stated!r}",) * bool(short)
        if proof["witness"]["method"] not in ("zero", "simple"):
            rng = random.Random(self.effort.seed)
            proven = max(proven, forged_bound(self.problem, proof["witness"], rng, _FORGERIES))
        return Claim(max(bound, proven), incumbent.shop.stated_cost(self.least), faults)


def simple(trial):
    incumbent = trial.incumbent(False, Clock(math.inf))
    incumbent.prove(simple_bound(trial.costs), {"method": "simple"})
    return trial.claim(incumbent)


def intervals(trial):
    """With the true values, since they narrow the model. Half of the runs have a first plan."""
    incumbent = Incumbent(trial.costs, trial.judge, clock := Clock(_SECONDS), 1e-4)
    if trial.effort.seed // 3 % 2:
        construct(incumbent, clock)
    # A quarter get the parameters of a large model.
    with mock.patch.object(engine, "_MANY_OPERATIONS", 300 * bool(trial.effort.seed // 6 % 4)):
        engine.solve_intervals(incumbent, clock, trial.effort)
    return Claim(*map(incumbent.shop.stated_cost, (incumbent.bound, incumbent.value)))


def buckets(trial):
    incumbent = trial.incumbent(bool(trial.effort.seed // 3 % 2), clock := Clock(_SECONDS))
    engine.solve_intervals(incumbent, clock, trial.effort, light=True)
    return trial.claim(incumbent)


def subsets(trial):
    incumbent = trial.incumbent(False, clock := Clock(_SECONDS))
    solve_by_subsets(incumbent, clock, trial.effort)
    return trial.claim(incumbent)


def capacity(trial):
    incumbent = trial.incumbent(True, clock := Clock(0.05, by_work=True))
    if incumbent.bound < math.inf:
        if trial.effort.seed // 3 % 2:  # as in a large shop, where tolls give the first prices
            prove_by_workloads(incumbent, Clock(0.005, by_work=True))
        MultiplierSearch(incumbent).run(clock)
    return trial.claim(incumbent)


def narrowed(trial):
    """CP-SAT within the times that the prices leave to plans as good as the first."""
    incumbent = Incumbent(trial.costs, trial.judge, clock := Clock(_SECONDS), 1e-4)
    construct(incumbent, clock)
    if incumbent.plan is not None and not incumbent.closed:
        MultiplierSearch(incumbent).run(Clock(0.03, by_work=True))
    engine.solve_intervals(incumbent, clock, trial.effort)
    return Claim(*map(incumbent.shop.stated_cost, (incumbent.bound, incumbent.value)))


def windows(trial):
    """From rough prices, so that the branches have work to do. Short of memory, ticks or steps."""
    incumbent = trial.incumbent(True, clock := Clock(0.08, by_work=True))
    if incumbent.plan is not None:
        root = MultiplierSearch(incumbent)
        root.run(clock.share(0.02), with_programmes=False)
        limits = ({"_MOST_BYTES": 0}, {"_TICKS": 1}, {"_STEPS": 6})[trial.effort.seed // 3 % 3]
        with mock.patch.multiple(tree, **limits):
            tree.TimeWindowTree(incumbent, root).run(Clock(0.1))
    return trial.claim(incumbent)


def fluid(trial):
    incumbent = trial.incumbent(False, clock := Clock(0.02, by_work=True))
    if simple_bound(trial.costs) < math.inf and trial.problem.machines:
        prove_by_workloads(incumbent, clock)
    return trial.claim(incumbent)


def sequences(trial):
    incumbent = trial.incumbent(True, clock := Clock(0.2, by_work=True))
    if incumbent.bound < math.inf:
        (search := ColumnGeneration(incumbent)).run(clock)
        if not any(trial.costs.overall[m] for m in (Measure.MAKESPAN, Measure.MAX_TARDINESS)):
            # Half go straight to the prices on sequences without repeats.
            with mock.patch.object(partitioning, "_MANY_LABELS", trial.effort.seed // 3 % 2 * 1e6):
                close_by_enumeration(search, clock, trial.effort)
    return trial.claim(incumbent)


def branching(trial):
    incumbent = trial.incumbent(True, clock := Clock(_SECONDS))
    if incumbent.plan is not None:
        prove_by_branching(incumbent, clock)
    return trial.claim(incumbent)


def annealing(trial):
    incumbent = trial.incumbent(True, clock := Clock(0.01, by_work=True))
    local_search(
        "graph" if LANES.refusal(trial.costs) else "lanes",
        incumbent,
        trial.fallback,
        clock,
        trial.effort.seed,
    )
    return trial.claim(incumbent)


def plain_model(trial):
    """It must not confirm what the optimum beats, nor refute what it meets."""
    high, low = (
        second_opinion(trial.problem, claimed, Clock(_SECONDS / 4), trial.effort)
        for claimed in (trial.beaten, trial.met)
    )
    bound = trial.beaten if high.confirmed else trial.met if low.confirmed else 0.0
    return Claim(bound, min(high.value, low.value))


def portfolio(trial):
    settings = {"workers": trial.effort.workers, "seed": trial.effort.seed}
    result = cpsched.solve(trial.problem, time_limit=_SECONDS, **settings)
    stored = json.loads(json.dumps(result.to_dict()))
    faults = () if result.status == "unknown" else cpsched.verify(trial.problem, stored).failures
    figures = result.lower_bound, result.objective
    return Claim(*(math.inf if figure is None else figure for figure in figures), faults)


def applicable(costs):
    special = {
        subsets: SUBSETS,
        branching: BRANCHING,
        sequences: SEQUENCES,
        buckets: LIGHT_INTERVALS,
    }
    methods = [intervals, plain_model, portfolio, capacity, narrowed, windows, annealing, fluid]
    return methods + [own for own, method in special.items() if not method.refusal(costs)]
