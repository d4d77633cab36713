"""Each method alone, and the portfolio. Every one says what it claims about a problem."""

import json
import math
import random
from typing import NamedTuple
from unittest import mock

import cpsched
from cpsched.board import Board
from cpsched.bounds.branching.search import prove_by_branching
from cpsched.bounds.capacity import tree
from cpsched.bounds.capacity.search import CapacitySearch
from cpsched.bounds.fluid import prove_by_loads
from cpsched.bounds.sequences.search import SequenceSearch
from cpsched.bounds.simple import simple_bound
from cpsched.checker.witness import recompute
from cpsched.cpsat import engine
from cpsched.cpsat.parameters import Effort
from cpsched.cpsat.plain.opinion import second_opinion
from cpsched.heuristics.local_search import local_search
from cpsched.numeric.costs import Costs
from cpsched.numeric.shop import Shop
from cpsched.problem.terms import Measure
from cpsched.runtime.clock import Clock
from cpsched.solving import partitioning
from cpsched.solving.first_plans import construct
from cpsched.solving.judge import judge_for
from cpsched.solving.partitioning import close_by_enumeration, solve_by_subsets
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

    def board(self, with_plan, clock):
        """It hears of no plan as cheap as the optimum, so nothing caps a bound that is wrong."""

        def judge(plan):
            self.least = min(self.least, value := self.judge(plan))
            return 1.5 * value + 1

        board = Board(self.costs, judge, clock, 1e-4)
        self.fallback = construct(board, Clock(math.inf)) if with_plan else None
        return board

    def claim(self, board):
        bound, proof = board.certificate()
        stated = math.inf if proof["witnessed_bound"] is None else proof["witnessed_bound"]
        proven = recompute(self.problem, json.loads(json.dumps(proof["witness"])), stated)
        short = (
            proven < math.inf
            and stated
            > proven
            + 10 * board.shop.cost_unit * board.scale.rounding(board.shop.in_own_unit(proven))
            + 1e-15 * proven
        )
        faults = (f"the witness proves {proven!r}, not {stated!r}",) * bool(short)
        if proof["witness"]["method"] not in ("zero", "simple"):
            rng = random.Random(self.effort.seed)
            proven = max(proven, forged_bound(self.problem, proof["witness"], rng, _FORGERIES))
        return Claim(max(bound, proven), board.shop.stated_cost(self.least), faults)


def simple(trial):
    board = trial.board(False, Clock(math.inf))
    board.prove(simple_bound(trial.costs), {"method": "simple"})
    return trial.claim(board)


def intervals(trial):
    """With the true values, since they narrow the model. Half of the runs have a first plan."""
    board = Board(trial.costs, trial.judge, clock := Clock(_SECONDS), 1e-4)
    if trial.effort.seed // 3 % 2:
        construct(board, clock)
    # A quarter get the parameters of a large model.
    with mock.patch.object(engine, "_MANY_OPERATIONS", 300 * bool(trial.effort.seed // 6 % 4)):
        engine.solve_intervals(board, clock, trial.effort)
    return Claim(*map(board.shop.stated_cost, (board.bound, board.value)))


def buckets(trial):
    board = trial.board(bool(trial.effort.seed // 3 % 2), clock := Clock(_SECONDS))
    engine.solve_intervals(board, clock, trial.effort, light=True)
    return trial.claim(board)


def subsets(trial):
    board = trial.board(False, clock := Clock(_SECONDS))
    solve_by_subsets(board, clock, trial.effort)
    return trial.claim(board)


def capacity(trial):
    board = trial.board(True, clock := Clock(0.05, by_work=True))
    if board.bound < math.inf:
        if trial.effort.seed // 3 % 2:  # as in a large shop, where tolls give the first prices
            prove_by_loads(board, Clock(0.005, by_work=True))
        CapacitySearch(board).run(clock)
    return trial.claim(board)


def narrowed(trial):
    """CP-SAT within the times that the prices leave to plans as good as the first."""
    board = Board(trial.costs, trial.judge, clock := Clock(_SECONDS), 1e-4)
    construct(board, clock)
    if board.plan is not None and not board.closed:
        CapacitySearch(board).run(Clock(0.03, by_work=True))
    engine.solve_intervals(board, clock, trial.effort)
    return Claim(*map(board.shop.stated_cost, (board.bound, board.value)))


def windows(trial):
    """From rough prices, so that the branches have work to do. Short of memory, ticks or steps."""
    board = trial.board(True, clock := Clock(0.08, by_work=True))
    if board.plan is not None:
        root = CapacitySearch(board)
        root.run(clock.share(0.02), with_programmes=False)
        limits = ({"_MOST_BYTES": 0}, {"_TICKS": 1}, {"_STEPS": 6})[trial.effort.seed // 3 % 3]
        with mock.patch.multiple(tree, **limits):
            tree.WindowTree(board, root).run(Clock(0.1))
    return trial.claim(board)


def fluid(trial):
    board = trial.board(False, clock := Clock(0.02, by_work=True))
    if simple_bound(trial.costs) < math.inf and trial.problem.machines:
        prove_by_loads(board, clock)
    return trial.claim(board)


def sequences(trial):
    board = trial.board(True, clock := Clock(0.2, by_work=True))
    if board.bound < math.inf:
        (search := SequenceSearch(board)).run(clock)
        if not any(trial.costs.overall[m] for m in (Measure.MAKESPAN, Measure.MAX_TARDINESS)):
            # Half go straight to the prices on sequences without repeats.
            with mock.patch.object(partitioning, "_MANY_LABELS", trial.effort.seed // 3 % 2 * 1e6):
                close_by_enumeration(search, clock, trial.effort)
    return trial.claim(board)


def branching(trial):
    board = trial.board(True, clock := Clock(_SECONDS))
    if board.plan is not None:
        prove_by_branching(board, clock)
    return trial.claim(board)


def annealing(trial):
    board = trial.board(True, clock := Clock(0.01, by_work=True))
    local_search(
        "graph" if LANES.refusal(trial.costs) else "lanes",
        board,
        trial.fallback,
        clock,
        trial.effort.seed,
    )
    return trial.claim(board)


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
