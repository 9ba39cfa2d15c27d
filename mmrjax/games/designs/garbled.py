"""A long arm whose count is rounded at random, so that its rule is short."""

import functools
import math
from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Float

from mmrjax.games.designs.fixed import FixedSizes
from mmrjax.numerics.arrays import Array
from mmrjax.numerics.binomial import basis, windows


class Garbled(FixedSizes):
    """Arm t's successes are rounded to one of `levels[t] + 1` evenly spaced values, without bias.

    A rule for this design is, after `expanded`, a rule for the whole counts with the same regret.
    """

    levels: tuple[int, ...] = eqx.field(static=True)

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(level + 1 for level in self.levels)

    @property
    def degrees(self) -> tuple[int, ...]:
        return self.sizes

    @property
    def roundings(self) -> int:
        return super().roundings + sum(self.sizes)

    def likelihood(self, arm: int, means: Array) -> Array:
        size, levels = self.sizes[arm], self.levels[arm]
        if levels == size:
            return basis(size, means)
        rows = [_row(size, levels, mean) for mean in np.asarray(means).tolist()]
        return np.array(rows).reshape(-1, levels + 1)

    def reordered(self, order: Sequence[int]) -> "Garbled":
        return Garbled(super().reordered(order).sizes, tuple(self.levels[arm] for arm in order))

    def expanded(self, table: np.ndarray) -> np.ndarray:
        for arm, (size, levels) in enumerate(zip(self.sizes, self.levels)):
            below, share = _rounding(np.arange(size + 1), size, levels)
            share = share.reshape(-1, *[1] * (table.ndim - arm - 1))
            table = (1 - share) * table.take(below, arm) + share * table.take(
                np.minimum(below + 1, levels), arm
            )
        return table


def _rounding(counts: np.ndarray, size: int, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """The level at or below each count, and the chance of rounding up from it."""
    below, rest = np.divmod(counts * levels, max(size, 1))
    return below, rest / max(size, 1)


@functools.lru_cache(maxsize=8192)
def _row(size: int, levels: int, mean: float) -> Float[np.ndarray, " levels"]:
    """Every search uses the same means, so their rows are kept."""
    # By Hoeffding's inequality, the counts left out have a chance below 1e-18 together.
    (counts,), (chances,) = windows(size, np.array([mean]), math.ceil(4.6 * math.sqrt(size)))
    below, share = _rounding(counts, size, levels)
    row = np.bincount(below, chances * (1 - share), levels + 2)
    return (row + np.bincount(below + 1, chances * share, levels + 2))[:-1]
