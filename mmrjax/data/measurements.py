"""An outcome column of numbers: scaled to [0, 1], or compared with a threshold."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.data import numerals
from mmrjax.data.numerals import Readings
from mmrjax.data.options import Range
from mmrjax.data.outcomes import Outcomes, labelled_missing, named_missing
from mmrjax.data.tables import ABSENT, Cell, Column, Table, fold, listing, text
from mmrjax.errors import InputError

# For percentages, a range that ends between 1 and this could be meant either way: 0,5 may reach 5%
# or 500%.
_LEAST_PERCENT = 20
# 100 * 0.55 is not quite 55. Rounding to so many decimals restores what the spreadsheet shows.
_PERCENT_DECIMALS = 10
# A spreadsheet's 0.1 + 0.2 is inside a range that ends at 0.3. So a value may pass an end by a few
# steps of floating point, as long as that is a negligible share of the range.
_SLACK_STEPS = 4
_MOST_SLACK_SHARE = 1e-9


class _Numbers(NamedTuple):
    """Each of a column's values as a number, or NaN if it is missing; and what was assumed."""

    values: Float[np.ndarray, " values"]
    notes: tuple[str, ...] = ()


def bounded(table: Table, scale: Range, decimal: str | None, missing: Sequence[Cell]) -> Outcomes:
    """The outcomes, scaled so that the low end of the range is 0 and the high end is 1."""
    column = table.outcome
    low, high = scale
    magnitude = max(abs(low), abs(high))
    numbers = _read_numbers(table, scale, decimal, missing)
    if column.is_percent:
        if 1 < magnitude < _LEAST_PERCENT:
            raise InputError(
                f"Column {column.name!r} has a percent format, so 55% may mean 55 or 0.55. "
                "Give --range 0,100 or --range 0,1."
            )
        numbers = _percentages(column, numbers, magnitude, "--range")

    slack = min(_SLACK_STEPS * np.spacing(magnitude), _MOST_SLACK_SHARE * (high - low))
    outside = (numbers.values < low - slack) | (numbers.values > high + slack)
    scaled = np.clip(numbers.values, low, high)
    scaled -= low
    scaled /= high - low
    return Outcomes(
        values=scaled.take(column.codes),
        missing=column.rows_with(np.isnan(numbers.values)),
        outside=column.rows_with(outside),
        direction=f"a higher value in column {column.name!r}",
        notes=numbers.notes,
    )


def above(table: Table, threshold: float, decimal: str | None, missing: Sequence[Cell]) -> Outcomes:
    """The outcomes as 1 where they are above `threshold`, and otherwise 0."""
    column = table.outcome
    numbers = _read_numbers(table, Range(-math.inf, math.inf), decimal, missing)
    if column.is_percent:
        numbers = _percentages(column, numbers, abs(threshold), "--above")
    return Outcomes(
        values=column.rows_with(numbers.values > threshold).astype(float),
        missing=column.rows_with(np.isnan(numbers.values)),
        outside=np.zeros(table.row_count, bool),
        direction=f"a value above {text(threshold)} in column {column.name!r}",
        notes=numbers.notes,
    )


def _percentages(column: Column, numbers: _Numbers, magnitude: float, flag: str) -> _Numbers:
    """A spreadsheet stores 55% as 0.55. The magnitude of the user's figure says which is meant."""
    note = f"Column {column.name!r} has a percent format. To suit {flag}, 55% was read as"
    if magnitude <= 1:
        return _Numbers(numbers.values, (*numbers.notes, f"{note} 0.55."))
    shown = np.round(100 * numbers.values, _PERCENT_DECIMALS)
    return _Numbers(shown, (*numbers.notes, f"{note} 55."))


def _read_numbers(
    table: Table, scale: Range, decimal: str | None, missing: Sequence[Cell]
) -> _Numbers:
    """The numbers in the outcome column, with NaN for the codes that mean a missing value."""
    column = table.outcome
    numbers = _parse(table, scale, decimal, missing)
    is_missing = np.isin(numbers.values, _missing_codes(numbers.values, missing, decimal))
    if column.labels is not None:
        is_missing |= named_missing(column, missing) | labelled_missing(column)
    if not is_missing.any():
        return numbers
    return _Numbers(np.where(is_missing, np.nan, numbers.values), numbers.notes)


