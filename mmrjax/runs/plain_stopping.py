"""Replacing column generation's stopping rule by a plain one that is as good, within tolerance."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from mmrjax.nature.discretize import pose
from mmrjax.numerics import clock
from mmrjax.runs.given_pair import checked_pair
from mmrjax.runs.settings import Settings
from mmrjax.runs.solution import History, Solution
from mmrjax.solvers.base import Step

# Column generation gets this share of the tolerance. The rest is room for a plainer rule.
_FIRST_SHARE = 1 / 3
# The linear programs cannot tell worst cases apart that are closer than this share.
_LEAST_ROOM = 1e-9
# A looser tolerance than this share is not all spent on the average.
_MOST_ROOM = 1e-3
# The cap is this much of the way from the rule's worst case to the tolerance, so that rounding in
# the final check cannot carry it past.
_ROOM_SHARE = 0.95


def with_plain_stopping(solve: Callable[[Settings], Solution], settings: Settings) -> Solution:
    """What `solve` finds, with a rule that is monotone and sensible at every sample.

    The rule stays as it is if the run does not meet the tolerance, or leaves no room within it.
    """
    seconds = math.inf if settings.max_seconds is None else settings.max_seconds
    deadline = clock.now() + seconds
    atol = _FIRST_SHARE * settings.atol
    solution = solve(dataclasses.replace(settings, atol=atol, rtol=_FIRST_SHARE * settings.rtol))

    allowed = solution.lower + settings.atol + settings.rtol * abs(solution.lower)
    if solution.upper > allowed or solution.status in ("interrupted", "unsound"):
        return solution
    solution = dataclasses.replace(solution, status="converged")
    room = min(_ROOM_SHARE * (allowed - solution.upper), _MOST_ROOM * solution.upper)
    if solution.lower <= 0 or room < _LEAST_ROOM * solution.upper:
        return solution
    try:
        return _within(solution, solution.upper + room, deadline)
    except KeyboardInterrupt:
        return dataclasses.replace(solution, status="interrupted")


def _within(solution: Solution, cap: float, deadline: float) -> Solution:
    # This loads HiGHS and much of SciPy, which no other game should wait for.
    from mmrjax.solvers.stopping.least_average import least_average_tables

    assert solution.game is not None
    if clock.now() > deadline:
        return solution
    problem = pose(solution.game, solution.grid)
    means, weights = map(np.asarray, solution.prior)
    states = problem.locate(means)
    distinct = problem.spread(states, len(states))
    plain = least_average_tables(problem, distinct, solution.upper, cap, deadline)
    if plain is None:
        return solution
    found = Step(solution.lower, plain.attacks[0].upper, plain.rule, (states, weights))
    checked = checked_pair(solution.game, problem, found)
    if checked.upper > cap + (cap - solution.upper) * (1 - _ROOM_SHARE):
        return solution
    # No step of the history claims less than the rule that is returned.
    history = History(solution.history.lower, np.maximum(solution.history.upper, checked.upper))
    return dataclasses.replace(solution, rule=checked.rule, upper=checked.upper, history=history)
