"""What xlsx and xls share: the header, merged cells, hidden rows and percent formats."""

import dataclasses
import numbers
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmrjax.data import tables
from mmrjax.data.readers.frames import column_of
from mmrjax.errors import InputError


class Row(NamedTuple):
    """A row's values, and a function from a column's position to its number format."""

    values: Sequence[Any]
    format: Any


class Sheet(NamedTuple):
    """Rows and columns count from 0. A merged range is (top, left, bottom, right), inclusive."""

    rows: Iterable[Row]
    merged: Sequence[tuple[int, int, int, int]]
    hidden: set[int]
    note: tuple[str, ...]


def table_of(sheet: Sheet, wanted: Sequence[Any]) -> tables.Table:
    """The wanted columns of a sheet whose first rows include the header."""
    rows, notes = enumerate(sheet.rows), list(sheet.note)
    starts = {(top, left): (bottom, right) for top, left, bottom, right in sheet.merged}
    titled, header, number = False, [], 0
    for number, (header, _) in rows:  # noqa: B007
        if tables.has_columns(header, wanted):
            break
        titled |= any(map(tables.text, header))
    notes += [tables.skipped_title(number)] * titled
    positions, spans = tables.find_columns(header, wanted), {}
    places, kept, preview, percents, filled = [], [], [], set(), []
    for number, (values, formats) in rows:
        values = [*values, *[None] * (len(header) - len(values))]
        has_content = any(map(tables.text, values))
        for column in range(len(header)) if starts else ():
            if (number, column) in starts:
                spans[column] = starts[number, column][0], values[column]
            elif has_content and number <= spans.get(column, (-1,))[0]:
                values[column] = spans[column][1]
                filled += [len(places)] * (column in positions)
        if has_content:
            places.append(number)
            kept.append([values[i] for i in positions])
            preview += [values[: len(header)]] * (len(preview) < tables.preview_rows(len(header)))
            if isinstance(outcome := values[positions[1]], numbers.Real) and outcome:
                percents.add("%" in re.sub(r'"[^"]*"|\\.', "", formats(positions[1]) or ""))
    if len(percents) > 1:
        raise InputError(
            f"Some numbers in column {tables.text(header[positions[1]])!r} have a percent format "
            "and some have not, so 55% and 55 would differ a hundredfold. Format them alike."
        )

    def columns(rows: list[list], names: Sequence[Any]) -> list[tables.Column]:
        return [*map(column_of, names, np.array(rows, object).reshape(-1, len(names)).T)]

    named = columns(kept, [header[i] for i in positions])
    named[1] = dataclasses.replace(named[1], is_percent=True in percents)
    others = tuple(c for i, c in enumerate(columns(preview, header)) if i not in positions)
    table = tables.Table(
        tuple(named), lambda row: str(places[row] + 1), tuple(notes), others=others
    )
    if filled:
        marked = np.isin(np.arange(len(places)), filled)
        table = table.noting(
            f"A merged cell counts for each row that it spans: {table.rows(marked)}."
        )
    if (hidden := np.isin(places, list(sheet.hidden))).any():
        table = table.noting(
            f"{hidden.sum():,} hidden or filtered rows were read with the others "
            f"({table.rows(hidden)})."
            " To leave them out, delete them or choose rows with --keep COLUMN=VALUE."
        )
    return table
