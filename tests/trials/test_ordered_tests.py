"""Tests that do not randomise: one ordering, its p-values, and Barnard's conditions."""

import itertools
from fractions import Fraction
from math import comb

import highspy
import numpy as np
import pytest
from scipy.stats import boschloo_exact

import mmrjax as mj
from mmrjax.nature.hypothesis_tests import size_bounds
from mmrjax.nature.hypothesis_tests.hypotheses import Null
from tests.trials.test_optimal_tests import boundary, chances, highest_size, steps_outwards, uniform

LOW_MEANS = ([[0.05, 0.4], [0.2, 0.5]], [2, 1])
DESIGNS = [
    ((10, 10), 0, True, None),
    ((15, 25), 0, True, None),
    ((9, 9), -0.1, False, None),
    ((13, 4), 0.25, False, None),
    ((6, 8), -0.2, True, None),
    ((1, 30), 0, False, None),
    ((0, 7), 0.4, True, None),
    ((0, 0), 0, False, None),
    ((5, 3), -0.999, False, None),
    ((8, 8), 0, True, LOW_MEANS),
    ((11, 6), 0, False, LOW_MEANS),
]
each_design = pytest.mark.parametrize(("sizes", "margin", "two_sided", "weights"), DESIGNS)


def ordered(sizes, level=0.05, margin=0, two_sided=False, weights=None):
    return mj.optimal_test(sizes, level, margin, two_sided, weights, randomized=False)


def p_values(sizes, margin=0, two_sided=False, weights=None):
    samples = np.stack(np.indices(np.add(sizes, 1)), axis=-1)
    return ordered(sizes, 0.05, margin, two_sided, weights).p_value(samples)


@each_design
def test_p_values_are_valid_sharp_and_monotone(sizes, margin, two_sided, weights):
    found = p_values(sizes, margin, two_sided, weights)
    regions = found.ravel()[:, None] <= found.ravel()
    highest = (chances(sizes, boundary(margin, 4001)) @ regions).max(axis=0)
    # The sum of all the chances can round to more than 1.
    assert (np.minimum(highest, 1) <= found.ravel()).all()
    assert found.ravel() == pytest.approx(highest, rel=1e-3, abs=0)
    for sample, more_extreme in steps_outwards(sizes, margin, two_sided):
        assert found[more_extreme] <= found[sample]


@each_design
def test_every_level_cuts_the_same_ordering(sizes, margin, two_sided, weights):
    found = p_values(sizes, margin, two_sided, weights)
    for level in (0.025, 0.37):
        test = ordered(sizes, level, margin, two_sided, weights)
        assert np.array_equal(test.table, found <= level)
        assert highest_size(test, margin, two_sided) <= test.size <= level
        assert test.monotone


def test_the_p_value_is_the_least_level_that_rejects():
    sample = (2, 6)
    p_value = ordered((9, 9)).p_value(sample)
    assert ordered((9, 9), p_value)(sample) == 1
    assert ordered((9, 9), np.nextafter(p_value, 0))(sample) == 0


def test_the_smallest_p_value_against_exact_fractions():
    """The chance of 0 of 12 and 20 of 20 is highest where both means are 20/32."""
    exact = Fraction(12, 32) ** 12 * Fraction(20, 32) ** 20
    found = Fraction(ordered((12, 20)).p_value((0, 20)))
    assert exact <= found <= exact * Fraction(1001, 1000)


def test_a_more_extreme_sample_is_rejected_too():
    for level in (0.025, 0.05):
        test = ordered((15, 25), level, two_sided=True)
        assert test((12, 25)) == 1
        assert test.p_value((12, 25)) < test.p_value((13, 25))
    test = ordered((10, 10), two_sided=True)
    assert test.p_value((8, 4)) == test.p_value((4, 8))


def test_a_problem_passes_its_symmetries_to_its_test():
    equal_arms = p_values((9, 9), -0.1)
    assert np.array_equal(equal_arms, equal_arms[::-1, ::-1].T)
    two_sided = p_values((15, 25), two_sided=True)
    assert np.array_equal(two_sided, two_sided[::-1, ::-1])
    both = p_values((10, 10), two_sided=True)
    assert np.array_equal(both, both.T)
    assert np.array_equal(both, both[::-1, ::-1])


