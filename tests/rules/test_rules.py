import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import norm

import mmrjax as mj
from mmrjax.rules.coarsening import coarsened_choice, coarsened_draw, tally
from tests import oracle


def test_empirical_success_compares_fractions_exactly():
    game = mj.Innovations((30, 70), 0.3)
    rule = mj.empirical_success(game)
    for successes in itertools.product(range(31), range(71)):
        means = [Fraction(successes[0], 30), Fraction(successes[1], 70), Fraction(3, 10)]
        best = np.array([mean == max(means) for mean in means])
        assert np.array_equal(rule(successes), best / best.sum())


@pytest.mark.parametrize(
    ("ties", "second"),
    [
        ("even", [0.5] * 3),
        ("first", [0] * 3),
        ("last", [1] * 3),
        ("level", [0, 0.5, 1]),
        ("reversed", [1, 0.5, 0]),
    ],
)
def test_tie_rules(ties, second):
    rule = mj.empirical_success(mj.FixedAssignment((4, 8)), ties)
    assert [rule((k, 2 * k))[1] for k in (1, 2, 3)] == second


def test_z_test_matches_its_formula():
    rule = mj.z_test(mj.FixedAssignment((12, 15)), level=0.1)
    for a, b in itertools.product(range(13), range(16)):
        pooled = (a + b) / 27
        error = (pooled * (1 - pooled) * (1 / 12 + 1 / 15)) ** 0.5
        assert rule((a, b))[1] == (b / 15 - a / 12 > norm.isf(0.1) * error)
    against = mj.z_test(mj.Innovations((100,), 0.5))
    assert [against(k)[0] for k in (58, 59)] == [0, 1]


def test_a_random_designs_rule_is_looked_up_by_sizes_and_successes():
    game = mj.RandomAssignment(3, (0.2, 0.3, 0.5))
    rule = mj.empirical_success(game)
    for row, (sizes, successes, _) in zip(rule.table, oracle.samples(game), strict=True):
        assert np.array_equal(rule(successes, sizes), row)
    assert rule((1, 0, 0), (1, 1, 1))[0] == 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda rule: rule((4, 0)), "cannot have 4"),
        (lambda rule: rule((-1, 0)), "whole number"),
        (lambda rule: rule((0.5, 0)), "whole number"),
        (lambda rule: rule((1,)), "each of the 2 arms"),
        (lambda rule: rule((1, 1), (3, 5)), "for sizes"),
        (lambda rule: mj.Rule(2 * rule.table), "sum to 1"),
        (lambda rule: mj.Rule([[2, -1]]), "negative"),
        (lambda rule: mj.Rule([[np.nan, 1]]), "NaN"),
        (lambda _: mj.empirical_success(mj.RandomAssignment(2, (0.5, 0.5)))((1, 1)), "sizes too"),
        (lambda _: mj.z_test(mj.FixedAssignment((2, 2)), 1), "level"),
        (lambda _: mj.suboptimal_rule(mj.Innovations((2, 2), 0.5)), "two arms"),
        (lambda _: mj.FixedAssignment((2, 2), policy=mj.ShareBounds(0.6)), "sum to 1"),
        (lambda _: mj.FixedAssignment((2, 2), policy=mj.ShareBounds((0, 0, 0))), "3 entries"),
        (lambda _: mj.ShareBounds(upper=1.5), r"\[0, 1\]"),
        (lambda _: mj.RuleMenu([]), "one or more"),
        (lambda rule: mj.FixedAssignment((4, 3), policy=mj.RuleMenu([rule])), "Menu rule 1"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(mj.InputError, match=cause):
        call(mj.empirical_success(mj.FixedAssignment((3, 4))))


def test_coarsening_is_the_average_over_every_draw():
    rng = np.random.default_rng(0)
    rule = mj.Rule(oracle.random_table(rng, (4, 5, 3), "noisy"))
    outcomes = [np.array([0.2, 1.0, 0.7]), np.array([0.0, 0.5, 0.9, 0.35])]
    chances, expected = np.concatenate(outcomes), 0
    for draw in itertools.product([0, 1], repeat=7):
        expected += np.where(draw, chances, 1 - chances).prod() * rule(
            (sum(draw[:3]), sum(draw[3:]))
        )
    np.testing.assert_allclose(
        coarsened_choice(rule, [*map(tally, outcomes)]), expected, atol=1e-14
    )
    draws = [coarsened_draw([*map(tally, outcomes)], rng) for _ in range(4000)]
    np.testing.assert_allclose(np.mean(draws, 0), [1.9, 1.75], atol=0.05)


def test_coarsened_regret_is_that_of_the_binary_game_with_the_same_means():
    game = mj.FixedAssignment((2, 3))
    rule = mj.solve(game).rule
    levels, chances = np.array([0.0, 0.3, 0.8]), np.array([[0.2, 0.5, 0.3], [0.1, 0.2, 0.7]])
    means, regret = chances @ levels, 0
    for picks in map(np.array, itertools.product(range(3), repeat=5)):
        choice = coarsened_choice(rule, [tally(levels[picks[:2]]), tally(levels[picks[2:]])])
        regret += chances[[0, 0, 1, 1, 1], picks].prod() * choice @ (means.max() - means)
    assert regret == pytest.approx(oracle.regrets(game, rule.table, means[None])[0], abs=1e-14)


def test_a_ragged_batch_of_samples_is_refused():
    with pytest.raises(mj.InputError, match="2 counts for every sample"):
        mj.empirical_success(mj.FixedAssignment((2, 2)))([[0, 1], [2]])
