"""Floors and ceilings on scores, so that no arm's luck counts for more than its range allows.

An arm whose mean is at most 0.6 should lose to a rival whose sample is clearly above 0.6, whatever
its own. Likewise it should beat one that is clearly below its own lowest mean.

The normal limit only proposes a rule here. Its bound is proven like any other's.
"""

import dataclasses
import functools
import itertools
import math

import numpy as np
from scipy.special import ndtr

from mmrjax.games.large_trials import LargeTrial
from mmrjax.numerics.binomial import rough_error
from mmrjax.rules.index_rule import IndexRule

# The two sides of a range, as the signs of the ways out of it.
_ABOVE = 1
_BELOW = -1
# How far a rival's sample may have to be outside the range, in its own standard errors.
_MARGINS = (0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3)
# The least margin is taken that raises the highest regret between the two by under this share.
_PRICE = 0.003
# A rival this much noisier is seldom clear of an arm's range without beating its score too. Its
# own scores are shrunk or held back, so a tie with them could lie inside that range.
_NOISIER = 3
# Gaps of more standard errors than this add no regret.
_REACH = 4
# The normal limit is taken at this many gaps, and integrated over as many scores.
_POINTS = 60
# The normal limit's numbers are rounded to so many significant digits, so like pairs share work.
_DIGITS = 2
# The margins that are kept for them: more than the pairs of dozens of arms need.
_REMEMBERED = 4096


def held_to_ranges(trial: LargeTrial, rule: IndexRule) -> IndexRule:
    """`rule`, with the tightest floor and ceiling for each arm that any rival calls for."""
    floors = list(rule.floors)
    ceilings = list(rule.ceilings)
    for arm, rival in itertools.permutations(range(len(trial.sizes)), 2):
        ceiling = _hold_against(trial, rule, arm, rival, _ABOVE)
        if ceiling is not None:
            ceilings[arm] = min(ceilings[arm], ceiling)
        floor = _hold_against(trial, rule, arm, rival, _BELOW)
        if floor is not None:
            floors[arm] = max(floors[arm], floor)
    # Different rivals' scores are on slightly different scales, so the two could cross.
    floors = [min(floor, ceiling) for floor, ceiling in zip(floors, ceilings)]
    return dataclasses.replace(rule, floors=tuple(floors), ceilings=tuple(ceilings))


def _hold_against(
    trial: LargeTrial, rule: IndexRule, arm: int, rival: int, side: int
) -> float | None:
    """The score at which `arm` ties with a `rival` that is clear of its range on one `side`.

    It is None unless the rival's own range lies on both sides of that end, after costs. It is None
    too if the rival is much noisier.
    """
    end = trial.highs[arm] if side == _ABOVE else trial.lows[arm]
    # At this mean the rival is as good as the arm at that end.
    break_even = end - trial.costs[arm] + trial.costs[rival]
    if not trial.lows[rival] < break_even < trial.highs[rival]:
        return None
    rival_error = rough_error(trial.sizes[rival], break_even * (1 - break_even))
    own_error = rough_error(trial.sizes[arm], end * (1 - end))
    if rival_error > _NOISIER * own_error:
        return None

    # The normal limit, in standard errors of the rival's score.
    unit = rival_error * rule.stretch(rival)
    own_score = float(rule.score(arm, np.array(end)))
    lead = side * (own_score - _tying_score(rule, arm, rival, break_even)) / unit
    noise = own_error * rule.stretch(arm) / unit
    rivals_far_end = trial.lows[rival] if side == _ABOVE else trial.highs[rival]
    room = abs(break_even - rivals_far_end) / rival_error
    margin = _least_margin(_rounded(lead), _rounded(noise), _rounded(room))

    clear_share = break_even + side * margin * rival_error
    if not 0 < clear_share < 1:  # No sample of the rival's is that far out.
        return None
    return _tying_score(rule, arm, rival, clear_share)


def _tying_score(rule: IndexRule, arm: int, rival: int, rivals_share: float) -> float:
    """The score that `arm` needs, after costs, to tie with a `rival` at this share of successes."""
    rivals_score = float(rule.score(rival, np.array(rivals_share)))
    return rivals_score - rule.costs[rival] + rule.costs[arm]


def _rounded(number: float) -> float:
    return float(f"{number:.{_DIGITS}g}")


@functools.lru_cache(maxsize=_REMEMBERED)
def _least_margin(lead: float, noise: float, room: float) -> float:
    """For a ceiling, with the arm's mean at the top of its range. A floor is the mirror image.

    In the rival's standard errors, the arm's score has a mean of `lead` and a deviation of `noise`.
    The rival's mean is at most `room` behind. A ceiling adds to the chance of choosing the rival
    where its score is above the ceiling and the arm's free score is higher still.
    """
    error_of_difference = math.hypot(1, noise)
    least_gap = min(room, 1) / _POINTS
    largest_gap = min(room, _REACH * error_of_difference + abs(lead))
    gaps = np.geomspace(least_gap, largest_gap, _POINTS)
    free_regrets = gaps * ndtr(-(gaps + lead) / error_of_difference)
    step = _REACH / _POINTS
    for margin in _MARGINS:
        # The midpoint rule, over the rival's scores above the ceiling.
        scores = margin + step * (np.arange(_POINTS) + 0.5)
        densities = np.exp(-((scores + gaps[:, None]) ** 2) / 2) / math.sqrt(2 * math.pi)
        arm_would_win = ndtr((lead - scores) / noise)
        added_regrets = gaps * (step * densities @ arm_would_win)
        if (free_regrets + added_regrets).max() <= (1 + _PRICE) * free_regrets.max():
            return margin
    return _MARGINS[-1]
