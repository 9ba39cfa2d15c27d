"""pandas frames, and Stata files by way of them."""

import dataclasses
import io
import warnings
from collections.abc import Sequence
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


def read_frame(frame: Any, wanted: Sequence[Any]) -> Table:
    """The wanted columns of a DataFrame, whose rows are named by its index."""
    tables.check_rows(len(frame))
    header = list(frame.columns)
    columns = [column_of(header[i], frame.iloc[:, i]) for i in tables.find_columns(header, wanted)]
    return Table(tuple(columns), lambda row: str(frame.index[row]))


def read_stata(data: bytes, wanted: Sequence[Any]) -> Table:
    """The wanted variables of a .dta file, with their value labels. Rows count from 1."""
    import pandas as pd

    def read(names: list[str], labelled: bool) -> Any:
        return pd.read_stata(io.BytesIO(data), columns=names, convert_categoricals=labelled)

    try:
        with warnings.catch_warnings():
            # pandas warns when it falls back to Latin-1, which older files need.
            warnings.simplefilter("ignore")
            reader: Any = pd.read_stata(io.BytesIO(data), iterator=True)
            with reader:
                header = list(reader.variable_labels())
            names = [header[i] for i in tables.find_columns(header, wanted)]
            frame = read(names, labelled=False)
            tables.check_rows(len(frame))
            columns, notes = [], []
            for name in names:
                column = column_of(name, frame[name])
                try:
                    columns.append(_labelled(column, read([name], labelled=True)[name]))
                except ValueError:
                    columns.append(column)
                    notes.append(f"The value labels of {name!r} repeat, so its codes were used.")
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in pandas with errors of many types.
        raise InputError(f"The Stata file cannot be read ({error}). Save it again.") from None
    return Table(tuple(columns), lambda row: str(row + 1), tuple(notes))


def _labelled(column: Column, cells: Any) -> Column:
    if cells.dtype != "category":
        return column
    labels = np.empty(len(column.values), object)
    labels[column.codes] = cells.to_numpy(object)
    return dataclasses.replace(column, labels=labels)
