"""From a trial's data, one row per unit, to each arm's outcomes."""

import dataclasses
import math
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mmrjax.data import labels, outcomes
from mmrjax.data.formats import read_file
from mmrjax.data.frames import read_frame
from mmrjax.data.labels import MAX_ARMS, Labels
from mmrjax.data.outcomes import Outcomes
from mmrjax.data.tables import Table, fold, listing, text
from mmrjax.data.trial import Group, Trial
from mmrjax.errors import InputError, one_of

if TYPE_CHECKING:
    import pandas as pd


def read_trial(
    source: "str | os.PathLike[str] | pd.DataFrame",
    *,
    arm: Any,
    outcome: Any,
    arms: Sequence[Any] | None = None,
    success: Any = None,
    failure: Any = None,
    range: Sequence[float] | None = None,
    by: Any = None,
    missing: Any = None,
    drop_missing: bool = False,
    drop_other_arms: bool = False,
    lower_is_better: bool = False,
    encoding: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Trial:
    """Read a CSV, TSV, xlsx or Stata file, or a DataFrame, with one row per unit.

    Args:
        arm, outcome: The columns that hold each unit's treatment and its result.
        arms: The arms, in the order wanted. One that no row has is an empty arm.
        success, failure: The label or labels of the good and the bad binary outcome.
        range: The lowest and highest possible outcomes, for an outcome that is not binary.
        by: A column or columns whose labels split the units into groups.
        missing: Further outcome codes that mean missing, such as -99.
        drop_missing: Drop rows with a missing cell or an outcome outside `range`.
        drop_other_arms: Leave out rows whose arm is not in `arms`.
        lower_is_better: 0, or the low end of `range`, is the good outcome.
        encoding: That of a text file without a byte-order mark.
        sheet: A workbook's sheet, by name or by number from 1.
        decimal: The decimal mark, "." or ",".

    Raises:
        InputError: For anything unreadable or ambiguous, naming the flag that settles it.
    """
    success, failure, missing, by = (_several(x) for x in (success, failure, missing, by))
    arms = _checked_arms(arms, drop_other_arms)
    bounds = None if range is None else _checked_range(range)
    one_of(decimal, "--decimal", (None, ".", ","))
    if (success or failure) and (bounds or lower_is_better):
        raise InputError(
            "--success and --failure already say which outcome of two is good, so they do not "
            f"go with {'--range' if bounds else '--lower-is-better'}. Give one or the other."
        )
    table = _read_table(source, [arm, outcome, *by], encoding, sheet, bool(bounds), decimal)
    rows_read = len(table.columns[0].codes)
    if not rows_read:
        raise InputError("The data have a header but no rows.")

    assigned, left_out = labels.read_arms(table, arms, drop_other_arms)
    if left_out.any():
        table = table.without(left_out)
        assigned = dataclasses.replace(assigned, codes=assigned.codes[~left_out])
    covariates = [labels.read_covariate(column) for column in table.columns[2:]]
    if bounds:
        results = outcomes.bounded(table, *bounds, decimal, missing)
    else:
        results = outcomes.binary(table, success, failure, missing)
    keep, drop_notes = _usable_rows(table, assigned, covariates, results, bounds, drop_missing)
    if arms is None:
        assigned = _without_footnotes(assigned, keep)
    values = 1 - results.values[keep] if lower_is_better else results.values[keep]
    groups = _split(values, assigned, covariates, keep)

    notes = [note for part in (table, assigned, *covariates, results) for note in part.notes]
    return Trial(
        arms=assigned.names,
        groups=groups,
        scale=bounds[1] - bounds[0] if bounds else 1.0,
        binary=bounds is None,
        rows_read=rows_read,
        rows_dropped=rows_read - len(values),
        notes=(*notes, *drop_notes, *_oddities(assigned.names, groups, values, bounds is None)),
    )


def _several(value: Any) -> list[Any]:
    if value is None:
        return []
    many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return list(value) if many else [value]


def _checked_arms(arms: Any, drop_others: bool) -> list[Any] | None:
    if arms is None:
        if drop_others:
            raise InputError("--drop-other-arms needs --arms, to say which arms to keep.")
        return None
    names = _several(arms)
    keys = {fold(name) for name in names}
    if len(names) > MAX_ARMS:
        raise InputError(f"--arms names {len(names)} arms; the limit is {MAX_ARMS}.")
    if not names or "" in keys or len(keys) < len(names):
        raise InputError(f"--arms must name each arm once; got [{listing(names)}].")
    return names


def _checked_range(bounds: Any) -> tuple[float, float]:
    try:
        low, high = (float(end) for end in _several(bounds))
    except (TypeError, ValueError, OverflowError):
        low = high = math.nan
    if not 0 < high - low < math.inf:
        raise InputError(
            f"--range must be two finite numbers, the lower first; got {bounds!r}. "
            "If low outcomes are the good ones, add --lower-is-better."
        )
    return low, high


def _read_table(
    source: Any,
    wanted: list[Any],
    encoding: str | None,
    sheet: str | int | None,
    numeric: bool,
    decimal: str | None,
) -> Table:
    import pandas as pd

    if not all(text(name) for name in wanted):
        raise InputError("--arm, --outcome and --by must each name a column; one is empty.")
    if isinstance(source, pd.DataFrame):
        return read_frame(source, wanted)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The data must be a file's path or a pandas DataFrame; got {type(source).__name__}."
        )
    return read_file(
        source, wanted, encoding=encoding, sheet=sheet, numeric=numeric, decimal=decimal
    )


