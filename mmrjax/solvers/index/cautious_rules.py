"""Index rules for two choices under caution: the control's rival must lead by a threshold.

The threshold is a *critical value* times the standard error. Tilts make it follow each arm's
variance. With costs one arm's variance can vanish while the other's does not, so a *constant share*
of the threshold is a cost instead, which is the same at all means.

The normal limit only proposes a rule here. Its bound is proven like any other's.
"""

import dataclasses
from typing import cast

import numpy as np
from jaxtyping import Float
from scipy.optimize import OptimizeResult, minimize, minimize_scalar
from scipy.special import ndtr

from mmrjax.games.large_trials import LargeTrial, cautious_threshold, index_rule
from mmrjax.nature.large.level_search import LevelSearch
from mmrjax.numerics.binomial import basis
from mmrjax.rules.index_rule import IndexRule

# Above this many units, regret hardly changes with where between two counts a mean lies.
_SMOOTH = 300
# Two arms' counts can tie if their sizes are within this factor.
_ALIKE = 2
# Means are kept this many successes away from 0 and 1, so that variances are positive.
_FROM_THE_ENDS = 0.25
# A tilt is an angle, and one of pi / 2 would move a score across its whole scale.
_LARGEST_TILT = 1.5

# The constant shares that are tried. The least is taken that is within this factor of the best.
_CONSTANT_SHARES = np.linspace(0, 0.9, 19)
_NEARLY_BEST = 1.002
# The normal limit is taken at so many means, and at so many gaps within so many standard errors.
_LIMIT_MEANS = 200
_LIMIT_GAPS = 600
_LIMIT_REACH = 6

# With large arms, the critical value is sought near the normal limit's: within a fixed distance,
# plus so many steps of one success, which is about how far the limit can be off.
_FIXED_REACH = 0.05
_REACH_IN_SUCCESSES = 3
# It is found to this tolerance, from rough bounds of this precision, since each one takes time.
_CRITICAL_TOLERANCE = 4e-3
_ROUGH_PRECISION = 0.08

# With a small arm, regret is taken at so many of its means, and so many of the other choice's.
_SMALL_ARM_MEANS = 301
_OTHER_MEANS = 201
# Its shrinkage is tuned too, from about the usual one. An empty arm has no score without some.
_FIRST_SHRINKAGE = 0.3
_LEAST_SHRINKAGE = 0.01
# The side of Nelder and Mead's first simplex, and the most rules that they may try.
_FIRST_STEP = 0.2
_MOST_TRIES = 150

# These are added to standard errors that can be 0, such as a status quo's, before dividing by them.
_LEAST_ERROR = 1e-9
_LEAST_LIMIT_ERROR = 1e-30


def cautious_rule(trial: LargeTrial, welfare: float) -> IndexRule:
    """A rule with a tuned threshold. `welfare` is about the best choice's in the worst case."""
    critical_value = cautious_threshold(trial.caution)[0]
    constant_share = _best_constant_share(trial, welfare, critical_value)
    if min(trial.sizes) <= _SMOOTH:
        return _for_a_small_arm(trial, welfare, critical_value, constant_share)
    return _for_large_arms(trial, welfare, critical_value, constant_share)


def _rule(
    trial: LargeTrial, welfare: float, critical_value: float, constant_share: float
) -> IndexRule:
    """The rule whose threshold is `critical_value` standard errors, at means worth `welfare`."""
    arms = len(trial.sizes)
    units = np.add(trial.sizes, 1.0)
    least_mean = _FROM_THE_ENDS / units
    means = np.clip(welfare + np.array(trial.costs[:arms]), least_mean, 1 - least_mean)
    variances = means * (1 - means) / units
    threshold = critical_value * np.sqrt(variances.sum())
    if arms == 2 and threshold != 0:
        # Tilts vanish at means of 0 and 1. A constant success's worth settles ties there too.
        needed_for_ties = min(_tie_breaking_lead(trial) / abs(threshold), 1)
        constant_share = max(constant_share, needed_for_ties)

    # The control's score goes up and its rival's down, each arm's in proportion to its variance.
    signs = np.where(np.arange(2) == trial.control, 1, -1)
    moves = (1 - constant_share) * threshold * variances / variances.sum() * signs[:arms]
    # A small tilt moves a score by itself times twice an outcome's standard deviation.
    tilts = moves / (2 * np.sqrt(means * (1 - means)))
    tilts = np.clip(tilts, -_LARGEST_TILT, _LARGEST_TILT)
    costs = trial.costs - constant_share * threshold * signs / 2
    return dataclasses.replace(
        index_rule(trial), tilts=tuple(tilts.tolist()), costs=tuple(costs.tolist())
    )


def _tie_breaking_lead(trial: LargeTrial) -> float:
    """What one success adds to the shorter arm's mean; or less, if the arms are far from alike."""
    shorter = max(min(trial.sizes), 1)
    longer = max(*trial.sizes, 1)
    return min(1 / shorter, _ALIKE / longer)


def _best_constant_share(trial: LargeTrial, welfare: float, critical_value: float) -> float:
    """The least share that is about the best in the normal limit."""
    if not any(trial.costs) or trial.status_quo is not None:
        return 0.0  # No arm's variance can vanish while another's does not.
    rules = [_rule(trial, welfare, critical_value, share) for share in _CONSTANT_SHARES]
    worst_cases = np.array([_worst_case_in_the_limit(trial, rule) for rule in rules])
    is_nearly_best = worst_cases <= _NEARLY_BEST * worst_cases.min()
    return float(_CONSTANT_SHARES[is_nearly_best.argmax()])


