"""What the pictures share: axes, colours, and labels that stay plain text."""

import math
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from mmrjax.errors import InputError

# Okabe and Ito's palette for colour-blind readers, and a grey: one for each of up to nine choices.
COLOURS = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #000000 #F0E442 #777777".split()  # noqa: SIM905
HEAT = "cividis"
MARK = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.8, "clip_on": False, "zorder": 3}
_DASHES = ("-", "--", "-.", ":")
_WIDTH, _HEIGHT = 5.8, 4.4


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=(_WIDTH, _HEIGHT), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be matplotlib axes; got {ax!r:.80}. Give options by name.")
    return ax


def sheet(panels: int) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot does not know of, so that it needs no display."""
    columns = math.ceil(math.sqrt(panels))
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(_WIDTH * columns, _HEIGHT * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(panels)]


def line_style(number: int) -> dict[str, Any]:
    """Lines differ in their dashes too, so that colour is never the only cue."""
    return {"color": COLOURS[number % 7], "linestyle": _DASHES[number % len(_DASHES)]}


def plain(label: Any, width: int = 40) -> str:
    """`label` on one short line that matplotlib will not read as mathematics."""
    text = f"{label:.6g}" if isinstance(label, float) else str(label)
    text = "".join(c if c.isprintable() else " " for c in text)
    if len(text) > width:  # Long labels tend to differ at one end or the other.
        text = f"{text[: width // 2]}…{text[-(width // 2) + 1 :]}"
    return text.replace("$", r"\$")


def legend(ax: Axes, handles: list[Any], below: bool = False, **options: Any) -> None:
    """A legend of these `handles`, even those whose labels start with an underscore."""
    if below:
        # Placed in points under the axis label, whatever the height of the axes.
        options |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.2}
    box = ax.legend(handles, [""] * len(handles), fontsize="small", frameon=not below, **options)
    for text, handle in zip(box.get_texts(), handles):
        text.set_text(handle.get_label())


def decimal_ticks(axis: Any, low: float, high: float) -> None:
    """Label a logarithmic axis with 20 and 0.05, which take less room than powers of ten."""
    span = high / low
    steps = range(1, 10) if span < 4 else (1, 2, 5) if span < 300 else (1,)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def titled(ax: Axes, title: str, x: str, y: str) -> Axes:
    ax.set_title(title, fontsize="medium")
    ax.set(xlabel=x, ylabel=y)
    return ax


def named(things: Any, kind: type, wanted: str) -> list[tuple[Any, Any]]:
    """One thing of a `kind`, a list or a dict of them, as pairs of a name (or None) and a thing."""
    if isinstance(things, Mapping):
        pairs = list(things.items())
    else:
        pairs = [(None, x) for x in (things if isinstance(things, list | tuple) else [things])]
    if not pairs or not all(isinstance(thing, kind) for _, thing in pairs):
        raise InputError(f"Expected {wanted}; got {things!r:.80}.")
    return pairs
