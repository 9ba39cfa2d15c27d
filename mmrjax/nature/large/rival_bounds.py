"""Bounds on the regret that rivals cause, when each may take any of its rows.

`best` is the line that bounds the chance that the best choice scores at most each node.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.nature.large.lines import Line, falls
from mmrjax.nature.large.rivals import ByGap, GapRun, Rival, Rows, joined
from mmrjax.numerics.rounding import EPS

# With fewer sums or terms than this, direct sums are faster than Fourier transforms.
_FEWEST_FOR_FOURIER = 500
# Each stage of the transforms adds less than this, times the two vectors' 2-norms, to a sum.
_ROUNDING_PER_STAGE = 8 * EPS
# Values of the threshold r that `largest_winning_gap` tries.
_THRESHOLDS = 32
# Combinations of rows whose regrets are held at once.
_BATCH = 2**21
# Keeps a divisor or a logarithm's argument from 0.
_TINY = 1e-300
# A chance is raised to this before it is divided by. Its ratios then stay far from overflow.
_LEAST_CHANCE = 1e-30
# Terms are capped at the exponential of this, which is still more than any regret.
_LARGEST_EXPONENT = 200
# The search for the tangent points of Lemma 4.16 takes this many rounds. Any points give a bound.
_ROUNDS = 80
# In each, a row's log weight keeps this share, and gains this many times the log of its bound.
_MEMORY = 0.9
_GAIN = 4
# Newton's step is damped by this factor, and a log point rises and falls by at most these.
_DAMPING = 0.7
_LARGEST_RISE = 0.3
_LARGEST_FALL = 0.1
# A matrix product does this many multiplications for one unit of work. Then the work for each
# entry of its factors, for each round, and for each entry in a round.
_PRODUCTS_PER_WORK = 14
_WORK_PER_FACTOR = 6
_WORK_PER_ROUND = 1e5
_WORK_PER_TERM = 25


class Worst(NamedTuple):
    """A `bound` on regret, about the `gaps` at which it is highest, and the `work` that it took."""

    bound: float
    gaps: list[float]
    work: float


def one_rival(best: Line, runs: Sequence[GapRun]) -> ByGap:
    """Lemma 4.12. At each gap, a rival's regret <= the integral of its costs against `best`."""
    masses = -falls(best)  # The line rises.
    masses[0] += best[0]
    # Nodes without mass at either end add nothing.
    with_mass = np.flatnonzero(masses)
    first = with_mass.min(initial=len(masses) - 1)
    masses = masses[first : with_mass.max(initial=first) + 1]

    def regrets(run: GapRun) -> ByGap:
        entries = slice(first, first + len(masses) + len(run.gaps) - 1)
        chances = sliding_sums(run.above[entries], masses)
        return run.gaps * chances + sliding_sums(run.bulge[entries], masses)

    return joined([regrets(run) for run in runs])


def sliding_sums(long: Line, short: Line) -> ByGap:
    """Lemma 4.12. For each i, the sum over j of long[i + j] * short[j], or a little more.

    A transform subtracts, so its rounding is not relative to each sum, and is added.
    """
    count = len(long) - len(short) + 1
    if min(count, len(short)) < _FEWEST_FOR_FOURIER:
        return np.correlate(long, short)
    stages = len(long).bit_length()
    size = 2**stages
    product = np.fft.rfft(long, size) * np.fft.rfft(short, size).conj()
    rounding = _ROUNDING_PER_STAGE * stages * np.linalg.norm(long) * np.linalg.norm(short)
    return np.fft.irfft(product, size)[:count] + rounding


