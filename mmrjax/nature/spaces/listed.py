"""States that are only a list, and any game written out on them."""

import abc
import math
from collections.abc import Iterator
from typing import Self

import jax
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.nature.allowance import Allowance
from mmrjax.nature.base import AbstractNature
from mmrjax.nature.forms import Tables
from mmrjax.nature.grid.dense import dense_survey
from mmrjax.nature.problem import Problem
from mmrjax.nature.spaces.base import (
    AbstractTableSpace,
    Diffuse,
    on_allowed_states,
    searched_in_full,
)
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
from mmrjax.rules.policies.base import Table
from mmrjax.rules.policies.shares import Unrestricted

# Writing a game out holds this many copies of its likelihoods and losses.
_COPIES = 4
# A likelihood may miss a sum of 1 by this much, which allows for single precision.
_SUM_TOLERANCE = 1e-5
# Costs that differ by less than this share are tied.
_TIE = 1e-12
# A value of 0 counts as found once the gap is this share of the losses' range.
_ZERO_GAP = 1e-12
# The roundings in a regret besides those of its sums.
_OTHER_ROUNDINGS = 16


class AbstractListSpace(AbstractTableSpace):
    """A state is the number of a row of `listed`, and all are allowed.

    Such a space is its own `Numbering`.
    """

    listed: Float[Array, "states parameters"]
    start: Table
    evidence: Array

    @abc.abstractmethod
    def regrets(self, rule: Table) -> Array: ...

    @abc.abstractmethod
    def losses(self, weights: Array) -> Table: ...

    @abc.abstractmethod
    def state_losses(self, state: Array) -> Table: ...

    @abc.abstractmethod
    def rough_value(self) -> Scalar: ...

    @abc.abstractmethod
    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]: ...

    @property
    def numbering(self) -> Self:
        return self

    @property
    def shape(self) -> tuple[int]:
        return (len(self.listed),)

    @property
    def allowed(self) -> Array:
        return np.ones(self.shape, bool)

    def first_rule(self) -> Table:
        return self.start

    def favoured_actions(self) -> Array:
        return self.evidence

    def worst_state(self, rule: Table) -> tuple[Array, Array]:
        return largest(self.regrets(rule))

    def means(self, states: Array) -> Array:
        return namespace(self, states).asarray(self.listed)[states]

    def locate(self, means: np.ndarray) -> np.ndarray:
        """The first row that equals each of `means`. Means that are not listed give state 0."""
        return np.array([(self.listed == state).all(1).argmax() for state in means], int)

    def survey(self, floor: float | None, tolerance: float, deadline: float) -> AbstractNature:
        return dense_survey(floor)

    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return on_allowed_states(self, states, weights)

    def bracket(self, rule: Table, claimed: float, suspects: np.ndarray) -> tuple[float, float]:
        return searched_in_full(self, rule)


class WrittenOut(AbstractListSpace):
    """Holds the likelihood of every sample and the loss of every choice, in every state."""

    likelihoods: Float[Array, "states samples"]
    choice_losses: Float[Array, "states choices"]

    @property
    def loss_range(self) -> Array:
        """How far apart the losses lie; or 1 if they are all the same."""
        width = self.choice_losses.max() - self.choice_losses.min()
        return namespace(width).where(width > 0, width, 1)

    def regrets(self, rule: Table) -> Array:
        choice_chances = matmul(self.likelihoods, rule.reshape(len(rule), -1).T)
        return (choice_chances * self.choice_losses).sum(1)

    def losses(self, weights: Array) -> Table:
        flat = matmul(weights * self.choice_losses.T, self.likelihoods)
        return flat.reshape(self.start.shape)

    def state_losses(self, state: Array) -> Table:
        flat = self.choice_losses[state][:, None] * self.likelihoods[state]
        return flat.reshape(self.start.shape)

    def rough_value(self) -> Scalar:
        return self.loss_range / 2

    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]:
        # Along the second axis a state is its own neighbour, since the list has no order.
        yield 0, self.regrets(rule)[:, None]

    def regrets_at(self, rule: Table, states: np.ndarray) -> Array:
        return self.regrets(rule)[states]

    def losses_at(self, states: np.ndarray, weights: np.ndarray) -> Table:
        return self.losses(np.bincount(states, weights, len(self.listed)))

    def sample_losses(self, states: np.ndarray, at: np.ndarray) -> Array:
        return self.choice_losses[states].T[:, :, None] * self.likelihoods[states[:, None], at]

    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        """Half are the first of the states, and half are taken evenly from them all."""
        firsts = np.arange(count // 2)
        evenly = np.linspace(0, len(states), count // 2).astype(int)
        ranks = np.minimum(np.concatenate([firsts, evenly]), len(states) - 1)
        return states[np.unique(ranks)]

    def diffuse(self) -> Diffuse:
        regrets = self.choice_losses - self.choice_losses.min(1, keepdims=True)
        costs = np.reshape(regrets.T @ self.likelihoods, self.start.shape)
        return Diffuse(costs, costs <= costs.min(0) * (1 + _TIE))


def listed_problem(
    game: AbstractGame, grid: int, nature: AbstractNature, start: Table | None
) -> Problem[WrittenOut]:
    """Any game, written out state by state. The default start splits every choice evenly."""
    *samples, choices = game.rule_shape
    states, likelihoods, losses = _evaluated(game, grid)
    if start is None:
        start = np.full((choices, *samples), 1 / choices)
    space = WrittenOut(states, start, np.ones(start.shape, bool), likelihoods, losses)
    allowance = Allowance(
        summands=sum(likelihoods.shape) + choices + _OTHER_ROUNDINGS,
        # The sizes of a sum's terms add up to the sum, plus twice those of the negative terms.
        is_relative=True,
        mixed_size=2 * namespace(losses).maximum(-losses.min(), 0),
    )
    return Problem(
        game=game,
        space=space,
        policy=Unrestricted(),
        nature=nature,
        form=Tables(game.sample_space(), choices),
        allowance=allowance,
        loss_range=space.loss_range,
        zero_gap=_ZERO_GAP * space.loss_range,
        grid=grid if game.needs_grid() else None,
        counts=(),
    )


def _evaluated(game: AbstractGame, grid: int) -> tuple[Array, Array, Array]:
    """The game's states, and in each its flattened likelihood and its losses. All are checked."""
    *samples, choices = game.rule_shape
    states = numbers(game.states(grid), "The game's states")
    if states.ndim != 2 or not len(states):
        raise InputError(f"states() must give one state to a row; got shape {states.shape}.")
    floats = _COPIES * len(states) * (math.prod(samples) + choices)
    require_memory(floats, "This game, written out,", "Lower `grid`")

    with jax.ensure_compile_time_eval():
        likelihoods = numbers(jax.vmap(game.likelihood)(states), "The game's likelihood")
        losses = numbers(jax.vmap(game.loss)(states), "The game's loss")
    name = f"With rule_shape {game.rule_shape},"
    require_shape(likelihoods[0], tuple(samples), f"{name} likelihood()")
    require_shape(losses[0], (choices,), f"{name} loss()")

    likelihoods = likelihoods.reshape(len(states), -1)
    if is_traced(likelihoods):
        return states, likelihoods, losses
    if likelihoods.min() < 0 or np.abs(likelihoods.sum(1) - 1).max() > _SUM_TOLERANCE:
        raise InputError("The game's likelihood must give probabilities that sum to 1.")
    return states, likelihoods, losses
