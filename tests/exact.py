"""Independent truth in exact fractions, for errors that are as small as rounding."""

import functools
from fractions import Fraction
from math import comb

import numpy as np
from numpy.polynomial.chebyshev import chebval


def fractions(array):
    return np.frompyfunc(Fraction, 1, 1)(np.asarray(array).astype(object))


def series_at(series, point):
    """One Chebyshev series at one point."""
    value = fractions(series)
    for coordinate in point:
        value = chebval(Fraction(coordinate), value)
    return value


def chances(sizes, means):
    """The probability of each sample."""
    rows = []
    for size, mean in zip(sizes, map(Fraction, means)):
        row = [comb(size, k) * mean**k * (1 - mean) ** (size - k) for k in range(size + 1)]
        rows.append(np.array(row, object))
    return functools.reduce(np.multiply.outer, rows)


def achieved(first, means):
    """The welfare of a rule that picks the `first` of two arms with these probabilities."""
    sizes = [count - 1 for count in first.shape]
    chance = (fractions(first) * chances(sizes, means)).sum()
    return chance * Fraction(means[0]) + (1 - chance) * Fraction(means[1])


def regret(first, means):
    return Fraction(max(means)) - achieved(first, means)
