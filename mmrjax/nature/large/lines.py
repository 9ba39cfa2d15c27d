"""Broken lines on regular nodes, and ways to change one so that it stays an upper bound.

An array stands for the line through its values, which is constant beyond the first and last node.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.ndimage import maximum_filter1d

Line = Float[np.ndarray, " nodes"]
Lines = Float[np.ndarray, "nodes *lines"]

# Bounds on chances are capped here. Were it 1, rounding alone could set off the cap a node early.
CERTAIN = 1 + 1e-9


class Envelope(NamedTuple):
    """Upper bounds on P(score - mean <= u) and on P(score - mean >= u), as lines in u.

    Both chances are of that event with the sample mean within reach.
    """

    below: Line
    above: Line


def ahead(line: Line, places: int) -> Line:
    """At each node, the value so many `places` to the right, or to the left if negative."""
    return line.take(np.arange(len(line)) + places, mode="clip")


def kinks(line: Line) -> Line:
    """The largest rise in slope, for each step, at each node and its two neighbours."""
    second_differences = np.diff(line, 2, prepend=line[0], append=line[-1])
    return maximum_filter1d(np.maximum(second_differences, 0), size=3)


def majorant(
    knots: Float[np.ndarray, "curves knots"], values: Float[np.ndarray, "curves knots"], nodes: Line
) -> Line:
    """Lemma 4.7a. A line on `nodes` that lies above each rising curve through `knots` and `values`.

    Both ends of a cell are raised by the most that any knot in it lies above the chord.
    """
    at_nodes = np.max([np.interp(nodes, *curve) for curve in zip(knots, values)], 0)
    step = nodes[1] - nodes[0]
    places = np.clip((knots.ravel() - nodes[0]) / step, 0, len(nodes) - 1)
    cells = np.minimum(places.astype(np.intp), len(nodes) - 2)
    over_chord = values.ravel() - at_nodes[cells] - (places - cells) * np.diff(at_nodes)[cells]

    is_over = np.flatnonzero(over_chord > 0)
    excess_after = np.zeros(len(nodes))
    np.maximum.at(excess_after, cells[is_over], over_chord[is_over])
    excess_before = np.roll(excess_after, 1)
    return at_nodes + np.maximum(excess_before, excess_after)


def capped(lines: Lines, top: np.ndarray | float = CERTAIN) -> Lines:
    """Lemma 4.7b. Rising lines, at most `top`, that lie above min(lines, top).

    A cell that ends above `top` is set to it at both ends, as lowering one would cut the corner.
    """
    rising = np.maximum.accumulate(lines)
    following = np.concatenate([rising[1:], rising[-1:]])
    return np.where(following > top, top, rising)


def thinned(lines: Float[np.ndarray, "nodes lines"], stride: int) -> Lines:
    """Lemma 4.7c. Lines on every so many nodes that lie above `lines`."""
    if stride == 1 or len(lines) == 1:
        return lines
    missing = -(len(lines) - 1) % stride
    lines = np.concatenate([lines, lines[-1:].repeat(missing, 0)])
    kept = lines[::stride]
    shares = np.arange(stride)[:, None] / stride
    chords = kept[:-1, None] * (1 - shares) + kept[1:, None] * shares
    excess = (lines[:-1].reshape(chords.shape) - chords).max(1)
    excess = np.pad(excess, ((1, 1), (0, 0)))
    return kept + np.maximum(excess[:-1], excess[1:])


def shiftable(line: Line) -> Line:
    """Lemma 4.11a. For a rising `line` up to CERTAIN, another such line L with

    line(u + t step) <= (1 - t) L(u) + t L(u + step), for t from 0 to 1.
    """
    raised = capped(line + kinks(-line) / 4)
    # The proof needs L[n-1] + 2 L[n] + L[n+1] >= 4 line[n], also where the last two were capped.
    return np.maximum(raised, 4 * ahead(line, 1) - 3 * CERTAIN)


def falling(rows: Float[np.ndarray, "*rows nodes"]) -> Float[np.ndarray, "*rows nodes"]:
    """The least rows that never rise, and are at least these."""
    return np.maximum.accumulate(rows[..., ::-1], -1)[..., ::-1]


def falls(rows: Float[np.ndarray, "*rows nodes"]) -> Float[np.ndarray, "*rows nodes"]:
    """The trapezoid rule's weights: each cell's fall, shared equally between its two ends."""
    padded = np.concatenate([rows[..., :1], rows, rows[..., -1:]], -1)
    return (padded[..., :-2] - padded[..., 2:]) / 2
