"""The lemmas of "The upper bound over all means" in docs/proofs.md, where the search applies them.

Each allowance has a test that fails without it. Where a larger allowance would hide it, the test
switches that one off.
"""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebgrid2d, chebval
from scipy.stats import binom

import mmrjax as mj
from mmrjax.games.polytope import region_of
from mmrjax.nature.continuum import boxes, branch_and_bound, linear_constraints
from mmrjax.nature.continuum.boxes import Boxes, first_boxes, inspect
from mmrjax.numerics import chebyshev
from tests import exact, oracle
from tests.exact import fractions, series_at

POINTS = np.linspace(-1, 1, 41)
SQUARE = region_of(None, 2)
# What a success is worth, so that the game's scale is not 1.
WORTH = 1024


def unit_box(series, error=0.0):
    halves = np.full((series.ndim, 1), 0.5)
    return Boxes(series[..., None], halves, halves, np.array([error]))


def new_search(tolerance):
    goal = branch_and_bound._Goal(tolerance, floor=None, enough=-math.inf, tie=0)
    return branch_and_bound._Search(goal, math.inf, math.inf, -math.inf, [], [])


def require_first_box_within_its_error(game):
    first = np.random.default_rng(0).integers(9, size=game.rule_shape[:-1]) / 8
    (box,) = first_boxes(game.trial_parts(), np.stack([first, 1 - first]), [0])
    for point in itertools.product(map(Fraction, (-1, 0.25, 1)), repeat=2):
        means = [(x + 1) / 2 for x in point]
        piece = WORTH * (means[0] - exact.achieved(first, means))
        assert abs(piece - series_at(box.series[..., 0], point)) <= box.error[0]


@pytest.fixture
def small_game(monkeypatch):
    """Its arms are short, so interpolation has no remainder."""
    monkeypatch.setattr(chebyshev, "REMAINDER", 0)
    return mj.FixedAssignment((4, 6), payoff=mj.Payoff(values=(WORTH, WORTH)))


def test_first_boxes_allow_for_the_rounding_at_the_nodes(small_game, monkeypatch):
    """Lemmas 2.4 and 6.5."""
    monkeypatch.setattr(chebyshev, "EPS", 0)
    require_first_box_within_its_error(small_game)


def test_first_boxes_allow_for_the_rounding_of_the_transform(small_game, monkeypatch):
    """Lemmas 2.4 and 6.6."""
    monkeypatch.setattr(boxes, "_NODE_ROUNDING", 0)
    require_first_box_within_its_error(small_game)


def test_first_boxes_allow_for_the_worst_signs_at_the_nodes(small_game, monkeypatch):
    """Lemma 2.4. Alternating errors are magnified most, and at a corner."""
    rounding = 1e-9
    size = WORTH * rounding * small_game.trial_parts().roundings * 2
    values_at_nodes = boxes._values_at_nodes

    def with_errors(*arguments):
        values = values_at_nodes(*arguments)
        return values + size * (-1.0) ** np.indices(values.shape).sum(axis=0)

    monkeypatch.setattr(boxes, "_NODE_ROUNDING", rounding)
    monkeypatch.setattr(boxes, "_values_at_nodes", with_errors)
    require_first_box_within_its_error(small_game)


def test_first_boxes_allow_for_the_remainder(monkeypatch):
    """Lemmas 2.3 and 2.4, with so few nodes that the remainder is far above rounding."""
    monkeypatch.setattr(chebyshev, "cover", chebyshev.cover.__wrapped__)
    monkeypatch.setattr(chebyshev, "_TERMS_PER_INTERVAL", 6)
    monkeypatch.setattr(chebyshev, "REMAINDER", 1e-4)
    size = 150
    new = np.random.default_rng(1).integers(2, size=size + 1).astype(float)
    parts = mj.Innovations((size,), 0).trial_parts()
    (found,) = first_boxes(parts, np.stack([new, 1 - new]), [0])
    means = found.centres[0, :, None] + found.radii[0, :, None] * POINTS
    pieces = means * (binom.pmf(np.arange(size + 1), size, means[..., None]) @ (1 - new))
    assert (np.abs(pieces - chebval(POINTS, found.series)) <= found.error[:, None]).all()


def test_a_closed_box_counts_its_error():
    """Lemma 2.8. The piece may be anywhere within 1/4 of the constant 1."""
    search = new_search(tolerance=1)
    search.close(unit_box(np.array([[1.0, 0], [0, 0]]), error=0.25), SQUARE)
    assert search.upper >= 1.25
    assert search.best <= 0.75


def test_a_closed_box_counts_the_rounding_of_its_bound():
    """Lemmas 2.8 and 6.7. The maximum rounds down to 1."""
    search = new_search(tolerance=1)
    search.close(unit_box(np.array([[1, 0], [2.0**-60, 0]])), SQUARE)
    assert search.upper >= 1 + Fraction(1, 2**60)


@pytest.mark.parametrize("tolerance", [0, 0.02], ids=["rounded", "truncated"])
def test_halves_are_within_their_error_of_the_whole(tolerance):
    """Lemma 2.6."""
    shape = (12, 12)
    series = np.random.default_rng(2).normal(size=shape) * 0.3 ** np.indices(shape).sum(axis=0)
    series[2, 0] = -2  # A peak inside the box keeps its bound loose.
    (halves,) = new_search(tolerance)._close_or_halve(unit_box(series), SQUARE)
    assert (halves.series.shape[:-1] == shape) == (tolerance == 0)
    for half, point in itertools.product((0, 1), [(-1, -1), (1, 1)]):
        means = fractions(halves.centres[:, half] + halves.radii[:, half] * point)
        whole = series_at(series, 2 * means - 1)
        assert abs(series_at(halves.series[..., half], point) - whole) <= halves.error[half]


