"""Bounds on the distribution of an arm's score around its mean, for all means in a range.

A bound is a piecewise linear function on a regular grid of distances from the mean. Scores beyond
an arm's `reach` are ignored here, and paid for once by the caller. docs/proofs.md has the argument.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtr, xlog1py

from mmrjax.numerics.binomial import OUT_OF_REACH, reach, variances, windows
from mmrjax.rules.scores import AbstractScoreRule

# The normal bound is a staircase of at most twice this many steps.
_MOST_STAIRS = 2**14
_SHARES = 5
# Many different sizes are enclosed exactly only below the first size, and all below the second.
_MANY_EXACT, _FEWEST_NORMAL = 1500, 20
# Probabilities that one exact envelope may take.
_MOST_EXACT = 5e5


class Envelope(NamedTuple):
    """Upper bounds on P(score - mean <= u) and on P(score - mean >= u), at the grid's nodes."""

    below: np.ndarray
    above: np.ndarray


class Mesh(NamedTuple):
    """The nodes `step * (-half ... half)`. Errors should stay near `precision ** 2` of `scale`.

    A bound may be off by `shift` sideways, if that makes it cheaper.
    """

    step: float
    half: int
    precision: float
    scale: float
    shift: float

    @property
    def nodes(self) -> np.ndarray:
        return self.step * np.arange(-self.half, self.half + 1)


class Envelopes:
    """Makes and keeps a rule's envelopes, and counts the `work` that they take.

    Each arm's score is first raised by its entry in `lifts`.
    """

    def __init__(self, rule: AbstractScoreRule, lifts: Sequence[float] | None = None) -> None:
        self.rule = rule
        self.lifts = lifts or (0.0,) * rule.choices
        self.work = 0.0
        self._on_mesh = functools.lru_cache(maxsize=1024)(self._resampled)
        self._exactly = functools.lru_cache(maxsize=4096)(self._all_exact)

    def __call__(self, arms: tuple[int, ...], low: float, high: float, mesh: Mesh) -> Envelope:
        """An envelope for all of some like `arms`, and all means from `low` to `high`."""
        return self._on_mesh(arms, low, high, mesh)

    def _resampled(self, arms: tuple[int, ...], low: float, high: float, mesh: Mesh) -> Envelope:
        sizes, nodes = self.rule.sizes, mesh.nodes
        if arms[0] == len(sizes):  # A status quo is certain, and a ramp of one step bounds it.
            return Envelope(1.0 * (nodes > -mesh.step / 2), 1.0 * (nodes < mesh.step / 2))
        by_size = {sizes[arm]: arm for arm in arms}
        size = min(by_size)
        smallest = by_size[size]
        arms = tuple(by_size[each] for each in sorted(by_size))
        variance = variances(low, high)[1]
        step = 1.5 * mesh.precision * math.sqrt((variance + 0.5 / (size + 1)) / (size + 1))
        step *= min(self.rule.stretch(smallest), 1)
        entries = len(arms) * ((high - low) / step + 2) * (2 * size * reach(size, variance) + 3)
        # The normal bound is off by a little over half a success, and by how far scores bend.
        far = reach(size, variance)
        bend = np.ptp(self.rule.offsets(smallest, low - far, low + far))
        rough = size * (mesh.shift - bend) < 0.6 and (len(arms) < 6 or size < _MANY_EXACT)
        if rough and entries < _MOST_EXACT or size < _FEWEST_NORMAL:
            knots, (below, above) = self._exactly(arms, low, high, step)
        else:
            knots, (below, above) = _normal(self.rule, arms, low, high, mesh)
            self.work += 1e6 + (1500 if size * (knots[1] - knots[0]) < 4 else 400) * len(knots)
        self.work += 3e5 + 60 * len(nodes)
        knots = knots + self.lifts[smallest]
        above = capped(_majorant(-knots[None, ::-1], above[None, ::-1], nodes))[::-1]
        below = capped(_majorant(knots[None], below[None], nodes))
        return self._held(Envelope(below, above), smallest, low, high, mesh)

    def _held(self, free: Envelope, arm: int, low: float, high: float, mesh: Mesh) -> Envelope:
        """Between its floor and its ceiling, a held score has the free one's distribution function.

        Past them the bound is 1, from a node earlier so that the line between nodes is too.
        """
        floor, ceiling = (end + self.lifts[arm] for end in self.rule.hold(arm))
        may_reach_ceiling = mesh.nodes + mesh.step > ceiling - high
        may_reach_floor = mesh.nodes - mesh.step < floor - low
        below = np.where(may_reach_ceiling, np.maximum(free.below, 1), free.below)
        above = np.where(may_reach_floor, np.maximum(free.above, 1), free.above)
        return Envelope(below, above)

    def _all_exact(
        self, arms: tuple[int, ...], low: float, high: float, step: float
    ) -> tuple[np.ndarray, Envelope]:
        means = np.linspace(low, high, math.ceil((high - low) / step) + 1)
        curves = [_distributions(self.rule, arm, means) for arm in arms]
        self.work += 6e5 + sum(2e5 + 1e4 * len(means) + 70 * knots.size for knots, _ in curves)
        return _exact(curves, max(self.rule.sizes[arm] for arm in arms), means, step)


