"""A finished job's files: the dataset, and a summary for a spreadsheet."""

import csv
import importlib.metadata
import io
import itertools
import platform
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mmrjax.batch.hosts import Hosts
from mmrjax.batch.results import Outcome
from mmrjax.storage.atomic import atomic_write

if TYPE_CHECKING:
    import xarray as xr

VERSION = 1
_LIBRARIES = ("mmrjax", "jax", "jaxlib", "equinox", "optax", "numpy")


def provenance(experiment: str, precision: str, hosts: Hosts) -> dict[str, object]:
    """What a reader needs to repeat the job."""
    device = hosts.devices[0]
    return {
        "format": "mmrjax-results",
        "format_version": VERSION,
        "experiment": experiment,
        **{f"{name}_version": _version(name) for name in _LIBRARIES},
        "python_version": platform.python_version(),
        "device": f"{device.platform} ({device.device_kind})",
        "devices": len(hosts.devices),
        "processes": hosts.count,
        "precision": precision,
    }


def _version(name: str) -> str:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def write_reports(
    folder: Path, dataset: "xr.Dataset", axes: Mapping[str, Sequence], outcomes: Sequence[Outcome]
) -> None:
    with atomic_write(folder / "results.nc") as file:
        file.write(dataset.to_netcdf(engine="scipy"))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*axes, "lower", "upper", "status", "gap", "holds", "steps", "message"])
    for labels, o in zip(itertools.product(*axes.values()), outcomes):
        bounds, gap = (o.best_lower, o.best_upper), o.best_upper - o.best_lower
        writer.writerow(
            map(_cell, (*labels, *bounds, o.status, gap, o.holds, len(o.lower), o.message))
        )
    with atomic_write(folder / "summary.csv") as file:
        file.write(text.getvalue().encode())


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a quote before it; NaN is left empty."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value if value == value else ""
