"""A rule's choice probabilities, averaged over every sample that is within reach."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mmrjax.errors import InputError
from mmrjax.numerics.binomial import Distribution

# Deciding this many samples takes about a minute.
_MOST_SAMPLES = 2 * 10**8
# They are decided this many at a time, to keep memory flat.
_AT_ONCE = 2**18


def averaged_by_summing(
    rule: Callable[[np.ndarray], np.ndarray], distributions: Sequence[Distribution]
) -> np.ndarray:
    """The probability of each choice, if the arms' successes have these distributions."""
    shape = tuple(len(each.chances) for each in distributions)
    count = math.prod(shape)
    if count > _MOST_SAMPLES:
        raise InputError(
            f"This rule's choices would have to be summed over {count:.2g} samples, and the limit "
            f"is {_MOST_SAMPLES:.0e}. max_regret and evaluate bound its regret at any size."
        )
    parts = []
    for first in range(0, count, _AT_ONCE):
        places = np.unravel_index(np.arange(first, min(first + _AT_ONCE, count)), shape)
        successes = np.column_stack([each.first + at for each, at in zip(distributions, places)])
        chances = np.prod([each.chances[at] for each, at in zip(distributions, places)], axis=0)
        parts.append(chances @ rule(successes))
    return np.sum(parts, axis=0)
