"""Where the records of delimited text begin and end, and how many cells each has.

pandas reads the cells, but it does not report ragged rows or the line that a record came from.
"""

import dataclasses
import re

import numpy as np

from mmrjax.errors import InputError

_QUOTE, _NEWLINE = ord('"'), ord("\n")
_BLOCK = 1 << 18


@dataclasses.dataclass(frozen=True)
class Records:
    """Per record: its cells, its last line (from 0), and whether quotes hide rows inside it."""

    widths: np.ndarray
    last_lines: np.ndarray
    swallowing: np.ndarray

    def first_line(self, record: int) -> int:
        return int(self.last_lines[record - 1]) + 1 if record else 0


def scan(body: bytes, delimiter: str) -> Records:
    """The records of text that ends in a line feed and has been through `regular_quotes`."""
    structure = (ord(delimiter), _QUOTE, _NEWLINE)
    others = bytes(byte for byte in range(256) if byte not in structure)
    marks = np.frombuffer(body.translate(None, others), np.uint8)
    ends = np.flatnonzero(marks == _NEWLINE)
    lines = np.arange(len(ends))
    if b'"' not in body:
        return Records(np.diff(ends, prepend=-1), lines, np.zeros(len(ends), bool))
    quotes = marks == _QUOTE
    quoted = np.logical_xor.accumulate(quotes)
    lines = lines[~quoted[ends]]
    widths = np.diff(np.flatnonzero(marks[~(quoted | quotes)] == _NEWLINE), prepend=-1)
    swallowing = np.zeros(len(lines), bool)
    if len(lines) < len(ends):
        spans = np.diff(lines, prepend=-1)
        all_cells = np.diff(np.flatnonzero(marks[~quotes] == _NEWLINE)[lines], prepend=-1)
        swallowing = (spans > 1) & (all_cells >= spans * widths)
    return Records(widths, lines, swallowing)


def regular_quotes(body: bytes, delimiter: str, first_line: int) -> bytes:
    """The same cells, written so that every quote opens a cell, closes one, or is doubled."""
    if b'"' not in body or _is_regular(body, delimiter):
        return body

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


def _is_regular(body: bytes, delimiter: str) -> bool:
    raw = np.frombuffer(body, np.uint8)
    boundary = np.zeros(256, bool)
    boundary[[ord(delimiter), _QUOTE, _NEWLINE]] = True
    inside = 0
    # In blocks, since the positions of all the quotes can outweigh the file.
    for start in range(0, len(raw), _BLOCK):
        quotes = np.flatnonzero(raw[start : start + _BLOCK] == _QUOTE) + start
        # Index -1, before a quote that starts the text, is the final line feed.
        before, after = raw[quotes[inside::2] - 1], raw[quotes[1 - inside :: 2] + 1]
        if not (boundary.take(before).all() and boundary.take(after).all()):
            return False
        inside = (inside + len(quotes)) % 2
    return not inside


def padded(body: bytes, delimiter: str, records: Records, width: int) -> bytes:
    """The text with `width` cells in every record, which pandas needs to read it reliably."""
    short = np.flatnonzero(records.widths < width)
    if not len(short):
        return body
    raw = np.frombuffer(body, np.uint8)
    ends = np.flatnonzero(raw == _NEWLINE)[records.last_lines[short]]
    return np.insert(raw, np.repeat(ends, width - records.widths[short]), ord(delimiter)).tobytes()


def blank(body: bytes, delimiter: str, records: Records) -> np.ndarray:
    """Which records have nothing in any cell."""
    content = body.replace("\u00a0".encode(), b"").translate(None, b' \t"' + delimiter.encode())
    ends = np.flatnonzero(np.frombuffer(content, np.uint8) == _NEWLINE)[records.last_lines]
    return np.diff(ends, prepend=-1) == np.diff(records.last_lines, prepend=-1)
