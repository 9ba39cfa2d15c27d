"""Stata's .dta files, by way of pandas."""

import io
from collections.abc import Sequence
from typing import Any

from mmrjax.data.readers.extras import reading
from mmrjax.data.readers.frames import read_frame
from mmrjax.data.tables import Table, check_rows


def read_stata(data: bytes, wanted: Sequence[Any]) -> Table:
    """The wanted variables, with their value labels. Rows count from 1."""
    import pandas as pd

    with reading("Stata file"):
        reader: Any = pd.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False)
        with reader:
            frame, sets = reader.read(), reader.value_labels()
            check_rows(len(frame))
            # pandas has no public way to say which set of labels each variable uses.
            labels = {name: sets.get(own) for name, own in zip(frame, vars(reader)["_lbllist"])}
    return read_frame(frame, wanted, labels, numbered=True)
