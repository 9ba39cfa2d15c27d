"""The binomial basis, and how fast expectations under it can change.

The lemmas are those of docs/proofs.md.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, PyTree

from mmrjax.numerics.arrays import Array, Scalar, namespace

# Products of two larger entries stay clear of subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-150
# Large trials ignore counts this improbable, and allow for having done so.
OUT_OF_REACH = 1e-12
# A bound that divides by a power of the variance is not used below this, where it could overflow.
_LEAST_VARIANCE = 1e-9


# The probabilities of all counts.


def basis(size: int, means: Float[Array, "*batch"]) -> Float[Array, "*batch size+1"]:
    """P(successes | mean) among `size` units, with exact derivatives at means 0 and 1."""
    if namespace(means) is jnp:
        return _differentiable(size, means)
    rows = _probabilities(size, np.asarray(means, np.float64))
    rows[rows < _NEGLIGIBLE] = 0
    return rows


def _probabilities(size: int, means: Float[Array, "*batch"]) -> Float[Array, "*batch size+1"]:
    xp = namespace(means)
    means = xp.asarray(means)
    return _from_ratios(size, means, xp.arange(1, size + 1, dtype=means.dtype))


def _from_ratios(
    size: int, means: Float[Array, "*batch"], counts: Float[Array, "*#batch later"]
) -> Float[Array, "*batch later+1"]:
    """The chances of some consecutive `counts` and of the one before them, scaled to sum to 1.

    Ratios of neighbours are multiplied outwards from the mode. So nothing overflows, and the error
    of an entry grows only with its distance from the mode. Logarithms lose far more.

    Lemma 6.1: over all counts, the errors' sizes add up to at most (size + 3) EPS.
    """
    xp = namespace(means)
    # P(count) / P(count - 1) = up / down.
    up = (size + 1 - counts) * means[..., None]
    down = counts * (1 - means[..., None])
    larger = xp.maximum(up, down)
    one = xp.ones((*means.shape, 1), means.dtype)

    # This is P(count) / P(mode) above the mode, and 1 up to it.
    from_the_left = xp.cumprod(up / larger, axis=-1)
    above_mode = xp.concatenate([one, from_the_left], axis=-1)
    # This is P(count) / P(mode) below the mode, and 1 from it on.
    from_the_right = xp.cumprod((down / larger)[..., ::-1], axis=-1)
    below_mode = xp.concatenate([from_the_right[..., ::-1], one], axis=-1)

    rows = above_mode * below_mode
    return rows / rows.sum(axis=-1, keepdims=True)


_differentiable = jax.custom_jvp(_probabilities, nondiff_argnums=(0,))


@_differentiable.defjvp
def _derivative(size: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The slope of P(k of n) is n (P(k - 1 of n - 1) - P(k of n - 1)), which divides by nothing."""
    means = jnp.asarray(primals[0])
    change = jnp.asarray(tangents[0])
    rows = _differentiable(size, means)
    if size == 0:
        return rows, jnp.zeros_like(rows)
    no_padding = [(0, 0)] * means.ndim
    one_unit_fewer = jnp.pad(_differentiable(size - 1, means), [*no_padding, (1, 1)])
    slopes = size * (one_unit_fewer[..., :-1] - one_unit_fewer[..., 1:])
    return rows, slopes * change[..., None]


@functools.lru_cache(maxsize=2)
def subsampling(total: int) -> Float[np.ndarray, "size successes count"]:
    """P(successes among the first `size` of `total` units | `count` successes in all)."""
    table = np.zeros((total + 1,) * 3)
    table[total] = np.eye(total + 1)
    for size in range(total, 0, -1):
        # Leave out the last of `size` units, which is a success with the chance successes / size.
        rows = table[size, : size + 1]
        chance_of_success = np.arange(size + 1)[:, None] / size
        without_a_failure = (1 - chance_of_success) * rows
        without_a_success = chance_of_success * rows
        table[size - 1, :size] = without_a_failure[:-1] + without_a_success[1:]
    return table


