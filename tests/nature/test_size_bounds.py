"""The lemmas of "The p-values of a test" in docs/proofs.md, each against exact arithmetic or brute
force. Every allowance and check of the proof has a test here that fails without it."""

import decimal
import itertools
from decimal import Decimal
from fractions import Fraction
from math import comb

import numpy as np
import pytest

from mmrjax.nature.hypothesis_tests import size_bounds
from mmrjax.nature.hypothesis_tests.hypotheses import Null
from mmrjax.nature.hypothesis_tests.size_bounds import prefix_sizes, region_size
from mmrjax.solvers.ordered_tests.orbits import Orbits
from mmrjax.solvers.ordered_tests.p_values import proven_p_values
from tests.trials.test_optimal_tests import boundary, chances, uniform

MARGINS = [0.0, 0.3, -0.6]
# SciPy's probabilities and their sums are right to this share.
SCIPY_ERROR = 1e-12


def exact_means(margin, t):
    margin = Fraction(margin)
    first = max(-margin, 0) + (1 - abs(margin)) * Fraction(t)
    return first, first + margin


def exact_binomial(size, count, mean):
    return comb(size, count) * mean**count * (1 - mean) ** (size - count)


def exact_chance(null, sample, t):
    first, second = map(exact_binomial, null.sizes, sample, exact_means(null.margin, t))
    return first * second


def line_chances(null, count=2001):
    """States of the line by flattened samples."""
    return chances(null.sizes, boundary(null.margin, count))


def both_bounds(null, sample):
    """What `region_size` and `prefix_sizes` give for the region of one sample."""
    region = np.zeros(np.add(null.sizes, 1), bool)
    region[sample] = True
    others = np.flatnonzero(~region)
    order = np.concatenate([np.flatnonzero(region), others])
    return region_size(null, region), prefix_sizes(null, order)[0]


def orbits_of(null):
    shape = np.add(null.sizes, 1)
    return Orbits.of(null, uniform(null.sizes, null.margin, null.two_sided).reshape(shape))


def by_difference(orbits):
    """A monotone order: the largest difference of sample means first."""
    first, second = np.indices(orbits.labels.shape)
    differences = second / orbits.null.sizes[1] - first / orbits.null.sizes[0]
    if orbits.null.two_sided:
        differences = np.abs(differences)
    by_orbit = np.zeros(orbits.count)
    by_orbit[orbits.labels] = differences
    return np.argsort(-by_orbit, kind="stable")


def null_chances(null):
    """States of the whole null by flattened samples."""
    square = np.indices((21, 21)).reshape(2, -1).T / 20
    inside = square[square[:, 1] - square[:, 0] <= null.margin]
    if null.two_sided:
        return line_chances(null)
    return np.concatenate([line_chances(null), chances(null.sizes, inside)])


def are_valid(p_values, state_chances):
    """Whether, in every state, each p-value is at least the chance of one as small."""
    flat = p_values.ravel()
    highest = (state_chances @ (flat[:, None] <= flat)).max(axis=0)
    return (highest * (1 - SCIPY_ERROR) <= flat).all()


@pytest.mark.parametrize("sizes", [(0, 3), (3, 0), (1, 2)])
def test_lemma_5_1_an_ordering_is_refused_or_holds_off_the_line(sizes, monkeypatch):
    monkeypatch.setattr(size_bounds, "_MOST_CELLS", 0)  # For speed, no more cells than are needed.
    null = Null(sizes, 0.1, False)
    orbits = orbits_of(null)
    states = null_chances(null)
    accepted = 0
    for order in itertools.permutations(range(orbits.count)):
        try:
            p_values = proven_p_values(orbits, np.array(order), {})
        except RuntimeError as error:
            assert "not monotone" in str(error)
            continue
        assert are_valid(p_values, states)
        accepted += 1
    assert accepted > 0


@pytest.mark.parametrize("two_sided", [False, True])
def test_lemma_5_2_samples_that_tie_count_together(two_sided):
    null = Null((5, 5), 0.0, two_sided)
    orbits = orbits_of(null)
    assert orbits.count < orbits.labels.size
    assert are_valid(proven_p_values(orbits, by_difference(orbits), {}), null_chances(null))


