"""Fills the kernel cache by running each compiled method on a tiny problem."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import cache, partial

from filelock import FileLock

from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Shop
from cpsched.method import Method, Values, Work
from cpsched.problem.builder import Model
from cpsched.problem.data import Problem
from cpsched.problem.distributions import Normal
from cpsched.runtime.clock import Clock
from cpsched.runtime.compilation import Kernels, is_cached, mark_as_cached, marker, start_helper
from cpsched.search import bozejko
from cpsched.search.dispatching.passes import dispatch
from cpsched.search.dispatching.rules import RULES
from cpsched.solving.registry import METHODS
from cpsched.solving.scheduler import BUILDER
from cpsched.solving.settings import available_cores
from cpsched.solving.stages import kernels_for

_LENGTHS = (3, 4, 5, 6)


def _examples() -> Iterator[Problem]:
    """Each method takes one of these."""
    for spread in (0, 1):
        (model := Model()).add_machines(2)
        for length in _LENGTHS:
            model.add_job(str(length), Normal(length, spread), due=4)
        model.minimize(expected_tardiness=1)
        yield model.build()
    for second, needs in ((["M2"], {}), (["M2", "M3"], {}), (["M2"], {"Crew": 1})):
        (model := Model()).add_machines(1 + len(second))
        model.add_resource("Crew", 1)
        for index, length in enumerate(_LENGTHS):
            model.add_job(str(length)).add_operation(length, "M1").add_operation(
                index, second, needs=needs
            )
        yield model.build()


def _work(costs: Costs) -> Work:
    """Plans count as dear, so that no proof is over before its kernels have run."""
    incumbent = Incumbent(costs, lambda plan: 100 + costs.value(plan), Clock(math.inf), 0.0)
    incumbent.offer(dispatch(costs, RULES["EDD"]))
    assert incumbent.plan is not None
    return Work(incumbent, incumbent.plan)


def _run(method: Method, costs: Costs) -> None:
    work = _work(costs)
    for run in (*(own.run for own in method.needs), method.warm_up or method.run):
        run(work, Clock(0.1 if method.values is Values.PLANNED else 0.01, by_work=True))


def _run_bozejko(costs: Costs) -> None:
    from cpsched.search.bozejko.search import tabu_search

    tabu_search(costs, _work(costs).fallback, Clock(0.1, by_work=True), 0)


@cache
def exercises() -> dict[Kernels, Callable[[], None]]:
    """For each group of kernels, something that calls them all."""
    examples = [Costs(Shop(problem)) for problem in _examples()]
    found: dict[Kernels, Callable[[], None]] = {}
    for method in METHODS:
        for costs in examples[:: 1 if method.values is Values.PLANNED else -1]:
            if method.kernels(costs) and not method.refusal(costs):
                found.setdefault(method.kernels(costs), partial(_run, method, costs))
    return found | {bozejko.KERNELS: partial(_run_bozejko, examples[0])}


def compile_groups(groups: Iterable[Kernels] | None = None) -> None:
    for kernels in exercises() if groups is None else groups:
        if (path := marker(kernels)) is not None:
            with ExitStack() as stack:
                with suppress(OSError):  # without a lock, two processes do the same work
                    stack.enter_context(FileLock(path.with_name(f"{path.name}.lock")))
                if not is_cached(kernels):
                    exercises()[kernels]()
                    mark_as_cached(kernels)


def compile_now(problem: Problem | None = None) -> None:
    """All kernels, or a problem's. With a second core, a helper starts at the list's other end."""
    wanted = exercises() if problem is None else kernels_for(Costs(Shop(problem)))
    groups = [kernels for kernels in wanted if not is_cached(kernels)]
    is_shared = len(groups) > 1 and available_cores() > 1
    helper = start_helper(groups[::-1], BUILDER) if is_shared else None
    compile_groups(groups)
    if helper:
        helper.wait()


@cache
def load(kernels: Kernels) -> None:
    """Compile or load them in this process, for a caller that cannot do without them."""
    compile_groups([kernels])
    exercises()[kernels]()


if __name__ == "__main__":
    compile_groups(tuple(text.split(",")) for text in sys.argv[1:])
