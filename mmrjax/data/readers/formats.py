"""From a path to a table: the file's bytes say which format and encoding it has."""

import codecs
import contextlib
import functools
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mmrjax.data.readers.archives import ZIP, unpacked
from mmrjax.data.readers.csv import read_delimited
from mmrjax.data.readers.json import read_json
from mmrjax.data.readers.parquet import read_parquet
from mmrjax.data.readers.rdata import read_r
from mmrjax.data.readers.spss_sas import read_statistical
from mmrjax.data.readers.stata import read_stata
from mmrjax.data.readers.xls import read_xls
from mmrjax.data.readers.xlsx import read_xlsx
from mmrjax.data.tables import MAX_BYTES, Table
from mmrjax.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BLOCK = 1 << 16
_REMEDY = "Save the data as CSV, or in another format that docs/data-files.md lists."
# How each format starts. Those of the first kind can hold several tables.
_WITH_SHEETS = {
    re.escape(ZIP): read_xlsx,
    rb"\xd0\xcf\x11\xe0": read_xls,
    rb"(RD[XAB][23]\r?\n)|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}": read_r,
}
_BINARY = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": read_stata,
    rb"PAR1\x15": read_parquet,
    rb"\$FL[23]": functools.partial(read_statistical, "SPSS", "read_sav"),
    rb"HEADER RECORD\*{7}LIB": functools.partial(read_statistical, "SAS", "read_xport"),
    rb"\0{12}\xc2\xea\x81\x60": functools.partial(read_statistical, "SAS", "read_sas7bdat"),
}
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\{\s*"[^\n]*":|\[\s*[\[\]{])')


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
    data = unpacked(unpacked(data))  # Such as an .rds file, which is compressed, inside a zip.
    for start, read in _WITH_SHEETS.items():
        if re.match(start, data):
            return read(data, wanted, sheet).without_repeated_headers()
    if sheet is not None:
        raise InputError(f"--sheet applies to workbooks and R files, and {path} is not one.")
    for start, read in _BINARY.items():
        if re.match(start, data):
            return read(data, wanted)
    if data.startswith(b"%PDF-"):
        raise InputError(f"{path} is a PDF. {_REMEDY}")
    data, notes = _as_utf8(data, encoding)
    if b"\0" in data:
        raise InputError(
            f"{path} is not text: it holds zero bytes. {_REMEDY} If it is text, give --encoding."
        )
    if _JSON.match(data[:_BLOCK]):
        return read_json(data.removeprefix(codecs.BOM_UTF8), wanted).noting(*notes)
    try:
        table = read_delimited(_tidy_lines(data), wanted, numeric, decimal)
    except InputError as error:
        raise InputError(" ".join([str(error), *notes])) from None
    return table.noting(*notes).without_repeated_headers()


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    piped = os.fspath(path) == "-"
    try:
        with contextlib.nullcontext(sys.stdin.buffer) if piped else Path(path).open("rb") as file:
            size = 0 if piped else os.fstat(file.fileno()).st_size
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


def _has_lone_return(raw: np.ndarray) -> bool:
    blocks = (raw[start : start + 4 * _BLOCK + 1] for start in range(0, len(raw), 4 * _BLOCK))
    return any(((b[:-1] == 13) & (b[1:] != 10) & (b[1:] != 13)).any() for b in blocks)


def _tidy_lines(data: bytes) -> bytes:
    """Every line ended by one line feed, without byte-order marks or DOS's end-of-file mark."""
    if codecs.BOM_UTF8[:1] in data:
        data = data.replace(codecs.BOM_UTF8, b"")
    if b"\r" in data and _has_lone_return(np.frombuffer(data, np.uint8)):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    elif b"\r" in data:
        data = data.replace(b"\r", b"")
    if re.fullmatch(rb"[^\x1a\n]\n", data[-2:]):
        return data
    return data.rstrip(b"\x1a\n") + b"\n"
