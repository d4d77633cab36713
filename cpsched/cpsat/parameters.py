"""Every CP-SAT parameter that differs from its default. Each is a claim that proofs stay true.

docs/architecture.md says what was checked for each, and the soak runs all of them.
"""

import sys
from dataclasses import dataclass
from typing import Any

from ortools.sat.python import cp_model

from cpsched import cpsat
from cpsched.runtime.clock import Clock


@dataclass(frozen=True)
class Effort:
    workers: int = 1
    seed: int = 0


def default_solver(clock: Clock, effort: Effort) -> cp_model.CpSolver:
    """A limit, workers and a seed, and nothing that changes how CP-SAT reasons."""
    solver = cp_model.CpSolver()
    parameters = solver.parameters
    # On macOS, CP-SAT's threads deadlock if pyarrow's copy of Abseil was loaded before OR-Tools'
    # own (google/or-tools#5119).
    is_unsafe = sys.platform == "darwin" and cpsat.LOADED_AFTER_PYARROW
    parameters.num_workers = 1 if is_unsafe else effort.workers
    parameters.random_seed = effort.seed % 2**31
    parameters.catch_sigint_signal = False
    if clock.by_work:
        # One of CP-SAT's deterministic units takes several seconds on scheduling models.
        parameters.max_deterministic_time = clock.left / 5
    else:
        parameters.max_time_in_seconds = clock.left
    return solver


def new_solver(clock: Clock, effort: Effort) -> cp_model.CpSolver:
    solver = default_solver(clock, effort)
    solver.parameters.absolute_gap_limit = 0
    # OR-Tools 9.15 can prove a wrong optimum through this presolve step (google/or-tools#5293).
    solver.parameters.presolve_inclusion_work_limit = 0
    return solver


def skip_slow_presolve(parameters: Any) -> None:
    parameters.cp_model_probing_level = 0
    parameters.symmetry_level = 0


def hint_solver(clock: Clock) -> cp_model.CpSolver:
    """Completes a hint. It proves nothing."""
    solver = new_solver(clock, Effort())
    solver.parameters.fix_variables_to_their_hinted_value = True
    skip_slow_presolve(solver.parameters)
    return solver


def partition_solver(clock: Clock, seed: int) -> cp_model.CpSolver:
    # One worker: without presolve, ten or more can give a false proof (google/or-tools#5295).
    solver = new_solver(clock, Effort(1, seed))
    solver.parameters.cp_model_presolve = False
    solver.parameters.linearization_level = 2
    solver.parameters.add_lp_constraints_lazily = False
    skip_slow_presolve(solver.parameters)
    return solver


def circuit_solver(clock: Clock, seed: int) -> cp_model.CpSolver:
    """A tour's strength is its linear programme, with the cuts against shorter circuits."""
    solver = new_solver(clock, Effort(1, seed))
    solver.parameters.linearization_level = 2
    skip_slow_presolve(solver.parameters)
    return solver


def tune_for_dedicated_shop(parameters: Any, has_job_costs: bool, has_tables: bool) -> None:
    """Proofs on shops are long runs of conflicts. These shorten them.

    `also_bump_variables_in_conflict_reasons` would too, but it proves false optima in 9.15.
    """
    # Sound only because `ShopModel` gives no interval of length 0 to a no-overlap constraint.
    parameters.use_strong_propagation_in_disjunctive = has_job_costs
    parameters.new_linear_propagation = has_tables  # faster only with tables
    parameters.use_sat_inprocessing = False
    parameters.auto_detect_greater_than_at_least_one_of = False
    parameters.variable_activity_decay = 0.95
    parameters.clause_cleanup_period = 4000


def choose_searches(parameters: Any, workers: int, balances_loads: bool) -> None:
    """With few workers CP-SAT's own choice finds no bound."""
    if workers == 1:
        parameters.linearization_level = int(balances_loads)
    elif workers < 8:
        searches = ["default_lp", "no_lp"] if balances_loads else ["no_lp", "quick_restart_no_lp"]
        parameters.subsolvers.extend([*searches, "core", "default_lp"][: workers - 1])
