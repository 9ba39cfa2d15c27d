"""Solving and evaluating trials whose rules are too large to write out."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from mmrjax.games.base import AbstractGame
from mmrjax.games.large_trials import LargeTrial, index_rule
from mmrjax.games.named_games import Innovations
from mmrjax.nature.continuum.large_samples import LevelSearch, effort_for
from mmrjax.nature.continuum.priors import Prior as BoundedPrior
from mmrjax.nature.continuum.priors import least_favourable
from mmrjax.nature.continuum.status_quo_priors import beside_the_status_quo
from mmrjax.numerics import clock
from mmrjax.rules.scores import IndexRule
from mmrjax.runs.cautious_rules import cautious_rule
from mmrjax.runs.narrow_ranges import drawn_into_ranges, tuned_for_two
from mmrjax.runs.settings import Settings
from mmrjax.runs.solution import History, Prior, Solution
from mmrjax.runs.solve import solve

# The most samples that arms may have together, to count as tiny.
_TINY = 60
# Rounding leaves less than this of a regret of 0, for each unit of the largest loss.
_ZERO = 1e-14


class _Bracket(NamedTuple):
    """A rule with a bound on its regret, and a prior with a bound on its Bayes risk."""

    rule: IndexRule
    upper: float
    prior: BoundedPrior
    interrupted: bool = False


def solve_large(game: AbstractGame, trial: LargeTrial, settings: Settings) -> Solution:
    """An index rule and a prior with few states. `max_seconds` replaces the limit on work."""
    with threadpool_limits(1, "blas"):
        found = _among_contenders(trial, settings)
    rule, upper, prior, interrupted = _or_one_choice(trial, found)
    lower = prior.risk
    if upper <= max(_wanted(lower, settings), _zero(trial)):
        status = "converged"
    else:
        status = "interrupted" if interrupted else "approximate"
    heaviest = np.argsort(-prior.weights, kind="stable")
    return Solution(
        lower=lower,
        upper=upper,
        grid=None,
        rule=rule,  # pyright: ignore[reportArgumentType]
        prior=Prior(prior.means[heaviest], prior.weights[heaviest]),
        history=History(np.array([lower]), np.array([upper])),
        status=status,
        solver="index-rule",
        game=game,
    )


def _wanted(lower: float, settings: Settings) -> float:
    return lower * (1 + settings.rtol) + settings.atol


def _zero(trial: LargeTrial) -> float:
    """A bound this low is 0 but for rounding."""
    return _ZERO * max(trial.caution, 1) * (1 + max(trial.costs))


def _among_contenders(trial: LargeTrial, settings: Settings) -> _Bracket:
    """A choice that another is sure to match or beat is never made, and nature keeps it low."""
    kept = trial.contenders
    lowest = np.array([trial.lows])
    if len(kept) == 1:
        prior = BoundedPrior(0.0, lowest, np.ones(1))
        return _Bracket(_always(trial, kept[0]), trial.lead_of_others(kept), prior)
    found = _searched(trial.only(kept), settings)
    means = lowest.repeat(len(found.prior.means), 0)
    means[:, kept] = found.prior.means
    return found._replace(
        rule=index_rule(trial).confined(kept, found.rule),
        upper=found.upper + trial.lead_of_others(kept),
        prior=found.prior._replace(means=means),
    )


def _or_one_choice(trial: LargeTrial, found: _Bracket) -> _Bracket:
    """Where one choice can be beaten by very little, no index rule may be as safe as making it."""
    safest = _safest_choice(trial, found.prior)
    if safest.upper >= found.upper:
        return found
    return safest._replace(interrupted=found.interrupted)


def _safest_choice(trial: LargeTrial, prior: BoundedPrior) -> _Bracket:
    """The best of the rules that ignore the sample."""
    choice = min(range(trial.choices), key=lambda choice: trial.lead_of_others([choice]))
    return _Bracket(_always(trial, choice), trial.lead_of_others([choice]), prior)


def _always(trial: LargeTrial, choice: int) -> IndexRule:
    plain = index_rule(trial)
    return plain.confined([choice], plain.only([choice]))


def _searched(trial: LargeTrial, settings: Settings) -> _Bracket:
    deadline = math.inf if settings.max_seconds is None else clock.now() + settings.max_seconds
    priors = [least_favourable(trial), *beside_the_status_quo(trial), *_with_a_known_arm(trial)]
    prior = max(priors, key=lambda prior: prior.risk)
    effort = effort_for(trial)
    enough = _wanted(prior.risk, settings)
    acceptable = enough
    if settings.max_seconds is None and not settings.has_tolerance:
        enough = effort.ratio * prior.risk
        acceptable = effort.acceptable * prior.risk
    safest = _safest_choice(trial, prior)
    if safest.upper <= enough:
        return safest
    rule = _tuned_rule(trial, prior)
    work = effort.work if settings.max_seconds is None else math.inf
    search = LevelSearch(trial, rule, effort.precision, enough)
    try:
        search.narrow(work, deadline, acceptable)
    except KeyboardInterrupt:
        return _Bracket(rule, search.upper, prior, interrupted=True)
    return _Bracket(rule, search.upper, prior)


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
            if found.status == "interrupted":
                raise KeyboardInterrupt
            means, weights = map(np.asarray, found.prior)
            yield BoundedPrior(found.lower, np.insert(means[:, :-1], long, known, 1), weights)


def _tuned_rule(trial: LargeTrial, prior: BoundedPrior) -> IndexRule:
    welfare = float(prior.weights @ (prior.means - trial.costs).max(1))
    if trial.choices > 2:
        return _restrained_rule(trial, welfare)
    if trial.caution != 1:
        return tuned_for_two(trial, cautious_rule(trial, welfare))
    return tuned_for_two(trial, index_rule(trial))


def _restrained_rule(trial: LargeTrial, welfare: float) -> IndexRule:
    """Among several noisy arms, one is often ahead by luck. Holding them back can pay."""

    def rule(restraint: float) -> IndexRule:
        return drawn_into_ranges(trial, index_rule(trial, restraint))

    def worst_near_the_prior(restraint: float) -> float:
        return LevelSearch(trial, rule(restraint), 0.16).near(welfare)

    alike = max(trial.sizes) + 1 <= 1.5 * (min(trial.sizes) + 1) and trial.status_quo is None
    if alike:
        return rule(0)
    best = 0.0
    least = 0.99 * worst_near_the_prior(0)
    for restraint in np.arange(1, 9) * 0.08:
        bound = worst_near_the_prior(restraint)
        if bound >= least:
            break
        best = float(restraint)
        least = bound
    return rule(best)
