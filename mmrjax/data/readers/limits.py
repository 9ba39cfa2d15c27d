"""How much data is read. A small file can unpack to a great deal, so readers check as they go."""

from mmrjax.errors import InputError

# A file is held in memory whole, with a few arrays of one number for each row beside it.
MAX_BYTES = 500_000_000
MAX_ROWS = 20_000_000
# The header is looked for in this many rows.
HEADER_ROWS = 100
# Columns that were not named serve only for checks, so just their first rows are read.
_PREVIEW_CELLS = 100_000
_FEWEST_PREVIEW_ROWS = 100

_MEGABYTE = 10**6


def preview_rows(columns: int) -> int:
    """How many rows of the columns that were not named to read, in a table of this width."""
    return max(_PREVIEW_CELLS // columns, _FEWEST_PREVIEW_ROWS)


def check_file_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_BYTES // _MEGABYTE} MB. "
            "Save only the arm, outcome and group columns."
        )


def check_unpacked(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"The file unpacks to more than the limit of {MAX_BYTES // _MEGABYTE} MB. "
            "Save only the columns that are needed, or a table of counts for --count."
        )


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(
            f"The data have {rows:,} rows; the limit is {MAX_ROWS:,}. "
            "Give a table of counts with --count."
        )
