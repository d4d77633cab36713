"""Why there is no schedule: a few limits that cannot all hold."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from cpsched.evaluation.misfits import misfits
from cpsched.problem.data import Problem
from cpsched.problem.errors import CertificateError
from cpsched.problem.hard_limits import keeping_only, limits_of
from cpsched.runtime.clock import Clock
from cpsched.solving.proofs import ask_again
from cpsched.solving.search import Search
from cpsched.solving.settings import Settings

_MOST_REASONS = 20


def _status(problem: Problem, settings: Settings, clock: Clock) -> str:
    """Infeasible only if a second opinion agrees."""
    search = Search(problem, settings, clock.share(0.15), any_plan_will_do=True)
    search.run(clock)
    if (status := search.result().status) != "infeasible":
        return status
    opinion = ask_again(problem, math.inf, clock.share(0.25), settings)
    if opinion.counterexample is not None:
        raise CertificateError("two models disagree on a conflict; please report this problem")
    return status if opinion.confirmed else "unknown"


def find_conflict(problem: Problem, settings: Settings, clock: Clock) -> Iterator[dict[str, Any]]:
    """Ever smaller sets of limits, each proven infeasible: drop half, then a quarter, and so on."""
    members, minimal = limits_of(problem), True
    size, reasons = len(members), list(itertools.islice(misfits(problem), _MOST_REASONS))
    because = {"reasons": reasons} if reasons else {}
    yield {"members": members, "minimal": False} | because
    while size > 0 and clock.running:
        size, position = (size + 1) // 2, 0
        while position < len(members) and clock.running:
            rest = members[:position] + members[position + size :]
            status = _status(keeping_only(problem, rest), settings, clock)
            clock.charge(0.01)
            if status == "infeasible":
                members = rest
                yield {"members": members, "minimal": False} | because
            else:
                position += size
                minimal &= size > 1 or status != "unknown"
        if size == 1:
            yield {"members": members, "minimal": minimal and position >= len(members)} | because
            return
