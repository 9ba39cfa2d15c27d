"""The samples that a design can produce, and where each one stands in a rule's table."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from mmrjax.errors import InputError, whole_number
from mmrjax.numerics.arrays import Array, along, namespace

Counts = Sequence[int] | np.ndarray


def counts_of(values: object, name: str) -> tuple[int, ...]:
    """`values` as one whole number per arm."""
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"{name} must list one number per arm, such as (10, 20); got {values!r}.")
    return tuple(whole_number(value, f"Each of {name}") for value in values)


def checked_successes(successes: Counts | int, sizes: tuple[int, ...]) -> tuple[int, ...]:
    counts = counts_of([successes] if np.isscalar(successes) else successes, "successes")
    if len(counts) != len(sizes):
        raise InputError(f"Give successes for each of the {len(sizes)} arms; got {len(counts)}.")
    for arm, (count, size) in enumerate(zip(counts, sizes), 1):
        if count > size:
            raise InputError(f"Arm {arm} has {size} units, so it cannot have {count} successes.")
    return counts


def checked_batch(successes: Counts | int, sizes: tuple[int, ...]) -> np.ndarray:
    """The counts of one sample or of many, with the arms on the last axis."""
    counts = np.asarray(successes, object if isinstance(successes, str) else None)
    if counts.ndim < 2:
        return np.array(checked_successes(successes, sizes), np.int64)
    if counts.dtype.kind not in "iuf" or counts.shape[-1] != len(sizes):
        raise InputError(f"Give whole numbers, {len(sizes)} on the last axis; got {counts.shape}.")
    for row in counts[~((counts >= 0) & (counts <= sizes) & (counts == counts // 1)).all(-1)][:1]:
        checked_successes(row, sizes)
    return counts.astype(np.int64)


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

    def __str__(self) -> str:
        return f"sizes {self.sizes}"

    def record(self) -> dict[str, int] | None:
        """What a file must hold, besides a table's shape, to rebuild this."""
        return None

    def reordered(self, order: tuple[int, ...]) -> "FixedSamples":
        return FixedSamples(tuple(self.sizes[arm] for arm in order))

    def moved(self, values: Array, order: tuple[int, ...], complement: bool) -> Array:
        """`values` with the arms in another `order`, and perhaps successes and failures swapped."""
        return moved_axes(values, order, complement)

    def block(self, table: np.ndarray, sizes: Counts | None) -> np.ndarray:
        """The part of `table` for arms of these sizes, with one axis per arm."""
        self.require_sizes(sizes)
        return table

    def require_sizes(self, sizes: Counts | None) -> tuple[int, ...]:
        """The arms' sizes, if a sample can have them."""
        if sizes is not None and counts_of(sizes, "sizes") != self.sizes:
            raise InputError(f"This rule is for sizes {self.sizes}, not {tuple(sizes)}.")
        return self.sizes

    def successors(self, arm: int) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of flattened samples, of which the second has one more success on `arm`."""
        numbers = np.moveaxis(np.arange(math.prod(self.shape)).reshape(self.shape), arm, 0)
        return numbers[:-1].ravel(), numbers[1:].ravel()


@dataclasses.dataclass(frozen=True)
class SomeSamples(FixedSamples):
    """Only the samples in `successes`, which has the arms on its last axis."""

    successes: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.successes.shape[:-1]

    def counts(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        return [*np.moveaxis(self.successes, -1, 0)], [np.asarray(size) for size in self.sizes]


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

    def __str__(self) -> str:
        return f"{self.total} units assigned at random to {self.arms} arms"

    def record(self) -> dict[str, int] | None:
        return dataclasses.asdict(self)

    def reordered(self, order: tuple[int, ...]) -> "RandomSamples":
        return self

    def moved(self, values: Array, order: tuple[int, ...], complement: bool) -> Array:
        return values[_row_images(self, order, complement)]

    def block(self, table: np.ndarray, sizes: Counts | None) -> np.ndarray:
        """The part of `table` for arms of these sizes, with one axis per arm."""
        sizes = self.require_sizes(sizes)
        at = np.flatnonzero((self.allocations == sizes).all(1))[0]
        rows = table[self.offsets[at] : self.offsets[at + 1]]
        return rows.reshape(*(size + 1 for size in sizes), -1)

    def successors(self, arm: int) -> tuple[np.ndarray, np.ndarray]:
        successes, sizes = self.counts()
        rows = np.flatnonzero(successes[arm] < sizes[arm])
        return rows, rows + math.prod(later[rows] + 1 for later in sizes[arm + 1 :])

    def require_sizes(self, sizes: Counts | None) -> tuple[int, ...]:
        if sizes is None:
            raise InputError("Under random assignment, give the sizes too: rule(successes, sizes).")
        sizes = counts_of(sizes, "sizes")
        if len(sizes) != self.arms or sum(sizes) != self.total:
            raise InputError(
                f"This rule is for {self.arms} arms with {self.total} units in all, not {sizes}."
            )
        return sizes


Samples = FixedSamples | RandomSamples


def moved_axes(values: Array, order: tuple[int, ...], reverse: bool) -> Array:
    moved = values.transpose(order)
    return namespace(values).flip(moved) if reverse else moved


@functools.lru_cache(maxsize=24)
def _row_images(samples: RandomSamples, order: tuple[int, ...], complement: bool) -> np.ndarray:
    successes, sizes = samples.counts()
    if complement:
        successes = [size - count for count, size in zip(successes, sizes)]
    keys = [counts[arm] for counts in (sizes, successes) for arm in order]
    return np.lexsort(keys[::-1]).astype(np.int32)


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
