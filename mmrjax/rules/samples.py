"""The samples that a design can produce, and where each one stands in a rule's table."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Int

from mmrjax.errors import InputError, whole_number
from mmrjax.numerics.arrays import Array, along, namespace

# The arrays that describe random assignment are kept for this many designs, fewer the larger they
# are. A run asks for one design's over and over.
_KEPT_LAYOUTS = 4
_KEPT_COUNTS = 2
# One for each order of four arms, which are the most that symmetries permute.
_KEPT_IMAGES = 24

Counts = Sequence[int] | np.ndarray


class SampleCounts(NamedTuple):
    """Each arm's successes and size in every sample, as arrays that broadcast over the samples."""

    successes: list[Int[np.ndarray, "*#samples"]]
    sizes: list[Int[np.ndarray, "*#samples"]]


class Successors(NamedTuple):
    """Pairs of flattened samples that differ only by one success on one arm."""

    fewer: Int[np.ndarray, " pairs"]
    more: Int[np.ndarray, " pairs"]


def counts_of(values: object, name: str) -> tuple[int, ...]:
    """`values` as one whole number per arm."""
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"{name} must list one number per arm, such as (10, 20); got {values!r}.")
    return tuple(whole_number(value, f"Each of {name}") for value in values)


def checked_successes(successes: Counts | int, sizes: tuple[int, ...]) -> tuple[int, ...]:
    """The successes of one sample, if arms of these sizes can have them. One arm needs no list."""
    listed = [successes] if np.isscalar(successes) else successes
    counts = counts_of(listed, "successes")
    if len(counts) != len(sizes):
        raise InputError(f"Give successes for each of the {len(sizes)} arms; got {len(counts)}.")
    for arm, (count, size) in enumerate(zip(counts, sizes), start=1):
        if count > size:
            raise InputError(f"Arm {arm} has {size} units, so it cannot have {count} successes.")
    return counts


