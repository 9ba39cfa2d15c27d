"""A game and a solver written as a user would, against the public names alone."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog

import mmrjax as mj


class NoisyTest(mj.AbstractGame):
    """Two readings, each right with probability `accuracy`, of whether a patient is ill."""

    accuracy: float

    @property
    def rule_shape(self):
        return (3, 2)

    def states(self, grid):
        return np.linspace(0, 1, grid + 1)[:, None]

    def likelihood(self, means):
        p = self.accuracy * means[0] + (1 - self.accuracy) * (1 - means[0])
        return jnp.array([(1 - p) ** 2, 2 * p * (1 - p), p**2])

    def loss(self, means):
        return jnp.maximum(jnp.array([means[0] - 0.4, 0.4 - means[0]]), 0)


def truth(accuracy, grid):
    ill = np.linspace(0, 1, grid + 1)
    p = accuracy * ill + (1 - accuracy) * (1 - ill)
    slopes = np.c_[(1 - p) ** 2, 2 * p * (1 - p), p**2] * (0.4 - ill)[:, None]
    bounds = [(0, 1)] * 3 + [(None, None)]
    return linprog(
        [0, 0, 0, 1], np.c_[slopes, -np.ones(grid + 1)], -np.maximum(ill - 0.4, 0), bounds=bounds
    ).fun


class Hedge(mj.AbstractSolver):
    rate: float = 5.0

    def init(self, game):
        return jnp.where(game.allowed, 0.0, -jnp.inf), game.start

    def step(self, game, state, n):
        scores, average = state
        prior = jax.nn.softmax(scores)
        reply, lower = game.best_rule(game.losses(prior))
        average = average + (reply - average) / n
        upper = game.worst_state(average)[1]
        return (scores + self.rate * game.regrets(reply), average), mj.Step(
            lower, upper, average, prior
        )


class Boastful(Hedge):
    def step(self, game, state, n):
        state, step = super().step(game, state, n)
        return state, step._replace(upper=step.upper / 2)


@pytest.mark.parametrize("solver", [None, mj.FictitiousPlay(), mj.MirrorDescent(), Hedge()])
def test_a_users_game_in_solve(solver, tmp_path):
    solution = mj.solve(NoisyTest(0.9), solver, grid=50)
    assert solution.lower - 1e-9 <= truth(0.9, 50) <= solution.upper + 1e-9
    assert solution.gap < 5e-3
    assert solution.grid == 50
    solution.save(tmp_path / "s")
    assert np.array_equal(mj.load(tmp_path / "s").rule(1), solution.rule.table[1])


def test_a_users_game_and_solver_in_compare_and_sweep():
    compared = mj.compare(
        mj.FixedAssignment((5, 5)), {"mine": Hedge(), "exact": mj.ColumnGeneration()}, grid=40
    )
    assert compared.lower.max() <= compared.upper.min()
    assert (compared.best_upper - compared.best_lower).max() < 5e-3
    axes = {"accuracy": [0.7, 0.9], "rate": [1.0, 5.0]}
    swept = mj.sweep(lambda accuracy, rate: (NoisyTest(accuracy), Hedge(rate)), axes, grid=50)
    for accuracy in axes["accuracy"]:
        row = swept.sel(accuracy=accuracy)
        assert row.best_lower.max() <= truth(accuracy, 50) <= row.best_upper.min()
        assert (row.best_upper - row.best_lower).max() < 0.01


def test_the_value_of_a_users_game_is_differentiable(x64):
    slope = eqx.filter_grad(lambda game: mj.value(game, grid=50))(NoisyTest(jnp.array(0.87)))
    assert slope.accuracy == pytest.approx((truth(0.8701, 50) - truth(0.8699, 50)) / 2e-4, abs=1e-4)


def test_a_solvers_false_claim_is_not_passed_on():
    solution = mj.solve(NoisyTest(0.9), Boastful(), grid=50)
    assert solution.status == "unsound"
    assert solution.history.lower.max() <= truth(0.9, 50) <= solution.history.upper.min()
    assert solution.lower <= truth(0.9, 50) <= solution.upper


def test_a_likelihood_that_is_no_distribution_is_refused():
    class Faulty(NoisyTest):
        def likelihood(self, means):
            return jnp.ones(3)

    with pytest.raises(mj.InputError, match="sum to 1"):
        mj.solve(Faulty(0.9))
