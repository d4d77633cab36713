"""The state of one annealing run on an operation list."""

import graphlib
import itertools
import math

import numpy as np

from cpsched.instance.cost_kernels import TARGET, random_state
from cpsched.instance.costs import Costs
from cpsched.instance.decoder.arrays import arrays_of, new_partial_schedule
from cpsched.instance.network import network_of
from cpsched.instance.options import options_of
from cpsched.instance.shop import Ints, Plan, Shop
from cpsched.instance.timing import settle_options
from cpsched.parameters import PARAMETERS
from cpsched.problem.data import Problem
from cpsched.problem.distributions import Floats
from cpsched.problem.open_time import hours_of
from cpsched.problem.terms import Measure, active_terms
from cpsched.search.annealing import NO_RECORD, search_pricing
from cpsched.search.dispatching.dispatcher import tied_operations
from cpsched.search.list_annealing import state
from cpsched.search.list_annealing.sampler import empty_block, new_workspace
from cpsched.search.list_annealing.scenario_kernels import Draws, Weights
from cpsched.search.list_annealing.state import BEST, Futures, MoveSettings, Solutions, Tails, Terms
from cpsched.search.list_annealing.value_kernels import anneal_list

_TAIL_MEASURES = dict.fromkeys((Measure.MAKESPAN, Measure.COMPLETION, Measure.FLOW_TIME), state.END)
_TAIL_MEASURES |= dict.fromkeys((Measure.TARDINESS, Measure.MAX_TARDINESS), state.TARDINESS)
_TAIL_MEASURES |= {Measure.EARLINESS: state.EARLINESS, Measure.TARDY: state.TARDY}


def _moves_by_jobs(shop: Shop) -> bool:
    """Where no job can pass another."""
    inside = np.ones(shop.size, bool)
    inside[shop.first[:-1]] = False
    if shop.problem.permutation:
        return True
    return bool(
        inside.any()
        and tied_operations(shop)[inside].all()
        and shop.has_one_route
        and shop.dedicated
        and not shop.any_order.any()
    )


def _terms(costs: Costs) -> Terms:
    shop, options = costs.shop, options_of(costs.shop)
    previous = [shop.previous.get(index, (-1, 0.0)) for index in range(shop.size)]
    return Terms(
        costs.option_credits,
        costs.dropped,
        options.stocks[0] / np.maximum(options.stocks[1], 1e-100),
        np.array([machine for machine, _ in previous], np.int64),
        np.array([start for _, start in previous], float),
        float(costs.overall[Measure.MOVED]),
        float(shop.tolerance.base),
    )


def _tails(problem: Problem, scenarios: int) -> Tails:
    """A term of the setups is left to their means."""
    terms = [
        (term, weight)
        for term, weight in active_terms(problem)
        if term.tail and term.measure in _TAIL_MEASURES
    ]
    weights = [
        weight
        * (1.0 if term.measure is Measure.MAKESPAN else term.job_weight(problem, job))
        * (bool(job.due) or _TAIL_MEASURES[term.measure] == state.END)
        for term, weight in terms
        for job in problem.jobs
    ]
    return Tails(
        np.array([_TAIL_MEASURES[term.measure] for term, _ in terms], np.int64),
        np.array(
            [term.measure in (Measure.MAKESPAN, Measure.MAX_TARDINESS) for term, _ in terms], bool
        ),
        np.array(weights, float).reshape(-1, len(problem.jobs)),
        np.array([job.due_from for job in problem.jobs], float),
        float(problem.risk_level),
        np.zeros(scenarios),
    )


def _heat(costs: Costs, by_jobs: bool) -> tuple[float, float]:
    """The first and last temperature, as shares of a typical rise in cost. Tuned by trials."""
    shop, is_small = costs.shop, costs.shop.size <= PARAMETERS.small_shop
    if shop.problem.pauses:  # nights and weekends wall a small shop's plans in
        return (1.0, 0.04) if is_small else (0.1, 0.004)
    if by_jobs or shop.has_one_route:
        return 0.04 if costs.has_job_costs and not (is_small or by_jobs) else 0.1, 0.005
    if not arrays_of(shop).has_routes_alone:
        return 0.3, 0.01
    if costs.may_wait or shop.has_setups or not costs.has_job_costs:
        return (0.5, 0.05) if is_small else (0.25, 0.03)
    # A typical move delays many jobs, and only moves that delay about one should pass.
    hottest = min(max(25 / shop.job_count, 0.6) / shop.job_count, 0.5)
    return hottest, min(hottest / 3.5, 0.05)


def _move_shares(costs: Costs, by_jobs: bool) -> tuple[float, float]:
    """Of moves that take a whole job, and of those that ignore the critical paths."""
    shop, options = costs.shop, options_of(costs.shop)
    is_plain = arrays_of(shop).has_routes_alone and not (costs.may_wait or shop.has_setups)
    blind = 0.6 if options.capacities else 0.05 if is_plain else 0.3
    if by_jobs:
        return 0.6 if len(options.length) > shop.size else 1.0, blind
    if shop.has_one_route and not shop.single_stage:  # most of the gain is in the jobs' order
        return 0.55, blind
    has_routes = costs.has_job_costs or not shop.single_stage
    return 0.15 if has_routes and not is_plain else 0.04, blind


