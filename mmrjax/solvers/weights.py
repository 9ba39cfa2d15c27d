"""The weights with which fictitious play mixes in each new best reply."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.nature.problem import Problem
from mmrjax.numerics.arrays import Array, Scalar, greater, is_traced, lesser, namespace, numbers
from mmrjax.numerics.modules import Module

# For each player of AdaptiveWeights: the weight at step 290 with a relative gap of 1e-3, its powers
# of the gap and of 1/step, and its answer to a poor upper bound. They are rounded from a search by
# the cross-entropy method on 48 random games.
_PRIOR, _RULE = (0.0135, -0.13, 1.05, -1.0), (0.0165, 0.17, 1.55, 1.0)
_MEMORY = 0.03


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


def _within(value: Array, least: Scalar, most: Scalar) -> Array:
    return jnp.where(value < least, least, jnp.where(value > most, most, value))


class _Bounds(NamedTuple):
    """The best bounds, the last step's lower one, the game's rough value, and the `usual` logarithm
    of how far each step's two bounds miss, in units of the best gap."""

    best_lower: Array
    best_upper: Array
    lower: Array
    value: Array
    usual: Array


class AdaptiveWeights(Module):
    """Weights for fictitious play that look at the run's bounds, and differ between the players.

    Both fall with the step, the rule's faster, and more so once the gap is small. A step whose
    lower bound is unusually poor moves both players further. One whose upper bound is unusually
    poor moves the rule further and the prior less. docs/methods.md has the formula.

    Args:
        scale: Multiplies both weights.
        response: How strongly they answer to an unusual step. At 0 they do not.

    Example:
        >>> import mmrjax as mj
        >>> solver = mj.FictitiousPlay(mj.AdaptiveWeights())
        >>> mj.solve(mj.FixedAssignment((10, 20)), solver, grid=100).gap < 1e-6
        True
    """

    scale: Float[Array, ""]
    response: Float[Array, ""]

    def __init__(self, scale: ArrayLike = 1.0, response: ArrayLike = 0.45) -> None:
        self.scale, self.response = (
            _parameter(scale, "scale", 0),
            _parameter(response, "response", 0),
        )

    def init(self, game: Problem) -> _Bounds:
        value = jnp.asarray(game.rough_value(), game.start.dtype)
        # Finite, so that derivatives are.
        far = jnp.sqrt(jnp.finfo(value.dtype).max).astype(value.dtype)
        return _Bounds(-far, far, -far, value, jnp.zeros(2, value.dtype))

    def for_prior(self, known: _Bounds, n: Array, upper: Array) -> Array:
        return self._weight(_PRIOR, known, n, known.lower, upper)[0]

    def for_rule(
        self, known: _Bounds, n: Array, lower: Array, upper: Array
    ) -> tuple[Array, _Bounds]:
        return self._weight(_RULE, known, n, lower, upper)

    def _weight(
        self, powers: tuple, known: _Bounds, n: Array, lower: Array, upper: Array
    ) -> tuple[Array, _Bounds]:
        least, most = greater(known.best_lower, lower), lesser(known.best_upper, upper)
        gap = _within(most - least, 1e3 * jnp.finfo(upper.dtype).eps * known.value, known.value)
        misses = jnp.log(_within(jnp.stack([upper - least, most - lower]), gap, 1e3 * gap) / gap)
        n, surprise = jnp.asarray(n, upper.dtype), self.response * (misses - known.usual)
        size, by_gap, by_step, by_upper = powers
        weight = size * (1e3 * gap / known.value) ** by_gap * (300 / (n + 10)) ** by_step
        weight = self.scale * weight * jnp.exp(by_upper * surprise[0] + surprise[1])
        # With this floor the weights' sum is infinite, as convergence needs.
        weight = _within(weight, 0.5 / (n + 10), 0.3)
        usual = known.usual + _MEMORY * (misses - known.usual)
        return weight, _Bounds(least, most, lower, known.value, usual)
