"""Telling a fault of the machine from a fault of the problem that it was solving."""

import contextlib
import re
from collections.abc import Iterator

import jax

from mmrjax.errors import InputError

_MEMORY = re.compile(r"RESOURCE_EXHAUSTED|out of memory|bad_alloc", re.IGNORECASE)
_LOST = re.compile(
    r"\b(gloo|nccl|UNAVAILABLE:|DEADLINE_EXCEEDED:|coordination service)", re.IGNORECASE
)


class MachineError(InputError):
    """A device, the network or another process failed. The same work may succeed next time."""


class OutOfMemory(MachineError, MemoryError):
    def __init__(self) -> None:
        super().__init__(
            "The machine or its device ran out of memory. Use a smaller game, a coarser grid or "
            "float32. To have such work refused beforehand, lower MMRJAX_MEMORY_GIB."
        )


def machine_fault(error: Exception) -> MachineError | None:
    """`error` as a fault of the machine, if it is one."""
    if isinstance(error, InputError):
        return error if isinstance(error, MachineError) else None
    if isinstance(error, MemoryError) or _MEMORY.search(str(error)):
        return OutOfMemory()
    # What a user's callback raises comes back as an error of the runtime too.
    runtime = isinstance(error, jax.errors.JaxRuntimeError) and "callback" not in str(error).lower()
    if runtime or _LOST.search(str(error)):
        return MachineError(f"A device or another process failed: {str(error)[:300]}")
    return None


@contextlib.contextmanager
def naming_faults() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if (fault := machine_fault(error)) and fault is not error:
            raise fault from error
        raise
