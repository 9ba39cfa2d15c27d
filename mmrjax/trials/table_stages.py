"""A table in two stages: the minimax value first, and then the least average regret near it.

This file gives each stage its limits, and says what the user must know of the result.
"""

import contextlib
import dataclasses
import math
from typing import NamedTuple, cast

import numpy as np
from threadpoolctl import threadpool_limits

from mmrjax.games.designs.garbled import Garbled
from mmrjax.games.long_arms import shortened
from mmrjax.games.obstacles import obstacle
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.nature.discretize import pose
from mmrjax.nature.spaces.trial import ZERO_GAP, TrialProblem
from mmrjax.nature.whole_counts import prior_for_whole_counts
from mmrjax.numerics import clock
from mmrjax.rules.rule import Rule
from mmrjax.runs.settings import Settings, SolveOptions
from mmrjax.runs.solution import Prior, Solution
from mmrjax.runs.solve import solve
from mmrjax.solvers.base import Aim
from mmrjax.solvers.column_generation import ColumnGeneration
from mmrjax.solvers.least_average.cutting_planes import Minimax
from mmrjax.solvers.least_average.second_stage import Selection, second_stage
from mmrjax.solvers.least_average.tolerances import allowed_gap, first_stage_aim, second_stage_cap

# The default limit on each stage's work, in seconds of an ordinary core. Only games with
# restrictions or unseen outcomes come near it.
_WORK_SECONDS = 8.0
# Beside a long arm the rule is found in this many steps, and only the prior would need more.
_SHORTENED_STEPS = 40
_UNFINISHED = (
    "The search for the least average regret did not finish, so this rule was chosen for its "
    "worst case alone. A longer limit (--seconds) may let it."
)
_STAYS_FALLING = "It is not monotone: one more success can lower an arm's probability."
_WITHOUT_ACTIONS = (
    "The policy gives only its best reply, so this rule was chosen for its worst case alone, and "
    "not for its average regret."
)


class NotedSolution(NamedTuple):
    """A solution, and what the user must know about its rule."""

    solution: Solution
    notes: tuple[str, ...] = ()


def table_solution(game: AbstractTrialGame, settings: Settings) -> NotedSolution:
    """A table that is near minimax and monotone, and has the least average regret of those."""
    # Rounding a long arm costs a little regret, which a tolerance might not allow.
    may_round = settings.grid is None and not settings.has_tolerance
    with threadpool_limits(1, "blas"):
        short_game = shortened(game) if may_round else None
        if short_game is None:
            first = _minimax_stage(game, settings, default_steps=None)
            found, notes = _average_stage(game, first, first.lower, settings)
        else:
            found, notes = _by_way_of(short_game, game, settings)
    allowed = allowed_gap(game.trial_design(), found.lower, _tolerance(settings))
    status = _status_of_both_stages(found, allowed)
    return NotedSolution(dataclasses.replace(found, game=game, status=status), notes)


def _by_way_of(
    short_game: AbstractTrialGame, game: AbstractTrialGame, settings: Settings
) -> NotedSolution:
    """Both stages for `short_game`, with the rule and the lower bound turned into `game`'s.

    The short game rounds a long arm's count at random. The expanded rule averages over that
    rounding, so it has the same regret in every state and keeps its upper bound.
    """
    # Where the large trials' prior applies, it can give the lower bound, and few steps are needed.
    has_other_prior = obstacle(game.declared_parts()) is None
    steps = _SHORTENED_STEPS if has_other_prior else None
    first = _minimax_stage(short_game, settings, default_steps=steps)
    lower, means, weights = prior_for_whole_counts(
        game, np.asarray(first.prior.means), np.asarray(first.prior.weights)
    )
    found, notes = _average_stage(short_game, first, lower, settings)

    design = short_game.trial_design()
    assert isinstance(design, Garbled)
    whole = dataclasses.replace(
        found,
        rule=Rule(design.expanded(np.asarray(found.rule.table))),
        lower=lower,
        prior=Prior(means, weights),
        history=found.history._replace(lower=np.minimum(found.history.lower, lower)),
    )
    return NotedSolution(whole, notes)