def every_combination(
    best: Line, rivals: Sequence[Rival], ceilings: Float[np.ndarray, "rows rows"] | None = None
) -> Worst:
    """Lemma 4.15. R <= the most, over a row for each rival, of the sum over the nodes of

    best * sum_c (the fall in costs_c) prod_(j != c) below_j.

    Each half of the rivals is multiplied out, and one matrix product joins the halves. With two
    rivals, there may be other `ceilings` for each pair of rows.
    """
    best = _then_certain(best)
    middle = len(rivals) // 2
    left_wins, left_below = _multiplied_out(rivals[:middle], best)
    right_wins, right_below = _multiplied_out(rivals[middle:], np.ones_like(best))
    left = np.hstack([left_wins, left_below])
    right = np.hstack([right_below, right_wins])

    highest = -math.inf
    place = 0
    batch = max(1, _BATCH // len(right))
    for first in range(0, len(left), batch):
        regrets = left[first : first + batch] @ right.T
        if ceilings is not None:
            regrets = np.minimum(regrets, ceilings[first : first + batch])
        at = int(regrets.argmax())
        if regrets.flat[at] > highest:
            highest = float(regrets.flat[at])
            place = first * len(right) + at
    rows = np.unravel_index(place, [len(rival.gaps) for rival in rivals])
    gaps = [float(rival.gaps[row]) for row, rival in zip(rows, rivals)]
    work = left.size * len(right) / _PRODUCTS_PER_WORK + _WORK_PER_FACTOR * right.size
    return Worst(highest, gaps, work)


def _multiplied_out(rivals: Sequence[Rival], factor: Line) -> tuple[Rows, Rows]:
    """For each combination of rows, `factor` times: the cost of a win here, and P(all below)."""
    all_below = factor[None]
    wins = np.zeros_like(all_below)
    for rival in rivals:
        below = _then_certain(rival.below)
        wins = wins[:, None] * below + all_below[:, None] * _cost_masses(rival)
        wins = wins.reshape(-1, len(factor))
        all_below = (all_below[:, None] * below).reshape(wins.shape)
    return wins, all_below


def _cost_masses(rival: Rival) -> Float[np.ndarray, "rows nodes+1"]:
    """The fall in costs at each node, and then all that is left, for scores beyond the last."""
    return np.hstack([falls(rival.costs), rival.costs[:, -1:]])


def _then_certain(below: Float[np.ndarray, "*rows nodes"]) -> Float[np.ndarray, "*rows nodes+1"]:
    """With one more node for scores beyond the last, which are taken to beat everything."""
    return np.concatenate([below, np.maximum(below[..., -1:], 1)], -1)


def all_alike(best: Line, rival: Rival, count: int) -> Worst:
    """Lemma 4.16. A bound for `count` rivals that each take any of the same rows.

    Regret is the sum over nodes of best * P * exp(Q). Over the rivals, P sums the fall in costs
    divided by `below`, and Q sums log(below). For any tangent point a > 0, P <= a * exp(P / a - 1).
    That bound is convex in (P, Q), so by Jensen's inequality it is highest when all rivals take the
    same row.
    """
    below = np.maximum(_then_certain(rival.below), _LEAST_CHANCE)
    hazards = count * _cost_masses(rival) / below  # P, if all take one row.
    logs = count * np.log(below) + np.log(_then_certain(best) + _TINY)  # Q + log(best).

    # Start each point a where no row's term is large. Then alternate: shift weight to the rows
    # with the highest bounds, and take a Newton step for each log(a) against the weighted rows.
    starts = hazards / (2 - count * np.log(np.minimum(below, 1)))
    log_points = np.log(starts.max(0) + _LEAST_CHANCE)
    log_weights = np.zeros(len(hazards))
    bound = math.inf
    for _ in range(_ROUNDS):
        ratios = hazards * np.exp(-log_points)
        terms = np.exp(np.minimum(logs + log_points + ratios - 1, _LARGEST_EXPONENT))
        totals = terms.sum(1) + _TINY
        bound = min(bound, totals.max())
        log_weights = _MEMORY * log_weights + _GAIN * np.log(totals / totals.max())
        terms *= (np.exp(log_weights - log_weights.max()) / totals)[:, None]
        slope = (terms * (1 - ratios)).sum(0)
        curvature = (terms * (1 - ratios + ratios**2)).sum(0)
        log_points -= np.clip(_DAMPING * slope / (curvature + _TINY), -_LARGEST_RISE, _LARGEST_FALL)
    worst_row = (hazards * np.exp(logs)).sum(1).argmax()
    work = _ROUNDS * (_WORK_PER_ROUND + _WORK_PER_TERM * hazards.size)
    return Worst(float(bound), [float(rival.gaps[worst_row])], work)


def largest_winning_gap(best: Line, rivals: Sequence[Rival], counts: Sequence[int]) -> float:
    """Lemma 4.17a. The loss <= any r + the sum of (gap - r)+ over the rivals that beat the best.

    The bound is loose, but unlike those above it does not count a win twice when the envelopes
    are wide. The rows must be covering ones.
    """
    thresholds = np.linspace(0, max(rival.gaps.max() for rival in rivals), _THRESHOLDS)
    excess = np.zeros((_THRESHOLDS, len(best)))
    for rival, count in zip(rivals, counts):
        share_above = np.maximum(1 - thresholds[:, None] / (rival.gaps + _TINY), 0)
        excess += count * (rival.costs * share_above[..., None]).max(1)
    losses = (thresholds[:, None] + excess).min(0)
    return float(losses @ _masses_moved_down(best))


def two_nearly_certain(best: Line, first: Rival, second: Rival) -> Float[np.ndarray, "rows rows"]:
    """Lemma 4.17b. For each pair of covering rows, the loss <= c_1 + c_2 - c_1 c_2 / D.

    The c are the costs at the best's score, and D is at least each gap and each cost. So a loss
    counts once where both rivals beat the best.
    """
    masses = _masses_moved_down(best)
    first_top = np.maximum(first.gaps, first.costs[:, 0])
    second_top = np.maximum(second.gaps, second.costs[:, 0])
    both = (first.costs * masses) @ second.costs.T
    both /= np.maximum.outer(first_top, second_top) + _TINY
    return np.add.outer(first.costs @ masses, second.costs @ masses) - both


def _masses_moved_down(best: Line) -> Line:
    """The best's chance of each cell, put at its lower end. The last node has all that is left."""
    return np.diff(np.r_[0, best[1:], max(best[-1], 1)])
