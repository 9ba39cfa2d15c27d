"""Versioned files of arrays: a NumPy .npz with a JSON header, and never a pickle."""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from mmrjax.errors import InputError
from mmrjax.numerics.memory import require_memory

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError, OSError),
    *(MemoryError, NotImplementedError, RuntimeError, SyntaxError),
)


def pack(file: BinaryIO, kind: str, version: int, header: dict, arrays: Mapping[str, Any]) -> None:
    text = json.dumps({"format": f"mmrjax-{kind}", "version": version, **header})
    write_arrays(file, {"header": np.array(text), **arrays})


def write_arrays(file: BinaryIO, arrays: Mapping[str, Any]) -> None:
    """`np.savez`, which before NumPy 2.2 cannot be told to refuse pickles."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def unpack(
    file: BinaryIO, name: str | os.PathLike, kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and arrays of a file of this kind, in any version up to `newest`."""
    try:
        with zipfile.ZipFile(file) as archive:
            floats = sum(member.file_size for member in archive.infolist()) // 8
            require_memory(floats, f"Reading {name}", "Use a larger machine")
            if archive.testzip() is not None:
                raise ValueError("a checksum does not match")
            arrays = {}
            for entry in archive.namelist():
                with archive.open(entry) as member:
                    arrays[entry.removesuffix(".npy")] = np.lib.format.read_array(member)
            header = json.loads(arrays.pop("header").item())
            if header["format"] != f"mmrjax-{kind}" or header["version"] < 1:
                raise ValueError(f"its format is {header['format']!r}")
    except InputError:
        raise
    except _DAMAGE as error:
        raise damaged(name, kind, error) from error
    require_version(name, header["version"], newest)
    return header, arrays


def require_version(name: str | os.PathLike, version: int, newest: int) -> None:
    if version > newest:
        raise InputError(
            f"{name} has format version {version}, which is newer than the version {newest} that "
            "this mmrjax reads. Upgrade mmrjax."
        )


def damaged(path: str | os.PathLike, kind: str, cause: Exception) -> InputError:
    return InputError(f"{path} is damaged, or is not an mmrjax {kind} file ({cause}).")
