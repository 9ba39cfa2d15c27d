"""Writing files so that a crash or a full disk never leaves half of one."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mmrjax.errors import InputError

# A file is written under a hidden name that ends in this, and is renamed once it is whole.
PARTIAL = ".partial"
# That name starts with the target's, cut to leave room within the usual limit of 255 bytes although
# a character may take four. Its random part keeps two writers apart.
_NAME_CHARACTERS = 50
_RANDOM_BYTES = 4
# No space on the disk, a quota reached, or a limit on the size of files.
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class WriteError(InputError, OSError):
    """A file could not be written. What was there before is unchanged."""


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole and on the disk."""
    target = Path(os.path.realpath(path))  # A link stays, and what it points to is replaced.
    if target.exists() and not target.is_file():
        raise WriteError(f"Cannot write {path}: it is a folder or a device, not a file.")
    token = secrets.token_hex(_RANDOM_BYTES)
    partial = target.with_name(f".{target.name[:_NAME_CHARACTERS]}.{token}{PARTIAL}")
    try:
        with open(partial, "xb") as file:
            # What was private stays so. A first file has no mode to keep, nor have some disks.
            with contextlib.suppress(OSError):
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        cause = _cause(error)
        raise WriteError(f"Cannot write {path}: {cause}. Any earlier copy is intact.") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _cause(error: OSError) -> str:
    if error.errno in _DISK_FULL:
        return f"the disk is full ({error.strerror})"
    return error.strerror or str(error)


def require_writable(path: str | os.PathLike) -> None:
    """Refuse `path` now, rather than after the work that is to go in it."""
    target = Path(path)
    if target.is_dir():
        raise WriteError(f"Cannot write {path}: it is a folder.")
    if not target.parent.is_dir():
        raise WriteError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if not os.access(target.parent, os.W_OK):
        raise WriteError(f"Cannot write {path}: no permission to write in {target.parent}.")


def open_to_read(path: str | os.PathLike) -> BinaryIO:
    try:
        return open(path, "rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
