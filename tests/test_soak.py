"""A slice of `make soak`, with every method on every problem."""

import pytest
from small_problems import seeds
from soak import cases
from soak.checking import check, fault_of_version_0_1

FAULT_SEEDS = [984, 1800]


@pytest.mark.parametrize("seed", [*seeds(36), 4820, 22963, 65117, 65410, 532730, 533546, 539380])
def test_every_method_alone_agrees_with_brute_force(seed):
    assert [run for run in check(seed, every=True) if run.faults] == []


def test_the_soak_finds_the_fault_of_version_0_1():
    with fault_of_version_0_1():
        assert any(run.faults for seed in FAULT_SEEDS for run in check(seed, "intervals"))
    assert not any(run.faults for seed in FAULT_SEEDS for run in check(seed, "intervals"))


def test_the_oracle_by_hand():
    """Johnson's rule gives 2, 0, 1, which ends at 10."""
    jobs = [cases.Job([{0: a}, {1: b}], 1, 0) for a, b in ((3, 4), (4, 2), (1, 3))]
    assert cases.Case(2, jobs, {"makespan": 1}).optimum() == 10
