"""The chance that each of some independent scores is the highest.

Between two knots every distribution function is linear. So the integrand is a polynomial there,
of degree arms - 1, and Gauss's rule with arms // 2 + 1 points is exact. Throughout, `known` is the
status quo's score, or minus infinity.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mmrjax.numerics.rounding import EPS
from mmrjax.rules.holds import Curve, Hold, Scores

# Numbers held at once while many samples are decided.
AT_ONCE = 2**22
# An average over the samples may hold more, as it is done once.
_AT_ONCE_IN_AN_AVERAGE = 8 * AT_ONCE
# Between close cuts the integrand is all but a cubic, which two points get right. They serve for
# each cell in which they are off by less than the second number.
_FEW_POINTS = 2
_NEGLIGIBLE_ERROR = 1e-14
# Keeps a product of distribution functions divisible by each of them.
_TINY = 1e-300
# Scores closer than this may be a tie that rounding has broken.
_TIE = 1e-15


class Margins(NamedTuple):
    """Choice c is made only if S_c + as_winner_c >= S_j + as_rival_j for every other choice j."""

    as_rival: float = 0.0
    as_winner: float = 0.0


def highest_uniform(
    lows: Scores, highs: Scores, known: float
) -> Float[np.ndarray, "samples arms+1"]:
    """The chances for scores that are uniform from `lows` to `highs`, and last for `known`."""
    # The highest score is at least this, and scores are measured from there.
    assured = np.maximum(lows.max(1, keepdims=True), known)
    lows = lows - assured
    highs = highs - assured
    below_known = np.clip((known - assured - lows) / (highs - lows), 0, 1)
    known_wins = below_known.prod(1, keepdims=True)

    # Contenders with the same interval share alike. The other samples need an integral.
    contending = highs > 0
    contenders = contending.sum(1)
    shares = np.where(contending, 1 / np.maximum(contenders, 1)[:, None], 0.0)
    uneven = _any_differ(lows, contending) | _any_differ(highs, contending)
    for count in np.unique(contenders[uneven]):
        rows = np.flatnonzero(uneven & (contenders == count))
        for part in np.array_split(rows, math.ceil(len(rows) * count**3 / AT_ONCE)):
            columns = np.nonzero(contending[part])[1].reshape(-1, count)
            at = (part[:, None], columns)
            shares[at] = _highest_above_zero(lows[at], highs[at])
    return np.hstack([(1 - known_wins) * shares, known_wins])


def _any_differ(
    ends: Scores, among: Bool[np.ndarray, "samples arms"]
) -> Bool[np.ndarray, " samples"]:
    highest = np.where(among, ends, -np.inf).max(1, keepdims=True)
    return (among & (ends < highest)).any(1)


def _highest_above_zero(lows: Scores, highs: Scores) -> Scores:
    """The chance that each uniform score is the highest, given that the highest is above 0.

    All `lows` are at most 0, and all `highs` above it.
    The density of arm t being highest at x is prod_j F_j(x) times F_t'(x) / F_t(x).
    """
    samples, arms = highs.shape
    cuts = np.pad(np.sort(highs, 1), ((0, 0), (1, 0)))
    widths = np.diff(cuts)[..., None]
    nodes, weights = np.polynomial.legendre.leggauss(arms // 2 + 1)
    scores = (cuts[:, :-1, None] + widths * (nodes + 1) / 2).reshape(samples, -1, 1)
    weights = (widths * weights).reshape(scores.shape)

    above_low = scores - lows[:, None]
    all_below = np.minimum(above_low / (highs - lows)[:, None], 1).prod(2, keepdims=True)
    hazards = np.where(scores < highs[:, None], 1 / above_low, 0)
    wins = (weights * all_below * hazards).sum(1)
    return wins / wins.sum(1, keepdims=True)


def highest_held(
    hold: Hold, lows: Scores, highs: Scores, costs: Float[np.ndarray, " arms"], known: float
) -> Scores:
    """The chance that each arm's held score, less its cost, is the highest and is above `known`.

    Each free score is uniform from its low to its high.
    """
    corners = [lows, highs, np.clip(hold.floor, lows, highs), np.clip(hold.ceiling, lows, highs)]
    cuts = np.hstack([hold.held(corner) - costs for corner in corners])
    cuts = np.sort(np.maximum(cuts, known), 1)
    free = hold.freed(cuts[..., None] + costs)
    at_cuts = np.clip((free - lows[:, None]) / (highs - lows)[:, None], 0, 1)
    rises = np.diff(at_cuts, axis=1)

    arms = lows.shape[1]
    nodes, weights = np.polynomial.legendre.leggauss(arms // 2 + 1)
    wins = np.zeros_like(lows)
    for node, weight in zip((nodes + 1) / 2, weights / 2):
        own = at_cuts[:, :-1] + node * rises
        others = own.prod(2, keepdims=True) / np.where(own > 0, own, 1)
        wins += weight * (rises * others).sum(1)
    return wins


def highest_on_curves(curves: Sequence[Curve], known: float) -> Float[np.ndarray, " arms+1"]:
    """The chances for scores with these continuous distributions, and last for `known`.

    With very many knots the exact rule is too dear, and is kept for the cells that need it.
    """
    arms = len(curves)
    cuts = _cuts(curves, known)
    lefts = cuts[:-1]
    rights = cuts[1:]
    points = arms // 2 + 1
    if points <= _FEW_POINTS or len(cuts) * arms**2 < _AT_ONCE_IN_AN_AVERAGE:
        wins = _wins_within(curves, lefts, rights, points)
    else:
        is_wide = _errors_of_few_points(curves, cuts) > _NEGLIGIBLE_ERROR
        wins = _wins_within(curves, lefts[is_wide], rights[is_wide], points)
        wins += _wins_within(curves, lefts[~is_wide], rights[~is_wide], _FEW_POINTS)
    chances = np.append(wins, math.prod(curve.at(known) for curve in curves))
    return chances / chances.sum()


def _cuts(curves: Sequence[Curve], known: float) -> Float[np.ndarray, " cuts"]:
    """The knots from the least score that can win. If they are too many, some are skipped.

    Only curves with thousands of knots lose any, as those bend very little at each.
    """
    arms = len(curves)
    least = max(known, *(curve.knots[0] for curve in curves))
    cuts = np.unique(np.maximum(np.concatenate([curve.knots for curve in curves]), least))
    stride = math.ceil(len(cuts) * arms / _AT_ONCE_IN_AN_AVERAGE)
    if stride == 1:
        return cuts
    share_of_one = _AT_ONCE_IN_AN_AVERAGE / arms**2
    sparse = [curve.knots for curve in curves if len(curve.knots) <= share_of_one]
    return np.unique(np.maximum(np.concatenate([cuts[::stride], cuts[-1:], *sparse]), least))


def _errors_of_few_points(
    curves: Sequence[Curve], cuts: Float[np.ndarray, " cuts"]
) -> Float[np.ndarray, " cells"]:
    """For each cell, a bound on the error of Gauss's two-point rule in all the chances together.

    Let P be the product of the F_j at the cell's right end, and r the sum of their rises as shares
    of those values. With the cell as the unit, the integrands' fourth derivatives sum to at most
    P r^5, and the rule's error is 1 / 4320 of a fourth derivative.
    """
    all_below = np.ones(len(cuts) - 1)
    relative_rise = np.zeros(len(cuts) - 1)
    for curve in curves:
        below = curve.at(cuts)
        all_below *= below[1:]
        relative_rise += np.diff(below) / (below[1:] + _TINY)
    return all_below * relative_rise**5 / 4320


def _wins_within(
    curves: Sequence[Curve],
    lefts: Float[np.ndarray, " cells"],
    rights: Float[np.ndarray, " cells"],
    points: int,
) -> Float[np.ndarray, " arms"]:
    """The chance that each score is the highest and lies in one of these cells, by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    scores = lefts[:, None] + (rights - lefts)[:, None] * (nodes + 1) / 2
    below = [curve.at(scores) + _TINY for curve in curves]
    all_below = math.prod(below)
    wins = []
    for curve, own in zip(curves, below):
        masses = curve.at(rights) - curve.at(lefts)
        wins.append(masses @ (all_below / own) @ weights / 2)
    return np.array(wins)


def clearly_highest(
    curves: Sequence[Curve], margins: Sequence[Margins], cuts: Float[np.ndarray, " cuts"]
) -> Float[np.ndarray, " choices"]:
    """Lemma 4.22. For any rising `cuts`, with a and b running over neighbouring ones,

    P(c is chosen) >= sum P(a < S_c + as_rival_c <= b) prod_(j != c) P(S_j + as_winner_j < a).
    """
    in_cell = []
    below_cell = []
    for curve, margin in zip(curves, margins):
        in_cell.append(np.diff(curve.at(cuts - margin.as_rival)))
        below_cell.append(curve.at(cuts[:-1] - margin.as_winner - _TIE))
    # The product over the other choices is that over the earlier times that over the later.
    ones = np.ones(len(cuts) - 1)
    earlier = np.cumprod([ones, *below_cell[:-1]], 0)
    later = np.cumprod([ones, *below_cell[:0:-1]], 0)[::-1]
    chances = (np.array(in_cell) * (earlier * later)).sum(1)
    # A cell's chance is a difference of running sums, so its rounding is not relative. With two
    # knots for each count, this is twice the lemma's bound on it.
    rounding = EPS * np.array([len(curve.knots) for curve in curves])
    return np.maximum(chances - rounding, 0)
