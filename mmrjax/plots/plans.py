"""Worst-case regret against the size of the trial."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mmrjax.errors import InputError
from mmrjax.plots.canvas import axes, decimal_ticks, legend_below, set_titles
from mmrjax.plots.fonts import with_fallback_fonts
from mmrjax.plots.labels import Name, OneOrMore, named, plain
from mmrjax.plots.stopping_curves import units_by_effect
from mmrjax.plots.style import ABOVE_LINES, BELOW_LINES, faint_grid, line_style
from mmrjax.trials.plans import Plan, StoppingPlan

_MARKERS = ("o", "s", "D", "^", "v", "P")


@with_fallback_fonts
def trial_size(plans: OneOrMore[Plan, Name], ax: Axes | None = None) -> Axes:
    """The sizes that `plan` tried, for one plan or a list or dict of them, and where each ends.

    The minimax rule's points are upper bounds, and the line between them only guides the eye. A
    named rule's line is a lower bound, which is all it takes to rule a size out. Each large marker
    is a proven upper bound, at the plan's sizes. If a named rule's plan is not proven to be the
    smallest, the last points of its line are upper bounds.

    One plan with several looks is drawn as its expected size against the effect.

    Args:
        plans: What `plan` returns, or a list or dict of such.
        ax: The matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> import mmrjax as mj
        >>> mj.plots.trial_size(mj.plan(0.05)).get_xlabel()
        'Units in all arms'
    """
    pairs = named(plans, Plan, "a plan, as plan(0.01) returns, or a list or dict of plans")
    (_, first), *others = pairs
    if isinstance(first, StoppingPlan) and not others:
        return units_by_effect(first, ax)
    if any(isinstance(plan, StoppingPlan) for _, plan in pairs):
        raise InputError("A plan with several looks needs a picture of its own.")
    ax = axes(ax)
    keys = []
    for number, (name, plan) in enumerate(pairs):
        keys.append(_draw_plan(ax, plan, plain(plan.rule if name is None else name), number))
    keys.append(_draw_targets(ax, sorted({plan.target for _, plan in pairs})))

    # Logarithmic axes have no place for a trial of no units, or for a regret of zero.
    if all(_points_tried(plan).min() > 0 for _, plan in pairs):
        ax.set(xscale="log", yscale="log")
        decimal_ticks(ax.xaxis)
        decimal_ticks(ax.yaxis)
    faint_grid(ax)
    legend_below(ax, keys)
    are_smallest = all(plan.fewest == plan.sizes for _, plan in pairs)
    subject = "The smallest trial" if are_smallest else "A trial"
    are_normal = any(plan.model == "normal" for _, plan in pairs)
    proviso = ", if the means are normal" if are_normal else ""
    set_titles(
        ax,
        f"{subject} that meets the target{proviso}",
        x="Units in all arms",
        y="Worst-case regret, over all allowed means",
    )
    return ax


def _points_tried(plan: Plan) -> np.ndarray:
    """Rows of units and regret, by size. The empty trial is left out unless it is the answer."""
    points = [
        (sum(sizes), regret)
        for sizes, regret in plan.tried.items()
        if sum(sizes) > 0 or sizes == plan.sizes
    ]
    return np.array(sorted(points))


def _draw_plan(ax: Axes, plan: Plan, name: str, number: int) -> Line2D:
    """A line through the sizes tried, which is returned, and a large marker at the answer."""
    units, regrets = _points_tried(plan).T
    answer = sum(plan.sizes)
    if plan.rule == "minimax" or plan.model == "normal":
        bounds = "upper"
        marker_size = 4
    else:
        # Sizes that are too large to rule out one by one get only upper bounds.
        bounds = "lower" if plan.fewest == plan.sizes else "lower, then upper"
        marker_size = 0
        # From the answer on, the figures are upper bounds, and the line leaves them out.
        is_smaller = units < answer
        units = units[is_smaller]
        regrets = regrets[is_smaller]

    style = line_style(number)
    marker = _MARKERS[number % len(_MARKERS)]
    label = f"{name} ({bounds} bounds): {answer:,} units"
    (line,) = ax.plot(units, regrets, label=label, marker=marker, markersize=marker_size, **style)
    ax.plot(
        answer,
        plan.max_regret,
        marker=marker,
        markersize=8,
        markeredgecolor="black",
        zorder=ABOVE_LINES,
        **style,
    )
    return line


def _draw_targets(ax: Axes, targets: list[float]) -> Line2D:
    """A level line for each target. The one returned stands for them all in the legend."""
    lines = [ax.axhline(y, color="grey", linewidth=1, zorder=BELOW_LINES) for y in targets]
    lines[0].set_label("target " + ", ".join(f"{target:g}" for target in targets))
    return lines[0]
