"""A long arm whose count is rounded at random, so that its rule is short."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from mmrjax.games.designs.fixed import FixedSizes
from mmrjax.numerics.arrays import Array, along
from mmrjax.numerics.binomial import basis, windows

# Counts are listed up to this many roots of the size from their mean. By Hoeffding's inequality,
# those left out have a chance of at most 2 exp(-2 * 4.6**2) together, which is below 1e-18.
_WINDOW_ROOTS = 4.6
# Every search uses the same means, so this many of their rows are kept.
_KEPT_ROWS = 8192


class Garbled(FixedSizes):
    """Arm t's successes are rounded to one of `levels[t] + 1` evenly spaced values, without bias.

    A rule for this design is, after `expanded`, a rule for the whole counts with the same regret.
    """

    levels: tuple[int, ...] = eqx.field(static=True)

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(level + 1 for level in self.levels)

    @property
    def kinds(self) -> Sequence[object]:
        return tuple(zip(self.sizes, self.levels))

    @property
    def degrees(self) -> tuple[int, ...]:
        """A level's chance is a mixture of binomial ones, so its degree is the whole size."""
        return self.sizes

    @property
    def roundings(self) -> int:
        return super().roundings + sum(self.sizes)

    def likelihood(self, arm: int, means: Float[Array, " means"]) -> Float[Array, "means counts"]:
        size = self.sizes[arm]
        levels = self.levels[arm]
        if levels == size:
            return basis(size, means)
        rows = [_level_chances(size, levels, mean) for mean in np.asarray(means).tolist()]
        return np.array(rows).reshape(-1, levels + 1)

    def reordered(self, order: Sequence[int]) -> "Garbled":
        sizes = tuple(self.sizes[arm] for arm in order)
        levels = tuple(self.levels[arm] for arm in order)
        return Garbled(sizes, levels)

    def expanded(
        self, table: Float[np.ndarray, "*levels choices"]
    ) -> Float[np.ndarray, "*successes choices"]:
        """The rule that rounds each arm's successes at random, and then follows `table`."""
        for arm, (size, levels) in enumerate(zip(self.sizes, self.levels)):
            below, chance_up = _rounding(np.arange(size + 1), size, levels)
            above = np.minimum(below + 1, levels)
            chance_up = along(chance_up, arm, table.ndim)
            table = (1 - chance_up) * table.take(below, arm) + chance_up * table.take(above, arm)
        return table


class _Rounding(NamedTuple):
    """The level at or below each count, and the chance of rounding up from it."""

    below: Int[np.ndarray, " counts"]
    chance_up: Float[np.ndarray, " counts"]


def _rounding(counts: Int[np.ndarray, " counts"], size: int, levels: int) -> _Rounding:
    """The rounding under which the expected level is `counts * levels / size`."""
    divisor = max(size, 1)
    below, remainder = np.divmod(counts * levels, divisor)
    return _Rounding(below, remainder / divisor)


@functools.lru_cache(maxsize=_KEPT_ROWS)
def _level_chances(size: int, levels: int, mean: float) -> Float[np.ndarray, " levels+1"]:
    """The probability of each level, for an arm with this `mean`."""
    half_width = math.ceil(_WINDOW_ROOTS * math.sqrt(size))
    (counts,), (chances,) = windows(size, np.array([mean]), half_width)
    below, chance_up = _rounding(counts, size, levels)
    # The top count rounds up with chance 0, to a level beyond the last, which is then dropped.
    rounded_down = np.bincount(below, chances * (1 - chance_up), minlength=levels + 2)
    rounded_up = np.bincount(below + 1, chances * chance_up, minlength=levels + 2)
    return (rounded_down + rounded_up)[:-1]
