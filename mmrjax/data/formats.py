"""From a path to a table: the file's bytes say which format and encoding it has."""

import codecs
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmrjax.data.csv import read_delimited
from mmrjax.data.frames import read_stata
from mmrjax.data.tables import MAX_BYTES, Table
from mmrjax.data.xlsx import read_workbook
from mmrjax.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "compressed",
    b"\xfd7zXZ": "compressed",
    b"PAR1\x15": "a Parquet file",
    b"$FL2": "an SPSS file",
    b"%PDF-": "a PDF",
}
_BLOCK = 1 << 16
_REMEDY = "Save the data as CSV, TSV, xlsx or Stata .dta."
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


def read_file(
    path: str | os.PathLike[str],
    wanted: Sequence[Any],
    *,
    encoding: str | None,
    sheet: str | int | None,
    numeric: bool,
    decimal: str | None,
) -> Table:
    """The wanted columns of a file. `numeric` says that the second of them holds measurements."""
    data = _read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, wanted, sheet).without_repeated_headers()
    if sheet is not None:
        raise InputError(f"--sheet applies to xlsx workbooks, and {path} is not one.")
    if _STATA.match(data):
        return read_stata(data, wanted)
    for signature, kind in _UNSUPPORTED.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}. {_REMEDY}")
    data, notes = _as_utf8(data, encoding)
    if b"\0" in data:
        raise InputError(
            f"{path} is not text: it holds zero bytes. {_REMEDY} If it is text, give --encoding."
        )
    try:
        table = read_delimited(_tidy_lines(data), wanted, numeric, decimal)
    except InputError as error:
        raise InputError(" ".join([str(error), *notes])) from None
    return table.noting(*notes).without_repeated_headers()


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports no size, so it is read up to the limit.
            data = b"" if size > MAX_BYTES else file.read((size or MAX_BYTES) + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}.") from None
    if max(size, len(data)) > MAX_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_BYTES // 10**6} MB. "
            "Save only the arm, outcome and group columns."
        )
    return data


def _as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text in UTF-8, with a note if its encoding had to be assumed."""
    declared = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    declared = declared or _unmarked_utf16(data[:2000])
    if declared is None and data.isascii():
        return data, []
    try:
        if declared not in (None, "utf-8"):
            return data.decode(declared).encode(), []
        # Checking in blocks saves two copies of the file.
        decoder = codecs.getincrementaldecoder("utf-8")()
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
        return data, []
    except LookupError:
        raise InputError(
            f"--encoding {encoding!r} is not a text encoding; try utf-8, cp1252 or cp1251."
        ) from None
    except UnicodeError:
        if declared is not None:
            raise InputError(
                f"The file is not valid {declared}. "
                "Save it again as UTF-8, or name its encoding with --encoding."
            ) from None
    # Code pages agree on digits and delimiters, so a wrong one shows only in the labels' spelling.
    return _decode_mixed(data).encode(), [
        "Text that is not UTF-8 was read as Windows-1252. If names look wrong, give --encoding."
    ]


def _decode_mixed(data: bytes) -> str:
    """Rows pasted together from two encodings must still spell an arm alike."""

    def windows(raw: bytes) -> str:
        # The five bytes that Windows-1252 leaves undefined stay distinct as escapes.
        return raw.decode("cp1252", "backslashreplace")

    if data.decode(errors="ignore").isascii():
        return windows(data)
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: windows(stray[0].encode(errors="surrogateescape")),
        data.decode(errors="surrogateescape"),
    )


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits, delimiters and line ends in UTF-16 put zeros on one side of each byte pair."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) <= max(len(start) / 20, 4 * min(even, odd)):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _tidy_lines(data: bytes) -> bytes:
    """Every line ended by one line feed, without byte-order marks or DOS's end-of-file mark."""
    if codecs.BOM_UTF8[:1] in data:
        data = data.replace(codecs.BOM_UTF8, b"")
    if b"\r" in data and re.search(rb"\r[^\r\n]", data):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    elif b"\r" in data:
        data = data.translate(None, b"\r")
    if re.fullmatch(rb"[^\x1a\n]\n", data[-2:]):
        return data
    return data.rstrip(b"\x1a\n") + b"\n"
