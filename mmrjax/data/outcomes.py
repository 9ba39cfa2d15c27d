"""From the outcome column's cells to values in [0, 1]."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from mmrjax.data import numerals
from mmrjax.data.tables import ERROR_CELLS, MISSING_MARKS, Column, Table, fold, listing, text
from mmrjax.errors import InputError

_MAX_LABELS = 1000
# Spreadsheets write TRUE and FALSE in their own language.
_TRUTH = {
    **dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai", "verdadero", "vero", "waar"), "1"),
    **dict.fromkeys(("false", "f", "no", "n", "falsch", "faux", "falso", "onwaar"), "0"),
}
_ABSENT = frozenset({"", *MISSING_MARKS, *ERROR_CELLS})


@dataclasses.dataclass(frozen=True)
class Outcomes:
    """Per row: the value, and whether it is unusable for being missing or outside the range."""

    values: np.ndarray
    missing: np.ndarray
    outside: np.ndarray
    notes: tuple[str, ...] = ()


def _key(cell: Any) -> str:
    """One spelling for 1, 1.000, TRUE and yes."""
    key = fold(cell)
    value = numerals.number(key, ".")
    if np.isnan(value):
        return _TRUTH.get(key, key)
    return text(value)


def binary(
    table: Table, success: Sequence[Any], failure: Sequence[Any], missing: Sequence[Any]
) -> Outcomes:
    """The second column as successes and failures. The sequences are labels the user named."""
    column = table.columns[1]
    if len(column.values) > _MAX_LABELS:
        raise InputError(
            f"Column {column.name!r} has {len(column.values):,} different values, so it is not "
            "binary. Give the lowest and highest possible outcomes with --range LOW,HIGH."
        )
    good, bad, declared = ({_key(x) for x in named} for named in (success, failure, missing))
    if twice := good & bad | (good | bad) & declared:
        raise InputError(
            f"{listing(sorted(twice))} is named by more than one of --success, --failure and "
            "--missing."
        )
    absent = (_ABSENT - good - bad) | declared
    keys, notes = _keys(column, good | bad | declared, absent)
    present = set(keys) - absent
    if present == {"0", "1", "none"} and "none" not in good | bad:
        absent, present = absent | {"none"}, {"0", "1"}

    def cells(chosen: set[str]) -> str:
        shown = column.values if column.labels is None else column.labels
        return listing(sorted({text(cell) for cell, key in zip(shown, keys) if key in chosen}))

    def rows(chosen: set[str]) -> str:
        return table.rows(np.array([key in chosen for key in keys])[column.codes])

    has = f"Column {column.name!r} holds {cells(present)}"
    if not good and not bad:
        if other := present - {"0", "1"}:
            raise InputError(
                f"{has}, and it is not clear which is the good outcome: {rows(other)} cannot be "
                "read as 0/1, TRUE/FALSE or yes/no. Name the good outcome with --success, give "
                "a scale's ends with --range LOW,HIGH, or name missing-value codes with --missing."
            )
        good = {"1"}
    elif good and bad:
        if other := present - good - bad:
            raise InputError(
                f"Column {column.name!r} holds {cells(other)} in {rows(other)}. "
                "Add each to --success, --failure or --missing."
            )
    elif present:
        named, flag, opposite = (
            (good, "--success", "--failure") if good else (bad, "--failure", "--success")
        )
        unmatched = [label for label in success or failure if _key(label) not in present]
        if unmatched and not present | named <= {"0", "1"}:
            raise InputError(
                f"{flag} {listing(unmatched)} matches no outcome. {has}. If it is right that "
                f"no one had that outcome, also name the others with {opposite}."
            )
        if len(other := present - named) > 1:
            counts = np.bincount(column.codes)
            rarest = min(sorted(other), key=lambda key: counts[np.array(keys) == key].sum())
            raise InputError(
                f"{has}: more than two outcomes ({cells({rarest})} is in {rows({rarest})}). "
                f"Correct the cells, or list the rest under {opposite} or --missing."
            )
        good = good or other
    values = np.array([key in good for key in keys], float)[column.codes]
    lost = np.array([key in absent for key in keys])[column.codes]
    return Outcomes(values, lost, np.zeros(len(lost), bool), notes)


def _keys(
    column: Column, named: set[str], absent: frozenset[str]
) -> tuple[list[str], tuple[str, ...]]:
    """Each distinct cell's key. A coded cell goes by its value label where that says more."""
    codes = [_key(cell) for cell in column.values]
    if column.labels is None:
        return codes, ()
    labels = [_key(cell) for cell in column.labels]
    if named & set(labels) or (set(labels) - absent <= {"0", "1"} and not named & set(codes)):
        return [code if code in absent else label for code, label in zip(codes, labels)], ()
    pairs = sorted(f"{text(a)} = {text(b)}" for a, b in zip(column.values, column.labels) if a == a)
    return codes, (f"Column {column.name!r} was read by its codes: {listing(pairs)}.",)


