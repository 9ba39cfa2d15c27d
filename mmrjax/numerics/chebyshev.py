"""Polynomials on boxes as Chebyshev series, with every approximation's error accounted for.

A batch of series has one axis per variable, each on [-1, 1], and the batch last. As no Chebyshev
polynomial exceeds 1 in size there, changing coefficients moves a series by at most the sum of the
changes. docs/proofs.md derives the bounds.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.numerics.arrays import along
from mmrjax.numerics.binomial import derivative_bound
from mmrjax.numerics.contractions import apply_along, contract
from mmrjax.numerics.rounding import EPS

Series = Float[np.ndarray, "*terms batch"]
_MOST_TERMS = 64
_PIECE_TERMS = 32
REMAINDER = 1e-14


class Cover(NamedTuple):
    """Intervals that tile [0, 1], and the interpolation nodes in each."""

    centres: Float[np.ndarray, " intervals"]
    radii: Float[np.ndarray, " intervals"]
    nodes: Float[np.ndarray, "intervals terms"]


@functools.lru_cache(maxsize=32)
def cover(size: int) -> Cover:
    """Intervals on which regret, along an arm of this size, is within REMAINDER of its series."""
    terms, edges = size + 2, [0.0, 1.0]
    if terms > _MOST_TERMS:
        terms, edges = _PIECE_TERMS, [0.0]
        # Edges are short binary fractions, so halving boxes never rounds.
        widths = np.unique(np.ceil(2.0 ** np.arange(0, 24, 1 / 16))) / 2**24
        while edges[-1] < 1:
            highs = np.minimum(edges[-1] + widths, 1)
            top, below = (derivative_bound(size, terms - i, edges[-1], highs) for i in (0, 1))
            scale = 2 * ((highs - edges[-1]) / 4) ** terms / math.factorial(terms)
            edges.append(highs[scale * 2 * (top + terms * below) <= REMAINDER].max())
    radii = np.diff(edges) / 2
    centres = np.array(edges[:-1]) + radii
    return Cover(centres, radii, centres[:, None] + radii[:, None] * _transform(terms)[0])


def lebesgue(terms: int) -> float:
    """The most that interpolation at this many Chebyshev nodes magnifies errors in the values."""
    return 2 / math.pi * math.log(terms) + 1


@functools.cache
def _transform(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and the matrix from values there to coefficients."""
    turns = np.outer(np.arange(terms), 2 * np.arange(terms) + 1) % (4 * terms)
    cosines = np.cos(np.pi * turns / (2 * terms))
    return cosines[1], cosines * np.where(np.arange(terms) == 0, 1, 2)[:, None] / terms


def interpolate(values: Series) -> tuple[Series, Float[np.ndarray, " batch"]]:
    """The series through `values` at the nodes, and a bound on the rounding in finding it."""
    *shape, batch = values.shape
    error = np.zeros(batch)
    for axis, terms in enumerate(shape):
        sizes = np.abs(values).reshape(math.prod(shape[:axis]), -1, batch).max(1).sum(0)
        later = math.prod(lebesgue(n) for n in shape[axis + 1 :])
        error += later * terms * (terms + 24) * EPS * sizes
        values = apply_along(_transform(terms)[1], values, axis)
    return values, error


@functools.cache
def _halving(terms: int) -> Float[np.ndarray, "2*terms terms"]:
    """Coefficients on the lower and the upper half. Integer arithmetic makes each entry exact."""
    columns = np.zeros((terms + 1, terms + 1), object)  # Row k holds 2^k T_k((x + 1) / 2).
    columns[0, 0], columns[1, :2] = 1, 1
    for k in range(1, terms - 1):
        columns[k + 1] = 2 * columns[k] - 4 * columns[k - 1]
        columns[k + 1, 1:] += columns[k, :-1]
        columns[k + 1, :-1] += columns[k, 1:]
        columns[k + 1, 1] += columns[k, 0]
    upper = columns[:terms, :terms].astype(np.float64).T / 2.0 ** np.arange(terms)
    signs = (-1.0) ** np.arange(terms)
    return np.vstack([signs[:, None] * upper * signs, upper])


