"""From the outcome column's cells to values in [0, 1]."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mmrjax.data import numerals
from mmrjax.data.rows import whole_numbers
from mmrjax.data.tables import (
    ABSENT,
    Column,
    Table,
    fold,
    listing,
    text,
)
from mmrjax.errors import InputError

_MAX_LABELS = 1000
_LOST = "\0"
# A range that ends between 1 and this could be meant either way for percentages.
_LEAST_PERCENT = 20
# Spreadsheets write TRUE and FALSE in their own language.
_TRUTH = {
    **dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai", "verdadero", "vero", "waar"), "1"),
    **dict.fromkeys(("false", "f", "no", "n", "falsch", "faux", "falso", "onwaar"), "0"),
}
_SAYS_MISSING = re.compile(
    r"\b(missing|no (answer|response|reply|data)|refus(ed|al)|declined to|do(n.?t| not) know|dk|"
    r"not (applicable|asked|answered|available|assessed|done|known|recorded|stated)|n/?a|"
    r"inapplicable|unknown|skipped|lost to follow|prefer not)\b"
)


@dataclasses.dataclass(frozen=True)
class Outcomes:
    """Per row: the value, and whether it is unusable for being missing or outside the range.

    `direction` says which outcomes have the value 1.
    """

    values: np.ndarray
    missing: np.ndarray
    outside: np.ndarray
    direction: str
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
            "binary. Give the lowest and highest possible outcomes with --range LOW,HIGH, or a "
            "threshold "
            "with --above X."
        )
    if twice := _clashes(success, failure, missing):
        raise InputError(
            f"{listing(twice)} is named by more than one of --success, --failure and --missing."
        )
    keys, good, bad = _keys(column, success, failure)
    spared = np.array([key in good | bad for key in keys], bool)
    gone = (
        _declared(column, missing)
        | (_labelled_missing(column) | np.isin(keys, [*ABSENT])) & ~spared
    )
    keys, absent = (
        ["" if lost and key not in good | bad else key for key, lost in zip(keys, gone)],
        {""} - good - bad,
    )
    if "" not in absent:  # An empty cell is an outcome, so the missing need a key of their own.
        keys, absent = [_LOST if lost else key for key, lost in zip(keys, gone)], {_LOST}
    present = set(keys) - absent
    if present == {"0", "1", "none"} and "none" not in good | bad:
        absent, present = absent | {"none"}, {"0", "1"}

    def cells(chosen: set[str]) -> str:
        return listing(
            sorted({text(cell) for cell, key in zip(column.shown, keys) if key in chosen})
        )

    def rows(chosen: set[str]) -> str:
        return table.rows(np.array([key in chosen for key in keys])[column.codes])

    has = f"Column {column.name!r} holds {cells(present)}"
    if not good and not bad:
        if other := present - {"0", "1"}:
            raise InputError(
                f"{has}, and it is not clear which is the good outcome: {rows(other)} cannot be "
                f"read as 0/1, TRUE/FALSE or yes/no. {_advice(sorted(present))}"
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
        unmatched = [
            label for label in success or failure if not _keys(column, [label], [])[1] & present
        ]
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
    values = np.array([key in good for key in keys], float).take(column.codes)
    lost = column.rows(np.array([key in absent for key in keys]))
    direction = (
        cells(good & present)
        or listing(success)
        or (f"anything but {listing(failure)}" if failure else "'1'")
    )
    return Outcomes(
        values, lost, np.zeros(len(lost), bool), f"{direction} in column {column.name!r}"
    )


def _clashes(*named: Sequence[Any]) -> list[str]:
    good, bad = ({_key(x) for x in labels} for labels in named[:2])
    return sorted(
        good & bad | {fold(x) for x in named[2]} & {fold(x) for x in (*named[0], *named[1])}
    )


def _keys(column: Column, *named: Sequence[Any]) -> tuple[list[str], set[str], set[str]]:
    """Each distinct cell's key, and those of the good and the bad outcomes that the user named.

    A coded cell goes by its label, as it would in a CSV, but the user may name it by its code.
    """
    keys, by_code = [_key(cell) for cell in column.shown], {}
    if column.labels is not None:
        words = {key for key, label in zip(keys, column.labels) if isinstance(label, str)}
        keys = [
            k if isinstance(x, str) or k not in words else f"code {k}"
            for k, x in zip(keys, column.labels)
        ]
        by_code = dict(zip(map(fold, column.values), keys))
    good, bad = ({by_code.get(fold(x), _key(x)) for x in labels} for labels in named)
    return keys, good, bad


def _declared(column: Column, missing: Sequence[Any], mark: str = ".") -> np.ndarray:
    """The distinct cells that --missing names, by their text, their number or their label."""
    numbers, words = [numerals.number(x, mark) for x in missing], {fold(x) for x in missing}
    if column.values.dtype != object and column.labels is None or not missing:
        return np.isin(column.values, numbers) if missing else np.zeros(len(column.values), bool)
    pairs = zip(column.values, column.shown)
    return np.array(
        [bool({fold(a), fold(b)} & words) or numerals.number(a, mark) in numbers for a, b in pairs],
        bool,
    )


def _labelled_missing(column: Column) -> np.ndarray:
    if column.labels is None:
        return np.zeros(len(column.values), bool)
    return np.array(
        [isinstance(x, str) and bool(_SAYS_MISSING.search(fold(x))) for x in column.labels], bool
    )


def _advice(cells: Sequence[str]) -> str:
    """How to say what counts as good, for a column of these cells."""
    values = np.fmax(*numerals.readings(cells))
    words, missing = int(np.isnan(values).sum()), "name missing-value codes with --missing"
    if words == len(cells) or len(cells) <= 2 and words:
        return f"Name the good outcome with --success, or {missing}."
    named = "Name the good outcome with --success, give" if len(cells) <= 3 else "Give"
    return (
        f"{named} a scale's ends with --range LOW,HIGH, count what is above a value as a success "
        f"with --above X, or {missing}."
    )


def _measurements(
    table: Table, low: float, high: float, decimal: str | None, missing: Sequence[Any]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The second column's distinct cells as numbers, NaN where they are missing."""
    column, notes = table.columns[1], ()
    if column.values.dtype == object:
        values, notes = _numbers(table, low, high, decimal, {fold(label) for label in missing})
    else:
        values = column.values
    lost = np.isin(values, [numerals.number(x, decimal or ".") for x in missing])
    if column.labels is not None:
        lost |= _declared(column, missing) | _labelled_missing(column)
    return np.where(lost, np.nan, values) if lost.any() else values, notes


