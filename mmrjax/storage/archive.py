"""Versioned files of arrays: a NumPy .npz with a JSON header, and never a pickle."""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.numerics.memory import require_memory

# The header is raw JSON, whose fields each kind of file checks for itself.
Header: TypeAlias = dict[str, Any]

# What zipfile, NumPy and json raise on a file that is cut short, altered, or of another kind.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    MemoryError,
    NotImplementedError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)
# The limit on memory is stated in float64 numbers.
_FLOAT_BYTES = 8


def pack(
    file: BinaryIO, kind: str, version: int, header: Header, arrays: Mapping[str, ArrayLike]
) -> None:
    """Write a file of this kind and version. The header is stored as one more array."""
    text = json.dumps({"format": f"mmrjax-{kind}", "version": version, **header})
    write_arrays(file, {"header": np.array(text), **arrays})


def write_arrays(file: BinaryIO, arrays: Mapping[str, ArrayLike]) -> None:
    """`np.savez`, which before NumPy 2.2 cannot be told to refuse pickles."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def unpack(
    file: BinaryIO, name: str | os.PathLike, kind: str, newest: int
) -> tuple[Header, dict[str, np.ndarray]]:
    """The header and arrays of a file of this kind, in any version up to `newest`."""
    try:
        arrays = _read_arrays(file, name)
        header = json.loads(arrays.pop("header").item())
        if header["format"] != f"mmrjax-{kind}" or header["version"] < 1:
            raise ValueError(f"its format is {header['format']!r}")
    except InputError:  # It is a ValueError, but no sign of damage.
        raise
    except _DAMAGE as error:
        raise damaged(name, kind, error) from error
    require_version(name, header["version"], newest)
    return header, arrays


def _read_arrays(file: BinaryIO, name: str | os.PathLike) -> dict[str, np.ndarray]:
    """Every array of an archive, once it is known to fit in memory and to match its checksums."""
    with zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
        require_memory(size // _FLOAT_BYTES, f"Reading {name}", "Use a larger machine")
        if archive.testzip() is not None:
            raise ValueError("a checksum does not match")
        arrays = {}
        for entry in archive.namelist():
            with archive.open(entry) as member:
                arrays[entry.removesuffix(".npy")] = np.lib.format.read_array(member)
    return arrays


def require_version(name: str | os.PathLike, version: int, newest: int) -> None:
    if version > newest:
        raise InputError(
            f"{name} has format version {version}, which is newer than the version {newest} that "
            "this mmrjax reads. Upgrade mmrjax."
        )


def damaged(path: str | os.PathLike, kind: str, cause: Exception) -> InputError:
    return InputError(f"{path} is damaged, or is not an mmrjax {kind} file ({cause}).")
