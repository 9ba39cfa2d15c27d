"""A column that looks like the units' identifiers, and whose values repeat."""

import numpy as np

from mmrjax.data.suspicions import names
from mmrjax.data.tables import EMPTY_OR_MISSING, Table, fold, listing

# A column with fewer values than this is a yes or a no, such as whether the unit is a `customer`.
_FEWEST_IDENTIFIERS = 3
_REPEATS_SHOWN = 3


def repeated_identifiers(table: Table) -> list[str]:
    """A note for each such column."""
    notes = []
    for column in table.others:
        if not names.is_identifier(column) or len(column.values) < _FEWEST_IDENTIFIERS:
            continue
        repeats = column.values[np.bincount(column.codes) > 1]
        repeats = [cell for cell in repeats if fold(cell) not in EMPTY_OR_MISSING]
        if repeats:
            notes.append(
                f"Column {column.name!r} looks like an identifier, but "
                f"{listing(repeats, _REPEATS_SHOWN)} appear in several rows. Each row was read as "
                f"an independent unit. To check that, add --id {names.as_argument(column)}."
            )
    return notes