def _as_shown(
    column: Column, values: np.ndarray, size: float, flag: str
) -> tuple[np.ndarray, tuple[str, ...]]:
    """A spreadsheet stores 55% as 0.55. The `size` of the user's figure says which is meant."""
    if not column.is_percent:
        return values, ()
    about = f"Column {column.name!r} has a percent format"
    if 1 < size < _LEAST_PERCENT and flag == "--range":
        raise InputError(f"{about}, so 55% may mean 55 or 0.55. Give --range 0,100 or --range 0,1.")
    shown = np.round(100 * values, 10) if size > 1 else values
    return shown, (f"{about}. To suit {flag}, 55% was read as {55 if size > 1 else 0.55}.",)


def successes(table: Table, units: np.ndarray, decimal: str | None) -> Outcomes:
    """The second column as how many of each row's `units` succeeded."""
    column = table.columns[1]
    values = whole_numbers(table, column, "--units", decimal)
    if (excess := values > units).any():
        raise InputError(
            f"Column {column.name!r} has more successes than there are units in "
            f"{table.rows(excess)}. "
            "--units must name the column with each row's units in all."
        )
    none = np.zeros(len(values), bool)
    return Outcomes(1.0 * values, none, none, f"each unit in column {column.name!r}")


def above(table: Table, threshold: float, decimal: str | None, missing: Sequence[Any]) -> Outcomes:
    """The second column as measurements, of which those above `threshold` are successes."""
    column = table.columns[1]
    values, notes = _measurements(table, -np.inf, np.inf, decimal, missing)
    values, more = _as_shown(column, values, abs(threshold), "--above")
    successes, lost = 1.0 * (values > threshold)[column.codes], np.isnan(values)[column.codes]
    direction = f"a value above {text(threshold)} in column {column.name!r}"
    return Outcomes(successes, lost, np.zeros(len(lost), bool), direction, (*notes, *more))


def bounded(
    table: Table, low: float, high: float, decimal: str | None, missing: Sequence[Any]
) -> Outcomes:
    """The second column as measurements, with `low` at 0 and `high` at 1."""
    column = table.columns[1]
    values, notes = _measurements(table, low, high, decimal, missing)
    values, more = _as_shown(column, values, max(abs(low), abs(high)), "--range")
    # A spreadsheet's 0.1 + 0.2 is inside a range that ends at 0.3.
    slack = min(4 * np.spacing(max(abs(low), abs(high))), 1e-9 * (high - low))
    outside = (values < low - slack) | (values > high + slack)
    scaled = np.clip(values, low, high)
    scaled -= low
    scaled /= high - low
    per_row = scaled.take(column.codes), column.rows(np.isnan(values)), column.rows(outside)
    return Outcomes(*per_row, f"a higher value in column {column.name!r}", (*notes, *more))


def _numbers(
    table: Table, low: float, high: float, decimal: str | None, declared: set[str]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The distinct cells as numbers, NaN where missing."""
    column = table.columns[1]
    point, comma = numerals.readings(column.values)
    values = {".": point, ",": comma, None: np.where(np.isnan(point), comma, point)}[decimal]
    absent = ABSENT | declared | {"none"}
    unread = np.isnan(values)
    unread[unread] = [fold(cell) not in absent for cell in column.values[unread]]
    if unread.any():
        under = f" with --decimal {decimal!r}" if decimal else ""
        raise InputError(
            f"Column {column.name!r} holds {listing(column.values[unread])} in "
            f"{table.rows(unread[column.codes])}, which is not a plain number{under}. "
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
