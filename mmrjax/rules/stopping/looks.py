"""The looks of a trial that may stop early, and the samples that they can show."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError, whole_number
from mmrjax.numerics.arrays import Array, namespace
from mmrjax.numerics.contractions import apply_along
from mmrjax.numerics.hypergeometric import ROUNDINGS_PER_COUNT, earlier_counts
from mmrjax.rules.samples import Counts, FixedSamples, SampleCounts, Successors, counts_of

MAX_LOOKS = 20
# A run asks for one design's matrices over and over, and a sweep has a few designs in hand.
_KEPT_DESIGNS = 4
# Lemma 9.3: at each look a probability is also scaled, mixed and added up so many times.
_OTHER_ROUNDINGS_PER_LOOK = 16

Looks = tuple[tuple[int, ...], ...]
"""Each look lists the arms' running totals of units."""
Flat = Float[Array, "*rows samples"]
"""Values for the samples of all the looks, one look after another on the last axis."""
AtOneLook = Float[Array, "*rows_then_counts"]
"""Values for one look's samples, with an axis for each arm's successes after any other axes."""


def checked_looks(given: object, name: str = "looks") -> Looks:
    """`given` as whole numbers, if each look has the same arms and more units than the last."""
    example = "such as [(20, 20), (40, 40)]"
    if isinstance(given, str) or not np.iterable(given):
        raise InputError(f"{name} must list each look's sizes, {example}; got {given!r:.80}.")
    listed = list(itertools.islice(given, MAX_LOOKS + 1))
    if not 0 < len(listed) <= MAX_LOOKS:
        raise InputError(f"{name} must list between 1 and {MAX_LOOKS} looks.")
    if not all(np.iterable(sizes) for sizes in listed):
        raise InputError(f"Each look needs one size for each arm, {example}; got {given!r:.80}.")
    looks = tuple(counts_of(sizes, "a look's sizes") for sizes in listed)
    for earlier, later in itertools.pairwise(looks):
        if len(later) != len(earlier):
            raise InputError(f"Every look needs the same arms, but {later} follows {earlier}.")
        if later == earlier or any(new < old for old, new in zip(earlier, later)):
            raise InputError(
                f"Looks are running totals, so they must grow, but {later} follows {earlier}. No "
                "arm may shrink, and at least one must get more units."
            )
    return looks


def checked_look(look: object, looks: Looks) -> int:
    """The number of one of the `looks`, counted from 0."""
    if look is None:
        raise InputError("Say which look this is, counted from 0: rule(sample, look=0).")
    number = whole_number(look, "look")
    if number >= len(looks):
        raise InputError(f"look counts from 0, so it must be below {len(looks)}; got {number}.")
    return number


def looks_in_words(looks: Looks) -> str:
    """As the command line takes them."""
    return "; ".join(", ".join(map(str, sizes)) for sizes in looks)


