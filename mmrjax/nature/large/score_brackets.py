"""Bounds from both sides on the maximum regret of a given score rule, at any size."""

import itertools

import numpy as np
from jaxtyping import Float
from threadpoolctl import threadpool_limits

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large.allowances import least_losses
from mmrjax.nature.large.count_windows import windowed_bracket
from mmrjax.nature.large.effort import WORK, effort_for
from mmrjax.nature.large.level_search import LevelSearch
from mmrjax.nature.large.mean_cells import Bracket
from mmrjax.nature.large.short_arms import short_arm_bracket
from mmrjax.rules.index_rule import IndexRule
from mmrjax.rules.scores import FINE_SCORES, AbstractScoreRule

# A bracket this narrow is not worth a second method.
_NARROW = 1.05
# Scores that move in steps cost more to enclose, so among several arms the search starts coarser.
_PRECISION_FOR_STEPS = 0.14
# States are tried with the gaps at the highest bound changed by these shares.
_GAP_CHANGES = (0, 0.15, -0.15, 0.3)
# From the best of those, one mean at a time moves by these shares of the largest gap.
_MOVES = (-1, 1, -0.4, 0.4, -0.15, 0.15)
# With more arms than this, those moves would cost more than the search.
_MOST_CLIMBING_ARMS = 6
# Scores at which chances are summed while states are compared.
_ROUGH_SCORES = 2**15
# The total work that is allowed after each look for a bad state. The last look ends the search.
_WORK_AFTER_EACH_LOOK = (WORK / 5, WORK, 0)

State = Float[np.ndarray, " choices"]


def bracket(trial: LargeTrial, rule: AbstractScoreRule, enough: float = 0.0) -> Bracket:
    """The upper bound is refined until it is low `enough`, or nearly tight."""
    with threadpool_limits(1, "blas"):
        if isinstance(rule, IndexRule):
            return _among_choices_that_matter(trial, rule, enough)
        return _by_any_method(trial, rule, enough)


def _among_choices_that_matter(trial: LargeTrial, rule: IndexRule, enough: float) -> Bracket:
    """Lemma 4.1. R = (the lead of the choices that are never made) + (the regret without them)."""
    kept = rule.possible_choices()
    if len(kept) == 1:
        return _for_one_choice(trial, kept[0])
    found = _by_any_method(trial.only(kept), rule.only(kept), enough)
    if len(kept) == trial.choices:
        return found
    upper = min(found.upper + trial.lead_of_others(kept), trial.largest_loss)

    def with_the_others_high(own_means: State, own_regret: float) -> Bracket:
        means = np.array(trial.highs)
        means[kept] = own_means
        # Every choice that is made then loses this much more.
        lead = float(least_losses(trial, means)[kept].min())
        return Bracket(own_regret + lead, upper, means)

    at_their_worst = with_the_others_high(found.means, found.lower)
    at_their_lowest = with_the_others_high(np.take(trial.lows, kept), 0.0)
    return max(at_their_worst, at_their_lowest, key=lambda each: each.lower)


def _for_one_choice(trial: LargeTrial, choice: int) -> Bracket:
    """A rule that always makes one choice does worst where that is low and the others are high."""
    means = np.array(trial.highs)
    means[choice] = trial.lows[choice]
    loss = float(least_losses(trial, means)[choice])
    return Bracket(loss, trial.lead_of_others([choice]), means)


def _by_any_method(trial: LargeTrial, rule: AbstractScoreRule, enough: float) -> Bracket:
    """The quick methods that suit the trial, and the search over levels if they leave a gap."""
    brackets = []
    for method in (short_arm_bracket, windowed_bracket):
        found = method(trial, rule)
        if found is None:
            continue
        brackets.append(found)
        best = _narrowest(brackets)
        if best.upper <= _goal(enough, _NARROW * best.lower):
            return best
    return _narrowest([*brackets, _by_levels(trial, rule, enough)])


def _goal(enough: float, default: float) -> float:
    """The bound that the caller asked for, if there is one."""
    return enough if enough > 0 else default


def _narrowest(brackets: list[Bracket]) -> Bracket:
    attained = max(brackets, key=lambda found: found.lower)
    return attained._replace(upper=min(found.upper for found in brackets))


def _by_levels(trial: LargeTrial, rule: AbstractScoreRule, enough: float) -> Bracket:
    """Look for a bad state, narrow the bound towards the regret there, and repeat."""
    effort = effort_for(trial)
    precision = effort.precision
    if trial.choices > 2 and not rule.contiguous:
        precision = max(precision, _PRECISION_FOR_STEPS)
    search = LevelSearch(trial, rule, precision, enough)
    search.start()
    lower = 0.0
    worst = np.array(trial.lows)
    for work in _WORK_AFTER_EACH_LOOK:
        states = _states_near(trial, search.means)
        start = max(states, key=lambda means: _least_regret(trial, rule, means, _ROUGH_SCORES))
        for means in (start, _climbed(trial, rule, start)):
            regret = _least_regret(trial, rule, means, FINE_SCORES)
            if regret > lower:
                lower = regret
                worst = means
        search.bounds.enough = _goal(enough, effort.ratio * lower)
        search.narrow(work, acceptable=_goal(enough, effort.acceptable * lower))
    return Bracket(lower, search.upper, worst)


def _least_regret(trial: LargeTrial, rule: AbstractScoreRule, means: State, scores: int) -> float:
    """Lemma 4.22. At most the regret at `means`."""
    return float(rule.least_chances(means, scores) @ least_losses(trial, means))


def _climbed(trial: LargeTrial, rule: AbstractScoreRule, means: State) -> State:
    """A state near `means` where regret is at least as high."""
    arms = len(trial.sizes)
    if arms > _MOST_CLIMBING_ARMS:
        return means
    gap = np.ptp(means - trial.costs)
    highest = _least_regret(trial, rule, means, _ROUGH_SCORES)
    for move, arm in itertools.product(_MOVES, range(arms)):
        moved = means.copy()
        moved[arm] = np.clip(means[arm] + move * gap, trial.lows[arm], trial.highs[arm])
        regret = _least_regret(trial, rule, moved, _ROUGH_SCORES)
        if regret > highest:
            highest = regret
            means = moved
    return means


def _states_near(trial: LargeTrial, means: State) -> list[State]:
    """Allowed states with about these gaps: at this level, and nearer to the middle."""
    welfare = means - trial.costs
    gaps = welfare.max() - welfare
    # The bound is flat, so its top may be far from the level where variance is highest.
    to_the_middle = 0.5 - means.mean()
    furthest_down = np.subtract(trial.lows, means).max()
    furthest_up = np.subtract(trial.highs, means).min()
    centred = means + np.clip(to_the_middle, furthest_down, furthest_up)
    states = [state + change * gaps for state in (means, centred) for change in _GAP_CHANGES]
    return [np.clip(state, trial.lows, trial.highs) for state in states]
