"""Versioned files of arrays: a NumPy .npz with a JSON header, and never a pickle."""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmrjax.errors import InputError
from mmrjax.files import atomic_write
from mmrjax.numerics.memory import require_memory

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError, OSError),
    *(MemoryError, NotImplementedError, RuntimeError, SyntaxError),
)


def write_archive(
    path: str | os.PathLike, kind: str, version: int, header: dict, arrays: Mapping[str, Any]
) -> None:
    text = json.dumps({"format": f"mmrjax-{kind}", "version": version, **header})
    with atomic_write(path) as file:
        np.savez(file, allow_pickle=False, header=np.array(text), **arrays)


def read_archive(
    path: str | os.PathLike, kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and arrays of a file of this kind, in any version up to `newest`."""
    try:
        file = open(path, "rb")  # noqa: SIM115 (closed below, once this error is told apart)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            floats = sum(member.file_size for member in archive.infolist()) // 8
            require_memory(floats, f"Reading {path}", "Use a larger machine")
            if archive.testzip() is not None:
                raise ValueError("a checksum does not match")
            arrays = {}
            for name in archive.namelist():
                with archive.open(name) as member:
                    arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member)
            header = json.loads(arrays.pop("header").item())
            if header["format"] != f"mmrjax-{kind}" or header["version"] < 1:
                raise ValueError(f"its format is {header['format']!r}")
    except InputError:
        raise
    except _DAMAGE as error:
        raise damaged(path, kind, error) from error
    if header["version"] > newest:
        raise InputError(
            f"{path} has format version {header['version']}, which is newer than the version "
            f"{newest} that this mmrjax reads. Upgrade mmrjax."
        )
    return header, arrays


def damaged(path: str | os.PathLike, kind: str, cause: Exception) -> InputError:
    return InputError(f"{path} is damaged, or is not an mmrjax {kind} file ({cause}).")
