"""Parquet files, by way of pyarrow."""

import dataclasses
import io
from collections.abc import Sequence

from mmrjax.data.readers import headers, limits
from mmrjax.data.readers.frames import other_columns, read_frame
from mmrjax.data.readers.libraries import optional_library, reading
from mmrjax.data.tables import Cell, Table


def read_parquet(data: bytes, wanted: Sequence[Cell]) -> Table:
    """The wanted columns. The others are never unpacked beyond their first rows."""
    parquet = optional_library("pyarrow.parquet", "a Parquet file")
    with reading("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        header = file.schema_arrow.names
        metadata = file.metadata
        limits.check_rows(metadata.num_rows)
        row_groups = map(metadata.row_group, range(metadata.num_row_groups))
        limits.check_unpacked(sum(group.total_byte_size for group in row_groups))

        positions = headers.find_columns(header, wanted)
        names = [header[position] for position in positions]
        # Text is kept as a dictionary, since a small file may repeat a long cell millions of times.
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=names)
        frame = file.read(names).to_pandas(ignore_metadata=True)

        others = ()
        preview = next(file.iter_batches(limits.preview_rows(len(header))), None)
        if preview is not None:
            others = other_columns(preview.to_pandas(ignore_metadata=True), positions)
    table = read_frame(frame, wanted, numbered=True)
    return dataclasses.replace(table, others=others)
