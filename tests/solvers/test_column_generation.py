import numpy as np
import pytest

import mmrjax as mj
from tests import oracle
from tests.nature.test_max_regret import random_case

ZOO = {
    name: game for name, (game, *_) in oracle.zoo().items() if name not in ("matrix", "predicate")
}


def check_over_all_means(game, solution):
    assert solution.grid is None
    assert 0 <= max(oracle.bayes_risk(game, *solution.prior), 0) - solution.lower < 1e-10
    assert mj.max_regret(game, solution.rule).lower <= solution.upper
    normals, bounds = game.trial_parts().states.region.halfspaces
    assert (solution.prior.means[:, : oracle.arms(game)] @ normals.T <= bounds + 1e-12).all()


@pytest.mark.parametrize("name", ZOO)
def test_every_kind_of_game_to_eight_digits(name):
    solution = mj.solve(ZOO[name], atol=1e-8, rtol=0)
    assert (solution.status, solution.solver) == ("converged", "column-generation")
    assert solution.gap <= 1e-8
    assert len(solution.prior.weights) < 400
    check_over_all_means(ZOO[name], solution)


@pytest.mark.parametrize("seed", range(100, 124))
def test_random_designs_and_restrictions(seed):
    game = random_case(seed)[0]
    tolerance = 1e-8 if oracle.arms(game) < 3 else 1e-5
    solution = mj.solve(game, atol=tolerance, rtol=0)
    assert solution.gap <= tolerance
    check_over_all_means(game, solution)


@pytest.mark.parametrize("sizes", [(5, 5), (60, 60), (0, 12)])
def test_closed_form_values_lie_inside(sizes):
    solution = mj.solve(mj.FixedAssignment(sizes), atol=1e-8, rtol=0)
    assert solution.gap <= 1e-8
    assert solution.lower <= mj.closed_form(mj.FixedAssignment(sizes)).value <= solution.upper


@pytest.mark.parametrize(
    "game",
    [
        mj.FixedAssignment((30, 45)),
        mj.FixedAssignment((40, 40), where=oracle.BAND),
        mj.Innovations((25, 30), 0.5),
        mj.FixedAssignment((12, 14, 9)),
    ],
)
def test_overwhelming_evidence_picks_its_arm(game):
    rule = mj.solve(game, rtol=1e-5).rule
    for arm, size in enumerate(game.sizes):
        for slip in (0, 1):
            successes = np.full(len(game.sizes), slip)
            successes[arm] = size - slip
            assert rule(successes)[arm] > 0.999


@pytest.mark.parametrize("size", [8, 700])
def test_where_overrules_the_evidence(size):
    solution = mj.solve(mj.FixedAssignment((size, size), where="mu2 >= mu1"))
    assert solution.status == "converged"
    assert solution.upper < 1e-9
    assert solution.rule((size, 0))[1] == 1


def test_an_unreachable_tolerance_is_reported_with_true_bounds():
    game = mj.FixedAssignment((4, 7))
    solution = mj.solve(game, atol=1e-16, rtol=0)
    assert solution.status == "stalled"
    assert "wider tolerance" in repr(solution)
    assert 0 < solution.gap < 1e-9
    check_over_all_means(game, solution)


def test_a_predicate_falls_back_to_a_grid_and_says_so():
    with pytest.warns(UserWarning, match="predicate"):
        assert mj.solve(oracle.zoo()["predicate"][0]).grid == 1000


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (90, 300)])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_matrices_of_any_shape_and_scale(shape, scale):
    matrix = np.random.default_rng(0).normal(size=shape)
    solution = mj.solve(mj.MatrixGame(scale * matrix))
    assert (solution.status, solution.grid) == ("converged", None)
    assert solution.upper / scale == pytest.approx(
        oracle.lp_value(mj.MatrixGame(matrix), matrix.T), rel=1e-6
    )


@pytest.mark.parametrize(
    "matrix", [[[0, 1, -1], [-1, 0, 1], [1, -1, 0]], [[0, 0], [0, 0]], [[0, 0], [1, 2]]]
)
def test_a_value_of_zero_converges(matrix):
    solution = mj.solve(mj.MatrixGame(matrix))
    assert solution.status == "converged"
    assert solution.lower <= 0 <= solution.upper < 1e-9


@pytest.mark.parametrize(
    ("sizes", "where"), [((3, 3), "mu1 == mu2"), ((2, 3, 4), "mu1 == mu2 >= mu3")]
)
def test_no_regret_along_a_whole_face(sizes, where):
    solution = mj.solve(mj.FixedAssignment(sizes, where=where))
    assert (solution.status, solution.steps) == ("converged", 1)
    assert solution.upper < 1e-13


def test_nearly_parallel_faces_give_no_false_lower_bound():
    # In exact arithmetic only mu1 = 0.1, mu2 = 0 is allowed; in floats, a whole line is.
    where = "mu1 >= mu2/3 + 0.1, mu1 <= 0.3333333333333333*mu2 + 0.1"
    value = mj.solve(mj.FixedAssignment((1, 1, 1), where="mu1 == 0.1, mu2 == 0"))
    solution = mj.solve(mj.FixedAssignment((1, 1, 1), where=where), max_steps=5)
    assert solution.lower <= value.upper
    assert value.lower <= solution.upper
    with pytest.warns(UserWarning, match="wide"):
        worst = mj.max_regret(mj.FixedAssignment((1, 1), where=where), np.full((2, 2, 2), 0.5))
    assert worst.lower <= 0.05 <= worst.upper


def test_one_huge_entry_does_not_pass_for_convergence():
    solution = mj.solve(mj.MatrixGame([[0, 1e10], [1, 0], [0.5, 0.5]]))
    assert solution.lower <= 0.5 <= solution.upper
    assert (solution.status == "converged") == (solution.gap <= 1e-6 * solution.lower)


@pytest.mark.parametrize("benchmark", ["best_allowed", "best_arm"])
def test_overwhelming_evidence_gives_its_arm_the_largest_share(benchmark):
    rule = mj.solve(
        mj.FixedAssignment((40, 70), policy=mj.ShareBounds(0.1), benchmark=benchmark)
    ).rule
    np.testing.assert_allclose(
        [rule(s)[1] for s in [(0, 70), (1, 35), (35, 9)]], [0.9, 0.9, 0.1], atol=1e-3
    )


def test_share_bounds_rank_all_three_arms():
    solution = mj.solve(mj.FixedAssignment((12, 16, 8), policy=mj.ShareBounds(0.1, 0.6)), rtol=1e-3)
    assert solution.status == "converged"
    np.testing.assert_allclose(solution.rule((6, 16, 0)), [0.3, 0.6, 0.1], atol=1e-2)
