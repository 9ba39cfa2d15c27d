"""Mirror maps: from scores along the first axis to probabilities. A score of -inf gets none."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from mmrjax.numerics.arrays import Array, across

_PerOption = Float[Array, "options *batch"]
_Threshold = Float[Array, "*batch"]


def entropic(scores: _PerOption) -> _PerOption:
    """The softmax, which makes gradient steps multiplicative."""
    # Taking off the highest score changes no probability, and nothing can then overflow.
    highest = jax.lax.stop_gradient(across(jnp.maximum, scores))
    weights = jnp.exp(scores - highest)
    return weights / across(jnp.add, weights)


def euclidean(scores: _PerOption) -> _PerOption:
    """The nearest point of the simplex: max(score - threshold, 0), where these sum to 1."""
    scores = scores - jax.lax.stop_gradient(scores.max(axis=0))
    # The loop only finds the entries that stay positive. The threshold is a formula in those, so
    # derivatives need not pass through the loop.
    support = _support(jax.lax.stop_gradient(scores))
    threshold = _threshold_for(scores, support)
    shares = jnp.where(support & (scores > threshold), scores - threshold, 0)
    return shares / shares.sum(axis=0)


class _Thresholds(NamedTuple):
    previous: _Threshold
    current: _Threshold


def _support(scores: _PerOption) -> Bool[Array, "options *batch"]:
    """The options with a positive share, for `scores` whose highest is 0.

    Michelot's iteration needs no sort. It raises the threshold until no more options drop out.
    """

    def is_rising(thresholds: _Thresholds) -> Array:
        return jnp.any(thresholds.current > thresholds.previous)

    def raised(thresholds: _Thresholds) -> _Thresholds:
        current = thresholds.current
        proposed = _threshold_for(scores, scores > current)
        return _Thresholds(previous=current, current=jnp.maximum(current, proposed))

    # The highest score's share is at most 1, so the threshold is at least -1.
    least = jnp.full(scores.shape[1:], -1, scores.dtype)
    found = jax.lax.while_loop(is_rising, raised, _Thresholds(previous=least - 1, current=least))
    return scores > found.current


def _threshold_for(scores: _PerOption, support: Bool[Array, "options *batch"]) -> _Threshold:
    """The number to take off each score in the `support`, so that they sum to 1."""
    total = jnp.where(support, scores, 0).sum(axis=0)
    count = support.sum(axis=0).astype(scores.dtype)
    return (total - 1) / count


MIRRORS = {"entropic": entropic, "euclidean": euclidean}
