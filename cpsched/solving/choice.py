"""Which methods suit a problem's structure. A group is a name in `compilation.GROUPS`."""

from cpsched.numeric.costs import Costs, Regime
from cpsched.problem.terms import Measure

# With more jobs, prices on capacity converge far sooner than prices on jobs.
_MANY_JOBS = 250


def search_group(costs: Costs) -> str:
    shop = costs.shop
    stretches = sum(map(len, shop.lines if shop.problem.shifts else shop.windows))
    interchangeable = len(shop.classes) == 1 and not shop.has_windows
    fits_lanes = shop.single_stage and not shop.has_history and 0 < stretches * shop.size < 4e6
    return "lanes" if fits_lanes and (interchangeable or not shop.problem.shifts) else "graph"


def bound_group(costs: Costs) -> str | None:
    shop = costs.shop
    if not costs.has_job_costs and not shop.problem.has_calendars:
        return None
    maxima = costs.overall[Measure.MAKESPAN] or costs.overall[Measure.MAX_TARDINESS]
    too_large = shop.size > _MANY_JOBS
    if shop.has_setups:  # only the sequence relaxation sees them
        too_large = shop.size**2 * len(shop.classes) > 2e7
    if not shop.single_stage or shop.problem.shifts or shop.has_history or maxima or too_large:
        return "capacity"
    return "layered" if costs.regime is Regime.NORMAL_SUMS else "timed"


def can_branch(costs: Costs) -> bool:
    """Whether a schedule is nothing but an order for each machine, and earlier is never dearer."""
    shop = costs.shop
    others = [weight for key, weight in costs.overall.items() if key is not Measure.MAKESPAN]
    extras = shop.has_setups or shop.has_history or shop.problem.has_calendars or any(others)
    return shop.dedicated and costs.regular and not (extras or shop.single_stage)


def branching_pays(costs: Costs) -> bool:
    """Its proofs grow with the operations on a machine far more than with the machines."""
    shop = costs.shop
    longest = 12 if costs.has_job_costs and shop.size > 120 else 15
    return shop.size <= 300 and shop.eligible.sum(axis=0).max() <= longest and can_branch(costs)
