"""`iterate` and `value` under jit, vmap, grad and export."""

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import mmrjax as mj
from tests import oracle


def test_iterate_under_jit_and_vmap_matches_solve(x64):
    def problem(status_quo, eta):
        return mj.Innovations((4, 5), status_quo), mj.FictitiousPlay(mj.PolynomialWeights(5, eta))

    points = np.array([[0.313, 0.5], [0.617, 0.9]])
    batch = jax.jit(jax.vmap(lambda p: mj.iterate(*problem(*p), grid=60, steps=200)))(points)
    for i, point in enumerate(points):
        run, (game, solver) = jax.tree.map(lambda x, i=i: np.asarray(x[i]), batch), problem(*point)
        single = mj.solve(game, solver, grid=60, max_steps=10, rtol=0)
        np.testing.assert_allclose(np.array(run.history)[:, :10], single.history, atol=1e-12)
        worst = oracle.regrets(game, run.table, oracle.grid_states(game, 60)).max()
        assert 0 <= run.upper - worst < 1e-11
        assert 0 <= oracle.bayes_risk(game, *run.prior) - run.lower < 1e-11


@pytest.mark.parametrize("name", ["unequal", "predicate", "random", "matrix", "menu"])
def test_iterate_takes_a_traced_game_and_stops_early(name):
    game, grid, allowed = oracle.zoo()[name]
    run = jax.jit(lambda g: mj.iterate(g, mj.MirrorDescent(), grid=grid, steps=500, atol=0.1))(game)
    assert run.upper.dtype == np.float32
    assert run.steps < 500
    assert run.history.upper[-1] == run.upper
    assert run.lower <= oracle.lp_value(game, oracle.grid_states(game, grid, allowed)) <= run.upper


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize(
    ("game", "solver"),
    [
        (mj.FixedAssignment((20, 30)), mj.FictitiousPlay(search="dense")),
        (mj.Innovations((20, 20), 0.5), mj.FictitiousPlay(search="screened")),
        (mj.RandomAssignment(5, (0.4, 0.6), policy=mj.ShareBounds(0.1)), mj.MirrorDescent()),
        (
            mj.FixedAssignment((9, 9), where=oracle.BAND),
            mj.MirrorDescent("policymaker", optax.adam(1.0), mirror="euclidean"),
        ),
    ],
)
def test_lowering_for_accelerators(game, solver, platform):
    run = jax.jit(lambda game: tuple(mj.iterate(game, solver, grid=200, steps=50)[:3]))
    leaves, treedef = jax.tree.flatten(game)
    flat = jax.jit(lambda leaves: run(treedef.unflatten(leaves)))
    text = jax.export.export(flat, platforms=[platform])(leaves).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("HIGHEST, HIGHEST" in line for line in products)
    assert "xf64>" not in text and "<f64>" not in text
    assert "custom_call" not in text


def slope(function, x, step=1e-3):
    return (float(function(x + step)) - float(function(x - step))) / (2 * step)


@pytest.mark.parametrize(
    "design",
    [
        lambda x: mj.Innovations((4, 6), x),
        lambda x: mj.Innovations((7,), x, policy=mj.ShareBounds(0.1)),
        lambda x: mj.RandomAssignment(6, (x, 1 - x)),
        lambda x: mj.RandomAssignment(4, (x / 2, 1 - x / 2), 1 - x, where="mu1 <= 0.9"),
        lambda x: mj.MatrixGame([[x, 1.0, 0.0], [1.0, x**2, 0.1]]),
    ],
)
def test_derivatives_match_finite_differences(design, x64):
    def value(x):
        return mj.value(design(x))

    compiled, derivative = jax.jit(jax.value_and_grad(value))(0.37)
    solution = mj.solve(design(0.37), atol=1e-9, rtol=0)
    assert solution.lower <= compiled <= solution.upper
    # A short step, since the value has kinks: one of these games has one at 0.3705.
    assert derivative == pytest.approx(slope(value, 0.37, 1e-4), abs=2e-5)
    assert jax.grad(value)(0.37) == pytest.approx(float(derivative), abs=1e-12)


