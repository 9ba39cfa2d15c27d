"""The weights with which fictitious play mixes in each new best reply."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, is_traced, namespace, numbers

_CHECKED_STEPS = 100_000


def _parameter(value: Any, name: str, least: float) -> Array:
    number = numbers(value, f"The weights' {name}")
    if number.ndim or not (is_traced(number) or number >= least):
        raise InputError(
            f"The weights' {name} must be one number, at least {least:.4g}, for the weights to "
            f"lie in (0, 1]; got {value}."
        )
    return number


class PolynomialWeights(eqx.Module):
    """`(c + n) ** -eta` (Leslie and Collins 2006). Play converges for `0 < eta <= 1`."""

    c: Float[Array, ""]
    eta: Float[Array, ""]

    def __init__(self, c: Any = 5.0, eta: Any = 0.7) -> None:
        self.c, self.eta = _parameter(c, "c", 0), _parameter(eta, "eta", 0)

    def __call__(self, n: Array) -> Array:
        return (self.c + n) ** -self.eta


class RobinsonWeights(eqx.Module):
    """`1 / n` (Robinson 1951): each player faces the plain average of the other's replies."""

    def __call__(self, n: Array) -> Array:
        return 1 / n


class LogWeights(eqx.Module):
    """`1 / log(c + n)` (Leslie and Collins 2006)."""

    c: Float[Array, ""]

    def __init__(self, c: Any = 5.0) -> None:
        self.c = _parameter(c, "c", math.e - 1)

    def __call__(self, n: Array) -> Array:
        return 1 / namespace(self.c, n).log(self.c + n)


def check_weights(weights: Callable[[Array], Array], steps: int) -> None:
    """Refuse a schedule that leaves (0, 1] within `steps`. The loop watches later steps."""
    if is_traced(weights):
        return
    n = np.arange(1.0, min(steps, _CHECKED_STEPS) + 1)
    if isinstance(weights, PolynomialWeights | RobinsonWeights | LogWeights):
        values = weights(n)
    else:
        try:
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
