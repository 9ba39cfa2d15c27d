"""A design, a payoff and a solver from outside the package, against an LP written with SciPy."""

import ast
import itertools
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import betabinom

import mmrjax as mj
from tests import oracle
from tests.outside.design import Clustered
from tests.outside.payoff import Priced
from tests.outside.solver import LateAverages

GRID = 48


def truth(sizes, concentration, worth, cost):
    means = np.array(list(itertools.product(np.arange(GRID + 1) / GRID, repeat=2)))
    first, second = (
        betabinom.pmf(np.arange(n + 1), n, 1 + concentration * mean, 1 + concentration * (1 - mean))
        for n, mean in zip(sizes, means.T[:, :, None])
    )
    welfare = means * [1, worth] - [0, cost]
    likelihood = (first[:, :, None] * second[:, None]).reshape(len(means), -1)
    return oracle.written_out_value(likelihood, welfare.max(1, keepdims=True) - welfare)


@pytest.mark.parametrize("name", ["design", "payoff", "solver"])
def test_each_is_one_short_file_of_public_names(name):
    text = Path(__file__).with_name(f"{name}.py").read_text()
    used = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Attribute)]
    assert len(text.splitlines()) < 40
    assert "from mmrjax" not in text
    assert {node.attr for node in used if ast.unparse(node.value) == "mj"} <= set(mj.__all__)
    assert [node.attr for node in used if node.attr.startswith("_")] == []


@pytest.mark.parametrize(
    ("solver", "gap"), [(None, 1e-6), (LateAverages(), 1e-3), (mj.MirrorDescent(), 1e-3)]
)
@pytest.mark.parametrize(("sizes", "worth", "cost"), [((3, 4), 1.5, 0.3), ((3, 3), 1.0, 0.0)])
def test_all_three_together(solver, gap, sizes, worth, cost):
    game = mj.Game(Clustered(sizes, 8.0), payoff=Priced(worth, cost))
    solution = mj.solve(game, solver, grid=GRID)
    assert solution.lower - 1e-9 <= truth(sizes, 8.0, worth, cost) <= solution.upper + 1e-9
    assert solution.gap < gap
    assert (solution.grid, solution.status != "unsound") == (GRID, True)


def test_a_users_solver_has_the_screen_and_symmetry(x64):
    _, finite = LateAverages().make_problem(mj.Game(Clustered((3, 3), 8.0), payoff=Priced()), GRID)
    assert len(finite.symmetries) == 1
    assert finite.nature.init(finite).shape == (4, 4)


def test_their_numbers_sweep_after_one_compilation(compilations):
    def build(concentration, cost, pace):
        return mj.Game(Clustered((3, 4), concentration), payoff=Priced(1.5, cost)), LateAverages(
            pace
        )

    axes = {"concentration": [4.0, 8.0], "cost": [0.1, 0.3], "pace": [3.0, 4.0]}
    swept = mj.sweep(build, axes, grid=GRID, max_steps=300)
    assert [c["fun_name"] for c in compilations].count("jit(mmrjax_program)") == 1
    point = swept.sel(concentration=4.0, cost=0.3)
    assert point.best_lower.max() <= truth((3, 4), 4.0, 1.5, 0.3) <= point.best_upper.min()


def test_the_value_is_differentiable_in_their_numbers(x64):
    game = mj.Game(Clustered((2, 2), jnp.array(8.0)), payoff=Priced(1.5, jnp.array(0.27)))
    slope = eqx.filter_grad(lambda game: mj.value(game, grid=GRID))(game)
    ends = [(8.001, 0.27), (7.999, 0.27), (8, 0.2701), (8, 0.2699)]
    a, b, c, d = (truth((2, 2), concentration, 1.5, cost) for concentration, cost in ends)
    assert slope.design.concentration == pytest.approx((a - b) / 2e-3, abs=1e-5)
    assert slope.payoff.cost == pytest.approx((c - d) / 2e-4, abs=1e-4)


def test_they_may_be_traced_in_iterate(x64):
    def bounds(concentration, cost):
        game = mj.Game(Clustered((3, 4), concentration), payoff=Priced(1.5, cost))
        return mj.iterate(game, LateAverages(), grid=GRID, steps=500)[:2]

    lower, upper = jax.jit(bounds)(8.0, 0.3)
    assert lower <= truth((3, 4), 8.0, 1.5, 0.3) <= upper < lower + 3e-3


class OneAttack(mj.AbstractSolver):
    """On the host, over all means: the start, and the prior on its worst state."""

    boast: float = 1.0
    on_host = True

    def make_problem(self, game, grid):
        return self, mj.pose(game, grid)

    def init(self, game):
        return None

    def step(self, game, state, n):
        states, upper, _ = game.nature.worst(game, game.start, None)
        prior = states[:1], np.ones(1)
        lower = game.best_rule(game.losses_at(*prior))[1]
        return state, mj.Step(lower, self.boast * upper, game.start, prior)

    def terminate(self, game, state):
        return True


@pytest.mark.parametrize(("boast", "status"), [(1.0, "stalled"), (0.99, "unsound")])
def test_a_users_solver_on_the_host_is_checked_over_all_means(boast, status):
    solution = mj.solve(mj.FixedAssignment((5, 5)), OneAttack(boast), rtol=0)
    assert (solution.status, solution.steps, solution.grid) == (status, 1, None)
    assert solution.lower <= 0.0543088931 and 0.054308893 <= solution.upper < 0.05431


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda state, step: (state, step._replace(rule=step.rule.T)), "choices come first"),
        (lambda state, step: (state, step._replace(upper=step.rule)), "upper bound has shape"),
        (lambda state, step: (state, step._replace(prior=jnp.ones(3))), r"needs shape \(121,\)"),
        (lambda state, step: ((state[0][0], *state[1:]), step), "shape that init gave"),
    ],
)
def test_a_step_that_breaks_the_contract_is_named(change, cause):
    class Faulty(LateAverages):
        def step(self, game, state, n):
            return change(*super().step(game, state, n))

    with pytest.raises(mj.InputError, match=cause):
        mj.solve(mj.FixedAssignment((2, 3)), Faulty(), grid=10)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (lambda means: np.ones((len(means), 2)), "sum to 1"),
        (lambda means: np.ones((len(means), 3)) / 3, r"needs shape \(11, 2\)"),
        (lambda means: np.full((len(means), 2), np.nan), "finite"),
    ],
)
def test_a_faulty_design_is_named(rows, cause):
    class Faulty(mj.AbstractDesign):
        counts = (2, 2)

        def likelihood(self, arm, means):
            return rows(means)

    with pytest.raises(mj.InputError, match=cause):
        mj.solve(mj.Game(Faulty()), grid=10)
