"""A sweep's dataset, whether it is given as such, as a job's folder or as its file."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

from mmrjax.batch.jobs.reports import VERSION
from mmrjax.errors import InputError
from mmrjax.storage.archive import require_version
from mmrjax.storage.atomic import open_to_read

if TYPE_CHECKING:
    import xarray as xr

_NEEDED_VARIABLES = {"best_lower", "best_upper", "steps", "holds"}


def checked_results(results: "xr.Dataset | str | os.PathLike[str]") -> "xr.Dataset":
    import xarray as xr

    data = _load(results) if isinstance(results, str | os.PathLike) else results
    if not isinstance(data, xr.Dataset) or not _NEEDED_VARIABLES.issubset(data.data_vars):
        raise InputError(f"Expected a dataset from sweep(), or a job's results; got {data!r:.80}.")
    if data.best_upper.size == 0:
        raise InputError("The dataset has no points.")
    return data


def _load(path: str | os.PathLike[str]) -> "xr.Dataset":
    import xarray as xr

    if os.path.isdir(path):
        path = Path(path, "results.nc")
    with open_to_read(path) as file:
        content = io.BytesIO(file.read())
    try:
        data = xr.load_dataset(content, engine="scipy")
    except (ValueError, TypeError, LookupError, OSError) as error:
        raise InputError(f"{path} is not a job's results.nc, or it is damaged.") from error
    require_version(path, int(data.attrs.get("format_version", VERSION)), VERSION)
    return data
