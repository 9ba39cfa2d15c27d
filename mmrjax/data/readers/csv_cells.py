"""The cells of delimited text whose records are known to be whole and of one width, by pandas."""

import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, cast

import numpy as np

from mmrjax.data import numerals, tables
from mmrjax.data.readers.frames import column_of
from mmrjax.data.tables import Column

SAMPLE_ROWS = 500
_NO_NUMBER = sorted(
    {
        spelling
        for mark in {"", "none", "NaN", *tables.MISSING_MARKS, *tables.ERROR_CELLS}
        for spelling in (mark, mark.upper(), mark.title())
    }
)


class _Stream:
    """Two texts end to end. From one of Python's own streams, pandas would decode and encode."""

    def __init__(self, first: bytes, rest: memoryview) -> None:
        self.first, self.rest = first, rest

    def read(self, size: int = 2**18) -> bytes:
        text, self.first, self.rest = self.first + self.rest[:size], b"", self.rest[size:]
        return text

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.read, b"")


class Cells(NamedTuple):
    """Rectangular text under a `first` row that is not data. Some columns are mostly `distinct`."""

    first: bytes
    pieces: list[memoryview]
    delimiter: str
    distinct: Sequence[int]

    def read(self, positions: list[int], numeric: bool, decimal: str | None) -> list[Column]:
        mark = self._plain_decimal_mark(positions[1], decimal) if numeric else None
        if mark is not None:
            try:
                return self._parse(positions, mark)
            except ValueError:
                pass  # Some cell is not a plain number; reading it as text will say which.
        return self._parse(positions, texts=positions[1:2] if mark else [])

    def first_rows(self, positions: list[int], rows: int) -> list[Column]:
        return self._parse(positions, rows=rows, texts=positions) if positions else []

    def _plain_decimal_mark(self, position: int, decimal: str | None) -> str | None:
        """The mark with which pandas may parse a long column, if there is no doubt of it.

        Making a string of each of a million distinct measurements is several times slower.
        """
        sample = self._parse([position], rows=SAMPLE_ROWS)[0]
        point, comma = numerals.readings(sample.values)
        words = sample.values[np.isnan(point) & np.isnan(comma)]
        if len(sample.codes) < SAMPLE_ROWS or not set(words) <= set(_NO_NUMBER):
            return None
        marks = {decimal} if decimal else numerals.marks_shown(point, comma)
        thousands = (re.search(rb"\.\d{3}\D", piece) for piece in self.pieces)
        if not marks and (self.delimiter == "," or not any(thousands)):
            return "."
        return marks.pop() if len(marks) == 1 else None

    def _parse(
        self,
        positions: list[int],
        mark: str | None = None,
        rows: int | None = None,
        texts: Sequence[int] = (),
    ) -> list[Column]:
        import pandas as pd

        floats = positions[1:2] if mark else []
        options: dict[str, Any] = {
            "usecols": positions,
            "dtype": {i: float if i in floats else "category" for i in positions},
            "na_values": dict.fromkeys(floats, _NO_NUMBER),
        }
        # pandas sorts categories, which is slow when nearly every cell is its own.
        options["dtype"] |= dict.fromkeys(
            [*texts, *(i for i in self.distinct if i in positions)], object
        )
        options |= {"sep": self.delimiter, "decimal": mark or ".", "nrows": rows and rows + 1}
        options |= {"keep_default_na": False, "na_filter": bool(floats), "skip_blank_lines": False}
        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"  # The fast parser there loses digits.

        def parse(piece: memoryview) -> pd.DataFrame:
            return pd.read_csv(cast(Any, _Stream(self.first, piece)), header=None, **options)

        with ThreadPoolExecutor(len(self.pieces)) as pool:
            frames = list(pool.map(parse, self.pieces[: 1 if rows else None]))
        return [_joined([frame[i] for frame in frames]) for i in positions]


def _joined(parts: list[Any]) -> Column:
    """One column of all the pieces, without their first rows."""
    from pandas.api.types import union_categoricals

    if parts[0].dtype != "category":
        cells = np.concatenate([part.to_numpy()[1:] for part in parts])
        return (
            column_of("", cells)
            if cells.dtype == object
            else Column("", np.arange(len(cells), dtype=np.int32), cells)
        )
    whole: Any = union_categoricals([parts[0].array, *(part.array[1:] for part in parts[1:])])
    values, first, codes = whole.categories.to_numpy(object), whole.codes[0], whole.codes[1:]
    if (codes == first).any():
        return Column("", codes, values)
    return Column("", codes - (codes > first), np.delete(values, first))
