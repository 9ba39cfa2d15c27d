import functools

import numpy as np
import pytest

import mmrjax as mj
from tests import oracle

ZOO = oracle.zoo()
SOLVERS = {
    "fictitious play": mj.FictitiousPlay(),
    "both learn": mj.MirrorDescent(),
    "nature learns": mj.MirrorDescent("nature"),
    "the policymaker learns": mj.MirrorDescent("policymaker"),
    "column generation": mj.ColumnGeneration(),
}
KNOWN = [
    (mj.FixedAssignment((10, 20)), 1000, 0.032727712),
    (mj.FixedAssignment((10, 110)), 1000, 0.027573856),
    (mj.FixedAssignment((52, 55)), 1000, 0.016394217),
    (mj.FixedAssignment((50, 100)), 1000, 0.014703200),
    (mj.FixedAssignment((100, 200)), 1000, 0.010402652),
    (mj.FixedAssignment((5, 5), where=oracle.BAND), 1000, 0.035945883),
    (mj.FixedAssignment((50, 50), where=oracle.BAND), 1000, 0.016588486),
    (mj.Innovations((10, 10), 0.5), 1000, 0.046936631),
    (mj.Innovations((50, 50), 0.8), 1000, 0.016728401),
    (mj.FixedAssignment((3, 5, 8)), 100, 0.084414450),
    (mj.Innovations((5, 5, 5), 0.5), 100, 0.086988611),
]


@functools.cache
def lp_value(name):
    game, grid, allowed = ZOO[name]
    return oracle.lp_value(game, oracle.grid_states(game, grid, allowed))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ZOO)
def test_bounds_are_those_of_the_rule_and_prior_and_close_on_the_lp(name, solver):
    game, grid, allowed = ZOO[name]
    solution = mj.solve(game, SOLVERS[solver], grid=grid, atol=1e-9, rtol=0)
    assert solution.grid == grid
    assert solution.status in ("converged", "max_steps")
    oracle.check_solution(game, solution, allowed)
    assert solution.history.lower.max() <= lp_value(name) + 1e-9
    assert solution.history.upper.min() >= lp_value(name) - 1e-9
    assert solution.lower == pytest.approx(solution.history.lower.max(), abs=1e-11)
    assert solution.upper == pytest.approx(solution.history.upper.min(), abs=1e-11)
    scale = np.ptp(game.matrix) if name == "matrix" else 0.5
    assert solution.gap <= (1e-9 if solver == "column generation" else 0.02 * scale)


@pytest.mark.parametrize(("game", "grid", "value"), KNOWN)
def test_known_values(game, grid, value):
    exact = mj.solve(game, grid=grid, atol=1e-9, rtol=0)
    assert exact.status == "converged"
    assert value - 4e-9 <= exact.lower <= exact.upper <= value + 4e-9
    rough = mj.solve(game, mj.FictitiousPlay(), max_steps=300)
    assert rough.grid == grid
    assert rough.lower - 3e-9 <= value <= rough.upper + 3e-9


@pytest.mark.parametrize(("game", "grid", "value"), [KNOWN[i] for i in (0, 5, 7, 9)])
def test_mirror_descent_brackets_a_known_value_of_each_kind(game, grid, value):
    rough = mj.solve(game, mj.MirrorDescent(), max_steps=10)
    assert rough.grid == grid
    assert rough.lower - 3e-9 <= value <= rough.upper + 3e-9


def test_the_known_value_under_random_assignment():
    game = mj.RandomAssignment(6, (0.25, 0.75))
    assert round(mj.solve(game, grid=100).upper, 7) == 0.0783561
    for solver in (mj.FictitiousPlay(), mj.MirrorDescent()):
        solution = mj.solve(game, solver, grid=100, max_steps=300)
        assert solution.lower < 0.0783561 < solution.upper