def _missing_codes(
    values: Float[np.ndarray, " values"], missing: Sequence[Cell], decimal: str | None
) -> Float[np.ndarray, " codes"]:
    """The codes of --missing as numbers, or NaN. One that reads with only one mark may use it."""
    codes = numerals.readings(missing)
    if decimal:
        return np.where(codes.ambiguous, codes.under(decimal), codes.larger)
    # A code such as 9,999 is read with a point. That must not miss cells that were read otherwise.
    for place in np.flatnonzero(codes.ambiguous).tolist():
        point = codes.point[place]
        comma = codes.comma[place]
        if comma in values and point not in values:
            raise InputError(
                f"--missing {listing([missing[place]])} may be {text(point)} or {text(comma)}. "
                "Give the decimal mark with --decimal . or --decimal ,"
            )
    return codes.under(None)


def _parse(table: Table, scale: Range, decimal: str | None, missing: Sequence[Cell]) -> _Numbers:
    """The numbers in the outcome column. Any other cell must be a mark for a missing value."""
    if table.outcome.is_float:
        return _Numbers(table.outcome.values)
    readings = numerals.readings(table.outcome.values)
    values = readings.under(decimal)
    _refuse_words(table, values, decimal, missing)
    ambiguous = readings.ambiguous
    if decimal or not ambiguous.any():
        return _Numbers(values)
    mark, notes = _infer_decimal_mark(table, readings, scale)
    return _Numbers(np.where(ambiguous, readings.under(mark), values), notes)


def _refuse_words(
    table: Table, values: Float[np.ndarray, " values"], decimal: str | None, missing: Sequence[Cell]
) -> None:
    column = table.outcome
    marks = {*ABSENT, "none", *map(fold, missing)}
    is_word = np.zeros(len(values), bool)
    for place in np.flatnonzero(np.isnan(values)):
        is_word[place] = fold(column.values[place]) not in marks
    if is_word.any():
        under = f" with --decimal {decimal!r}" if decimal else ""
        raise InputError(
            f"Column {column.name!r} holds {listing(column.values[is_word])} in "
            f"{table.name_rows(column.rows_with(is_word))}, which is not a plain number{under}. "
            "Correct the cells, or name missing-value codes with --missing."
        )


def _infer_decimal_mark(
    table: Table, readings: Readings, scale: Range
) -> tuple[str, tuple[str, ...]]:
    """The mark with which to read cells such as 1,234, and a note if only the range shows it.

    The evidence is, in this order: the column's other cells, the file's format, and the range.
    """
    column = table.outcome
    ambiguous = readings.ambiguous
    cells = column.values[ambiguous]
    example = str(cells[0]).strip()
    by_mark = {".": readings.point[ambiguous], ",": readings.comma[ambiguous]}

    shown = readings.marks_shown()
    if len(shown) == 1:
        return shown.pop(), ()
    if not shown:
        if table.point_is_decimal and not any("," in cell for cell in cells):
            return ".", ()
        fitting = [mark for mark, values in by_mark.items() if _all_inside(values, scale)]
        if len(fitting) == 1:
            mark = fitting[0]
            note = (
                f"Read {example!r} as {text(by_mark[mark][0])}, the only reading inside --range. "
                "If that is wrong, give --decimal."
            )
            return mark, (note,)
    raise InputError(
        f"{example!r} may be {text(by_mark['.'][0])} or {text(by_mark[','][0])} "
        f"(column {column.name!r}, {table.name_rows(column.rows_with(ambiguous))}). "
        "Give the decimal mark with --decimal . or --decimal ,"
    )


def _all_inside(values: Float[np.ndarray, " cells"], scale: Range) -> bool:
    return bool(((scale.low <= values) & (values <= scale.high)).all())
