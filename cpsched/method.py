"""The record of a method: what it takes, what it needs, and how much time it is worth."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Plan
from cpsched.instance.stages import is_line
from cpsched.parameters import PARAMETERS
from cpsched.problem.features import CALENDARS, HISTORY, INDEPENDENT_JOBS, JOB_RULES, JOB_TERMS
from cpsched.problem.terms import Measure
from cpsched.runtime.clock import Clock
from cpsched.runtime.compilation import Kernels


class Role(Enum):
    SEARCH = auto()
    SPECIALISED_SEARCH = auto()  # for one structure, and far better there than a general one
    BOUND = auto()
    LAGRANGIAN = auto()  # a bound on job costs
    EXACT = auto()  # it keeps one worker until it has a proof, and gives no bound before
    ENGINE = auto()  # it takes any problem and any number of workers, and needs no kernels

    @property
    def is_search(self) -> bool:
        return self in (Role.SEARCH, Role.SPECIALISED_SEARCH)


class Values(Enum):
    """How the incumbent that a method works on values a plan."""

    PLANNED = auto()  # from its planned times: exactly, or as a floor under a simulated value
    CONVOLVED = auto()
    SIMULATED = auto()


@dataclass(frozen=True)
class Work:
    """A method's turn."""

    incumbent: Incumbent
    fallback: Plan  # to search from while there is no plan; it may be infeasible
    seed: int = 0
    workers: int = 1
    peers: Collection["Method"] = ()  # all that run on this problem

    @property
    def costs(self) -> Costs:
        return self.incumbent.costs

    @property
    def size(self) -> int:
        return self.incumbent.shop.size

    @property
    def is_small_shop(self) -> bool:
        return not self.incumbent.shop.single_stage and self.size <= PARAMETERS.small_shop

    def has(self, role: Role) -> bool:
        return any(method.role is role for method in self.peers)


class Limit(NamedTuple):
    """A condition under which a method is not used, and how to say so."""

    holds: Callable[[Costs], object]
    reason: str


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    role: Role
    run: Callable[[Work, Clock], object]
    handles: frozenset[str]  # features; any other rules it out
    share: Callable[[Work], float]  # for its first turn; 0 leaves that out
    drops: frozenset[str] = frozenset()  # a bound ignores these features, and is still a bound
    cannot: tuple[Limit, ...] = ()
    does_not_pay: tuple[Limit, ...] = ()
    yields_to: tuple["Method", ...] = ()  # it is idle where one of these runs
    needs: tuple["Method", ...] = ()  # it goes on from the state that their turns leave
    kernels: Callable[[Costs], Kernels] = lambda _: ()
    values: Values = Values.PLANNED
    # Its share and its most seconds, if all workers give it a turn before anything else.
    opening: Callable[[Work], tuple[float, float] | None] = lambda _: None
    repeats: bool = False  # after the first turns, it competes for rounds
    is_joint: bool = False  # every worker may join its turn
    # A bound that a searching worker takes, in case the first worker's proof does not end.
    is_backup: Callable[[Work], bool] = lambda _: False
    warm_up: Callable[[Work, Clock], object] | None = None  # if `run` may leave a kernel out

    def refusal(self, costs: Costs) -> str | None:
        """Why it would be wrong to run it."""
        if unknown := costs.features - self.handles - self.drops:
            return f"it does not take {', '.join(sorted(unknown))}"
        return next((reason for holds, reason in self.cannot if holds(costs)), None)

    def objection(self, costs: Costs, without: Collection[str] = PARAMETERS.without) -> str | None:
        """Why a solve does not run it."""
        if self.name in without:
            return "it is switched off"
        idle = (reason for holds, reason in self.does_not_pay if holds(costs))
        rivals = (own.name for own in self.yields_to if not own.objection(costs, without))
        needed = (own.objection(costs, without) for own in self.needs)
        return (
            self.refusal(costs)
            or next(idle, None)
            or next((f"{name} does better" for name in rivals), None)
            or next(filter(None, needed), None)
        )


# Features and limits that several methods have in common.
ONE_OPERATION = INDEPENDENT_JOBS - HISTORY - {"routes"}
# The specialised searches see started work through `Shop.ready`, and the decoder keeps it in place.
MAKESPAN_SHOP = frozenset({"routes", "releases", "started work", "a makespan term"})
MAKESPAN_SHOP |= {"batches", "random durations", "random due dates"}
RISING_COSTS = JOB_RULES | JOB_TERMS - {"an earliness term", "a risky term"} | {"completion noise"}
# A search for the makespan alone is still the best start where these terms are slight.
SIDE_TERMS = frozenset(
    {"a completion term", "a flow time term", "a tardiness term", "a tardy term"}
)


def _jobs_lead(costs: Costs) -> bool:
    late, tardy = (costs.plain[m] + costs.expected[m] for m in (Measure.TARDINESS, Measure.TARDY))
    rate = costs.linear.sum() + late.sum() + tardy.sum() / costs.shop.typical_duration
    return bool(rate > costs.overall[Measure.MAKESPAN])


JOBS_LEAD = Limit(_jobs_lead, "a delay costs the jobs more than the makespan")
NO_JOB_COSTS = Limit(
    lambda costs: not (costs.has_job_costs or costs.features & CALENDARS),
    "no job has a cost of its own",
)
NO_MAKESPAN = Limit(lambda c: not c.overall[Measure.MAKESPAN], "there is no makespan to cost")
NO_LINE = Limit(lambda costs: not is_line(costs.shop), "it is no flow shop")
ONE_STAGE = Limit(lambda costs: costs.shop.single_stage, "every job has one operation")
MANY_SETUPS = Limit(
    lambda costs: costs.shop.setups[0].size * costs.shop.machine_count > 3e7,
    "there are too many setups",
)
