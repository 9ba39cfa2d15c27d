"""Each allowance for a Chebyshev series in docs/proofs.md, against exact arithmetic or brute force.

Real rounding is far below its worst case, so one allowance would hide the lack of another. A test
therefore switches the others off, or commits the worst error that its lemma permits.
"""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebfit, chebpts1, chebval
from scipy.stats import binom

from mmrjax.numerics import bernstein, chebyshev
from tests.exact import fractions, series_at

POINTS = np.linspace(-1, 1, 201)
OPERATIONS = ("conversion", "high_term", "halving", "evaluation")


@pytest.mark.parametrize(
    ("size", "terms", "low", "high"),
    [(1, 2, 0, 1), (4, 5, 0.25, 0.75), (200, 3, 0.999, 1), (200, 8, 0.6, 0.7), (500, 32, 0.3, 0.7)],
)
def test_the_remainder_holds_for_the_worst_rule_and_rival(size, terms, low, high):
    """Lemma 2.3. A rule and a rival can give each count's term of a piece either sign."""

    def by_count(points):
        means = low + (high - low) * (points[:, None] + 1) / 2
        return means * binom.pmf(np.arange(size + 1), size, means)

    nodes = chebpts1(terms)
    interpolants = chebval(POINTS, chebfit(nodes, by_count(nodes), terms - 1)).T
    worst = np.abs(by_count(POINTS) - interpolants).sum(axis=1).max()
    assert worst <= chebyshev._remainder(size, terms, low, np.array(high)) * (1 + 1e-12)


@pytest.mark.parametrize("terms", [2, 3, 32, 64])
def test_the_lebesgue_constant_holds_for_the_worst_signs(terms):
    """Lemma 2.4."""
    cardinal_polynomials = chebval(POINTS, chebfit(chebpts1(terms), np.eye(terms), terms - 1))
    assert np.abs(cardinal_polynomials).sum(axis=0).max() <= chebyshev.lebesgue(terms)


@pytest.mark.parametrize("shape", [(3,), (64,), (9, 12)])
def test_the_transform_is_within_its_allowance(shape):
    """Lemma 6.6. Constant values have a constant interpolant."""
    series, error = chebyshev.interpolate(np.full((*shape, 1), 0.7))
    misses = fractions(series).ravel()
    misses[0] -= Fraction(0.7)
    assert np.abs(misses).sum() <= error[0]


def test_later_axes_magnify_the_worst_rounding_of_the_transform(monkeypatch):
    """Lemma 6.6. Each coefficient along the first axis errs by (m + 24) EPS, with the signs that
    the second axis magnifies most."""
    eps = 1e-8
    first, second = 20, 6
    apply_along = chebyshev.apply_along

    def with_errors(matrix, values, axis):
        result = apply_along(matrix, values, axis)
        if axis == 0:
            result += (first + 24) * eps * (-1.0) ** np.arange(second)[:, None]
        return result

    monkeypatch.setattr(chebyshev, "EPS", eps)
    monkeypatch.setattr(chebyshev, "apply_along", with_errors)
    series, error = chebyshev.interpolate(np.ones((first, second, 1)))
    assert abs(series_at(series[..., 0], (1, 1)) - 1) <= error[0]


@pytest.mark.parametrize("shape", [(8,), (6, 7), (5, 2, 2, 5)])
def test_every_single_term_is_enclosed(shape):
    """Lemma 2.5. Each product of Chebyshev polynomials is 1 at the highest corner."""
    count = math.prod(shape)
    assert (bernstein.enclose(np.eye(count).reshape(*shape, count)).bound >= 1).all()


@pytest.fixture
def rounding_of(monkeypatch):
    """Encloses a series with the allowance for just one of the operations of Lemma 6.7."""

    def enclose(operation, series):
        monkeypatch.setattr(bernstein, "_weights", bernstein._weights.__wrapped__)
        for other in set(OPERATIONS) - {operation}:
            monkeypatch.setattr(bernstein, f"_{other}_roundings", lambda shape: 0)
        return bernstein.enclose(series)

    return enclose


def require_above_the_highest_corner(series, enclosure):
    at_the_corner = fractions(series).reshape(-1, series.shape[-1]).sum(axis=0)
    assert (at_the_corner <= fractions(enclosure.bound) + fractions(enclosure.rounding)).all()


def test_the_rounding_of_the_bernstein_form(rounding_of):
    """Lemma 6.7 (a). With no negative coefficient, the maximum is at the highest corner."""
    series = np.random.default_rng(0).random((2, 2, 2, 20))
    require_above_the_highest_corner(series, rounding_of("conversion", series))


def test_the_conversions_rounding_grows_with_its_matrix(rounding_of):
    """Lemma 6.7 (a). The largest Bernstein coefficient of T_4 is 35/3."""
    series = np.zeros((5, 5, 5, 40))
    series[4, 4, 4] = 1 + np.random.default_rng(0).random(40)
    enclosure = rounding_of("conversion", series)
    misses = fractions(enclosure.bound) - fractions(series[4, 4, 4]) * Fraction(35, 3) ** 3
    assert (np.abs(misses) <= enclosure.rounding).all()


def test_the_rounding_of_the_high_terms(rounding_of):
    """Lemma 6.7 (b)."""
    series = np.random.default_rng(1).random((9, 9, 20))
    series[:5, :5] = 0
    require_above_the_highest_corner(series, rounding_of("high_term", series))


@pytest.mark.parametrize("terms", [3, 64])
def test_the_rounding_of_halving(terms, rounding_of):
    """Lemmas 2.6 and 6.7 (c)."""
    series = np.random.default_rng(2).normal(size=(terms, 1))
    (rounding,) = rounding_of("halving", series).rounding
    for half, shift in zip(chebyshev.halve(series, 0), (-1, 1)):
        for x in map(Fraction, (-1, -0.375, 1)):
            whole = series_at(series[:, 0], [(x + shift) / 2])
            assert abs(series_at(half[:, 0], [x]) - whole) <= rounding


@pytest.mark.parametrize("degrees", [(0, 0), (1, 1), (63, 0)])
def test_the_rounding_of_evaluation(degrees, rounding_of):
    """Lemma 6.7 (d). The recurrence is at its worst just inside the ends."""
    rng = np.random.default_rng(3)
    series = np.zeros((max(degrees[0] + 1, 2), 2, 12))
    series[degrees] = rng.random(12)
    series[1, 0] = 1e-9 * rng.random(12)
    points = 1 - 1e-5 * rng.random((2, 12))
    rounding = rounding_of("evaluation", series).rounding
    for box, value in enumerate(chebyshev.evaluate(series, points)):
        assert abs(Fraction(value) - series_at(series[..., box], points[:, box])) <= rounding[box]


def test_truncation_counts_every_dropped_term():
    """Lemma 2.6. With no negative coefficient, the highest corner loses all that is dropped."""
    shape = (7, 8, 9)
    series = 0.25 ** np.indices(shape).sum(axis=0)[..., None]
    short, dropped = chebyshev.truncate(series, np.array([0.01]))
    assert np.less(short.shape[:-1], shape).all()
    assert fractions(series).sum() - fractions(short).sum() == dropped[0]
