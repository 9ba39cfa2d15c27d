"""Solving and evaluating trials whose rules are too large to write out."""

import math
import time
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from mmrjax.games.base import AbstractGame
from mmrjax.games.large_trials import LargeTrial, index_rule
from mmrjax.games.named_games import Innovations
from mmrjax.nature.continuum.large_samples import WORK, LevelSearch, effort_for
from mmrjax.nature.continuum.priors import Prior as BoundedPrior
from mmrjax.nature.continuum.priors import least_favourable
from mmrjax.rules.scores import IndexRule
from mmrjax.runs.cautious_rules import cautious_rule
from mmrjax.runs.settings import Settings
from mmrjax.runs.solution import History, Prior, Solution
from mmrjax.runs.solve import solve

# The most samples that arms may have together, to count as tiny.
_TINY = 60


def solve_large(game: AbstractGame, trial: LargeTrial, settings: Settings) -> Solution:
    """An index rule and a prior with few states. `max_seconds` replaces the limit on work."""
    deadline = time.monotonic() + (
        math.inf if settings.max_seconds is None else settings.max_seconds
    )
    effort, status = effort_for(trial), "approximate"
    with threadpool_limits(1, "blas"):
        prior = max([least_favourable(trial), *_with_a_known_arm(trial)], key=lambda p: p.risk)
        wanted = prior.risk * (1 + settings.rtol) + settings.atol
        enough = wanted if deadline < math.inf else max(wanted, effort.ratio * prior.risk)
        rule = _tuned_rule(trial, prior)
        search = LevelSearch(trial, rule, effort.precision, enough)
        search.start()
        try:
            if settings.max_seconds is None:
                # Caution takes more halving near the ends of the means' range.
                work = WORK * (1 if trial.caution == 1 else 1.6)
                search.narrow(work, acceptable=effort.acceptable * prior.risk)
            else:
                search.narrow(math.inf, deadline)
        except KeyboardInterrupt:
            status = "interrupted"
    lower, upper = prior.risk, max(search.upper, prior.risk)
    heaviest = np.argsort(-prior.weights, kind="stable")
    return Solution(
        lower=lower,
        upper=upper,
        grid=None,
        rule=rule,  # pyright: ignore[reportArgumentType]
        prior=Prior(prior.means[heaviest], prior.weights[heaviest]),
        history=History(np.array([lower]), np.array([upper])),
        status="converged" if upper <= wanted else status,
        solver="index-rule",
        game=game,
    )


def _with_a_known_arm(trial: LargeTrial) -> Iterator[BoundedPrior]:
    """Tiny arms need more than two means each. With the one long arm held still, they are a small
    game against a status quo."""
    long = int(np.argmax(trial.sizes))
    sizes = np.delete(trial.sizes, long)
    plain = trial.status_quo is None and {*zip(trial.lows, trial.highs, trial.costs)} == {(0, 1, 0)}
    if plain and trial.caution == 1 and len(sizes) > 1 and math.prod((sizes + 1).tolist()) <= _TINY:
        for known in (0.3, 0.5, 0.7, 0.76):
            found = solve(
                Innovations(sizes.tolist(), known), rtol=5e-3, max_steps=12, progress=False
            )
            means, weights = map(np.asarray, found.prior)
            yield BoundedPrior(found.lower, np.insert(means[:, :-1], long, known, 1), weights)


def _tuned_rule(trial: LargeTrial, prior: BoundedPrior) -> IndexRule:
    """Among several noisy arms, one is often ahead by luck. Holding them back can pay."""
    alike = max(trial.sizes) + 1 <= 1.5 * (min(trial.sizes) + 1) and trial.status_quo is None
    welfare = float(prior.weights @ (prior.means - trial.costs).max(1))
    if trial.caution != 1:
        return cautious_rule(trial, welfare)
    if trial.choices == 2 or alike:
        return index_rule(trial)

    def worst_near_the_prior(restraint: float) -> float:
        return LevelSearch(trial, index_rule(trial, restraint), 0.16).near(welfare)

    best, least = 0.0, 0.99 * worst_near_the_prior(0)
    for restraint in np.arange(1, 9) * 0.08:
        if (bound := worst_near_the_prior(restraint)) >= least:
            break
        best, least = restraint, bound
    return index_rule(trial, float(best))
