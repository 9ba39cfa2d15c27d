"""The checkpoint file: the batch in progress, as its runner's arrays by number."""

import io
import os
import re
from collections.abc import Sequence

import numpy as np

from mmrjax.runs.settings import Task
from mmrjax.storage.archive import pack, unpack
from mmrjax.storage.atomic import atomic_write

_VERSION = 2
Arrays = dict[str, np.ndarray]
# Version 1 named its arrays after fields. These come first now, and the rest keep their order.
_NOW_FIRST = ("nature", "weights", "regrets", "memory", "policymaker")


def write_checkpoint(path: str | os.PathLike, members: Sequence[int], arrays: Arrays) -> None:
    with atomic_write(path) as file:
        pack(file, "checkpoint", _VERSION, {"members": list(members)}, arrays)


def read_checkpoint(
    data: bytes, name: str | os.PathLike, members: Sequence[int], tasks: Sequence[Task]
) -> Arrays | None:
    """The arrays in today's form; None if they are those of another batch."""
    header, arrays = unpack(io.BytesIO(data), name, "checkpoint", _VERSION)
    if header["members"] != list(members):
        return None
    if header["version"] > 1:
        return arrays
    if "seconds" in arrays:
        return _numbered(arrays, "")
    migrated: Arrays = {}
    for prefix, task in ((f"{member}.", task) for member, task in enumerate(tasks)):
        if own := {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}:
            # Column generation held a state as its means, or as its number in a column.
            states, locate = own["run.state.states"], task.problem.locate
            own["run.state.states"] = states[:, 0] if states.dtype.kind == "i" else locate(states)
            own["run.prior[0]"] = locate(own["run.prior[0]"])
            migrated |= _numbered(own, prefix)
    return migrated


def _numbered(arrays: Arrays, prefix: str) -> Arrays:
    def rank(name: str) -> int:
        field = re.split(r"[.[]", name.removeprefix("run.state."))[0]
        return _NOW_FIRST.index(field) if field in _NOW_FIRST else len(_NOW_FIRST)

    names = sorted((name for name in arrays if name != "seconds"), key=rank)
    numbered = {f"{prefix}{number}": arrays[name] for number, name in enumerate(names)}
    return numbered | {f"{prefix}seconds": arrays["seconds"]}
