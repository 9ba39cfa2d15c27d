"""Compressed files. The limit on size applies to what they unpack to."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

from mmrjax.data import tables
from mmrjax.data.readers.extras import reading
from mmrjax.errors import InputError

_STREAMS = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY&SY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
ZIP = b"PK\x03\x04"


def unpacked(data: bytes) -> bytes:
    """The one file inside, if `data` is compressed; otherwise `data`. A workbook stays whole."""
    opener = next((o for start, o in _STREAMS.items() if re.match(start, data)), None)
    if opener:
        with reading("compressed file"), opener(io.BytesIO(data)) as file:
            data = file.read(tables.MAX_BYTES + 1)
        tables.check_unpacked(len(data))
    elif data.startswith(ZIP):
        with reading("xlsx workbook or zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile yields no more than a member declares, so the declared sizes can be trusted.
            tables.check_unpacked(sum(member.file_size for member in archive.infolist()))
            names = [n for n in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", n)]
            if "[Content_Types].xml" in names:
                return data
            if "mimetype" in names:
                raise InputError("The file is an OpenDocument one. Save the data as xlsx or CSV.")
            if len(names) != 1:
                raise InputError(
                    f"The zip archive holds {len(names)} files ({tables.listing(names)}). "
                    "Unpack it, and give the one with the data."
                )
            return archive.read(names[0])
    return data
