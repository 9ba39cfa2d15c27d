"""A finished job's files: the dataset, and a summary for a spreadsheet."""

import csv
import importlib.metadata
import io
import itertools
import math
import platform
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mmrjax.batch.execution import Point
from mmrjax.batch.hosts import Hosts
from mmrjax.batch.results import Outcome, to_dataset
from mmrjax.errors import InputError
from mmrjax.numerics.memory import memory_limit
from mmrjax.storage.atomic import atomic_write

VERSION = 1
_LIBRARIES = ("mmrjax", "jax", "jaxlib", "equinox", "optax", "numpy")
# NetCDF 3 holds no variable of 2 GiB or more.
MOST_NUMBERS = 2**28 - 2**16


def provenance(experiment: str, points: Sequence[Point], hosts: Hosts) -> dict[str, object]:
    """What a reader needs to repeat the job."""
    compiled, device = [p for p in points if not p.solver.on_host], hosts.devices[0]
    places = [f"{device.platform} ({device.device_kind})"] * bool(compiled)
    precisions = {np.dtype(point.settings.dtype).name for point in compiled}
    if len(compiled) < len(points):
        places.append("cpu (the host, for column generation)")
        precisions.add("float64")
    return {
        "format": "mmrjax-results",
        "format_version": VERSION,
        "experiment": experiment,
        **{f"{name}_version": _version(name) for name in _LIBRARIES},
        "python_version": platform.python_version(),
        "device": " and ".join(places),
        "devices": len(hosts.devices) if compiled else hosts.count,
        "processes": hosts.count,
        "precision": ", ".join(sorted(precisions)),
    }


def _version(name: str) -> str:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def require_storable(numbers: int) -> None:
    if numbers > MOST_NUMBERS:
        raise InputError(
            f"The points times the steps make {numbers:.3g} bounds, and results.nc holds at most "
            f"{MOST_NUMBERS:.3g} (2 GiB). Use fewer points or steps, or split the job."
        )


def write_dataset(
    folder: Path,
    axes: Mapping[str, Sequence],
    outcomes: Sequence[Outcome],
    about: dict[str, object],
) -> None:
    """Histories as long as the longest run. If that turns out too long, they are thinned."""
    longest = max(len(outcome.lower) for outcome in outcomes)
    most = max(int(min(MOST_NUMBERS, memory_limit() / 8 / 6)) // len(outcomes), 1)
    if (stride := max(math.ceil(longest / most), 1)) > 1:
        warnings.warn(
            f"The histories are too long for results.nc, which has one step in {stride}. "
            f"All steps are in {folder / 'points'}.",
            stacklevel=2,
        )
    labels = {name: _storable(values) for name, values in axes.items()}
    dataset = to_dataset(outcomes, labels, None, stride).assign_attrs(about)
    with atomic_write(folder / "results.nc") as file:
        file.write(dataset.to_netcdf(engine="scipy"))


def _storable(labels: Sequence) -> Sequence:
    """NetCDF 3 has no 64-bit integers. Larger ones become floats, or text if that loses digits."""
    largest = max((abs(label) for label in labels if isinstance(label, int)), default=0)
    return labels if largest < 2**31 else [*map(float if largest <= 2**53 else str, labels)]


def write_summary(folder: Path, axes: Mapping[str, Sequence], outcomes: Sequence[Outcome]) -> None:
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
