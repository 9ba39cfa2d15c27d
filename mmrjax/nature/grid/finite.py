"""A game with finitely many states, and the searches that look at all of them."""

import abc
import functools
import math
from collections.abc import Iterator

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from mmrjax.nature.base import AbstractNature, Worst
from mmrjax.nature.problem import Problem, Table
from mmrjax.numerics import clock
from mmrjax.numerics.arrays import Array, Scalar, maximum

# The dense search takes a grid in slabs of about this many points, to keep memory flat.
SLAB = 2**21


class FiniteGame(Problem):
    """A game whose states are numbered: its two linear maps, and each player's best reply.

    `discretize` makes one, and solvers take it. Choices come first here, so a rule has shape
    `(choices, *samples)`. docs/extending.md lists the members.

    Example:
        >>> import mmrjax as mj
        >>> finite = mj.discretize(mj.FixedAssignment((2, 3)), grid=10)
        >>> state, upper = finite.worst_state(finite.start)
        >>> reply, lower = finite.best_rule(finite.state_losses(state))
        >>> reply.shape, finite.state_count, bool(lower <= upper)
        ((2, 3, 4), 121, True)
    """

    state_count: eqx.AbstractVar[int]

    @property
    def shape(self) -> tuple[int, ...]:
        """The points on each axis of the grid. A list of states has one axis."""
        return (self.state_count,)

    @property
    @abc.abstractmethod
    def allowed(self) -> Bool[Array, " states"]:
        """The states on which a prior may put weight."""

    @abc.abstractmethod
    def regrets(self, rule: Table) -> Float[Array, " states"]:
        """The regret of `rule` in every state, allowed or not."""

    @abc.abstractmethod
    def losses(self, weights: Float[Array, " states"]) -> Table:
        """Each choice's loss under a prior, jointly with each sample."""

    @abc.abstractmethod
    def state_losses(self, state: Int[Array, ""]) -> Table:
        """`losses` for a prior on one state, at the cost of one outer product."""

    @abc.abstractmethod
    def worst_state(self, rule: Table) -> tuple[Array, Array]:
        """Nature's best reply: an allowed state, and the regret there, an upper bound."""

    @abc.abstractmethod
    def rough_value(self) -> Scalar:
        """The order of size of the regrets that matter near the solution."""

    @abc.abstractmethod
    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]:
        """Blocks of regrets, -inf where not allowed, each after the number of its first state."""

    def survey(
        self, floor: float | None, tolerance: float, deadline: float = math.inf
    ) -> AbstractNature:
        return DenseSearch() if floor is None else RidgeSearch(floor)

    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kept = (states >= 0) & (states < self.state_count) & self.allowed.take(states, mode="clip")
        return states[kept], weights[kept]

    def bracket(self, rule: np.ndarray, claimed: float) -> tuple[float, float]:
        regret = self.worst_state(rule)[1]
        below, above = self.rounding(regret, regret, 0)
        return float(regret - below), float(regret + above)


class DenseSearch(AbstractNature[FiniteGame]):
    def worst(self, game: FiniteGame, rule: Table, memory: None) -> Worst:
        state, regret = game.worst_state(rule)
        return Worst(state[None], regret, None)

    def peak_floats(self, game: FiniteGame) -> int:
        return (len(game.start) + 3) * min(game.state_count, 2 * SLAB)


class RidgeSearch(AbstractNature[FiniteGame]):
    """Finds the states above `floor` that no neighbour beats, along one axis at least."""

    floor: float

    def worst(self, game: FiniteGame, rule: Table, memory: object) -> Worst:
        states, values, top = [], [], -math.inf
        for first, regrets in game.slabs(rule):
            top = max(top, regrets.max())
            products = len(rule) * regrets.size * max(game.counts, default=rule[0].size)
            clock.spend(products / clock.PRODUCTS_PER_OPERATION + len(rule) * regrets.size)
            at = np.nonzero((regrets > self.floor) | (regrets == top) & (top <= self.floor))
            neighbours = (_higher_neighbour(regrets, at, axis) for axis in range(regrets.ndim))
            keep = regrets[at] >= functools.reduce(np.minimum, neighbours)
            states.append(first + np.ravel_multi_index(at, regrets.shape)[keep])
            values.append(regrets[at][keep])
        order = np.argsort(-np.concatenate(values), kind="stable")
        return Worst(np.concatenate(states)[order], float(top), False)


def _higher_neighbour(regrets: Array, at: tuple[np.ndarray, ...], axis: int) -> Array:
    moved = (np.clip(at[axis] + step, 0, regrets.shape[axis] - 1) for step in (-1, 1))
    return maximum(regrets[(*at[:axis], i, *at[axis + 1 :])] for i in moved)
