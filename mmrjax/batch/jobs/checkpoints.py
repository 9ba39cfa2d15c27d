"""The checkpoint file: the batch in progress, as its runner's arrays by number."""

import io
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmrjax.runs.settings import Task
from mmrjax.storage.archive import pack, unpack
from mmrjax.storage.atomic import atomic_write

_VERSION = 2
Arrays = dict[str, np.ndarray]
# Version 1 named its arrays after fields. These come first now, and the rest keep their order.
_NOW_FIRST = ("nature", "weights", "regrets", "memory", "policymaker")


class Checkpoint(NamedTuple):
    """The `arrays` of the points that are its `members`.

    Points listed as `exhaustive` were begun by mirror descent before it took short cuts on large
    grids. Their arrays have no other form, so they go on as they began.
    """

    members: list[int]
    arrays: Arrays
    exhaustive: list[int]
    version: int = _VERSION

    def write(self, path: str | os.PathLike) -> None:
        header = {"members": self.members, "exhaustive": self.exhaustive}
        with atomic_write(path) as file:
            pack(file, "checkpoint", _VERSION, header, self.arrays)

    def of(self, members: Sequence[int], tasks: Sequence[Task]) -> Arrays | None:
        """Some points' arrays in today's form; None if it does not hold them."""
        # A compiled batch has a row for each point, so any part of it can go on alone.
        rows = "seconds" in self.arrays and set(members) <= set(self.members)
        if not rows and list(members) != self.members:
            return None
        arrays = self.arrays if self.version > 1 else _migrated(self.arrays, tasks)
        at = [*map(self.members.index, members)]
        return {k: v[at] if rows and k != "seconds" else v for k, v in arrays.items()}


def read_checkpoint(data: bytes, name: str | os.PathLike) -> Checkpoint:
    header, arrays = unpack(io.BytesIO(data), name, "checkpoint", _VERSION)
    members, version = header["members"], header["version"]
    return Checkpoint(members, arrays, header["exhaustive"] if version > 1 else members, version)


def _migrated(arrays: Arrays, tasks: Sequence[Task]) -> Arrays:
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
