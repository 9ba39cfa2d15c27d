"""pandas frames, into which most binary formats are first read."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mmrjax.data import tables
from mmrjax.data.tables import Column, Table
from mmrjax.errors import InputError


def column_of(name: Any, cells: Any) -> Column:
    """A Series or array as its distinct values; every kind of missing value becomes one."""
    import pandas as pd

    if isinstance(cells.dtype, np.dtype) and cells.dtype == np.float16:
        cells = cells.astype(str).astype(float)
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:
        raise InputError(
            f"Column {tables.listing([name])} holds lists or the like; give one value per cell."
        ) from None
    values = np.asarray(distinct)
    if values.dtype == np.float32:
        # Through the shortest decimal, since 0.1 in single precision lies above 0.1.
        values = values.astype(str).astype(float)
    elif values.dtype != np.float64:
        values = np.asarray(distinct.astype(object))
    if (codes < 0).any():
        codes = np.where(codes < 0, len(values), codes)
        values = np.append(values, np.nan)
    return Column(tables.text(name), codes, values)


def read_frame(
    frame: Any,
    wanted: Sequence[Any],
    labels: Mapping[Any, Mapping | None] | None = None,
    numbered: bool = False,
) -> Table:
    """The wanted columns of a DataFrame, whose rows are `numbered` from 1 or named by its index.

    `labels` gives some columns' codes their names.
    """
    tables.check_rows(len(frame))
    header, columns = list(frame.columns), []
    positions = tables.find_columns(header, wanted)
    for i in positions:
        column = column_of(header[i], frame.iloc[:, i])
        if names := (labels or {}).get(header[i]):
            named = np.array([names.get(code, code) for code in column.values], object)
            column = dataclasses.replace(column, labels=named)
        columns.append(column)
    # Labels that repeat would merge different codes.
    muddled = [
        c.name
        for c in columns
        if c.labels is not None and len({*map(tables.fold, c.labels)}) < len(c.labels)
    ]
    columns = [dataclasses.replace(c, labels=None) if c.name in muddled else c for c in columns]
    notes = tuple(
        f"The value labels of {name!r} repeat, so its codes were used." for name in muddled
    )
    index = range(1, len(frame) + 1) if numbered else frame.index
    others = other_columns(frame.iloc[: tables.preview_rows(len(header))], positions)
    return Table(tuple(columns), lambda row: str(index[row]), notes, others=others)


def other_columns(frame: Any, positions: Sequence[int]) -> tuple[Column, ...]:
    """The columns that are not at `positions`, as far as they hold plain values."""
    columns = []
    for i in sorted(set(range(frame.shape[1])) - set(positions)):
        with contextlib.suppress(InputError):
            columns.append(column_of(frame.columns[i], frame.iloc[:, i]))
    return tuple(columns)