def _tolerance(settings: Settings) -> Aim | None:
    return settings.aim if settings.has_tolerance else None


def _minimax_stage(
    game: AbstractTrialGame, settings: Settings, default_steps: int | None
) -> Solution:
    """Column generation's solution. `default_steps` is a limit for when the user has set none."""
    aim = first_stage_aim(game.trial_design(), _tolerance(settings))
    limits = cast(SolveOptions, dataclasses.asdict(settings))
    limits["atol"] = aim.atol
    limits["rtol"] = aim.rtol
    if settings.max_seconds is not None:  # The other half is for the second stage.
        limits["max_seconds"] = settings.max_seconds / 2
    if settings.has_tolerance or settings.max_steps is not None or settings.max_seconds is not None:
        return solve(game, ColumnGeneration(), **limits)

    limits["max_seconds"] = _WORK_SECONDS
    limits["max_steps"] = default_steps
    with clock.counting_work():
        found = solve(game, ColumnGeneration(), **limits)
    if found.status == "max_seconds":  # No time was measured, and more steps are the remedy.
        return dataclasses.replace(found, status="max_steps")
    return found


def _average_stage(
    game: AbstractTrialGame, first: Solution, lower: float, settings: Settings
) -> NotedSolution:
    """`first` with the rule of least average regret. `lower` is the bound to be reported."""
    if first.status == "interrupted":
        return NotedSolution(first)
    if not game.declared_parts().rules.has_actions:
        return NotedSolution(first, (_WITHOUT_ACTIONS,))
    if settings.max_seconds is not None:
        timing = contextlib.nullcontext()
        seconds = settings.max_seconds / 2
    else:
        timing = clock.counting_work()
        seconds = math.inf if settings.has_tolerance else _WORK_SECONDS
    try:
        with timing, threadpool_limits(1, "blas"):
            problem = cast(TrialProblem, pose(game, first.grid))
            cap = second_stage_cap(problem, lower, first.upper, _tolerance(settings))
            minimax = Minimax(
                rule=np.asarray(problem.as_rule(first.rule)),
                states=problem.locate(np.asarray(first.prior.means)),
            )
            selection = second_stage(problem, minimax, cap, seconds)
            return _with_selection(first, selection, problem)
    except KeyboardInterrupt:
        return NotedSolution(dataclasses.replace(first, status="interrupted"))


def _with_selection(first: Solution, selection: Selection, problem: TrialProblem) -> NotedSolution:
    notes = _on_shortfalls(selection, first.upper)
    replacement = selection.replacement
    if replacement is None:
        return NotedSolution(first, notes)
    rule = Rule(np.moveaxis(replacement.rule, 0, -1), problem.samples)
    return NotedSolution(dataclasses.replace(first, rule=rule, upper=replacement.upper), notes)


def _on_shortfalls(selection: Selection, minimax_upper: float) -> tuple[str, ...]:
    """Notes for a rule that is not monotone, or was not chosen for its average regret."""
    notes = []
    if selection.monotone_upper is not None:
        rise = selection.monotone_upper / minimax_upper - 1
        notes.append(
            "The rule is not monotone: one more success can lower an arm's probability. The best "
            f"monotone rule has a worst case {rise:.2%} higher."
        )
    if selection.stays_falling:
        notes.append(f"{_UNFINISHED} {_STAYS_FALLING}")
    elif not selection.by_average:
        notes.append(_UNFINISHED)
    return tuple(notes)


def _status_of_both_stages(found: Solution, allowed: float) -> str:
    """The status, if the gap may be `allowed`. That of `found` is still the first stage's."""
    if found.status == "interrupted":
        return found.status
    if found.gap <= allowed:
        return "converged"
    # A value of 0 cannot meet a relative tolerance, and needs no better status than it has.
    is_zero = found.lower <= 0 and found.upper <= ZERO_GAP
    if found.status == "converged" and not is_zero:
        return "stalled"
    return found.status
