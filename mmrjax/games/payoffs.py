"""The payoff contract: what each choice loses when the means are known."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, matmul, namespace
from mmrjax.numerics.modules import Module


class AbstractPayoff(Module):
    """What each choice loses in a state. A subclass gives either `welfare` or `loss`.

    With `welfare`, bounds hold for all means and grids are screened. With `loss`, which may be any
    function, bounds hold on a grid. Fields that hold floats or arrays can be swept and
    differentiated. The means are those of the arms, and then the status quo if there is one.

    Example:
        >>> import jax.numpy as jnp
        >>> import mmrjax as mj
        >>> class Costly(mj.AbstractPayoff):  # the second arm costs something
        ...     cost: float
        ...     def welfare(self, count):
        ...         return jnp.eye(count), jnp.array([0, -self.cost])
        >>> solution = mj.solve(mj.FixedAssignment((5, 8), payoff=Costly(0.1)))
        >>> round(solution.upper, 5), solution.grid
        (0.04745, None)
    """

    def welfare(self, count: int) -> tuple[Float[Array, "choices count"], Float[Array, " choices"]]:
        """`slopes` and `offsets`: with `count` means, welfare is `slopes @ means + offsets`."""
        raise InputError(f"{type(self).__name__} must define welfare(count) or loss(means).")

    def loss(self, means: Float[Array, " count"]) -> Float[Array, " choices"]:
        """Each choice's loss in one state: unless overridden, the best welfare less its own."""
        slopes, offsets = map(namespace(self, means).asarray, self.welfare(len(means)))
        welfare = matmul(slopes, means) + offsets
        return welfare.max() - welfare


class Payoff(AbstractPayoff):
    """The default payoff: there is a choice for each mean, and it is worth that mean.

    Example:
        >>> import numpy as np
        >>> import mmrjax as mj
        >>> mj.Payoff().loss(np.array([0.25, 0.75]))
        array([0.5, 0. ])
    """

    def welfare(self, count: int) -> tuple[Array, Array]:
        return np.eye(count), np.zeros(count)


class Loss(AbstractPayoff):
    """A payoff given by any function of the means. Its bounds hold on a grid.

    Args:
        function: Maps one vector of means (the status quo last) to a loss for each choice, and so
            sets the number of choices. JAX must be able to trace it. To differentiate in one of
            its numbers, pass an Equinox module or a `jax.tree_util.Partial` that holds it.

    Example:
        >>> import jax.numpy as jnp
        >>> import mmrjax as mj
        >>> def with_cost(means):
        ...     welfare = means - jnp.array([0, 0.1])
        ...     return welfare.max() - welfare
        >>> game = mj.FixedAssignment((5, 5), payoff=mj.Loss(with_cost))
        >>> round(mj.solve(game, grid=100).upper, 6)
        0.051809
    """

    function: Callable[[Array], Array]

    def __init__(self, function: Callable[[Array], Array]) -> None:
        if not callable(function):
            raise InputError(f"Loss needs a function of the means; got {function!r:.80}.")
        # A bare function would be a leaf, and `jax.jit` refuses leaves that are no arrays.
        bare = jax.tree_util.all_leaves([function])
        self.function = jax.tree_util.Partial(function) if bare else function

    def loss(self, means: Array) -> Array:
        return self.function(means)

    def __repr__(self) -> str:
        function = getattr(self.function, "func", self.function)
        words = [getattr(function, "__name__", None) or repr(function)]
        return f"Loss({', '.join([*words, *map(str, getattr(self.function, 'args', ()))])})"
