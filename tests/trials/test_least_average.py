"""A table from `decide` has the least average regret among the rules that are nearly minimax."""

import itertools
import math
import time

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import mmrjax as mj
from mmrjax.numerics import clock, cubature
from mmrjax.solvers.least_average import second_stage
from tests import oracle

GRID = 100


def decided(sizes, successes=None, **options):
    return mj.decide(sizes=sizes, successes=successes or (0,) * len(sizes), **options)


def falls(shape):
    """A row for each step of one success on an arm, which gives the fall in its probability."""
    places = np.arange(math.prod(shape)).reshape(shape)
    unit = sparse.eye(places.size, format="csr")
    rows = []
    for arm in range(len(shape) - 1):
        own = np.moveaxis(places[..., arm], arm, 0)
        rows.append(unit[own[:-1].ravel()] - unit[own[1:].ravel()])
    return sparse.vstack(rows)


def least_average_by_one_program(game, states, cap):
    costs = oracle.likelihood(game, states)[:, :, None] * oracle.losses(game, states)[:, None, :]
    _, samples, choices = costs.shape
    # Scaled up, since HiGHS has absolute tolerances and drops small coefficients.
    rows = 1e4 * costs.reshape(len(states), -1)
    monotone = falls(game.rule_shape)
    result = linprog(
        rows.mean(0),
        A_ub=sparse.vstack([sparse.csr_array(rows), monotone]),
        b_ub=np.r_[np.full(len(states), 1e4 * cap), np.zeros(monotone.shape[0])],
        A_eq=np.kron(np.eye(samples), np.ones(choices)),
        b_eq=np.ones(samples),
    )
    assert result.success
    return result.fun / 1e4


@pytest.mark.parametrize(
    ("sizes", "options", "grid", "allowed"),
    [
        ((5, 14), {}, 40, None),
        ((4, 7), {"status_quo": 0.35}, 40, None),
        ((6, 8), {"where": oracle.BAND}, 40, oracle.in_band),
        ((3, 4, 6), {}, 10, None),
    ],
    ids=["two arms", "status quo", "band", "three arms"],
)
def test_the_average_is_that_of_one_linear_program(sizes, options, grid, allowed):
    solution = decided(sizes, limits={"grid": grid}, **options).solution
    states = oracle.grid_states(solution.game, grid, allowed)
    value = oracle.lp_value(solution.game, states)
    regrets = oracle.regrets(solution.game, solution.rule.table, states)
    assert regrets.max() <= solution.upper <= (1.002 if len(sizes) == 2 else 1.01) * value
    least = least_average_by_one_program(solution.game, states, 1.001 * value)
    assert regrets.mean() <= least * (1 + 1e-4)
    # The test can fail: a rule with half the slack does worse on average.
    assert least_average_by_one_program(solution.game, states, 1.0005 * value) > regrets.mean()


@pytest.mark.parametrize(
    ("sizes", "options", "average"),
    [
        ((6, 39), {}, 0.012772),
        ((12, 39), {}, 0.007988),
        ((30, 30), {"status_quo": 0.3, "payoff": mj.Payoff(caution=3)}, 0.008012),
    ],
    ids=str,
)
def test_averages_that_were_found_by_cutting_planes_on_the_whole_grid(sizes, options, average):
    solution = decided(sizes, limits={"grid": GRID}, **options).solution
    states = oracle.grid_states(solution.game, GRID)
    regrets = solution.game.regret(solution.rule, states)
    assert regrets.mean() == pytest.approx(average, rel=5e-4)


@pytest.mark.parametrize("size", [1, 2, 20, 57, 100, 213, 335])
def test_equal_arms_follow_the_counts_exactly(size):
    first, second = np.indices((size + 1, size + 1))
    rule = decided((size, size)).solution.rule
    np.testing.assert_allclose(rule.table[..., 1], (1 + np.sign(second - first)) / 2, atol=1e-12)


