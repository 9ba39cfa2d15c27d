"""Refusing work that cannot fit, before any of it is allocated."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple, Protocol

from mmrjax.errors import InputError

GIB = 2**30
_VARIABLE = "MMRJAX_MEMORY_GIB"
_FLOAT64_BYTES = 8
# Estimates leave out temporary arrays, and other programs need room too.
_USABLE_SHARE = 0.5
# An ordinary laptop's memory, for a system that does not tell its own.
_ASSUMED_BYTES = 16 * GIB
# A count beyond this may overflow when it is turned into a float for a message.
_MOST_PRINTABLE = 10**300

# Linux has two versions of control groups, which keep a group's limit in different files.
_V1_LIMIT_FILE = "memory.limit_in_bytes"
_V2_LIMIT_FILE = "memory.max"
# A line of /proc/self/mountinfo has at least five fields for the mount and three for its type.
_LEAST_MOUNT_FIELDS = 8


class Device(Protocol):
    """What is asked of a JAX device."""

    def memory_stats(self) -> dict[str, int] | None: ...


def require_memory(floats: int, what: str, remedy: str, device: Device | None = None) -> None:
    """Refuse `what` if that many float64 numbers would not fit, on the host or on a `device`."""
    host_limit = memory_limit()
    device_limit = math.inf if device is None else device_memory(device)
    needed = _FLOAT64_BYTES * floats
    if needed <= min(host_limit, device_limit):
        return
    gib = needed / GIB if floats < _MOST_PRINTABLE else math.inf
    need = f"{what} needs about {gib:.3g} GiB of memory"
    if host_limit < device_limit:
        raise InputError(
            f"{need}, and the limit is {host_limit / GIB:.3g} GiB. {remedy}, or raise the limit "
            f"with the environment variable {_VARIABLE}."
        )
    raise InputError(f"{need}, and the device has {device_limit / GIB:.3g} GiB. {remedy}.")


def memory_limit() -> float:
    """Bytes that one computation may plan to use: half of the machine's or the container's."""
    setting = os.environ.get(_VARIABLE)
    if setting is None:
        return _USABLE_SHARE * _available()
    with contextlib.suppress(ValueError):
        if float(setting) > 0:
            return float(setting) * GIB
    raise InputError(f"{_VARIABLE} must be a positive number; got {setting!r}.")


def device_memory(device: Device) -> float:
    """The bytes that a GPU or TPU has for arrays. A CPU has no limit of its own."""
    statistics = device.memory_stats()
    if statistics is None:
        return math.inf
    return statistics.get("bytes_limit", math.inf)


@functools.cache
def _available() -> float:
    return min([physical_memory(), *cgroup_limits(Path("/"))])


def physical_memory() -> float:
    """The machine's bytes. Windows has no `sysconf`, but may have psutil."""
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(ImportError):
        import psutil

        return psutil.virtual_memory().total
    return _ASSUMED_BYTES


class _Group(NamedTuple):
    """A control group that this process is in. Its `limit_file` tells its version."""

    path: str
    limit_file: str


class _Mount(NamedTuple):
    """A `folder` that shows the control group `top` and those below it."""

    top: str
    folder: str
    limit_file: str


def cgroup_limits(root: Path) -> Iterator[int]:
    """The limits of this process's control group and of all above it, under v1 and v2."""
    mounts = _mounts(root)
    for group in _groups(root):
        for mount in mounts:
            if mount.limit_file == group.limit_file:
                yield from _limits_from(group, mount, root)


def _limits_from(group: _Group, mount: _Mount, root: Path) -> Iterator[int]:
    """The limits of `group` and of those above it, as far as `mount` shows them."""
    inside = PurePosixPath("/", group.path.removeprefix(mount.top).lstrip("/"))
    for level in (inside, *inside.parents):
        for line in _lines(root, f"{mount.folder}{level}/{mount.limit_file}"):
            if line.isdecimal():  # A group without a limit says "max".
                yield int(line)


def _groups(root: Path) -> list[_Group]:
    """This process's groups that can limit memory, after the top one of v2."""
    groups = [_Group("/", _V2_LIMIT_FILE)]
    for line in _lines(root, "/proc/self/cgroup"):
        if line.count(":") < 2:
            continue
        _, controllers, path = line.split(":", 2)
        if not controllers:
            groups.append(_Group(path, _V2_LIMIT_FILE))
        elif "memory" in controllers.split(","):
            groups.append(_Group(path, _V1_LIMIT_FILE))
    return groups


def _mounts(root: Path) -> list[_Mount]:
    """Where groups that limit memory may be shown: the usual places, then those that are listed."""
    mounts = [
        _Mount("/", "/sys/fs/cgroup", _V2_LIMIT_FILE),
        _Mount("/", "/sys/fs/cgroup/memory", _V1_LIMIT_FILE),
    ]
    for line in _lines(root, "/proc/self/mountinfo"):
        fields = line.split()
        if len(fields) < _LEAST_MOUNT_FIELDS:
            continue
        _, _, _, top, folder, *_, file_system, _, options = fields
        if file_system == "cgroup2":
            mounts.append(_Mount(top, folder, _V2_LIMIT_FILE))
        elif file_system == "cgroup" and "memory" in options.split(","):
            mounts.append(_Mount(top, folder, _V1_LIMIT_FILE))
    return mounts


def _lines(root: Path, path: str) -> list[str]:
    """A file's lines, or none if it cannot be read."""
    try:
        return (root / path.lstrip("/")).read_text(errors="replace").splitlines()
    except OSError:
        return []
