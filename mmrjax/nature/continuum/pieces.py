"""Regret as the largest of some polynomials, each on a polytope of means.

A *piece* is what one rival achieves less what the rule does, in a game whose welfare is linear.
The lemmas are those of docs/proofs.md.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.games.parts import Parts
from mmrjax.games.polytope import Region
from mmrjax.games.stakes import LinearLoss
from mmrjax.games.symmetry import Group
from mmrjax.games.where import Inequality


class Pieces(NamedTuple):
    """A game whose welfare is linear, and the rivals to try in it."""

    parts: Parts
    rivals: list[int]


def pieces(parts: Parts, group: Group) -> Iterator[Pieces]:
    """Lemmas 2.1 and 2.11. The maximum of regret is the largest maximum of any of these pieces."""
    payoff = parts.payoff.linear
    assert payoff
    rivals = _distinct_rivals(parts, group)
    if payoff.caution is None:
        yield Pieces(parts, rivals)
        return
    for short in _patterns(payoff):
        game = _where_short(parts, short)
        candidates = rivals
        if not parts.relative:  # The rivals are then the choices.
            candidates = [rival for rival in rivals if _can_be_best(payoff, rival, short)]
        if game is not None and candidates:
            yield Pieces(game, candidates)


def _distinct_rivals(parts: Parts, group: Group) -> list[int]:
    """Lemma 2.1. The first rival of each set that the symmetries map onto one another."""
    choices = parts.payoff.choices
    rivals = list(range(parts.rivals.actions(choices)))
    for symmetry in group:
        images = parts.rivals.relabelled(symmetry.choices(choices))
        assert images is not None  # Or else it would be no symmetry of the game.
        rivals = [rival for rival in rivals if rival <= images[rival]]
    return rivals


def _patterns(payoff: LinearLoss) -> Iterator[tuple[int, ...]]:
    """Every set of choices that might fall short of the control, the largest first."""
    others = [choice for choice in range(payoff.choices) if choice != payoff.control]
    for size in reversed(range(len(others) + 1)):
        yield from itertools.combinations(others, size)


def _can_be_best(payoff: LinearLoss, choice: int, short: Sequence[int]) -> bool:
    """The best choice is never short of the control, and is the control only if all others are."""
    if choice == payoff.control:
        return len(short) == payoff.choices - 1
    return choice not in short


def _where_short(parts: Parts, short: Sequence[int]) -> Parts | None:
    """Lemma 2.11. The linear game that holds where just the choices `short` fall short.

    It is None if no allowed state has that pattern.
    """
    payoff = parts.payoff.linear
    assert payoff
    linear, conditions = payoff.where_short(short)
    game = dataclasses.replace(parts, payoff=linear)
    if payoff.is_convex and not parts.relative:
        # Lemma 2.11: the pattern's pieces are then at most regret even where it does not hold, so
        # they may be searched everywhere.
        return game
    return _confined(game, conditions)


def _confined(parts: Parts, conditions: Float[np.ndarray, "rows count+1"]) -> Parts | None:
    """The game on the means where `slopes @ means + offset <= 0` for each row, if there are any."""
    states = parts.states
    inequalities = list(states.region.inequalities)
    for row in conditions.tolist():
        *slopes, offset = map(Fraction, row)
        if states.status_quo is not None:  # It is the last mean, and is known.
            offset += slopes.pop() * Fraction(float(states.status_quo))
        if any(slopes):
            inequalities.append(Inequality(tuple(slopes), -offset, strict=False))
        elif offset > 0:
            return None
    region = Region(states.arms, tuple(inequalities))
    if not region.vertices:
        return None
    return dataclasses.replace(parts, states=dataclasses.replace(states, where=region))
