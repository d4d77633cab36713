"""The table of methods: what each can take, and when it is worth its time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from cpsched.bounds.subset_dp.recursion import subsets_fit
from cpsched.cpsat.engine import LARGEST_MODEL
from cpsched.cpsat.structure import model_size
from cpsched.instance.arcs import only_ends_precede_starts
from cpsched.instance.costs import Costs, Regime
from cpsched.instance.shop import Shop
from cpsched.instance.stages import is_line, moves_as_one, stages_of
from cpsched.problem.features import (
    CALENDARS,
    EACH_JOB,
    FORMAT_1,
    HISTORY,
    JOB_RULES,
    JOB_TERMS,
    MAXIMA,
    PLANT,
    RESTRICTIONS,
    SETUPS,
)
from cpsched.problem.terms import Measure
from cpsched.runtime.clock import Clock
from cpsched.search.rcpsp_genetic.packing import packing_of
from cpsched.solving.portfolio import steps

# A condition under which a method is not used, and how to say so.
Limit = tuple[Callable[[Costs], object], str]
# With more jobs, prices on capacity converge far sooner than prices on jobs.
_MANY_JOBS = 250


@dataclass(frozen=True)
class Method:
    """A bound may also `drop` features: it ignores them, and is still a bound."""

    name: str
    run: Callable[[steps.Work, Clock], None]
    handles: frozenset[str]
    drops: frozenset[str] = frozenset()
    kernels: Callable[[Costs], str] | None = None  # a group in `compilation.GROUPS`
    cannot: tuple[Limit, ...] = ()
    does_not_pay: tuple[Limit, ...] = ()

    def refusal(self, costs: Costs) -> str | None:
        """Why it would be wrong to run it."""
        if costs.shop.is_plant and self.handles | self.drops <= FORMAT_1 >= costs.features:
            return "it does not take the plans of a plant"
        if unknown := costs.features - self.handles - self.drops:
            return f"it does not take {', '.join(sorted(unknown))}"
        return next((text for holds, text in self.cannot if holds(costs)), None)

    def objection(self, costs: Costs) -> str | None:
        """Why the portfolio does not run it."""
        idle = (text for holds, text in self.does_not_pay if holds(costs))
        return self.refusal(costs) or next(idle, None)


def _too_many_lanes(costs: Costs) -> bool:
    shop = costs.shop
    stretches = sum(map(len, shop.lines if shop.problem.shifts else shop.windows))
    return not 0 < stretches * shop.size < 4e6


def _too_many_for_sequences(costs: Costs) -> bool:
    shop = costs.shop
    if shop.has_setups:  # no other relaxation sees them
        return shop.size**2 * len(shop.classes) > 2e7
    return shop.size > _MANY_JOBS


def _too_many_for_branching(costs: Costs) -> bool:
    """Its proofs grow with the operations on a machine far more than with the machines."""
    shop = costs.shop
    longest = 12 if costs.has_job_costs and shop.size > 120 else 15
    return bool(shop.size > 300 or shop.eligible.sum(axis=0).max() > longest)


_NOTHING_TO_PRICE: Limit = (
    lambda costs: not (costs.has_job_costs or costs.features & CALENDARS),
    "no job has a cost of its own",
)
_NO_PLANT: Limit = (lambda costs: not costs.shop.is_plant, "it is for rules that this shop lacks")
_ONE_STAGE: Limit = (lambda costs: costs.shop.single_stage, "every job has one operation")
_ONE_OPERATION = FORMAT_1 - HISTORY - {"routes"}

SIMPLE = Method("simple", steps.simple, frozenset(), drops=PLANT)
SUBSETS = Method(
    "subsets",
    steps.subsets,
    EACH_JOB - {"an earliness term"} | {"machine choice"},
    cannot=(
        (lambda costs: costs.may_wait, "waiting may pay"),
        (lambda costs: costs.regime is Regime.SIMULATED, "the objective has no closed form"),
        (lambda costs: not subsets_fit(costs), "there are too many subsets to cost"),
    ),
)
LANES = Method(
    "annealing on sequences",
    partial(steps.search, "lanes"),
    _ONE_OPERATION,
    kernels=lambda _: "lanes",
    cannot=(
        (
            lambda c: c.shop.problem.shifts and (len(c.shop.classes) > 1 or c.shop.has_windows),
            "shifts are shared by machines that differ",
        ),
        (_too_many_lanes, "there are too many windows, or none"),
    ),
)
GRAPH = Method(
    "annealing on a list",
    partial(steps.search, "graph"),
    FORMAT_1,
    kernels=lambda _: "graph",
    does_not_pay=((lambda costs: not LANES.objection(costs), "annealing on sequences is faster"),),
)
PLANT_ANNEALING = Method(
    "annealing under all rules",
    partial(steps.search, "plant"),
    PLANT,
    kernels=lambda _: "plant",
    cannot=(_NO_PLANT,),
)
_UNPRICED = (
    (RESTRICTIONS - {"resources"})
    | SETUPS
    | HISTORY
    | MAXIMA
    | {"due windows", "an earliness term"}
)
PRICES = Method(
    "prices",
    steps.prices,
    PLANT - _UNPRICED - {"any order", "optional jobs"},
    drops=_UNPRICED,
    kernels=lambda _: "prices",
    cannot=(_NO_PLANT,),
    does_not_pay=(
        (lambda costs: not costs.has_job_costs, _NOTHING_TO_PRICE[1]),
        (lambda costs: costs.shop.size > 20_000, "there are too many operations"),
    ),
)
FLUID = Method(
    "fluid",
    steps.fluid,
    frozenset(),
    drops=PLANT,
    cannot=((lambda costs: not costs.shop.machine_count, "there are no machines"),),
    does_not_pay=(
        (lambda costs: not costs.has_job_costs, _NOTHING_TO_PRICE[1]),
        (lambda costs: costs.shop.size < 1000, "finer bounds have the time"),
    ),
)
SEQUENCES = Method(
    "sequences",
    steps.sequences,
    _ONE_OPERATION - MAXIMA - {"shifts"},
    drops=MAXIMA | {"shifts"},
    kernels=steps.sequence_kernels,
    does_not_pay=(
        _NOTHING_TO_PRICE,
        (lambda c: c.features & (MAXIMA | {"shifts"}), "it would ignore the shifts or a maximum"),
        (_too_many_for_sequences, "there are too many jobs"),
    ),
)
CAPACITY = Method(
    "capacity",
    steps.capacity,
    FORMAT_1 - SETUPS - HISTORY - {"a max tardiness term"},
    drops=SETUPS | HISTORY | {"a max tardiness term"},
    kernels=lambda _: "capacity",
    does_not_pay=(
        _NOTHING_TO_PRICE,
        (lambda costs: not SEQUENCES.objection(costs), "sequences give a better bound"),
    ),
)
WINDOWS = replace(
    CAPACITY,
    name="branching on times",
    run=steps.windows,
    handles=CAPACITY.handles - MAXIMA,
    drops=CAPACITY.drops | MAXIMA,
    kernels=lambda _: "windows",
    does_not_pay=(
        *CAPACITY.does_not_pay,
        (lambda costs: costs.features & MAXIMA, "it would ignore a maximum"),
        (lambda costs: costs.shop.eligible.sum() > 1500, "a node would take too long"),
    ),
)
BRANCHING = Method(
    "branching",
    steps.branching,
    EACH_JOB - {"an earliness term"} | {"routes", "releases", "a makespan term"},
    kernels=lambda _: "branching",
    cannot=(
        (lambda costs: not costs.regular, "a job may gain by ending later"),
        _ONE_STAGE,
    ),
    does_not_pay=((_too_many_for_branching, "a machine has too many operations"),),
)
INTERVALS = Method(
    "intervals",
    steps.intervals,
    PLANT,
    cannot=((lambda costs: model_size(costs) > LARGEST_MODEL, "the model would be too large"),),
)
LIGHT_INTERVALS = Method(
    "intervals with buckets", steps.light_intervals, _ONE_OPERATION - SETUPS, drops=SETUPS
)
MACHINE_GROUPS = Method(
    "intervals on two machines",
    steps.machine_groups,
    _ONE_OPERATION - {"shifts"},
    does_not_pay=((lambda costs: costs.shop.machine_count < 3, "that is the whole shop"),),
)
SLICES = Method("intervals on slices", steps.slices, FORMAT_1)
AROUND = replace(
    INTERVALS,
    name="intervals near the best plan",
    run=steps.around,
    does_not_pay=(
        (lambda costs: costs.regime is Regime.NORMAL_SUMS, "each model would be too slow"),
    ),
)
BRANCHING_IN_RUNGS = replace(BRANCHING, name="branching in rungs", run=steps.branching_in_rungs)
INTERVALS_IN_RUNGS = replace(INTERVALS, name="intervals in rungs", run=steps.intervals_in_rungs)
INTERVALS_RESTARTED = replace(
    INTERVALS, name="intervals with restarts", run=steps.intervals_with_restarts
)

INTERVALS_FROM_BELOW = replace(
    INTERVALS, name="intervals from below", run=steps.intervals_from_below
)

_ROUTES = frozenset(
    {"routes", "batches", "random durations", "random due dates", "a makespan term"}
)
_WAITS = frozenset({"releases", "least waits"})
_RISING = JOB_RULES | JOB_TERMS - {"an earliness term", "a risky term"} | {"completion noise"}
_NO_MAKESPAN: Limit = (lambda c: not c.overall[Measure.MAKESPAN], "there is no makespan to cost")
_NO_LINE: Limit = (lambda costs: not is_line(costs.shop), "the machines do not form a line")
_MANY_SETUPS: Limit = (
    lambda costs: costs.shop.setups[0].size * costs.shop.machine_count > 3e7,
    "there are too many setups",
)
_OTHER_LINKS: Limit = (
    lambda costs: not only_ends_precede_starts(costs.shop),
    "a precedence does not run from an end to a later start",
)


def _structured(
    name: str, group: str, handles: frozenset[str], *cannot: Limit, idle: tuple[Limit, ...] = ()
) -> Method:
    run = partial(steps.search, group)
    return Method(name, run, handles, kernels=lambda _: group, cannot=cannot, does_not_pay=idle)


def _machines_differ(shop: Shop) -> bool:
    return bool((shop.longest > shop.shortest).any())


def _jobs_lead(costs: Costs) -> bool:
    late, tardy = (costs.plain[m] + costs.expected[m] for m in (Measure.TARDINESS, Measure.TARDY))
    rate = costs.linear.sum() + late.sum() + tardy.sum() / costs.shop.typical_duration
    return bool(rate > costs.overall[Measure.MAKESPAN])


# A search for the makespan alone is still the best start where these terms are slight.
_ASIDE = frozenset({"a completion term", "a flow time term", "a tardiness term", "a tardy term"})
_JOBS_LEAD: Limit = (_jobs_lead, "a delay costs the jobs more than the makespan")

CRITICAL = _structured(
    "tabu search on a longest path",
    "critical",
    _ROUTES | _WAITS | _ASIDE | {"machine choice", "modes", "setups", "precedences", "deadlines"},
    *(_NO_MAKESPAN, _OTHER_LINKS),
    (lambda c: c.shop.single_stage and not c.shop.problem.precedences, _ONE_STAGE[1]),
    idle=(_JOBS_LEAD,),
)
ORDERS = _structured(
    "greedy search on the jobs' order",
    "orders",
    _ROUTES | _WAITS | _RISING | {"setups", "greatest lags", "blocking", "permutation"},
    *(_ONE_STAGE, _NO_LINE, _MANY_SETUPS),
)
STAGES = _structured(
    "annealing on the order of entry",
    "stages",
    _ROUTES | _WAITS | _RISING | {"setups", "machine choice"},
    *(_ONE_STAGE, _MANY_SETUPS),
    (lambda c: not stages_of(c.shop) or is_line(c.shop), "there are no stages of several machines"),
)
RANKS = _structured(
    "annealing on the jobs' ranks",
    "ranks",
    (_ROUTES | _RISING | {"releases", "setups", "machine choice"}) & FORMAT_1,
    _ONE_STAGE,
    idle=(
        _NOTHING_TO_PRICE,
        (lambda costs: not CRITICAL.objection(costs), "the makespan leads"),
        (lambda costs: stages_of(costs.shop), "all jobs take one route"),
        (lambda costs: costs.shop.size <= 120, "the shop is small"),
    ),
)
PROJECTS = _structured(
    "breeding lists of activities",
    "projects",
    _ROUTES
    | _WAITS
    | _ASIDE
    | {"machine choice", "modes", "no machine", "precedences", "resources", "stocks"},
    *(_NO_MAKESPAN, _OTHER_LINKS),
    (lambda costs: not costs.features & {"resources", "stocks"}, "nothing needs a resource"),
    (lambda costs: not packing_of(costs.shop), "capacities vary, or there are too many"),
    idle=(_JOBS_LEAD,),
)
LOADS = Method(
    "loads",
    steps.loads,
    _ROUTES | {"releases", "machine choice", "modes"},
    drops=RESTRICTIONS | CALENDARS | {"setups", "deadlines"},
    cannot=(_NO_MAKESPAN, (lambda c: "machine choice" not in c.features, "no machine is chosen")),
    does_not_pay=(
        (lambda c: not (c.shop.single_stage or _machines_differ(c.shop)), "the machines are alike"),
        (lambda costs: costs.shop.eligible.sum() > 100_000, "there are too many choices"),
    ),
)
CIRCUIT = Method(
    "circuit",
    steps.circuit,
    _ROUTES | {"setups", "least waits", "greatest lags", "permutation"},
    drops=frozenset({"releases", "blocking", "deadlines"}),
    cannot=(_NO_MAKESPAN, (lambda c: not moves_as_one(c.shop), "it is no line without waiting")),
    does_not_pay=((lambda costs: costs.shop.job_count > 600, "there are too many jobs"),),
)
BOTH_ENDS = Method(
    "branching from both ends",
    steps.both_ends,
    _ROUTES | {"permutation"},
    drops=_WAITS | {"setups", "greatest lags", "blocking", "deadlines"},
    kernels=lambda _: "ends",
    cannot=(_NO_MAKESPAN, _ONE_STAGE, _NO_LINE),
    does_not_pay=((lambda costs: costs.shop.job_count > 1000, "there are too many jobs"),),
)

METHODS = (
    *(SIMPLE, SUBSETS, LANES, GRAPH, SEQUENCES, CAPACITY, BRANCHING, BRANCHING_IN_RUNGS),
    *(INTERVALS, INTERVALS_IN_RUNGS, INTERVALS_RESTARTED, LIGHT_INTERVALS, MACHINE_GROUPS, SLICES),
    *(PLANT_ANNEALING, PRICES, AROUND, INTERVALS_FROM_BELOW),
    *(CRITICAL, ORDERS, STAGES, PROJECTS, LOADS, CIRCUIT, BOTH_ENDS, FLUID, WINDOWS, RANKS),
)
