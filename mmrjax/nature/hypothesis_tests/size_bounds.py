"""Proven bounds on a region's chance along the null's line, mu2 - mu1 = margin.

They are accurate in relative terms, however small. For a monotone region they bound the size, by
Lemma 5.1. The lemmas are those of "The p-values of a test" in docs/proofs.md.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import gammaln

from mmrjax.nature.hypothesis_tests.hypotheses import Null

Region = Bool[np.ndarray, "first second"]
PerCell = Float[np.ndarray, " cells"]
# Bounds on the probabilities of an arm's counts, at the start and at the end of each cell.
Tangents = Float[np.ndarray, "2*cells counts"]

# With c sqrt(N) cells for N units, a bound exceeds the size by about 1.2 / c^2 of itself.
_CELLS_PER_ROOT = 100
# Small trials can afford more cells: as many as make this many terms, up to a limit.
_AFFORDABLE_TERMS = 10**7
_MOST_CELLS = 10_000
# Cells are summed this many terms at a time, which fit in a processor's cache.
_TERMS_AT_ONCE = 2**18
# A single region starts from coarse cells. Lemma 5.6 relies on there being no fewer.
_FIRST_CELLS_PER_ROOT = 10
# Each halving quarters a bound's excess. Lemma 5.5 relies on there being no more.
_HALVINGS = 15
# A cell is closed, and halved no more, once its bound is within this share of a rate that is
# attained. To come closer would gain less than the allowance for rounding costs.
_SHARP_ENOUGH = 1e-9
# Where the rejection rate is flat no cell closes, and each halving would double the memory.
_OPEN_CELLS_PER_ROOT = 50
# Lemma 5.5: rounding changes a bound by less than this share.
_ROUNDING = 1e-9
# Lemma 5.6: underflow lowers a bound by less than this amount.
_UNDERFLOW = 1e-300


class _Cells(NamedTuple):
    """Intervals of t, which runs from 0 to 1 along the null's line."""

    starts: PerCell
    ends: PerCell

    @property
    def middles(self) -> PerCell:
        return (self.starts + self.ends) / 2

    def chosen(self, which: Bool[np.ndarray, " cells"] | slice) -> "_Cells":
        return _Cells(self.starts[which], self.ends[which])

    def halved(self) -> "_Cells":
        """The left halves and then the right ones, which cover what these cells do."""
        starts = np.concatenate([self.starts, self.middles])
        ends = np.concatenate([self.middles, self.ends])
        return _Cells(starts, ends)


