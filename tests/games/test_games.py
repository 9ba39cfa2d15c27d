import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mmrjax as mj
from tests import oracle

TRIALS = {name: game for name, (game, _, _) in oracle.zoo().items() if name != "matrix"}
TRIALS["three at random"] = mj.RandomAssignment(3, (0.2, 0.0, 0.8))


@pytest.mark.parametrize("name", TRIALS)
def test_regret_on_the_host_and_under_jit_and_vmap(name, x64):
    game, rng = TRIALS[name], np.random.default_rng(0)
    table = oracle.random_table(rng, game.rule_shape, "noisy")
    means = oracle.with_status_quo(
        game, np.clip(rng.uniform(-0.2, 1.2, (20, oracle.arms(game))), 0, 1)
    )
    truth = oracle.regrets(game, table, means)
    np.testing.assert_allclose(game.regret(table, means), truth, atol=1e-14)
    compiled = jax.jit(jax.vmap(lambda g, t, m: g.regret(t, m), (None, None, 0)))
    np.testing.assert_allclose(compiled(game, table, means), truth, atol=1e-14)
    likelihood = game.likelihood(means).reshape(20, -1)
    np.testing.assert_allclose(likelihood, oracle.likelihood(game, means), atol=1e-14)


@pytest.mark.parametrize("name", ["unequal", "empty arm", "innovations", "random"])
def test_gradients_at_means_of_0_and_1(name, x64):
    game = TRIALS[name]
    table = oracle.random_table(np.random.default_rng(1), game.rule_shape, "noisy")
    slope = jax.jit(jax.grad(lambda means: game.regret(table, means)))
    for state in oracle.with_status_quo(game, np.array([[0.0, 1.0], [1.0, 0.0], [0.0, 0.3]])):
        for arm in range(2):
            step = np.eye(len(state))[arm] * (1e-5 if state[arm] < 1 else -1e-5)
            a, b, c = oracle.regrets(game, table, state + np.arange(3)[:, None] * step)
            assert slope(state)[arm] == pytest.approx((4 * b - 3 * a - c) / 2 / step[arm], abs=1e-7)


def test_leaves_are_batched_and_differentiated():
    table = mj.empirical_success(mj.RandomAssignment(4, (0.5, 0.5))).table

    def regret(share):
        return mj.RandomAssignment(4, jnp.stack([share, 1 - share])).regret(table, [0.3, 0.6])

    shares = jnp.array([0.0, 0.25, 1.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(regret)))(shares)
    assert values.dtype == np.float32
    for share, value, slope in zip(shares.tolist(), values, slopes):
        step = 1e-7 if share < 1 else -1e-7
        games = [mj.RandomAssignment(4, (p, 1 - p)) for p in (share, share + step)]
        here, there = (oracle.regrets(game, table, np.array([[0.3, 0.6]]))[0] for game in games)
        assert value == pytest.approx(here, abs=1e-6)
        assert slope == pytest.approx((there - here) / step, abs=1e-5)


@pytest.mark.parametrize(
    ("game", "value"),
    [
        (mj.FixedAssignment((5, 5)), 0.054308893),
        (mj.FixedAssignment((145, 145)), 0.009984789),
        (mj.FixedAssignment((300, 300)), 0.006940302),
        (mj.RandomAssignment(9, (0.5, 0.5)), 0.054308893),
        (mj.RandomAssignment(10, (0.5, 0.5)), 0.054308893),
        (mj.FixedAssignment((0, 9)), 0.25),
        (mj.FixedAssignment((9, 0)), 0.25),
        (mj.FixedAssignment((0, 0)), 0.5),
    ],
)
def test_closed_forms_attain_their_values(game, value):
    known = mj.closed_form(game)
    worst = mj.max_regret(game, known.rule)
    assert known.value == pytest.approx(value, abs=1e-9)
    assert worst.lower <= known.value <= worst.upper


@pytest.mark.parametrize("size", [10**7, 10**8, 10**9, 10**10])
def test_the_formula_keeps_its_digits_in_huge_trials(size):
    # The normal limit is the maximum of z Phi(-z), over the root of the total. The value exceeds it
    # by a share of less than 1 / size.
    limit = 0.16997120747990366 / (2 * size) ** 0.5
    value = mj.closed_form(mj.FixedAssignment((size, size))).value
    assert limit < value < limit * (1 + 1 / size)


def test_a_number_beyond_a_float_is_bad_input():
    with pytest.raises(mj.InputError, match="finite number"):
        mj.z_test(mj.FixedAssignment((2, 2)), level=10**400)


def test_most_successes_is_optimal_for_three_equal_arms():
    game = mj.FixedAssignment((2, 2, 2))
    states = oracle.grid_states(game, 12)
    worst = oracle.regrets(game, mj.closed_form(game).rule.table, states).max()
    assert worst == pytest.approx(oracle.lp_value(game, states), abs=1e-8)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mj.FixedAssignment((-1, 5)), "sizes"),
        (lambda: mj.FixedAssignment((2.5, 5)), "whole number"),
        (lambda: mj.FixedAssignment((np.nan, 5)), "nan"),
        (lambda: mj.FixedAssignment((True, 5)), "whole number"),
        (lambda: mj.FixedAssignment(5), "one number per arm"),
        (lambda: mj.FixedAssignment((5,)), "two choices"),
        (lambda: mj.FixedAssignment((1,) * 101), "limit is 100"),
        (lambda: mj.FixedAssignment((1, 1), benchmark="best"), "benchmark"),
        (lambda: mj.FixedAssignment((1, 1), where=3), "where"),
        (lambda: mj.Innovations((5,), 1.2), r"status_quo .* \[0, 1\]"),
        (lambda: mj.Innovations((5,), np.nan), "NaN"),
        (lambda: mj.RandomAssignment(5, (0.5, 0.6)), "sum to 1"),
        (lambda: mj.RandomAssignment(5, (1.5, -0.5)), "negative"),
        (lambda: mj.RandomAssignment(-5, (0.5, 0.5)), "total"),
        (lambda: mj.MatrixGame([1, 2]), "row for each action"),
        (lambda: mj.MatrixGame([[1, np.inf]]), "finite"),
        (lambda: mj.MatrixGame([[1, 2], [3]]), "rectangular"),
        (lambda: mj.closed_form(mj.FixedAssignment((2, 3))), "No formula"),
        (lambda: mj.FixedAssignment((1, 1)).regret(np.ones((2, 2)), [0, 1]), "shape"),
        (lambda: mj.FixedAssignment((0, 0)).regret([[[0, 1]]], [0, 2]), r"\[0, 1\]"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(mj.InputError, match=cause):
        make()