# How far a sample mean strays, and how fast an expectation changes.


def variances(low: Scalar, high: Scalar) -> tuple[PyTree, PyTree]:
    """The least and the greatest of x (1 - x) for x from `low` to `high`, within [0, 1]."""
    low = np.clip(low, 0, 1)
    high = np.clip(high, 0, 1)
    least = np.minimum(low * (1 - low), high * (1 - high))
    nearest_to_half = np.clip(0.5, low, high)
    greatest = nearest_to_half * (1 - nearest_to_half)
    return least, greatest


def rough_error(size: int, variance: float) -> float:
    """About a sample mean's standard error. It is positive with no units or no variance too."""
    resolution = 1 / (size + 1)
    return math.sqrt((variance + resolution) * resolution)


def reach(size: int, variance: float) -> float:
    """A distance that a sample mean strays beyond with chance OUT_OF_REACH at most, on each side.

    For the distance d, Bernstein's inequality bounds that chance by
    exp(-size d^2 / (2 variance + 2 d / 3)), and Hoeffding's by exp(-2 size d^2).
    """
    rate = -math.log(OUT_OF_REACH) / max(size, 1)
    # This is the positive root of d^2 = rate (2 variance + 2 d / 3).
    by_bernstein = rate / 3 + math.sqrt(rate**2 / 9 + 2 * variance * rate)
    by_hoeffding = math.sqrt(rate / 2)
    return min(by_bernstein, by_hoeffding, 1)


def derivative_bound(
    size: int, order: int, low: np.ndarray | float, high: np.ndarray
) -> np.ndarray:
    """Lemma 2.2. Let g = E phi(successes) with 0 <= phi <= 1. For means in [low, high],

        |m-th derivative of g| <= min(2^(m-1) F, sqrt(m! F / v^m) / 2).

    Here m is the `order`, F = size (size - 1) ... (size - m + 1), and v is the least variance.
    """
    falling_factorial = float(math.perm(size, order))
    by_differences = 2.0 ** (order - 1) * falling_factorial

    least_variance, _ = variances(low, high)
    variance = np.maximum(least_variance, _LEAST_VARIANCE)
    at_unit_variance = math.sqrt(math.factorial(order) * falling_factorial) / 2
    by_variance = at_unit_variance * variance ** (-order / 2)
    by_both = np.minimum(by_differences, by_variance)
    return np.where(least_variance > _LEAST_VARIANCE, by_both, by_differences)


# The probabilities of the counts within reach.


class Windows(NamedTuple):
    """For each mean, some consecutive `counts`, and their `chances` given that one comes."""

    counts: Int[np.ndarray, "means width"]
    chances: Float[np.ndarray, "means width"]


def windows(size: int, means: Float[np.ndarray, " means"], half: int | None = None) -> Windows:
    """The counts within `half` of each mean's expected count. By default, those within reach."""
    if not half:
        largest_variance = float((means * (1 - means)).max())
        # One more, because the expected count is rounded.
        half = math.ceil(size * reach(size, largest_variance)) + 1
    width = min(2 * half, size)
    expected = np.rint(size * means).astype(np.int64)
    firsts = np.clip(expected - half, 0, size - width)
    counts = firsts[:, None] + np.arange(width + 1)
    chances = _from_ratios(size, means, counts[:, 1:].astype(float))
    return Windows(counts, np.asarray(chances))


class Distribution(NamedTuple):
    """The `chances` of the counts from `first` on."""

    first: int
    chances: Float[np.ndarray, " counts"]

    @property
    def counts(self) -> Int[np.ndarray, " counts"]:
        return self.first + np.arange(len(self.chances))


def binomial(size: int, mean: float) -> Distribution:
    """The distribution of the successes, given that they are within reach."""
    counts, chances = windows(size, np.array([mean], float))
    return Distribution(int(counts[0, 0]), chances[0])
