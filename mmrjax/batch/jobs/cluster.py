"""Joining the other processes of a job."""

import ipaddress
import os
import socket
from collections.abc import Sequence

import jax
from jaxtyping import PyTree

from mmrjax.batch.hosts import Hosts
from mmrjax.errors import InputError, whole_number
from mmrjax.runs.faults import naming_faults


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
    if gpus is not None and not (cluster or coordinator):
        raise InputError(
            "--gpus is for one of several processes. Otherwise set CUDA_VISIBLE_DEVICES."
        )
    gpus = None if gpus is None else [whole_number(gpu, "Each of --gpus") for gpu in gpus]
    if cluster:
        try:
            jax.distributed.initialize(local_device_ids=gpus)
        except ValueError as error:
            raise InputError(f"--cluster found no Slurm job or TPU slice: {error}") from error
    elif coordinator is not None:
        count = whole_number(processes, "--processes", 1)
        if (index := whole_number(process_id, "--process-id")) >= count:
            raise InputError(f"--process-id must be below --processes, {count}; got {process_id}.")
        address = _own_address(coordinator)
        # JAX's defaults listen on every interface, and may ask a cloud's metadata service.
        jax.distributed.initialize(
            coordinator,
            count,
            index,
            local_device_ids=gpus or default_gpus(address, count, index),
            cluster_detection_method="deactivate",
            coordinator_bind_address=coordinator,
        )
        _confine_collectives(address)
    return Hosts(jax.process_count(), jax.process_index())


def _own_address(coordinator: str) -> str:
    """The address from which this machine reaches the coordinator. Finding it sends nothing."""
    host, _, port = coordinator.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise InputError(f"--coordinator must be HOST:PORT; got {coordinator!r}.")
    try:
        places = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_DGRAM)
        family, kind, _, _, place = min(places, key=lambda found: found[0])
        with socket.socket(family, kind) as probe:
            probe.connect(place)
            return probe.getsockname()[0]
    except OSError as error:
        raise InputError(f"--coordinator {coordinator} cannot be reached: {error}.") from error


def default_gpus(address: str, count: int, index: int) -> list[int] | None:
    """Processes that meet on loopback share a machine, so each takes one of its GPUs, unless the
    environment has shared them out."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    chosen = (
        "JAX_LOCAL_DEVICE_IDS" in os.environ
        or visible is not None
        and visible.count(",") + 1 < count
    )
    return (
        [index] if count > 1 and ipaddress.ip_address(address).is_loopback and not chosen else None
    )


def _confine_collectives(address: str) -> None:
    """JAX's CPU collectives listen wherever the machine's name points, and have no setting."""
    from jax._src import distributed, xla_bridge
    from jaxlib import _jax  # pyright: ignore[reportAttributeAccessIssue]

    def client() -> PyTree:
        peers: PyTree = distributed.global_state.client
        return xla_bridge.make_cpu_client(_jax.make_gloo_tcp_collectives(peers, hostname=address))

    xla_bridge.register_backend_factory("cpu", client, priority=0, fail_quietly=False)
