"""The objective of the interval model."""

import math
from typing import Any

import numpy as np

from cpsched.cpsat.linear import Objective, add_at_least_zero
from cpsched.cpsat.structure import EMPTY, Structure
from cpsched.cpsat.tables import Piece, Tables
from cpsched.cpsat.variance import add_variance_costs
from cpsched.numeric.costs import Regime
from cpsched.numeric.grid import common_unit
from cpsched.problem.terms import Measure


def build_objective(structure: Structure, tables: Tables) -> Objective:
    costs = structure.costs
    objective = Objective(costs.constant)
    for job in range(structure.shop.job_count):
        structure.check_clock()
        _add_plain_costs(structure, objective, job)
        if costs.curved[job] and costs.regime is not Regime.NORMAL_SUMS:
            end = structure.ends[structure.shop.last[job]]
            cost = _add_table(structure, end, tables.pieces(job), tables.most)
            objective.add(tables.unit, cost, tables.most)
    if costs.regime is Regime.NORMAL_SUMS:
        add_variance_costs(structure, tables, objective)
    for measure, add in _OVERALL.items():
        if costs.overall[measure]:
            add(structure, objective, costs.overall[measure])
    return objective


def _add_plain_costs(structure: Structure, objective: Objective, job: int) -> None:
    model, costs, grid = structure.model, structure.costs, structure.grid
    last = structure.shop.last[job]
    end, latest = structure.ends[last], max(int(structure.latest[last]), 0)
    objective.add(costs.linear[job] * grid.tick, end, latest)
    for machine, chosen in structure.choices[last].items():
        if chosen is True:
            objective.constant -= costs.credits[job, machine]
        else:
            objective.add(-costs.credits[job, machine], chosen)
    due = costs.due[job]
    if (weight := costs.plain[Measure.TARDINESS][job]) and latest > grid.up(due):
        tardiness = model.new_int_var(0, latest - int(grid.up(due)), "")
        model.add(tardiness >= end - int(grid.up(due)))
        objective.add(weight * grid.tick, tardiness, latest)
    if (weight := costs.plain[Measure.EARLINESS][job]) and grid.down(due) > grid.slop:
        date = int(grid.down(due)) - grid.slop
        earliness = model.new_int_var(0, date, "")
        model.add(earliness >= date - end)
        objective.add(weight * grid.tick, earliness, date)
    if (weight := costs.plain[Measure.TARDY][job]) and latest > grid.down(due):
        objective.add(weight, _ends_after(structure, end, int(grid.down(due))))


def _ends_after(structure: Structure, end: Any, tick: int) -> Any:
    after = structure.model.new_bool_var("")
    structure.model.add(end > tick).only_enforce_if(after)
    structure.model.add(end <= tick).only_enforce_if(~after)
    return after


def _add_table(structure: Structure, end: Any, pieces: list[Piece], most: int) -> Any:
    """A line that stays under the whole curve needs no switch, so convex parts stay linear."""
    model = structure.model
    cost = model.new_int_var(max(pieces[0].floor_from_first, 0), most, "")
    switches: dict[int, Any] = {}

    def reaches(tick: int) -> Any:
        if tick not in switches:
            switches[tick] = _ends_after(structure, end, tick - 1)
        return switches[tick]

    for piece in pieces:
        conditions = [] if piece.holds_before else [reaches(piece.first)]
        conditions += [] if piece.holds_after else [~reaches(piece.last + 1)]
        run, rise = max(piece.last - piece.first, 1), piece.at_last - piece.at_first
        line = run * piece.at_first + rise * (end - piece.first)
        model.add(run * cost >= line).only_enforce_if(conditions)
        if conditions and piece.floor_from_first > 0:
            model.add(cost >= piece.floor_from_first).only_enforce_if(reaches(piece.first))
    return cost


def _add_makespan(structure: Structure, objective: Objective, weight: float) -> None:
    model, shop = structure.model, structure.shop
    latest = max(int(structure.latest.max()), 0)
    makespan = model.new_int_var(0, latest, "")
    model.add_max_equality(makespan, [structure.ends[last] for last in shop.last])
    objective.add(weight * structure.grid.tick, makespan, latest)
    # Redundant, but it lets the linear relaxation balance the machines' loads.
    for machine in range(shop.machine_count) if not structure.pooled else ():
        options = [(i, c[machine]) for i, c in enumerate(structure.choices) if machine in c]
        if any(chosen is not True for _, chosen in options):
            load = sum(int(structure.lengths[i, machine]) * chosen for i, chosen in options)
            model.add(load <= makespan)


def _add_max_tardiness(structure: Structure, objective: Objective, weight: float) -> None:
    model, costs, grid, shop = structure.model, structure.costs, structure.grid, structure.shop
    jobs = np.flatnonzero((costs.job_weight > 0) & (costs.due < structure.latest.max() * grid.tick))
    if not len(jobs):
        return
    weights, latest = costs.job_weight[jobs], int(structure.latest.max())
    step = max(common_unit(weights.tolist()) or 0.0, weights.max() * 1e-6)
    most = math.ceil(weights.max() / step * latest)
    worst = model.new_int_var(0, most, "")
    for job, share in zip(jobs, np.floor(weights / step + 1e-9).astype(int).tolist(), strict=True):
        end, date = structure.ends[shop.last[job]], int(grid.up(costs.due[job]))
        add_at_least_zero(model, [(1.0, worst, most), (-share, end, latest)], share * date)
    objective.add(weight * step * grid.tick, worst, most)


def _add_setups(structure: Structure, objective: Objective, weight: float) -> None:
    for arc in structure.arcs:
        if arc.after != EMPTY:
            objective.add(weight * structure.shop.setups[structure.setup_index(arc)], arc.literal)


def _add_moves(structure: Structure, objective: Objective, weight: float) -> None:
    model = structure.model
    for operation, (machine, start) in structure.shop.previous.items():
        moved = model.new_bool_var("")
        tick = int(structure.grid.down(start))
        model.add(structure.starts[operation] == tick).only_enforce_if(~moved)
        model.add_bool_or([moved, structure.choices[operation].get(machine, False)])
        objective.add(weight, moved)


_OVERALL = {
    Measure.MAKESPAN: _add_makespan,
    Measure.MAX_TARDINESS: _add_max_tardiness,
    Measure.SETUP: _add_setups,
    Measure.MOVED: _add_moves,
}
