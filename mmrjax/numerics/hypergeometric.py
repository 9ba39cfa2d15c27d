"""The successes among an arm's first units, given those among all of them."""

import numpy as np
from jaxtyping import Float

# Products of two larger entries stay clear of subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-150
# Lemma 9.3: an entry passes through at most this many roundings for each count that is possible.
ROUNDINGS_PER_COUNT = 8


def earlier_counts(earlier: int, later: int) -> Float[np.ndarray, "later+1 earlier+1"]:
    """P(successes among the first `earlier` units | successes among all `later` units).

    It is the same whatever the arm's mean. As for binomial probabilities, ratios of neighbours are
    multiplied outwards from the mode, so that nothing overflows.
    """
    total = np.arange(later + 1.0)[:, None]
    counts = np.arange(1.0, earlier + 1)
    added = later - earlier
    # P(count) / P(count - 1) = up / down. Both are whole numbers, and exact. `up` is 0 past the
    # highest possible count, and `down` up to the lowest.
    up = (earlier + 1 - counts) * np.maximum(total + 1 - counts, 0)
    down = counts * np.maximum(added - total + counts, 0)
    larger = np.maximum(up, down)

    above_mode = np.ones((later + 1, earlier + 1))
    above_mode[:, 1:] = np.cumprod(up / larger, axis=1)
    below_mode = np.ones((later + 1, earlier + 1))
    below_mode[:, :-1] = np.cumprod((down / larger)[:, ::-1], axis=1)[:, ::-1]

    chances = above_mode * below_mode
    chances /= chances.sum(axis=1, keepdims=True)
    chances[chances < _NEGLIGIBLE] = 0
    return chances
