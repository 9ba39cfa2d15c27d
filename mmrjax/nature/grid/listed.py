"""Any game, written out state by state."""

import math
from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.nature.base import AbstractNature
from mmrjax.nature.grid.finite import FiniteGame
from mmrjax.nature.problem import Table
from mmrjax.numerics.arrays import (
    Array,
    Scalar,
    is_traced,
    largest,
    matmul,
    namespace,
    numbers,
    require_shape,
)
from mmrjax.numerics.memory import require_memory
from mmrjax.numerics.rounding import summing_error
from mmrjax.rules.restrictions import Unrestricted


class ListedGame(FiniteGame):
    """Holds the likelihood of every sample and the loss of every choice, in every state."""

    start: Table
    evidence: Array
    _states: Float[Array, "states parameters"]
    _likelihoods: Float[Array, "states samples"]
    _losses: Float[Array, "states choices"]

    def __init__(
        self, game: AbstractGame, grid: int, nature: AbstractNature, start: Table | None
    ) -> None:
        *samples, choices = game.rule_shape
        self.game, self.nature, self.grid = game, nature, grid if game.needs_grid() else None
        self.samples, self.symmetries, self.policy = game.sample_space(), (), Unrestricted()
        self._states = states = numbers(game.states(grid), "The game's states")
        if states.ndim != 2 or not len(states):
            raise InputError(f"states() must give one state to a row; got shape {states.shape}.")
        floats = 4 * len(states) * (math.prod(samples) + choices)
        require_memory(floats, "This game, written out,", "Lower `grid`")
        with jax.ensure_compile_time_eval():
            likelihoods = numbers(jax.vmap(game.likelihood)(states), "The game's likelihood")
            self._losses = numbers(jax.vmap(game.loss)(states), "The game's loss")
        name = f"With rule_shape {game.rule_shape}, "
        require_shape(likelihoods[0], tuple(samples), name + "likelihood()")
        require_shape(self._losses[0], (choices,), name + "loss()")
        self._likelihoods = likelihoods.reshape(len(states), -1)
        if not is_traced(likelihoods) and (
            likelihoods.min() < 0 or np.abs(self._likelihoods.sum(1) - 1).max() > 1e-5
        ):
            raise InputError("The game's likelihood must give probabilities that sum to 1.")
        self.start = np.full((choices, *samples), 1 / choices) if start is None else start
        self.evidence, self.choices, self.counts = np.ones(self.start.shape, bool), choices, ()
        spread = self._losses.max() - self._losses.min()
        self.loss_range = namespace(spread).where(spread > 0, spread, 1)
        self.zero_gap = 1e-12 * self.loss_range

    @property
    def state_count(self) -> int:
        return len(self._states)

    @property
    def allowed(self) -> Array:
        return np.ones(self.state_count, bool)

    def regrets(self, rule: Table) -> Array:
        return (matmul(self._likelihoods, rule.reshape(len(rule), -1).T) * self._losses).sum(1)

    def losses(self, weights: Array) -> Table:
        return matmul(weights * self._losses.T, self._likelihoods).reshape(self.start.shape)

    def state_losses(self, state: Array) -> Table:
        return (self._losses[state][:, None] * self._likelihoods[state]).reshape(self.start.shape)

    def worst_state(self, rule: Table) -> tuple[Array, Array]:
        regrets = self.regrets(rule)
        return largest(regrets)

    def rough_value(self) -> Scalar:
        return self.loss_range / 2

    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]:
        # Along the second axis a state is its own neighbour, since the list has no order.
        yield 0, self.regrets(rule)[:, None]

    def means(self, states: Array) -> Array:
        return namespace(self, states).asarray(self._states)[states]

    def locate(self, means: np.ndarray) -> np.ndarray:
        return np.array([(self._states == state).all(1).argmax() for state in means], int)

    def regrets_at(self, rule: Table, states: np.ndarray) -> Array:
        return self.regrets(rule)[states]

    def losses_at(self, states: np.ndarray, weights: np.ndarray) -> Table:
        return self.losses(np.bincount(states, weights, self.state_count))

    def costs_at(self, states: np.ndarray, at: np.ndarray) -> Array:
        return self._losses[states].T[:, :, None] * self._likelihoods[states[:, None], at]

    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        ranks = np.concatenate([np.arange(count // 2), np.linspace(0, len(states), count // 2)])
        return states[np.unique(np.minimum(ranks.astype(int), len(states) - 1))]

    def diffuse(self) -> tuple[np.ndarray, np.ndarray]:
        losses = self._losses - self._losses.min(1, keepdims=True)
        costs = np.reshape(losses.T @ self._likelihoods, self.start.shape)
        return costs, costs <= costs.min(0) * (1 + 1e-12)

    def rounding(self, lower: Array, upper: Array, steps: Array | int) -> tuple[Scalar, Scalar]:
        summands = sum(self._likelihoods.shape) + len(self.start) + 16
        error = summing_error(lower.dtype, steps, summands)
        # Sums of terms of one sign have a small relative error, however large other entries are.
        signed = 2 * namespace(self, lower).maximum(-self._losses.min(), 0)
        return error * (abs(lower) + signed), error * (abs(upper) + signed)
