"""A table in two stages: the minimax value first, and then the least average regret near it."""

import contextlib
import dataclasses
import math
from typing import NamedTuple, cast

import numpy as np
from threadpoolctl import threadpool_limits

from mmrjax.games.trial import AbstractTrialGame
from mmrjax.nature.discretize import pose
from mmrjax.nature.spaces.trial import TrialProblem
from mmrjax.numerics import clock
from mmrjax.rules.rule import Rule
from mmrjax.runs.settings import Settings
from mmrjax.runs.solution import Solution
from mmrjax.runs.solve import solve
from mmrjax.solvers.column_generation import ColumnGeneration
from mmrjax.solvers.least_average.cutting_planes import Candidate, least_average, worst_case
from mmrjax.solvers.least_average.monotone import Neighbours, levelled
from mmrjax.solvers.least_average.program import Cap

# The second aim may raise the worst case by this share of the minimax value.
_SLACK = 1e-3
# How far apart the bounds may then lie, as a share of the value.
_TWO_ARMS_GAP = 0.002
_MANY_ARMS_GAP = 0.01
# Each stage's accuracy, by the number of arms. Twice this and the slack fit within that gap.
_ACCURACY = {1: 2e-4, 2: 2e-4, 3: 2e-3}
_MANY_ARMS_ACCURACY = 4e-3
# A table of one or two arms with so few samples can afford this finer accuracy.
_FEW_SAMPLES = 4000
_FINE_ACCURACY = 1e-5
# Of a tolerance that the user gives, each stage and the slack take this share.
_SHARE_OF_TOLERANCE = 0.3
# No accuracy finer than this share of the value is sought: the linear program would lose it.
_FINEST = 1e-9
# Nor is one finer than this share of the gap that rounding leaves where the value is 0.
_SHARE_OF_ZERO_GAP = 0.01
# Monotonicity may raise the worst case by this share.
_PRICE_OF_MONOTONICITY = 0.01
# The default limit on each stage's work, in seconds of an ordinary core. Only games with
# restrictions or unseen outcomes come near it.
_WORK_SECONDS = 8.0
_UNFINISHED = (
    "The search for the least average regret did not finish, so this rule was chosen for its "
    "worst case alone. A longer limit (--seconds) may let it."
)
_WITHOUT_ACTIONS = (
    "The policy gives only its best reply, so this rule was chosen for its worst case alone, and "
    "not for its average regret."
)


class Outcome(NamedTuple):
    """A solution, and what the user must know about its rule."""

    solution: Solution
    notes: tuple[str, ...] = ()


def minimax_stage(game: AbstractTrialGame, settings: Settings, steps: int | None) -> Solution:
    """Column generation's solution. `steps` is a limit for when the user has set none."""
    limits = dataclasses.asdict(settings)
    if settings.has_tolerance:
        limits["atol"] *= _SHARE_OF_TOLERANCE
        limits["rtol"] *= _SHARE_OF_TOLERANCE
    else:
        limits["rtol"] = _default_accuracy(game)
    if settings.max_seconds is not None:
        limits["max_seconds"] = settings.max_seconds / 2
    if _has_own_limits(settings):
        return solve(game, ColumnGeneration(), **limits)
    limits |= {"max_seconds": _WORK_SECONDS, "max_steps": steps}
    with clock.counting_work():
        found = solve(game, ColumnGeneration(), **limits)
    if found.status == "max_seconds":  # No time was measured, and more steps are the remedy.
        return dataclasses.replace(found, status="max_steps")
    return found


def average_stage(first: Solution, lower: float, settings: Settings) -> Outcome:
    """`first` with the rule of least average regret. `lower` is the bound to be reported."""
    if first.status == "interrupted":
        return Outcome(first)
    assert isinstance(first.game, AbstractTrialGame)
    if not first.game.declared_parts().rules.has_actions:
        return Outcome(first, (_WITHOUT_ACTIONS,))
    if settings.max_seconds is not None:
        timing = contextlib.nullcontext()
        seconds = settings.max_seconds / 2
    else:
        timing = clock.counting_work()
        seconds = math.inf if settings.has_tolerance else _WORK_SECONDS
    try:
        with timing, threadpool_limits(1, "blas"):
            return _SecondStage(first, lower, settings, seconds).outcome()
    except KeyboardInterrupt:
        return Outcome(dataclasses.replace(first, status="interrupted"))


