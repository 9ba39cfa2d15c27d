"""The searches over sizes, on regrets that a formula gives and that a plain scan can check."""

import math

import pytest

from mmrjax.solvers.trial_sizes.bracketing import Bound, bracket_the_size, fewest_possible
from mmrjax.solvers.trial_sizes.goal import Goal, OutOfReach
from mmrjax.solvers.trial_sizes.ruling_out import SearchedSize, rule_out_sizes

LARGEST = 10**5
FALLING = {
    "root": lambda multiple: (multiple + 1) ** -0.5,
    "slower": lambda multiple: (multiple + 1) ** -0.25,
    "faster": lambda multiple: 1 / (multiple + 1),
    "cliff": lambda multiple: 0.1001 if multiple < 777 else 0.0,
}


def first_to_meet(regret, target):
    return next(multiple for multiple in range(LARGEST) if regret(multiple) <= target)


def sawtooth(multiple):
    return (1 + 0.1 * (multiple % 4)) / math.sqrt(multiple + 1)


class SawtoothRule:
    def __init__(self, largest_table):
        self.largest_table = largest_table

    def is_too_large(self, multiple):
        return multiple > self.largest_table

    def searched(self, multiple):
        return SearchedSize(sawtooth(multiple), lambda other: 0.999 * sawtooth(other))

    def rough_bound(self, multiple):
        return Bound(sawtooth(multiple), is_exact=False)


@pytest.mark.parametrize("regret", FALLING.values(), ids=FALLING)
@pytest.mark.parametrize("target", [2, 0.3, 0.1])
def test_exact_bounds_give_the_smallest_size_in_few_steps(regret, target):
    goal = Goal(target, LARGEST, falls_with_root=False)
    found = bracket_the_size(goal, lambda multiple: Bound(regret(multiple), True), start=0)
    assert found.multiple == first_to_meet(regret, target)
    assert found.is_smallest
    assert len(found.tried) < 50


@pytest.mark.parametrize("name", ["root", "slower", "faster"])
def test_rough_bounds_give_a_size_that_meets_and_one_below_which_all_miss(name):
    regret = FALLING[name]
    goal = Goal(0.1, LARGEST, falls_with_root=False)
    found = bracket_the_size(goal, lambda multiple: Bound(1.01 * regret(multiple), False), start=0)
    assert not found.is_smallest
    assert fewest_possible(goal, found, regret) <= first_to_meet(regret, 0.1) <= found.multiple


@pytest.mark.parametrize("falls_with_root", [False, True])
def test_a_target_out_of_reach_has_a_forecast_only_if_that_can_be_trusted(falls_with_root):
    goal = Goal(1e-4, LARGEST, falls_with_root)
    with pytest.raises(OutOfReach) as raised:
        bracket_the_size(goal, lambda multiple: Bound(FALLING["root"](multiple), True), start=0)
    assert raised.value.forecast == (pytest.approx(1e8, rel=0.1) if falls_with_root else None)


def test_a_regret_that_rises_and_falls_is_ruled_out_size_by_size():
    found = rule_out_sizes(Goal(0.09, LARGEST, True), SawtoothRule(LARGEST), range(1, LARGEST + 1))
    assert found.multiple == first_to_meet(sawtooth, 0.09)
    assert found.is_smallest
    later = range(found.multiple + 1, found.multiple + 11)
    assert found.relapses == tuple(multiple for multiple in later if sawtooth(multiple) > 0.09)


def test_past_the_tables_the_size_meets_the_target_but_may_not_be_the_smallest():
    found = rule_out_sizes(Goal(0.01, LARGEST, True), SawtoothRule(100), range(1, LARGEST + 1))
    assert sawtooth(found.multiple) == found.tried[found.multiple] <= 0.01
    assert not found.is_smallest


def test_a_forecast_beyond_the_largest_size_does_not_refuse_a_target_within_reach():
    def regret(multiple):
        return math.exp(-multiple / 50)

    class ExponentialRule(SawtoothRule):
        def searched(self, multiple):
            return SearchedSize(regret(multiple), regret)

        def rough_bound(self, multiple):
            return Bound(regret(multiple), is_exact=False)

    goal = Goal(1e-5, LARGEST, falls_with_root=False)
    found = rule_out_sizes(goal, ExponentialRule(1000), range(1, LARGEST + 1))
    assert 1 <= found.multiple / first_to_meet(regret, goal.target) < 1.02
