"""Where the records of delimited text begin and end, and how many cells each has.

A record is one row of the table. It takes several lines if a quoted cell holds a line break.
pandas reads the cells, but it does not report ragged rows or the line that a record came from.
"""

import dataclasses
import itertools
import os
import re

import numpy as np
from jaxtyping import Bool, Int

from mmrjax.data.readers import bit_sets, limits
from mmrjax.data.readers.bit_sets import BitSet
from mmrjax.errors import InputError

# Long files are parsed in pieces, a thread to each. A short piece would not repay its thread.
_PIECE_ROWS = 50_000
_MOST_PIECES = 8


@dataclasses.dataclass(frozen=True)
class Records:
    """The records of a `text` in which every quote opens a cell, closes one, or is doubled.

    `line_ends` are the places of its line feeds. Each record has so many cells (`widths`), and a
    last line that counts from 0. It `hides_rows` if its lines would each be a row but for quotes.
    """

    text: memoryview
    delimiter: str
    line_ends: Int[np.ndarray, " lines"]
    widths: Int[np.ndarray, " records"]
    last_lines: Int[np.ndarray, " records"]
    hides_rows: Bool[np.ndarray, " records"]

    @property
    def count(self) -> int:
        return len(self.widths)

    def first_line(self, record: int) -> int:
        if record == 0:
            return 0
        return int(self.last_lines[record - 1]) + 1

    def blank(self) -> Bool[np.ndarray, " records"]:
        """Which records have nothing in any cell.

        Once spaces, quotes and delimiters are deleted, these have one byte left for each line.
        """
        content = bytes(self.text).replace("\N{NO-BREAK SPACE}".encode(), b"")
        content = content.translate(None, b' \t"' + self.delimiter.encode())
        line_ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
        byte_counts = np.diff(line_ends[self.last_lines], prepend=-1)
        line_counts = np.diff(self.last_lines, prepend=-1)
        return byte_counts == line_counts

    def pieces(self, width: int) -> list[memoryview]:
        """The text in runs of whole records, each with `width` cells, as pandas needs them."""
        piece_count = min(self.count // _PIECE_ROWS, os.cpu_count() or 1, _MOST_PIECES)
        piece_count = max(piece_count, 1)
        last_records = np.arange(1, piece_count) * (self.count // piece_count)
        cuts = self._ends(last_records) + 1

        text = self.text
        short = np.flatnonzero(self.widths < width)
        if len(short):
            # Add a delimiter at the end of a short record for each cell that it lacks.
            insertions = np.repeat(self._ends(short), width - self.widths[short])
            text = np.insert(np.frombuffer(text, np.uint8), insertions, ord(self.delimiter)).data
            cuts += np.searchsorted(insertions, cuts)
        return [text[start:end] for start, end in itertools.pairwise([0, *cuts, len(text)])]

    def _ends(self, records: Int[np.ndarray, " some"]) -> Int[np.ndarray, " some"]:
        """The places of the line feeds that end these records."""
        return self.line_ends[self.last_lines[records]]


def find_records(text: memoryview, delimiter: str, first_line: int) -> Records:
    """The records of text that ends in a line feed, and starts at this line of its file."""
    records = _scan(text, delimiter)
    if records is None:
        regular = _with_regular_quotes(bytes(text), delimiter, first_line)
        records = _scan(memoryview(regular), delimiter)
        assert records is not None
    return records


def _scan(text: memoryview, delimiter: str) -> Records | None:
    """The records, or None if some quote neither opens a cell, closes one, nor is doubled."""
    line_feeds = bit_sets.of_character(text, "\n")
    limits.check_rows(bit_sets.size(line_feeds))
    line_ends = bit_sets.places(line_feeds)
    delimiters = bit_sets.of_character(text, delimiter)
    quotes = bit_sets.of_character(text, '"')
    if not quotes.any():
        return _one_record_per_line(text, delimiter, line_ends, delimiters)

    quoted = bit_sets.odd_so_far(quotes)
    if not _quotes_are_regular(quotes, quoted, line_feeds | delimiters):
        return None
    separators = delimiters & ~quoted
    if not (line_feeds & quoted).any():
        return _one_record_per_line(text, delimiter, line_ends, separators)

    record_ends = bit_sets.places(line_feeds & ~quoted)
    last_lines = np.searchsorted(line_ends, record_ends)
    widths = bit_sets.counts_between(separators, record_ends) + 1
    line_counts = np.diff(last_lines, prepend=-1)
    # Without quotes, each line would have one cell more than it has delimiters. The lines pass for
    # rows if, on average, they would then be as wide as the record.
    cells_but_for_quotes = bit_sets.counts_between(delimiters, record_ends) + line_counts
    hides_rows = (line_counts > 1) & (cells_but_for_quotes >= line_counts * widths)
    return Records(text, delimiter, line_ends, widths, last_lines, hides_rows)


def _one_record_per_line(
    text: memoryview, delimiter: str, line_ends: Int[np.ndarray, " lines"], separators: BitSet
) -> Records:
    """The records where no line break is quoted. `separators` are the delimiters outside quotes."""
    return Records(
        text,
        delimiter,
        line_ends,
        widths=bit_sets.counts_between(separators, line_ends) + 1,
        last_lines=np.arange(len(line_ends), dtype=np.int32),
        hides_rows=np.zeros(len(line_ends), bool),
    )


def _quotes_are_regular(quotes: BitSet, quoted: BitSet, cell_ends: BitSet) -> bool:
    """Whether every opening quote starts a cell, and every closing quote ends one.

    `quoted` runs from each opening quote to just before its closing one. A doubled quote counts as
    one that closes and one that opens, so a quote may also stand beside another.
    """
    if bit_sets.has_last_place(quoted):  # The last quote is never closed.
        return False
    neighbours = cell_ends | quotes
    opens_well = quoted & bit_sets.just_after(neighbours)
    closes_well = ~quoted & bit_sets.just_before(neighbours)
    stray = quotes & ~(opens_well | closes_well)
    return not stray.any()


def _with_regular_quotes(text: bytes, delimiter: str, first_line: int) -> bytes:
    """The same cells, written so that every quote opens a cell, closes one, or is doubled."""

    def requote(match: re.Match[bytes]) -> bytes:
        if match["quoted"]:
            return match["quoted"]
        cell = match[0].strip(b" ")
        if cell.startswith(b'"') and cell.count(b'"') % 2 == 1:
            line = first_line + text.count(b"\n", 0, match.start())
            raise InputError(
                f"A quotation mark in line {line} is not closed at the end of its cell. "
                "Close it or remove it."
            )
        return b'"' + cell.replace(b'"', b'""') + b'"'

    cell_end = re.escape(delimiter) + r"\n"
    at_cell_start = rf"(?<![^{cell_end}])"
    quoted_between_spaces = rf' *+(?P<quoted>"(?:[^"]++|"")*+") *+(?=[{cell_end}])'
    with_stray_quote = rf'[^"{cell_end}]*+"[^{cell_end}]*'
    pattern = f"{at_cell_start}(?:{quoted_between_spaces}|{with_stray_quote})"
    return re.sub(pattern.encode(), requote, text)
