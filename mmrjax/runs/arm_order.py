"""Solving in one canonical order of the arms, so that the order given does not matter."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.named_games import Game
from mmrjax.games.parts import Parts
from mmrjax.games.stakes import LinearLoss
from mmrjax.games.symmetry import PERMUTED_ARMS
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.runs.solution import Prior, Solution

# Orders of like arms that are compared, to find the first under a `where` that links them.
_MOST_ORDERS = 720


def in_canonical_order(game: AbstractGame, solve: Callable[[AbstractGame], Solution]) -> Solution:
    """`solve(game)`, by way of the game with its arms sorted. Like arms are treated alike."""
    parts = game.trial_parts()
    if not isinstance(game, AbstractTrialGame) or parts is None or not parts.chooses_arms:
        return solve(game)
    arms, count = parts.states.arms, parts.states.count
    if not parts.is_standard and game.payoff.reordered_arms(range(arms), count) is None:
        return solve(game)
    if parts.rules.reordered(tuple(range(arms)), parts.design.samples) is None:
        return solve(game)
    order = _canonical_order(parts)
    design = parts.design.reordered(order)
    found = solve(Game(design, game.status_quo, **game.reordered_options(order)))
    back = tuple(np.argsort(order).tolist())
    unseen = [count + arm for arm in back] * bool(parts.payoff.scenarios)
    means = np.asarray(found.prior.means)[:, [*back, *range(arms, count), *unseen]]
    rule = found.rule.reordered(back)
    for members in _interchangeable(parts):
        rule = rule.averaged_over(members)
    return dataclasses.replace(found, game=game, rule=rule, prior=Prior(means, found.prior.weights))


def _keys(parts: Parts) -> list[tuple]:
    """What can be said of each arm alone."""
    states, arms = parts.states, parts.states.arms
    columns: list[Sequence] = [[*parts.design.kinds]]
    columns += [
        np.broadcast_to(end, states.count)[:arms].tolist() for end in parts.rules.share_bounds()
    ]
    if (payoff := parts.payoff.linear) and not payoff.is_default:
        columns += _worth(payoff, arms)
    if states.is_polytope:
        region = states.region
        columns += region.box or [[sorted(v[arm] for v in region.vertices) for arm in range(arms)]]
    return list(zip(*columns))


def _worth(payoff: LinearLoss, arms: int) -> list[list]:
    """Each arm's slopes and offset, rounded since they are differences, and who is the control."""
    table = payoff.table
    unseen = (
        np.zeros((1, arms)) if payoff.unseen is None else np.pad(payoff.unseen, ((0, 1), (0, 0)))
    )
    offsets = table[:arms, -1] - table[:, -1].min()
    numbers = np.array([np.ptp(table[:, :arms], axis=0), np.ptp(unseen, axis=0), offsets])
    is_control = [payoff.caution is not None and arm == payoff.control for arm in range(arms)]
    return [*np.round(numbers / payoff.scale, 15).tolist(), is_control]


def _like_arms(parts: Parts) -> list[list[int]]:
    keys = _keys(parts)
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return [list(members) for _, members in itertools.groupby(order, keys.__getitem__)]


def _canonical_order(parts: Parts) -> tuple[int, ...]:
    classes, states = _like_arms(parts), parts.states
    linked = states.is_polytope and not states.region.box
    if not linked or math.prod(math.factorial(len(c)) for c in classes) > _MOST_ORDERS:
        return tuple(itertools.chain(*classes))
    orders = (
        tuple(itertools.chain(*p)) for p in itertools.product(*map(itertools.permutations, classes))
    )
    return min(orders, key=lambda order: _corners(parts, order))


def _corners(parts: Parts, order: Sequence[int]) -> list[list]:
    return sorted([corner[arm] for arm in order] for corner in parts.states.region.vertices)


def _interchangeable(parts: Parts) -> list[list[int]]:
    """Classes of arms that the solvers' own symmetries, which move only a few arms, may miss."""
    states = parts.states
    may_be_missed = states.arms > PERMUTED_ARMS or bool(parts.payoff.scenarios)
    has_separate_ranges = states.is_polytope and states.region.box is not None
    if not (may_be_missed and has_separate_ranges):
        return []
    return [members for members in _like_arms(parts) if _policy_treats_alike(parts, members)]


def _policy_treats_alike(parts: Parts, arms: list[int]) -> bool:
    rotated = list(range(parts.payoff.choices))
    for arm, following in zip(arms, [*arms[1:], arms[0]]):
        rotated[arm] = following
    return parts.rules.relabelled(tuple(rotated)) is not None
