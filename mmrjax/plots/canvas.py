"""Axes, and what goes around them: titles, legends and ticks."""

import math
from collections.abc import Sequence
from typing import Literal

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import LogLocator, NullFormatter

from mmrjax.errors import InputError

# One picture's size, in inches.
_WIDTH = 5.8
_HEIGHT = 4.4
# The room for ticks and an axis label, in font sizes and so whatever the height of the axes.
_ROOM_ABOVE_LEGEND = 4.2
# A logarithmic axis has room for a tick at every digit while its ends differ by less than the
# first factor, and for ticks at 1, 2 and 5 while they differ by less than the second.
_SPAN_FOR_EVERY_DIGIT = 4
_SPAN_FOR_THREE_DIGITS = 300


def axes(ax: Axes | None) -> Axes:
    """`ax`, or new axes. Call it after checking the input, so that a refusal leaves no figure."""
    if ax is None:
        import matplotlib.pyplot as plt  # Only here, since it looks for a display.

        _, new_axes = plt.subplots(figsize=(_WIDTH, _HEIGHT), layout="constrained")
        return new_axes
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be matplotlib axes; got {ax!r:.80}. Give options by name.")
    return ax


def sheet(panels: int) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot does not know of, so that it needs no display."""
    columns = math.ceil(math.sqrt(panels))
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(_WIDTH * columns, _HEIGHT * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place) for place in range(1, panels + 1)]


def set_titles(ax: Axes, title: str, *, x: str, y: str) -> None:
    ax.set_title(title, fontsize="medium")
    ax.set(xlabel=x, ylabel=y)


def legend_inside(ax: Axes, keys: Sequence[Artist], place: Literal["best", "lower left"]) -> None:
    legend = ax.legend(keys, [""] * len(keys), fontsize="small", frameon=True, loc=place)
    _write_labels(legend, keys)


def legend_below(
    ax: Axes, keys: Sequence[Artist], *, columns: int = 1, title: str | None = None
) -> None:
    legend = ax.legend(
        keys,
        [""] * len(keys),
        fontsize="small",
        frameon=False,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=_ROOM_ABOVE_LEGEND,
        ncols=columns,
        title=title,
    )
    _write_labels(legend, keys)


def _write_labels(legend: Legend, keys: Sequence[Artist]) -> None:
    """Labels go in afterwards, because matplotlib leaves out any that starts with an underscore."""
    for text, key in zip(legend.get_texts(), keys):
        text.set_text(str(key.get_label()))


def decimal_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with 20 and 0.05, which take less room than powers of ten."""
    low, high = axis.get_view_interval()
    span = high / low
    if span < _SPAN_FOR_EVERY_DIGIT:
        digits = (1, 2, 3, 4, 5, 6, 7, 8, 9)
    elif span < _SPAN_FOR_THREE_DIGITS:
        digits = (1, 2, 5)
    else:
        digits = (1,)
    axis.set_major_locator(LogLocator(subs=digits))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
