"""A sweep as a heat map."""

import io
import itertools
import math
import os
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from mmrjax.batch.jobs.reports import VERSION
from mmrjax.errors import InputError, one_of
from mmrjax.numerics.rounding import rounded
from mmrjax.plots.canvas import HEAT, axes, legend, plain, titled
from mmrjax.storage.archive import require_version
from mmrjax.storage.atomic import open_to_read

_SHOWN = {
    "gap": "Gap between the best bounds",
    "relative_gap": "Gap as a share of the upper bound",
    "upper": "Upper bound on minimax regret",
    "lower": "Lower bound on minimax regret",
    "steps": "Steps taken",
}
_MOST_TICKS = 12


def sweep(results: Any, ax: Axes | None = None, *, show: str = "gap") -> Axes:
    """A cell for each point of a dataset from `sweep`, or of a job's folder or `results.nc`.

    The last axis runs across, and every combination of the others is a row. Points without bounds
    are crossed out.

    Args:
        results: The dataset, folder or file.
        ax: The matplotlib axes to draw on and return. By default, new ones.
        show: `"gap"`, `"relative_gap"`, `"upper"`, `"lower"` or `"steps"`.

    Example:
        >>> import mmrjax as mj
        >>> def build(size):
        ...     return mj.FixedAssignment((size, 3)), mj.ColumnGeneration()
        >>> mj.plots.sweep(mj.sweep(build, {"size": [1, 2]}), show="upper").get_xlabel()
        'size'
    """
    one_of(show, "show", tuple(_SHOWN))
    data = _loaded(results) if isinstance(results, str | os.PathLike) else results
    if not {"best_lower", "best_upper", "steps", "holds"} <= set(getattr(data, "data_vars", ())):
        raise InputError(f"Expected a dataset from sweep(), or a job's results; got {data!r:.80}.")
    lower, upper = data.best_lower.values, data.best_upper.values
    if not upper.size:
        raise InputError("The dataset has no points.")
    gap = np.maximum(upper - lower, 0)
    shown = {"gap": gap, "lower": lower, "upper": upper, "steps": data.steps.values}
    shown["relative_gap"] = gap / np.where(upper == 0, 1, abs(upper))
    dims = data.best_upper.dims
    dims = [dim for dim in dims if data.sizes[dim] > 1] or dims[-1:]
    down, across = dims[:-1], dims[-1:]
    cells = np.ma.masked_invalid(np.where(np.isfinite(upper), shown[show], np.nan))
    cells = cells.reshape(-1, math.prod(data.sizes[dim] for dim in across))

    ax, positive = axes(ax), cells.compressed()[cells.compressed() > 0]
    wide = show.endswith("gap") and positive.size and positive.max() > 10 * positive.min()
    norm = LogNorm(positive.min(), positive.max()) if wide else Normalize()
    colours = matplotlib.colormaps[HEAT].with_extremes(bad="white")
    painted = np.ma.maximum(cells, positive.min()) if wide else cells
    image = ax.imshow(painted, colours, norm, aspect="auto", origin="lower", interpolation="none")
    ax.figure.colorbar(image, ax=ax, label=_SHOWN[show])
    if cells.shape[0] <= _MOST_TICKS and cells.shape[1] <= 7:
        for (row, column), value in np.ma.ndenumerate(cells):
            ink = "white" if norm(painted[row, column]) < 0.55 else "black"
            ax.text(column, row, _figure(value, show), color=ink, ha="center", va="center", size=8)
    rows, columns = np.nonzero(np.ma.getmaskarray(cells))
    if rows.size:
        crosses = ax.scatter(columns, rows, c="black", marker="x", label="failed, or not run")
        legend(ax, [crosses], below=True)
    ax.set_yticks(*_ticks(data, down))
    places, labels = _ticks(data, across)
    slanted: Any = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 45 else {}
    ax.set_xticks(places, labels, **slanted)
    scopes = sorted(set(data.holds.values.ravel().tolist()) - {""})
    holds = " or ".join(map(plain, scopes)) if len(scopes) <= 2 else "each on its own grid"
    title = f"Bounds {holds}" if scopes else ""
    return titled(ax, title, ", ".join(map(plain, across)), ", ".join(map(plain, down)))


def _figure(value: float, show: str) -> str:
    if show in ("lower", "upper"):
        return rounded(float(value), up=show == "upper", digits=4)
    return f"{value:.0f}" if show == "steps" else f"{value:.1e}".replace("e-0", "e-")


def _ticks(data: Any, dims: Any) -> tuple[list[int], list[str]]:
    points = list(itertools.product(*(data[dim].values.tolist() for dim in dims)))
    places = list(range(0, len(points), math.ceil(len(points) / _MOST_TICKS))) if dims else []
    return places, [", ".join(plain(label, 24) for label in points[at]) for at in places]


def _loaded(path: str | os.PathLike) -> Any:
    import xarray as xr

    path = Path(path, "results.nc") if os.path.isdir(path) else path
    with open_to_read(path) as file:
        content = io.BytesIO(file.read())
    try:
        data = xr.load_dataset(content, engine="scipy")
    except (ValueError, TypeError, LookupError, OSError) as error:
        raise InputError(f"{path} is not a job's results.nc, or it is damaged.") from error
    require_version(path, int(data.attrs.get("format_version", VERSION)), VERSION)
    return data
