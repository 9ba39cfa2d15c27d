"""Choosing an index rule's parameters. Nothing here is part of a bound: any rule can be proven."""

from mmrjax.games.large_trials import LargeTrial, index_rule
from mmrjax.nature.large.level_search import LevelSearch
from mmrjax.nature.large.priors import Prior
from mmrjax.rules.index_rule import IndexRule
from mmrjax.solvers.index.cautious_rules import cautious_rule
from mmrjax.solvers.index.narrow_ranges import drawn_into_ranges, tuned_for_two
from mmrjax.solvers.index.range_holds import held_to_ranges

# Arms whose sizes are within this factor are about equally noisy, and none is held back.
_ALIKE = 1.5
# The restraints to try rise by this many standard errors, so many times.
_RESTRAINT_STEP = 0.08
_RESTRAINT_STEPS = 8
# Restraints are compared by a bound of this rough precision. The first must bring it below this
# share of what it is without any.
_ROUGH = 0.16
_WORTHWHILE = 0.99


def tuned_rule(trial: LargeTrial, prior: Prior) -> IndexRule:
    """A rule that does well where the `prior` lies, and respects the ranges of the means."""
    best_welfare = float(prior.weights @ (prior.means - trial.costs).max(1))
    if trial.choices > 2:
        rule = _restrained_rule(trial, best_welfare)
    elif trial.caution != 1:
        rule = tuned_for_two(trial, cautious_rule(trial, best_welfare))
    else:
        rule = tuned_for_two(trial, index_rule(trial))
    return held_to_ranges(trial, rule)


def _restrained_rule(trial: LargeTrial, best_welfare: float) -> IndexRule:
    """Among several noisy arms, one is often ahead by luck. Holding them back can pay.

    The restraint is raised for as long as the worst case near the prior falls.
    """

    def rule_with(restraint: float) -> IndexRule:
        return drawn_into_ranges(trial, index_rule(trial, restraint))

    def worst_near_the_prior(rule: IndexRule) -> float:
        return LevelSearch(trial, rule, _ROUGH).near(best_welfare)

    best = rule_with(0)
    are_alike = max(trial.sizes) + 1 <= _ALIKE * (min(trial.sizes) + 1)
    if are_alike and trial.status_quo is None:
        return best
    to_beat = _WORTHWHILE * worst_near_the_prior(best)
    for step in range(1, _RESTRAINT_STEPS + 1):
        rule = rule_with(step * _RESTRAINT_STEP)
        worst = worst_near_the_prior(rule)
        if worst >= to_beat:
            break
        best = rule
        to_beat = worst
    return best
