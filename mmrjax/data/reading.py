"""From a trial's data, one row per unit, to each arm's outcomes."""

import dataclasses
import math
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mmrjax.data import labels, outcomes, rows, suspicions
from mmrjax.data.labels import MAX_ARMS, Labels
from mmrjax.data.outcomes import Outcomes
from mmrjax.data.readers.formats import read_file
from mmrjax.data.readers.frames import read_frame
from mmrjax.data.tables import Table, fold, listing, text
from mmrjax.data.trial import Group, Incomplete, Trial, direction
from mmrjax.errors import InputError, one_of
from mmrjax.numerics.arrays import numbers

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
    count: Any = None,
    units: Any = None,
    id: Any = None,
    keep: Any = None,
    above: float | None = None,
    one_per_row: bool = False,
    bound_missing: bool | None = False,
) -> Trial:
    """Read a trial from a file or a DataFrame. docs/data-files.md explains each option.

    `bound_missing` is None for a command that does not offer it.

    Raises:
        InputError: For anything unreadable or ambiguous, naming the flag that settles it.
    """
    success, failure, missing, by = (_several(x) for x in (success, failure, missing, by))
    arms, wanted_rows = _checked_arms(arms, drop_other_arms), rows.conditions(keep)
    bounds = None if range is None else _checked_range(range)
    one_of(decimal, "--decimal", (None, ".", ","))
    given = {
        "--success or --failure": success or failure or None,
        "--range": bounds,
        "--above": above,
    }
    given |= {"--count": count, "--units": units, "--id": id, "--one-per-row": one_per_row or None}
    if bound_missing and units is not None:
        raise InputError(
            "With --units no outcome is missing. Give --observed, not --bound-missing."
        )
    _refuse_clashes(given | {"--lower-is-better": lower_is_better or None})
    special = next((name for name in (count, units, id) if name is not None), None)
    names = [arm, outcome, *by, *_several(special)]
    names += [name for name in wanted_rows if fold(name) not in map(fold, names)]
    table = _read_table(source, names, encoding, sheet, bool(bounds) or above is not None, decimal)
    if not len(table.columns[0].codes):
        raise InputError("The data have a header but no rows.")
    table = rows.without_further_headers(table, [*(arms or ()), *success, *failure])
    places = [*map(fold, names)]
    table = rows.kept(table, {places.index(fold(k)): values for k, values in wanted_rows.items()})
    rows_read, counted = len(table.columns[0].codes), count is not None or units is not None

    assigned, left_out = labels.read_arms(table, arms, drop_other_arms, counted)
    table = table.without(left_out)
    assigned = dataclasses.replace(assigned, codes=assigned.codes[~left_out])
    by_columns, extra = (
        table.columns[2 : 2 + len(by)],
        table.columns[1 + len(by) + (special is not None)],
    )
    doubts = suspicions.repeated_identifiers(table) if special is None and not one_per_row else []
    if not one_per_row:
        suspicions.refuse_subtotals(table, by_columns, counted)
        doubts += suspicions.check_for_counts(table, by_columns) if special is None else []
    if id is not None:
        rows.require_distinct(table, extra, assigned.codes)
    covariates = [labels.read_covariate(column) for column in by_columns]
    weights = (
        rows.whole_numbers(table, extra, "--count" if units is None else "--units", decimal)
        if counted
        else None
    )
    if weights is not None and units is not None:
        results = outcomes.successes(table, weights, decimal)
    elif bounds:
        results = outcomes.bounded(table, *bounds, decimal, missing)
    elif above is not None:
        results = outcomes.above(table, float(numbers(above, "--above")), decimal, missing)
    else:
        results = outcomes.binary(table, success, failure, missing)

    unseen = results.missing & (assigned.codes >= 0) & bool(bound_missing)
    usable, incomplete = _usable_rows(
        table,
        assigned,
        covariates,
        results,
        unseen,
        bounds,
        drop_missing,
        above is None,
        bound_missing is not None,
    )
    if arms is None and not usable.all():
        assigned = _without_dropped_arms(assigned, usable)
    groups = _split(
        results, weights, units is not None, lower_is_better, assigned, covariates, usable
    )
    notes = [note for part in (table, assigned, *covariates, results) for note in part.notes]
    return Trial(
        arms=assigned.names,
        groups=groups,
        scale=bounds[1] - bounds[0] if bounds else 1.0,
        binary=bounds is None,
        rows_read=rows_read,
        rows_dropped=rows_read - int(usable.sum()),
        incomplete=incomplete,
        remarks=(*notes, *doubts, *_oddities(assigned.names, groups, bounds is None)),
        direction=direction(results.direction, lower_is_better, bool(success or failure)),
    )