def _worst_case_in_the_limit(trial: LargeTrial, rule: IndexRule) -> float:
    """For two arms: the worst case if sample means were normal, and gaps small beside the means."""
    # A row for each pair of means at which the arms are equally good.
    low, high = sorted(np.clip(trial.range_as_best(0), 0, 1))
    first_means = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, _LIMIT_MEANS)) ** 2
    means = np.clip(first_means[:, None] + trial.costs - trial.costs[0], trial.lows, trial.highs)
    deviations = np.sqrt(means * (1 - means))
    variances = deviations**2 @ (1 / np.add(trial.sizes, 1.0))
    errors = np.sqrt(variances)[:, None] + _LEAST_LIMIT_ERROR
    bonuses = 2 * deviations * rule.tilts + trial.costs - rule.costs
    head_start_of_second = np.diff(bonuses, axis=1)

    # A column for each gap by which the second arm is better.
    gaps = np.linspace(-_LIMIT_REACH, _LIMIT_REACH, _LIMIT_GAPS) * errors.max()
    caution = np.where(gaps > 0, trial.caution_for(1), trial.caution_for(0))
    chance_of_error = ndtr(-np.sign(gaps) * (gaps + head_start_of_second) / errors)
    return float((caution * abs(gaps) * chance_of_error).max())


def _for_large_arms(
    trial: LargeTrial, welfare: float, critical_value: float, constant_share: float
) -> IndexRule:
    """Tune the critical value alone, against the regret where the best choice has `welfare`."""

    def worst_case(tried: float) -> float:
        rule = _rule(trial, welfare, tried, constant_share)
        return LevelSearch(trial, rule, _ROUGH_PRECISION).near(welfare)

    root_of_units = np.sqrt(min(trial.sizes) + 1)
    reach = _FIXED_REACH + (_REACH_IN_SUCCESSES + abs(critical_value)) / root_of_units
    found = minimize_scalar(
        worst_case,
        bounds=(critical_value - reach, critical_value + reach),
        options={"xatol": _CRITICAL_TOLERANCE},
    )
    return _rule(trial, welfare, cast(OptimizeResult, found).x, constant_share)


def _for_a_small_arm(
    trial: LargeTrial, welfare: float, critical_value: float, constant_share: float
) -> IndexRule:
    """Tune the critical value, the constant share and the small arm's shrinkage together."""
    model = _SmallArmModel(trial)

    def rule_for(parameters: Float[np.ndarray, "3"]) -> IndexRule:
        tried_value, tried_share, tried_shrinkage = parameters
        rule = _rule(trial, welfare, tried_value, tried_share)
        shrinkage = list(rule.shrinkage)
        shrinkage[model.small] = float(abs(tried_shrinkage) + _LEAST_SHRINKAGE)
        return dataclasses.replace(rule, shrinkage=tuple(shrinkage))

    def worst_case(parameters: Float[np.ndarray, "3"]) -> float:
        return model.worst_case(rule_for(parameters))

    start = np.array([critical_value, constant_share, _FIRST_SHRINKAGE])
    simplex = np.vstack([start, start + _FIRST_STEP * np.eye(len(start))])
    options = {"initial_simplex": simplex, "maxfev": _MOST_TRIES}
    found = minimize(worst_case, start, method="Nelder-Mead", options=options)
    return rule_for(found.x)


class _SmallArmModel:
    """The `small` arm's counts are summed over, and the `other` choice's score is taken as normal.

    Tables have a row for each of the small arm's means, and a column for each of the other's.
    """

    def __init__(self, trial: LargeTrial) -> None:
        small = int(np.argmin(trial.sizes))
        other = 1 - small
        self.small = small
        self.other = other
        small_means = np.linspace(trial.lows[small], trial.highs[small], _SMALL_ARM_MEANS)
        self.counts = np.arange(trial.sizes[small] + 1)
        self.count_chances = basis(trial.sizes[small], small_means)

        self.other_means = np.linspace(trial.lows[other], trial.highs[other], _OTHER_MEANS)
        variances = self.other_means * (1 - self.other_means)
        self.other_deviations = np.sqrt(variances)
        self.other_errors = np.sqrt(variances / (trial.size(other) + 1)) + _LEAST_ERROR

        small_welfare = small_means - trial.costs[small]
        other_welfare = self.other_means - trial.costs[other]
        gaps = np.subtract.outer(small_welfare, other_welfare)
        self.small_is_better = gaps > 0
        caution = np.where(self.small_is_better, trial.caution_for(small), trial.caution_for(other))
        self.loss_of_error = abs(gaps) * caution

    def worst_case(self, rule: IndexRule) -> float:
        """About the rule's highest regret."""
        other_tilt = 0.0  # A status quo has none.
        if self.other < len(rule.tilts):
            other_tilt = rule.tilts[self.other]
        tilted_means = self.other_means + 2 * self.other_deviations * other_tilt
        other_scores = tilted_means - rule.costs[self.other]

        # Given its count, the small arm's score is taken as uniform between two edges. It wins with
        # the average, over that interval, of the other score's distribution function.
        edges = np.array(rule.edges(self.small, self.counts)) - rule.costs[self.small]
        low, high = (edges[..., None] - other_scores) / self.other_errors
        wins_given_count = (_normal_cdf_integral(high) - _normal_cdf_integral(low)) / (high - low)
        wins = self.count_chances @ wins_given_count
        chance_of_error = np.where(self.small_is_better, 1 - wins, wins)
        return float((self.loss_of_error * chance_of_error).max())


def _normal_cdf_integral(z: np.ndarray) -> np.ndarray:
    """The integral of the normal distribution function, from minus infinity to `z`."""
    return z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
