import numpy as np
import pytest

import mmrjax as mj
from tests import oracle


def test_145_per_arm_and_the_z_test_there():
    plan = mj.plan(0.01)
    assert plan.sizes == (145, 145)
    assert plan.max_regret == pytest.approx(0.009984789, abs=1e-9)
    result = mj.evaluate(mj.FixedAssignment(plan.sizes), "z-test")
    assert round(result.upper, 4) == 0.0485
    assert result.minimax.lower <= plan.max_regret <= result.minimax.upper


def test_a_formula_reaches_large_trials():
    assert mj.plan(1e-4).sizes[0] == pytest.approx((0.16997 / 1e-4) ** 2 / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "game"),
    [
        ({"ratio": (2, 4)}, lambda k: mj.FixedAssignment((k, 2 * k))),
        ({"status_quo": 0.3}, lambda k: mj.Innovations((k,), 0.3)),
        ({"where": oracle.BAND}, lambda k: mj.FixedAssignment((k, k), where=oracle.BAND)),
        ({"ratio": (1, 1.5)}, lambda k: mj.FixedAssignment((k, -(-3 * k // 2)))),
    ],
)
def test_the_minimax_plan_is_the_smallest(options, game):
    plan = mj.plan(0.03, **options)
    assert plan.sizes == game(plan.sizes[0]).sizes
    assert mj.solve(game(plan.sizes[0])).lower <= plan.max_regret <= 0.03
    assert mj.solve(game(plan.sizes[0] - 1)).lower > 0.03


@pytest.mark.parametrize(
    ("rule", "make", "target"),
    [("z-test", mj.z_test, 0.09), ("empirical-success", mj.empirical_success, 0.022)],
)
def test_a_named_rule_whose_regret_is_not_monotone(rule, make, target):
    games = [mj.Innovations((n,), 0.3) for n in range(1, 50)]
    states = oracle.grid_states(games[0], 2000)
    meets = np.array([oracle.regrets(g, make(g).table, states).max() <= target for g in games])
    plan = mj.plan(target, status_quo=0.3, rule=rule)
    assert plan.sizes == (meets.argmax() + 1,)
    assert plan.relapses
    assert not any(meets[size - 1] for (size,) in plan.relapses)


def test_evaluate_takes_names_files_tables_and_functions(tmp_path):
    game = mj.FixedAssignment((4, 4))
    solution = mj.solve(game)
    solution.save(tmp_path / "s")

    def most_successes(successes):
        lead = np.sign(successes[1] - successes[0])
        return [(1 - lead) / 2, (1 + lead) / 2]

    for rule in (
        "empirical-success",
        tmp_path / "s",
        solution,
        solution.rule.table,
        most_successes,
    ):
        result = mj.evaluate(game, rule)
        assert result.upper == pytest.approx(mj.closed_form(game).value, abs=1e-7)
    assert mj.evaluate(game, lambda successes, sizes: [1, 0]).lower == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mj.plan(0), "above 0"),
        (lambda: mj.plan(np.nan), "finite"),
        (lambda: mj.plan(1e-9), "limit"),
        (lambda: mj.plan(1e-6, ratio=(1, 2)), "limit"),
        (lambda: mj.plan(1e-6, rule="z-test"), "limit"),
        (lambda: mj.plan(0.01, ratio=(1, 20_000), where=oracle.BAND), r"limit of 10000\."),
        (lambda: mj.plan(0.1, payoff=0), "payoff must be"),
        (lambda: mj.plan(0.1, ratio=(0, 1)), "positive"),
        (lambda: mj.plan(0.1, rule="t-test"), "z-test"),
        (lambda: mj.evaluate(mj.FixedAssignment((1, 1)), "t-test"), "no file 't-test'"),
        (
            lambda: mj.evaluate(mj.FixedAssignment((1, 1)), lambda a, b: [a > b, a <= b]),
            "`successes`",
        ),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(mj.InputError, match=cause):
        call()


@pytest.mark.parametrize("rule", ["minimax", "empirical-success"])
def test_a_trial_that_ties_with_the_target_is_not_said_to_miss(rule):
    # With one unit on each arm, regret at a gap d is d (1 - d) / 2 at most, which peaks at 1/8.
    found = mj.plan(0.125, rule=rule)
    assert found.max_regret <= 0.125
    assert found.fewest == (1, 1)
