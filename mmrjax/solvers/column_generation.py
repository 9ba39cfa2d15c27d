"""Column generation: solve the game on a few states, add those that hurt its rule, and repeat."""

import math
from typing import ClassVar, NamedTuple, Self

import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.nature.discretize import pose
from mmrjax.nature.problem import Problem
from mmrjax.numerics import clock
from mmrjax.numerics.arrays import on_host
from mmrjax.numerics.memory import memory_limit
from mmrjax.solvers.base import AbstractSolver, Aim, Step
from mmrjax.solvers.small_games.base import AbstractSmallGame, States
from mmrjax.solvers.small_games.free_samples import FreeSamples
from mmrjax.solvers.small_games.listed_replies import ListedReplies


class _Budget(NamedTuple):
    """How rough one part of a step may be: a share of the gap that the run wants, or early on a
    share of the present gap."""

    of_wanted: float
    of_present: float

    def tolerance(self, wanted: float, present: float) -> float:
        return max(self.of_wanted * wanted, self.of_present * present)


# The three parts of a step: the small game, nature's search, and the samples left to the default.
# Solving the small game no better than this keeps its solution central, which leaves nature less
# to attack.
_SMALL_GAME = _Budget(1 / 5, 1 / 40)
_SEARCH = _Budget(1 / 4, 1 / 20)
_FIXED_SAMPLES = _Budget(1 / 10, 1 / 100)
# No gap below this share of the value is sought: it would be lost in rounding.
_FINEST = 1e-12
_DEFAULT_STEPS = 200

# A step that leaves this share of the gap is a setback.
_LITTLE_PROGRESS = 0.98
# If nature also found less than this share of the value to add, more steps are unlikely to help,
# so it counts as several.
_LITTLE_HARM = 1e-7
_BAD_SETBACK = 5
# So many setbacks in a row end the run.
_MOST_SETBACKS = 20

# The first states are those within this share of the default rule's worst case.
_RIDGE_DEPTH = 0.4
# A search to this share of the losses' range finds that worst case, and one to this share of the
# worst case finds the states.
_ROUGH_SEARCH = 1e-4
_RIDGE_SEARCH = 1e-3
# States to add in a step with two arms and up to so many units. The first step lists more.
_BATCH = 20
_BATCH_UNITS = 100
_FIRST_BATCHES = 1.5

# The interior-point method holds about this many arrays of states by columns, and of states by
# states.
_COST_ARRAYS = 6
_SQUARE_ARRAYS = 5
_BYTES_PER_FLOAT = 8


class _State(NamedTuple):
    """The small game and its states, the best bounds so far, and the setbacks in a row."""

    states: States
    small_game: AbstractSmallGame
    lower: float
    upper: float
    setbacks: int


