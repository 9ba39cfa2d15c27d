"""The samples that a design can produce, and where each one stands in a rule's table."""

import dataclasses
import functools
import itertools
import math
from typing import Any

import numpy as np

from mmrjax.errors import InputError, whole_number
from mmrjax.numerics.arrays import along


def counts_of(values: Any, name: str) -> tuple[int, ...]:
    """`values` as one whole number per arm."""
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"{name} must list one number per arm, such as (10, 20); got {values!r}.")
    return tuple(whole_number(value, f"Each of {name}") for value in values)


def checked_successes(successes: Any, sizes: tuple[int, ...]) -> tuple[int, ...]:
    counts = counts_of([successes] if np.isscalar(successes) else successes, "successes")
    if len(counts) != len(sizes):
        raise InputError(f"Give successes for each of the {len(sizes)} arms; got {len(counts)}.")
    for arm, (count, size) in enumerate(zip(counts, sizes), 1):
        if count > size:
            raise InputError(f"Arm {arm} has {size} units, so it cannot have {count} successes.")
    return counts


@dataclasses.dataclass(frozen=True)
class FixedSamples:
    """Sizes fixed in advance. A table has one axis per arm, indexed by its successes."""

    sizes: tuple[int, ...]

    @property
    def arms(self) -> int:
        return len(self.sizes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size + 1 for size in self.sizes)

    def counts(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each arm's successes and size, as arrays that broadcast to `shape`."""
        successes = [along(np.arange(n), arm, self.arms) for arm, n in enumerate(self.shape)]
        return successes, [np.asarray(size) for size in self.sizes]

    def block(self, table: np.ndarray, sizes: Any) -> np.ndarray:
        """The part of `table` for arms of these sizes, with one axis per arm."""
        if sizes is not None and counts_of(sizes, "sizes") != self.sizes:
            raise InputError(f"This rule is for sizes {self.sizes}, not {tuple(sizes)}.")
        return table


@dataclasses.dataclass(frozen=True)
class RandomSamples:
    """Only the total is fixed. A table has one row per sample: sorted by sizes, then successes."""

    total: int
    arms: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (math.comb(self.total + 2 * self.arms - 1, self.total),)

    @property
    def allocations(self) -> np.ndarray:
        """Every way to split the total among the arms, in lexicographic order."""
        return _layout(self.total, self.arms)[0]

    @property
    def offsets(self) -> np.ndarray:
        """Each allocation's first row, and last of all the number of rows."""
        return _layout(self.total, self.arms)[1]

    def counts(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each arm's successes and size in every row."""
        return _rows(self.total, self.arms)

    def block(self, table: np.ndarray, sizes: Any) -> np.ndarray:
        """The part of `table` for arms of these sizes, with one axis per arm."""
        if sizes is None:
            raise InputError("Under random assignment, give the sizes too: rule(successes, sizes).")
        sizes = counts_of(sizes, "sizes")
        if len(sizes) != self.arms or sum(sizes) != self.total:
            raise InputError(
                f"This rule is for {self.arms} arms with {self.total} units in all, not {sizes}."
            )
        at = np.flatnonzero((self.allocations == sizes).all(1))[0]
        rows = table[self.offsets[at] : self.offsets[at + 1]]
        return rows.reshape(*(size + 1 for size in sizes), -1)


Samples = FixedSamples | RandomSamples


def look_up(samples: Samples, table: np.ndarray, successes: Any, sizes: Any) -> np.ndarray:
    """The row of `table` for one sample."""
    block = samples.block(table, sizes)
    return block[checked_successes(successes, tuple(n - 1 for n in block.shape[:-1]))].copy()


@functools.lru_cache(maxsize=4)
def _layout(total: int, arms: int) -> tuple[np.ndarray, np.ndarray]:
    bars = itertools.combinations_with_replacement(range(total + 1), arms - 1)
    allocations = np.diff([(0, *cuts, total) for cuts in bars])
    return allocations, np.concatenate([[0], np.cumsum(np.prod(allocations + 1, 1))])


@functools.lru_cache(maxsize=2)
def _rows(total: int, arms: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    allocations, offsets = _layout(total, arms)
    successes = np.hstack([np.indices(sizes + 1).reshape(arms, -1) for sizes in allocations])
    sizes = np.repeat(allocations, np.diff(offsets), 0).T
    return list(successes.astype(np.int32)), list(sizes.astype(np.int32))
