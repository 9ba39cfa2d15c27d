"""The weights with which fictitious play mixes in each new best reply."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, DType, is_traced, namespace, numbers
from mmrjax.numerics.modules import Module

Schedule = Callable[[Array], ArrayLike]
_CHECKED_STEPS = 100_000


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


def weight_at(weights: Schedule, n: Array, dtype: DType) -> Array:
    weight = jnp.asarray(weights(jnp.asarray(n, dtype)), dtype)
    # Outside this range the mixtures are no strategies, and NaN stops the run.
    return jnp.where((weight > 0) & (weight <= 1), weight, jnp.nan)


def check_weights(weights: Schedule, steps: int) -> None:
    """Refuse a schedule that leaves (0, 1] within `steps`. The loop watches later steps."""
    if is_traced(weights):
        return
    n = np.arange(1.0, min(steps, _CHECKED_STEPS) + 1)
    try:
        # Our own schedules stay in NumPy, where they compile nothing.
        if type(weights).__module__ == __name__:
            values = np.asarray(weights(n))
        else:
            with jax.ensure_compile_time_eval():
                values = np.asarray(jax.vmap(lambda n: jnp.asarray(weights(n)))(n))
    except TypeError as error:
        raise InputError(
            "weights must be a function of the step n that JAX can trace: use jax.numpy, not "
            f"math, numpy or `if`. It raised {type(error).__name__}."
        ) from error
    if values.shape != n.shape:
        raise InputError("weights must return one number for each step.")
    outside = np.flatnonzero(~((values > 0) & (values <= 1)))
    if outside.size:
        step = outside[0] + 1
        raise InputError(f"weights must lie in (0, 1], but step {step} has {values[step - 1]:g}.")
