"""The scheduler, with methods that only spend work and report gains."""

import math
from collections import Counter

import pytest

import cpsched
from cpsched.incumbent import Incumbent
from cpsched.instance.costs import Costs
from cpsched.instance.shop import Shop
from cpsched.method import Method, Role, Work
from cpsched.parameters import Parameters
from cpsched.problem.features import MODELLED
from cpsched.runtime.clock import Clock
from cpsched.solving.first_plans import construct
from cpsched.solving.scheduler import Scheduler


@pytest.fixture
def turns():
    return []


@pytest.fixture
def fake(turns):
    def make(name, role=Role.SEARCH, share=0.0, gain=0.0, uses=1.0, **fields):
        def run(work, clock):
            turns.append((name, uses * clock.left))
            work.incumbent.gains[name] += gain
            clock.charge(uses * clock.left + 1e-9)

        return Method(name, role, run, fields.pop("handles", MODELLED), lambda _: share, **fields)

    return make


def run(*methods, **parameters):
    costs = Costs(Shop(cpsched.generate("risky", jobs=4)))
    incumbent = Incumbent(costs, costs.value, Clock(math.inf), 0.0)
    work = Work(incumbent, construct(incumbent, Clock(math.inf)))
    Scheduler(work, methods, Parameters(**parameters)).run(Clock(100, by_work=True))


def spent(turns):
    return sum((Counter({name: seconds}) for name, seconds in turns), Counter())


def test_first_turns_follow_the_prior_shares_and_unused_time_goes_on(fake, turns):
    bounds = (
        fake("quick", Role.BOUND, 0.5, uses=0),
        fake("a", Role.BOUND, 0.2),
        fake("b", Role.BOUND, 1),
    )
    run(*bounds, fake("search", share=1), first_plan=0)
    assert spent(turns) == pytest.approx({"a": 10, "b": 40, "search": 50})


def test_rounds_go_to_the_method_that_gains(fake, turns):
    run(fake("idle", repeats=True), fake("useful", gain=1, repeats=True))
    assert spent(turns)["useful"] > 6 * spent(turns)["idle"] > 0


@pytest.mark.parametrize(("gain", "is_kept"), [(0.001, True), (0, False)])
def test_a_bound_has_its_reserve_only_while_it_gains(fake, turns, gain, is_kept):
    run(fake("search", gain=1, repeats=True), fake("bound", Role.BOUND, gain=gain, repeats=True))
    assert (Counter(name for name, _ in turns)["bound"] > 2) == is_kept


def test_a_method_waits_for_what_it_needs_and_is_idle_without_it(fake, turns):
    root = fake("root", Role.BOUND, 0.1)
    tree = fake("tree", Role.BOUND, 0.1, needs=(root,))
    run(root, tree)
    assert [name for name, _ in turns] == ["root", "tree"]
    run(root, tree, without=frozenset({"root"}))
    assert len(turns) == 2


def test_a_general_method_runs_only_where_its_special_case_does_not(fake, turns):
    special, unfit = fake("special", share=1), fake("unfit", share=1, handles=frozenset())
    general = fake("general", share=1, yields_to=(special, unfit))
    run(unfit, special, general)
    assert spent(turns).keys() == {"special"}
    run(unfit, special, general, without=frozenset({"special"}))
    assert spent(turns).keys() == {"special", "general"}
