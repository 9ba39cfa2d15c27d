"""Index rules whose scores have floors and ceilings, against brute force and exact tables."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import mmrjax as mj
from mmrjax.games.large_trials import index_rule, large_trial
from mmrjax.nature.large.level_search import LevelSearch
from mmrjax.numerics.binomial import binomial
from tests import oracle

GAMES = [
    mj.FixedAssignment((2, 60)),
    mj.FixedAssignment((30, 45), payoff=mj.Payoff(costs=(0.1, 0))),
    mj.Innovations((1, 14), 0.4),
    mj.FixedAssignment((2, 3, 11), where="mu1 <= 0.6"),
]
each_game = pytest.mark.parametrize("game", GAMES, ids=repr)


def held_at_random(game, seed):
    """The holds lie well inside the means' range, where they change the rule most."""
    rng = np.random.default_rng(seed)
    arms = len(game.sizes)
    return dataclasses.replace(
        index_rule(large_trial(game.trial_parts())),
        floors=tuple(rng.uniform(0, 0.45, arms).tolist()),
        ceilings=tuple(rng.uniform(0.5, 1, arms).tolist()),
    )


@each_game
def test_chances_are_those_of_drawing_the_scores(game):
    rule = held_at_random(game, 0)
    rng = np.random.default_rng(0)
    sizes = np.array(rule.sizes)
    shrinkage = np.array(rule.shrinkage)
    draws = 40_000
    for counts in rng.integers(0, sizes + 1, (30, len(sizes))):
        uniform = rng.random((draws, len(sizes)))
        free = (counts + uniform - 0.5 + shrinkage) / (sizes + 2 * shrinkage)
        within = np.clip(free, rule.floors, rule.ceilings)
        scores = within + (free - within) / 1000
        if rule.status_quo is not None:
            scores = np.c_[scores, np.full(draws, rule.status_quo)]
        shares = np.bincount((scores - rule.costs).argmax(1), minlength=rule.choices) / draws
        np.testing.assert_allclose(rule(counts), shares, atol=0.01)


@each_game
def test_averages_are_those_of_the_table(game):
    rule = held_at_random(game, 1)
    states = oracle.grid_states(game, 5)
    exact = oracle.likelihood(game, states) @ rule.table.reshape(-1, rule.choices)
    for means, chances in zip(states, exact):
        averaged = rule.averaged([*map(binomial, rule.sizes, means)])
        np.testing.assert_allclose(averaged, chances, atol=1e-9)
        assert (rule.least_chances(means, 2**12) <= chances + 1e-12).all()


@each_game
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_holds_and_the_rule_is_monotone(game, seed):
    rule = held_at_random(game, seed)
    exact = mj.max_regret(game, rule.table, 1e-6).lower
    search = LevelSearch(large_trial(game.trial_parts()), rule, 0.1)
    search.narrow(5e8)
    assert exact <= search.upper
    for arm in range(len(rule.sizes)):
        assert np.diff(rule.table[..., arm], axis=arm).min() > -1e-9


def test_a_version_3_file_keeps_its_ceiling():
    solution = mj.load(Path(__file__).parents[1] / "fixtures" / "solution-v3-index.npz")
    assert solution.rule((5, 166_000)).tolist() == [0, 1]
    assert solution.rule((5, 150_000)).tolist() == [1, 0]
