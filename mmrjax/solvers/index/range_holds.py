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
_POINTS = 60
# The normal limit's numbers are rounded to this many digits, so that like pairs share the work.
_DIGITS = 2


def held_to_ranges(trial: LargeTrial, rule: IndexRule) -> IndexRule:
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
    floors = list(map(min, floors, ceilings))
    return dataclasses.replace(rule, floors=tuple(floors), ceilings=tuple(ceilings))


def _hold_against(
    trial: LargeTrial, rule: IndexRule, arm: int, rival: int, side: int
) -> float | None:
    """The score at which `arm` ties with a `rival` that is clear of its range on one `side`.

    It is None if the rival's own range does not reach past that end, or if it is much noisier.
    """
    end = trial.highs[arm] if side == _ABOVE else trial.lows[arm]
    # At this mean the rival is as good as the arm at that end.
    even = end - trial.costs[arm] + trial.costs[rival]
    low = trial.lows[rival]
    high = trial.highs[rival]
    if not low < even < high:
        return None

    def tying_score(share: float) -> float:
        return float(rule.score(rival, np.array(share))) - rule.costs[rival] + rule.costs[arm]

    error = rough_error(trial.sizes[rival], even * (1 - even))
    own_error = rough_error(trial.sizes[arm], end * (1 - end))
    if error > _NOISIER * own_error:
        return None
    unit = error * rule.stretch(rival)
    lead = side * (float(rule.score(arm, np.array(end))) - tying_score(even)) / unit
    noise = own_error * rule.stretch(arm) / unit
    room = (even - low if side == _ABOVE else high - even) / error
    margin = _least_margin(*(float(f"{x:.{_DIGITS}g}") for x in (lead, noise, room)))
    clear = even + side * margin * error
    return tying_score(clear) if 0 < clear < 1 else None


@functools.lru_cache(maxsize=4096)
def _least_margin(lead: float, noise: float, room: float) -> float:
    """For a ceiling, with the arm's mean at the top of its range. A floor is the mirror image.

    In the rival's standard errors, the arm's score has a mean of `lead` and a deviation of `noise`.
    The rival's mean is at most `room` behind. A ceiling adds to the chance of choosing the rival
    where its score is above the ceiling and the arm's free score is higher still.
    """
    spread = math.hypot(1, noise)
    gaps = np.geomspace(min(room, 1) / _POINTS, min(room, _REACH * spread + abs(lead)), _POINTS)
    free = gaps * ndtr(-(gaps + lead) / spread)
    step = _REACH / _POINTS
    for margin in _MARGINS:
        scores = margin + step * (np.arange(_POINTS) + 0.5)
        densities = np.exp(-((scores + gaps[:, None]) ** 2) / 2) / math.sqrt(2 * math.pi)
        added = gaps * (step * densities @ ndtr((lead - scores) / noise))
        if (free + added).max() <= (1 + _PRICE) * free.max():
            return margin
    return _MARGINS[-1]
