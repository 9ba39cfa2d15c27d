"""The processes that run a job together, and the little that they say to one another."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from mmrjax.errors import InputError
from mmrjax.numerics.precision import enable_x64
from mmrjax.runs.faults import MachineError, OutOfMemory, naming_faults

Result = TypeVar("Result")
Device = Any  # JAX's class is made in C++, and is no type to a checker.


@dataclasses.dataclass(frozen=True)
class Hosts:
    """`count` processes, of which this is number `index`. All must make the same calls in turn."""

    count: int = 1
    index: int = 0

    @property
    def devices(self) -> list[Device]:
        return jax.devices() if self.count > 1 else jax.local_devices()

    def whole(self, tree: PyTree) -> PyTree:
        """Arrays that are sharded over the hosts, on this one."""
        if self.count == 1:
            return jax.device_get(tree)
        wide = any(leaf.dtype.itemsize == 8 for leaf in jax.tree.leaves(tree))
        with _talking(), enable_x64(wide):
            return multihost_utils.process_allgather(tree, tiled=True)

    def most(self, number: float) -> float:
        """The largest of the hosts' numbers."""
        return float(self._each(np.array([number], np.float64)).max())

    def together(self, action: Callable[[], Result]) -> Result:
        """The result of `action`, unless it exhausts the memory of any host."""
        results = []
        with contextlib.suppress(OutOfMemory), naming_faults():
            results.append(jax.block_until_ready(action()))
        if self.most(not results):
            raise OutOfMemory
        return results[0]

    def share(self, message: bytes) -> list[bytes]:
        """Every host's message."""
        if self.count == 1:
            return [message]
        lengths = self._each(np.array([len(message)], np.int64)).ravel()
        # Lengths come in powers of two, because each new shape is compiled.
        padded = message.ljust(4 << int(lengths.max() // 4).bit_length(), b"\0")
        rows = self._each(np.frombuffer(padded, np.uint8))
        return [row[:length].tobytes() for row, length in zip(rows, lengths)]

    def from_first(self, action: Callable[[], bytes | None]) -> bytes:
        """The result of `action`, run on the first host alone. Its refusal is raised on all."""
        if self.count == 1:
            return action() or b""
        try:
            message = b"+" + (action() or b"") if self.index == 0 else b""
        except InputError as error:
            message = b"!" + str(error).encode(errors="replace")
        message = self.share(message)[0]
        if message.startswith(b"!"):
            raise InputError(message[1:].decode())
        return message[1:]

    def _each(self, array: np.ndarray) -> np.ndarray:
        """Every host's vector. It travels as 32-bit words, which all devices have."""
        if self.count == 1:
            return array[None]
        # A row for each device and not each host, since hosts may differ in their numbers of them.
        words, devices = array.view(np.uint32)[None], self.devices
        sharding = NamedSharding(Mesh(np.array(devices), ("rows",)), PartitionSpec("rows"))
        with _talking():
            rows = jax.make_array_from_callback(
                (len(devices), words.size), sharding, lambda _: words
            )
        owners = [device.process_index for device in devices]
        return self.whole(rows)[[*map(owners.index, range(self.count))]].view(array.dtype)


@contextlib.contextmanager
def _talking() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Each transport has errors of its own.
        raise MachineError(f"Contact with another process was lost: {str(error)[:300]}") from error