def test_value_under_vmap_in_float32():
    def value(status_quo):
        return mj.value(mj.Innovations((5,), status_quo))

    points = jnp.array([0.25, 0.625])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(points)
    assert values.dtype == slopes.dtype == np.float32
    np.testing.assert_allclose(
        values, [mj.solve(mj.Innovations((5,), q)).upper for q in points], rtol=2e-6
    )
    np.testing.assert_allclose(slopes, [slope(value, float(q)) for q in points], atol=3e-5)


def test_the_gradient_in_a_whole_game_is_a_game():
    gradient = jax.grad(mj.value)(mj.MatrixGame([[3.0, 0.0], [0.0, 1.0]]))
    np.testing.assert_allclose(gradient.matrix, np.outer([0.25, 0.75], [0.25, 0.75]), atol=1e-6)


@pytest.mark.filterwarnings("ignore:value gives NaN")
def test_a_traced_leaf_that_makes_no_game_gives_nan():
    assert np.isnan(jax.jit(lambda q: mj.value(mj.Innovations((2,), q)))(1.5))


def test_a_start_outside_the_policy_is_refused_under_jit_too():
    start = mj.empirical_success(mj.Innovations((3, 4), 0.5)).table

    def run(status_quo, start):
        game = mj.Innovations((3, 4), status_quo, policy=mj.ShareBounds(0.2), benchmark="best_arm")
        return mj.iterate(game, mj.FictitiousPlay(start=start), grid=20, steps=2).upper

    with pytest.raises(mj.InputError, match="policy allows"):
        jax.jit(lambda status_quo: run(status_quo, start))(0.5)
    with pytest.raises(mj.InputError, match="cannot be traced"):
        jax.jit(run)(0.5, start)


RUNS = {
    "weights": lambda x: (
        mj.FixedAssignment((4, 6)),
        mj.FictitiousPlay(mj.PolynomialWeights(5, x), temperature=0.3),
    ),
    "closure": lambda x: (mj.Innovations((4, 6), 0.43), mj.FictitiousPlay(lambda n: (5 + n) ** -x)),
    "screen": lambda x: (mj.Innovations((5, 5), x), mj.FictitiousPlay(search="screened")),
    "temperature": lambda x: (
        mj.Innovations((5,), x),
        mj.FictitiousPlay(mj.AdaptiveWeights(x), temperature=x),
    ),
    "payoff": lambda x: (
        mj.FixedAssignment((3, 4), payoff=mj.Payoff(caution=3 * x, observed=x)),
        mj.MirrorDescent(),
    ),
    "adam": lambda x: (
        mj.FixedAssignment((3, 4), where=oracle.BAND),
        mj.MirrorDescent("both", optax.adam(x / 4)),
    ),
    "euclidean": lambda x: (
        mj.RandomAssignment(3, (x, 1 - x)),
        mj.MirrorDescent(mirror="euclidean", step_scale=x),
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_runs_derivatives_match_finite_differences(name, x64):
    def gap(x):
        run = mj.iterate(*RUNS[name](x), grid=101 if name == "screen" else 10, steps=13)
        return run.history.upper[-1] - 0.5 * run.history.lower[-1]

    backward = jax.jit(jax.value_and_grad(gap))
    derivative = float(backward(0.613)[1])
    assert abs(derivative) > 1e-5
    assert derivative == pytest.approx(slope(lambda x: backward(x)[0], 0.613, 1e-7), rel=1e-5)
    if name in ("weights", "screen"):
        assert float(jax.jit(jax.jacfwd(gap))(0.613)) == pytest.approx(derivative, rel=1e-9)


def test_reverse_mode_keeps_about_the_root_of_the_steps(x64):
    def upper(eta):
        solver = mj.FictitiousPlay(mj.PolynomialWeights(5, eta), temperature=0.3)
        return mj.iterate(mj.FixedAssignment((50, 50)), solver, grid=200).upper

    planned = jax.jit(jax.grad(upper)).lower(0.7).compile().memory_analysis()
    assert 0 < planned.temp_size_in_bytes < 2**28