def _normal(
    rule: AbstractScoreRule, arms: Sequence[int], low: float, high: float, mesh: Mesh
) -> tuple[np.ndarray, Envelope]:
    """By Zubkov and Serov's inequalities, which hold for every size and mean."""
    fewest, most, variance = rule.sizes[arms[0]], rule.sizes[arms[-1]], variances(low, high)[1]
    far = reach(fewest, variance) + 2 / fewest
    offsets = np.array([rule.offsets(arm, low - far, high + far) for arm in arms])
    # Below a small part of a count, shorter stairs gain little.
    stair = max(min(mesh.shift / 4, far / 8), far / _MOST_STAIRS, 0.06 / fewest)
    knots = np.arange(offsets.min() - far - 2 * stair, offsets.max() + far + 3 * stair, stair)

    def curve(t: np.ndarray, low: float, high: float) -> np.ndarray:
        """Bounds P(X < k) for t = k / N - mean. The divergence is convex in the mean."""
        ends = _divergence(low, t), _divergence(high, t)
        least = np.where(high <= 0.5, ends[1], np.where(low + t >= 0.5, ends[0], 2 * t**2))
        scores = np.where(t > 0, most * np.maximum(*ends), fewest * least)
        return ndtr(np.sign(t) * np.sqrt(2 * scores))

    def at_most(distances: np.ndarray, low: float, high: float) -> np.ndarray:
        """Bounds P(sample mean <= mean + distance)."""
        if rule.contiguous and fewest * stair < 4:
            # Dithering mixes two neighbouring counts, in shares that depend on the mean.
            t, shares = distances + 0.5 / fewest, np.arange(_SHARES)[:, None] / _SHARES
            lower, upper = (
                curve(t - shares / most, low, high),
                curve(t + (1 - shares) / fewest, low, high),
            )
            chances = (lower + (shares + 1 / _SHARES) * (upper - lower)).max(0)
        else:
            chances = curve(distances + (1 + rule.contiguous / 2) / fewest, low, high)
        return np.where(distances < -far, 0, np.where(distances >= far, 1, chances))

    # Each knot takes the value at the next, so that the lines between them lie above the curve.
    below = at_most(knots + stair - offsets.min(), low, high)
    return knots, Envelope(below, at_most(offsets.max() + stair - knots, 1 - high, 1 - low))


def _divergence(mean: float, t: np.ndarray) -> np.ndarray:
    """Kullback-Leibler's, of mean + t from mean. It is infinite where mean + t is no
    probability."""
    mean = min(max(mean, 1e-300), 1 - 1e-16)
    inside = np.clip(t, -mean, 1 - mean)
    total = xlog1py(mean + inside, inside / mean) + xlog1py(1 - mean - inside, -inside / (1 - mean))
    return np.where(abs(t - inside) > 1e-15, np.inf, np.maximum(total, 0))


