"""Parquet files, by way of pyarrow."""

import dataclasses
import io
from collections.abc import Sequence
from typing import Any

from mmrjax.data import tables
from mmrjax.data.readers.extras import library, reading
from mmrjax.data.readers.frames import other_columns, read_frame


def read_parquet(data: bytes, wanted: Sequence[Any]) -> tables.Table:
    """The wanted columns. The others are never unpacked beyond their first rows."""
    parquet = library("pyarrow.parquet", "a Parquet file")
    with reading("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        about, header = file.metadata, file.schema_arrow.names
        tables.check_rows(about.num_rows)
        tables.check_unpacked(
            sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        )
        positions = tables.find_columns(header, wanted)
        names = [header[i] for i in positions]
        # Text is kept as a dictionary, since a small file may repeat a long cell millions of times.
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=names)
        frame = file.read(names).to_pandas(ignore_metadata=True)
        first = next(file.iter_batches(tables.preview_rows(len(header))), None)
        others = (
            () if first is None else other_columns(first.to_pandas(ignore_metadata=True), positions)
        )
    return dataclasses.replace(read_frame(frame, wanted, numbered=True), others=others)
