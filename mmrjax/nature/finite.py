"""A game with finitely many states, as solvers see it."""

import abc
import functools
import operator
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from mmrjax.games.base import AbstractGame
from mmrjax.games.symmetry import Group
from mmrjax.numerics.arrays import EPS, Array, namespace
from mmrjax.rules.restrictions import AbstractPolicy

# Costs this many roundings apart are tied, so that ties fall alike on every platform.
_TIE_ROUNDINGS = 16


class FiniteGame(eqx.Module):
    """The two linear maps of a game, and each player's best reply. A solver needs nothing else.

    Choices come first here: a rule has shape `(choices, *samples)`, which is faster than the
    layout of `Rule.table`. States are numbered. `start` is a rule that the game allows.
    """

    start: eqx.AbstractVar[Float[Array, "choices *samples"]]
    _game: eqx.AbstractVar[AbstractGame]
    _group: eqx.AbstractVar[Group]
    _evidence: eqx.AbstractVar[Bool[Array, "actions ..."]]

    @property
    @abc.abstractmethod
    def allowed(self) -> Bool[Array, " states"]:
        """The states on which a prior may put weight."""

    @abc.abstractmethod
    def regrets(self, rule: Float[Array, "choices *samples"]) -> Float[Array, " states"]:
        """The regret of `rule` in every state, allowed or not."""

    @abc.abstractmethod
    def losses(self, weights: Float[Array, " states"]) -> Float[Array, "choices *samples"]:
        """Each choice's loss under a prior, jointly with each sample."""

    @abc.abstractmethod
    def state_losses(self, state: Int[Array, ""]) -> Float[Array, "choices *samples"]:
        """`losses` for a prior on one state, at the cost of one outer product."""

    @abc.abstractmethod
    def worst_state(self, rule: Float[Array, "choices *samples"]) -> tuple[Array, Array]:
        """Nature's best reply: an allowed state, and the regret there, an upper bound."""

    def best_rule(
        self, losses: Float[Array, "choices *samples"], ties: str = "evidence"
    ) -> tuple[Float[Array, "choices *samples"], Float[Array, ""]]:
        """The policymaker's best reply to `losses`, and its Bayes risk, a lower bound.

        Ties are split `"even"`ly, go to the `"first"` or `"last"` choice, or follow the
        `"evidence"`: the sample means, which matters where the prior does not reach.
        """
        xp = namespace(self, losses)
        costs = self._policy.costs(losses)
        least = _across(xp.minimum, costs)
        best = costs <= least + _TIE_ROUNDINGS * np.finfo(costs.dtype).eps * abs(least)
        best = with_images(best, self._game, self._policy, self._group)
        if ties == "evidence":
            favoured = best & self._evidence
            best = xp.where(_across(xp.logical_or, favoured), favoured, best)
        elif ties != "even":
            order = slice(None, None, -1 if ties == "last" else 1)
            best = best & (best[order].cumsum(0) == 1)[order]
        mixture = best.astype(costs.dtype)
        return self._policy.rule(mixture / _across(xp.add, mixture)), least.sum()

    @property
    @abc.abstractmethod
    def _policy(self) -> AbstractPolicy: ...

    @property
    @abc.abstractmethod
    def _grid(self) -> int | None:
        """The grid on which bounds hold; None if these are all of the game's states."""

    @property
    @abc.abstractmethod
    def _count(self) -> int:
        """The number of states, allowed or not."""

    @property
    @abc.abstractmethod
    def _loss_range(self) -> Array:
        """A bound on the difference between any two regrets."""

    @property
    def _zero_gap(self) -> Array:
        """A gap around a value of 0 that is hardly more than rounding."""
        return 1e-12 * self._loss_range

    @abc.abstractmethod
    def _rough_value(self) -> Array:
        """The order of size of the regrets that matter near the solution."""

    @abc.abstractmethod
    def _allows(self, states: np.ndarray) -> np.ndarray:
        """`allowed` at a few states, on the host."""

    @abc.abstractmethod
    def _means(self, states: Int[Array, " atoms"]) -> Float[Array, "atoms parameters"]:
        """The states behind their numbers."""

    def _prior(self, states: Array, weights: Array) -> tuple[Array, Array]:
        """The means and weights of a prior on numbered states, with images written out."""
        return self._means(states), weights

    @abc.abstractmethod
    def _sparse_losses(self, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """`losses` for a prior on a few states, on the host."""

    @abc.abstractmethod
    def _widened(self, lower: Array, upper: Array, steps: Any) -> tuple[Array, Array]:
        """Computed bounds, moved outwards by all that rounding can have cost in `steps` steps."""

    @property
    def _search_floats(self) -> int:
        """About how many numbers `_search` holds at its peak."""
        return (len(self.start) + 1) * self._count

    def _blank_memory(self) -> Any:
        """What `_search` knows of a rule that it has not seen."""
        return None

    def _mixed(self, memory: Any, rule: Array, weight: Array) -> Any:
        """What is known of the rule behind `memory` once the share `weight` is moved to `rule`."""
        return None

    def _search(self, rule: Array, memory: Any) -> tuple[Array, Array, Any]:
        """`worst_state`, helped by what is known of `rule`; and what is known afterwards."""
        return *self.worst_state(rule), memory


def _across(combine: Any, actions: Array) -> Array:
    """Reduce the first axis. XLA fuses a few elementwise steps far better than a reduction."""
    return functools.reduce(combine, actions) if len(actions) <= 8 else combine.reduce(actions)


def unit_roundoff(dtype: Any) -> float:
    """The relative error of one operation in `dtype`, plus that of float64 inputs."""
    return float(np.finfo(dtype).eps) / 2 + 2 * EPS


def summing_error(dtype: Any, steps: Any, summands: int) -> Array:
    """The relative error of a sum of terms of one sign that is averaged over `steps` steps."""
    roundings = 4 * namespace(steps).asarray(steps, dtype) + summands
    return roundings * (float(np.finfo(dtype).eps) / 2)


def with_images(
    actions: Bool[Array, "actions *samples"],
    game: AbstractGame,
    policy: AbstractPolicy,
    group: Group,
) -> Bool[Array, "actions *samples"]:
    """A set of actions joined with its images, which is exactly symmetric however rounding fell.

    Nature's search over part of the grid relies on that.
    """
    orders = (policy.relabelled(symmetry.choices(game.rule_shape[-1])) for symmetry in group)
    images = (s.of_rule(actions, game._samples, order) for s, order in zip(group, orders))
    return functools.reduce(operator.or_, images, actions)
