"""The benchmark's rivals solve the same problems as mmrjax. Nothing is timed here."""

import numpy as np
import pytest

import mmrjax as mj
from experiments.benchmarks import rivals


def test_the_numpy_baseline_takes_the_same_steps():
    solution = mj.solve(mj.FixedAssignment((5, 5)), mj.FictitiousPlay(), max_steps=150)
    bounds = solution.lower, solution.upper
    np.testing.assert_allclose(rivals.numpy_play((5, 5), 150), bounds, atol=1e-11)


def test_highs_and_nashpy_have_the_same_game():
    value = mj.solve(mj.FixedAssignment((1, 2)), grid=10, atol=1e-10, rtol=0).upper
    assert rivals.highs_value((1, 2), 10) == pytest.approx(value, abs=1e-8)
    lower, upper = rivals.nashpy_play(rivals.pure_rule_matrix((1, 2), 10), 1000)
    assert 0.9 * value < lower <= value + 1e-9
    assert value - 1e-9 <= upper < 1.1 * value
