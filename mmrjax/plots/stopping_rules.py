"""Where a stopping rule goes on, look by look."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mmrjax.errors import InputError
from mmrjax.plots.canvas import axes, legend_below, set_titles
from mmrjax.plots.labels import plain
from mmrjax.plots.style import HEAT, faint_grid, line_style, stars
from mmrjax.rules.stopping.boundaries import BoundaryRule
from mmrjax.rules.stopping.tables import StoppingTables
from mmrjax.trials.decisions.decision import Decision

# The looks take their colours from this much of the colour map, whose far end is hard to see.
_DARK_SHARE = 0.85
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
    weighted = "" if set(rule.values) == {1} else ", times its value"
    if len(rule.values) == 1:  # The arm's own mean is drawn, and the lead falls as that rises.
        signs = np.array([1])
        boundaries = -boundaries
        quantity = f"Sample mean of {names[0]}{weighted}"
    else:
        signs = np.array([-1, 1])
        quantity = f"Mean{weighted}: {names[1]} less {names[0]}"
    keys = _draw_boundaries(ax, units, boundaries, names)
    # Where lower is better the rule saw the means mirrored, so its lead is not the data's.
    if decision is not None and decision.look is not None:
        means = np.array(decision.means, float)
        stated = np.array([*(decision.probabilities or ()), decision.go_on])
        if np.array_equal(rule(means, decision.look - 1), stated):
            seen = signs * rule.values @ means
            keys.append(stars(ax, units[decision.look - 1], seen, label="this look"))
    set_titles(ax, _TITLE, x="Units in all arms", y=quantity)
    return keys


def _draw_one_arm(
    ax: Axes, rule: StoppingTables, names: Sequence[str], decision: Decision | None
) -> list[Artist]:
    units = np.array([size for (size,) in rule.looks])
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
    """Each choice's region has its edge drawn, so the last look has one line and the others two."""
    colours = colormaps[HEAT](np.linspace(0, _DARK_SHARE, len(rule.looks)))
    keys: list[Artist] = []
    for look, (table, sizes, colour) in enumerate(zip(rule.tables, rule.looks, colours)):
        average, lead = _rotated(np.indices(table.shape[:-1]), sizes)
        for shares in np.moveaxis(np.asarray(table), -1, 0)[:2]:
            if min(sizes) > 0 and shares.min() < 1 / 2 < shares.max():
                ax.contour(average, lead, shares, [1 / 2], colors=[colour], linewidths=1.2)
        keys.append(Line2D([], [], color=colour, label=f"look {look + 1}: {sum(sizes)} units"))
    # Contours set the limits to all the samples, most of which are far from any boundary.
    edges = [np.asarray(path.vertices) for lines in ax.collections for path in lines.get_paths()]
    heights = [0.0, *(height for edge in edges for height in edge[:, 1])]
    if decision is not None and decision.sizes and decision.successes:
        average, lead = _rotated(np.array(decision.successes), decision.sizes)
        keys.append(stars(ax, average, lead, label="this look"))
        heights.append(float(lead))
    reach = _MARGIN * max(map(abs, heights)) or 1
    ax.set_ylim(-reach, reach)
    y = f"Success rate: {names[1]} less {names[0]}"
    set_titles(ax, _TITLE, x="Average of the two success rates", y=y)
    return keys


def _rotated(successes: np.ndarray, sizes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The average of two arms' success rates, and the second's lead."""
    first, second = (count / max(size, 1) for count, size in zip(successes, sizes))
    return (first + second) / 2, second - first
