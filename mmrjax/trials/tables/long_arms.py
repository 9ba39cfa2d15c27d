"""Beside a short arm, a very long one is rounded to a few levels, which shortens the table."""

import dataclasses
import math

import numpy as np

from mmrjax.games.designs.garbled import Garbled
from mmrjax.games.large_trials import large_trial
from mmrjax.games.named_games import Game
from mmrjax.games.obstacles import obstacle
from mmrjax.games.parts import Parts
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.nature.discretize import pose
from mmrjax.nature.large.priors import least_favourable
from mmrjax.numerics.binomial import variances
from mmrjax.rules.rule import Rule
from mmrjax.runs.solution import Prior, Solution

# Levels lie at most half the arm's standard error apart, and a small part of the shortest arm's.
_LEVELS_PER_ERROR = 2
_LEVELS_PER_ROOT_OF_SHORTEST = 110
# Rounding a shorter arm than this would save nothing.
_LONG = 200


def shortened(game: AbstractTrialGame) -> AbstractTrialGame:
    """The game with any very long arm rounded at random, or `game` itself if that does not pay."""
    parts = game.declared_parts()
    is_random = parts.design.samples.record() is not None
    if is_random or not parts.is_provable or parts.rules.for_other_samples() is None:
        return game
    sizes = [count - 1 for count in parts.design.counts]
    levels = []
    for size, variance in zip(sizes, _variances_that_matter(parts)):
        wanted = max(
            _LEVELS_PER_ERROR * math.sqrt(size / (variance + 1e-12)),
            _LEVELS_PER_ROOT_OF_SHORTEST * math.sqrt(min(sizes)),
        )
        levels.append(math.ceil(wanted) if size > max(2 * wanted, _LONG) else size)
    if levels == sizes:
        return game
    return Game(Garbled(tuple(sizes), tuple(levels)), game.status_quo, **game.options())


def _variances_that_matter(parts: Parts) -> list[float]:
    """Each arm's highest variance of an outcome, among the means where the choice can be close."""
    if obstacle(parts) is None:
        trial = large_trial(parts)
        return [trial.contested_variance(arm) for arm in range(len(trial.sizes))]
    corners = parts.states.region.corners
    return list(variances(corners.min(0), corners.max(0))[1])


def whole_lower_bound(game: AbstractTrialGame, prior: Prior) -> tuple[float, Prior]:
    """A lower bound for the whole counts, and its prior, given the shortened game's `prior`.

    Rounding a count withholds a little, so with whole counts a prior's risk is lower.
    """
    whole = pose(game)
    means, weights = map(np.asarray, prior)
    lower = whole.proven_risk(whole.locate(means), weights)
    parts = game.declared_parts()
    if obstacle(parts) is None:
        # Column generation's prior comes slowly here, and one with few states can be better.
        few = least_favourable(large_trial(parts))
        if few.risk > lower:
            return few.risk, Prior(few.means, few.weights)
    return lower, prior


def for_whole_counts(found: Solution, lower: float, prior: Prior) -> Solution:
    """A solution of a shortened game, with the rule and the lower bound of the whole one."""
    assert isinstance(found.game, Game) and isinstance(found.game.design, Garbled)
    rule = Rule(found.game.design.expanded(np.asarray(found.rule.table)))
    history = found.history._replace(lower=np.minimum(found.history.lower, lower))
    return dataclasses.replace(found, rule=rule, lower=lower, prior=prior, history=history)