def test_lemma_5_2_an_anchor_is_not_taken_on_trust():
    null = Null((4, 6), -0.1, False)
    orbits = orbits_of(null)
    too_long = {0.05: orbits.count // 2}
    assert are_valid(proven_p_values(orbits, by_difference(orbits), too_long), null_chances(null))


def test_lemma_5_2_a_sharper_bound_passes_to_subsets():
    """Here the sharp bound of 33 samples is below the plain bound of the first 32."""
    null = Null((6, 9), 0.0, False)
    orbits = orbits_of(null)
    order = by_difference(orbits)
    samples = orbits.members[order].indices
    plain = proven_p_values(orbits, order, {}).ravel()[samples]
    sharpened = proven_p_values(orbits, order, {0.05: 33})
    in_order = sharpened.ravel()[samples]
    assert in_order[32] < plain[31]
    assert (np.diff(in_order) >= 0).all()
    assert are_valid(sharpened, null_chances(null))


def test_lemma_5_2_an_ordering_must_hold_every_sample():
    orbits = orbits_of(Null((2, 3), 0.0, False))
    with pytest.raises(RuntimeError, match="each sample once"):
        proven_p_values(orbits, by_difference(orbits)[1:], {})


@pytest.mark.parametrize("margin", MARGINS)
def test_lemma_5_3_the_tangent_is_above_each_probability(margin):
    null = Null((4, 7), margin, False)
    cells = size_bounds._covering_cells(5)
    places = np.concatenate([cells.starts, cells.ends])
    for arm, tangents in enumerate(size_bounds._tangents(null, cells)):
        for (row, count), tangent in np.ndenumerate(tangents):
            mean = exact_means(margin, places[row])[arm]
            assert exact_binomial(null.sizes[arm], count, mean) <= Fraction(tangent)


@pytest.mark.parametrize("margin", MARGINS)
def test_lemma_5_4_a_cells_bound_holds_throughout_it(margin):
    null = Null((3, 5), margin, False)
    cells = size_bounds._covering_cells(6)
    places = np.linspace(0, 1, 2001)
    states = line_chances(null, len(places))
    for region in np.random.default_rng(0).random((10, 4, 6)) < 0.3:
        rates = states @ region.ravel()
        bounds = size_bounds._cell_bounds(null, region, cells)
        for start, end, bound in zip(cells.starts, cells.ends, bounds):
            assert rates[(start <= places) & (places <= end)].max() <= bound


@pytest.mark.parametrize("margin", MARGINS)
def test_lemma_5_4_every_prefix_is_bounded_on_the_whole_line(margin, monkeypatch):
    monkeypatch.setattr(size_bounds, "_MOST_CELLS", 0)
    monkeypatch.setattr(size_bounds, "_TERMS_AT_ONCE", 1000)  # The cells come in many batches.
    null = Null((3, 5), margin, False)
    states = line_chances(null)
    generator = np.random.default_rng(1)
    for _ in range(10):
        order = generator.permutation(states.shape[1])
        highest = states[:, order].cumsum(axis=1).max(axis=0)
        assert (highest <= prefix_sizes(null, order)).all()


@pytest.mark.parametrize(("sample", "t"), [((0, 0), 0), ((3, 5), 1)])
def test_lemma_5_4_the_cells_reach_the_ends_of_the_line(sample, t):
    null = Null((3, 5), 0.0, False)
    assert exact_chance(null, sample, t) == 1
    assert min(both_bounds(null, sample)) >= 1


def test_lemma_5_4_halving_never_loses_the_maximum():
    """With no margin, a sample's chance is highest where both means are its share of successes."""
    null = Null((3, 4), 0.0, False)
    for sample in np.ndindex(4, 5):
        region = np.zeros((4, 5), bool)
        region[sample] = True
        exact = exact_chance(null, sample, Fraction(sum(sample), 7))
        assert exact <= Fraction(region_size(null, region)) <= exact * Fraction(1 + 1e-8)
        for level in (0.01, 0.1, float(exact)):
            assert exact <= Fraction(region_size(null, region, level))


@pytest.mark.parametrize("sharp_enough", [1e-4, 3e-3])
def test_lemma_5_4_closed_cells_stay_in_the_cover(sharp_enough, monkeypatch):
    """The lemma holds whichever cells close. If they close early, the maximum can be in one."""
    monkeypatch.setattr(size_bounds, "_SHARP_ENOUGH", sharp_enough)
    null = Null((6, 9), 0.0, False)
    states = line_chances(null)
    for region in np.random.default_rng(2).random((150, 7, 10)) < 0.1:
        assert (states @ region.ravel()).max() <= region_size(null, region)


def test_lemma_5_4_the_bound_counts_every_cell_that_was_not_halved(monkeypatch):
    cell_bounds = size_bounds._cell_bounds
    bound_of = {}

    def recorded(null, region, cells):
        bounds = cell_bounds(null, region, cells)
        bound_of.update(zip(zip(cells.starts, cells.ends), bounds))
        return bounds

    monkeypatch.setattr(size_bounds, "_cell_bounds", recorded)
    monkeypatch.setattr(size_bounds, "_SHARP_ENOUGH", 1e-4)
    null = Null((6, 9), 0.0, False)
    for region in np.random.default_rng(3).random((100, 7, 10)) < 0.1:
        bound_of.clear()
        size = region_size(null, region)
        cover = sorted((a, b) for a, b in bound_of if a < b and (a, (a + b) / 2) not in bound_of)
        starts, ends = zip(*cover)
        assert (*starts, 1) == (0, *ends)
        assert max(bound_of[cell] for cell in cover) <= size


def decimal_tangent(size, count, margin, arm, middle, t):
    """T(t) of Lemma 5.3, to the precision of the decimal context."""
    mean = exact_means(margin, middle)[arm]
    slope = (1 - abs(Fraction(margin))) * (count / mean - (size - count) / (1 - mean))
    rise = slope * (Fraction(t) - Fraction(middle))
    mean, rise = (Decimal(part.numerator) / part.denominator for part in (mean, rise))
    return exact_binomial(size, count, mean) * rise.exp()


@pytest.mark.parametrize("margin", [0.0, 0.3, -0.999, 1 - 2**-53])
def test_lemma_5_5_rounding_is_small_at_the_limits(margin):
    null = Null((1000, 98), margin, False)
    narrowest = 2.0**-31
    starts = np.array([0, 0.4, 1 - narrowest])
    cells = size_bounds._Cells(starts, starts + [narrowest, 1e-3, narrowest])
    places = np.concatenate([cells.starts, cells.ends])
    middles = np.tile(cells.middles, 2)
    with decimal.localcontext(prec=60):
        for arm, tangents in enumerate(size_bounds._tangents(null, cells)):
            for row, computed in enumerate(tangents):
                counts = np.flatnonzero(computed > 1e-300)
                for count in {int(counts[0]), int(computed.argmax()), int(counts[-1])}:
                    size = null.sizes[arm]
                    exact = decimal_tangent(size, count, margin, arm, middles[row], places[row])
                    assert abs(Decimal(computed[count]) / exact - 1) < 1e-10


def test_lemma_5_5_a_bound_allows_for_rounding(monkeypatch):
    """On so short a line the tangents have nothing to spare, and rounding falls either way."""
    monkeypatch.setattr(size_bounds, "_MOST_CELLS", 0)
    for length in np.geomspace(1e-15, 1e-12, 20):
        null = Null((2, 7), 1 - length, False)
        exact = exact_chance(null, (0, 7), t=1)
        for bound in both_bounds(null, (0, 7)):
            assert exact <= Fraction(bound)


def test_lemma_5_6_a_bound_allows_for_underflow():
    null = Null((30, 30), -0.999999, False)
    exact = exact_chance(null, (0, 30), t=0.5)
    assert float(exact) == 0 < exact
    for bound in both_bounds(null, (0, 30)):
        assert exact <= Fraction(bound)


@pytest.mark.parametrize("sizes", [(1, 0), (20, 30), (1000, 98)])
@pytest.mark.parametrize("margin", MARGINS)
def test_lemma_5_6_no_tangent_is_large(sizes, margin):
    null = Null(sizes, margin, False)
    count = size_bounds._cell_count(null, size_bounds._FIRST_CELLS_PER_ROOT)
    for tangents in size_bounds._tangents(null, size_bounds._covering_cells(count)):
        assert tangents.sum(axis=1).max() < 1.03