def _usable_rows(
    table: Table,
    assigned: Labels,
    covariates: list[Labels],
    results: Outcomes,
    bounds: tuple[float, float] | None,
    drop_missing: bool,
) -> tuple[np.ndarray, list[str]]:
    """Which rows are complete, and a note on the rest if they may be dropped."""
    span = ",".join(text(end) for end in bounds or ())
    gaps = [assigned.codes < 0, results.missing, *(part.codes < 0 for part in covariates)]
    faults = [(column, gap, "is missing") for column, gap in zip(table.columns, gaps)]
    faults.append((table.columns[1], results.outside, f"is outside --range {span}"))
    unusable, found = np.zeros(len(assigned.codes), bool), []
    for column, marked, fault in faults:
        if marked.any():
            unusable |= marked
            sample = column.values[column.codes[marked][:1000]]
            cells = [cell for cell in dict.fromkeys(map(text, sample)) if cell]
            shown = f" ({listing(cells, 5)})" if cells else ""
            found.append(f"Column {column.name!r} {fault}{shown} in {table.rows(marked)}.")
            if cells and column is table.columns[0]:
                found.append("If that is an arm's name, list the arms with --arms.")
    if not found:
        return ~unusable, []
    report = " ".join(found)
    if unusable.all():
        raise InputError(f"No row can be used. {report}")
    if not drop_missing:
        raise InputError(f"{report} Correct the data, or drop such rows with --drop-missing.")
    return ~unusable, [
        f"Dropped {unusable.sum():,} of {len(unusable):,} rows; the guarantee assumes that they "
        f"are missing at random. {report}"
    ]


def _without_footnotes(assigned: Labels, keep: np.ndarray) -> Labels:
    """An arm that lost all its rows stays, empty; a dropped remark under the table is no arm."""
    if keep[-1]:
        return assigned
    end = len(keep) - int(keep[::-1].argmax())
    above, below = (
        np.bincount(codes[codes >= 0], minlength=len(assigned.names))
        for codes in (assigned.codes[:end], assigned.codes[end:])
    )
    remarks = [name for name, a, b in zip(assigned.names, above, below) if a == 0 and b == 1]
    if not remarks:
        return assigned
    return assigned.only([name for name in assigned.names if name not in remarks]).noting(
        f"{listing(remarks)}, found only in a dropped row at the end, was not counted as an arm. "
        "To keep an empty arm, name it in --arms."
    )


def _split(
    values: np.ndarray, assigned: Labels, covariates: list[Labels], keep: np.ndarray
) -> tuple[Group, ...]:
    groups, codes = labels.cross(covariates, keep)
    count = len(assigned.names)
    # Within 16 bits, NumPy's stable sort takes linear time.
    small = np.int16 if len(groups) * count < 2**15 else np.int32
    cells = codes.astype(small) * small(count) + assigned.codes[keep]
    ordered = values[np.argsort(cells, kind="stable")]
    ordered.flags.writeable = False
    parts = np.split(ordered, np.cumsum(np.bincount(cells, minlength=len(groups) * count))[:-1])
    return tuple(
        Group(" / ".join(group) or None, group, tuple(parts[i * count : (i + 1) * count]))
        for i, group in enumerate(groups)
    )


def _oddities(
    arms: tuple[str, ...], groups: tuple[Group, ...], values: np.ndarray, binary: bool
) -> list[str]:
    """What is allowed, but more often comes of a slip than of a real trial."""
    sizes = np.sum([group.sizes for group in groups], axis=0)
    notes = [f"Arm {arm!r} has no outcomes: it is empty." for arm, n in zip(arms, sizes) if not n]
    if sizes.max() >= 10:
        notes += [
            f"Arm {arm!r} has a single row; check that it is not a misspelling."
            for arm, size in zip(arms, sizes)
            if size == 1
        ]
    if len(values) > 1 and values.min() == values.max():
        kind = ("a success" if values[0] else "a failure") if binary else "the same"
        notes.append(f"Every outcome is {kind}; check that the column and its coding are right.")
    return notes