def bounded(
    table: Table, low: float, high: float, decimal: str | None, missing: Sequence[Any]
) -> Outcomes:
    """The second column as measurements, with `low` at 0 and `high` at 1."""
    column, notes = table.columns[1], ()
    declared = {fold(label) for label in missing}
    if column.values.dtype == object:
        values, notes = _numbers(table, low, high, decimal, declared)
    else:
        values = column.values
    lost = np.isnan(values) | np.isin(values, [numerals.number(x, decimal or ".") for x in missing])
    if column.labels is not None:
        lost |= np.array([fold(label) in declared for label in column.labels])
    # A spreadsheet's 0.1 + 0.2 is inside a range that ends at 0.3.
    slack = min(4 * np.spacing(max(abs(low), abs(high))), 1e-9 * (high - low))
    outside = ~lost & ((values < low - slack) | (values > high + slack))
    scaled = (np.clip(values, low, high) - low) / (high - low)
    return Outcomes(scaled[column.codes], lost[column.codes], outside[column.codes], notes)


def _numbers(
    table: Table, low: float, high: float, decimal: str | None, declared: set[str]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The distinct cells as numbers, NaN where missing."""
    column = table.columns[1]
    point, comma = numerals.readings(column.values)
    values = {".": point, ",": comma, None: np.where(np.isnan(point), comma, point)}[decimal]
    absent = _ABSENT | declared | {"none"}
    unread = np.isnan(values)
    unread[unread] = [fold(cell) not in absent for cell in column.values[unread]]
    if unread.any():
        under = f" with --decimal {decimal!r}" if decimal else ""
        raise InputError(
            f"Column {column.name!r} holds {listing(column.values[unread])} in "
            f"{table.rows(unread[column.codes])}, where --range needs a plain number{under}. "
            "Correct the cells, or name missing-value codes with --missing."
        )
    doubtful = (point < comma) | (point > comma)
    if decimal or not doubtful.any():
        return values, ()

    example = str(column.values[doubtful][0]).strip()
    marks = numerals.marks_shown(point, comma)
    if not marks and table.point_is_decimal and not any("," in x for x in column.values[doubtful]):
        marks = {"."}
    by_mark = {".": point, ",": comma}
    notes = ()
    if not marks:
        inside = {mark: (low <= x) & (x <= high) for mark, x in by_mark.items()}
        marks = {mark for mark in by_mark if inside[mark][doubtful].all()}
        notes = tuple(
            f"Read {example!r} as {text(by_mark[mark][doubtful][0])}, the only reading inside "
            "--range. If that is wrong, give --decimal."
            for mark in marks
        )
    if len(marks) != 1:
        raise InputError(
            f"{example!r} may be {text(point[doubtful][0])} or {text(comma[doubtful][0])} (column "
            f"{column.name!r}, {table.rows(doubtful[column.codes])}). "
            "Give the decimal mark with --decimal . or --decimal ,"
        )
    return np.where(doubtful, by_mark[marks.pop()], values), notes
