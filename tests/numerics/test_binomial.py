import math
from fractions import Fraction

import jax
import numpy as np
import pytest
from scipy.stats import binom

from mmrjax.numerics.binomial import basis, derivative_bound
from mmrjax.numerics.rounding import EPS


@pytest.mark.parametrize("size", [0, 1, 7, 200, 1200])
def test_basis_is_within_its_rounding_allowance_of_exact_fractions(size):
    means = np.array([0, 2.0**-20, 0.3125, 0.5, 1 - 2.0**-9, 1])
    for mean, row in zip(map(Fraction, means), basis(size, means)):
        exact = (math.comb(size, k) * mean**k * (1 - mean) ** (size - k) for k in range(size + 1))
        assert sum(abs(float(p) - x) for p, x in zip(exact, row)) <= EPS * (size + 2)


@pytest.mark.parametrize(
    ("mean", "first", "second"),
    [(0.0, [-3, 3, 0, 0], [6, -12, 6, 0]), (1.0, [0, 0, -3, 3], [0, 6, -12, 6])],
)
def test_derivatives_at_the_ends(mean, first, second, x64):
    slope = jax.jacrev(lambda x: basis(3, x))
    np.testing.assert_allclose(slope(mean), first)
    np.testing.assert_allclose(jax.jacfwd(slope)(mean), second)


@pytest.mark.parametrize("order", [1, 2, 5, 31, 32])
@pytest.mark.parametrize("size", [40, 300])
def test_derivative_bound_holds_for_the_worst_function(size, order):
    for mean in map(Fraction, [0, "1/128", "1/8", "1/2", 1]):
        low = size - order
        row = [math.comb(low, k) * mean**k * (1 - mean) ** (low - k) for k in range(low + 1)]
        for _ in range(order):
            row = [a - b for a, b in zip([0, *row], [*row, 0])]
        worst = math.perm(size, order) * sum(x for x in row if x > 0)
        assert worst <= derivative_bound(size, order, float(mean), float(mean)) * (1 + 1e-12)


def test_float32_basis_does_not_underflow():
    row = basis(3000, jax.numpy.float32(0.25))
    assert row.dtype == np.float32
    np.testing.assert_allclose(row, binom.pmf(np.arange(3001), 3000, 0.25), atol=1e-6)
