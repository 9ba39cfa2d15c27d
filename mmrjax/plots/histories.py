"""How fast the bounds close."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from mmrjax.errors import InputError, one_of
from mmrjax.nature.max_regret import scope
from mmrjax.numerics.arrays import Array
from mmrjax.plots.canvas import axes, decimal_ticks, legend, line_style, named, plain, titled
from mmrjax.runs.solution import Solution

_MOST_RUNS = 12
# A logarithmic axis has no place for a gap of zero.
_FLOOR = 1e-16


class _Run(NamedTuple):
    name: str
    lower: Array
    upper: Array
    seconds: np.ndarray | None
    holds: str
    status: str


def convergence(runs: Any, ax: Axes | None = None, *, by: str = "step") -> Axes:
    """The gap between the best bounds so far, `by` `"step"` or `"seconds"`, a line for each run.

    Args:
        runs: A dataset from `compare` or `sweep`, a `Solution`, or a list or dict of solutions.
        ax: The matplotlib axes to draw on and return. By default, new ones.
        by: Only `compare` records seconds, which leave out compiling.

    Example:
        >>> import mmrjax as mj
        >>> mj.plots.convergence(mj.solve(mj.FixedAssignment((3, 5)))).get_xlabel()
        'Step'
    """
    one_of(by, "by", ("step", "seconds"))
    found = _of_dataset(runs) if hasattr(runs, "data_vars") else _of_solutions(runs)
    if by == "seconds" and any(run.seconds is None for run in found):
        raise InputError("Only compare() records seconds. Pass its dataset, or use by='step'.")
    ax, lines = axes(ax), []
    scopes = {run.holds for run in found if run.holds}
    for number, run in enumerate(found):
        gap = np.fmin.accumulate(run.upper) - np.fmax.accumulate(run.lower)
        x = np.arange(1, len(gap) + 1) if by == "step" else run.seconds
        label = run.name + (f", {run.holds}" if len(scopes) > 1 and run.holds else "")
        if run.status in ("failed", "unsound", "not_finite", "interrupted"):
            label += f" ({run.status})"
        ends = {"marker": "o", "markersize": 4, "markevery": [-1]} if len(gap) else {}
        style = {"label": label, "drawstyle": "steps-post", **ends, **line_style(number)}
        lines += ax.plot(np.asarray(x), np.maximum(gap, _FLOOR), **style)
    ax.set(xscale="log", yscale="log")
    decimal_ticks(ax.xaxis, *ax.get_xlim())
    ax.grid(alpha=0.25)
    legend(ax, lines, loc="best" if max(len(run.lower) for run in found) < 10**4 else "lower left")
    title = f"Bounds {scopes.pop()}" if len(scopes) == 1 else ""
    x_label = "Step" if by == "step" else "Seconds, compiling aside"
    return titled(ax, title, x_label, "Gap between the best bounds")


def _of_solutions(solutions: Any) -> list[_Run]:
    pairs = named(solutions, Solution, "solutions, or a dataset from compare() or sweep()")
    runs = []
    for name, s in pairs:
        label, (lower, upper) = plain(s.solver if name is None else name), s.history
        runs.append(_Run(label, lower, upper, None, scope(s.grid), s.status))
    return runs


def _of_dataset(data: Any) -> list[_Run]:
    if not {"lower", "upper", "steps", "holds", "status"} <= set(data) or "step" not in data.dims:
        raise InputError("Expected a dataset from compare() or sweep(), with all its variables.")
    if not np.array_equal(data.step, np.arange(1, data.sizes["step"] + 1)):
        raise InputError("The best bounds so far need every step from the first; select no others.")
    if not 0 < data.steps.size <= _MOST_RUNS:
        raise InputError(
            f"The dataset has {data.steps.size} runs, and 1 to {_MOST_RUNS} can be told apart. "
            "Choose some with .sel(...), or draw it with plots.sweep."
        )
    if not data.steps.any():
        raise InputError("None of these runs took a step, so there is nothing to draw.")
    runs, dims = [], data.steps.dims
    for index in np.ndindex(data.steps.shape):
        run = data.isel(dict(zip(dims, index)))
        run = run.isel(step=slice(int(run.steps)))
        name = ", ".join(
            ("" if axis == "solver" else f"{plain(axis)} = ") + plain(run[axis].item())
            for axis in dims or [axis for axis in run.coords if axis != "step"]
        )
        seconds = run.seconds.values if "seconds" in run.data_vars else None
        words = plain(run.holds.item()), run.status.item()
        runs.append(_Run(name or "gap", run.lower.values, run.upper.values, seconds, *words))
    return runs
