"""The stopping rule that meets a target for regret with the fewest expected units at worst.

It is the same game, with two things for nature to press on: regret, and the expected units.
"""

import math
from typing import NamedTuple

import numpy as np

from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.nature.normal.space import NormalSpace
from mmrjax.nature.problem import Problem
from mmrjax.nature.stopping.continuum import units_problem
from mmrjax.solvers.base import Step
from mmrjax.solvers.stopping.aims import Aim, Task, diffuse_losses
from mmrjax.solvers.stopping.boundaries import BoundaryFinder, Goal
from mmrjax.solvers.stopping.mixed_tables import mixed_tables
from mmrjax.solvers.stopping.plain_tables import Plain, seldom_randomising
from mmrjax.solvers.stopping.programs import LOWEST, ByState, Terms

# Regret 1% above the target would save about 2% of the units, so at this price no excess pays
# unless the last look has hardly any units to spare.
_TARGET = Terms(price=1e3, least=0)
# In the listed states regret is held this share below the target, which leaves room between them.
# A plan whose last look is barely large enough has to make do with the later margins.
_MARGINS = (3e-4, 1e-5, 1e-7)
# This share of a margin may be used. The rest is for rounding in the final check.
_MARGIN_SHARE = 0.95
# The worst expected units are about this share of the last look's, and are found to this share.
_USUAL_SHARE = 0.5
_UNITS_TOLERANCE = 1e-3
# The average regret and units count this much beside the worst expected units. That settles the
# rule where the worst cases do not reach.
_WEIGHT_OF_AVERAGE = 0.01
# The first states are so many of those in which the last look's regret is over this share of its
# highest.
_FIRST_STATES = 30
_RIDGE = 0.5
_ROUGH_SEARCH = 1e-2
# Boundaries that miss the target are found again for a lower level, up to so many times.
_MOST_TRIES = 8


class Fewest(NamedTuple):
    """A rule and a prior for the game's regret, and a lower bound on any rule's worst units."""

    step: Step
    least_units: float


def fewest_for_counts(problem: Problem, target: float) -> Fewest | None:
    """None if no rule was proven to meet the target."""
    counting = units_problem(problem)
    average = diffuse_losses(problem) / target + diffuse_losses(counting) / _USUAL_SHARE
    states = _first_states(problem, target)
    same_means = counting.locate(np.asarray(problem.means(states)))
    for margin in _MARGINS:
        regret = Aim(problem, target / (1 + margin), _MARGIN_SHARE * margin, _TARGET, states)
        units = Aim(counting, _USUAL_SHARE, _UNITS_TOLERANCE, LOWEST, same_means)
        task = Task([regret, units], _WEIGHT_OF_AVERAGE * average, math.inf)
        mixed = mixed_tables(task, np.asarray(problem.start), _UNITS_TOLERANCE)
        if mixed is not None and mixed.attacks[0].is_met:
            plain = seldom_randomising(task, Plain(mixed.rule, mixed.attacks))
            step = _with_a_prior(regret, mixed.multipliers[0], plain)
            return Fewest(step, _least_units(regret, units, mixed.multipliers, target))
    return None


def _first_states(problem: Problem, target: float) -> np.ndarray:
    tolerance = _ROUGH_SEARCH * target
    _, highest, _ = problem.survey(None, tolerance).worst(problem, problem.start, None)
    search = problem.survey(_RIDGE * float(highest), tolerance)
    ridge, _, _ = search.worst(problem, problem.start, None)
    return problem.spread(np.asarray(ridge), _FIRST_STATES)


def _with_a_prior(regret: Aim, multipliers: ByState, plain: Plain) -> Step:
    if not multipliers.any():  # The target does not bind, and any prior will do.
        multipliers = np.ones(len(multipliers))
    states, weights = _allowed(regret, multipliers / multipliers.sum())
    risk = regret.problem.proven_risk(states, weights)
    return Step(risk, plain.attacks[0].upper, plain.rule, (states, weights))


def _allowed(aim: Aim, weights: ByState) -> tuple[np.ndarray, ByState]:
    """The states that have some of these weights. States that were listed later have none."""
    (used,) = np.nonzero(weights)
    return aim.problem.admitted(aim.states[used], weights[used])


def _least_units(regret: Aim, units: Aim, multipliers: list[ByState], target: float) -> float:
    """Lemma 9.8. With weights q on regret and p on units, any rule that meets the target has

    sum(p) * (its worst units) >= (the Bayes risk of both together) - sum(q) * target.
    """
    on_regret = multipliers[0] / regret.level
    on_units = multipliers[1] / units.level
    total = on_regret.sum() + on_units.sum()
    losses = sum(
        aim.problem.losses_at(*_allowed(aim, weights / total))
        for aim, weights in ((regret, on_regret), (units, on_units))
    )
    computed = float(regret.problem.policy.least_risk(np.asarray(losses)))
    states = len(on_regret) + len(on_units)
    risk = min(aim.problem.lower_bound(computed, states) for aim in (regret, units))
    share = (total * risk - on_regret.sum() * target) / on_units.sum()
    return max(float(share), 0) * regret.space.looks.most_units


def fewest_for_means(
    problem: Problem[NormalSpace], model: NormalLooks, target: float
) -> Fewest | None:
    """None if no boundaries were proven to meet the target."""
    finder = BoundaryFinder(model)
    units = Goal(model.counting_units(), _USUAL_SHARE, LOWEST)
    level = target
    for tries in range(_MOST_TRIES):
        goals = [Goal(model, level, _TARGET), units]
        found = finder.best(goals)
        # The rule that is proven is the very one that a protocol prints.
        rule = problem.as_rule(model.rule(found.boundaries).rounded(model.decimals))
        worst, upper, _ = problem.nature.worst(problem, rule, None)
        if upper <= target:
            break
        # Each miss is made up for more generously than the last.
        level *= (target / float(upper)) ** (2**tries) * (1 - _MARGINS[1])
    else:
        return None

    on_regret, on_units = found.weights
    both, _ = finder.knots.induction(finder.prior(goals, found.weights))
    share = (both - on_regret.sum() * target) / on_units.sum()
    effects, weights, risk = finder.proven_prior(on_regret if on_regret.any() else on_units)
    # The worst state is listed with no weight, so that the final check looks at it too.
    states = np.concatenate([model.states(effects), worst])
    prior = states, np.append(weights, np.zeros(len(worst)))
    return Fewest(Step(risk, upper, rule, prior), max(float(share), 0) * model.most_units)
