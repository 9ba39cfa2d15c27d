"""The units that each row stands for: how many (--count, --units), or which one (--id)."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int

from mmrjax.data import numerals
from mmrjax.data.labels import Labels
from mmrjax.data.numerals import Readings
from mmrjax.data.outcomes import Outcomes, named_missing
from mmrjax.data.tables import ABSENT, Cell, Column, Table, fold, listing, text
from mmrjax.errors import InputError
from mmrjax.games.obstacles import MAX_SIZE

UnitCounts: TypeAlias = Int[np.ndarray, " rows"]

# Tidying this many identifiers would be slow, so from here on they are compared as they are spelt.
_MANY_IDENTIFIERS = 100_000
# A message names only so many of the units that repeat.
_UNITS_SHOWN = 5


def whole_numbers(table: Table, column: Column, flag: str, decimal: str | None) -> UnitCounts:
    """Each row's count.

    Since a count is whole, 1,200 and 1.200 can only be twelve hundred. But 1.000 is ambiguous. It
    is one if the file's format makes a point decimal, unless a cell such as 1.200 says otherwise.
    """
    readings = numerals.readings(column.values)
    counts = Readings(_only_counts(readings.point), _only_counts(readings.comma))
    point_is_decimal = table.point_is_decimal and "," not in counts.marks_shown()
    if not decimal and not point_is_decimal and counts.ambiguous.any():
        raise InputError(
            f"{listing(column.values[counts.ambiguous], 1)} in column {column.name!r} may or may "
            "not be thousands. Give the decimal mark with --decimal . or --decimal ,"
        )
    values = counts.under(decimal)
    unread = np.isnan(values)
    if unread.any():
        raise InputError(
            f"With {flag}, column {column.name!r} must hold whole numbers from 0 to {MAX_SIZE:,}, "
            f"but has {listing(column.values[unread])} in "
            f"{table.name_rows(column.rows_with(unread))}."
        )
    return values.astype(np.int64)[column.codes]


def _only_counts(values: Float[np.ndarray, " values"]) -> Float[np.ndarray, " values"]:
    """The values, with NaN for each that cannot be a number of units."""
    is_count = (values >= 0) & (values <= MAX_SIZE) & (np.floor(values) == values)
    return np.where(is_count, values, np.nan)


def successes_among(
    table: Table, units: UnitCounts, decimal: str | None, missing: Sequence[Cell]
) -> Outcomes:
    """The outcomes as how many of each row's `units` succeeded."""
    column = table.outcome
    declared = column.rows_with(named_missing(column, missing))
    if declared.any():
        raise InputError(
            f"Column {column.name!r} holds a --missing code in {table.name_rows(declared)}, but "
            "with --units no outcome can be missing. Correct or delete those rows."
        )
    successes = whole_numbers(table, column, "--units", decimal)
    too_many = successes > units
    if too_many.any():
        raise InputError(
            f"Column {column.name!r} has more successes than there are units in "
            f"{table.name_rows(too_many)}. "
            "--units must name the column with each row's units in all."
        )
    no_rows = np.zeros(table.row_count, bool)
    return Outcomes(
        values=successes.astype(float),
        missing=no_rows,
        outside=no_rows,
        direction=f"each unit in column {column.name!r}",
        are_success_counts=True,
    )


def require_distinct(table: Table, identifiers: Column, arms: Labels) -> None:
    """Refuse a unit that has two rows, naming the rows. A row without an identifier is let be."""
    units = _unit_of_each_row(identifiers)
    is_repeated = np.bincount(units) > 1
    if not is_repeated.any():
        return
    rows = np.flatnonzero(is_repeated[units])
    _, first_of_each = np.unique(units[rows], return_index=True)
    cells = {
        row: identifiers.values[identifiers.codes[row]] for row in np.sort(rows[first_of_each])
    }
    first_rows = [row for row, cell in cells.items() if fold(cell) not in ABSENT]
    if not first_rows:
        return

    # Units in several arms are the graver fault, so they are named first.
    in_several_arms = _units_in_several_arms(units[rows], arms.codes[rows])
    first_rows.sort(key=lambda row: units[row] not in in_several_arms)
    examples = []
    for row in first_rows[:_UNITS_SHOWN]:
        example = f"{listing([cells[row]])} in {table.name_rows(units == units[row])}"
        if units[row] in in_several_arms:
            example += ", in more than one arm"
        examples.append(example)
    raise InputError(
        f"{len(first_rows):,} of the units in column {identifiers.name!r} appear more than once: "
        f"{'; '.join(examples)}. The guarantee needs independent units, so keep one row for each."
    )


def _unit_of_each_row(identifiers: Column) -> Int[np.ndarray, " rows"]:
    """A number for each row, which is the same where the identifiers are."""
    if len(identifiers.values) >= _MANY_IDENTIFIERS:
        return identifiers.codes
    tidied = np.array([text(value) for value in identifiers.values])
    _, unit_of_value = np.unique(tidied, return_inverse=True)
    return unit_of_value[identifiers.codes]


def _units_in_several_arms(
    units: Int[np.ndarray, " rows"], arms: Int[np.ndarray, " rows"]
) -> set[int]:
    distinct_pairs = np.unique(np.column_stack([units, arms]), axis=0)
    distinct_units, arm_counts = np.unique(distinct_pairs[:, 0], return_counts=True)
    return set(distinct_units[arm_counts > 1].tolist())
