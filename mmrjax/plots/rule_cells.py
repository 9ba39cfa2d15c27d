"""Three ways to colour the cells of a rule's slice."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from mmrjax.plots.rule_slices import RuleSlice
from mmrjax.plots.style import COLOURS, HEAT

# The left, right, bottom and top of an image.
_Extent = tuple[float, float, float, float]

# Sixty stripes split a cell exactly among up to six tied choices. A row of many cells gets fewer,
# so that it has about as many stripes as pixels.
_MOST_STRIPES_IN_CELL = 60
_MOST_STRIPES_IN_ROW = 1200
# With more cells to a side, the lines between them would hide them.
_MOST_CELLS_WITH_BORDERS = 40


def draw_rows(ax: Axes, part: RuleSlice, choices: Sequence[int], names: Sequence[str]) -> None:
    """For one arm: a row for each of these `choices`, coloured by its probability."""
    rows = np.arange(len(choices))
    extent = _extent(part.counts[0], rows)
    _draw_heat(ax, part.chances.T[list(choices)], extent, "Probability of the choice")
    ax.set_yticks(rows, [names[choice] for choice in choices])


def draw_one_choice(ax: Axes, part: RuleSlice, choice: int, name: str) -> None:
    """For two arms: each cell is coloured by the probability of one choice."""
    chances = part.chances[..., choice].T
    _draw_heat(ax, chances, _extent(*part.counts), f"Probability of choosing {name}")


def draw_all_choices(ax: Axes, part: RuleSlice, names: Sequence[str]) -> list[Patch]:
    """For two arms: each cell is split among the choices' colours. Returns the legend's keys."""
    width, height, choices = part.chances.shape
    extent = _extent(*part.counts)
    colours = ListedColormap(list(COLOURS[:choices]))
    # Choice c then falls in the middle of colour c.
    scale = Normalize(-0.5, choices - 0.5)
    _draw_image(ax, _choice_of_each_stripe(part.chances), colours, scale, extent)
    if max(width, height) <= _MOST_CELLS_WITH_BORDERS:
        left, right, bottom, top = extent
        # So few counts are consecutive, but those of a long arm need not start at 0.
        across, up = part.counts
        ax.vlines(across[:-1] + 0.5, bottom, top, color="white", linewidth=0.8)
        ax.hlines(up[:-1] + 0.5, left, right, color="white", linewidth=0.8)
    return [Patch(color=colour, label=name) for colour, name in zip(COLOURS, names)]


def _choice_of_each_stripe(chances: np.ndarray) -> np.ndarray:
    """An image in which a cell is upright stripes, shared in proportion to the probabilities."""
    width, height, _ = chances.shape
    stripes = min(_MOST_STRIPES_IN_CELL, _MOST_STRIPES_IN_ROW // width)
    stripes = max(stripes, 1)
    middles = (np.arange(stripes) + 0.5) / stripes
    # Laid end to end, the probabilities fill [0, 1]. A stripe's choice is the number of borders
    # between choices that lie to the left of its middle.
    borders = chances.cumsum(axis=-1)[..., :-1]
    chosen = np.count_nonzero(borders[..., None] < middles, axis=-2)
    by_row = chosen.transpose(1, 0, 2)
    return by_row.reshape(height, width * stripes)


def _draw_heat(ax: Axes, chances: np.ndarray, extent: _Extent, label: str) -> None:
    image = _draw_image(ax, chances, HEAT, Normalize(0, 1), extent)
    ax.figure.colorbar(image, ax=ax, label=label)


def _draw_image(
    ax: Axes, cells: np.ndarray, colours: Colormap | str, scale: Normalize, extent: _Extent
) -> AxesImage:
    return ax.imshow(
        cells, colours, scale, extent=extent, origin="lower", aspect="auto", interpolation="nearest"
    )


def _extent(across: np.ndarray, up: np.ndarray) -> _Extent:
    left, right = _outer_edges(across)
    bottom, top = _outer_edges(up)
    return left, right, bottom, top


def _outer_edges(centres: np.ndarray) -> tuple[float, float]:
    """Where a row of equal cells with these centres starts and ends."""
    cell_width = centres[1] - centres[0] if len(centres) > 1 else 1
    return centres[0] - cell_width / 2, centres[-1] + cell_width / 2
