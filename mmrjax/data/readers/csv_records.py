"""Where the records of delimited text begin and end, and how many cells each has.

pandas reads the cells, but it does not report ragged rows or the line that a record came from.
"""

import dataclasses
import os
import re

import numpy as np

from mmrjax.data import tables
from mmrjax.errors import InputError

_QUOTE, _NEWLINE = ord('"'), ord("\n")
_BLOCK = 1 << 18
# Long files are parsed in pieces, a thread to each.
_PIECE_ROWS, _MOST_PIECES = 50_000, 8


@dataclasses.dataclass(frozen=True)
class Records:
    """Per record: its cells, its last line (from 0), and whether quotes hide rows inside it."""

    widths: np.ndarray
    last_lines: np.ndarray
    swallowing: np.ndarray
    line_ends: np.ndarray

    def first_line(self, record: int) -> int:
        return int(self.last_lines[record - 1]) + 1 if record else 0


def scan(body: memoryview, delimiter: str) -> Records | None:
    """The records of text that ends in a line feed; None if it needs `regular_quotes` first.

    Each kind of character is a set of bits, one for each byte, so that 64 are handled at once.
    """
    feeds, marks = _bits(body, _NEWLINE), _bits(body, ord(delimiter))
    tables.check_rows(int(np.bitwise_count(feeds).sum()))
    ends = _places(feeds)
    lines, swallowing = np.arange(len(ends), dtype=np.int32), np.zeros(len(ends), bool)
    if not (quotes := _bits(body, _QUOTE)).any():
        return Records(_between(marks, ends) + 1, lines, swallowing, ends)
    quoted, boundaries = _odd_so_far(quotes), feeds | marks | quotes
    after_boundary = boundaries << 1 | np.r_[np.uint64(1), boundaries[:-1] >> 63]
    before_boundary = boundaries >> 1 | np.r_[boundaries[1:] << 63, np.uint64(0)]
    if quoted[-1] >> 63 or (quotes & ~(quoted & after_boundary | ~quoted & before_boundary)).any():
        return None
    if not (feeds & quoted).any():
        return Records(_between(marks & ~quoted, ends) + 1, lines, swallowing, ends)
    lines = np.searchsorted(ends, _places(feeds & ~quoted))
    widths, spans = _between(marks & ~quoted, ends[lines]) + 1, np.diff(lines, prepend=-1)
    all_cells = _between(marks, ends[lines]) + spans
    return Records(widths, lines, (spans > 1) & (all_cells >= spans * widths), ends)


def _bits(body: memoryview, byte: int) -> np.ndarray:
    raw, bits = np.frombuffer(body, np.uint8), np.zeros(len(body) // 64 + 1, "<u8")
    for start in range(0, len(raw), _BLOCK):
        block = np.packbits(raw[start : start + _BLOCK] == byte, bitorder="little")
        bits.view(np.uint8)[start // 8 :][: len(block)] = block
    return bits


def _places(bits: np.ndarray) -> np.ndarray:
    places, found = np.empty(int(np.bitwise_count(bits).sum()), np.int32), 0
    for start in range(0, bits.nbytes, _BLOCK // 8):
        some = np.unpackbits(bits.view(np.uint8)[start : start + _BLOCK // 8], bitorder="little")
        at = np.flatnonzero(some.view(bool))
        places[found : (found := found + len(at))] = at + 8 * start
    return places


def _odd_so_far(bits: np.ndarray) -> np.ndarray:
    """Where the number of bits up to and including each place is odd."""
    odd = bits.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        odd ^= odd << shift
    odd[1:] ^= -np.bitwise_xor.accumulate(odd[:-1] >> 63)
    return odd


def _between(bits: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """How many bits lie before each of `ends`, and not before the one before it."""
    totals, before = np.bitwise_count(bits).cumsum(dtype=np.int32), [np.zeros(1, np.int32)]
    for some in np.split(ends, range(_BLOCK // 8, len(ends), _BLOCK // 8)):
        later = np.bitwise_count(bits.take(some >> 6) >> (some.view(np.uint32) & 63))
        before.append(totals.take(some >> 6) - later)
    return np.diff(np.concatenate(before))


def regular_quotes(body: bytes, delimiter: str, first_line: int) -> bytes:
    """The same cells, written so that every quote opens a cell, closes one, or is doubled."""

    def requote(match: re.Match[bytes]) -> bytes:
        if match["quoted"]:
            return match["quoted"]
        cell = match[0].strip(b" ")
        if cell.startswith(b'"') and cell.count(b'"') % 2:
            line = first_line + body.count(b"\n", 0, match.start())
            raise InputError(
                f"A quotation mark in line {line} is not closed at the end of its cell. "
                "Close it or remove it."
            )
        return b'"' + cell.replace(b'"', b'""') + b'"'

    stop = re.escape(delimiter) + r"\n"
    quoted = rf' *+(?P<quoted>"(?:[^"]++|"")*+") *+(?=[{stop}])'
    stray = rf'[^"{stop}]*+"[^{stop}]*'
    return re.sub(rf"(?<![^{stop}])(?:{quoted}|{stray})".encode(), requote, body)


def pieces(body: memoryview, delimiter: str, records: Records, width: int) -> list[memoryview]:
    """The text in runs of whole records, each with `width` cells, as pandas needs them."""
    count = min(len(records.widths) // _PIECE_ROWS, os.cpu_count() or 1, _MOST_PIECES)
    lasts = np.arange(1, max(count, 1)) * (len(records.widths) // max(count, 1))
    cuts = records.line_ends[records.last_lines[lasts]] + 1
    if len(short := np.flatnonzero(records.widths < width)):
        at = np.repeat(records.line_ends[records.last_lines[short]], width - records.widths[short])
        body = np.insert(np.frombuffer(body, np.uint8), at, ord(delimiter)).data
        cuts += np.searchsorted(at, cuts)
    return [body[start:end] for start, end in zip([0, *cuts], [*cuts, len(body)])]


def blank(body: memoryview, delimiter: str, records: Records) -> np.ndarray:
    """Which records have nothing in any cell."""
    content = (
        bytes(body).replace("\u00a0".encode(), b"").translate(None, b' \t"' + delimiter.encode())
    )
    ends = np.flatnonzero(np.frombuffer(content, np.uint8) == _NEWLINE)[records.last_lines]
    return np.diff(ends, prepend=-1) == np.diff(records.last_lines, prepend=-1)