def _refuse_clashes(options: dict[str, Any]) -> None:
    named = "--success or --failure"
    for reason, flags in {
        "each say how to read the outcome": (named, "--range", "--above", "--units"),
        "each say what a row stands for": ("--count", "--units", "--id", "--one-per-row"),
        "each say which outcome is good": (named, "--lower-is-better"),
    }.items():
        given = [flag for flag in flags if options[flag] is not None]
        if len(given) > 1 and given != ["--id", "--one-per-row"]:
            raise InputError(f"{given[0]}, and {given[1]}, {reason}. Give one or the other.")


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
        raise InputError("An option that names a column is empty.")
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
    unseen: np.ndarray,
    bounds: tuple[float, float] | None,
    drop_missing: bool,
    labelled: bool,
    can_bound: bool,
) -> tuple[np.ndarray, Incomplete | None]:
    """Which rows are complete, and what is wrong with the rest if they may be dropped.

    Rows that are `unseen` lack an outcome, and stay.
    """
    span = ",".join(text(end) for end in bounds or ())
    gaps = [assigned.codes < 0, results.missing & ~unseen, *(part.codes < 0 for part in covariates)]
    faults = [(column, gap, "is missing") for column, gap in zip(table.columns, gaps)]
    faults.append((table.columns[1], results.outside, f"is outside --range {span}"))
    unusable, found = np.zeros(len(assigned.codes), bool), []
    for column, marked, fault in faults:
        if marked.any():
            unusable |= marked
            sample = dict.fromkeys(column.codes[marked][:1000].tolist())
            pairs = (dict.fromkeys(map(text, (column.values[i], column.shown[i]))) for i in sample)
            cells = [cell for cell in dict.fromkeys(map(" = ".join, pairs)) if cell]
            shown = f" ({listing(cells, 5)})" if cells else ""
            found.append(f"Column {column.name!r} {fault}{shown} in {table.rows(marked)}.")
            if cells and column is table.columns[0]:
                found.append("If that is an arm's name, list the arms with --arms.")
    if not found:
        return ~unusable, None
    report = " ".join(found)
    if unusable.all():
        raise InputError(f"No row can be used. {report}")
    if not drop_missing:
        remedy = _remedies(table, results, bounds is None and labelled)
        if can_bound and (results.missing == unusable).all():
            remedy += (
                " To keep them and guard against the worst that they hide, add --bound-missing."
            )
        raise InputError(f"{report} {remedy}")
    report += f" {_blank_advice(table, results)}" * (bounds is None and labelled)
    return ~unusable, Incomplete(int(unusable.sum()), len(unusable), report.rstrip())


def _remedies(table: Table, results: Outcomes, labelled: bool) -> str:
    blank = _blank_advice(table, results) if labelled else ""
    remedy = "Correct the data, or drop such rows with --drop-missing."
    if results.outside.any():
        remedy = (
            "Widen --range if the scale allows such values. Name codes for missing with --missing."
        )
        return f"{remedy} Otherwise correct the data, or drop the rows with --drop-missing."
    if blank:
        remedy = "Otherwise correct the data: with --drop-missing, every outcome would be the same."
    return f"{blank} {remedy}".strip()


def _blank_advice(table: Table, results: Outcomes) -> str:
    """If only one outcome is ever written down, an empty cell may well be the other."""
    seen = results.values[~results.missing]
    if not len(seen) or np.ptp(seen) or not table.columns[1].holds("")[results.missing].any():
        return ""
    kind = "failure" if seen[0] else "success"
    return f"If an empty cell means a {kind}, add --{kind} ''."


def _without_dropped_arms(assigned: Labels, usable: np.ndarray) -> Labels:
    """A label that only dropped rows have, such as "Screen failure" or a footnote, is no arm."""
    sizes = np.bincount(assigned.codes[usable], minlength=len(assigned.names))
    if sizes.all():
        return assigned
    gone = [name for name, size in zip(assigned.names, sizes) if not size]
    return assigned.only([name for name in assigned.names if name not in gone]).noting(
        f"{listing(gone)}, found only in dropped rows, was not counted as an arm. To keep an empty "
        "arm, name it in --arms."
    )


def _split(
    results: Outcomes,
    weights: np.ndarray | None,
    totals: bool,
    reverse: bool,
    assigned: Labels,
    covariates: list[Labels],
    usable: np.ndarray,
) -> tuple[Group, ...]:
    """Each group's outcomes by arm. With `totals`, a result counts a row's successes."""
    groups, codes = labels.cross(covariates, usable)
    count = len(assigned.names)
    # Within 16 bits, NumPy's stable sort takes linear time.
    small = np.int16 if len(groups) * count < 2**15 else np.int32
    used = slice(None) if usable.all() else usable
    cells = codes.astype(small) * small(count) + assigned.codes[used]
    values, lost = results.values[used], results.missing[used]
    units = None if weights is None else weights[used]
    unseen = np.bincount(cells[lost], None if units is None else units[lost], len(groups) * count)
    if lost.any():
        cells, values, units = cells[~lost], values[~lost], None if units is None else units[~lost]
    if units is not None and totals:
        units, cells = np.r_[values, units - values].astype(np.int64), np.tile(cells, 2)
        values = np.repeat([1.0, 0.0], len(values))
    order = np.argsort(cells, kind="stable")
    cuts = np.searchsorted(cells, np.arange(1, len(unseen), dtype=cells.dtype), sorter=order)
    parts = np.split(1 - values[order] if reverse else values[order], cuts)
    shares = None if units is None else np.split(units[order], cuts)
    spans = (slice(i * count, (i + 1) * count) for i in range(len(groups)))
    return tuple(
        Group(
            " / ".join(group) or None,
            group,
            tuple(parts[at]),
            None if shares is None else tuple(shares[at]),
            tuple(map(int, unseen[at])),
        )
        for group, at in zip(groups, spans)
    )


def _oddities(arms: tuple[str, ...], groups: tuple[Group, ...], binary: bool) -> list[str]:
    """What is allowed, but more often comes of a slip than of a real trial."""
    sizes = np.sum([group.sizes for group in groups], axis=0)
    notes = [f"Arm {arm!r} has no outcomes: it is empty." for arm, n in zip(arms, sizes) if not n]
    if sizes.max() >= 10:
        notes += [
            f"Arm {arm!r} has a single row; check that it is not a misspelling."
            for arm, size in zip(arms, sizes)
            if size == 1
        ]
    ends = {end for group in groups for end in group.extremes}
    if sizes.sum() > 1 and len(ends) == 1:
        kind = ("a success" if ends.pop() else "a failure") if binary else "the same"
        notes.append(f"Every outcome is {kind}; check that the column and its coding are right.")
    return notes
