"""What an arm's sample says about which of two means it has, in few outcomes.

Lemma 4.19: a Bayes risk can only fall if counts are left out, or if a likelihood ratio is spread
onto the two nearest points of a grid.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from mmrjax.games.large_trials import LargeTrial
from mmrjax.numerics.binomial import binomial

# Each outcome's chance under the lower mean, and under the higher.
Pair = Float[np.ndarray, "2 outcomes"]

# A range counts as at least this wide, so that no standard error is 0.
_NARROWEST = 1e-12
# While a prior is tuned, no arm's count has a larger variance than this.
_TUNING_VARIANCE = 200
# The grid of log likelihood ratios spans this many deviations past their mean, and half a one
# more for each tenfold of its points.
_DEVIATIONS = 2
# It ends at log odds of 12 at most, which is as good as certain, and is never a single point.
_LARGEST_LOG_ODDS = 12
_LEAST_LOG_ODDS = 1e-6
# Two distributions count as overlapping by at least this, so that the overlap has a logarithm.
_LEAST_OVERLAP = 1e-9


class Prior(NamedTuple):
    """`risk` is at most the Bayes risk, once `risk_at_least` has allowed for rounding."""

    risk: float
    means: Float[np.ndarray, "states choices"]
    weights: Float[np.ndarray, " states"]


def likelihoods(size: int, low: float, high: float) -> Pair:
    """The chance of each count under either mean. Counts out of one's reach get none from it."""
    lower = binomial(size, low)
    higher = binomial(size, high)
    # The counts between two windows that do not meet are skipped.
    lead = int(np.clip(higher.first - lower.first, -len(higher.chances), len(lower.chances)))
    lower_start = max(-lead, 0)
    higher_start = max(lead, 0)
    lower_end = lower_start + len(lower.chances)
    higher_end = higher_start + len(higher.chances)
    pair = np.zeros((2, max(lower_end, higher_end)))
    pair[0, lower_start:lower_end] = lower.chances
    pair[1, higher_start:higher_end] = higher.chances
    return pair


def stand_in_likelihoods(size: int, low: float, high: float) -> Pair:
    """Those of a shorter arm that is about as informative. They serve for tuning, and no bound."""
    variance = size * max(low * (1 - low), high * (1 - high))
    if variance <= _TUNING_VARIANCE:
        return likelihoods(size, low, high)
    smaller = round(size * _TUNING_VARIANCE / variance)
    middle = (low + high) / 2
    half = (high - low) * math.sqrt(size / smaller) / 2
    return likelihoods(smaller, max(middle - half, 0), min(middle + half, 1))


def spread(
    values: Float[np.ndarray, " outcomes"],
    masses: Float[np.ndarray, " outcomes"],
    grid: Float[np.ndarray, " points"],
) -> Float[np.ndarray, " points"]:
    """Masses on `grid` that have the same total and the same mean, cell by cell."""
    cells = np.clip(np.searchsorted(grid, values) - 1, 0, len(grid) - 2)
    along = np.clip((values - grid[cells]) / (grid[cells + 1] - grid[cells]), 0, 1)
    upper = masses * along
    lower = masses - upper
    return np.bincount(cells, lower, len(grid)) + np.bincount(cells + 1, upper, len(grid))


def coarse(pair: Pair, points: int) -> Pair:
    """Lemma 4.19. An experiment with at most so many outcomes, as informative as `pair` or more."""
    pair = pair[:, pair.sum(0) > 0]
    if pair.shape[1] <= points:
        return pair
    masses = pair.sum(0)
    beliefs = pair[1] / masses
    # Two normal laws d deviations apart overlap by exp(-d^2 / 8). Their log likelihood ratio then
    # has a mean of d^2 / 2 and a deviation of d.
    overlap = max(np.sqrt(pair.prod(0)).sum(), _LEAST_OVERLAP)
    apart = math.sqrt(max(-8 * math.log(overlap), 0))
    edge = apart * (apart / 2 + _DEVIATIONS + math.log10(points) / 2)
    edge = min(edge, _LARGEST_LOG_ODDS) + _LEAST_LOG_ODDS
    grid = np.r_[0, expit(np.linspace(-edge, edge, points - 2)), 1]
    return spread(beliefs, masses, grid) * [1 - grid, grid]


def standard_errors(
    trial: LargeTrial, sizes: Sequence[int], level: float
) -> Float[np.ndarray, " arms"]:
    """About each arm's standard error, where its welfare is `level`."""
    arms = len(sizes)
    means = np.clip(level + np.array(trial.costs[:arms]), 0, 1)
    cells = 1 / np.add(sizes, 1.0)
    errors = np.sqrt((means * (1 - means) + cells / 4) * cells)
    # A mean is known to within its range, however short its arm.
    widths = np.subtract(trial.highs, trial.lows)[:arms]
    return np.minimum(errors, np.maximum(widths, _NARROWEST))
