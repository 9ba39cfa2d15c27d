"""The game contract."""

import abc
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, namespace
from mmrjax.rules.rule import Rule
from mmrjax.rules.samples import FixedSamples, Samples


class AbstractGame(eqx.Module):
    """A statistical decision problem: nature picks a state, and a rule maps samples to choices.

    A subclass gives `rule_shape`, `states`, `likelihood` and `loss`. Write the last two with
    `jax.numpy`, for one state: they are called under `jax.vmap`.
    """

    @property
    @abc.abstractmethod
    def rule_shape(self) -> tuple[int, ...]:
        """The shape of a rule's table: the sample's axes, then the number of choices."""

    @abc.abstractmethod
    def states(self, grid: int) -> Float[Array, "states parameters"]:
        """Nature's options at resolution `grid`, one to a row."""

    @abc.abstractmethod
    def likelihood(self, means: Float[Array, " parameters"]) -> Float[Array, "*samples"]:
        """The probability of each sample in a state."""

    @abc.abstractmethod
    def loss(self, means: Float[Array, " parameters"]) -> Float[Array, " choices"]:
        """The regret of each choice in a state."""

    def regret(self, rule: Any, means: Any) -> Float[Array, ""]:
        """The expected regret of a `Rule` or a table in a state."""
        table = self._table(rule)
        means = namespace(means).asarray(means)
        return (self.likelihood(means)[..., None] * table * self.loss(means)).sum()

    def _checked(self) -> "AbstractGame":
        """This game, if its leaves are still valid: transforms replace them without a check."""
        return self

    @property
    def _samples(self) -> Samples:
        return FixedSamples(tuple(n - 1 for n in self.rule_shape[:-1]))

    def _table(self, rule: Any) -> Array:
        """The table of `rule`, checked for its shape alone so that it can be differentiated."""
        table = rule.table if isinstance(rule, Rule) else namespace(rule).asarray(rule)
        if np.shape(table) != tuple(self.rule_shape):
            raise InputError(
                f"The rule has shape {np.shape(table)}, but this game needs {self.rule_shape}."
            )
        return table


def require_game(game: Any) -> AbstractGame:
    """`game`, if it is one."""
    if not isinstance(game, AbstractGame):
        raise InputError(f"Expected a game such as FixedAssignment((10, 20)); got {game!r:.80}.")
    return game
