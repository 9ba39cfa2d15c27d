"""Which rows are read, and how many units each stands for."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mmrjax.data import numerals
from mmrjax.data.tables import (
    ABSENT,
    Column,
    Table,
    fold,
    listing,
    suggestion,
    text,
)
from mmrjax.errors import InputError
from mmrjax.games.obstacles import MAX_SIZE

_MOST_HEADER_ROWS = 3


def conditions(keep: Any) -> dict[str, list[Any]]:
    """The values wanted in each column, from a mapping or from texts such as "site=North"."""
    if isinstance(keep, Mapping):
        return {
            text(k): list(v) if isinstance(v, list | tuple | set) else [v] for k, v in keep.items()
        }
    wanted: dict[str, list[Any]] = {}
    for item in [] if keep is None else [keep] if isinstance(keep, str) else keep:
        column, equals, value = str(item).partition("=")
        if not equals or not text(column):
            raise InputError(f"--keep takes COLUMN=VALUE, such as site=North; got {item!r}.")
        name = next((known for known in wanted if fold(known) == fold(column)), text(column))
        wanted.setdefault(name, []).append(value)
    return wanted


def kept(table: Table, wanted: Mapping[int, Sequence[Any]]) -> Table:
    """The rows that hold one of the wanted values in each of these columns."""
    marked = np.ones(len(table.columns[0].codes), bool)
    for position, values in wanted.items():
        column = table.columns[position]
        named = dataclasses.replace(column, values=column.shown)
        matches = [column.holds(fold(value)) | named.holds(fold(value)) for value in values]
        for value in (value for value, rows in zip(values, matches) if not rows.any()):
            present = sorted(set(map(text, column.shown[:1000])))
            raise InputError(
                f"No row has {listing([value])} in column "
                f"{column.name!r}.{suggestion(value, present)} "
                f"It holds {listing(present)}."
            )
        marked &= np.any(matches, 0)
    if not marked.any():
        raise InputError("No row meets every --keep at once.")
    note = f"Kept {marked.sum():,} of {len(marked):,} rows, as --keep asks."
    return table.without(~marked).noting(*[note] * bool(wanted))


def without_further_headers(table: Table, named: Sequence[Any]) -> Table:
    """Survey tools put the question and a tag under the header. No other row is like those."""
    arm, outcome, *_ = table.columns
    if outcome.values.dtype != object or len(outcome.values) < 2:
        return table
    counts, spared = [np.bincount(c.codes[:10_000]) for c in (arm, outcome)], set(map(fold, named))

    def is_header(row: int) -> bool:
        cells = [
            (column.shown[column.codes[row]], n[column.codes[row]])
            for column, n in zip((arm, outcome), counts)
        ]
        unread = np.isnan(numerals.readings([cells[1][0]])).all() and len(text(cells[1][0])) > 5
        return bool(unread) and all(
            n == 1 and fold(cell) not in ABSENT | spared for cell, n in cells
        )

    headers = next(
        (row for row in range(len(arm.codes)) if not is_header(row) or row > _MOST_HEADER_ROWS), 0
    )
    if not 0 < headers <= _MOST_HEADER_ROWS or counts[0].max() < 2:
        return table
    marked = np.arange(len(arm.codes)) < headers
    return table.without(marked).noting(f"Skipped {table.rows(marked)} as part of the header.")


def whole_numbers(table: Table, column: Column, flag: str, decimal: str | None) -> np.ndarray:
    """Each row's count. In a count, 1,200 and 1.200 can only be twelve hundred."""
    point, comma = numerals.readings(column.values)
    point, comma = (
        np.where((x >= 0) & (x <= MAX_SIZE) & (np.floor(x) == x), x, np.nan) for x in (point, comma)
    )
    if not decimal and (doubtful := abs(point - comma) > 0).any() and not table.point_is_decimal:
        raise InputError(
            f"{listing(column.values[doubtful], 1)} in column {column.name!r} may or may not be "
            "thousands. Give the decimal mark with --decimal . or --decimal ,"
        )
    values = {".": point, ",": comma, None: np.where(np.isnan(point), comma, point)}[decimal]
    if (unread := np.isnan(values)).any():
        raise InputError(
            f"With {flag}, column {column.name!r} must hold whole numbers from 0 to {MAX_SIZE:,}, "
            f"but has {listing(column.values[unread])} in {table.rows(unread[column.codes])}."
        )
    return values.astype(np.int64)[column.codes]


def require_distinct(table: Table, ids: Column, arms: np.ndarray) -> None:
    """Refuse a unit that has two rows, naming the rows. A row without an identifier is let be."""
    # Spellings are compared only where that is quick.
    names = np.array([text(x) for x in ids.values]) if len(ids.values) < 10**5 else None
    units = ids.codes if names is None else np.unique(names, return_inverse=True)[1][ids.codes]
    repeated = np.flatnonzero(np.bincount(units) > 1)
    rows = np.flatnonzero(np.isin(units, repeated))
    firsts = np.sort(rows[np.unique(units[rows], return_index=True)[1]])
    firsts = [row for row in firsts if fold(ids.values[ids.codes[row]]) not in ABSENT]
    if not firsts:
        return
    pairs = np.unique(np.c_[units[rows], arms[rows]], axis=0)[:, 0]
    crossing = set(pairs[1:][np.diff(pairs) == 0].tolist())
    firsts.sort(key=lambda row: units[row] not in crossing)
    shown = [
        f"{listing([ids.values[ids.codes[row]]])} in {table.rows(units == units[row])}"
        + ", in more than one arm" * (units[row] in crossing)
        for row in firsts[:5]
    ]
    raise InputError(
        f"{len(firsts):,} of the units in column {ids.name!r} appear more than once: "
        f"{'; '.join(shown)}. The guarantee needs independent units, so keep one row for each."
    )
