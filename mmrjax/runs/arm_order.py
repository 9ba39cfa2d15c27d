"""Solving in one canonical order of the arms, so that the order given does not matter."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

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
# Slopes and offsets are differences, so they are compared to this many decimals of the scale.
_DECIMALS = 15

Order = tuple[int, ...]
"""Entry t is the given arm that comes in place t."""
Trait = Sequence[object]
"""One thing that can be said of each arm alone, with an entry for each arm."""


def in_canonical_order(game: AbstractGame, solve: Callable[[AbstractGame], Solution]) -> Solution:
    """`solve(game)`, by way of the game with its arms sorted. Like arms are treated alike."""
    parts = game.trial_parts()
    if not isinstance(game, AbstractTrialGame) or parts is None or not _can_reorder(game, parts):
        return solve(game)
    order = _canonical_order(parts)
    design = parts.design.reordered(order)
    found = solve(Game(design, game.status_quo, **game.reordered_options(order)))

    back = tuple(np.argsort(order).tolist())
    rule = found.rule.reordered(back)
    for arms in _interchangeable(parts):
        rule = rule.averaged_over(arms)
    means = np.asarray(found.prior.means)[:, _columns(parts, back)]
    return dataclasses.replace(found, game=game, rule=rule, prior=Prior(means, found.prior.weights))


def _can_reorder(game: AbstractTrialGame, parts: Parts) -> bool:
    """Whether the choices are the arms, and the payoff and the policy can move with them."""
    if not parts.chooses_arms:
        return False
    as_given = tuple(range(parts.states.arms))
    if parts.rules.reordered(as_given, parts.design.samples) is None:
        return False
    return parts.is_standard or game.payoff.reordered_arms(as_given, parts.states.count) is not None


def _columns(parts: Parts, order: Order) -> list[int]:
    """The columns of a prior's means: the arms in `order`, any status quo, and any unseen means."""
    states = parts.states
    columns = [*order, *range(states.arms, states.count)]
    if parts.payoff.scenarios:
        columns += [states.count + arm for arm in order]
    return columns


def _traits(parts: Parts) -> list[Trait]:
    """The arms' sizes, share bounds, worth and ranges. Arms are sorted by these, in turn."""
    states = parts.states
    traits: list[Trait] = [list(parts.design.kinds)]
    for bound in parts.rules.share_bounds():
        traits.append(np.broadcast_to(bound, states.count)[: states.arms].tolist())
    payoff = parts.payoff.linear
    if payoff is not None and not payoff.is_default:
        traits += _worth(payoff, states.arms)
    if not states.is_polytope:
        return traits
    region = states.region
    if region.box:
        return [*traits, *region.box]
    by_arm = zip(*region.vertices)
    return [*traits, [sorted(means) for means in by_arm]]


def _worth(payoff: LinearLoss, arms: int) -> list[Trait]:
    """Each arm's slopes, seen and unseen; its offset; and whether it is the control."""
    table = payoff.table
    # The rows are gains over the last choice. Only an arm's own choice gains from its mean, and it
    # never loses by it, so the range of the arm's column is its slope whichever choice is last.
    slopes = np.ptp(table[:, :arms], axis=0)
    unseen_slopes = np.zeros(arms)
    if payoff.unseen is not None:  # The last choice's row is zeros, and is not stored.
        unseen_slopes = np.ptp(np.vstack([payoff.unseen, np.zeros(arms)]), axis=0)
    offsets = table[:arms, -1] - table[:, -1].min()
    numbers = np.array([slopes, unseen_slopes, offsets]) / payoff.scale
    is_control = [payoff.caution is not None and arm == payoff.control for arm in range(arms)]
    return [*np.round(numbers, _DECIMALS).tolist(), is_control]


def _like_arms(parts: Parts) -> list[list[int]]:
    """The classes of arms that have the same traits, in the order of those traits."""
    keys = list(zip(*_traits(parts)))
    order = sorted(range(len(keys)), key=lambda arm: keys[arm])
    return [list(arms) for _, arms in itertools.groupby(order, key=lambda arm: keys[arm])]


def _canonical_order(parts: Parts) -> Order:
    """Sorted by traits. If `where` links like arms, they take the order in which the allowed
    means' sorted corners come first lexicographically."""
    classes = _like_arms(parts)
    states = parts.states
    are_linked = states.is_polytope and not states.region.box
    count = math.prod(math.factorial(len(arms)) for arms in classes)
    if not are_linked or count > _MOST_ORDERS:
        return tuple(itertools.chain(*classes))
    within_classes = itertools.product(*(itertools.permutations(arms) for arms in classes))
    orders = (tuple(itertools.chain(*each)) for each in within_classes)
    return min(orders, key=lambda order: _corners(parts, order))


def _corners(parts: Parts, order: Order) -> list[list[Fraction]]:
    return sorted([corner[arm] for arm in order] for corner in parts.states.region.vertices)


def _interchangeable(parts: Parts) -> list[list[int]]:
    """Classes of arms that the solvers' own symmetries, which move only a few arms, may miss.

    The game is the same in any order of such arms, and regret is convex in the rule. So averaging
    the rule over those orders cannot raise its worst case.
    """
    states = parts.states
    may_be_missed = states.arms > PERMUTED_ARMS or bool(parts.payoff.scenarios)
    has_separate_ranges = states.is_polytope and states.region.box is not None
    if not (may_be_missed and has_separate_ranges):
        return []
    return [arms for arms in _like_arms(parts) if _policy_treats_alike(parts, arms)]


def _policy_treats_alike(parts: Parts, arms: list[int]) -> bool:
    """Whether the policy is the same in any order of these like arms.

    One rotation is test enough. A policy that can be relabelled at all is a set of share bounds,
    which are equal for like arms.
    """
    rotated = list(range(parts.payoff.choices))
    for arm, following in zip(arms, [*arms[1:], arms[0]]):
        rotated[arm] = following
    return parts.rules.relabelled(tuple(rotated)) is not None
