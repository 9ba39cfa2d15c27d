"""Refusing work that cannot fit, before any of it is allocated."""

import contextlib
import math
import os
from pathlib import Path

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
    total = 16 * GIB
    with contextlib.suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(ValueError, OSError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total / 2


def require_memory(floats: int, what: str, remedy: str) -> None:
    """Refuse `what` if that many float64 numbers would not fit."""
    limit = memory_limit()
    if 8 * floats > limit:
        gib = 8 * floats / GIB if floats < 10**300 else math.inf
        raise InputError(
            f"{what} needs about {gib:.3g} GiB of memory, and the limit is {limit / GIB:.3g} GiB. "
            f"{remedy}, or raise the limit with the environment variable {_VARIABLE}."
        )
