"""Priors for any number of arms: one is ahead, and all the others have the same welfare."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize
from scipy.special import softmax

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large import two_means
from mmrjax.nature.large.two_means import Pair, Prior

# Weighted likelihood ratios are spread onto a geometric grid. It spans these multiples of the
# largest weighted lead, with so many points.
_GRID_SPAN = (1e-4, 1e6)
_TUNING_POINTS = 150
_FINAL_POINTS = 3000
# The risk is the difference of two sums, and each is off by less than this share of the first.
_CANCELLATION = 1e-12
# Keep a divisor from 0, and a chance from 1 where its complement needs a logarithm.
_TINY = 1e-300
_NEARLY_ONE = 1 - 1e-16
# Tuning rounds each size's logarithm to this many parts of 1, so that many arms share their work.
_PARTS_OF_A_LOGARITHM = 8
# It starts with the others this far from the level, and with a lead that grows with the logarithm
# of the number of arms, as their best sample does. Both are in standard errors.
_START_BEHIND = -0.6
_START_LEAD_PER_LOG = 0.25
_SIMPLEX_SIZE = 0.4
_MOST_TRIES = 120


class Arms(NamedTuple):
    """A `number` of arms with the same likelihoods, and the same weight times lead."""

    number: int
    pair: Pair
    weighted_lead: float


def one_ahead(trial: LargeTrial, level: float) -> Prior:
    """The best such prior found near this `level` of welfare."""
    priors = _OneAheadPriors(trial, level)
    lead = 1 + _START_LEAD_PER_LOG * math.log(len(trial.sizes))
    start = np.array([_START_BEHIND, lead, 1.0, 1.0])
    simplex = np.vstack([start, start + _SIMPLEX_SIZE * np.eye(len(start))])

    def loss(parameters: np.ndarray) -> float:
        return -priors.prior(parameters, tuning=True).risk

    options = {"initial_simplex": simplex, "maxfev": _MOST_TRIES}
    found = minimize(loss, start, method="Nelder-Mead", options=options)
    return priors.prior(found.x, tuning=False)


class _OneAheadPriors:
    def __init__(self, trial: LargeTrial, level: float) -> None:
        self.trial = trial
        self.level = level
        self.scale = two_means.standard_errors(trial, trial.sizes, level).max()
        self.floor = trial.lowest_welfare.max()
        self.rounded_sizes = [_rounded(size) for size in trial.sizes]

    def prior(self, parameters: Float[np.ndarray, " 4"], tuning: bool) -> Prior:
        """The leads and the weights each go as a power of the arms' standard errors."""
        trial = self.trial
        arms = len(trial.sizes)
        shift, lead, power_for_leads, power_for_weights = parameters
        sizes = self.rounded_sizes if tuning else trial.sizes
        errors = two_means.standard_errors(trial, sizes, self.level) / self.scale
        weights = softmax(power_for_weights * np.log(errors))

        # No choice is above this welfare unless it is ahead. One that cannot reach it has no lead.
        welfare = max(self.level + self.scale * shift, self.floor)
        behind = np.clip(welfare + np.array(trial.costs), trial.lows, trial.highs)
        ahead = behind[:arms] + self.scale * abs(lead) * errors**power_for_leads
        ahead = np.minimum(ahead, trial.highs[:arms])
        means = np.tile(behind, (arms, 1))
        np.fill_diagonal(means, ahead)

        likelihoods = two_means.stand_in_likelihoods if tuning else two_means.likelihoods
        kinds = list(zip(sizes, trial.lows, trial.highs, trial.costs))
        numbers = Counter(kinds)
        groups = []
        for kind, arm in dict(zip(kinds, range(arms))).items():
            pair = likelihoods(sizes[arm], behind[arm], ahead[arm])
            groups.append(Arms(numbers[kind], pair, weights[arm] * (ahead[arm] - behind[arm])))
        points = _TUNING_POINTS if tuning else _FINAL_POINTS
        return Prior(risk_with_one_ahead(groups, points), means, weights)


def risk_with_one_ahead(groups: list[Arms], points: int) -> float:
    """Lemma 4.20. The Bayes risk >= E[sum Z - max Z], in the state where no arm is ahead.

    Z is an arm's weighted lead times its likelihood ratio. Each is spread onto a grid, or set to 0
    if it is beyond that. Both lower the expectation.
    """
    largest = max(group.weighted_lead for group in groups)
    if largest == 0:
        return 0.0
    grid = largest * np.r_[0, np.geomspace(*_GRID_SPAN, points)]
    mean_of_sum = 0.0
    log_all_at_most = np.zeros(points)  # At each point but the last.
    for number, (if_behind, if_ahead), weighted_lead in groups:
        values = weighted_lead * if_ahead / np.maximum(if_behind, _TINY)
        masses = two_means.spread(values, np.where(values <= grid[-1], if_behind, 0), grid)
        mean_of_sum += number * (masses @ grid)
        above = masses[:0:-1].cumsum()[::-1]  # P(Z > each point but the last).
        log_all_at_most += number * np.log1p(-np.minimum(above, _NEARLY_ONE))
    # E max Z is the integral of P(max Z > z), which is constant between points.
    mean_of_max = -np.expm1(log_all_at_most) @ np.diff(grid)
    return float(mean_of_sum * (1 - _CANCELLATION) - mean_of_max)


def _rounded(size: int) -> int:
    logarithm = round(_PARTS_OF_A_LOGARITHM * math.log1p(size)) / _PARTS_OF_A_LOGARITHM
    return round(math.expm1(logarithm))
