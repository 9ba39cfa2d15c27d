"""Joining the other processes of a job."""

import ipaddress
import os
import socket
from collections.abc import Sequence

import jax

from mmrjax.batch.hosts import Hosts
from mmrjax.errors import InputError, whole_number
from mmrjax.runs.faults import naming_faults

# TCP numbers its ports in 16 bits.
_HIGHEST_PORT = 2**16 - 1


@naming_faults()
def connect(
    coordinator: str | None,
    processes: int | None,
    process_id: int | None,
    cluster: bool,
    gpus: Sequence[int] | None = None,
) -> Hosts:
    """Join the job's other processes, if it has any. This one uses only the `gpus` given."""
    given = [setting is not None for setting in (coordinator, processes, process_id)]
    if any(given) and (cluster or not all(given)):
        raise InputError(
            "Give --coordinator, --processes and --process-id together, or --cluster alone."
        )
    if gpus is not None:
        if not (cluster or coordinator):
            raise InputError(
                "--gpus is for one of several processes. Otherwise set CUDA_VISIBLE_DEVICES."
            )
        gpus = [whole_number(gpu, "Each of --gpus") for gpu in gpus]
    if cluster:
        _join_cluster(gpus)
    elif coordinator is not None:
        count = whole_number(processes, "--processes", 1)
        index = whole_number(process_id, "--process-id")
        _join_coordinator(coordinator, count, index, gpus)
    return Hosts(jax.process_count(), jax.process_index())


def _join_cluster(gpus: Sequence[int] | None) -> None:
    try:
        jax.distributed.initialize(local_device_ids=gpus)
    except ValueError as error:
        raise InputError(f"--cluster found no Slurm job or TPU slice: {error}") from error


def _join_coordinator(coordinator: str, count: int, index: int, gpus: Sequence[int] | None) -> None:
    if index >= count:
        raise InputError(f"--process-id must be below --processes, {count}; got {index}.")
    address = _own_address(coordinator)
    if not gpus:
        gpus = default_gpus(address, count, index)
    # JAX's defaults listen on every interface, and may ask a cloud's metadata service.
    jax.distributed.initialize(
        coordinator,
        count,
        index,
        local_device_ids=gpus,
        cluster_detection_method="deactivate",
        coordinator_bind_address=coordinator,
    )
    _confine_collectives(address)


def _own_address(coordinator: str) -> str:
    """The address from which this machine reaches the coordinator. Finding it sends nothing."""
    host, _, port = coordinator.rpartition(":")
    if not host or not port.isdecimal() or not 1 <= int(port) <= _HIGHEST_PORT:
        raise InputError(f"--coordinator must be HOST:PORT; got {coordinator!r}.")
    try:
        routes = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_DGRAM)
        # IPv4 is preferred, and its family has the lowest number.
        family, kind, _, _, destination = min(routes, key=lambda route: route[0])
        with socket.socket(family, kind) as probe:
            probe.connect(destination)
            return probe.getsockname()[0]
    except OSError as error:
        raise InputError(f"--coordinator {coordinator} cannot be reached: {error}.") from error


def default_gpus(address: str, count: int, index: int) -> list[int] | None:
    """The GPUs of process `index`, or None to leave the choice to JAX.

    Processes that meet on loopback share a machine, so each takes one of its GPUs.
    """
    share_a_machine = count > 1 and ipaddress.ip_address(address).is_loopback
    if share_a_machine and not _environment_shares_out_gpus(count):
        return [index]
    return None


def _environment_shares_out_gpus(processes: int) -> bool:
    if "JAX_LOCAL_DEVICE_IDS" in os.environ:
        return True
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    # A process that sees fewer GPUs than there are processes has been given its own.
    return visible is not None and len(visible.split(",")) < processes


def _confine_collectives(address: str) -> None:
    """JAX's CPU collectives listen wherever the machine's name points, and have no setting."""
    from jax._src import distributed, xla_bridge
    from jaxlib import _jax  # pyright: ignore[reportAttributeAccessIssue]

    def cpu_client() -> _jax.Client:
        peers = distributed.global_state.client
        assert peers is not None  # This process has joined them.
        collectives = _jax.make_gloo_tcp_collectives(peers, hostname=address)
        return xla_bridge.make_cpu_client(collectives)

    xla_bridge.register_backend_factory("cpu", cpu_client, priority=0, fail_quietly=False)