class ColumnGeneration(AbstractSolver[_State, Problem]):
    """The default solver, which reaches any tolerance, over all allowed means or on a grid.

    A step solves the game on a short list of states, with most samples left to the evidence. It
    then adds the states where the resulting rule's regret is higher, and frees the samples at
    which the resulting prior disagrees with the evidence. The lists change length, so this solver
    runs in NumPy, always in float64, and compiles nothing.

    Example:
        >>> import mmrjax as mj
        >>> solution = mj.solve(mj.FixedAssignment((5, 8)), mj.ColumnGeneration(), rtol=1e-8)
        >>> solution.status, solution.grid
        ('converged', None)
    """

    on_host: ClassVar[bool] = True

    def init(self, game: Problem) -> _State:
        # A best reply is all that is needed. Listed actions are quicker, as every sample then has
        # its own mixture of them.
        kind = FreeSamples if game.policy.has_actions else ListedReplies
        return _State(np.zeros(0), kind.of(on_host(game)), -math.inf, math.inf, 0)

    def step(
        self, game: Problem, state: _State, n: object, aim: Aim | None = None
    ) -> tuple[_State, Step]:
        game = on_host(game)
        aim = aim or Aim()
        is_first = n == 1
        if is_first:
            state = _along_the_ridge(game, state, aim)
        # About the size of the value, even where that is 0.
        scale = max(abs(state.upper), _RIDGE_SEARCH * abs(state.small_game.default_regrets).max())
        value = scale if is_first else abs(state.lower)
        wanted = max(aim.atol + aim.rtol * value, _FINEST * scale)

        # i) The small game. Its prior bounds the value from below.
        accuracy = _SMALL_GAME.tolerance(wanted, min(state.upper - state.lower, scale))
        small_game, solved = state.small_game.solved(game, state.states, accuracy, aim.deadline)

        # ii) Nature's reply to its rule, in the whole game. That bounds the value from above.
        tolerance = _SEARCH.tolerance(wanted, solved.floor - solved.lower)
        nature = game.survey(solved.floor, tolerance, aim.deadline)
        # In place of a memory, a survey returns whether it ran out of time or work.
        harmful, upper, gave_up = nature.worst(game, solved.rule, None)
        step = Step(solved.lower, float(upper), solved.rule, solved.prior)
        if is_first and state.upper <= step.upper:
            step = step._replace(upper=state.upper, rule=small_game.default_rule)
        best_lower = max(solved.lower, state.lower)
        best_upper = min(float(step.upper), state.upper)

        # iii) The next small game. No state is ever dropped from it, since that cycles.
        fresh = _not_among(game.spread(np.asarray(harmful), _batch(game)), state.states)
        tolerance = _FIXED_SAMPLES.tolerance(wanted, best_upper - best_lower)
        small_game = small_game.answering(game, solved, tolerance).with_states(game, fresh)

        if gave_up and clock.now() < aim.deadline:  # The search's limit on work would recur.
            setbacks = _MOST_SETBACKS
        else:
            found_harm = bool(upper - solved.floor > max(wanted, _LITTLE_HARM * scale))
            setbacks = _setbacks(state, best_upper - best_lower, found_harm)
        states = np.concatenate([state.states, fresh])
        return _State(states, small_game, best_lower, best_upper, setbacks), step

    def terminate(self, game: Problem, state: _State) -> bool:
        states = len(state.states)
        floats = states * (_COST_ARRAYS * state.small_game.columns + _SQUARE_ARRAYS * states)
        return state.setbacks >= _MOST_SETBACKS or _BYTES_PER_FLOAT * floats > memory_limit()

    def make_problem(self, game: AbstractGame, grid: int | None) -> tuple[Self, Problem]:
        return self, pose(game, grid)

    def step_limit(self, game: Problem, asked: int | None) -> int:
        return asked or _DEFAULT_STEPS

    def peak_floats(self, game: Problem) -> int:
        return 0  # `pose` has checked the tables, and `terminate` watches the small game.


def _along_the_ridge(game: Problem, state: _State, aim: Aim) -> _State:
    """Bound the default rule, and start with states wherever it does badly."""
    rule = state.small_game.default_rule

    def attack(floor: float, tolerance: float) -> tuple[States, float]:
        states, upper, _ = game.survey(floor, tolerance, aim.deadline).worst(game, rule, None)
        return np.asarray(states), float(upper)

    worst, rough_upper = attack(math.inf, _ROUGH_SEARCH * float(game.loss_range))
    highest = float(game.regrets_at(rule, worst[:1])[0])
    # A quarter of the gap for a value of 0 leaves room for the other parts of a step.
    tolerance = max(_RIDGE_SEARCH * abs(highest), _SEARCH.of_wanted * float(game.zero_gap))
    ridge, _ = attack(highest - _RIDGE_DEPTH * abs(highest), tolerance)
    states = game.spread(ridge, int(_FIRST_BATCHES * _batch(game)))

    if state.small_game.default_may_be_minimax:  # If no later rule is better, this bound counts.
        tolerance = _SEARCH.of_wanted * (aim.atol + aim.rtol * abs(highest))
    _, upper = attack(math.inf, tolerance)
    small_game = state.small_game.with_states(game, states)
    return state._replace(states=states, small_game=small_game, upper=min(rough_upper, upper))


def _batch(game: Problem) -> int:
    """How many states to add at a time. Ridges grow with the arms and with their sizes."""
    if not game.counts:  # The game is written out. A prior may need a state for each choice.
        return max(2 * _BATCH, game.choices // 2)
    arms = len(game.counts)
    units = sum(game.counts) - arms
    return int(_BATCH * 2.0 ** max(arms - 2, 0) * max(1, math.sqrt(units / _BATCH_UNITS)))


def _not_among(candidates: States, listed: States) -> States:
    # A state is a number or a row, and two are the same if all their entries are.
    same_entries = (candidates[:, None] == listed).reshape(len(candidates), len(listed), -1)
    is_listed = same_entries.all(2).any(1)
    return candidates[~is_listed]


def _setbacks(before: _State, gap: float, found_harm: bool) -> int:
    """The setbacks in a row, after a step that has left this `gap`."""
    if max(gap, 0) < _LITTLE_PROGRESS * (before.upper - before.lower):
        return 0
    return before.setbacks + (1 if found_harm else _BAD_SETBACK)
