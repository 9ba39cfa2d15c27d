"""Index rules for when the means' ranges are narrow beside the standard errors.

Then the ranges say as much as a sample does. If both means are at most 0.001, no successes in 100
units is hardly evidence at all. So a noisy arm's score is drawn into its range.

The calculations here only propose a rule. Its bound is proven like any other's.
"""

import dataclasses
import itertools
import math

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
_MOST_TRIALS = 200
# A tuned rule replaces the plain one only if its worst case is below this share of that one's.
_WORTH_CHANGING = 0.99


def drawn_into_ranges(trial: LargeTrial, rule: IndexRule) -> IndexRule:
    """`rule`, with each noisy arm treated as if its range were the whole scale.

    For outcomes no likelier than h, that takes N units as N h units with means from 0 to 1.
    """
    for arm, size in enumerate(trial.sizes):
        low = trial.lows[arm]
        high = trial.highs[arm]
        if (low, high) == (0, 1) or low == high:
            continue
        worth = (high - low) ** 2 / (high * (1 - low))
        if size * worth < _INFORMATIVE:
            shrinkage = shrinkage_for(round(size * worth)) / worth
            rule = _shrunk(rule, arm, shrinkage, (low + high) / 2)
    return rule


def tuned_for_two(trial: LargeTrial, rule: IndexRule) -> IndexRule:
    """For two choices: `rule`, or a better one with the noisier arm's score shrunk and shifted."""
    kinds = {*zip(map(trial.size, range(2)), trial.lows, trial.highs, trial.costs)}
    if len(kinds) == 1 and trial.caution == 1:
        return rule  # Like arms must be treated alike.
    model = _Model(trial)
    if model.overlap[1] - model.overlap[0] > _WIDE * model.error:
        return rule
    starts = dict.fromkeys([rule, index_rule(trial)])
    tuned = min((_tuned(model, start) for start in starts), key=model.worst_case)
    if model.worst_case(tuned) < _WORTH_CHANGING * model.worst_case(rule):
        return tuned
    return rule


def _tuned(model: "_Model", rule: IndexRule) -> IndexRule:
    trial = model.trial
    noisy = model.noisy
    centre = sum(model.overlap) / 2 + trial.costs[noisy]
    scale = min(model.error, trial.largest_gap)

    def candidate(x: np.ndarray) -> IndexRule:
        # The first number shrinks the score by 1 plus its square, and the second shifts it.
        shrinkage = rule.shrinkage[noisy]
        if trial.status_quo is None:  # Against a known mean, only the threshold matters.
            shrinkage += x[0] ** 2 * (trial.sizes[noisy] + 1) / 2
        shrunk = _shrunk(rule, noisy, shrinkage, centre)
        costs = np.array(shrunk.costs)
        costs[noisy] += x[1] * scale
        return dataclasses.replace(shrunk, costs=tuple(costs.tolist()))

    def worst(x: np.ndarray) -> float:
        return model.worst_case(candidate(x)) / scale

    # The worst case has kinks and several dips, so a rough search comes before the local one.
    roots = np.r_[0, np.geomspace(0.2, 3 * math.sqrt(max(model.noise / scale, 1)), 8)]
    start = min(map(np.array, itertools.product(roots, np.linspace(-1, 1, 7))), key=worst)
    simplex = start + np.array([[0, 0], [0.2 + 0.3 * start[0], 0], [0, 0.2]])
    options = {"initial_simplex": simplex, "maxfev": _MOST_TRIALS}
    return candidate(minimize(worst, start, method="Nelder-Mead", options=options).x)


def _shrunk(rule: IndexRule, arm: int, shrinkage: float, centre: float) -> IndexRule:
    """`rule`, with one arm's imagined units having a mean of `centre`."""
    amounts = list(rule.shrinkage)
    amounts[arm] = float(shrinkage)
    # A rule's own imagined units have a mean of 1/2, and a cost takes the difference back.
    costs = list(rule.costs)
    costs[arm] += float(shrinkage * (1 - 2 * centre) / (rule.sizes[arm] + 2 * shrinkage))
    return dataclasses.replace(rule, shrinkage=tuple(amounts), costs=tuple(costs))


class _Model:
    """A lattice of the means that matter, with each choice's distribution at them.

    `overlap` is the range of welfare that both choices can have, and `error` the standard error of
    their difference there. `noise` is that of the `noisy` arm's sample mean.
    """

    def __init__(self, trial: LargeTrial) -> None:
        self.trial = trial
        lows = np.subtract(trial.lows, trial.costs)
        highs = np.subtract(trial.highs, trial.costs)
        self.overlap = trial.contested
        errors = [
            rough_error(size, trial.contested_variance(arm)) for arm, size in enumerate(trial.sizes)
        ]
        # A mean is known to within its range, however short its arm.
        self.error = math.hypot(*map(min, errors, highs - lows))
        self.noisy = int(np.argmax(errors))
        self.noise = errors[self.noisy]
        self.other = 1 - self.noisy

        least = np.maximum(lows, self.overlap[0] - _REACH * self.error) + trial.costs
        most = np.minimum(highs, self.overlap[1] + _REACH * self.error) + trial.costs
        means = np.linspace(least, most, _MEANS).clip(0, 1).T
        states = np.stack(np.meshgrid(*means, indexing="ij"), -1)
        # The noisy arm's means come first from here on.
        self.losses = np.moveaxis(trial.losses(states), self.noisy, 0)
        self.laws = [_distribution(size, own) for size, own in zip(trial.sizes, means)]

    def worst_case(self, rule: IndexRule) -> float:
        """About the rule's highest regret."""
        if self.other < len(self.laws):
            shares, below = self.laws[self.other]
            scores = rule.score(self.other, (shares[1:] + shares[:-1]) / 2)
            masses = np.diff(below)
        else:
            scores = np.array([rule.status_quo])
            masses = np.ones((_MEANS, 1))
        shares, below = self.laws[self.noisy]
        own = rule.score(self.noisy, shares) - rule.costs[self.noisy]
        places = np.interp(scores - rule.costs[self.other], own, np.arange(len(own)))
        cells = np.minimum(places.astype(int), len(own) - 2)
        beaten = below[:, cells] + (places - cells) * (below[:, cells + 1] - below[:, cells])
        loses = beaten @ masses.T
        regrets = loses * self.losses[..., self.other] + (1 - loses) * self.losses[..., self.noisy]
        return float(regrets.max())


def _distribution(
    size: int, means: np.ndarray
) -> tuple[Float[np.ndarray, " shares"], Float[np.ndarray, "means shares"]]:
    """Values of (k + U) / (N + 1), and at each mean the chance of being below each of them."""
    reach = _REACH * (math.sqrt(size * variances(means[0], means[-1])[1]) + 1)
    first = max(math.floor(size * means[0] - reach), 0)
    last = min(math.ceil(size * means[-1] + reach), size) + 1
    counts = np.unique(np.linspace(first, last, _SCORES).round())
    at_least = betainc(np.maximum(counts, 1), np.maximum(size - counts + 1, 1), means[:, None])
    below = 1 - at_least
    below[:, 0] = 0
    below[:, -1] = 1
    # Between counts the distribution function is linear.
    finer = np.linspace(first, last, (len(counts) - 1) * max(_SCORES // len(counts), 1) + 1)
    return finer / (size + 1), np.array([np.interp(finer, counts, row) for row in below])
