"""Index rules for when the means' ranges are narrow beside the standard errors.

Then the ranges say as much as a sample does. If both means are at most 0.001, no successes in 100
units is hardly evidence at all. So a noisy arm's score is drawn into its range.

The calculations here only propose a rule. Its bound is proven like any other's.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize
from scipy.special import betainc

from mmrjax.games.large_trials import LargeTrial, index_rule, shrinkage_for
from mmrjax.numerics.binomial import rough_error, variances
from mmrjax.rules.index_rule import IndexRule

# An arm that is worth this many units within its range needs no drawing in.
_INFORMATIVE = 100
# Two ranges that overlap by this many standard errors are as good as unlimited.
_WIDE = 12
# Gaps and counts further than this many standard errors away do not matter for tuning.
_REACH = 5
# Tuning looks at this many means of each choice, and this many scores.
_MEANS = 121
_SCORES = 400
# A rough search tries so many strengths of shrinkage besides none, and these shifts. The strongest
# leaves the score's noise at about a ninth of the gaps that matter, or less.
_STRENGTHS = 8
_LEAST_STRENGTH = 0.2
_MOST_STRENGTH = 3
_SHIFTS = np.linspace(-1, 1, 7)
# Nelder and Mead's first simplex has this side. The rough search's strengths are further apart as
# they grow, so that side also gets this share of the strength.
_FIRST_STEP = 0.2
_STEP_PER_STRENGTH = 0.3
# The most rules that they may try.
_MOST_TRIES = 200
# A tuned rule replaces the plain one only if its worst case is below this share of that one's.
_WORTH_CHANGING = 0.99


def drawn_into_ranges(trial: LargeTrial, rule: IndexRule) -> IndexRule:
    """`rule`, with each noisy arm treated as if its range were the whole scale.

    For outcomes no likelier than h, that takes N units as N h units with means from 0 to 1.
    """
    for arm, size in enumerate(trial.sizes):
        low = trial.lows[arm]
        high = trial.highs[arm]
        if (low, high) == (0, 1) or low == high:  # Nothing is known of the mean, or all is.
            continue
        # What one unit is worth, in units whose mean could be anywhere from 0 to 1. It is `high` if
        # the range starts at 0, and `1 - low` if it ends at 1.
        worth = (high - low) ** 2 / (high * (1 - low))
        if size * worth < _INFORMATIVE:
            shrinkage = shrinkage_for(round(size * worth)) / worth
            rule = _shrunk(rule, arm, shrinkage, (low + high) / 2)
    return rule


def tuned_for_two(trial: LargeTrial, rule: IndexRule) -> IndexRule:
    """For two choices: `rule`, or a better one with the noisier arm's score shrunk and shifted."""
    if _are_alike(trial):  # Like arms must be treated alike.
        return rule
    model = _Model(trial)
    if model.overlap_high - model.overlap_low > _WIDE * model.error:
        return rule
    starts = [rule]
    plain = index_rule(trial)
    if plain != rule:
        starts.append(plain)
    tuned = min((_tuned(model, start) for start in starts), key=model.worst_case)
    if model.worst_case(tuned) < _WORTH_CHANGING * model.worst_case(rule):
        return tuned
    return rule


def _are_alike(trial: LargeTrial) -> bool:
    """Whether swapping the two choices would leave the trial as it is."""
    return (
        trial.size(0) == trial.size(1)
        and trial.lows[0] == trial.lows[1]
        and trial.highs[0] == trial.highs[1]
        and trial.costs[0] == trial.costs[1]
        and trial.caution == 1
    )


def _tuned(model: "_Model", rule: IndexRule) -> IndexRule:
    """`rule`, with the shrinkage and the shift of the noisy arm that do best in the `model`."""
    trial = model.trial
    noisy = model.noisy
    centre = (model.overlap_low + model.overlap_high) / 2 + trial.costs[noisy]
    # About the size of the gaps that matter, which is the unit of shifts and of regret.
    scale = min(model.error, trial.largest_gap)

    def rule_for(parameters: Float[np.ndarray, "2"]) -> IndexRule:
        strength, shift = parameters
        shrinkage = rule.shrinkage[noisy]
        if trial.status_quo is None:  # Against a known mean, only the threshold matters.
            # This divides the score's distance from the centre by about 1 + strength^2.
            shrinkage += strength**2 * (trial.sizes[noisy] + 1) / 2
        shrunk = _shrunk(rule, noisy, shrinkage, centre)
        costs = np.array(shrunk.costs)
        costs[noisy] += shift * scale
        return dataclasses.replace(shrunk, costs=tuple(costs.tolist()))

    def worst_case(parameters: Float[np.ndarray, "2"]) -> float:
        return model.worst_case(rule_for(parameters)) / scale

    # The worst case has kinks and several dips, so a rough search comes before the local one.
    strongest = _MOST_STRENGTH * math.sqrt(max(model.noise / scale, 1))
    strengths = [0.0, *np.geomspace(_LEAST_STRENGTH, strongest, _STRENGTHS)]
    grid = [np.array(pair) for pair in itertools.product(strengths, _SHIFTS)]
    start = min(grid, key=worst_case)

    strength_step = _FIRST_STEP + _STEP_PER_STRENGTH * start[0]
    simplex = start + np.array([[0, 0], [strength_step, 0], [0, _FIRST_STEP]])
    options = {"initial_simplex": simplex, "maxfev": _MOST_TRIES}
    found = minimize(worst_case, start, method="Nelder-Mead", options=options)
    return rule_for(found.x)