def _distributions(
    rule: AbstractScoreRule, arm: int, means: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At each mean, the corners of the distribution function of the score less the mean."""
    counts, chances = windows(rule.sizes[arm], means)
    lows, highs = rule.edges(arm, counts)
    values = np.concatenate([np.zeros((len(means), 1)), chances.cumsum(1)], 1)
    if rule.contiguous:
        return np.concatenate([lows, highs[:, -1:]], 1) - means[:, None], values
    knots = np.stack([lows, highs], -1).reshape(len(means), -1)
    return knots - means[:, None], values.repeat(2, 1)[:, 1:-1]


def _exact(
    curves: Sequence[tuple[np.ndarray, np.ndarray]], size: int, means: np.ndarray, step: float
) -> tuple[np.ndarray, Envelope]:
    """From the distributions at `means`, and a bound on what lies between them."""
    narrowest, spacing = variances(means[0], means[-1])[0], np.ptp(means) / max(len(means) - 1, 1)
    last = np.arange(max(knots.shape[1] for knots, _ in curves))
    knots, values = (
        np.concatenate([rows.take(last, 1, mode="clip") for rows in own]) for own in zip(*curves)
    )
    nodes = step * np.arange(math.floor(knots.min() / step) - 4, math.ceil(knots.max() / step) + 5)
    below = capped(_majorant(knots, values, nodes))
    above = capped(_majorant(-knots[:, ::-1], 1 - values[:, ::-1], -nodes[::-1]))[::-1]

    # Between two means, a probability g is within spacing^2 / 8 * |g''| of the chord. One bound on
    # |g''| is by Cauchy-Schwarz. The other needs the count to be within two of the threshold.
    def tail(places: int) -> np.ndarray:
        return np.clip(np.minimum(_ahead(below, places), _ahead(above[::-1], places)[::-1]), 0, 1)

    pairs, three_counts = size * (size - 1.0), math.ceil(3 * np.diff(knots).max() / step)
    spread = np.sqrt(2 * pairs * np.minimum(tail(3), 0.25)) / max(narrowest, 1e-150)
    bend = np.minimum(spread, pairs * tail(3 + three_counts)) * spacing**2 / 8

    def between(values: np.ndarray, bend: np.ndarray) -> np.ndarray:
        curved = capped(values + bend + kinks(values) * spacing / step / 4)
        # Near a mean of 0 or 1 it is better to use that more successes come with a higher mean.
        shifted = values + (_ahead(values, 1) - values) * (spacing > 0)
        return min(curved, shifted, key=np.sum) + 4 * OUT_OF_REACH

    return nodes, Envelope(between(below, bend), between(above[::-1], bend[::-1])[::-1])


def _ahead(values: np.ndarray, places: int) -> np.ndarray:
    return values.take(np.arange(len(values)) + places, mode="clip")


def kinks(values: np.ndarray) -> np.ndarray:
    """The largest rise in slope at each node and its two neighbours."""
    return maximum_filter1d(
        np.maximum(np.diff(values, 2, prepend=values[0], append=values[-1]), 0), 3
    )


def _majorant(knots: np.ndarray, values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Values at regular `nodes` whose broken line lies above that of each row of `knots`."""
    at_nodes = np.max([np.interp(nodes, *row) for row in zip(knots, values)], 0)
    places = np.clip((knots.ravel() - nodes[0]) / (nodes[1] - nodes[0]), 0, len(nodes) - 1)
    cells = np.minimum(places.astype(np.intp), len(nodes) - 2)
    over = values.ravel() - at_nodes[cells] - (places - cells) * np.diff(at_nodes)[cells]
    excess, at = np.zeros(len(nodes)), np.flatnonzero(over > 0)
    np.maximum.at(excess, cells[at], over[at])
    return at_nodes + np.maximum(excess, np.roll(excess, 1))


def capped(values: np.ndarray, top: np.ndarray | float = 1 + 1e-9) -> np.ndarray:
    """A bound on something that rises along the first axis up to `top`, made to do the same."""
    values = np.maximum.accumulate(values)
    return np.where(np.concatenate([values[1:], values[-1:]]) > top, top, values)


def shiftable(values: np.ndarray) -> np.ndarray:
    """A rising bound, raised so that shifting it by part of a step gives a mixture of two
    shifts."""
    return capped(values + kinks(-values) / 4)