@dataclasses.dataclass(frozen=True)
class LookSamples:
    """A sample is a look and each arm's successes so far. A table has one row for each."""

    looks: Looks

    @property
    def arms(self) -> int:
        return len(self.looks[0])

    @property
    def each(self) -> list[FixedSamples]:
        """Each look's own samples."""
        return [FixedSamples(sizes) for sizes in self.looks]

    @property
    def shape(self) -> tuple[int, ...]:
        return (sum(math.prod(own.shape) for own in self.each),)

    def __str__(self) -> str:
        return f"looks at {looks_in_words(self.looks)}"

    # From all the looks to each one, and from one look to the next.

    def split(self, values: Flat) -> list[AtOneLook]:
        tables = []
        first = 0
        for own in self.each:
            last = first + math.prod(own.shape)
            tables.append(values[..., first:last].reshape(*values.shape[:-1], *own.shape))
            first = last
        return tables

    def joined(self, tables: Sequence[AtOneLook]) -> Flat:
        """The inverse of `split`."""
        flat = [table.reshape(*table.shape[: -self.arms], -1) for table in tables]
        return namespace(flat).concatenate(flat, axis=-1)

    def matrices(self, look: int) -> list[Float[np.ndarray, "later earlier"]]:
        """For each arm, the chance of each count at `look`, given each count at the next look."""
        return _matrices(self.looks)[look]

    def onward(self, look: int, values: AtOneLook) -> AtOneLook:
        """The expectation of `values` at `look`, given each sample of the next look."""
        return self._applied(self.matrices(look), values)

    def back(self, look: int, values: AtOneLook) -> AtOneLook:
        """The adjoint of `onward`. It takes joint probabilities at the next look back to `look`."""
        return self._applied([matrix.T for matrix in self.matrices(look)], values)

    def _applied(self, matrices: list[np.ndarray], values: AtOneLook) -> AtOneLook:
        for axis, matrix in enumerate(matrices, values.ndim - self.arms):
            values = apply_along(matrix.astype(values.dtype, copy=False), values, axis)
        return values

    @property
    def matrix_floats(self) -> int:
        """How many numbers the matrices of all the looks hold."""
        pairs = (zip(earlier, later) for earlier, later in itertools.pairwise(self.looks))
        return sum((old + 1) * (new + 1) for old, new in itertools.chain(*pairs))

    @property
    def roundings(self) -> int:
        """Lemma 9.3. The most roundings of a term on its way from the first look to the last."""
        total = _OTHER_ROUNDINGS_PER_LOOK * len(self.looks)
        for earlier, later in itertools.pairwise(self.looks):
            for old, new in zip(earlier, later):
                # No more than this many entries in a row or a column of a matrix are not 0.
                possible_counts = new - old + 1
                total += (ROUNDINGS_PER_COUNT + 1) * possible_counts
        return total

    # The rest of the contract of `Samples`.

    def counts(self) -> SampleCounts:
        successes = self.joined([np.indices(own.shape) for own in self.each])
        lengths = [math.prod(own.shape) for own in self.each]
        sizes = np.repeat(self.looks, lengths, axis=0).T
        return SampleCounts(list(np.asarray(successes)), list(sizes))

    def record(self) -> None:
        return None  # The rule's own record has the looks.

    def reordered(self, order: tuple[int, ...]) -> "LookSamples":
        return LookSamples(tuple(own.reordered(order).sizes for own in self.each))

    def moved(self, values: Array, order: tuple[int, ...], complement: bool) -> Array:
        pairs = zip(self.each, self.split(values))
        return self.joined([own.moved(table, order, complement) for own, table in pairs])

    def block(self, table: np.ndarray, sizes: Counts | None) -> np.ndarray:
        look = self.looks.index(self.require_sizes(sizes))
        return np.moveaxis(np.asarray(self.split(table.T)[look]), 0, -1)

    def require_sizes(self, sizes: Counts | None) -> tuple[int, ...]:
        given = None if sizes is None else counts_of(sizes, "sizes")
        if given is None or given not in self.looks:
            raise InputError(f"This rule is for {self}, not for sizes {given}.")
        return given

    def successors(self, arm: int) -> Successors:
        places = self.split(np.arange(self.shape[0]))
        by_successes = [np.moveaxis(np.asarray(own), arm, 0) for own in places]
        fewer = np.concatenate([own[:-1].ravel() for own in by_successes])
        more = np.concatenate([own[1:].ravel() for own in by_successes])
        return Successors(fewer, more)


@functools.lru_cache(maxsize=_KEPT_DESIGNS)
def _matrices(looks: Looks) -> list[list[np.ndarray]]:
    matrices = []
    for earlier, later in itertools.pairwise(looks):
        pairs = list(zip(earlier, later))
        distinct = {pair: earlier_counts(*pair) for pair in set(pairs)}
        matrices.append([distinct[pair] for pair in pairs])
    return matrices
