"""Worst-case regret against the size of the trial."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mmrjax.plots.canvas import axes, decimal_ticks, legend, line_style, named, plain, titled
from mmrjax.trials.plan import Plan

_MARKERS = "osD^vP"


def trial_size(plans: Any, ax: Axes | None = None) -> Axes:
    """The sizes that `plan` tried, for one plan or a list or dict of them, and where each ends.

    The minimax rule's points are upper bounds, and the line between them only guides the eye. A
    named rule's line is a lower bound, which is all it takes to rule a size out. Each large marker
    is a proven upper bound, at the smallest trial that meets the target.

    Args:
        plans: What `plan` returns, or a list or dict of such.
        ax: The matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> import mmrjax as mj
        >>> mj.plots.trial_size(mj.plan(0.05)).get_xlabel()
        'Units in all arms'
    """
    pairs = named(plans, Plan, "a plan, as plan(0.01) returns, or a list or dict of plans")
    ax, keys, drawn = axes(ax), [], []
    for number, (name, plan) in enumerate(pairs):
        tried = [(sum(s), r) for s, r in plan.tried.items() if sum(s) or s == plan.sizes]
        units, regrets = np.array(sorted(tried)).T
        style: Any = line_style(number) | {"marker": _MARKERS[number % len(_MARKERS)]}
        exact, total = plan.rule == "minimax", sum(plan.sizes)
        shown = slice(None) if exact else units < total
        label = plain(plan.rule if name is None else name)
        label += f" ({'upper' if exact else 'lower'} bounds): {total:,} units"
        keys += ax.plot(units[shown], regrets[shown], label=label, markersize=4 * exact, **style)
        ax.plot(total, plan.max_regret, markersize=8, markeredgecolor="black", zorder=3, **style)
        drawn += tried
    targets = sorted({plan.target for _, plan in pairs})
    lines = [ax.axhline(target, color="grey", linewidth=1, zorder=1) for target in targets]
    lines[0].set_label("target " + ", ".join(f"{target:g}" for target in targets))
    if np.min(drawn) > 0:
        ax.set(xscale="log", yscale="log")
        decimal_ticks(ax.xaxis, *ax.get_xlim())
        decimal_ticks(ax.yaxis, *ax.get_ylim())
    ax.grid(alpha=0.25)
    legend(ax, [*keys, lines[0]], below=True)
    title = "The smallest trial that meets the target"
    return titled(ax, title, "Units in all arms", "Worst-case regret, over all allowed means")
