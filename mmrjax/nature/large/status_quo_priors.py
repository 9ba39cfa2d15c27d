"""A prior for two or three arms beside a status quo, with three means for each arm.

In one state every arm is well behind the status quo. In each of the others, one arm is ahead and
the rest are a little behind. The prior is tuned in the normal limit, and its Bayes risk is then
bounded from below at the true sizes. docs/proofs.md has the argument.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize
from scipy.special import softmax

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large.priors import Prior, rounded_down
from mmrjax.numerics.binomial import binomial
from mmrjax.numerics.contractions import outer

# In standard errors from the status quo, for three equal arms: an arm's mean when it is ahead,
# when another is, and when none is. Tuning starts here.
_START = (0.87, -0.34, -0.81)
_AHEAD, _BEHIND, _ALL_BEHIND = range(3)
# The normal limit is a guide only where a count's variance is at least this.
_LEAST_VARIANCE = 10
# Counts further than this many standard errors from the status quo are left out.
_REACH = 5.5
_TUNING_POINTS = 25
_MOST_TRIALS = 400
# The counts are gathered into this many bins, by the number of arms.
_BINS = {2: 200, 3: 55}

Likelihoods = Float[np.ndarray, "3 outcomes"]


def beside_the_status_quo(trial: LargeTrial) -> Iterator[Prior]:
    """The prior, if the trial is of a kind that it suits."""
    arms = len(trial.sizes)
    if trial.status_quo is None or arms not in _BINS:
        return
    # At these means each arm is as good as the status quo.
    even = trial.status_quo - trial.costs[-1] + np.array(trial.costs[:arms])
    variances = even * (1 - even)
    if (variances * trial.sizes).min() < _LEAST_VARIANCE:
        return
    errors = np.sqrt(variances / trial.sizes)

    def means_of(x: np.ndarray) -> Float[np.ndarray, "3 arms"]:
        distances = x[: 3 * arms].reshape(3, arms).clip(-_REACH / 2, _REACH / 2)
        return np.clip(even + errors * distances, trial.lows[:arms], trial.highs[:arms])

    def normal_risk(x: np.ndarray) -> float:
        means = means_of(x)
        points = np.linspace(-_REACH, _REACH, _TUNING_POINTS)
        shifts = ((means - even) / errors).T
        likelihoods = [softmax(-((points - own[:, None]) ** 2) / 2, 1) for own in shifts]
        return _prior(trial, means, softmax(x[3 * arms :]), likelihoods).risk / errors.max()

    start = np.r_[np.repeat(_START, arms), np.log(errors / errors.max()), -1]
    # The sum over a few points has kinks, which a long step for the differences smooths over.
    options = {"eps": 0.02, "maxfun": _MOST_TRIALS}
    x = minimize(lambda x: -normal_risk(x), start, method="L-BFGS-B", options=options).x
    means = means_of(x)
    if means.min() <= 0 or means.max() >= 1:
        return
    likelihoods = [_binned(*arm, _BINS[arms]) for arm in zip(trial.sizes, means.T)]
    found = _prior(trial, means, softmax(x[3 * arms :]), likelihoods)
    yield found._replace(risk=rounded_down(found.risk))


def _prior(
    trial: LargeTrial, means: np.ndarray, weights: np.ndarray, likelihoods: Sequence[Likelihoods]
) -> Prior:
    """The prior with each arm's three `means`, and its risk for these `likelihoods` of them."""
    arms = len(trial.sizes)
    places = np.where(np.eye(arms + 1, arms, dtype=bool), _AHEAD, _BEHIND)
    places[-1] = _ALL_BEHIND
    states = np.c_[np.take_along_axis(means, places, 0), np.full(arms + 1, trial.status_quo)]
    joint = outer([own[place] for own, place in zip(likelihoods, places.T)])
    losses = (weights[:, None] * trial.losses(states)).T @ joint
    return Prior(float(losses.min(0).sum()), states, weights)


def _binned(size: int, means: np.ndarray, bins: int) -> Likelihoods:
    """Likelihoods of a few outcomes, under which no prior's Bayes risk is above the true one.

    Against the middle mean, a likelihood ratio is exp(linear in the count), so it lies above its
    tangent at a bin's centre. Lower likelihoods give a lower risk, as no loss is negative. On the
    tangents each count is a mixture of the bin's two ends, and being told which lowers it again.
    """
    middle = means[_BEHIND]
    law = binomial(size, middle)
    near = abs(law.counts - size * middle) <= _REACH * math.sqrt(size * middle * (1 - middle))
    counts = law.counts[near]
    chances = law.chances[near]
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
    # A tangent that fell below 0 would break the product over arms, so it is left out.
    usable = abs(rise) <= 1
    return usable * np.hstack([at_first * at_centre * (1 - rise), at_last * at_centre * (1 + rise)])