def prefix_sizes(null: Null, order: Int[np.ndarray, " samples"]) -> Float[np.ndarray, " samples"]:
    """For each k, a bound on the chance of `order[: k + 1]` anywhere on the null's line.

    Lemma 5.4: P_t(R) <= the largest S at any end of a cell. Each prefix has one more term of S
    than the last, so a cumulative sum gives them all. The bounds never fall as k grows.
    """
    first_counts, second_counts = np.divmod(order, null.sizes[1] + 1)
    affordable = min(_AFFORDABLE_TERMS // len(order), _MOST_CELLS)
    cell_count = max(_cell_count(null, _CELLS_PER_ROOT), affordable)
    cells = _covering_cells(cell_count)
    terms_per_cell = 2 * len(order)
    cells_at_once = max(_TERMS_AT_ONCE // terms_per_cell, 1)

    highest = np.zeros(len(order))
    for start in range(0, cell_count, cells_at_once):
        batch = cells.chosen(slice(start, start + cells_at_once))
        first, second = _tangents(null, batch)
        terms = first.take(first_counts, axis=1)
        terms *= second.take(second_counts, axis=1)
        sums = np.cumsum(terms, axis=1, out=terms)
        highest = np.maximum(highest, sums.max(axis=0))
    return _rounded_up(highest)


def region_size(null: Null, region: Region, level: float | None = None) -> float:
    """A bound on the chance of one `region` on the null's line, as a rule to about nine digits.

    With a `level`, it is sharpened only until it is plain which side of that the chance is on.

    Lemma 5.4: P_t(R) <= the largest bound among cells that cover the line. The cover is always
    `cells` together with the closed cells, so the bound holds wherever the loop stops.
    """
    cells = _covering_cells(_cell_count(null, _FIRST_CELLS_PER_ROOT))
    bounds = _cell_bounds(null, region, cells)
    most_open = _cell_count(null, _OPEN_CELLS_PER_ROOT)
    highest_closed = 0.0
    attained = 0.0
    for _ in range(_HALVINGS):
        attained = max(attained, _rates_at_middles(null, region, cells).max())
        is_open = bounds > attained * (1 + _SHARP_ENOUGH) + _UNDERFLOW
        if not is_open.any() or is_open.sum() > most_open:
            break
        if level is not None and (attained > level or _rounded_up(bounds.max()) <= level):
            break
        highest_closed = max(highest_closed, bounds[~is_open].max(initial=0))
        cells = cells.chosen(is_open).halved()
        bounds = _cell_bounds(null, region, cells)
    highest = max(highest_closed, bounds.max())
    return float(_rounded_up(highest))


def _cell_count(null: Null, per_root: int) -> int:
    return math.ceil(per_root * math.sqrt(sum(null.sizes) + 1))


def _covering_cells(count: int) -> _Cells:
    """Cells that cover the line, each about the same share of a standard error wide."""
    angles = np.linspace(0, np.pi / 2, count + 1)
    # The outer edges are set exactly, so that no rounding can leave an end of the line out.
    inner_edges = np.sin(angles[1:-1]) ** 2
    edges = np.concatenate([[0.0], inner_edges, [1.0]])
    return _Cells(starts=edges[:-1], ends=edges[1:])


def _cell_bounds(null: Null, region: Region, cells: _Cells) -> PerCell:
    """Lemma 5.4: in the cell [a, b], P_t(R) <= max(S(a), S(b)), where S sums T_1 T_2 over R."""
    first, second = _tangents(null, cells)
    summed_over_first = first @ region.astype(float)
    sums = (summed_over_first * second).sum(axis=1)
    at_starts, at_ends = sums.reshape(2, -1)
    return np.maximum(at_starts, at_ends)


def _rates_at_middles(null: Null, region: Region, cells: _Cells) -> PerCell:
    """The region's chance at each middle. On a cell of no width, the tangents are exact."""
    middles = cells.middles
    return _cell_bounds(null, region, _Cells(middles, middles))


def _tangents(null: Null, cells: _Cells) -> tuple[Tangents, Tangents]:
    """T_1 and T_2. A margin keeps one arm's mean away from 0, and the other's away from 1."""
    second_ahead = max(null.margin, 0)
    first_ahead = max(-null.margin, 0)
    first = _arm_tangents(null.sizes[0], cells, below=first_ahead, above=second_ahead)
    second = _arm_tangents(null.sizes[1], cells, below=second_ahead, above=first_ahead)
    return first, second


def _arm_tangents(size: int, cells: _Cells, below: float, above: float) -> Tangents:
    """Lemma 5.3: P_t(k successes) <= T(t) = exp(l(m) + l'(m) (t - m)), for the log probability l.

    Along the line, this arm's mean runs from `below` to 1 - `above`. There is a row for each
    cell's start, and then one for each end. m is the cell's middle.
    """
    length = 1 - (below + above)
    middles = cells.middles[:, None]
    mean = below + length * middles
    # Lemma 5.5 needs this to a few roundings, and 1 - mean would lose its digits near a mean of 1.
    complement = above + length * (1 - middles)

    successes = np.arange(size + 1)
    failures = size - successes
    log_ways = gammaln(size + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    heights = log_ways + successes * np.log(mean) + failures * np.log(complement)
    slopes = length * (successes / mean - failures / complement)

    at_starts = heights + slopes * (cells.starts[:, None] - middles)
    at_ends = heights + slopes * (cells.ends[:, None] - middles)
    return np.exp(np.concatenate([at_starts, at_ends]))


def _rounded_up(computed: np.ndarray | float) -> np.ndarray:
    """Lemmas 5.5 and 5.6: the exact S <= the computed S * (1 + 1e-9) + 1e-300."""
    return np.asarray(computed) * (1 + _ROUNDING) + _UNDERFLOW
