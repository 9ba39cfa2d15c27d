"""A lower bound at any size: the best prior found in which each arm takes one of two means."""

import numpy as np

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large.allowances import risk_at_least
from mmrjax.nature.large.corner_priors import MOST_VARYING, CornerPriors
from mmrjax.nature.large.one_ahead_priors import one_ahead
from mmrjax.nature.large.two_means import Prior

__all__ = ["Prior", "least_favourable"]

# Among arms whose sizes are this close, the worst case involves them all.
_ALIKE = 8


def least_favourable(trial: LargeTrial) -> Prior:
    """The best prior found. Its `risk` is at most its Bayes risk, by Lemmas 4.19 and 4.20."""
    levels = _levels(trial)
    has_more_arms = len(trial.sizes) > MOST_VARYING
    found = []
    if not (has_more_arms and _are_alike(trial)):
        found += [CornerPriors(trial, _varying(trial, level), level).best() for level in levels]
    if has_more_arms:
        found.append(one_ahead(trial, levels[-1]))
    best = max(found, key=lambda prior: prior.risk)
    is_used = best.weights > 0
    return Prior(risk_at_least(trial, best.risk), best.means[is_used], best.weights[is_used])


def _are_alike(trial: LargeTrial) -> bool:
    if trial.status_quo is not None or max(trial.sizes) > _ALIKE * min(trial.sizes):
        return False
    return len(set(zip(trial.lows, trial.highs, trial.costs))) == 1


def _levels(trial: LargeTrial) -> list[float]:
    """The levels of welfare near which choices are hardest to tell apart, from the lowest up."""
    floor = float(trial.lowest_welfare.max())
    # Here the sum of the sample means' variances is highest.
    weights = 1 / (np.array(trial.sizes) + 1.0)
    noisiest = 0.5 - weights @ trial.costs[: len(weights)] / weights.sum()
    # Up to the second highest end two choices can tie, and up to the third, three.
    ceilings = np.sort(trial.highest_welfare)[-3:-1]
    levels = {float(np.clip(noisiest, floor, max(ceiling, floor))) for ceiling in ceilings}
    if trial.status_quo is not None:
        levels.add(floor)
    return sorted(levels)


def _varying(trial: LargeTrial, level: float) -> list[int]:
    """The arms whose means nature varies near this welfare: the shortest, and last the longest."""
    arms = sorted(range(len(trial.sizes)), key=trial.size)
    if len(arms) <= MOST_VARYING:
        return arms
    reaching = [arm for arm in arms if trial.highs[arm] - trial.costs[arm] >= level]
    if reaching:
        arms = reaching
    *shorter, longest = arms
    return [*shorter[: MOST_VARYING - 1], longest]