@pytest.mark.parametrize(
    ("sizes", "successes", "options", "probabilities"),
    [
        ((30, 30), (15, 15), {"status_quo": 0.3, "payoff": mj.Payoff(caution=3)}, (0.5, 0.5, 0)),
        ((200, 200), (0, 0), {"payoff": mj.Payoff(caution=5)}, (1, 0)),
        ((2000, 2000), (0, 0), {"payoff": mj.Payoff(caution=5)}, (1, 0)),
        ((10, 10, 11), (10, 5, 11), {}, (0, 0, 1)),
        ((10, 10, 11), (10, 6, 11), {}, (0, 0, 1)),
    ],
    ids=str,
)
def test_samples_that_the_worst_case_never_reaches(sizes, successes, options, probabilities):
    decision = decided(sizes, successes, **options)
    assert decision.probabilities == pytest.approx(probabilities, abs=1e-9)


@pytest.mark.parametrize(
    ("sizes", "rtol"), [((9, 25), 1e-7), ((9, 25), 1e-6), ((9, 25), 1e-3), ((3, 4, 6), 1e-4)]
)
def test_a_tolerance_is_still_met(sizes, rtol):
    decision = decided(sizes, limits={"rtol": rtol})
    assert decision.solution.status == "converged"
    assert decision.max_regret <= (1 + rtol) * decision.minimax_lower


@pytest.mark.parametrize(
    ("sizes", "options"), [((8, 9, 11), {"where": "mu1 <= mu2"}), ((3000, 4000), {})], ids=str
)
def test_no_default_depends_on_the_clock(sizes, options, monkeypatch):
    def on_a_clock(seconds_per_reading):
        readings = itertools.count(step=seconds_per_reading)
        token = clock._WORK_CLOCK.set(None)
        with monkeypatch.context() as patch:
            patch.setattr(time, "monotonic", lambda: next(readings))
            patch.setattr(time, "perf_counter", lambda: next(readings))
            try:
                return decided(sizes, **options).solution
            finally:
                clock._WORK_CLOCK.reset(token)

    fast = on_a_clock(1e-9)
    slow = on_a_clock(100.0)
    samples = np.random.default_rng(0).binomial(sizes, 0.5, (500, len(sizes)))
    assert (fast.lower, fast.upper) == (slow.lower, slow.upper)
    assert np.array_equal(fast.rule(samples), slow.rule(samples))


@pytest.mark.parametrize("sizes", [(3, 30), (6, 39)], ids=str)
def test_after_an_unfinished_search_the_rule_is_monotone_or_said_not_to_be(sizes, monkeypatch):
    monkeypatch.setattr(second_stage, "least_average", lambda *_, **__: None)
    decision = decided(sizes)
    game, table = decision.solution.game, decision.solution.rule.table
    (note,) = (note for note in decision.notes if "did not finish" in note)
    assert ("not monotone" in note) == ((falls(table.shape) @ table.ravel()).max() > 1e-7)
    assert oracle.regrets(game, table, oracle.grid_states(game, 40)).max() <= decision.max_regret
    assert decision.max_regret <= 1.011 * decision.minimax_lower


def test_the_average_over_a_simplex_is_dirichlets_integral():
    points, weights = cubature.on_polytope(np.r_[np.zeros((1, 3)), np.eye(3)], 5, 10**4)
    for powers in [(0, 0, 0), (1, 2, 3), (7, 0, 2)]:
        exact = 6 * math.prod(map(math.factorial, powers)) / math.factorial(sum(powers) + 3)
        assert weights @ (points**powers).prod(1) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(
    ("corners", "mean_product"),
    [([[0, 0], [1, 1]], 1 / 3), ([[0, 0], [0, 1], [1, 0], [1, 1]], 1 / 4), ([[0.5, 0.2]], 0.1)],
)
def test_the_average_over_a_line_a_square_and_a_point(corners, mean_product):
    points, weights = cubature.on_polytope(np.array(corners, float), 3, 100)
    assert weights @ points.prod(1) == pytest.approx(mean_product, rel=1e-12)
