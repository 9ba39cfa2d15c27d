"""The checkpoint file: the batch in progress, as its runner's arrays by number.

A compiled batch has one array of `seconds`, and a row for each point in every other array. A batch
on the host has separate arrays for each point, whose names begin with its place in the batch.
"""

import io
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from mmrjax.batch.host_batches import Arrays, arrays_of_member, named_for_member
from mmrjax.runs.settings import Task
from mmrjax.storage.archive import pack, unpack
from mmrjax.storage.atomic import atomic_write

_VERSION = 2
# Version 1 names its arrays after fields. In version 2 these fields of a solver's state are
# numbered first, and the rest keep their order.
_FIRST_FIELDS = ("nature", "weights", "regrets", "memory", "policymaker")


class Checkpoint(NamedTuple):
    """The `arrays` of the points that are its `members`.

    Points listed as `exhaustive` were begun under version 1, in which mirror descent takes no short
    cuts on large grids. Their arrays have no other form, so they go on as they began.
    """

    members: list[int]
    arrays: Arrays
    exhaustive: list[int]
    version: int = _VERSION

    def write(self, path: str | os.PathLike) -> None:
        header = {"members": self.members, "exhaustive": self.exhaustive}
        with atomic_write(path) as file:
            pack(file, "checkpoint", _VERSION, header, self.arrays)

    def arrays_for(self, members: Sequence[int], tasks: Sequence[Task]) -> Arrays:
        """Some points' arrays, as the newest version has them; none if they are not held."""
        is_compiled = "seconds" in self.arrays
        if is_compiled:
            return self._rows_for(members)
        if list(members) != self.members:
            return {}
        if self.version == 1:
            return _host_batch_from_version_1(self.arrays, tasks)
        return self.arrays

    def _rows_for(self, members: Sequence[int]) -> Arrays:
        """Any part of a compiled batch can go on alone."""
        if not set(members) <= set(self.members):
            return {}
        arrays = _numbered(self.arrays) if self.version == 1 else self.arrays
        rows = [self.members.index(member) for member in members]
        by_point = {name: array[rows] for name, array in arrays.items() if name != "seconds"}
        return by_point | {"seconds": arrays["seconds"]}


def read_checkpoint(data: bytes, name: str | os.PathLike) -> Checkpoint:
    header, arrays = unpack(io.BytesIO(data), name, "checkpoint", _VERSION)
    members = header["members"]
    version = header["version"]
    exhaustive = members if version == 1 else header["exhaustive"]
    return Checkpoint(members, arrays, exhaustive, version)


def _host_batch_from_version_1(arrays: Arrays, tasks: Sequence[Task]) -> Arrays:
    """Version 1 has column generation's states as their means, or as a column of their numbers."""
    converted: Arrays = {}
    for member, task in enumerate(tasks):
        own = arrays_of_member(arrays, member)
        if not own:
            continue
        states = own["run.state.states"]
        if states.dtype.kind == "i":
            own["run.state.states"] = states[:, 0]
        else:
            own["run.state.states"] = task.problem.locate(states)
        own["run.prior[0]"] = task.problem.locate(own["run.prior[0]"])
        converted |= named_for_member(_numbered(own), member)
    return converted


def _numbered(named: Arrays) -> Arrays:
    """The arrays of version 1, under their numbers in version 2."""
    names = sorted((name for name in named if name != "seconds"), key=_rank)
    numbered = {str(number): named[name] for number, name in enumerate(names)}
    return numbered | {"seconds": named["seconds"]}


def _rank(name: str) -> int:
    """Where a name such as "run.state.weights[0]" is sorted to."""
    field = re.split(r"[.[]", name.removeprefix("run.state."))[0]
    if field in _FIRST_FIELDS:
        return _FIRST_FIELDS.index(field)
    return len(_FIRST_FIELDS)
