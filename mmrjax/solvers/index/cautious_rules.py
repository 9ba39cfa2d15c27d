"""Index rules for two choices under caution: the control's rival must lead by a threshold.

The normal limit only proposes a rule here. Its bound is proven like any other's.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import ndtr

from mmrjax.games.large_trials import LargeTrial, cautious_threshold, index_rule
from mmrjax.nature.large.level_search import LevelSearch
from mmrjax.numerics.binomial import basis
from mmrjax.rules.index_rule import IndexRule

# From this many units on, regret hardly changes with where between two counts a mean lies.
_SMOOTH = 300
# Two arms' counts can tie if their sizes are within this factor.
_ALIKE = 2


def cautious_rule(trial: LargeTrial, welfare: float) -> IndexRule:
    """`welfare` is about that of the best choice in the worst case."""
    lead, fewest = cautious_threshold(trial.caution)[0], min(trial.sizes)
    shares = np.linspace(0, 0.9, 19) if any(trial.costs) and trial.status_quo is None else [0.0]
    limits = np.array([_in_the_limit(trial, _rule(trial, lead, x, welfare)) for x in shares])
    steady = float(shares[int((limits <= 1.002 * limits.min()).argmax())])
    if fewest <= _SMOOTH:
        return _for_a_small_arm(trial, welfare, lead, steady)

    def worst(lead: float) -> float:
        return LevelSearch(trial, _rule(trial, lead, steady, welfare), 0.08).near(welfare)

    reach = 0.05 + (3 + abs(lead)) / np.sqrt(fewest + 1)
    found: Any = minimize_scalar(
        worst, bounds=(lead - reach, lead + reach), options={"xatol": 4e-3}
    )
    return _rule(trial, found.x, steady, welfare)


def _for_a_small_arm(trial: LargeTrial, welfare: float, lead: float, steady: float) -> IndexRule:
    """The small arm's counts are summed over, and the other choice's score is taken as normal."""
    small = int(np.argmin(trial.sizes))
    other, size = 1 - small, trial.sizes[small]
    means = [np.linspace(trial.lows[c], trial.highs[c], n) for c, n in ((small, 301), (other, 201))]
    gaps = np.subtract.outer(means[0] - trial.costs[small], means[1] - trial.costs[other])
    stakes = abs(gaps) * np.where(gaps > 0, trial.caution_for(small), trial.caution_for(other))
    chances, variances = basis(size, means[0]), means[1] * (1 - means[1])
    error = np.sqrt(variances / (trial.size(other) + 1)) + 1e-9

    def rule(x: np.ndarray) -> IndexRule:
        plain = _rule(trial, x[0], x[1], welfare)
        shrinkage = [
            abs(x[2]) + 0.01 if arm == small else s for arm, s in enumerate(plain.shrinkage)
        ]
        return dataclasses.replace(plain, shrinkage=tuple(map(float, shrinkage)))

    def worst(x: np.ndarray) -> float:
        tried = rule(x)
        rival = means[1] + 2 * np.sqrt(variances) * (*tried.tilts, 0)[other] - tried.costs[other]
        edges = np.array(tried.edges(small, np.arange(size + 1))) - tried.costs[small]
        z = (edges[..., None] - rival) / error
        # The integral of the normal distribution function, over each count's interval of scores.
        areas = np.diff(z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi), axis=0)[0]
        chosen = chances @ (areas / (z[1] - z[0]))
        return float((stakes * np.where(gaps > 0, 1 - chosen, chosen)).max())

    start = np.array([lead, steady, 0.3])
    options = {"initial_simplex": np.vstack([start, start + 0.2 * np.eye(3)]), "maxfev": 150}
    return rule(minimize(worst, start, method="Nelder-Mead", options=options).x)


def _rule(trial: LargeTrial, lead: float, steady: float, welfare: float) -> IndexRule:
    """The threshold is `lead` standard errors. Tilts make it follow each arm's variance. With costs
    one arm's variance can vanish while the other's does not, so a share of it stays `steady`."""
    sizes, arms = np.add(trial.sizes, 1.0), len(trial.sizes)
    means = np.clip(welfare + np.array(trial.costs[:arms]), 0.25 / sizes, 1 - 0.25 / sizes)
    variances, signs = means * (1 - means) / sizes, np.where(np.arange(2) == trial.control, 1, -1)
    threshold = lead * np.sqrt(variances.sum())
    # Tilts vanish at means of 0 and 1. A steady success's worth settles ties there too.
    one_success = min(1 / max(min(trial.sizes), 1), _ALIKE / max(*trial.sizes, 1))
    if arms == 2 and threshold:
        steady = max(steady, min(one_success / abs(threshold), 1))
    moves = (1 - steady) * threshold * variances / variances.sum() * signs[:arms]
    tilts = np.clip(moves / (2 * np.sqrt(means * (1 - means))), -1.5, 1.5)
    costs = trial.costs - steady * threshold * signs / 2
    return dataclasses.replace(
        index_rule(trial), tilts=tuple(tilts.tolist()), costs=tuple(costs.tolist())
    )


def _in_the_limit(trial: LargeTrial, rule: IndexRule) -> float:
    """The rule's worst case if sample means were normal, and gaps small beside the means."""
    if len(trial.sizes) < 2:
        return 0.0
    low, high = sorted(np.clip(trial.range_as_best(0), 0, 1))
    first = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 200)) ** 2
    means = np.clip(first[:, None] + trial.costs - trial.costs[0], trial.lows, trial.highs)
    spreads = np.sqrt(means * (1 - means))
    errors = np.sqrt(spreads**2 @ (1 / np.add(trial.sizes, 1.0)))[:, None] + 1e-30
    edges = np.diff(2 * spreads * rule.tilts + trial.costs - rule.costs)
    gaps = np.linspace(-6, 6, 600) * errors.max()
    weights = np.where(gaps > 0, trial.caution_for(1), trial.caution_for(0))
    return float((weights * abs(gaps) * ndtr(-np.sign(gaps) * (gaps + edges) / errors)).max())
