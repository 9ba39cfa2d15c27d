"""From text in any encoding, with any line endings, to UTF-8 whose lines end in a line feed."""

import codecs
import re
from typing import NamedTuple

import numpy as np

from mmrjax.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Text is checked in blocks of so many bytes, which saves making copies of the whole file.
_DECODING_BLOCK = 2**16
_SCANNING_BLOCK = 2**18

# UTF-16 without a mark is known by the zeros in its first bytes. They must be more than one byte
# in 20, which stray zeros are not, and lie mostly on one side of each pair, unlike a binary file's.
_UTF16_SAMPLE_BYTES = 2000
_UTF16_BYTES_PER_ZERO = 20
_UTF16_IMBALANCE = 4

_RETURN = ord("\r")
_LINE_FEED = ord("\n")


class Utf8(NamedTuple):
    """Text in UTF-8, with a note if its encoding had to be assumed."""

    data: bytes
    notes: tuple[str, ...] = ()


def as_utf8(data: bytes, encoding: str | None) -> Utf8:
    """The text in UTF-8. `encoding` is the one that the user named, if any."""
    known = _known_encoding(data, encoding)
    if known is not None:
        return Utf8(_converted(data, known))
    if data.isascii() or _is_utf8(data):
        return Utf8(data)
    # Code pages agree on digits and delimiters, so a wrong one shows only in the labels' spelling.
    note = "Text that is not UTF-8 was read as Windows-1252. If names look wrong, give --encoding."
    return Utf8(_decode_mixed(data).encode(), (note,))


def _known_encoding(data: bytes, named: str | None) -> str | None:
    """The encoding that a byte-order mark shows, or else the one named, or else UTF-16's signs."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    if named:
        return named
    return _unmarked_utf16(data[:_UTF16_SAMPLE_BYTES])


def _unmarked_utf16(sample: bytes) -> str | None:
    """Digits, delimiters and line ends in UTF-16 put zeros on one side of each byte pair."""
    first_zeros = sample[0::2].count(0)
    second_zeros = sample[1::2].count(0)
    fewer, more = sorted([first_zeros, second_zeros])
    if more <= len(sample) / _UTF16_BYTES_PER_ZERO or more <= _UTF16_IMBALANCE * fewer:
        return None
    return "utf-16-le" if second_zeros > first_zeros else "utf-16-be"


def _converted(data: bytes, encoding: str) -> bytes:
    if encoding == "utf-8" and _is_utf8(data):
        return data
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise InputError(
            f"--encoding {encoding!r} is not a text encoding; try utf-8, cp1252 or cp1251."
        ) from None
    except UnicodeError:
        raise InputError(
            f"The file is not valid {encoding}. "
            "Save it again as UTF-8, or name its encoding with --encoding."
        ) from None


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _DECODING_BLOCK):
            decoder.decode(data[start : start + _DECODING_BLOCK])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _decode_mixed(data: bytes) -> str:
    """Decode as UTF-8 where that is valid, and as Windows-1252 elsewhere.

    Rows pasted together from the two encodings must still spell an arm alike.
    """
    has_no_utf8 = data.decode(errors="ignore").isascii()
    if has_no_utf8:
        return _decode_windows(data)

    def decode_again(stray: re.Match[str]) -> str:
        return _decode_windows(stray[0].encode(errors="surrogateescape"))

    # "surrogateescape" keeps each byte that is not UTF-8 as a character in this range.
    return re.sub("[\udc80-\udcff]+", decode_again, data.decode(errors="surrogateescape"))


def _decode_windows(data: bytes) -> str:
    # The five bytes that Windows-1252 leaves undefined stay distinct as escapes.
    return data.decode("cp1252", "backslashreplace")


def with_line_feeds(data: bytes) -> bytes:
    """Every line ended by one line feed, without byte-order marks or DOS's end-of-file mark."""
    if codecs.BOM_UTF8[:1] in data:  # One byte is much quicker to search for than three.
        data = data.replace(codecs.BOM_UTF8, b"")
    if b"\r" in data:
        if _has_lone_return(data):
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        else:
            data = data.replace(b"\r", b"")
    if re.fullmatch(rb"[^\x1a\n]\n", data[-2:]):  # It ends as it should, so needs no copying.
        return data
    return data.rstrip(b"\x1a\n") + b"\n"


def _has_lone_return(data: bytes) -> bool:
    """Whether a carriage return ends some line by itself, as on old Macs."""
    raw = np.frombuffer(data, np.uint8)
    for start in range(0, len(raw), _SCANNING_BLOCK):
        block = raw[start : start + _SCANNING_BLOCK + 1]
        current = block[:-1]
        following = block[1:]
        if ((current == _RETURN) & (following != _LINE_FEED) & (following != _RETURN)).any():
            return True
    return False