def test_halves_tile_their_box_exactly_for_as_long_as_it_is_halved():
    """Lemma 2.6. This radius has so many digits that the centres would soon be rounded."""
    peaked = np.array([[0.0], [0], [-1]])
    radius = (2**20 + 1) / 2**25
    box = Boxes(peaked, np.array([[0.75 + radius]]), np.array([[radius]]), np.zeros(1))
    halvings = 0
    while batches := new_search(0)._close_or_halve(box, region_of(None, 1)):
        (halves,) = batches
        offsets = fractions(halves.centres[0]) - Fraction(box.centres[0, 0])
        assert offsets.tolist() == [-box.radii[0, 0] / 2, box.radii[0, 0] / 2]
        box = halves.take(np.array([1]))._replace(series=peaked)
        halvings += 1
    assert halvings >= 28


def test_the_ceiling_allows_for_its_rounding():
    """Lemmas 2.7 and 6.8. The worst corner is a third, which rounds down."""
    game = mj.FixedAssignment((1, 1), where="3*mu2 <= 1")
    always_first = np.stack([np.ones((2, 2)), np.zeros((2, 2))])
    upper = branch_and_bound.search(game.trial_parts(), always_first, 0).upper
    assert Fraction(1, 3) <= upper < 1 / 3 + 1e-14


def test_there_is_no_ceiling_where_a_loss_peaks_between_corners():
    """Lemma 2.7. The last choice loses 0.4 + 0.1 mu1 - 0.9 max(mu1 - 0.5, 0)."""
    payoff = mj.Payoff(caution=0.1, control=0)
    game = mj.Innovations((1, 1), 0.5, where="mu2 == 0.9 + 0.1*mu1", payoff=payoff)
    always_last = np.broadcast_to([0.0, 0, 1], game.rule_shape)
    assert mj.max_regret(game, always_last).upper == pytest.approx(0.45, abs=1e-8)


def test_a_box_that_touches_the_region_is_kept():
    """Lemmas 2.9 and 6.9. Each box's lowest corner is exactly on the boundary."""
    rng = np.random.default_rng(3)
    for _ in range(50):
        slopes = rng.integers(1, 30, 2)
        corner = rng.integers(1, 15, 2) / 16
        region = region_of(f"{slopes[0]}*mu1 + {slopes[1]}*mu2 <= {slopes @ corner}", 2)
        radii = np.full((2, 1), 1 / 32)
        touching, _ = linear_constraints.classify(region, corner[:, None] + radii, radii)
        apart, _ = linear_constraints.classify(region, corner[:, None] + radii + 1e-13, radii)
        assert not touching
        assert apart


def test_the_relaxation_holds_exactly_on_the_boundary():
    """Lemmas 2.10 and 6.9. A linear function is highest at a corner of the region."""
    region = region_of("3*mu1 + 7*mu2 <= 6.1, 0.9*mu1 <= mu2", 2)
    gradient = np.random.default_rng(4).normal(size=(2, 60))
    halves = np.full((2, 60), 0.5)
    relaxation = linear_constraints.relax(region, halves, halves, gradient)
    for corner in region.vertices:
        step = np.array(corner) - Fraction(1, 2)
        relaxed = fractions(relaxation.offset) + step @ fractions(relaxation.slopes)
        assert (step @ fractions(gradient) <= relaxed).all()


def test_a_cut_box_is_bounded_at_its_allowed_means_and_no_others():
    """Lemma 2.10. The series are nearly linear, so the bound is nearly attained."""
    region = region_of("mu1 + mu2 <= 1.25, mu1 - mu2 <= 0.5", 2)
    series = np.random.default_rng(5).normal(size=(3, 3, 40))
    series[np.indices((3, 3)).sum(axis=0) > 1] *= 1e-3
    halves = np.full((2, 40), 0.5)
    seen = inspect(Boxes(series, halves, halves, np.zeros(40)), region)
    highest = chebgrid2d(POINTS, POINTS, series)[:, region.on_grid(40)].max(axis=1)
    assert (highest <= seen.bound + seen.rounding).all()
    assert (seen.bound <= highest + 0.05).all()


def test_a_relaxed_series_allows_for_its_own_rounding():
    """Lemmas 2.10 and 6.7. The maximum is at the means (1, 0), and rounds down to 1."""
    series = np.array([[1, 2.0**-30], [2.0**-30, -(2.0**-60)]])
    restricted = boxes._within_region(unit_box(series), region_of("mu1 + mu2 <= 1", 2))
    assert Fraction(restricted.bound[0]) >= series_at(series, (1, -1))


@pytest.mark.parametrize("caution", [0.3, 4])
@pytest.mark.parametrize("control", [0, 2])
def test_the_patterns_of_caution_miss_no_state(caution, control):
    """Lemma 2.11."""
    plain = mj.Innovations((3, 2), 0.45)
    game = mj.Innovations((3, 2), 0.45, payoff=mj.Payoff(caution=caution, control=control))
    table = oracle.random_table(np.random.default_rng(6), game.rule_shape, "noisy")
    means = oracle.grid_states(plain, 60)
    shortfalls = np.maximum(means[:, [control]] - means, 0)
    losses = oracle.losses(plain, means) + (caution - 1) * shortfalls
    highest = (oracle.likelihood(plain, means) @ oracle.flat(table) * losses).sum(axis=1).max()
    assert highest - 1e-15 <= mj.max_regret(game, table).upper <= highest + 1e-3
