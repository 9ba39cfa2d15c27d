"""Stata's .dta files, by way of pandas."""

import io
from collections.abc import Sequence

from mmrjax.data.readers import limits
from mmrjax.data.readers.frames import read_frame
from mmrjax.data.readers.libraries import reading
from mmrjax.data.tables import Cell, Table


def read_stata(data: bytes, wanted: Sequence[Cell]) -> Table:
    """The wanted variables, with their value labels. Rows count from 1."""
    from pandas.io.stata import StataReader

    with reading("Stata file"), StataReader(io.BytesIO(data), convert_categoricals=False) as reader:
        frame = reader.read()
        label_sets = reader.value_labels()
        limits.check_rows(len(frame))
        # pandas has no public way to say which set of labels each variable uses.
        set_names = vars(reader)["_lbllist"]
    value_labels = {}
    for variable, set_name in zip(frame.columns, set_names):
        if set_name in label_sets:
            value_labels[variable] = label_sets[set_name]
    return read_frame(frame, wanted, value_labels, numbered=True)
