"""Proven sizes of monotone regions, accurate in relative terms however small they are.

A monotone region's size is reached on the line mu2 - mu1 = margin. Along that line each sample's
log probability is concave, so it lies below its tangent at the middle of a cell. The sum of the
tangents' exponentials is convex, so in the cell it is highest at an end. See "The p-values of a
test" in docs/proofs.md.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import gammaln

from mmrjax.nature.hypothesis_tests.hypotheses import Null

Region = Bool[np.ndarray, "first second"]
Places = Float[np.ndarray, " cells"]

# With c sqrt(N) cells for N units, a bound exceeds the size by about 1.2 / c^2 of itself.
_CELLS_PER_ROOT = 100
# Small trials can afford more cells: as many as make this many terms, up to a limit.
_AFFORDABLE_TERMS = 10**7
_MOST_CELLS = 10_000
# Cells are summed this many terms at a time, which fit in a processor's cache.
_TERMS_AT_ONCE = 2**18
# A single region starts from coarse cells. Each halving quarters the excess, down to rounding.
_FIRST_CELLS_PER_ROOT = 10
_HALVINGS = 15
# Where the rejection rate is flat no cell closes, and each halving would double the memory.
_OPEN_CELLS_PER_ROOT = 50
# Rounding changes a bound by less than this share, and underflow by less than this amount.
_ROUNDING = 1e-9
_UNDERFLOW = 1e-300


class _Cells(NamedTuple):
    """Stretches of the null's line, which runs from 0 to 1."""

    starts: Places
    ends: Places

    @property
    def middles(self) -> Places:
        return (self.starts + self.ends) / 2

    def chosen(self, which: np.ndarray | slice) -> "_Cells":
        return _Cells(self.starts[which], self.ends[which])

    def halved(self) -> "_Cells":
        return _Cells(np.r_[self.starts, self.middles], np.r_[self.middles, self.ends])


def prefix_sizes(null: Null, order: Int[np.ndarray, " samples"]) -> Float[np.ndarray, " samples"]:
    """For each k, a bound on the chance of `order[: k + 1]` anywhere on the null's line."""
    first_counts, second_counts = np.divmod(order, null.sizes[1] + 1)
    affordable = min(_AFFORDABLE_TERMS // len(order), _MOST_CELLS)
    cells = _even_cells(max(_cell_count(null, _CELLS_PER_ROOT), affordable))
    step = max(_TERMS_AT_ONCE // (2 * len(order)), 1)
    highest = np.zeros(len(order))
    for start in range(0, len(cells.starts), step):
        first, second = _tangents(null, cells.chosen(slice(start, start + step)))
        terms = first.take(first_counts, axis=1)
        terms *= second.take(second_counts, axis=1)
        np.cumsum(terms, axis=1, out=terms)
        np.maximum(highest, terms.max(axis=0), out=highest)
    return _rounded_up(highest)


def region_size(null: Null, region: Region, level: float | None = None) -> float:
    """A bound on the chance of one `region` on the null's line, as a rule to about nine digits.

    With a `level`, it is sharpened only until it is plain which side of that the chance is on.
    """
    cells = _even_cells(_cell_count(null, _FIRST_CELLS_PER_ROOT))
    most_open = _cell_count(null, _OPEN_CELLS_PER_ROOT)
    attained = 0.0
    highest_closed = 0.0
    bounds = _cell_bounds(null, region, cells)
    for _ in range(_HALVINGS):
        points = _Cells(cells.middles, cells.middles)
        attained = max(attained, _cell_bounds(null, region, points).max())
        still_open = bounds > _rounded_up(attained)
        if not 0 < still_open.sum() <= most_open:
            break
        if level is not None and not attained <= level < _rounded_up(bounds.max()):
            break
        highest_closed = max(highest_closed, bounds[~still_open].max(initial=0))
        cells = cells.chosen(still_open).halved()
        bounds = _cell_bounds(null, region, cells)
    return float(_rounded_up(max(highest_closed, bounds.max())))


def _cell_count(null: Null, per_root: int) -> int:
    return math.ceil(per_root * math.sqrt(sum(null.sizes) + 1))


def _even_cells(count: int) -> _Cells:
    """Cells that cover the line, each about the same share of a standard error wide."""
    inner_edges = np.sin(np.linspace(0, np.pi / 2, count + 1)[1:-1]) ** 2
    return _Cells(np.r_[0, inner_edges], np.r_[inner_edges, 1])


def _cell_bounds(null: Null, region: Region, cells: _Cells) -> Places:
    first, second = _tangents(null, cells)
    at_ends = ((first @ region.astype(float)) * second).sum(axis=1)
    return at_ends.reshape(2, -1).max(axis=0)


def _tangents(null: Null, cells: _Cells) -> tuple[np.ndarray, np.ndarray]:
    """Each arm's bounds on its counts' probabilities: a row for each start, then for each end."""
    rise = max(null.margin, 0)
    fall = max(-null.margin, 0)
    first = _arm_tangents(null.sizes[0], cells, below=fall, above=rise)
    second = _arm_tangents(null.sizes[1], cells, below=rise, above=fall)
    return first, second


def _arm_tangents(size: int, cells: _Cells, below: float, above: float) -> np.ndarray:
    """Along the line, this arm's mean runs from `below` to 1 - `above`."""
    length = 1 - (below + above)
    middles = cells.middles[:, None]
    # The complement is not found by subtraction, which would lose its digits near a mean of 1.
    mean = below + length * middles
    complement = above + length * (1 - middles)
    successes = np.arange(size + 1)
    failures = size - successes
    log_ways = gammaln(size + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    heights = log_ways + successes * np.log(mean) + failures * np.log(complement)
    slopes = length * (successes / mean - failures / complement)
    at_starts = heights + slopes * (cells.starts[:, None] - middles)
    at_ends = heights + slopes * (cells.ends[:, None] - middles)
    return np.exp(np.concatenate([at_starts, at_ends]))


def _rounded_up(bound: np.ndarray | float) -> np.ndarray:
    return np.asarray(bound) * (1 + _ROUNDING) + _UNDERFLOW
