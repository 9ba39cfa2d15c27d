"""The policy contract."""

import abc

from jaxtyping import Float

from mmrjax.numerics.arrays import Array
from mmrjax.numerics.modules import Part

Table = Float[Array, "choices *samples"]
"""A rule's probabilities, or each choice's loss jointly with each sample."""


class AbstractPolicy(Part):
    """A restriction on the rules. The allowed ones are the mixtures of what `best_reply` returns.

    A subclass gives that one method, and its games take `benchmark="best_arm"`. Fictitious play
    and column generation need no more.

    Example:
        >>> import jax.numpy as jnp
        >>> import mmrjax as mj
        >>> class IgnoreTheData(mj.AbstractPolicy):
        ...     def best_reply(self, losses):
        ...         best = losses.sum((1, 2)).argmin()
        ...         return jnp.zeros_like(losses).at[best].set(1)
        >>> game = mj.FixedAssignment((3, 3), policy=IgnoreTheData(), benchmark="best_arm")
        >>> round(mj.solve(game).upper, 4)
        0.5
    """

    @abc.abstractmethod
    def best_reply(self, losses: Table) -> Table:
        """The allowed rule, of the same shape, with the least `(rule * losses).sum()`.

        Write it with `jax.numpy`. The lower bound is true only if no allowed rule does better.
        """
