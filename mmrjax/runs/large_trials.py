"""Solving and evaluating trials whose rules are too large to write out."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from mmrjax.games.base import AbstractGame
from mmrjax.games.large_trials import LargeTrial, index_rule
from mmrjax.games.named_games import Innovations
from mmrjax.nature.large.level_search import LevelSearch, effort_for
from mmrjax.nature.large.priors import Prior as BoundedPrior
from mmrjax.nature.large.priors import least_favourable
from mmrjax.nature.large.status_quo_priors import beside_the_status_quo
from mmrjax.numerics import clock
from mmrjax.rules.index_rule import IndexRule
from mmrjax.runs.settings import Settings
from mmrjax.runs.solution import History, Prior, Solution
from mmrjax.runs.solve import solve
from mmrjax.solvers.index.cautious_rules import cautious_rule
from mmrjax.solvers.index.narrow_ranges import drawn_into_ranges, tuned_for_two
from mmrjax.solvers.index.range_holds import held_to_ranges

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
    deadline = math.inf if settings.max_seconds is None else clock.now() + settings.max_seconds
    # A choice that another is sure to match or beat is never made.
    with threadpool_limits(1, "blas"):
        rule, upper, prior, interrupted = _among(trial, trial.contenders, settings, deadline)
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


def _among(trial: LargeTrial, kept: list[int], settings: Settings, deadline: float) -> _Bracket:
    """A rule that makes only the choices `kept`, and a prior that holds the others at their lowest.

    The prior's risk is a lower bound for the whole trial only if every contender is kept.
    """
    lowest = np.array([trial.lows])
    if len(kept) == 1:
        plain = index_rule(trial)
        always = plain.confined(kept, plain.only(kept))
        return _Bracket(always, trial.lead_of_others(kept), BoundedPrior(0.0, lowest, np.ones(1)))
    found = _best_found(trial.only(kept), settings, deadline)
    means = lowest.repeat(len(found.prior.means), 0)
    means[:, kept] = found.prior.means
    return found._replace(
        rule=index_rule(trial).confined(kept, found.rule),
        upper=found.upper + trial.lead_of_others(kept),
        prior=found.prior._replace(means=means),
    )


def _best_found(trial: LargeTrial, settings: Settings, deadline: float) -> _Bracket:
    """The better of two rules: one among all the choices, and one that leaves out short arms.

    The second wins where one choice can be beaten by so little that a short arm could never show
    it, and every time that it is chosen is a gamble.
    """
    priors = [least_favourable(trial), *beside_the_status_quo(trial), *_with_a_known_arm(trial)]
    prior = max(priors, key=lambda prior: prior.risk)
    kept = trial.well_measured
    if len(kept) == trial.choices:
        return _searched(trial, prior, settings, deadline)

    @functools.cache
    def without_short_arms() -> _Bracket:
        return _among(trial, kept, Settings(), deadline)._replace(prior=prior)

    forgone = trial.lead_of_others(kept)
    enough = _goals(trial, prior, settings).enough
    if forgone <= enough:
        found = without_short_arms()
        if found.upper <= enough or found.interrupted:
            return found
    with_all = _searched(trial, prior, settings, deadline)
    if with_all.upper <= forgone or with_all.interrupted:
        return with_all
    without = without_short_arms()
    better = min(with_all, without, key=lambda found: found.upper)
    return better._replace(interrupted=without.interrupted)


class _Goals(NamedTuple):
    """A search ends once its bound is low `enough`, and works harder until it is `acceptable`."""

    enough: float
    acceptable: float


def _goals(trial: LargeTrial, prior: BoundedPrior, settings: Settings) -> _Goals:
    if settings.max_seconds is not None or settings.has_tolerance:
        wanted = _wanted(prior.risk, settings)
        return _Goals(wanted, wanted)
    effort = effort_for(trial)
    return _Goals(effort.ratio * prior.risk, effort.acceptable * prior.risk)


def _searched(
    trial: LargeTrial, prior: BoundedPrior, settings: Settings, deadline: float
) -> _Bracket:
    rule = held_to_ranges(trial, _tuned_rule(trial, prior))
    effort = effort_for(trial)
    goals = _goals(trial, prior, settings)
    work = effort.work if settings.max_seconds is None else math.inf
    search = LevelSearch(trial, rule, effort.precision, goals.enough)
    try:
        search.narrow(work, deadline, goals.acceptable)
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
