"""R's .rds and .rda files, by way of rdata. Nothing in them is run."""

from collections.abc import Sequence

from mmrjax.data.readers import headers
from mmrjax.data.readers.frames import read_frame
from mmrjax.data.readers.libraries import optional_library, reading
from mmrjax.data.tables import Cell, Table
from mmrjax.errors import InputError


def read_r(data: bytes, wanted: Sequence[Cell], sheet: str | int | None) -> Table:
    """The wanted columns of the data frame named `sheet`, or of the only one that has them."""
    import pandas as pd

    rdata = optional_library("rdata", "an R file")
    extension = ".rda" if data.startswith(b"RD") else ".rds"
    with reading("R file"):
        parsed = rdata.parser.parse_data(data, extension=extension)
        objects = rdata.conversion.convert(parsed)
    if not isinstance(objects, dict):  # An .rds file holds one object, which has no name.
        objects = {"the data": objects}
    frames = {str(name): item for name, item in objects.items() if isinstance(item, pd.DataFrame)}
    if not frames:
        raise InputError("The R file holds no data frame. Save one with saveRDS() or save().")

    first_rows = {name: [list(frame.columns)] for name, frame in frames.items()}
    chosen = headers.choose_sheet(first_rows, wanted, sheet)
    table = read_frame(frames[chosen], wanted, numbered=True)
    if len(frames) > 1:
        table = table.noting(f"Read the data frame {chosen!r}.")
    return table
