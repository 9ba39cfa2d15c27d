import itertools
import operator
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import mmrjax as mj
from mmrjax.games.polytope import region_of
from mmrjax.games.symmetry import relabellings, subgroup
from tests.oracle import BAND

SIGNS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
}


def test_the_papers_set_keeps_its_boundary():
    assert len(mj.FixedAssignment((5, 5), where=BAND).states(1000)) == 133_601


@pytest.mark.parametrize(
    "text",
    [
        "0.9*mu1<=mu2 and mu2<=1.2*mu1",
        "mu2 >= mu1*9/10, 6*mu1 - 5*mu2 >= 0",
        "1.2 * MU1 >= mu_2 >= (1 - 1e-1)*mu1",
        ".9*μ1 ≤ μ2, and -mu2/1.2 ≥ -mu1",
    ],
)
def test_spellings(text):
    assert region_of(text, 2).vertices == region_of(BAND, 2).vertices


@given(
    st.lists(
        st.tuples(st.tuples(*[st.integers(-7, 7)] * 4), st.sampled_from(list(SIGNS))),
        min_size=1,
        max_size=3,
    )
)
def test_membership_and_vertices_against_fractions_and_an_lp(rows):
    rows = [(row, sign) for row, sign in rows if any(row[:3])] or [((1, 0, 0, 3), "<")]
    text = ", ".join(f"{a}/10*mu1 + {b}/10*mu2 + {c}/10*mu3 {s} {d}/10" for (a, b, c, d), s in rows)
    truth = [
        all(SIGNS[sign](Fraction(int(np.dot(row[:3], point)), 6), row[3]) for row, sign in rows)
        for point in itertools.product(range(7), repeat=3)
    ]
    try:
        region = region_of(text, 3)
    except mj.InputError:
        assert not any(truth)
        return
    assert region.on_grid(6).ravel().tolist() == truth
    for direction in np.random.default_rng(0).normal(size=(3, 3)):
        best = linprog(direction, *region.halfspaces, bounds=(0, 1)).fun
        assert (region.corners @ direction).min() == pytest.approx(best, abs=1e-9)


def test_long_decimals_do_not_overflow():
    allowed = region_of("mu2 <= 0.99999999999999999999999*mu1", 2).on_grid(50)
    assert allowed.sum() == 1 + 50 * 51 // 2


def test_the_status_quo_can_be_named():
    states = mj.Innovations((1, 1), 0.3, where="mu1 >= mu3").states(10)
    assert states[:, 0].min() == 0.3


@pytest.mark.parametrize(
    "predicate",
    [
        lambda m: m[0] <= m[1] <= 0.5,
        lambda m: np.all(np.diff([*m, 0.5]) >= 0),
        lambda m: (m.max() <= 0.5) & (m[0] <= m[1]),
    ],
)
def test_predicates_in_python_numpy_or_jax(predicate):
    assert len(mj.FixedAssignment((1, 1), where=predicate).states(10)) == 21


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ends too early"),
        ("mu1", "comparison is missing"),
        ("mu1*mu2 <= 1", "not linear"),
        ("1/mu1 <= 1", "not linear"),
        ("mu1/0 <= 1", "divides by zero"),
        ("mu3 <= 1", "no mu3"),
        ("mu0 <= 1", "no mu0"),
        ("mu1 <= 0,5", "comparison is missing"),
        ("mu1 <= 0.5 or mu2 <= 0.5", "unexpected 'or'"),
        ("__import__('os').getcwd()", "unexpected"),
        ("mu1 <= 1e999", "unexpected"),
        ("(" * 500 + "mu1", "too deeply"),
        ("mu1 <= 1, " * 500, "limit"),
        ("mu1 >= 2", "No means"),
        ("mu1 < mu2 <= mu1", "No means"),
    ],
)
def test_unreadable_or_empty(text, cause):
    with pytest.raises(mj.InputError, match=cause):
        mj.FixedAssignment((1, 1), where=text)


def test_a_set_that_misses_the_grid():
    with pytest.raises(mj.InputError, match="no grid point"):
        mj.solve(mj.FixedAssignment((1, 1), where="mu1 == 1/3"), mj.FictitiousPlay(), grid=10)


@pytest.mark.parametrize(
    ("game", "count"),
    [
        (mj.FixedAssignment((3, 4)), 2),
        (mj.FixedAssignment((3, 3)), 4),
        (mj.FixedAssignment((3, 3), where=BAND), 1),
        (mj.FixedAssignment((3, 3), where="-0.2 <= mu1 - mu2 <= 0.2"), 4),
        (mj.FixedAssignment((3, 3), where="-0.2 < mu1 - mu2 <= 0.2"), 2),
        (mj.FixedAssignment((3, 3), where=lambda m: m.sum() < 0.95), 2),
        (mj.FixedAssignment((3, 4), policy=mj.ShareBounds((0.1, 0.2))), 1),
        (mj.FixedAssignment((2, 2, 2)), 6),
        (mj.FixedAssignment((2, 2, 2), policy=mj.ShareBounds(0.1, 0.6)), 6),
        (mj.Innovations((2, 3, 2), 0.4), 2),
        (mj.RandomAssignment(3, (0.3, 0.7)), 2),
        (mj.RandomAssignment(3, (1 / 3,) * 3), 6),
    ],
)
def test_symmetries_are_found_and_hold(game, count):
    group = mj.discretize(game, 10, symmetric=True).symmetries
    assert len(group) + 1 == count
    rule = np.moveaxis(
        np.random.default_rng(0).dirichlet(np.ones(game.rule_shape[-1]), game.rule_shape[:-1]),
        -1,
        0,
    )
    states = game.states(10)
    for symmetry in group:
        image = np.moveaxis(symmetry.of_rule(rule, game.sample_space()), 0, -1)
        moved = game.regret(image, symmetry.of_means(states))
        np.testing.assert_allclose(moved, game.regret(np.moveaxis(rule, 0, -1), states), atol=1e-14)


def test_symmetries_that_form_no_group_are_not_used():
    group = relabellings("aaa", complement=False)
    cycles = [(1, 2, 0), (2, 0, 1)]
    assert len(subgroup(group, lambda symmetry: symmetry.order in cycles)) == 2
    assert subgroup(group, lambda symmetry: symmetry.order == cycles[0]) == ()
