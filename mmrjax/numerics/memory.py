"""Refusing work that cannot fit, before any of it is allocated."""

import contextlib
import functools
import itertools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from mmrjax.errors import InputError

GIB = 2**30
_VARIABLE = "MMRJAX_MEMORY_GIB"


def memory_limit() -> float:
    """Bytes that one computation may plan to use: half of the machine's or the container's."""
    if (setting := os.environ.get(_VARIABLE)) is not None:
        with contextlib.suppress(ValueError):
            if float(setting) > 0:
                return float(setting) * GIB
        raise InputError(f"{_VARIABLE} must be a positive number; got {setting!r}.")
    return _available() / 2


@functools.cache
def _available() -> float:
    return min([physical_memory(), *cgroup_limits(Path("/"))])


def physical_memory() -> float:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(ImportError):
        import psutil

        return psutil.virtual_memory().total
    return 16 * GIB


def cgroup_limits(root: Path) -> Iterator[int]:
    """The limits of this process's control group and of all above it, under v1 and v2."""

    def lines(path: str) -> list[str]:
        with contextlib.suppress(OSError):
            return (root / path.lstrip("/")).read_text(errors="replace").splitlines()
        return []

    # Each mount is the group at its top, its place, and its controllers; v2 names none.
    mounts = [("/", "/sys/fs/cgroup", ""), ("/", "/sys/fs/cgroup/memory", "memory")]
    for fields in map(str.split, lines("proc/self/mountinfo")):
        if len(fields) > 7 and fields[-3] in ("cgroup", "cgroup2"):
            mounts.append((fields[3], fields[4], fields[-1] if fields[-3] == "cgroup" else ""))
    groups = (line.split(":", 2)[1:] for line in lines("proc/self/cgroup") if line.count(":") > 1)
    for (owners, group), (top, place, held) in itertools.product([("", "/"), *groups], mounts):
        if "memory" in owners.split(",") and "memory" in held.split(",") or not owners + held:
            name = "memory.limit_in_bytes" if owners else "memory.max"
            inside = PurePosixPath("/", group.removeprefix(top).lstrip("/"))
            for level in (inside, *inside.parents):
                yield from (int(x) for x in lines(f"{place}{level}/{name}") if x.isdecimal())


def device_memory(device: Any) -> float:
    """The bytes that a GPU or TPU has for arrays. A CPU has no limit of its own."""
    return (device.memory_stats() or {}).get("bytes_limit", math.inf)


def require_memory(floats: int, what: str, remedy: str, device: Any = None) -> None:
    """Refuse `what` if that many float64 numbers would not fit, on the host or on a `device`."""
    limit, own = memory_limit(), math.inf if device is None else device_memory(device)
    if 8 * floats > min(limit, own):
        gib = 8 * floats / GIB if floats < 10**300 else math.inf
        raised = f", or raise the limit with the environment variable {_VARIABLE}" * (limit < own)
        has = "limit is" if raised else "device has"
        raise InputError(
            f"{what} needs about {gib:.3g} GiB of memory, and the {has} "
            f"{min(limit, own) / GIB:.3g} GiB. {remedy}{raised}."
        )
