"""An upper bound on a Chebyshev series over its box, from the Bernstein form of its low terms.

The lemmas are those of docs/proofs.md.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.numerics.arrays import along
from mmrjax.numerics.chebyshev import PerSeries, Series, halving_matrix
from mmrjax.numerics.contractions import contract
from mmrjax.numerics.rounding import EPS

# So many terms along each axis are *low*, and go into the Bernstein form. That form's size is this
# number to the power of the axes, so with many axes it is one less.
_LOW_TERMS = 5
_LOW_TERMS_WITH_MANY_AXES = 4
_MANY_AXES = 4

Shape = tuple[int, ...]
Weights = Float[np.ndarray, "*terms"]
"""A factor for the size of each coefficient."""


class Enclosure(NamedTuple):
    """What the coefficients of a batch of series say.

    Attributes:
        bound: An upper bound on the series, but for rounding.
        peak: A point near its maximum.
        curvatures: How much it curves along each axis, roughly.
        rounding: The most that rounding costs in bounding, evaluating and halving it.
    """

    bound: PerSeries
    peak: Float[np.ndarray, "axes batch"]
    curvatures: Float[np.ndarray, "axes batch"]
    rounding: PerSeries


def enclose(series: Series) -> Enclosure:
    """Lemma 2.5. Everywhere on the box,

    series <= (the largest Bernstein coefficient of the low terms) + (the high terms' sizes).
    """
    shape = series.shape[:-1]
    batch = series.shape[-1]
    sizes = np.abs(series).reshape(-1, batch)
    high_terms, rounding, *curvatures = _weights(shape) @ sizes

    coefficients = contract(series[_low(shape)], _conversions(shape))
    counts = coefficients.shape[:-1]
    coefficients = coefficients.reshape(-1, batch)
    highest = coefficients.argmax(axis=0)
    bound = coefficients[highest, np.arange(batch)] + high_terms

    # Of n Bernstein polynomials on [-1, 1], number i peaks at 2 i / (n - 1) - 1.
    places = np.unravel_index(highest, counts)
    peak = np.array([2 * place / (count - 1) - 1 for place, count in zip(places, counts)])
    return Enclosure(bound, peak, np.array(curvatures), rounding)


def _low_terms(shape: Shape) -> int:
    if len(shape) >= _MANY_AXES:
        return _LOW_TERMS_WITH_MANY_AXES
    return _LOW_TERMS


@functools.lru_cache(maxsize=128)
def _low(shape: Shape) -> tuple[slice, ...]:
    """The index that picks the low terms out of a series."""
    return (slice(_low_terms(shape)),) * len(shape)


@functools.lru_cache(maxsize=128)
def _conversions(shape: Shape) -> list[Float[np.ndarray, "_count _terms"]]:
    """For each axis, the matrix from its low Chebyshev coefficients to Bernstein coefficients."""
    low_terms = _low_terms(shape)
    matrices = []
    for terms in shape:
        # More Bernstein coefficients enclose a curve more tightly. A line needs only its ends.
        is_line = terms == 2
        count = terms if is_line else low_terms
        matrices.append(_conversion(min(terms, low_terms), count))
    return matrices


@functools.cache
def _conversion(terms: int, count: int) -> Float[np.ndarray, "count terms"]:
    """Column k holds the `count` Bernstein coefficients of T_k on [-1, 1].

    With y = (x + 1) / 2, T_k(x) = sum_j (-1)^(k-j) C(2k, 2j) y^j (1 - y)^(k-j). Multiplying by
    (y + (1 - y))^(degree - k), which is 1, gives the `numerator` of each y^i (1 - y)^(degree - i).
    """
    degree = count - 1
    matrix = np.zeros((count, terms))
    for i, k in np.ndindex(count, terms):
        numerator = 0
        for j in range(min(i, k) + 1):
            numerator += (-1) ** (k - j) * math.comb(2 * k, 2 * j) * math.comb(degree - k, i - j)
        matrix[i, k] = numerator / math.comb(degree, i)
    return matrix


@functools.lru_cache(maxsize=128)
def _weights(shape: Shape) -> Float[np.ndarray, "sums terms"]:
    """A row for each weighted sum of sizes that `enclose` needs, so that one product gives all."""
    rows = [_high_terms(shape), _rounding(shape), *_curvatures(shape)]
    return np.stack(rows).reshape(len(rows), -1)


def _high_terms(shape: Shape) -> Weights:
    """1 for a high term, and 0 for a low one."""
    weights = np.ones(shape)
    weights[_low(shape)] = 0
    return weights


def _curvatures(shape: Shape) -> list[Weights]:
    """For each axis, a term's squared degree along it, or 0 if the term is constant or linear."""
    degrees = np.indices(shape)
    is_curved = degrees.sum(axis=0) > 1
    return list(np.where(is_curved, degrees**2, 0))


def _rounding(shape: Shape) -> Weights:
    """Lemma 6.7. Together, the four operations err by at most the sum of weight * |coefficient|."""
    roundings = np.zeros(shape)
    roundings += _conversion_roundings(shape)
    roundings += _high_term_roundings(shape)
    roundings += _halving_roundings(shape)
    roundings += _evaluation_roundings(shape)
    return EPS * roundings


def _conversion_roundings(shape: Shape) -> Weights:
    """Lemma 6.7 (a). A short dot product for each axis, whose matrix magnifies each low term."""
    axes = len(shape)
    magnification = np.ones(shape)
    for axis, matrix in enumerate(_conversions(shape)):
        magnification[_low(shape)] *= along(np.abs(matrix).max(axis=0), axis, axes)
    return (_low_terms(shape) + 1) * axes * magnification


def _high_term_roundings(shape: Shape) -> Weights:
    """Lemma 6.7 (b). The high terms' sizes are added in one long sum."""
    return math.prod(shape) * _high_terms(shape)


def _halving_roundings(shape: Shape) -> float:
    """Lemma 6.7 (c). Dot products along whichever axis costs most, with rounded entries."""
    by_axis = []
    for terms in shape:
        largest_column = np.abs(halving_matrix(terms)).sum(axis=0).max()
        by_axis.append((terms + 1) * largest_column)
    return max(by_axis)


def _evaluation_roundings(shape: Shape) -> Weights:
    """Lemma 6.7 (d). The recurrence for each T_k, and a dot product for each axis."""
    squared_degrees = np.indices(shape) ** 2
    return squared_degrees.sum(axis=0) + sum(shape)
