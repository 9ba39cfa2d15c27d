"""Barnard's condition: a test that rejects at a sample rejects at every more extreme one."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mmrjax.nature.hypothesis_tests.hypotheses import Null, Samples

Indices = Int[np.ndarray, " pairs"]

# A difference of sample means this close to the margin is the margin, but for rounding.
_ON_THE_LINE = 1e-12
# No entry of a table is lowered by more than this, so the power falls by no more either.
_NOISE = 2e-6


class Reversal(NamedTuple):
    """A test rejects less often at the `more_extreme` sample than at its neighbour `sample`."""

    sample: tuple[int, int]
    more_extreme: tuple[int, int]


class Neighbours(NamedTuple):
    """Flat indices of samples. `stronger[i]` is more extreme than `weaker[i]` by one unit."""

    weaker: Indices
    stronger: Indices


def excess(null: Null) -> Samples:
    """Each sample's difference of means, less the margin."""
    first = _sample_means(null.sizes[0], if_empty=(1 - null.margin) / 2)
    second = _sample_means(null.sizes[1], if_empty=(1 + null.margin) / 2)
    difference = second - first[:, None] - null.margin
    return np.where(np.abs(difference) <= _ON_THE_LINE, 0, difference)


def neighbours(null: Null) -> Neighbours:
    """All pairs of samples one unit apart, of which one speaks more against the null.

    One-sided, these are the steps of Lemma 5.1: from (x1, x2) to (x1 - 1, x2) and to (x1, x2 + 1).
    Two-sided, more extreme is further from the null's line. From the line itself, both ways are.
    """
    excesses = excess(null)
    samples = np.arange(excesses.size).reshape(excesses.shape)
    # A success fewer on the first arm raises the difference, as does one more on the second.
    lower = np.concatenate([samples[1:, :].ravel(), samples[:, :-1].ravel()])
    higher = np.concatenate([samples[:-1, :].ravel(), samples[:, 1:].ravel()])
    if not null.two_sided:
        return Neighbours(weaker=lower, stronger=higher)
    above = excesses.ravel()[lower] >= 0
    below = excesses.ravel()[higher] <= 0
    weaker = np.concatenate([lower[above], higher[below]])
    stronger = np.concatenate([higher[above], lower[below]])
    return Neighbours(weaker, stronger)


def largest_reversal(null: Null, table: Samples) -> Reversal | None:
    """Where the probability of rejecting falls most. None if the `table` is monotone."""
    weaker, stronger = neighbours(null)
    falls = table.ravel()[weaker] - table.ravel()[stronger]
    if not (falls > 0).any():
        return None
    worst = np.argmax(falls)
    columns = table.shape[1]
    sample = divmod(int(weaker[worst]), columns)
    more_extreme = divmod(int(stronger[worst]), columns)
    return Reversal(sample, more_extreme)


def without_noise(null: Null, table: Samples) -> Samples:
    """A table that is monotone but for a solver's noise, lowered until it is so exactly.

    Any other table is returned as it is.
    """
    weaker, stronger = neighbours(null)
    lowered = table.flatten()
    while (lowered[weaker] > lowered[stronger]).any():
        # Each entry falls to the least of its more extreme neighbours.
        np.minimum.at(lowered, weaker, lowered[stronger])
        if (table.ravel() - lowered).max() > _NOISE:
            return table
    return lowered.reshape(table.shape)


def _sample_means(size: int, if_empty: float) -> Float[np.ndarray, " counts"]:
    """An arm with no units has no mean, and is put in the middle of the null's line."""
    if size == 0:
        return np.array([if_empty])
    return np.arange(size + 1) / size
