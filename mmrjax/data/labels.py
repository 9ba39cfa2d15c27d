"""Which arm and which group each row belongs to."""

import dataclasses
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mmrjax.data import numerals
from mmrjax.data.suspicions import SUMMARY
from mmrjax.data.tables import (
    ERROR_CELLS,
    MISSING_MARKS,
    Column,
    Table,
    fold,
    listing,
    suggestion,
    text,
)
from mmrjax.errors import InputError

MAX_ARMS, _FEW_ARMS = 100, 8
MAX_GROUPS = 1000
_MAX_SPELLINGS = 20 * MAX_GROUPS


@dataclasses.dataclass(frozen=True)
class Labels:
    """Row i has the label `names[codes[i]]`, or none if its code is negative."""

    names: tuple[str, ...]
    codes: np.ndarray
    notes: tuple[str, ...] = ()

    def rows_of(self, names: Sequence[str]) -> np.ndarray:
        return np.array([*(name in names for name in self.names), False])[self.codes]

    def only(self, names: Sequence[str]) -> "Labels":
        """These labels, in this order. Rows with any other are left with none."""
        places = {fold(name): i for i, name in enumerate(names)}
        moves = np.array([*(places.get(fold(name), -1) for name in self.names), -1], np.int16)
        return (
            self
            if tuple(names) == self.names
            else Labels(tuple(names), moves[self.codes], self.notes)
        )

    def noting(self, *notes: str) -> "Labels":
        return dataclasses.replace(self, notes=self.notes + notes)


def _read(column: Column, cells: np.ndarray, limit: str) -> Labels:
    """Sorted labels, each under its commonest spelling."""
    if len(cells) > _MAX_SPELLINGS:
        raise InputError(f"Column {column.name!r} has {len(cells):,} different values; {limit}")
    respelt = len({*map(fold, cells)}) < len(cells)
    counts = np.bincount(column.codes, minlength=len(cells)) if respelt else np.ones(len(cells))
    spellings: dict[str, dict[str, int]] = {}
    for cell, count in zip(cells, counts):
        if fold(cell) and fold(cell) not in ERROR_CELLS:
            seen = spellings.setdefault(fold(cell), {})
            seen[text(cell)] = seen.get(text(cell), 0) + int(count)
    keys = sorted(spellings)
    if not any(math.isnan(numerals.number(key, ".")) for key in keys):
        keys.sort(key=lambda key: numerals.number(key, "."))
    places = {key: i for i, key in enumerate(keys)}
    codes = np.array([places.get(fold(cell), -1) for cell in cells], np.int16).take(column.codes)
    names = tuple(max(sorted(spellings[key]), key=spellings[key].__getitem__) for key in keys)
    merged = [name for name, key in zip(names, keys) if len(spellings[key]) > 1]
    note = f"Letter case varies in {listing(merged)} (column {column.name!r}), and was ignored."
    return Labels(names, codes, (note,) if merged else ())


def _lookalikes(names: Sequence[str]) -> list[str]:
    """Labels that are probably one: 01 and 1, or `Drug A`, `drug-A` and `Drug A.`."""
    alike: dict[float | str, list[str]] = {}
    for name in names:
        value = numerals.number(name, ".")
        bare = re.sub(r"[ _'\"]|[.,;:]+$|-(?=[a-z])", "", fold(name))
        alike.setdefault(bare if math.isnan(value) else value, []).append(name)
    return next((same for same in alike.values() if len(same) > 1), [])


def read_arms(
    table: Table, named: Sequence[Any] | None, drop_others: bool, counted: bool
) -> tuple[Labels, np.ndarray]:
    """The first column's arms, and the rows left out for being in an arm that was not named."""
    column = table.columns[0]
    limit = (
        f"the limit is {MAX_ARMS} arms. Check --arm, or choose some with --arms and "
        "--drop-other-arms."
    )
    cells = column.shown
    if named and not {fold(name) for name in named} & {fold(x) for x in cells[:_MAX_SPELLINGS]}:
        cells = column.values
    found = _read(column, cells, limit)
    if named is not None:
        return _choose(table, found, [text(name) for name in named], drop_others)

    # NA beside two real arms is how R writes a missing cell; beside one, it is likelier an arm.
    real = [name for name in found.names if fold(name) not in MISSING_MARKS]
    if len(real) >= 2:
        found = found.only(real)
    elif marks := [name for name in found.names if name not in real]:
        found = found.noting(f"{listing(marks)} was read as an arm, not as a missing value.")
    if len(found.names) > _FEW_ARMS or any(SUMMARY.fullmatch(fold(x)) for x in found.names):
        _refuse_false_arms(table, found, counted)
    if len(found.names) > MAX_ARMS:
        raise InputError(
            f"Column {column.name!r} has {len(found.names):,} different values "
            f"({listing(found.names)}); {limit}"
        )
    if same := _lookalikes(found.names):
        raise InputError(
            f"Arms {listing(same)} look like one arm. Spell them alike, or, if they are "
            "different arms, list every arm with --arms."
        )
    return found, np.zeros(len(found.codes), bool)