def _shrunk(rule: IndexRule, arm: int, shrinkage: float, centre: float) -> IndexRule:
    """`rule`, with one arm's score shrunk towards `centre` instead of 1/2."""
    amounts = list(rule.shrinkage)
    amounts[arm] = float(shrinkage)
    # A shrinkage of s adds 2s imagined units with s successes. With a mean of `centre` they would
    # have s (1 - 2 centre) fewer, and a cost takes that off the score.
    costs = list(rule.costs)
    costs[arm] += float(shrinkage * (1 - 2 * centre) / (rule.sizes[arm] + 2 * shrinkage))
    return dataclasses.replace(rule, shrinkage=tuple(amounts), costs=tuple(costs))


class _ShareDistribution(NamedTuple):
    """Values of an arm's (k + U) / (N + 1), and at each mean the chance of being below each."""

    shares: Float[np.ndarray, " shares"]
    below: Float[np.ndarray, "means shares"]


class _Model:
    """A lattice of the means that matter, with each arm's distribution at them.

    Both choices can have a welfare from `overlap_low` to `overlap_high`, and `error` is the
    standard error of their difference there. `noise` is that of the `noisy` arm's sample mean.
    """

    def __init__(self, trial: LargeTrial) -> None:
        self.trial = trial
        self.overlap_low, self.overlap_high = trial.contested
        errors = [
            rough_error(size, trial.contested_variance(arm)) for arm, size in enumerate(trial.sizes)
        ]
        self.noisy = int(np.argmax(errors))
        self.noise = errors[self.noisy]
        self.other = 1 - self.noisy

        lowest_welfare = trial.lowest_welfare
        highest_welfare = trial.highest_welfare
        # A mean is known to within its range, however short its arm.
        widths = highest_welfare - lowest_welfare
        self.error = math.hypot(*(min(error, width) for error, width in zip(errors, widths)))

        reach = _REACH * self.error
        least_means = np.maximum(lowest_welfare, self.overlap_low - reach) + trial.costs
        most_means = np.minimum(highest_welfare, self.overlap_high + reach) + trial.costs
        means = np.linspace(least_means, most_means, _MEANS).clip(0, 1).T
        states = np.stack(np.meshgrid(*means, indexing="ij"), axis=-1)
        # The noisy arm's means come first from here on.
        self.losses = np.moveaxis(trial.losses(states), self.noisy, 0)
        self.distributions = [_distribution(size, own) for size, own in zip(trial.sizes, means)]

    def worst_case(self, rule: IndexRule) -> float:
        """About the rule's highest regret."""
        scores, chances = self._other_scores(rule)
        other_wins = self._chance_noisy_is_below(rule, scores) @ chances.T
        loss_of_other = self.losses[..., self.other]
        loss_of_noisy = self.losses[..., self.noisy]
        regrets = other_wins * loss_of_other + (1 - other_wins) * loss_of_noisy
        return float(regrets.max())

    def _other_scores(
        self, rule: IndexRule
    ) -> tuple[Float[np.ndarray, " scores"], Float[np.ndarray, "means scores"]]:
        """The other choice's scores less its cost, and their chances at each of its means."""
        cost = rule.costs[self.other]
        if self.trial.status_quo is not None:
            return np.array([rule.status_quo]) - cost, np.ones((_MEANS, 1))
        shares, below = self.distributions[self.other]
        middles = (shares[1:] + shares[:-1]) / 2
        return rule.score(self.other, middles) - cost, np.diff(below, axis=1)

    def _chance_noisy_is_below(
        self, rule: IndexRule, scores: Float[np.ndarray, " scores"]
    ) -> Float[np.ndarray, "means scores"]:
        """The distribution function of the noisy arm's score, interpolated at the `scores`."""
        shares, below = self.distributions[self.noisy]
        own_scores = rule.score(self.noisy, shares) - rule.costs[self.noisy]
        places = np.interp(scores, own_scores, np.arange(len(shares)))
        left = np.minimum(places.astype(int), len(shares) - 2)
        rises = below[:, left + 1] - below[:, left]
        return below[:, left] + (places - left) * rises


def _distribution(size: int, means: Float[np.ndarray, " means"]) -> _ShareDistribution:
    """The distribution at each of some rising `means`, over the counts within reach of any."""
    _, highest_variance = variances(means[0], means[-1])
    reach = _REACH * (math.sqrt(size * highest_variance) + 1)
    first = max(math.floor(size * means[0] - reach), 0)
    last = min(math.ceil(size * means[-1] + reach), size) + 1
    counts = np.unique(np.linspace(first, last, _SCORES).round())
    # P(at least k of n) = I_mean(k, n - k + 1), for k from 1 to n. The two ends are set below.
    at_least = betainc(np.maximum(counts, 1), np.maximum(size - counts + 1, 1), means[:, None])
    below = 1 - at_least
    below[:, 0] = 0
    below[:, -1] = 1
    # Between counts the distribution function is linear.
    steps_per_count = max(_SCORES // len(counts), 1)
    finer = np.linspace(first, last, (len(counts) - 1) * steps_per_count + 1)
    finer_below = np.array([np.interp(finer, counts, row) for row in below])
    return _ShareDistribution(finer / (size + 1), finer_below)