def checked_batch(
    successes: Counts | int, sizes: tuple[int, ...]
) -> Int[np.ndarray, "*batch arms"]:
    """The counts of one sample or of many, with the arms on the last axis."""
    try:
        counts = np.asarray(successes)
    except ValueError:
        raise InputError(f"Give {len(sizes)} counts for every sample; some have not.") from None
    if counts.ndim < 2:
        return np.array(checked_successes(successes, sizes), np.int64)
    is_numeric = counts.dtype.kind in "iuf"  # Signed and unsigned integers, and floats.
    if not is_numeric or counts.shape[-1] != len(sizes):
        raise InputError(f"Give whole numbers, {len(sizes)} on the last axis; got {counts.shape}.")
    is_possible = (counts >= 0) & (counts <= sizes) & (counts == counts // 1)
    impossible = counts[~is_possible.all(axis=-1)]
    if len(impossible) > 0:
        checked_successes(impossible[0], sizes)  # It raises the error that names the fault.
    return counts.astype(np.int64)


class Samples(Protocol):
    """The samples of one design. `FixedSamples` says what each member means."""

    @property
    def arms(self) -> int: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    def counts(self) -> SampleCounts: ...

    def record(self) -> dict[str, int] | None: ...

    def reordered(self, order: tuple[int, ...]) -> "Samples": ...

    def moved(self, values: Array, order: tuple[int, ...], complement: bool) -> Array: ...

    def block(self, table: np.ndarray, sizes: Counts | None) -> np.ndarray: ...

    def require_sizes(self, sizes: Counts | None) -> tuple[int, ...]: ...

    def successors(self, arm: int) -> Successors: ...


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

    def counts(self) -> SampleCounts:
        successes = []
        for arm, size in enumerate(self.sizes):
            successes.append(along(np.arange(size + 1), arm, self.arms))
        return SampleCounts(successes, [np.asarray(size) for size in self.sizes])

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

    def successors(self, arm: int) -> Successors:
        """Pairs of flattened samples, of which the second has one more success on `arm`."""
        places = np.arange(math.prod(self.shape)).reshape(self.shape)
        by_successes = np.moveaxis(places, arm, 0)
        return Successors(by_successes[:-1].ravel(), by_successes[1:].ravel())


@dataclasses.dataclass(frozen=True)
class SomeSamples(FixedSamples):
    """Only the samples in `successes`, which has the arms on its last axis."""

    successes: Int[np.ndarray, "*samples arms"]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.successes.shape[:-1]

    def counts(self) -> SampleCounts:
        successes = list(np.moveaxis(self.successes, -1, 0))
        return SampleCounts(successes, [np.asarray(size) for size in self.sizes])


@dataclasses.dataclass(frozen=True)
class RandomSamples:
    """Only the total is fixed. A table has one row per sample: sorted by sizes, then successes."""

    total: int
    arms: int

    @property
    def shape(self) -> tuple[int, ...]:
        # A sample splits the total into the successes and the failures of each arm.
        return (math.comb(self.total + 2 * self.arms - 1, self.total),)

    @property
    def allocations(self) -> Int[np.ndarray, "allocations arms"]:
        """Every way to split the total among the arms, in lexicographic order."""
        return _layout(self.total, self.arms).allocations

    @property
    def offsets(self) -> Int[np.ndarray, " allocations+1"]:
        """Each allocation's first row, and last of all the number of rows."""
        return _layout(self.total, self.arms).offsets

    def counts(self) -> SampleCounts:
        return _counts_in_rows(self.total, self.arms)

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
        (allocation,) = np.flatnonzero((self.allocations == sizes).all(axis=1))
        rows = table[self.offsets[allocation] : self.offsets[allocation + 1]]
        return rows.reshape(*FixedSamples(sizes).shape, -1)

    def successors(self, arm: int) -> Successors:
        successes, sizes = self.counts()
        rows = np.flatnonzero(successes[arm] < sizes[arm])
        # One more success skips a row for each list of successes that the later arms can have.
        stride = math.prod(later[rows] + 1 for later in sizes[arm + 1 :])
        return Successors(rows, rows + stride)

    def require_sizes(self, sizes: Counts | None) -> tuple[int, ...]:
        if sizes is None:
            raise InputError("Under random assignment, give the sizes too: rule(successes, sizes).")
        sizes = counts_of(sizes, "sizes")
        if len(sizes) != self.arms or sum(sizes) != self.total:
            raise InputError(
                f"This rule is for {self.arms} arms with {self.total} units in all, not {sizes}."
            )
        return sizes


def moved_axes(values: Array, order: tuple[int, ...], reverse: bool) -> Array:
    """`values` with its axes in another `order`, and perhaps each of them reversed."""
    moved = values.transpose(order)
    if reverse:
        return namespace(values).flip(moved)
    return moved


@functools.lru_cache(maxsize=_KEPT_IMAGES)
def _row_images(
    samples: RandomSamples, order: tuple[int, ...], complement: bool
) -> Int[np.ndarray, " samples"]:
    """For each row of a moved table, the row that it comes from.

    Every sample is moved, and the moved ones are sorted as a table's rows are.
    """
    successes, sizes = samples.counts()
    if complement:
        successes = [size - count for count, size in zip(successes, sizes)]
    keys = [sizes[arm] for arm in order] + [successes[arm] for arm in order]
    return np.lexsort(keys[::-1]).astype(np.int32)  # It sorts by its last key first.


class _Layout(NamedTuple):
    allocations: Int[np.ndarray, "allocations arms"]
    offsets: Int[np.ndarray, " allocations+1"]


@functools.lru_cache(maxsize=_KEPT_LAYOUTS)
def _layout(total: int, arms: int) -> _Layout:
    # An allocation cuts the line from 0 to the total into a piece for each arm.
    all_cuts = itertools.combinations_with_replacement(range(total + 1), arms - 1)
    allocations = np.diff([(0, *cuts, total) for cuts in all_cuts])
    block_lengths = np.prod(allocations + 1, axis=1)
    return _Layout(allocations, np.concatenate([[0], np.cumsum(block_lengths)]))


@functools.lru_cache(maxsize=_KEPT_COUNTS)
def _counts_in_rows(total: int, arms: int) -> SampleCounts:
    allocations, offsets = _layout(total, arms)
    blocks = [np.indices(sizes + 1).reshape(arms, -1) for sizes in allocations]
    successes = np.hstack(blocks)
    sizes = np.repeat(allocations, np.diff(offsets), axis=0).T
    return SampleCounts(list(successes.astype(np.int32)), list(sizes.astype(np.int32)))
