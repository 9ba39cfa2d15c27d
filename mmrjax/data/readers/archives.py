"""Compressed files. The limit on size applies to what they unpack to."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

from mmrjax.data.readers import limits
from mmrjax.data.readers.libraries import reading
from mmrjax.data.tables import listing
from mmrjax.errors import InputError

# How each kind of compressed file starts.
ZIP = b"PK\x03\x04"
_STREAMS = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY&SY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
# Folders, hidden files, and what macOS adds to an archive.
_NOT_DATA = re.compile(r"/$|(^|/)(\.|__MACOSX)")


def unpacked(data: bytes) -> bytes:
    """The one file inside, if `data` is compressed; otherwise `data`. A workbook stays whole."""
    for start, open_stream in _STREAMS.items():
        if re.match(start, data):
            with reading("compressed file"), open_stream(io.BytesIO(data)) as file:
                content = file.read(limits.MAX_BYTES + 1)
            limits.check_unpacked(len(content))
            return content
    if data.startswith(ZIP):
        return _unzipped(data)
    return data


def _unzipped(data: bytes) -> bytes:
    with reading("xlsx workbook or zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile yields no more than a member declares, so the declared sizes can be trusted.
        limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not _NOT_DATA.search(name)]
        if "[Content_Types].xml" in names:  # Every xlsx workbook has this member.
            return data
        if "mimetype" in names:
            raise InputError("The file is an OpenDocument one. Save the data as xlsx or CSV.")
        if len(names) != 1:
            raise InputError(
                f"The zip archive holds {len(names)} files ({listing(names)}). "
                "Unpack it, and give the one with the data."
            )
        return archive.read(names[0])
