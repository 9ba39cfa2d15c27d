"""SPSS and SAS files, by way of pyreadstat."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmrjax.data import tables
from mmrjax.data.readers.extras import library, reading
from mmrjax.data.readers.frames import read_frame


def read_statistical(kind: str, reader: str, data: bytes, wanted: Sequence[Any]) -> tables.Table:
    """The wanted variables, with any value labels. Codes declared missing are missing."""
    read = getattr(library("pyreadstat", f"an {kind} file"), reader)
    with reading(f"{kind} file"), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(data)
        about = read(str(path), metadataonly=True)[1]
        # A compressed file may not say how many rows it has, so no more are read than could fit.
        most = min(tables.MAX_ROWS, tables.MAX_BYTES // (8 * max(about.number_columns, 1)))
        tables.check_unpacked(8 * about.number_columns * max(about.number_rows or 0, 0))
        frame, about = read(str(path), row_limit=most + 1)
        tables.check_unpacked(8 * frame.size)
    return read_frame(frame, wanted, about.variable_value_labels, numbered=True)
