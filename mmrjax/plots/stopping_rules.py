"""Where a stopping rule goes on, look by look."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mmrjax.errors import InputError
from mmrjax.plots.canvas import axes, legend_below, set_titles
from mmrjax.plots.labels import plain
from mmrjax.plots.style import LineStyle, faint_grid, line_style, stars
from mmrjax.rules.stopping.boundaries import BoundaryRule
from mmrjax.rules.stopping.tables import StoppingTables
from mmrjax.trials.decisions.decision import Decision
from mmrjax.trials.stopping.protocol import looks_reached

_LEGEND_COLUMNS = 3
# The picture is this many times as high as what it has to show.
_MARGIN = 1.15
_TITLE = "The trial goes on between a look's boundaries"


def draw_stopping_rule(
    rule: StoppingTables | BoundaryRule, ax: Axes | None, decision: Decision | None
) -> Axes:
    """A `decision` supplies the names, and the sample to mark."""
    arms = len(rule.looks[0])
    if rule.choices != 2 or arms > 2:
        raise InputError("A stopping rule is drawn only for two choices and up to two arms.")
    names = ["treatment 1", "treatment 2" if arms == 2 else "status quo"]
    if decision is not None:
        names = [plain(name) for name in decision.choices]
    ax = axes(ax)
    if isinstance(rule, BoundaryRule):
        keys = _draw_for_means(ax, rule, names, decision)
    elif arms == 1:
        keys = _draw_one_arm(ax, rule, names, decision)
    else:
        keys = _draw_two_arms(ax, rule, names, decision)
    faint_grid(ax)
    legend_below(ax, keys, columns=_LEGEND_COLUMNS)
    return ax


def _draw_for_means(
    ax: Axes, rule: BoundaryRule, names: Sequence[str], decision: Decision | None
) -> list[Artist]:
    first, second = rule.offsets
    units = [sum(sizes) for sizes in rule.looks]
    boundaries = np.array([rule.lows, rule.highs]) + first - second
    values = np.array(rule.values)
    if np.ptp(values) == 0:  # The means themselves can then be drawn.
        boundaries = boundaries / values[0]
        values = values / values[0]
    weighted = "" if (values == 1).all() else ", times its value"
    if len(rule.values) == 1:  # The arm's own mean is drawn, and the lead falls as that rises.
        signs = np.array([1])
        boundaries = -boundaries
        quantity = f"Sample mean of {names[0]}{weighted}"
    else:
        signs = np.array([-1, 1])
        quantity = f"Mean{weighted}: {names[1]} less {names[0]}"
    keys = _draw_boundaries(ax, units, boundaries, names)
    if decision is not None and decision.look is not None:
        seen = signs * values @ np.array(decision.means, float)
        keys.append(stars(ax, units[decision.look - 1], seen, label="this look"))
    set_titles(ax, _TITLE, x="Units in all arms", y=quantity)
    return keys


def _draw_one_arm(
    ax: Axes, rule: StoppingTables, names: Sequence[str], decision: Decision | None
) -> list[Artist]:
    units = np.array([size for (size,) in looks_reached(rule)])
    boundaries = []
    for table, size in zip(rule.tables, units):
        # A choice's region starts at one end, and is as long as its probabilities add up to.
        lengths = np.asarray(table)[:, :2].sum(0)
        is_at_the_bottom = table[0, :2] > table[-1, :2]
        edges = np.where(is_at_the_bottom, lengths - 1 / 2, size + 1 / 2 - lengths)
        boundaries.append(np.where(lengths > 0, edges / max(size, 1), np.nan))
    keys = _draw_boundaries(ax, units, np.transpose(boundaries), names)
    if decision is not None and decision.sizes and decision.successes:
        (size,) = decision.sizes
        keys.append(stars(ax, size, decision.successes[0] / max(size, 1), label="this look"))
    set_titles(ax, _TITLE, x="Units", y=f"Success rate of {names[0]}")
    return keys


def _draw_boundaries(
    ax: Axes, units: Sequence[int] | np.ndarray, boundaries: np.ndarray, names: Sequence[str]
) -> list[Artist]:
    keys: list[Artist] = []
    for number, (boundary, name) in enumerate(zip(boundaries, names)):
        label = f"beyond this, choose {name}"
        keys += ax.plot(units, boundary, marker="o", label=label, **line_style(number))
    return keys


def _draw_two_arms(
    ax: Axes, rule: StoppingTables, names: Sequence[str], decision: Decision | None
) -> list[Artist]:
    keys: list[Artist] = []
    for look, sizes in enumerate(looks_reached(rule)):
        style = line_style(look)
        _draw_edges(ax, np.asarray(rule.tables[look]), sizes, style)
        keys += ax.plot([], [], label=f"look {look + 1}: {sum(sizes)} units", **style)
    heights = [0.0, *_heights_drawn(ax)]
    if decision is not None and decision.sizes and decision.successes:
        average, lead = _rotated(np.array(decision.successes), decision.sizes)
        keys.append(stars(ax, average, lead, label="this look"))
        heights.append(float(lead))
    # Contours set the limits to all the samples, most of which are far from any boundary.
    reach = _MARGIN * max(map(abs, heights)) or 1
    ax.set_ylim(-reach, reach)
    y = f"Success rate: {names[1]} less {names[0]}"
    set_titles(ax, _TITLE, x="Average of the two success rates", y=y)
    return keys


def _draw_edges(ax: Axes, table: np.ndarray, sizes: Sequence[int], style: LineStyle) -> None:
    """The edge of each choice's region. So the last look has one line, and the others two."""
    average, lead = _rotated(np.indices(table.shape[:-1]), sizes)
    for shares in np.moveaxis(table, -1, 0)[:2]:
        if min(sizes) > 0 and shares.min() < 1 / 2 < shares.max():
            ax.contour(
                average, lead, shares, [1 / 2], colors=style["color"], linestyles=style["linestyle"]
            )


def _heights_drawn(ax: Axes) -> list[float]:
    paths = [path for lines in ax.collections for path in lines.get_paths()]
    return [height for path in paths for _, height in np.asarray(path.vertices)]


def _rotated(successes: np.ndarray, sizes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The average of two arms' success rates, and the second's lead."""
    first, second = (count / max(size, 1) for count, size in zip(successes, sizes))
    return (first + second) / 2, second - first
