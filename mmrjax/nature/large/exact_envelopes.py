"""Lemma 4.9: an envelope from exact distributions at some means, and a bound between those."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.nature.large.lines import Envelope, Line, ahead, capped, kinks, majorant
from mmrjax.numerics.binomial import OUT_OF_REACH, variances, windows
from mmrjax.rules.scores import AbstractScoreRule

# The counts outside a window: one side's for a chance itself, and both for its second derivative.
_OUTSIDE_THE_WINDOW = 3 * OUT_OF_REACH
# Nodes beyond the farthest knot, so that a line is flat at its ends after it has been raised.
_SPARE_NODES = 4
# A variance counts as at least this, so that it can be divided by.
_LEAST_VARIANCE = 1e-150
# The work for an envelope, for each arm, for each of its means and for each knot.
_WORK_TO_START = 6e5
_WORK_PER_ARM = 2e5
_WORK_PER_MEAN = 1e4
_WORK_PER_KNOT = 70

Table = Float[np.ndarray, "means knots"]


class ExactEnvelope(NamedTuple):
    nodes: Line
    envelope: Envelope
    work: float


class _Distributions(NamedTuple):
    """For each mean, the chances that score - mean is `below` and `above` each of its `knots`.

    No count in or beside the windows moves the score by more than `count_width`.
    """

    knots: Table
    below: Table
    above: Table
    count_width: float


def exact_envelope(
    rule: AbstractScoreRule, arms: Sequence[int], low: float, high: float, step: float
) -> ExactEnvelope:
    """An envelope for these arms and all means in this range, on nodes that are a `step` apart."""
    means = np.linspace(low, high, math.ceil((high - low) / step) + 1)
    each_arm = [_distributions(rule, arm, means) for arm in arms]
    work = _WORK_TO_START + len(arms) * (_WORK_PER_ARM + _WORK_PER_MEAN * len(means))
    work += _WORK_PER_KNOT * sum(own.knots.size for own in each_arm)

    knots = _stacked([own.knots for own in each_arm])
    first = math.floor(knots.min() / step) - _SPARE_NODES
    last = math.ceil(knots.max() / step) + _SPARE_NODES
    nodes = step * np.arange(first, last + 1)
    at_means = enclosing(
        knots,
        _stacked([own.below for own in each_arm]) + _OUTSIDE_THE_WINDOW,
        _stacked([own.above for own in each_arm]) + _OUTSIDE_THE_WINDOW,
        nodes,
    )
    if len(means) == 1:
        return ExactEnvelope(nodes, at_means, work)

    spacing = (high - low) / (len(means) - 1)
    size = max(rule.sizes[arm] for arm in arms)
    count_width = max(own.count_width for own in each_arm)
    curvature = second_derivatives(at_means, size, variances(low, high)[0], count_width / step)
    over_chord = curvature * spacing**2 / 8
    below = between_means(at_means.below, over_chord, spacing / step)
    above = between_means(at_means.above[::-1], over_chord[::-1], spacing / step)[::-1]
    return ExactEnvelope(nodes, Envelope(below, above), work)


def enclosing(knots: Table, below: Table, above: Table, nodes: Line) -> Envelope:
    """Lemma 4.7. An envelope on `nodes` that lies above each row's two curves."""
    # An upper tail rises when it is read from the right.
    from_the_right = capped(majorant(-knots[:, ::-1], above[:, ::-1], -nodes[::-1]))
    return Envelope(capped(majorant(knots, below, nodes)), from_the_right[::-1])


def second_derivatives(at_means: Envelope, size: int, variance: float, count_width: float) -> Line:
    """Lemma 4.9a. A bound on |g''|, where g = P(score <= x) is a function of the mean.

    By Cauchy-Schwarz, |g''| <= sqrt(2 N (N - 1) g (1 - g)) / variance. Also
    |g''| <= N (N - 1) P(the score is within three counts of x). `count_width` is in steps.
    """

    def smaller_tail(places: int) -> Line:
        # Two more places: one as x lies anywhere in a cell, and one as the mean does.
        below = ahead(at_means.below, places + 2)
        above = ahead(at_means.above, -places - 2)
        return np.minimum(np.minimum(below, above), 1)

    pairs = size * (size - 1.0)
    spread = np.sqrt(2 * pairs * np.minimum(smaller_tail(0), 0.25))
    by_cauchy_schwarz = spread / max(variance, _LEAST_VARIANCE)
    by_nearness = pairs * smaller_tail(math.ceil(3 * count_width))
    return np.minimum(by_cauchy_schwarz, by_nearness)


def between_means(line: Line, over_chord: Line, spacing: float) -> Line:
    """Lemma 4.9b. From a rising `line` that holds at means `spacing` steps apart, one for all.

    Both candidates are bounds. The first is line + over_chord + kink * spacing / 4, where
    `over_chord` is the lemma's eta^2 |g''| / 8. The second is the line a step on, as successes rise
    with the mean. It is better near a mean of 0 or 1.
    """
    by_curvature = capped(line + over_chord + kinks(line) * spacing / 4)
    by_monotony = ahead(line, 1)
    return min(by_curvature, by_monotony, key=np.sum)


def _distributions(
    rule: AbstractScoreRule, arm: int, means: Float[np.ndarray, " means"]
) -> _Distributions:
    counts, chances = windows(rule.sizes[arm], means)
    lows, highs = rule.edges(arm, counts)
    # Each tail is summed from its own end, so that nothing is subtracted.
    none = np.zeros((len(means), 1))
    below = np.hstack([none, chances.cumsum(1)])
    above = np.hstack([chances[:, ::-1].cumsum(1)[:, ::-1], none])
    if rule.contiguous:
        knots = np.hstack([lows, highs[:, -1:]])
    else:
        knots = np.stack([lows, highs], -1).reshape(len(means), -1)
        below = below.repeat(2, 1)[:, 1:-1]
        above = above.repeat(2, 1)[:, 1:-1]

    nearby = np.arange(max(counts.min() - 2, 0), min(counts.max() + 2, rule.sizes[arm]) + 1)
    lows, highs = rule.edges(arm, nearby)
    count_width = np.diff(np.append(lows, highs[-1])).max()
    return _Distributions(knots - means[:, None], below, above, count_width)


def _stacked(tables: Sequence[Table]) -> Table:
    """All rows in one table. Short ones repeat their last entry."""
    columns = np.arange(max(table.shape[1] for table in tables))
    return np.concatenate([table.take(columns, 1, mode="clip") for table in tables])
