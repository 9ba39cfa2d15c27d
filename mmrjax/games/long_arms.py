"""Beside a short arm, a very long one is rounded to a few levels, which shortens the table."""

import math

from mmrjax.games.designs.garbled import Garbled
from mmrjax.games.large_trials import large_trial
from mmrjax.games.named_games import Game
from mmrjax.games.obstacles import obstacle
from mmrjax.games.parts import Parts
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.numerics.binomial import variances

# Levels lie at most half the arm's standard error apart, and a small part of the shortest arm's.
_LEVELS_PER_ERROR = 2
_LEVELS_PER_ROOT_OF_SHORTEST = 110
# Rounding pays only on an arm of over this many units, and over this many for each level.
_LONG = 200
_LEAST_UNITS_PER_LEVEL = 2
# It keeps a division from being by 0, where an arm's mean is known to be 0 or 1.
_TINY_VARIANCE = 1e-12


def shortened(game: AbstractTrialGame) -> AbstractTrialGame | None:
    """The game with any very long arm rounded at random; None if that cannot be, or cannot pay."""
    parts = game.declared_parts()
    if not parts.has_fixed_sizes or not parts.is_provable:
        return None
    if parts.rules.for_other_samples() is None:  # The policy is tied to the whole counts.
        return None
    sizes = tuple(count - 1 for count in parts.design.counts)
    levels = tuple(
        _levels(size, variance, shortest=min(sizes))
        for size, variance in zip(sizes, _variances_that_matter(parts))
    )
    if levels == sizes:
        return None
    return Game(Garbled(sizes, levels), game.status_quo, **game.options())


def _levels(size: int, variance: float, shortest: int) -> int:
    """Into how many steps an arm's range of counts is cut. With `size` of them, none is rounded."""
    errors_in_the_range = math.sqrt(size / (variance + _TINY_VARIANCE))
    wanted = max(
        _LEVELS_PER_ERROR * errors_in_the_range,
        _LEVELS_PER_ROOT_OF_SHORTEST * math.sqrt(shortest),
    )
    if size > max(_LEAST_UNITS_PER_LEVEL * wanted, _LONG):
        return math.ceil(wanted)
    return size


def _variances_that_matter(parts: Parts) -> list[float]:
    """Each arm's highest variance of an outcome, among the means where the choice can be close."""
    if obstacle(parts) is None:
        trial = large_trial(parts)
        return [trial.contested_variance(arm) for arm in range(len(trial.sizes))]
    corners = parts.states.region.corners
    _, highest = variances(corners.min(axis=0), corners.max(axis=0))
    return list(highest)
