"""The smallest trial for a fixed rule, whose regret can rise with the size.

Every smaller trial must then be ruled out on its own. One state with regret above the target is
proof of that, and the last worst case nearly always gives one. Only when it does not is the whole
set of means searched.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from mmrjax.solvers.trial_sizes.bracketing import Bound, bracket_the_size
from mmrjax.solvers.trial_sizes.goal import FORECASTS_FROM, Found, Goal, OutOfReach

# A forecast is taken to be at most this many times too high.
_FORECAST_ERROR = 1.5
# This many multiples above the answer are tried, to see whether they miss the target again.
_LOOK_AHEAD = 10


class SearchedSize(NamedTuple):
    """What a search of all means found at one multiple.

    `upper` bounds the rule's regret there. `lower_at` tries the worst state at another multiple,
    and so gives a lower bound on the maximum regret at that one.
    """

    upper: float
    lower_at: Callable[[int], float]


class FixedRule(Protocol):
    """The bounds on one rule's regret, at any multiple."""

    def is_too_large(self, multiple: int) -> bool:
        """Whether trials up to this one are too many and too large to rule out one by one."""
        ...

    def searched(self, multiple: int) -> SearchedSize:
        """The worst case, from the rule's table."""
        ...

    def rough_bound(self, multiple: int) -> Bound:
        """A bound on the worst case that serves at any size."""
        ...


def rule_out_sizes(goal: Goal, rule: FixedRule, multiples: Iterable[int]) -> Found:
    """The first multiple that meets the target; or, if it lies too far off, some one that does.

    `multiples` must count from 1 to the goal's largest. It may show the progress as it does so.
    """
    tried: dict[int, float] = {}
    last_search = None
    forecast = 0.0
    for multiple in multiples:
        least_expected = min(int(forecast / _FORECAST_ERROR), goal.largest)
        if rule.is_too_large(max(multiple, least_expected)):
            start = max(int(forecast), multiple)
            # Regret may fall far faster than was forecast, so only a bound may end the search.
            if start > goal.largest:
                start = multiple
            found = bracket_the_size(goal, rule.rough_bound, start)
            return found._replace(tried=tried | found.tried)

        tried[multiple] = 0.0 if last_search is None else last_search.lower_at(multiple)
        if tried[multiple] <= goal.target:
            last_search = rule.searched(multiple)
            # This bound is sharp to within its allowances, so one above the target is a miss.
            tried[multiple] = last_search.upper
            if last_search.upper <= goal.target:
                relapses = _relapses(goal, multiple, last_search)
                return Found(multiple, is_smallest=True, tried=tried, relapses=relapses)
        if multiple >= FORECASTS_FROM:
            forecast = goal.forecast(multiple, tried[multiple])
    raise OutOfReach


def _relapses(goal: Goal, answer: int, search: SearchedSize) -> tuple[int, ...]:
    later = range(answer + 1, answer + _LOOK_AHEAD + 1)
    return tuple(multiple for multiple in later if search.lower_at(multiple) > goal.target)
