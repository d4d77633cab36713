"""The arrays of an annealing run."""

from typing import Any, NamedTuple

from cpsched.instance.shop import Ints
from cpsched.problem.distributions import Floats
from cpsched.search.list_annealing.scenario_kernels import Draws, Weights, Workspace

CURRENT, BEST = range(2)
END, TARDINESS, EARLINESS, TARDY = range(4)


class Terms(NamedTuple):
    """What `Pricing` does not have."""

    credit: Floats  # by option, if it ends its job
    dropped: Floats  # by job; inf if it is required
    stock_use: Floats  # by option and stock, as a share of what there is
    previous_machine: Ints
    previous_start: Floats
    move_cost: float
    tolerance: float


class MoveSettings(NamedTuple):
    """What moves may change."""

    option_first: Ints
    group: Ints  # operations of one group move together
    any_order: Any  # by job
    optional: Ints  # the jobs that may be left out
    target: Floats  # by job: the end that it may pay to wait for
    frozen: int  # operations at the head of the list
    by_jobs: bool  # each job's operations stay together in the list
    aligns_jobs: bool  # a job may take another's places in the list, since no link can break
    may_wait: bool
    job_move_share: float
    blind_share: float  # of moves that ignore the critical paths


class Solutions(NamedTuple):
    """The current and the best solution. The one on trial is in the decoder's schedule."""

    order: Ints
    option: Ints
    aim: Floats
    best: Floats
    cause: Ints  # of the current one, as are these:
    final: Ints  # by job, its last operation
    pressure: Floats  # by job, a running total of what ending sooner would save
    trial_pressure: Floats
    marks: Any  # by operation, and then by machine
    spare: Ints
    keys: Floats
    random: Any


class Tails(NamedTuple):
    """The CVaR terms. Each outcome is the sum, or the greatest, of its jobs' weighted measures."""

    measure: Ints
    is_maximum: Any
    weights: Floats  # by term and job
    due_from: Floats  # by job; NaN where earliness counts from the due date
    level: float
    outcomes: Floats  # by scenario


class Futures(NamedTuple):
    """Scenarios and room to run them. With none, the walk is at mean times."""

    draws: Draws
    weights: Weights
    workspace: Workspace
    start: Floats  # by operation and scenario
    end: Floats
    done: Any
    units: Floats  # of each renewable resource
    holder: Ints  # laid out as the decoder's profiles: who has had units last
    held: Floats
    holders: Ints
    tails: Tails
