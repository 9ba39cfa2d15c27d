"""The processes that run a job together, and the little that they say to one another."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import PyTree

from mmrjax.errors import InputError, whole_number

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
        with jax.enable_x64():
            return multihost_utils.process_allgather(tree, tiled=True)

    def most(self, number: float) -> float:
        """The largest of the hosts' numbers."""
        return float(self._each(np.array([number], np.float64)).max())

    def share(self, message: bytes) -> list[bytes]:
        """Every host's message."""
        if self.count == 1:
            return [message]
        lengths = self._each(np.array([len(message)])).ravel()
        # Lengths come in powers of two, because each new shape is compiled.
        padded = message.ljust(1 << int(lengths.max()).bit_length(), b"\0")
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
        if self.count == 1:
            return array[None]
        with jax.enable_x64():
            return multihost_utils.process_allgather(array)


def connect(
    coordinator: str | None, processes: int | None, process_id: int | None, cluster: bool
) -> Hosts:
    """Join the job's other processes, if it has any."""
    given = [setting is not None for setting in (coordinator, processes, process_id)]
    if any(given) and (cluster or not all(given)):
        raise InputError(
            "Give --coordinator, --processes and --process-id together, or --cluster alone."
        )
    if cluster:
        try:
            jax.distributed.initialize()
        except ValueError as error:
            raise InputError(f"--cluster found no Slurm job or TPU slice: {error}") from error
    elif coordinator is not None:
        host, _, port = coordinator.rpartition(":")
        if not host or not port.isdecimal() or not 0 < int(port) < 2**16:
            raise InputError(f"--coordinator must be HOST:PORT; got {coordinator!r}.")
        count = whole_number(processes, "--processes", 1)
        if whole_number(process_id, "--process-id") >= count:
            raise InputError(f"--process-id must be below --processes, {count}; got {process_id}.")
        # JAX's defaults listen on every interface, and may ask a cloud's metadata service.
        jax.distributed.initialize(
            coordinator,
            count,
            process_id,
            cluster_detection_method="deactivate",
            coordinator_bind_address=coordinator,
        )
    return Hosts(jax.process_count(), jax.process_index())
