"""Polynomials on boxes as Chebyshev series, with every approximation's error accounted for.

A batch of series has one axis per variable, each on [-1, 1], and the batch last. As no Chebyshev
polynomial exceeds 1 in size there, changing coefficients moves a series by at most the sum of the
changes. The lemmas are those of docs/proofs.md.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.numerics.binomial import derivative_bound
from mmrjax.numerics.contractions import apply_along
from mmrjax.numerics.rounding import EPS

Series = Float[np.ndarray, "*terms batch"]
PerSeries = Float[np.ndarray, " batch"]

# Along one arm, interpolation misses regret by at most this share of the game's scale. That is less
# than rounding costs anyway.
REMAINDER = 1e-14
# An arm whose polynomial has up to this many terms is interpolated exactly, on all of [0, 1].
_MOST_TERMS = 64
# A longer arm is cut into intervals, with this many terms on each.
_TERMS_PER_INTERVAL = 32
# The intervals' edges have this many binary digits, so that halving a box is exact for many steps.
_EDGE_DIGITS = 24
# The widths that are tried for an interval. With this many to a doubling, it is within 5% of the
# widest possible.
_WIDTHS_PER_DOUBLING = 16
# A computed cosine of the transform, once scaled, errs by at most this many unit roundoffs.
_COSINE_ROUNDINGS = 24
# Truncation keeps the constant and the linear term, which bounding a box relies on.
_LEAST_TERMS = 2


class Cover(NamedTuple):
    """Intervals that tile [0, 1], and the interpolation nodes in each."""

    centres: Float[np.ndarray, " intervals"]
    radii: Float[np.ndarray, " intervals"]
    nodes: Float[np.ndarray, "intervals terms"]

    @property
    def terms(self) -> int:
        return self.nodes.shape[1]

    def part(self, intervals: slice) -> "Cover":
        return Cover(self.centres[intervals], self.radii[intervals], self.nodes[intervals])


@functools.lru_cache(maxsize=32)
def cover(size: int) -> Cover:
    """Lemma 2.3. Intervals on which |piece - interpolant| <= REMAINDER * scale along one arm.

    The arm has `size` units.
    """
    terms = size + 2  # A piece of regret has the degree size + 1.
    edges = [0.0, 1.0]
    if terms > _MOST_TERMS:
        terms = _TERMS_PER_INTERVAL
        edges = _edges(size, terms)
    radii = np.diff(edges) / 2
    centres = np.array(edges[:-1]) + radii
    nodes = centres[:, None] + radii[:, None] * _nodes(terms)
    return Cover(centres, radii, nodes)


def _edges(size: int, terms: int) -> list[float]:
    """From 0 to 1, each interval as wide as its remainder allows."""
    exponents = np.arange(0, _EDGE_DIGITS, 1 / _WIDTHS_PER_DOUBLING)
    widths = np.unique(np.ceil(2.0**exponents)) / 2**_EDGE_DIGITS
    edges = [0.0]
    while edges[-1] < 1:
        low = edges[-1]
        highs = np.minimum(low + widths, 1)
        is_narrow_enough = _remainder(size, terms, low, highs) <= REMAINDER
        edges.append(highs[is_narrow_enough].max())
    return edges


def _remainder(size: int, terms: int, low: float, highs: np.ndarray) -> np.ndarray:
    """Lemma 2.3. With m nodes on an interval of width h, and a scale of 1,

    |piece - interpolant| <= 2 (h / 4)^m / m! * 2 (D_m + m D_(m-1)).
    """
    highest_order = derivative_bound(size, terms, low, highs)
    next_order = derivative_bound(size, terms - 1, low, highs)
    derivative = 2 * (highest_order + terms * next_order)
    return 2 * ((highs - low) / 4) ** terms / math.factorial(terms) * derivative


def lebesgue(terms: int) -> float:
    """Lemma 2.4. At so many Chebyshev nodes, max |interpolant| <= this * max |values|."""
    return 2 / math.pi * math.log(terms) + 1


def _cosines(terms: int) -> Float[np.ndarray, "terms nodes"]:
    """T_k at node j, which is cos(k (2j + 1) pi / (2 terms))."""
    multiples = np.outer(np.arange(terms), 2 * np.arange(terms) + 1)
    # Whole turns are taken off in integers, so that the angles stay small and accurate.
    multiples = multiples % (4 * terms)
    return np.cos(np.pi * multiples / (2 * terms))


def _nodes(terms: int) -> Float[np.ndarray, " nodes"]:
    """The zeros of T_terms, from the highest down."""
    return _cosines(terms)[1]  # T_1(x) = x.


@functools.cache
def _transform(terms: int) -> Float[np.ndarray, "terms nodes"]:
    """The matrix from values at the nodes to coefficients.

    Over the nodes the T_k are orthogonal. T_0 has the mean square 1, and each of the others 1/2.
    """
    weights = np.full(terms, 2)
    weights[0] = 1
    return _cosines(terms) * weights[:, None] / terms


def interpolate(values: Float[np.ndarray, "*nodes batch"]) -> tuple[Series, PerSeries]:
    """The series through `values` at the nodes, and the most that rounding has moved it."""
    *shape, batch = values.shape
    error = np.zeros(batch)
    for axis, terms in enumerate(shape):
        error += _transform_rounding(values, axis)
        values = apply_along(_transform(terms), values, axis)
    return values, error


def _transform_rounding(values: Series, axis: int) -> PerSeries:
    """Lemma 6.6. Transforming an axis of m nodes moves the series by at most

        (the later axes' Lebesgue constants) * m (m + 24) EPS * size.

    The earlier axes hold coefficients by now. The size adds up, over those, the largest value.
    """
    *shape, batch = values.shape
    terms = shape[axis]
    by_earlier_term = np.abs(values).reshape(math.prod(shape[:axis]), -1, batch)
    size = by_earlier_term.max(axis=1).sum(axis=0)
    magnification = math.prod(lebesgue(later) for later in shape[axis + 1 :])
    return magnification * terms * (terms + _COSINE_ROUNDINGS) * EPS * size


@functools.cache
def halving_matrix(terms: int) -> Float[np.ndarray, "2*terms terms"]:
    """From coefficients to those on the lower half, above those on the upper half.

    It is worked out in integers, so each entry is rounded only once.
    """
    upper = _scaled_upper_halves(terms).astype(np.float64).T / 2.0 ** np.arange(terms)
    # The lower half is the upper half's mirror image, and T_k(-x) = (-1)^k T_k(x).
    signs = (-1.0) ** np.arange(terms)
    lower = signs[:, None] * upper * signs
    return np.vstack([lower, upper])


def _scaled_upper_halves(terms: int) -> np.ndarray:
    """Row k holds the coefficients of P_k(x) = 2^k T_k((x + 1) / 2), as Python's integers.

    Chebyshev's recurrence gives P_(k+1) = 2x P_k + 2 P_k - 4 P_(k-1).
    """
    rows = np.zeros((terms, terms), object)
    rows[0, 0] = 1  # P_0 = 1.
    rows[1, :2] = 1  # P_1 = 1 + x.
    for k in range(1, terms - 1):
        rows[k + 1] = _times_two_x(rows[k]) + 2 * rows[k] - 4 * rows[k - 1]
    return rows


def _times_two_x(coefficients: np.ndarray) -> np.ndarray:
    """By 2x T_j = T_(j+1) + T_|j-1|. The last coefficient must be 0."""
    product = np.zeros_like(coefficients)
    product[1:] += coefficients[:-1]
    product[:-1] += coefficients[1:]
    product[1] += coefficients[0]
    return product


def halve(series: Series, axis: int) -> tuple[Series, Series]:
    """Lemma 2.6. The same polynomials on the lower and on the upper half of one axis."""
    both = apply_along(halving_matrix(series.shape[axis]), series, axis)
    lower, upper = np.split(both, 2, axis)
    return lower, upper


def evaluate(series: Series, points: Float[np.ndarray, "axes batch"]) -> PerSeries:
    """Each series at its own point."""
    for coordinates in points:  # Each pass sums out the first axis that is left.
        polynomials = np.polynomial.chebyshev.chebvander(coordinates, len(series) - 1).T
        series = np.einsum("k...b,kb->...b", series, polynomials)
    return series


def truncate(series: Series, budget: PerSeries) -> tuple[Series, PerSeries]:
    """Drop the highest terms that every series can spare within its budget for each axis.

    Lemma 2.6: |series - shortened series| <= the sum of the dropped coefficients' sizes, which is
    returned too.
    """
    sizes = np.abs(series)
    dropped = np.zeros(series.shape[-1])
    for axis, terms in enumerate(series.shape[:-1]):
        tails = _tails(sizes, axis)
        # The tails fall with the degree, so the degrees that are needed come first.
        is_needed = (tails > budget).any(axis=1)
        kept = max(_LEAST_TERMS, np.count_nonzero(is_needed))
        if kept < terms:
            dropped += tails[kept]
            head = (slice(None),) * axis + (slice(kept),)
            series = series[head]
            sizes = sizes[head]
    return series, dropped


def _tails(sizes: Series, axis: int) -> Float[np.ndarray, "terms batch"]:
    """Entry k is the sum of the `sizes` whose degree along `axis` is k or more.

    The axes are summed one at a time, which keeps the rounding within Lemma 6.7.
    """
    for other in range(sizes.ndim - 1):
        if other != axis:
            sizes = sizes.sum(axis=other, keepdims=True)
    by_degree = sizes.reshape(-1, sizes.shape[-1])
    from_the_highest = by_degree[::-1].cumsum(axis=0)
    return from_the_highest[::-1]
