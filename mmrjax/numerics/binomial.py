"""The binomial basis, and how fast expectations under it can change."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from mmrjax.numerics.arrays import Array, Scalar, namespace

# Products of two larger entries stay clear of subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-150
# Large trials ignore counts this improbable, and allow for having done so.
OUT_OF_REACH = 1e-12


def basis(size: int, means: Float[Array, "*batch"]) -> Float[Array, "*batch size+1"]:
    """P(successes | mean) among `size` units, with exact derivatives at means 0 and 1."""
    if namespace(means) is jnp:
        return _differentiable(size, means)
    rows = _probabilities(size, np.asarray(means, np.float64))
    rows[rows < _NEGLIGIBLE] = 0
    return rows


def variances(low: Scalar, high: Scalar) -> tuple[PyTree, PyTree]:
    """The least and the greatest of x (1 - x) for x from `low` to `high`, within [0, 1]."""
    low, high = np.clip(low, 0, 1), np.clip(high, 0, 1)
    middle = np.clip(0.5, low, high)
    return np.minimum(low * (1 - low), high * (1 - high)), middle * (1 - middle)


def rough_error(size: int, variance: float) -> float:
    """About a sample mean's standard error. It is positive with no units or no variance too."""
    cell = 1 / (size + 1)
    return math.sqrt((variance + cell) * cell)


def reach(size: int, variance: float) -> float:
    """A distance that a sample mean exceeds, on either side, with chance OUT_OF_REACH at most.

    It is the smaller of Bernstein's and Hoeffding's.
    """
    rate = -math.log(OUT_OF_REACH) / max(size, 1)
    return min(rate / 3 + math.sqrt(rate**2 / 9 + 2 * variance * rate), math.sqrt(rate / 2), 1)


def windows(size: int, means: np.ndarray, half: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The counts within reach of each mean, and their probabilities given that one of them
    comes."""
    half = half or math.ceil(size * reach(size, float((means * (1 - means)).max()))) + 1
    width = min(2 * half, size)
    firsts = np.clip(np.rint(size * means).astype(np.int64) - half, 0, size - width)
    counts = firsts[:, None] + np.arange(width + 1)
    return counts, np.asarray(_from_ratios(size, means, counts[:, 1:].astype(float)))


class Distribution(NamedTuple):
    """The `chances` of the counts from `first` on."""

    first: int
    chances: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return self.first + np.arange(len(self.chances))


def binomial(size: int, mean: float) -> Distribution:
    counts, chances = windows(size, np.array([mean], float))
    return Distribution(int(counts[0, 0]), chances[0])


def _probabilities(size: int, means: Array) -> Array:
    xp = namespace(means)
    means = xp.asarray(means)
    return _from_ratios(size, means, xp.arange(1, size + 1, dtype=means.dtype))


def _from_ratios(size: int, means: Array, counts: Array) -> Array:
    # Ratios of neighbours, multiplied outwards from the mode: nothing overflows, and the error
    # of an entry grows only with its distance from the mode. Logarithms lose far more.
    xp = namespace(means)
    up, down = (size + 1 - counts) * means[..., None], counts * (1 - means[..., None])
    larger = xp.maximum(up, down)
    one = xp.ones((*means.shape, 1), means.dtype)
    above = xp.concatenate([one, xp.cumprod(up / larger, -1)], -1)
    below = xp.concatenate([xp.cumprod((down / larger)[..., ::-1], -1)[..., ::-1], one], -1)
    rows = above * below
    return rows / rows.sum(-1, keepdims=True)


_differentiable = jax.custom_jvp(_probabilities, nondiff_argnums=(0,))


@_differentiable.defjvp
def _derivative(size: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    means, change = jnp.asarray(primals[0]), jnp.asarray(tangents[0])
    rows = _differentiable(size, means)
    if size == 0:
        return rows, jnp.zeros_like(rows)
    padded = jnp.pad(_differentiable(size - 1, means), [(0, 0)] * means.ndim + [(1, 1)])
    return rows, size * (padded[..., :-1] - padded[..., 1:]) * change[..., None]


def derivative_bound(
    size: int, order: int, low: np.ndarray | float, high: np.ndarray
) -> np.ndarray:
    """A bound on |d^order e / d mean^order| for means in [low, high].

    It holds for every e = E f(successes) with 0 <= f <= 1; docs/proofs.md derives it.
    """
    falling = float(math.perm(size, order))
    variance = np.maximum(np.minimum(low * (1 - low), high * (1 - high)), 1e-9)
    inside = 0.5 * math.sqrt(math.factorial(order) * falling) * variance ** (-order / 2)
    anywhere = 2.0 ** (order - 1) * falling
    return np.where(variance > 1e-9, np.minimum(anywhere, inside), anywhere)


@functools.lru_cache(maxsize=2)
def subsampling(total: int) -> Float[np.ndarray, "size successes count"]:
    """P(successes among the first `size` of `total` units | `count` successes in all)."""
    table = np.zeros((total + 1,) * 3)
    table[total] = np.eye(total + 1)
    for size in range(total, 0, -1):
        share = np.arange(size + 1)[:, None] / size
        rows = table[size, : size + 1]
        table[size - 1, :size] = ((1 - share) * rows)[:-1] + (share * rows)[1:]
    return table
