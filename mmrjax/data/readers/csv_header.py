"""The header of delimited text, and with it the delimiter."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mmrjax.data.readers import headers, limits
from mmrjax.data.tables import Cell

# In the order in which they are tried. A space is tried only after them all, in every row.
_DELIMITERS = ",;\t|"
# The top of the file, in which the header is sought. Lines past the last that may start a header
# are there for its quoted line breaks, and to show whether the rows have names.
_TOP_LINES = 2 * limits.HEADER_ROWS
_TOP_BYTES = 2_000_000
# Excel's first line `sep=;`, which may name a tab or any printable character but a quote.
_SEP_LINE = re.compile(rb'"?sep=(?P<delimiter>[\t -!#-~])"?[ ,;\t]*', re.IGNORECASE)


class Header(NamedTuple):
    """The header's cells, which take up `top_lines[start:stop]` of the file."""

    cells: list[str]
    delimiter: str
    top_lines: list[bytes]
    start: int
    stop: int

    @property
    def data_offset(self) -> int:
        """How many bytes lie above the data."""
        return sum(len(line) + len(b"\n") for line in self.top_lines[: self.stop])

    def is_under_title(self) -> bool:
        """Whether a line above it holds more than empty cells or the name of the delimiter."""
        above = self.top_lines[: self.start]
        return any(line.strip(b' \t",;|') and not _SEP_LINE.fullmatch(line) for line in above)

    def omits_row_names(self) -> bool:
        """Whether each row starts with a name that has no header, as R writes its tables.

        Every row then has one cell more than the header, and not merely an empty last one.
        """
        whole_lines = self.top_lines[self.stop : -1]  # The last may have been cut short.
        lines = [line.decode(errors="replace") for line in whole_lines if line.strip()]
        try:
            rows = list(csv.reader(lines, delimiter=self.delimiter))
        except csv.Error:
            return False
        widths = {len(row) for row in rows}
        if widths != {len(self.cells) + 1} or not any(row[-1] for row in rows):
            return False
        return _are_row_names([row[0] for row in rows], lines)


def _are_row_names(first_cells: list[str], lines: list[str]) -> bool:
    """R's row names all differ, and are quoted or whole numbers. One row alone shows nothing."""
    if len(first_cells) < 2 or len(set(first_cells)) < len(first_cells):
        return False
    quoted = all(line.startswith('"') for line in lines)
    numbered = all(cell.isdecimal() for cell in first_cells)
    return quoted or numbered


def find_header(data: bytes, wanted: Sequence[Cell]) -> Header:
    """The first row that, split at some delimiter, names every wanted column."""
    top_lines = data[:_TOP_BYTES].split(b"\n", _TOP_LINES)[:_TOP_LINES]
    for delimiters in (_DELIMITERS, " "):
        for header in _candidates(top_lines, delimiters):
            if headers.has_columns(header.cells, wanted):
                return header
    top = b"".join(top_lines)
    has_delimiter = any(delimiter.encode() in top for delimiter in _DELIMITERS)
    candidates = _candidates(top_lines, _DELIMITERS if has_delimiter else " ")
    raise headers.unknown_column((header.cells for header in candidates), wanted)


def _candidates(top_lines: list[bytes], delimiters: str) -> Iterator[Header]:
    """Each of the first rows, split at each delimiter, or at the one that the file names."""
    first = 0
    sep_line = _SEP_LINE.fullmatch(top_lines[0])
    if sep_line:
        delimiters = sep_line["delimiter"].decode()
        first = 1
    lines = [line.decode(errors="replace") + "\n" for line in top_lines]
    for start in range(first, min(len(lines), limits.HEADER_ROWS)):
        for delimiter in delimiters:
            reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
            try:
                cells = next(reader)
            except csv.Error:
                continue
            yield Header(cells, delimiter, top_lines, start, start + reader.line_num)
