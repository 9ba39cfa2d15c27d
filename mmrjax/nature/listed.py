"""Any game, written out state by state."""

import math
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.games.matrix import MatrixGame
from mmrjax.games.symmetry import Group
from mmrjax.nature.finite import FiniteGame, summing_error
from mmrjax.numerics.arrays import Array, is_traced, matmul, namespace, numbers
from mmrjax.numerics.memory import require_memory
from mmrjax.rules.restrictions import Unrestricted


class ListedGame(FiniteGame):
    """Holds the likelihood of every sample and the loss of every choice, in every state."""

    start: Float[Array, "choices *samples"]
    _game: AbstractGame
    _evidence: Bool[Array, "choices *samples"]
    _states: Float[Array, "states parameters"]
    _likelihoods: Float[Array, "states samples"]
    _losses: Float[Array, "states choices"]
    _resolution: int | None = eqx.field(static=True)
    _group: Group = eqx.field(static=True, default=())

    def __init__(self, game: AbstractGame, grid: int) -> None:
        *samples, choices = game.rule_shape
        self._game = game
        self._states = states = numbers(game.states(grid), "The game's states")
        if states.ndim != 2 or not len(states):
            raise InputError(f"states() must give one state to a row; got shape {states.shape}.")
        floats = 4 * len(states) * (math.prod(samples) + choices)
        require_memory(floats, "This game, written out,", "Lower `grid`")
        if isinstance(game, MatrixGame):
            self._resolution, likelihoods, losses = None, np.ones(len(states)), states
        else:
            self._resolution = grid
            likelihoods = numbers(jax.vmap(game.likelihood)(states), "The game's likelihood")
            losses = numbers(jax.vmap(game.loss)(states), "The game's loss")
        if likelihoods.shape[1:] != tuple(samples) or losses.shape[1:] != (choices,):
            raise InputError(
                f"rule_shape is {game.rule_shape}, but likelihood() has shape "
                f"{likelihoods.shape[1:]} and loss() has shape {losses.shape[1:]}."
            )
        self._likelihoods, self._losses = likelihoods.reshape(len(states), -1), losses
        if not is_traced(likelihoods) and (
            likelihoods.min() < 0 or np.abs(self._likelihoods.sum(1) - 1).max() > 1e-5
        ):
            raise InputError("The game's likelihood must give probabilities that sum to 1.")
        self.start = np.full((choices, *samples), 1 / choices)
        self._evidence = np.ones(self.start.shape, bool)

    @property
    def allowed(self) -> Array:
        return np.ones(self._count, bool)

    def regrets(self, rule: Array) -> Array:
        return (matmul(self._likelihoods, rule.reshape(len(rule), -1).T) * self._losses).sum(1)

    def losses(self, weights: Array) -> Array:
        return matmul(weights * self._losses.T, self._likelihoods).reshape(self.start.shape)

    def state_losses(self, state: Array) -> Array:
        return (self._losses[state][:, None] * self._likelihoods[state]).reshape(self.start.shape)

    def worst_state(self, rule: Array) -> tuple[Array, Array]:
        regrets = self.regrets(rule)
        return regrets.argmax(), regrets.max()

    @property
    def _policy(self) -> Unrestricted:
        return Unrestricted()

    @property
    def _grid(self) -> int | None:
        return self._resolution

    @property
    def _count(self) -> int:
        return len(self._states)

    @property
    def _loss_range(self) -> Array:
        spread = self._losses.max() - self._losses.min()
        return namespace(spread).where(spread > 0, spread, 1)

    def _rough_value(self) -> Array:
        return self._loss_range / 2

    def _allows(self, states: np.ndarray) -> np.ndarray:
        return (states >= 0) & (states < self._count)

    def _means(self, states: Array) -> Array:
        return namespace(self, states).asarray(self._states)[states]

    def _sparse_losses(self, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.losses(np.bincount(states, weights, self._count))

    def _widened(self, lower: Array, upper: Array, steps: Any) -> tuple[Array, Array]:
        xp = namespace(self, lower)
        error = summing_error(
            lower.dtype, steps, sum(self._likelihoods.shape) + len(self.start) + 16
        )
        # Sums of terms of one sign have a small relative error, however large other entries are.
        signed = 2 * xp.maximum(-self._losses.min(), 0)
        return lower - error * (abs(lower) + signed), upper + error * (abs(upper) + signed)