def halve(series: Series, axis: int) -> tuple[Series, Series]:
    """The series on the lower and on the upper half of one axis."""
    lower, upper = np.split(apply_along(_halving(series.shape[axis]), series, axis), 2, axis)
    return lower, upper


def evaluate(series: Series, points: Float[np.ndarray, "axes batch"]) -> np.ndarray:
    """Each series at its own point."""
    for x in points:
        rows = np.polynomial.chebyshev.chebvander(x, len(series) - 1).T
        series = np.einsum("k...b,kb->...b", series, rows)
    return series


def truncate(series: Series, budget: np.ndarray) -> tuple[Series, np.ndarray]:
    """Drop the highest terms that every series can spare within its budget for each axis."""
    sizes, error = np.abs(series), np.zeros(series.shape[-1])
    for axis, terms in enumerate(series.shape[:-1]):
        by_term = sizes.sum(tuple(i for i in range(series.ndim - 1) if i != axis))
        tails = by_term[::-1].cumsum(0)[::-1]
        kept = max(2, int((tails > budget).any(1).sum()))
        if kept < terms:
            error += tails[kept]
            head = (slice(None),) * axis + (slice(kept),)
            series, sizes = series[head], sizes[head]
    return series, error


class Survey(NamedTuple):
    """What the coefficients of a batch of series say."""

    bound: Float[np.ndarray, " batch"]
    peak: Float[np.ndarray, "axes batch"]
    bends: Float[np.ndarray, "axes batch"]
    rounding: Float[np.ndarray, " batch"]


def survey(series: Series) -> Survey:
    """An upper bound, a point near the maximum, each axis's share of the curvature, and the most
    that rounding costs in bounding, evaluating or halving.

    The bound is the largest Bernstein coefficient of the low terms plus the size of the others.
    """
    *shape, batch = series.shape
    matrices, weights = _survey_matrices(tuple(shape))
    tail, rounding, *bends = weights @ np.abs(series).reshape(-1, batch)
    low = series[tuple(slice(matrix.shape[1]) for matrix in matrices)]
    control = contract(low, matrices)
    highest = control.reshape(-1, batch).argmax(0)
    at = np.unravel_index(highest, control.shape[:-1])
    peak = np.array([2 * i / (n - 1) - 1 for i, n in zip(at, control.shape)])
    return Survey(control[(*at, np.arange(batch))] + tail, peak, np.array(bends), rounding)


@functools.lru_cache(maxsize=128)
def _survey_matrices(shape: tuple[int, ...]) -> tuple[list[np.ndarray], np.ndarray]:
    axes = len(shape)
    most = 5 if axes <= 3 else 4
    matrices = [_bernstein(min(terms, most), 2 if terms == 2 else most) for terms in shape]
    low = tuple(slice(matrix.shape[1]) for matrix in matrices)
    tail, growth = np.ones(shape), np.ones(shape)
    tail[low] = 0
    growth[low] = math.prod(along(np.abs(m).max(0), t, axes) for t, m in enumerate(matrices))
    orders = np.indices(shape)
    halving = max((n + 1) * np.abs(_halving(n)).sum(0).max() for n in shape)
    rounding = EPS * ((most + 1) * axes * growth + math.prod(shape) * tail + halving)
    rounding += EPS * (orders**2).sum(0) + EPS * sum(shape)
    bends = orders**2 * (orders.sum(0) > 1)
    return matrices, np.stack([tail, rounding, *bends]).reshape(axes + 2, -1)


@functools.cache
def _bernstein(terms: int, count: int) -> Float[np.ndarray, "count terms"]:
    """From Chebyshev coefficients to `count` Bernstein coefficients, which enclose the values."""
    degree = count - 1

    def entry(i: int, k: int) -> float:
        products = (
            (-1) ** (k - j) * math.comb(2 * k, 2 * j) * math.comb(degree - k, i - j)
            for j in range(min(i, k) + 1)
        )
        return sum(products) / math.comb(degree, i)

    return np.array([[entry(i, k) for k in range(terms)] for i in range(count)])
