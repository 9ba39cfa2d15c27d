"""A prior for two or three arms beside a status quo, with three means for each arm.

In one state every arm is well behind the status quo. In each of the others, one arm is ahead and
the rest are a little behind. The prior is tuned in the normal limit, and its Bayes risk is then
bounded from below at the true sizes, by Lemma 4.21.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize
from scipy.special import softmax

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large.allowances import risk_at_least
from mmrjax.nature.large.two_means import Prior
from mmrjax.numerics.binomial import binomial
from mmrjax.numerics.contractions import outer

# An arm's three means: when it is ahead, when another is, and when none is.
_AHEAD = 0
_BEHIND = 1
_ALL_BEHIND = 2
# Tuning starts at the best values for three equal arms: those means in standard errors from the
# status quo, and the log weight of the state in which none is ahead.
_START = (0.87, -0.34, -0.81)
_START_LOG_WEIGHT = -1
# The normal limit is a guide only where a count's variance is at least this.
_LEAST_VARIANCE = 10
# Counts further than this many standard errors from the middle mean are left out.
_REACH = 5.5
# Tuning sums over this many points of each arm, and tries so many priors.
_TUNING_POINTS = 25
_MOST_TRIES = 400
# The sum over a few points has kinks, which a long step for the differences smooths over.
_DIFFERENCE_STEP = 0.02
# The counts are gathered into this many bins, by the number of arms. Each gives two outcomes.
_BINS = {2: 200, 3: 55}

Means = Float[np.ndarray, "3 arms"]
Weights = Float[np.ndarray, " arms+1"]
Likelihoods = Float[np.ndarray, "3 outcomes"]


def beside_the_status_quo(trial: LargeTrial) -> Iterator[Prior]:
    """The prior, if the trial is of a kind that it suits."""
    arms = len(trial.sizes)
    if trial.status_quo is None or arms not in _BINS:
        return
    # At these means each arm is as good as the status quo.
    even = trial.status_quo - trial.costs[-1] + np.array(trial.costs[:arms])
    if (even * (1 - even) * trial.sizes).min() < _LEAST_VARIANCE:
        return
    means, weights = _tuned(trial, even)
    if means.min() <= 0 or means.max() >= 1:  # The likelihood ratios would have no logarithm.
        return
    likelihoods = [binned(size, own, _BINS[arms]) for size, own in zip(trial.sizes, means.T)]
    found = _prior(trial, means, weights, likelihoods)
    yield found._replace(risk=risk_at_least(trial, found.risk))


def _tuned(trial: LargeTrial, even: Float[np.ndarray, " arms"]) -> tuple[Means, Weights]:
    """The means and weights with the highest risk that is found in the normal limit."""
    arms = len(trial.sizes)
    errors = np.sqrt(even * (1 - even) / trial.sizes)
    points = np.linspace(-_REACH, _REACH, _TUNING_POINTS)

    def unpacked(parameters: np.ndarray) -> tuple[Means, Weights]:
        distances = parameters[: 3 * arms].reshape(3, arms).clip(-_REACH / 2, _REACH / 2)
        means = np.clip(even + errors * distances, trial.lows[:arms], trial.highs[:arms])
        return means, softmax(parameters[3 * arms :])

    def loss(parameters: np.ndarray) -> float:
        means, weights = unpacked(parameters)
        distances = ((means - even) / errors).T
        likelihoods = [softmax(-((points - own[:, None]) ** 2) / 2, 1) for own in distances]
        return -_prior(trial, means, weights, likelihoods).risk / errors.max()

    start = np.r_[np.repeat(_START, arms), np.log(errors / errors.max()), _START_LOG_WEIGHT]
    options = {"eps": _DIFFERENCE_STEP, "maxfun": _MOST_TRIES}
    return unpacked(minimize(loss, start, method="L-BFGS-B", options=options).x)


def _prior(
    trial: LargeTrial, means: Means, weights: Weights, likelihoods: Sequence[Likelihoods]
) -> Prior:
    """The prior with each arm's three `means`, and its risk for these `likelihoods` of them."""
    arms = len(trial.sizes)
    # Which of its means each arm has, in each state.
    places = np.where(np.eye(arms + 1, arms, dtype=bool), _AHEAD, _BEHIND)
    places[-1] = _ALL_BEHIND
    states = np.c_[np.take_along_axis(means, places, 0), np.full(arms + 1, trial.status_quo)]
    joint = outer([own[place] for own, place in zip(likelihoods, places.T)])
    losses = (weights[:, None] * trial.losses(states)).T @ joint
    return Prior(float(losses.min(0).sum()), states, weights)


def binned(size: int, means: Float[np.ndarray, " 3"], bins: int) -> Likelihoods:
    """Lemma 4.21. Likelihoods of a few outcomes, under which no Bayes risk is above the true one.

    Against the middle mean, a likelihood ratio is exp(linear in the count), so it lies above its
    tangent at a bin's centre. Lower likelihoods give a lower risk, as no loss is negative. On the
    tangents each count is a mixture of the bin's two ends, and being told which lowers it again.
    """
    middle = means[_BEHIND]
    law = binomial(size, middle)
    is_near = abs(law.counts - size * middle) <= _REACH * math.sqrt(size * middle * (1 - middle))
    counts = law.counts[is_near]
    chances = law.chances[is_near]
    per_success = np.log1p((means - middle) / middle)[:, None]
    per_failure = np.log1p((middle - means) / (1 - middle))[:, None]

    def ratios(counts: np.ndarray) -> np.ndarray:
        return np.exp(counts * per_success + (size - counts) * per_failure)

    if len(counts) <= 2 * bins:
        return chances * ratios(counts)
    width = math.ceil(len(counts) / bins)
    firsts = np.arange(0, len(counts), width)
    towards_last = (np.arange(len(counts)) % width) / (width - 1)
    at_first = np.add.reduceat(chances * (1 - towards_last), firsts)
    at_last = np.add.reduceat(chances * towards_last, firsts)
    half = (width - 1) / 2
    at_centre = ratios(counts[firsts] + half)
    rise = (per_success - per_failure) * half
    on_tangents = np.hstack([at_first * at_centre * (1 - rise), at_last * at_centre * (1 + rise)])
    # A tangent that fell below 0 would break the product over arms, so 0 stands in for it.
    return np.where(abs(rise) <= 1, on_tangents, 0)
