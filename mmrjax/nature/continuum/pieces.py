"""Regret as the largest of some polynomials, each on a polytope of means."""

import dataclasses
import itertools
from collections.abc import Iterator
from fractions import Fraction

from mmrjax.games.parts import Parts
from mmrjax.games.polytope import Region
from mmrjax.games.symmetry import Group
from mmrjax.games.where import Inequality


def pieces(parts: Parts, group: Group) -> Iterator[tuple[Parts, list[int]]]:
    """Games whose losses have no kink but the benchmark's, each with the rivals to try in it."""
    payoff, rivals = parts.payoff.linear, _distinct_rivals(parts, group)
    assert payoff
    if payoff.caution is None:
        yield parts, rivals
        return
    others = [choice for choice in range(payoff.choices) if choice != payoff.control]
    for size in range(len(others), -1, -1):
        for short in itertools.combinations(others, size):
            plain, conditions = payoff.where_short(short)
            piece = dataclasses.replace(parts, payoff=plain)
            # The best choice is never short of the control, and is the control only if all are.
            best = [payoff.control] if size == len(others) else sorted({*others} - {*short})
            own = rivals if parts.relative else [rival for rival in rivals if rival in best]
            # A convex loss lies above each of its pieces, so those may be searched everywhere.
            if parts.relative or not payoff.is_convex:
                piece = _confined(piece, conditions.tolist())
            if piece and own:
                yield piece, own


def _confined(parts: Parts, conditions: list[list[float]]) -> Parts | None:
    """The game on the means where each row is at most 0, if there are any."""
    states, added = parts.states, []
    known = [*([] if states.status_quo is None else [float(states.status_quo)]), 1.0]
    for row in ([*map(Fraction, row)] for row in conditions):
        bound = -sum(a * Fraction(x) for a, x in zip(row[states.arms :], known))
        if any(slopes := tuple(row[: states.arms])):
            added.append(Inequality(slopes, Fraction(bound), False))
        elif bound < 0:
            return None
    region = Region(states.arms, (*states.region.inequalities, *added))
    states = dataclasses.replace(states, where=region)
    return dataclasses.replace(parts, states=states) if region.vertices else None


def _distinct_rivals(parts: Parts, group: Group) -> list[int]:
    """One rival of each set that the symmetries map onto one another."""
    orders = [parts.rivals.relabelled(s.choices(parts.payoff.choices)) or () for s in group]
    rivals = range(parts.rivals.actions(parts.payoff.choices))
    return [i for i in rivals if all(i <= order[i] for order in orders)]
