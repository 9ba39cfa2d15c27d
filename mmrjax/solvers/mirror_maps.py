"""Mirror maps: from scores along the first axis to probabilities. A score of -inf gets none."""

import jax
import jax.numpy as jnp

from mmrjax.numerics.arrays import Array, across


def entropic(scores: Array) -> Array:
    """The softmax, which makes gradient steps multiplicative."""
    weights = jnp.exp(scores - jax.lax.stop_gradient(across(jnp.maximum, scores)))
    return weights / across(jnp.add, weights)


def euclidean(scores: Array) -> Array:
    """The nearest point of the simplex, by Michelot's iteration, which needs no sort."""
    moving = scores - jax.lax.stop_gradient(scores.max(0))
    scores = jax.lax.stop_gradient(moving)

    def raised(levels: tuple[Array, Array]) -> tuple[Array, Array]:
        level = levels[1]
        above = scores > level
        mean = (jnp.where(above, scores, 0).sum(0) - 1) / above.sum(0).astype(scores.dtype)
        return level, jnp.maximum(level, mean)

    start = jnp.full(scores.shape[1:], -1, scores.dtype)
    _, level = jax.lax.while_loop(lambda ls: (ls[1] > ls[0]).any(), raised, (start - 1, start))
    # The loop only finds the entries that stay positive. The level is a formula in those.
    above = scores > level
    level = (jnp.where(above, moving, 0).sum(0) - 1) / above.sum(0).astype(scores.dtype)
    shares = jnp.where(above & (moving > level), moving - level, 0)
    return shares / shares.sum(0)


MIRRORS = {"entropic": entropic, "euclidean": euclidean}
