"""The contract of nature's search for the worst state."""

import abc
from typing import Generic, NamedTuple, TypeVar

from jaxtyping import Float, PyTree

from mmrjax.numerics.arrays import Array, Scalar
from mmrjax.numerics.modules import Part

Played = TypeVar("Played")


class Worst(NamedTuple):
    """Allowed `states`, the worst first; a bound on regret in every state; and the new memory."""

    states: Array
    upper: Scalar
    memory: PyTree


class AbstractNature(Part, Generic[Played]):
    """A search for the states in which a rule's regret is highest.

    Its `memory` is any pytree of what it knows about the rule at hand, so that it can skip work
    when the rule changes a little. Give one as `search` to `discretize` or `FictitiousPlay`.

    Example:
        >>> import jax.numpy as jnp
        >>> import mmrjax as mj
        >>> class Everywhere(mj.AbstractNature):
        ...     def worst(self, game, rule, memory):
        ...         regrets = jnp.where(game.allowed, game.regrets(rule), -jnp.inf)
        ...         return regrets.argmax()[None], regrets.max(), memory
        >>> solver = mj.FictitiousPlay(search=Everywhere())
        >>> round(mj.solve(mj.FixedAssignment((5, 5)), solver, grid=100).upper, 4)
        0.0543
    """

    def init(self, game: Played) -> PyTree:
        """The memory for a rule of which nothing is known."""
        return None

    @abc.abstractmethod
    def worst(self, game: Played, rule: Float[Array, "choices *samples"], memory: PyTree) -> Worst:
        """One or more states, the worst first; the highest regret; and what is known afterwards."""

    def mixed(self, game: Played, memory: PyTree, rule: Array, weight: Scalar) -> PyTree:
        """The memory for `(1 - weight) * old + weight * rule`, from that for the old rule."""
        return self.init(game)

    def peak_floats(self, game: Played) -> int:
        """About how many numbers a search holds at once."""
        return 0
