"""The index search as an ordinary solver, and the final check of its answers."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.stats import binom

import mmrjax as mj
from mmrjax.errors import CrossedBounds
from mmrjax.nature.large import space
from mmrjax.nature.large.effort import effort_for
from mmrjax.numerics import clock
from mmrjax.runs.settings import Settings, solver_for
from mmrjax.solvers.base import Aim
from tests import oracle

LARGE = mj.FixedAssignment((20_000, 20_000))


@pytest.fixture(scope="module")
def large():
    return mj.solve(LARGE)


def regret_of_the_higher_count(size, low, high):
    """Of empirical success with two equal arms, straight from SciPy's binomial."""
    counts = np.arange(size + 1)
    loses = binom.cdf(counts - 1, size, high) + binom.pmf(counts, size, high) / 2
    return (high - low) * binom.pmf(counts, size, low) @ loses


@pytest.mark.parametrize(
    "game",
    [
        mj.FixedAssignment((0, 3)),
        mj.Innovations((7,), 0.3, where="mu1 <= 0.6"),
        mj.FixedAssignment((9, 4), payoff=mj.Payoff(costs=(0.1, 0), caution=3)),
    ],
    ids=repr,
)
def test_its_bounds_are_true_at_any_size_and_whatever_the_grid(game):
    solution = mj.solve(game, mj.IndexSearch(), grid=7, rtol=0.3)
    assert (solution.solver, solution.grid, solution.steps) == ("index-rule", None, 1)
    assert solution.prior.weights.min() > 0
    assert solution.lower <= mj.solve(game).upper
    assert mj.max_regret(game, solution.rule.table).lower <= solution.upper


def test_it_can_be_stepped_by_hand_on_the_problem_of_column_generation():
    game = mj.FixedAssignment((6, 9))
    solver, problem = mj.IndexSearch(), mj.pose(game)
    state, step = solver.step(problem, solver.init(problem), 1, Aim(rtol=0.3))
    assert solver.terminate(problem, state)
    states, weights = step.prior
    assert step.lower <= oracle.bayes_risk(game, problem.means(states), weights)
    assert problem.nature.worst(problem, step.rule, None).upper <= step.upper


def test_a_large_trial_has_a_formula_a_value_and_a_regret(large):
    formula = mj.closed_form(LARGE)
    assert large.status == "approximate"
    assert large.lower <= formula.value <= large.upper <= 1.01 * large.lower
    assert float(mj.value(LARGE)) == pytest.approx(formula.value, rel=1e-6)
    truth = regret_of_the_higher_count(20_000, 0.498, 0.502)
    for rule in (large.rule, formula.rule, mj.empirical_success(LARGE)):
        assert LARGE.regret(rule, [[0.498, 0.502]] * 2) == pytest.approx([truth] * 2, rel=1e-8)


@pytest.mark.parametrize("make", [mj.z_test, mj.empirical_success])
def test_any_score_rule_has_a_regret_without_a_table(make):
    game = mj.Innovations((60_000,), 0.3, payoff=mj.Payoff(costs=(0.001, 0)))
    rule = make(game)
    keeps = binom.pmf(np.arange(60_001), 60_000, 0.303) @ rule(np.arange(60_001)[:, None])[:, 1]
    assert game.regret(rule, [0.303]) == pytest.approx(0.002 * keeps, rel=1e-8)
    with pytest.raises(mj.InputError, match="outside jit"):
        jax.grad(lambda mean: game.regret(rule, mean[None]))(0.303)


def test_a_value_without_a_table_says_how_well_it_is_known_and_has_no_derivative(monkeypatch):
    # With less work allowed, the search gives up sooner on a tolerance that it cannot meet.
    monkeypatch.setattr(space, "effort_for", lambda trial: effort_for(trial)._replace(work=3e8))

    def value(cost, **options):
        game = mj.FixedAssignment((20_000, 20_000), payoff=mj.Payoff(costs=(0, cost)))
        return mj.value(game, **options)

    with pytest.warns(UserWarning, match="known only to within"):
        alone = float(value(1e-4))
    assert jax.jit(lambda cost: value(cost, atol=5e-4))(1e-4) == pytest.approx(alone, abs=5e-4)
    with pytest.raises(mj.InputError, match="too large"):
        jax.grad(value)(1e-4)


@pytest.mark.parametrize("sizes", [(60_000,), (3500, 3500), (60, 60, 60), (9, 9), (10**6, 10**6)])
def test_a_looser_tolerance_never_chooses_a_heavier_algorithm(sizes):
    game = mj.Innovations(sizes, 0.5)
    tolerances = [0, 1e-9, 1e-6, 1e-4, 0.02, 1]
    is_index = [
        [
            isinstance(solver_for(game, None, Settings(atol=atol, rtol=rtol)), mj.IndexSearch)
            for rtol in tolerances
        ]
        for atol in tolerances
    ]
    for axis in (0, 1):
        assert (np.diff(np.array(is_index, int), axis=axis) >= 0).all()
    assert is_index[0][-2] == (sizes != (9, 9))


def test_each_refusal_names_the_other_solver():
    with pytest.raises(mj.InputError, match="random assignment.*ColumnGeneration"):
        mj.solve(mj.RandomAssignment(6, (0.5, 0.5)), mj.IndexSearch())
    with pytest.raises(mj.InputError, match="defined by code"):
        mj.solve(mj.MatrixGame([[0, 1], [1, 0]]), mj.IndexSearch())
    with pytest.raises(mj.InputError, match="IndexSearch"):
        mj.solve(mj.FixedAssignment((10**6, 10**6)), mj.ColumnGeneration())


class Tampering(mj.IndexSearch):
    change: object

    def step(self, game, state, n, aim=None):
        state, step = super().step(game, state, n, aim)
        return state, self.change(step)


def with_only_the_worst_state_harmful(step):
    """The prior sees no regret, so only the state listed without weight can expose the bound."""
    states, weights = step.prior
    states = np.where(weights[:, None] > 0, 0.5, states)
    return step._replace(lower=0.0, upper=step.upper / 2, prior=(states, weights))


def with_a_worse_rule(step):
    return step._replace(rule=dataclasses.replace(step.rule, tilts=(0.01, 0.0)))


@pytest.mark.parametrize(
    "change",
    [
        lambda step: step._replace(lower=step.lower / 2, upper=0.98 * step.upper),
        lambda step: step._replace(lower=1.02 * step.lower, upper=2 * step.upper),
        with_only_the_worst_state_harmful,
        with_a_worse_rule,
    ],
    ids=["upper", "lower", "worst state", "rule"],
)
def test_the_final_check_catches_a_false_bound_that_crosses_no_other(change):
    with pytest.raises(CrossedBounds):
        mj.solve(LARGE, Tampering(change), rtol=0.01)


def test_a_fair_coin_too_large_for_a_table_has_the_value_of_equal_arms():
    value = mj.value(mj.RandomAssignment(40_000, (0.5, 0.5)))
    assert float(value) == pytest.approx(mj.closed_form(LARGE).value, rel=1e-6)


def test_a_time_limit_ends_a_descent_through_the_blocks():
    # Here the clock counts work. Near an arm of known mean, blocks can be halved very often.
    game = mj.FixedAssignment((10**8, 10**8), where="mu2 == 0.3", payoff=mj.Payoff(caution=1e-3))
    started = clock.now()
    mj.solve(game, max_seconds=0.3)
    assert clock.now() - started < 1
