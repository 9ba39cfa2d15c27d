"""R's .rds and .rda files, by way of rdata. Nothing in them is run."""

from collections.abc import Sequence
from typing import Any

from mmrjax.data import tables
from mmrjax.data.readers.extras import library, reading
from mmrjax.data.readers.frames import read_frame
from mmrjax.errors import InputError


def read_r(data: bytes, wanted: Sequence[Any], sheet: str | int | None) -> tables.Table:
    """The wanted columns of the data frame named `sheet`, or of the only one that has them."""
    import pandas as pd

    rdata = library("rdata", "an R file")
    with reading("R file"):
        parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
        found = rdata.conversion.convert(parsed)
    found = found if isinstance(found, dict) else {"the data": found}
    frames = {str(name): x for name, x in found.items() if isinstance(x, pd.DataFrame)}
    if not frames:
        raise InputError("The R file holds no data frame. Save one with saveRDS() or save().")
    name = tables.choose_sheet({name: [list(x)] for name, x in frames.items()}, wanted, sheet)
    table = read_frame(frames[name], wanted, numbered=True)
    return table.noting(*[f"Read the data frame {name!r}."] * (len(frames) > 1))
