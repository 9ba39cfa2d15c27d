"""The weights with which fictitious play mixes in each new best reply."""

import math

import jax.numpy as jnp
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, is_traced, namespace, numbers
from mmrjax.numerics.modules import Module


def _parameter(value: ArrayLike, name: str, least: float) -> Array:
    number = numbers(value, f"The weights' {name}")
    if number.ndim or not (is_traced(number) or number >= least):
        raise InputError(
            f"The weights' {name} must be one number, at least {least:.4g}, for the weights to "
            f"lie in (0, 1]; got {value}."
        )
    return number


class PolynomialWeights(Module):
    """The weights `(c + n) ** -eta` for fictitious play (Leslie and Collins 2006).

    Args:
        c: Delays the first steps' large weights. At least 0.
        eta: How fast the weights fall. Play converges for `0 < eta <= 1`.

    Example:
        >>> import mmrjax as mj
        >>> float(mj.PolynomialWeights(c=3, eta=0.5)(1))
        0.5
    """

    c: Float[Array, ""]
    eta: Float[Array, ""]

    def __init__(self, c: ArrayLike = 5.0, eta: ArrayLike = 0.7) -> None:
        self.c, self.eta = _parameter(c, "c", 0), _parameter(eta, "eta", 0)

    def __call__(self, n: Array) -> Array:
        return (self.c + n) ** -self.eta


class RobinsonWeights(Module):
    """The weights `1 / n` (Robinson 1951): each player faces the plain average of the replies.

    Example:
        >>> import mmrjax as mj
        >>> mj.RobinsonWeights()(4)
        0.25
    """

    def __call__(self, n: Array) -> Array:
        return 1 / n


class LogWeights(Module):
    """The weights `1 / log(c + n)` for fictitious play (Leslie and Collins 2006).

    Args:
        c: At least e - 1, so that no weight exceeds 1.

    Example:
        >>> import mmrjax as mj
        >>> round(float(mj.LogWeights(c=5)(1)), 3)
        0.558
    """

    c: Float[Array, ""]

    def __init__(self, c: ArrayLike = 5.0) -> None:
        self.c = _parameter(c, "c", math.e - 1)

    def __call__(self, n: Array) -> Array:
        return 1 / namespace(self.c, n).log(self.c + n)


# These work in NumPy too, so checking them compiles nothing.
FORMULAS = (PolynomialWeights, RobinsonWeights, LogWeights)


class AdaptiveWeights(Module):
    """Weights for fictitious play that fall as the run's bounds close in.

    Args:
        scale: TODO

    Example:
        >>> import mmrjax as mj
    """

    p: Array

    def __init__(self, p) -> None:
        self.p = numbers(p, "p")

    def init(self, game):
        v = jnp.asarray(game.rough_value(), game.start.dtype)
        return (-jnp.inf * v, jnp.inf * v, -jnp.inf * v, v)

    def _w(self, p, n, L, U, l, u, v):
        gap = jnp.clip(U - L, 1e-14 * v, v)
        f = jnp.log(
            jnp.stack(
                [
                    gap / v * 1e3,
                    (n + 5.0) / 300,
                    jnp.clip((u - L) / gap, 0.1, 30),
                    jnp.clip((U - l) / gap, 0.1, 30),
                ]
            )
        )
        return jnp.minimum(0.3, 0.01 * jnp.exp(p[0] + p[1:] @ f))

    def for_prior(self, m, n, upper):
        L, U, l, v = m
        return self._w(self.p[:5], n, L, jnp.minimum(U, upper), l, upper, v)

    def for_rule(self, m, n, lower, upper):
        L, U, l, v = m
        L, U = jnp.maximum(L, lower), jnp.minimum(U, upper)
        return self._w(self.p[5:], n, L, U, lower, upper, v), (L, U, lower, v)