def allowed_gap(game: AbstractTrialGame, lower: float, settings: Settings) -> float:
    """How far apart the bounds may lie, for the status to be "converged"."""
    if settings.has_tolerance:
        return settings.atol + settings.rtol * lower
    if len(game.trial_design().counts) <= 2:
        return lower * _TWO_ARMS_GAP
    return lower * _MANY_ARMS_GAP


def _has_own_limits(settings: Settings) -> bool:
    return settings.has_tolerance or (settings.max_steps, settings.max_seconds) != (None, None)


def _default_accuracy(game: AbstractTrialGame) -> float:
    design = game.trial_design()
    arms = len(design.counts)
    if arms <= 2 and math.prod(design.samples.shape) <= _FEW_SAMPLES:
        return _FINE_ACCURACY
    return _ACCURACY.get(arms, _MANY_ARMS_ACCURACY)


class _SecondStage:
    """Finds the rule of least average regret, and falls back step by step where it cannot."""

    def __init__(self, first: Solution, lower: float, settings: Settings, seconds: float) -> None:
        assert isinstance(first.game, AbstractTrialGame)
        problem = cast(TrialProblem, pose(first.game, first.grid))
        self.first = first
        self.problem = problem
        self.seconds = seconds
        self.minimax = np.asarray(problem.as_rule(first.rule))

        unit = max(abs(first.upper), float(problem.zero_gap))
        slack = _SLACK * unit
        accuracy = _default_accuracy(first.game) * unit
        affordable = first.upper + _PRICE_OF_MONOTONICITY * unit
        if settings.has_tolerance:
            gap = allowed_gap(first.game, abs(lower), settings)
            accuracy = max(_SHARE_OF_TOLERANCE * gap, _FINEST * unit)
            slack = min(slack, accuracy)
            affordable = lower + gap
        accuracy = max(accuracy, _SHARE_OF_ZERO_GAP * float(problem.zero_gap))
        self.cap = Cap(first.upper + slack, unit, slack, accuracy)
        self.affordable = max(affordable, self.cap.limit + accuracy)

        is_ordered = problem.space.parts.chooses_arms
        self.neighbours = Neighbours(problem, len(problem.counts) if is_ordered else 0)

    def outcome(self) -> Outcome:
        found = self._least_average(self.neighbours)
        if found and found.upper <= self.affordable:
            return self._with(found)
        if found and found.is_final and self.neighbours.fewer.size:
            return self._without_monotonicity(found.upper)
        return self._unfinished()

    def _least_average(self, neighbours: Neighbours) -> Candidate | None:
        states = self.problem.locate(np.asarray(self.first.prior.means))
        deadline = clock.now() + self.seconds
        return least_average(self.problem, self.cap, neighbours, self.minimax, states, deadline)

    def _with(self, found: Candidate, *notes: str) -> Outcome:
        rule = Rule(np.moveaxis(found.rule, 0, -1), self.problem.samples)
        return Outcome(dataclasses.replace(self.first, rule=rule, upper=found.upper), notes)

    def _without_monotonicity(self, monotone_upper: float) -> Outcome:
        note = (
            "The rule is not monotone: one more success can lower an arm's probability. The best "
            f"monotone rule has a worst case {monotone_upper / self.first.upper - 1:.2%} higher."
        )
        found = self._least_average(Neighbours(self.problem, 0))
        if found and found.upper <= self.affordable:
            return self._with(found, note)
        return Outcome(self.first, (note, _UNFINISHED))

    def _unfinished(self) -> Outcome:
        if not self.neighbours.falls(self.minimax).any():
            return Outcome(self.first, (_UNFINISHED,))
        rule = levelled(self.problem, self.minimax)
        if rule is not None:
            deadline = clock.now() + self.seconds
            upper = worst_case(self.problem, rule, None, self.cap.accuracy, deadline)[1]
            if upper <= self.affordable:
                return self._with(Candidate(rule, upper, is_final=False), _UNFINISHED)
        note = "It is not monotone: one more success can lower an arm's probability."
        return Outcome(self.first, (f"{_UNFINISHED} {note}",))
