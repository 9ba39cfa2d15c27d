import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebgrid2d, chebval
from scipy.stats import binom

from mmrjax.numerics import bernstein, chebyshev

POINTS = np.linspace(-1, 1, 61)


def decaying(seed, shape):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(*shape, 30)) * 0.4 ** np.indices(shape).sum(0)[..., None]


@pytest.mark.parametrize("shape", [(2, 2), (3, 5), (12, 7)])
def test_the_bound_is_above_every_value(shape):
    series = decaying(0, shape)
    found = bernstein.enclose(series)
    highest = chebgrid2d(POINTS, POINTS, series).max((1, 2))
    assert (highest <= found.bound + found.rounding).all()
    assert (chebyshev.evaluate(series, found.peak) <= found.bound + found.rounding).all()


@pytest.mark.parametrize("terms", [2, 9, 64])
def test_halves_are_the_same_function(terms):
    series = np.random.default_rng(1).normal(size=(terms, 3))
    for half, shift in zip(chebyshev.halve(series, 0), (-1, 1)):
        np.testing.assert_allclose(
            chebval(POINTS, half), chebval((POINTS + shift) / 2, series), atol=1e-11
        )


def test_truncation_accounts_for_what_it_drops():
    series = decaying(2, (14, 14))
    short, error = chebyshev.truncate(series, np.full(30, 1e-2))
    change = np.abs(chebgrid2d(POINTS, POINTS, series) - chebgrid2d(POINTS, POINTS, short))
    assert short.size < series.size
    assert (change.max((1, 2)) <= error).all()
    assert error.max() <= 2e-2


@pytest.mark.parametrize("size", [5, 62, 63, 700])
def test_the_cover_tiles_the_unit_interval_and_its_series_fit(size):
    centres, radii, nodes = chebyshev.cover(size)
    assert np.array_equal(np.r_[centres - radii, 1], np.r_[0, centres + radii])
    rule = np.random.default_rng(3).integers(2, size=size + 1)

    def function(means):
        return means * (binom.pmf(np.arange(size + 1), size, means[..., None]) @ rule)

    series, _ = chebyshev.interpolate(function(nodes).T)
    truth = function(centres[:, None] + radii[:, None] * POINTS)
    np.testing.assert_allclose(chebval(POINTS, series), truth, atol=1e-13)
