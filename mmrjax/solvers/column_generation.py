"""Column generation: solve the game on a few states, add those that hurt its rule, and repeat."""

import math
import time
from typing import NamedTuple

import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.nature.opponents import opponent_for
from mmrjax.numerics.memory import memory_limit
from mmrjax.solvers.base import AbstractHostSolver, Aim, Step
from mmrjax.solvers.interior_point import equilibrium
from mmrjax.solvers.working_set import WorkingSet

# A step that hardly narrows the gap is a setback; one that also found little to add counts five.
_MOST_SETBACKS = 20


class _State(NamedTuple):
    """The small game's states and free samples, and the best bounds so far."""

    states: np.ndarray
    default_regrets: np.ndarray
    free: np.ndarray
    lower: float
    upper: float
    setbacks: int


class ColumnGeneration(AbstractHostSolver):
    """Solves a game to any tolerance, over all allowed means or on a grid.

    A step solves the game on a short list of states, with most samples left to the evidence. It
    then adds the states where the resulting rule's regret is higher, and frees the samples at
    which the resulting prior disagrees with the evidence. The lists change length, so this solver
    runs in NumPy, always in float64, and compiles nothing.
    """

    def init(self, game: WorkingSet) -> _State:
        return _State(np.zeros(0), np.zeros(0), game.first_samples(), -math.inf, math.inf, 0)

    def step(self, game: WorkingSet, state: _State, n: int, aim: Aim) -> tuple[_State, Step]:
        opponent = game.opponent
        if n == 1:
            state = self._along_the_ridge(game, state, aim)
        states, default_regrets, free = state[:3]
        scale = max(abs(state.upper), 1e-3 * np.abs(default_regrets).max())
        size = abs(state.lower) if n > 1 else scale
        wanted = max(aim.atol + aim.rtol * size, 1e-12 * scale)
        gap = min(state.upper - state.lower, scale)

        # The small game. Solving it only as well as the gap calls for keeps its solution central,
        # which leaves nature less to attack. No state is ever dropped, since that cycles.
        costs = opponent.costs(states, free) * game.copies[free]
        fixed = default_regrets - np.einsum("asf,af->s", costs, game.mixture[:, free])
        accuracy = max(wanted / 5, gap / 40)
        small = equilibrium(fixed, costs, game.leaning[:, free], accuracy, aim.deadline)

        # Its prior and its rule, each against the best reply in the whole game.
        weights = _pruned(small.weights, fixed, costs, accuracy / 2)
        atoms, weights = states[weights > 0], weights[weights > 0]
        prices = opponent.policy.costs(opponent.losses(atoms, weights))
        prices = prices.reshape(len(prices), -1)
        lower = opponent.lowered(prices.min(0).sum(), len(atoms))
        mixture, floor = _sharpened(small.mixture, fixed, costs, accuracy / 4)
        rule = game.rule_with(free, mixture)
        tolerance = max(wanted / 4, (floor - lower) / 20)
        upper, harmful, _, cut_short = opponent.attack(rule, floor, tolerance, aim.deadline)
        harm = upper - floor
        if n == 1 and state.upper <= upper:
            rule, upper = game.rule, state.upper

        best_lower, best_upper = max(lower, state.lower), min(upper, state.upper)
        fresh = opponent.spread(harmful, _batch(opponent.game))
        fresh = fresh[~(fresh[:, None] == states).all(2).any(1)]
        freed = game.priced_in(prices, free, max(wanted / 10, (best_upper - best_lower) / 100))
        setbacks = 0
        if best_upper - best_lower > 0.98 * (state.upper - state.lower):
            setbacks = state.setbacks + (1 if harm > max(wanted, 1e-7 * scale) else 5)
        if cut_short and time.monotonic() < aim.deadline:
            setbacks = _MOST_SETBACKS
        states, free = np.concatenate([states, fresh]), np.union1d(free, freed)
        if 8 * len(states) * (6 * len(costs) * len(free) + 5 * len(states)) > memory_limit():
            setbacks = _MOST_SETBACKS
        default_regrets = np.concatenate([default_regrets, opponent.regrets(game.rule, fresh)])
        state = _State(states, default_regrets, free, best_lower, best_upper, setbacks)
        return state, Step(lower, upper, rule, opponent.prior(atoms, weights))

    def _along_the_ridge(self, game: WorkingSet, state: _State, aim: Aim) -> _State:
        """Bound the default rule, and start with states wherever it does badly."""
        opponent = game.opponent
        rough = opponent.attack(game.rule, math.inf, 1e-4, aim.deadline)
        top, upper = rough.regrets[0], rough.upper
        tolerance = max(1e-3 * abs(top), opponent.zero_gap / 4)
        ridge = opponent.attack(game.rule, top - 0.4 * abs(top), tolerance, aim.deadline)
        states = opponent.spread(ridge.states, 3 * _batch(opponent.game) // 2)
        if game.known is not None:  # No later rule will be better, so its bound should be sharp.
            tolerance = (aim.atol + aim.rtol * abs(top)) / 4
        upper = min(upper, opponent.attack(game.rule, math.inf, tolerance, aim.deadline).upper)
        regrets = opponent.regrets(game.rule, states)
        return state._replace(states=states, default_regrets=regrets, upper=upper)

    def _prepare(
        self, game: AbstractGame, grid: int | None
    ) -> tuple["ColumnGeneration", WorkingSet]:
        return self, WorkingSet(opponent_for(game, grid))

    def _steps(self, game: WorkingSet, asked: int | None) -> int:
        return asked or 200

    def _stalled(self, state: _State) -> bool:
        return state.setbacks >= _MOST_SETBACKS


def _batch(game: AbstractGame) -> int:
    """How many states to add at a time. Ridges grow with the arms and with their sizes."""
    if not isinstance(game, AbstractBinomialGame):
        return max(40, game.rule_shape[-1] // 2)
    return int(20 * 2.0 ** max(game._arms - 2, 0) * max(1, math.sqrt(sum(game._degrees) / 100)))


def _pruned(weights: np.ndarray, fixed: np.ndarray, costs: np.ndarray, budget: float) -> np.ndarray:
    """`weights` without as many light states as can go for a loss of `budget` in Bayes risk."""
    priors = np.where(weights >= np.geomspace(1e-3, 1e-15, 25)[:, None] * weights.max(), weights, 0)
    priors /= priors.sum(1, keepdims=True)
    risks = priors @ fixed + (priors @ costs).min(0).sum(1)
    return priors[(risks >= risks[-1] - budget).argmax()]


def _sharpened(
    mixture: np.ndarray, fixed: np.ndarray, costs: np.ndarray, budget: float
) -> tuple[np.ndarray, float]:
    """`mixture` without the traces of other actions that an interior method leaves, as far as
    `budget` allows; and its highest regret in the small game."""
    options = np.where(mixture >= np.array([1e-4, 1e-6, 1e-8, 0])[:, None, None], mixture, 0)
    options = np.where(options.any(1, keepdims=True), options, mixture)
    options /= options.sum(1, keepdims=True)
    highest = (fixed[:, None] + (costs @ options.transpose(1, 2, 0)).sum(0)).max(0)
    best = (highest <= highest[-1] + budget).argmax()
    return options[best], float(highest[best])