def test_symmetric_weights_keep_the_symmetry():
    atoms = p_values((7, 7), two_sided=True, weights=([[0.1, 0.6], [0.6, 0.1]], [1, 1]))
    assert np.array_equal(atoms, atoms.T)
    with_a_jump = p_values((7, 7), weights=lambda means: float(means[1] - means[0] > 0.3))
    assert np.array_equal(with_a_jump, with_a_jump[::-1, ::-1].T)


def test_relabelling_a_problem_relabels_its_test():
    assert np.array_equal(p_values((13, 4), 0.25), p_values((4, 13), 0.25)[::-1, ::-1].T)
    two_sided = p_values((6, 8), -0.2, two_sided=True)
    assert np.array_equal(two_sided, p_values((8, 6), 0.2, two_sided=True).T)
    assert np.array_equal(two_sided, p_values((6, 8), 0.2, two_sided=True)[::-1, ::-1])


def boschloo_p_values(sizes):
    """Fisher's p-values in exact fractions, then the size of the region that each one ends."""

    def fisher(a, b):
        ways = (comb(sizes[1], k) * comb(sizes[0], a + b - k) for k in range(b, a + b + 1))
        return Fraction(sum(ways), comb(sum(sizes), a + b))

    values = np.array([fisher(*x) for x in np.ndindex(sizes[0] + 1, sizes[1] + 1)])
    _, ranks = np.unique(values, return_inverse=True)
    return (chances(sizes, boundary(0)) @ (ranks[:, None] <= ranks)).max(axis=0)


def test_the_reference_for_boschloo_agrees_with_scipy():
    expected = boschloo_exact([[2, 9], [5, 3]], alternative="less").pvalue
    assert boschloo_p_values((7, 12)).reshape(8, 13)[2, 9] == pytest.approx(expected, rel=1e-4)


RANDOM_SIZES = np.random.default_rng(0).integers(1, 20, (6, 2)).tolist()


@pytest.mark.parametrize("sizes", [(10, 10), (15, 25), (3, 19), (2, 2), (1, 30), *RANDOM_SIZES])
def test_it_has_at_least_boschloos_power(sizes):
    gains = uniform(sizes)
    ours = p_values(sizes).ravel()
    theirs = boschloo_p_values(sizes)
    for level in (0.01, 0.025, 0.05):
        assert gains[ours <= level].sum() >= gains[theirs <= level].sum() - 1e-12


@pytest.mark.parametrize(("margin", "two_sided"), [(-0.3, False), (0.4, True)])
def test_a_small_test_is_the_best_monotone_one(margin, two_sided):
    sizes = (3, 3) if two_sided else (2, 4)
    shape = np.add(sizes, 1)
    tables = np.array(list(itertools.product((0, 1), repeat=shape.prod()))).reshape(-1, *shape)
    for sample, more_extreme in steps_outwards(sizes, margin, two_sided):
        tables = tables[tables[:, *sample] <= tables[:, *more_extreme]]
    if sizes[0] == sizes[1]:
        tables = tables[(tables == tables[:, ::-1, ::-1].swapaxes(1, 2)).all(axis=(1, 2))]
    tables = tables.reshape(len(tables), -1)
    allowed = (tables @ chances(sizes, boundary(margin)).T).max(axis=1) <= 0.05
    best = (tables[allowed] @ uniform(sizes, margin, two_sided)).max()
    assert best > 0
    assert ordered(sizes, 0.05, margin, two_sided).power == pytest.approx(best)


def test_a_flat_rejection_rate_does_not_multiply_the_cells(monkeypatch):
    counts = []
    halved = size_bounds._Cells.halved

    def counted(cells):
        counts.append(len(cells.starts))
        return halved(cells)

    monkeypatch.setattr(size_bounds._Cells, "halved", counted)
    size = size_bounds.region_size(Null((20, 20), 0.0, False), np.ones((21, 21), bool))
    # The first, coarse cells alone would give about 1.012.
    assert 1 <= size < 1.012
    assert 0 < sum(counts) < 1000


def test_a_failed_integer_program_is_not_passed_over(monkeypatch):
    failure = highspy.HighsModelStatus.kNotset
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda highs: failure)
    with pytest.raises(RuntimeError, match="did not finish"):
        ordered((6, 7), margin=0.0123)
