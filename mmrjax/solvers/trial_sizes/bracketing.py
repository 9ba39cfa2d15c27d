"""Closing in on the size at which regret meets the target, where it falls as the size grows.

The minimax value does so, since a rule can ignore the units that are added. So a multiple that
misses the target shows that every smaller one does.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

from mmrjax.errors import require_ordered
from mmrjax.solvers.trial_sizes.goal import Found, Goal, OutOfReach

# With bounds that are not exact, the search ends once regret is within this share of the target,
# or the bracket's ends are within it of each other.
_NEAR = 0.99
# It aims at this share of the target, which is well within that.
_AIM = _NEAR**0.3
# A step makes a trial at most this many times larger: with exact bounds, which need tables and are
# costly, and with rough ones.
_EXACT_GROWTH = 16
_ROUGH_GROWTH = 10**4
# With exact bounds, forecasts alone are trusted up to this round.
_FORECAST_ROUNDS = 5
# Sizes to try in the search for one at which no rule can meet the target.
_MOST_ATTEMPTS = 12
# Each is this share of the forecast, so that it is likely to fall on the side that misses.
_JUST_SHORT = 0.999


class Bound(NamedTuple):
    """An `upper` bound on regret. If it `is_exact`, one above the target counts as proof of a miss.

    Even an exact bound has allowances, so a regret that equals the target counts as a miss too.
    """

    upper: float
    is_exact: bool


@dataclasses.dataclass
class _Bracket:
    """The largest multiple seen to miss the target, and the smallest seen to meet it."""

    misses: int = -1
    meets: float = math.inf
    miss_is_proven: bool = True

    def record(self, multiple: int, bound: Bound, target: float) -> None:
        if bound.upper <= target:
            self.meets = multiple
        else:
            self.misses = multiple
            self.miss_is_proven = bound.is_exact

    @property
    def is_closed(self) -> bool:
        return self.meets == self.misses + 1

    @property
    def middle(self) -> float:
        return (self.misses + self.meets) // 2

    def nearest_inside(self, guess: float) -> int:
        return int(min(max(guess, self.misses + 1), self.meets - 1))


def bracket_the_size(goal: Goal, bound_at: Callable[[int], Bound], start: int) -> Found:
    """The least multiple whose bound meets the target; or nearly, where bounds are not exact."""
    bracket = _Bracket()
    tried: dict[int, float] = {}
    multiple = start
    while multiple <= goal.largest:
        round_number = len(tried)
        bound = bound_at(multiple)
        tried[multiple] = bound.upper
        bracket.record(multiple, bound, goal.target)
        if bracket.is_closed:
            return Found(int(bracket.meets), is_smallest=bracket.miss_is_proven, tried=tried)
        if bound.is_exact:
            guess = _exact_guess(goal, bracket, multiple, bound.upper, round_number)
        elif _is_near_enough(goal, bracket, bound.upper):
            return Found(int(bracket.meets), is_smallest=False, tried=tried)
        else:
            guess = _rough_guess(goal, bracket, multiple, bound.upper)
        multiple = bracket.nearest_inside(guess)
    raise OutOfReach


def _is_near_enough(goal: Goal, bracket: _Bracket, regret: float) -> bool:
    just_meets = _NEAR * goal.target <= regret <= goal.target
    is_narrow = _NEAR * bracket.meets < bracket.misses
    return just_meets or is_narrow


def _exact_guess(
    goal: Goal, bracket: _Bracket, multiple: int, regret: float, round_number: int
) -> float:
    """The forecast. If the first rounds have not closed the bracket, every other one doubles the
    size or bisects the bracket instead, so that poor forecasts cannot make the search crawl."""
    forecast = goal.forecast(multiple, regret)
    if round_number <= _FORECAST_ROUNDS or round_number % 2 == 0:
        return min(forecast, _EXACT_GROWTH * multiple + 1, goal.largest)
    if bracket.meets == math.inf:
        return min(2 * bracket.misses, goal.largest)
    return bracket.middle


def _rough_guess(goal: Goal, bracket: _Bracket, multiple: int, regret: float) -> float:
    """The forecast for a regret just under the target; or the middle, if it leaves the bracket."""
    forecast = goal.forecast(multiple, regret / _AIM)
    guess = min(forecast, _ROUGH_GROWTH * multiple + 1, goal.largest)
    if bracket.meets == math.inf or bracket.misses < guess < bracket.meets:
        return guess
    return bracket.middle


def fewest_possible(goal: Goal, found: Found, risk_at: Callable[[int], float]) -> int | None:
    """A multiple below which no rule can meet the target, if one is found near `found`.

    `risk_at` gives a lower bound on a multiple's minimax value, such as a prior's Bayes risk.
    """
    multiple = found.multiple
    for attempt in range(1, _MOST_ATTEMPTS + 1):
        risk = risk_at(multiple)
        require_ordered(risk, found.tried.get(multiple, math.inf), "the minimax regret")
        if risk > goal.target:
            return multiple + 1
        # Regret falls with the size's root, or more slowly where outcomes are rare. So each
        # attempt steps further than the last.
        shrinkage = _JUST_SHORT * (risk / goal.target) ** 2
        multiple = math.floor(multiple * shrinkage**attempt)
    return None
