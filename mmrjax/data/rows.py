"""Which rows are read: not those that continue the header, and only those that --keep asks for."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from mmrjax.data import numerals
from mmrjax.data.tables import ABSENT, Cell, Column, RowMask, Table, fold, listing, suggestion, text
from mmrjax.errors import InputError

# Survey tools add a row or two under the header. A longer run of odd rows is data.
_MOST_HEADER_ROWS = 3
# A header's cell occurs only once in so many first rows.
_SAMPLE_ROWS = 10_000
# An outcome as short as "FALSE" is not the text of a question.
_LONGEST_SHORT_OUTCOME = 5
# A message draws on only so many of a column's values, of which there may be millions.
_MOST_VALUES_OFFERED = 1000


def kept(table: Table, wanted: Mapping[int, Sequence[Cell]]) -> Table:
    """The rows that hold one of the wanted values in each of the columns at these positions."""
    if not wanted:
        return table
    keep = np.ones(table.row_count, bool)
    for position, values in wanted.items():
        matches = np.zeros(table.row_count, bool)
        for value in values:
            matches |= _rows_holding(table.columns[position], value)
        keep &= matches
    if not keep.any():
        raise InputError("No row meets every --keep at once.")
    note = f"Kept {keep.sum():,} of {table.row_count:,} rows, as --keep asks."
    return table.without(~keep).noting(note)


def _rows_holding(column: Column, value: Cell) -> RowMask:
    """The rows with this value or value label, of which there must be some."""
    rows = column.holds(fold(value))
    if column.labels is not None:
        rows |= dataclasses.replace(column, values=column.labels).holds(fold(value))
    if not rows.any():
        present = sorted({text(cell) for cell in column.shown[:_MOST_VALUES_OFFERED]})
        raise InputError(
            f"No row has {listing([value])} in column {column.name!r}.{suggestion(value, present)} "
            f"It holds {listing(present)}."
        )
    return rows


def without_further_headers(table: Table, named: Sequence[Cell]) -> Table:
    """The table less the question and the tag that survey tools put under the header.

    No other row is like those. `named` are labels that the user gave, which must be data.
    """
    if table.outcome.is_float or len(table.outcome.values) < 2:
        return table
    if np.bincount(table.arm.codes[:_SAMPLE_ROWS]).max() < 2:
        return table  # No arm repeats, so a row that is like no other is nothing special.
    data_cells = ABSENT | {fold(label) for label in named}
    header_rows = 0
    # The loop ends within the table, since some row repeats an arm.
    while _looks_like_header(table, header_rows, data_cells):
        header_rows += 1
        if header_rows > _MOST_HEADER_ROWS:
            return table
    if header_rows == 0:
        return table
    marked = np.arange(table.row_count) < header_rows
    return table.without(marked).noting(f"Skipped {table.name_rows(marked)} as part of the header.")


def _looks_like_header(table: Table, row: int, data_cells: frozenset[str]) -> bool:
    """Whether the row's outcome is some words, and no other row has its arm or its outcome."""
    outcome = table.outcome.shown[table.outcome.codes[row]]
    is_number = not np.isnan(numerals.readings([outcome]).larger[0])
    if is_number or len(text(outcome)) <= _LONGEST_SHORT_OUTCOME:
        return False
    for column in (table.arm, table.outcome):
        code = column.codes[row]
        occurrences = np.count_nonzero(column.codes[:_SAMPLE_ROWS] == code)
        if occurrences > 1 or fold(column.shown[code]) in data_cells:
            return False
    return True