class ListWalk:
    most_sweeps = 80

    def __init__(self, costs: Costs, start: Plan, value: float, seed: int) -> None:
        self.costs, self.shop = costs, (shop := costs.shop)
        self.arrays = arrays_of(shop)
        self.schedule = new_partial_schedule(shop)
        self.terms = _terms(costs)
        self.pricing = search_pricing(costs, start, value)
        by_jobs, size, jobs = _moves_by_jobs(shop), shop.size, shop.job_count
        under_way = np.logical_or.reduceat(shop.started, shop.first[:-1])[shop.job_of]
        self._frozen = under_way if by_jobs else shop.started
        self.heat, (job_move_share, blind_share) = (
            _heat(costs, by_jobs),
            _move_shares(costs, by_jobs),
        )
        self.freedom = MoveSettings(
            option_first=options_of(shop).first,
            group=shop.first[shop.job_of] if by_jobs else np.arange(size),
            any_order=shop.any_order,
            optional=np.flatnonzero(costs.optional),
            target=self.pricing.jobs[:, TARGET].copy(),
            frozen=int(self._frozen.sum()),
            by_jobs=by_jobs,
            may_wait=costs.may_wait,
            aligns_jobs=not (shop.problem.precedences or shop.any_order.any()),
            job_move_share=job_move_share,
            blind_share=blind_share,
        )
        self.kept = Solutions(
            order=np.zeros((2, size), np.int64),
            option=np.zeros((2, size), np.int64),
            aim=np.zeros((2, size)),
            best=np.zeros(1),
            cause=np.zeros(size, np.int64),
            final=np.zeros(jobs, np.int64),
            pressure=np.zeros(jobs),
            trial_pressure=np.zeros(jobs),
            marks=np.zeros(size + shop.machine_count + 1, bool),
            spare=np.zeros(size, np.int64),
            keys=np.zeros(size),
            random=random_state(seed),
        )
        self.stated = shop.problem  # whose terms the scenarios price
        self.use_scenarios(*empty_block())

    def use_scenarios(self, draws: Draws, weights: Weights) -> None:
        shop, count, slots = self.shop, draws.due.shape[1], len(self.schedule.used.time)
        levels = map(hours_of(shop.problem).capacity, options_of(shop).renewables)
        units = np.array([max(level for _, level in steps) for steps in levels], float)
        width = 0 if self.arrays.has_routes_alone else count
        self.futures = Futures(
            draws,
            weights,
            new_workspace(shop, count),
            start=np.zeros((shop.size, width)),
            end=np.zeros((shop.size, width)),
            done=np.zeros(shop.size, bool),
            units=units,
            holder=np.zeros(slots, np.int64),
            held=np.zeros(slots),
            holders=np.zeros(len(units), np.int64),
            tails=_tails(self.stated, count),
        )
        needs = len(self.arrays.demand_amount) / len(self.arrays.demand_first)
        each = 5e-8 * (
            1
            + 5 * needs / (1 + bool(shop.machine_count))
            + shop.problem.has_calendars
            + shop.problem.has_greatest_lags
        )
        each += count * (1.5e-8 if shop.problem.pauses else 3e-9)
        each = 1e-8 + count * 4e-10 if self.arrays.has_routes_alone else each
        self.seconds_per_move = 5e-7 + shop.size * each

    def _order(self, plan: Plan) -> Ints:
        """By time, or job by job. What is left out goes last."""
        shop, rank = self.shop, network_of(self.shop).rank
        absent = np.setdiff1d(np.arange(shop.size), plan.order)
        timed = plan.order[np.argsort(plan.start[plan.order], kind="stable")]
        order = np.concatenate((timed, absent[np.argsort(rank[absent])]))
        if self.freedom.by_jobs:
            order = order[
                np.argsort(self._job_ranks(plan, order)[shop.job_of[order]], kind="stable")
            ]
        return order[np.lexsort((~self._frozen[order], ~shop.started[order]))]

    def _job_ranks(self, plan: Plan, order: Ints) -> Ints:
        shop, jobs = self.shop, list(dict.fromkeys(self.shop.job_of[order].tolist()))
        place = np.argsort(jobs)
        graph: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter(
            {job: [] for job in jobs}
        )
        pairs = [
            pair
            for own in shop.sequences(plan)
            for pair in itertools.pairwise(shop.job_of[own].tolist())
            if pair[0] != pair[1]
        ]
        if all(place[before] < place[after] for before, after in pairs):
            return place
        for before, after in pairs:
            graph.add(after, before)
        try:
            return np.argsort(list(graph.static_order()))
        except graphlib.CycleError:
            return place

    def restart(self, plan: Plan) -> None:
        kept, shop = self.kept, self.shop
        kept.order[:], kept.option[:] = self._order(plan), plan.option
        kept.aim[:], kept.best[0] = 0.0, math.inf
        if self.freedom.may_wait:
            final = shop.final_operations(plan)
            kept.aim[:, final] = np.minimum(plan.end[final], self.freedom.target) * (
                self.freedom.target < 1e99
            )

    def advance(self, temperature: float, moves: int, rises: Floats = NO_RECORD) -> float:
        prices = self.pricing, self.terms, self.futures
        anneal_list(
            self.arrays, self.schedule, prices, self.freedom, self.kept, temperature, moves, rises
        )
        return float(self.kept.best[0])

    def best_plan(self) -> Plan | None:
        order, option, aim = self.kept.order[BEST], self.kept.option[BEST], self.kept.aim[BEST]
        stays = self.arrays.option_machine[option] == self.terms.previous_machine
        return settle_options(
            self.shop, order[option[order] >= 0], option, self.terms.previous_start * stays, aim
        )
