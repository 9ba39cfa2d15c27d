"""A user's function of the step, as fictitious play's weights."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, DType, is_traced, numbers

Schedule = Callable[[Array], ArrayLike]
# The loop watches later steps. A function that JAX cannot trace is called for every step.
_CHECKED_STEPS, _MOST_LISTED = 100_000, 10**6


class Scheduled(eqx.Module):
    """Weights that depend on the step alone, and so remember nothing."""

    schedule: Schedule
    rule_is_ahead: bool

    def init(self, game: PyTree) -> None: ...

    def for_prior(self, memory: None, n: Array, upper: Array) -> Array:
        weight = jnp.asarray(_at(self.schedule, n, upper.dtype), upper.dtype)
        # Outside this range the mixtures are no strategies, and NaN stops the run.
        return jnp.where((weight >= 0) & (weight <= 1), weight, jnp.nan)

    def for_rule(self, memory: None, n: Array, lower: Array, upper: Array) -> tuple[Array, None]:
        return self.for_prior(memory, n + self.rule_is_ahead, upper), None


def _at(schedule: Schedule, n: Array, dtype: DType) -> ArrayLike:
    """As a float, n can be raised to any power without overflow. As an integer it can index."""
    try:
        return schedule(jnp.asarray(n, dtype))
    except (TypeError, IndexError):
        return schedule(jnp.asarray(n))


class _Listed(eqx.Module):
    weights: Array

    def __call__(self, n: Array) -> Array:
        return jnp.asarray(self.weights)[jnp.asarray(n, np.int32) - 1]


def checked(schedule: Schedule, steps: int, in_numpy: bool) -> Schedule:
    """`schedule` in a form that JAX can trace, if its weights lie in [0, 1] for so many steps."""
    n = np.arange(1, min(steps, _CHECKED_STEPS) + 1)
    try:
        with jax.ensure_compile_time_eval():
            each = jax.vmap(lambda n: jnp.asarray(_at(schedule, n, jnp.result_type(float))))
            values = numbers(schedule(1.0 * n), "The weights") if in_numpy else each(n)
    except (TypeError, IndexError, KeyError):
        schedule = _Listed(values := _listed(schedule, steps))
    if values.shape[1:] or not values.shape:
        raise InputError("weights must return one number for each step.")
    if is_traced(values):
        return schedule
    values = np.asarray(values)
    if (outside := np.flatnonzero(~((values >= 0) & (values <= 1)))).size:
        step = outside[0] + 1
        raise InputError(f"weights must lie in [0, 1], but step {step} has {values[step - 1]:g}.")
    if len(values) > 1 and not values.any():
        raise InputError("weights are 0 at every step, but some must lie in (0, 1].")
    return schedule


def _listed(schedule: Callable, steps: int) -> Array:
    if steps > _MOST_LISTED:
        raise InputError(
            f"For over {_MOST_LISTED:,} steps, weights must be a function that JAX can trace: use "
            "jax.numpy, not math, numpy or `if`."
        )
    values = []
    for n in range(1, steps + 1):
        try:
            values.append(schedule(n))
        except (TypeError, LookupError, ArithmeticError, ValueError) as error:
            raise InputError(
                f"weights must give a number for each of {steps} steps, but at step {n} raised "
                f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            ) from error
    return numbers(values, "The weights")
