"""A column of labels, such as the arms or the sites, in which spellings may vary."""

import dataclasses
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Int, Shaped

from mmrjax.data import numerals
from mmrjax.data.tables import ERROR_CELLS, Column, RowMask, fold, listing, text
from mmrjax.errors import InputError

# Twenty spellings for each of the 1,000 groups that are allowed. A column with more is not read at
# all, so codes fit in 16 bits.
MAX_SPELLINGS = 20_000
# The code of a row that has no label. As an index, it picks an entry added at the end of a list.
_NO_LABEL = -1
# What a slip adds to a label: spaces, underscores, quotes, final punctuation, a hyphen in a name.
_SLIPS = re.compile(r"[ _'\"]|[.,;:]+$|-(?=[a-z])")


@dataclasses.dataclass(frozen=True)
class Labels:
    """Row i has the label `names[codes[i]]`, or none if its code is negative."""

    names: tuple[str, ...]
    codes: Int[np.ndarray, " rows"]
    notes: tuple[str, ...] = ()

    @property
    def unlabelled(self) -> RowMask:
        return self.codes == _NO_LABEL

    def rows_of(self, names: Sequence[str]) -> RowMask:
        is_wanted = [name in names for name in self.names]
        return np.array([*is_wanted, False])[self.codes]

    def sizes(self, among: RowMask) -> Int[np.ndarray, " names"]:
        """How many of these rows, which must all have a label, have each one."""
        return np.bincount(self.codes[among], minlength=len(self.names))

    def only(self, names: Sequence[str]) -> "Labels":
        """These labels, in this order. Rows with any other are left with none."""
        if tuple(names) == self.names:
            return self
        new_code = _codes_among([fold(name) for name in names], map(fold, self.names))
        new_code = np.append(new_code, np.int16(_NO_LABEL))
        return Labels(tuple(names), new_code[self.codes], self.notes)

    def without(self, marked: RowMask) -> "Labels":
        return dataclasses.replace(self, codes=self.codes[~marked])

    def noting(self, *notes: str) -> "Labels":
        return dataclasses.replace(self, notes=self.notes + notes)


def read_labels(column: Column, cells: Shaped[np.ndarray, " values"], limit: str) -> Labels:
    """The sorted labels of a column, each under its commonest spelling.

    `cells` are the column's values or their value labels. `limit` ends the message for too many.
    """
    if len(cells) > MAX_SPELLINGS:
        raise InputError(f"Column {column.name!r} has {len(cells):,} different values; {limit}")
    folded = [fold(cell) for cell in cells]
    if len(set(folded)) < len(cells):
        row_counts = np.bincount(column.codes, minlength=len(cells))
    else:  # Each label has one spelling, so the rows need not be counted.
        row_counts = np.ones(len(cells), int)

    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for cell, label, row_count in zip(cells, folded, row_counts):
        if label and label not in ERROR_CELLS:
            spellings[label][text(cell)] += int(row_count)
    labels = _in_order(spellings)
    names = tuple(_commonest(spellings[label]) for label in labels)
    found = Labels(names, _codes_among(labels, folded).take(column.codes))

    varying = [name for name, label in zip(names, labels) if len(spellings[label]) > 1]
    if not varying:
        return found
    return found.noting(
        f"Letter case varies in {listing(varying)} (column {column.name!r}), and was ignored."
    )


def _codes_among(labels: Sequence[str], cells: Iterable[str]) -> Int[np.ndarray, " cells"]:
    """Each cell's place among the labels, if it has one."""
    code_of = {label: code for code, label in enumerate(labels)}
    return np.array([code_of.get(cell, _NO_LABEL) for cell in cells], np.int16)


def _in_order(labels: Iterable[str]) -> list[str]:
    """By value if all are numbers, and otherwise alphabetically."""
    alphabetical = sorted(labels)
    values = {label: numerals.number(label, ".") for label in alphabetical}
    if any(math.isnan(value) for value in values.values()):
        return alphabetical
    return sorted(alphabetical, key=lambda label: values[label])


def _commonest(spellings: Counter[str]) -> str:
    """A tie goes to the first in sorted order, so the order of the rows does not matter."""
    return max(sorted(spellings), key=lambda spelling: spellings[spelling])


def lookalikes(names: Sequence[str]) -> list[str]:
    """Some labels that are probably one: 01 and 1, or `Drug A`, `drug-A` and `Drug A.`."""
    alike: dict[float | str, list[str]] = defaultdict(list)
    for name in names:
        value = numerals.number(name, ".")
        if math.isnan(value):
            alike[_SLIPS.sub("", fold(name))].append(name)
        else:
            alike[value].append(name)
    for same in alike.values():
        if len(same) > 1:
            return same
    return []
