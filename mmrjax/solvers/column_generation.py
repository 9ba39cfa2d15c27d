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
from mmrjax.solvers.interior_point import equilibrium, pruned, sharpened
from mmrjax.solvers.working_set import WorkingSet

# The gap that the run wants is shared out among the small game, the search and the samples that
# stay fixed. Early on each may be as rough as a share of the present gap. Solving the small game no
# better than that keeps its solution central, which leaves nature less to attack.
_SMALL_GAME_SHARES, _SEARCH_SHARES, _SAMPLE_SHARES = (1 / 5, 1 / 40), (1 / 4, 1 / 20), (0.1, 0.01)
# No gap below this share of the value is sought: it would be lost in rounding.
_FINEST = 1e-12
# A step that leaves this share of the gap is a setback. If nature also found less than this share
# of the value to add, more steps are unlikely to help, so it counts several times.
_LITTLE_PROGRESS, _LITTLE_HARM, _BAD_SETBACK, _MOST_SETBACKS = 0.98, 1e-7, 5, 20
# The first states are those within this share of the default rule's worst case. A rough search
# finds that worst case, and a finer one the states; both tolerances are relative.
_RIDGE_DEPTH, _ROUGH_SEARCH, _RIDGE_SEARCH = 0.4, 1e-4, 1e-3
# States to add in a step with two small arms, or in a game that is written out.
_BATCH = 20


class _State(NamedTuple):
    """The small game's states and free samples, and the best bounds so far."""

    working: WorkingSet
    states: np.ndarray
    default_regrets: np.ndarray
    free: np.ndarray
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
        game = on_host(game)
        working = WorkingSet(game, *game.diffuse(), game.known_rule())
        nothing = np.zeros(0)
        return _State(working, nothing, nothing, working.first_samples(), -math.inf, math.inf, 0)

    def step(
        self, game: Problem, state: _State, n: object, aim: Aim | None = None
    ) -> tuple[_State, Step]:
        aim, working = aim or Aim(), state.working
        game, state = working.game, _along_the_ridge(state, aim) if n == 1 else state
        _, states, default_regrets, free, *_ = state
        scale = max(abs(state.upper), _RIDGE_SEARCH * np.abs(default_regrets).max())
        wanted = max(aim.atol + aim.rtol * (scale if n == 1 else abs(state.lower)), _FINEST * scale)

        def tolerance(shares: tuple[float, float], gap: float) -> float:
            return max(shares[0] * wanted, shares[1] * gap)

        # The small game. No state is ever dropped from it, since that cycles.
        costs = np.asarray(game.costs_at(states, free)) * working.copies[free]
        fixed = default_regrets - np.einsum("asf,af->s", costs, working.mixture[:, free])
        accuracy = tolerance(_SMALL_GAME_SHARES, min(state.upper - state.lower, scale))
        small = equilibrium(fixed, costs, working.leaning[:, free], accuracy, aim.deadline)

        # Its prior and its rule, each against the best reply in the whole game.
        weights = pruned(small.weights, fixed, costs, accuracy / 2)
        prior = states[weights > 0], weights[weights > 0]
        prices = np.reshape(game.policy.costs(game.losses_at(*prior)), working.mixture.shape)
        lower = prices.min(0).sum()
        mixture, floor = sharpened(small.mixture, fixed, costs, accuracy / 4)
        rule = working.rule_with(free, mixture)
        nature = game.survey(floor, tolerance(_SEARCH_SHARES, floor - lower), aim.deadline)
        harmful, upper, gave_up = nature.worst(game, rule, None)
        harm, upper = upper - floor, float(upper)
        if n == 1 and state.upper <= upper:
            rule, upper = working.rule, state.upper

        # The next small game.
        best_lower, best_upper = max(lower, state.lower), min(upper, state.upper)
        fresh = game.spread(np.asarray(harmful), _batch(game))
        fresh = fresh[
            ~(fresh[:, None] == states).reshape(len(fresh), len(states), -1).all(2).any(1)
        ]
        freed = working.priced_in(prices, free, tolerance(_SAMPLE_SHARES, best_upper - best_lower))
        states, free = np.concatenate([states, fresh]), np.union1d(free, freed)
        default_regrets = np.concatenate([default_regrets, game.regrets_at(working.rule, fresh)])
        setbacks = 0
        if max(best_upper - best_lower, 0) >= _LITTLE_PROGRESS * (state.upper - state.lower):
            setbacks = state.setbacks + (
                1 if harm > max(wanted, _LITTLE_HARM * scale) else _BAD_SETBACK
            )
        if gave_up and clock.now() < aim.deadline:
            setbacks = _MOST_SETBACKS
        state = _State(working, states, default_regrets, free, best_lower, best_upper, setbacks)
        return state, Step(lower, upper, rule, prior)

    def terminate(self, game: Problem, state: _State) -> bool:
        # The interior-point method holds about six arrays of costs, and five of states by states.
        states, costs = len(state.states), len(state.working.mixture) * len(state.free)
        return (
            state.setbacks >= _MOST_SETBACKS
            or 8 * states * (6 * costs + 5 * states) > memory_limit()
        )

    def make_problem(self, game: AbstractGame, grid: int | None) -> tuple[Self, Problem]:
        return self, pose(game, grid)

    def step_limit(self, game: Problem, asked: int | None) -> int:
        return asked or 200

    def peak_floats(self, game: Problem) -> int:
        return 0  # `pose` has checked the tables, and `terminate` watches the small game.


def _along_the_ridge(state: _State, aim: Aim) -> _State:
    """Bound the default rule, and start with states wherever it does badly."""
    working = state.working
    game, rule = working.game, working.rule

    def attack(floor: float, tolerance: float) -> tuple[np.ndarray, float]:
        states, upper, _ = game.survey(floor, tolerance, aim.deadline).worst(game, rule, None)
        return np.asarray(states), float(upper)

    worst, upper = attack(math.inf, _ROUGH_SEARCH * float(game.loss_range))
    top = float(game.regrets_at(rule, worst[:1])[0])
    tolerance = max(_RIDGE_SEARCH * abs(top), float(game.zero_gap) / 4)
    ridge = attack(top - _RIDGE_DEPTH * abs(top), tolerance)[0]
    states = game.spread(ridge, 3 * _batch(game) // 2)
    if working.may_be_minimax:  # If no later rule is better, its bound must be sharp.
        tolerance = _SEARCH_SHARES[0] * (aim.atol + aim.rtol * abs(top))
    upper = min(upper, attack(math.inf, tolerance)[1])
    return state._replace(states=states, default_regrets=game.regrets_at(rule, states), upper=upper)


def _batch(game: Problem) -> int:
    """How many states to add at a time. Ridges grow with the arms and with their sizes."""
    if not game.counts:
        return max(2 * _BATCH, len(game.start) // 2)
    arms, units = len(game.counts), sum(game.counts) - len(game.counts)
    return int(_BATCH * 2.0 ** max(arms - 2, 0) * max(1, math.sqrt(units / 100)))