def _refuse_false_arms(table: Table, found: Labels, counted: bool) -> None:
    """Summary rows, and a column that names the units."""
    column = table.columns[0]
    sizes = np.bincount(found.codes[found.codes >= 0], minlength=len(found.names))
    for name, size in zip(found.names, sizes):
        # Excel's subtotals are called "Drug Total", once for each arm.
        words = SUMMARY.fullmatch(fold(name))
        plain = (
            words
            and not (words[1] or words[3])
            and (size == 1 or size < min(len(sizes), np.median(sizes) + counted))
        )
        rest = words and (words[1] or words[3] or "").strip()
        if plain or rest and rest in {"grand", *map(fold, found.names)} and size == 1:
            raise InputError(
                f"{name!r} in {table.rows(found.rows_of([name]))} looks like a summary, not an "
                "arm. "
                "Delete such rows, or list the arms with --arms and add --drop-other-arms."
            )
    if len(sizes) > _FEW_ARMS and np.median(sizes) == 1 and not counted:
        raise InputError(
            f"Column {column.name!r} has {len(sizes):,} different values ({listing(found.names)}), "
            "most in one row each. Check --arm, or name every arm with --arms."
        )


def _choose(
    table: Table, found: Labels, named: list[str], drop_others: bool
) -> tuple[Labels, np.ndarray]:
    wanted, present = {fold(name) for name in named}, {fold(name) for name in found.names}
    others = [name for name in found.names if fold(name) not in wanted | MISSING_MARKS]
    absent = [name for name in named if fold(name) not in present]
    # While rows are being left out, a name that matches none is likelier a typo than an empty arm.
    if absent and others:
        raise InputError(
            f"--arms names {listing(absent)}, which no row has.{suggestion(absent[0], others)} "
            f"Column {table.columns[0].name!r} holds {listing(found.names)}."
        )
    left_out = found.rows_of(others)
    if others and not drop_others:
        raise InputError(
            f"--arms does not name {listing(others)}, found in {table.rows(left_out)}. "
            "Add to --arms, or leave those rows out with --drop-other-arms."
        )
    if others:
        found = found.noting(
            f"Left out {listing(others)}, not named in --arms: {table.rows(left_out)}."
        )
    return found.only(named), left_out


def read_covariate(column: Column) -> Labels:
    """One column of `by`. Only an empty cell is missing: NA may be North America."""
    limit = f"the limit is {MAX_GROUPS:,} groups. Give --by a column of a few categories."
    found = _read(column, column.shown, limit)
    if marks := [name for name in found.names if fold(name) in MISSING_MARKS]:
        found = found.noting(
            f"{listing(marks)} in column {column.name!r} was read as a group, "
            "not as a missing value."
        )
    if same := _lookalikes(found.names):
        found = found.noting(f"{listing(same)} in column {column.name!r} are separate groups.")
    return found


def cross(covariates: Sequence[Labels], keep: np.ndarray) -> tuple[list[tuple[str, ...]], Any]:
    """The combinations of labels that occur in the kept rows, sorted, and each such row's."""
    groups: list[tuple[str, ...]] = [()]
    codes = np.zeros(np.count_nonzero(keep), np.int16)
    for covariate in covariates:
        size = len(covariate.names)
        pairs = codes.astype(np.int32) * size + covariate.codes[keep]
        occurs = np.bincount(pairs) > 0
        if occurs.sum() > MAX_GROUPS:
            raise InputError(
                f"--by makes at least {occurs.sum():,} groups; the limit is {MAX_GROUPS:,}. "
                "Use fewer columns or coarser categories."
            )
        groups = [(*groups[i // size], covariate.names[i % size]) for i in np.flatnonzero(occurs)]
        codes = (np.cumsum(occurs) - 1).astype(np.int16)[pairs]
    return groups, codes
