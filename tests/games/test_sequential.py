"""The game of a trial that may stop early, for binary outcomes."""

import itertools
import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mmrjax as mj
from mmrjax.numerics.hypergeometric import ROUNDINGS_PER_COUNT, earlier_counts
from tests import stopping_oracle as oracle

TINY = [(1, 1), (2, 3)]


def random_tables(looks, choices, seed=0):
    rng = np.random.default_rng(seed)
    tables = [rng.dirichlet(np.full(choices + 1, 0.3), np.add(sizes, 1)) for sizes in looks]
    tables[-1][..., 0] += tables[-1][..., -1]
    tables[-1][..., -1] = 0
    return tables


@pytest.mark.parametrize(("earlier", "later"), [(0, 3), (4, 4), (3, 10), (150, 400), (399, 400)])
def test_lemma_9_3_earlier_counts_are_within_their_roundings(earlier, later):
    computed = earlier_counts(earlier, later)
    added = later - earlier
    allowed = Fraction(ROUNDINGS_PER_COUNT * (added + 1), 2**53)
    for total in {0, 1, later // 3, later - 1, later}:
        for count in range(earlier + 1):
            ways = (
                math.comb(earlier, count) * math.comb(added, total - count) if count <= total else 0
            )
            exact = Fraction(ways, math.comb(later, total))
            assert abs(Fraction(computed[total, count]) - exact) <= allowed * exact + Fraction(
                1e-150
            )


@pytest.mark.parametrize(
    ("looks", "status_quo", "costs"),
    [
        ([(2, 3), (2, 5), (6, 7)], None, {"unit_cost": 0.01}),
        ([(0, 0), (3, 2)], None, {"population": 9}),
        ([(2,), (5,), (9,)], 0.3, {"unit_cost": 0.002, "population": 40}),
        ([(1, 1, 2), (3, 2, 3)], None, {"unit_cost": 0.01, "population": 30}),
    ],
)
def test_regret_and_units_match_the_counts_carried_forward(looks, status_quo, costs):
    game = mj.Sequential(looks, status_quo=status_quo, **costs)
    known = [] if status_quo is None else [status_quo]
    tables = random_tables(looks, len(looks[0]) + len(known))
    states = np.random.default_rng(1).random((5, len(looks[0])))
    states[0] = 1
    regrets = [oracle.regret(tables, looks, [*means, *known], **costs) for means in states]
    units = [oracle.expected_units(tables, looks, means) for means in states]
    np.testing.assert_allclose(game.regret(tables, states), regrets, atol=1e-14)
    np.testing.assert_allclose(game.expected_units(tables, states), units, atol=1e-13)

    worst = mj.max_regret(game, tables, atol=1e-7)
    assert oracle.regret(tables, looks, worst.means, **costs) >= worst.lower >= worst.upper - 1e-7
    assert game.regret(tables, game.states(12)).max() <= worst.upper


@pytest.mark.parametrize(
    ("looks", "options"),
    [
        ([(1, 1), (2, 2), (3, 3)], {"unit_cost": 0.01}),
        ([(1, 2), (3, 3)], {"population": 12, "unit_cost": 0.002}),
        ([(0, 0), (2, 0), (2, 2)], {"unit_cost": 0.03}),
        (TINY, {"unit_cost": 0.01, "where": "mu2 >= 0.5*mu1"}),
        (TINY, {"population": 20, "payoff": mj.Payoff(costs=(0, 0.1), caution=3)}),
        (TINY, {"unit_cost": 0.01, "payoff": mj.Payoff(values=[[1, 0], [0, 1], [0.55, 0.55]])}),
        (TINY, {"unit_cost": 0.01, "payoff": mj.Loss(lambda means: (means.max() - means) ** 2)}),
        ([(2,), (4,), (7,)], {"status_quo": 0.4, "population": 25}),
        ([(1, 1, 1), (2, 2, 2)], {"unit_cost": 0.005}),
    ],
)
def test_the_value_is_that_of_one_program_over_whole_histories(looks, options):
    game = mj.Sequential(looks, **options)
    grid = 4 if len(looks[0]) == 3 else 10
    states = np.asarray(game.states(grid))
    costs = {name: options[name] for name in ("unit_cost", "population") if name in options}
    gaps = np.asarray(game.loss(states))
    value = oracle.minimax_value(looks, states, gaps, **costs)
    solution = mj.solve(game, grid=grid)
    assert solution.status == "converged"
    assert solution.lower - 1e-9 <= value <= solution.upper + 1e-9
    tables = solution.rule.tables
    regrets = [oracle.regret(tables, looks, *pair, **costs) for pair in zip(states, gaps)]
    assert solution.upper - 1e-9 <= max(regrets) <= solution.upper


def test_outcomes_that_are_not_seen_are_natures_too():
    game = mj.Sequential(TINY, unit_cost=0.01, payoff=mj.Payoff(observed=0.8))
    seen = np.asarray(game.states(6))
    unseen = np.array([(0, 1), (1, 0)])
    true_means = (0.8 * seen + 0.2 * unseen[:, None]).reshape(-1, 2)
    states = np.tile(seen, (2, 1))
    value = oracle.minimax_value(TINY, states, oracle.plain_gaps(true_means), unit_cost=0.01)
    assert mj.solve(game, grid=6).upper == pytest.approx(value, rel=2e-6)
    assert value <= mj.solve(game, rtol=1e-3).upper <= 1.05 * value


@pytest.mark.parametrize(
    ("looks", "costs", "value"),
    [
        ([(2, 2), (4, 4), (6, 6)], {"unit_cost": 0.004}, 0.081996235),
        ([(3, 3), (6, 6), (9, 9)], {"population": 100}, 0.048439342),
        ([(2, 4), (5, 10)], {"unit_cost": 0.003}, 0.08038870),
        ([(20, 20), (40, 40), (60, 60)], {"unit_cost": 1e-4}, 0.02447214),
    ],
)
def test_known_values_on_a_grid(looks, costs, value):
    solution = mj.solve(mj.Sequential(looks, **costs), grid=100)
    assert solution.lower - 1e-8 <= value <= solution.upper + 1e-8
    assert solution.gap <= 1e-6 * solution.lower


def test_free_units_give_the_fixed_trials_value():
    assert mj.solve(mj.Sequential([(2, 2), (5, 5)])).upper == pytest.approx(0.054308893, rel=2e-6)


@pytest.mark.parametrize(
    ("looks", "options"),
    [
        ([(10, 10), (20, 20), (30, 30)], {"unit_cost": 3e-4}),
        ([(4, 8), (8, 16), (12, 24)], {"unit_cost": 5e-4, "payoff": mj.Payoff(caution=2)}),
    ],
)
def test_the_default_rule_is_plain_and_its_bound_holds_between_grid_points(looks, options):
    game = mj.Sequential(looks, **options)
    solution = mj.solve(game, rtol=1e-4)
    assert (solution.grid, solution.status) == (None, "converged")
    assert solution.history.upper.min() == solution.upper <= solution.lower * (1 + 1e-4)
    assert solution.lower <= game.regret(solution.rule, game.states(149)).max() * (1 + 1e-3)
    assert game.regret(solution.rule, game.states(149)).max() <= solution.upper
    for table, sizes in zip(solution.rule.tables, looks):
        assert table.shape == (sizes[0] + 1, sizes[1] + 1, 3)
        for choice, arm in itertools.product((0, 1), repeat=2):
            rises = np.diff(table[..., choice], axis=arm) * (1 if arm == choice else -1)
            assert rises.min() > -1e-8
        randomises = (table.max(-1) < 1 - 1e-9) & (table[..., 0] != table[..., 1])
        assert randomises.sum() <= 8
        assert table[0, -1].tolist() == [0, 1, 0]


def test_arms_that_end_equal_are_not_alike_unless_they_always_were():
    uneven = mj.pose(mj.Sequential([(1, 3), (4, 4)]))
    assert [each.order for each in uneven.symmetries] == [(0, 1)]
    assert len(mj.pose(mj.Sequential([(2, 2), (4, 4)], population=9)).symmetries) == 3
    # Swapping successes and failures would move the units' losses to an arm of another size.
    assert mj.pose(mj.Sequential([(1, 3), (4, 4)], population=9)).symmetries == ()


def test_simulated_trials_agree():
    looks = [(5, 5), (10, 10), (20, 20)]
    game = mj.Sequential(looks, unit_cost=1e-3)
    rule = mj.solve(game, rtol=1e-3).rule
    means = np.array([0.4, 0.55])
    choice, units = oracle.simulated(rule, looks, means, 100_000)
    losses = oracle.plain_gaps(means)[choice] + 1e-3 * units
    for seen, exact in ((losses, game.regret), (units, game.expected_units)):
        assert abs(seen.mean() - exact(rule, means)) < 4 * seen.std() / len(seen) ** 0.5


@pytest.mark.parametrize(
    ("solver", "dtype", "gap"),
    [(mj.FictitiousPlay(), "float32", 0.01), (mj.MirrorDescent(), "float64", 0.02)],
)
def test_compiled_solvers_play_it_and_every_step_is_true(solver, dtype, gap):
    game = mj.Sequential([(2, 4), (5, 10)], unit_cost=0.003)
    solution = mj.solve(game, solver, grid=100, dtype=dtype)
    assert solution.status != "unsound"
    assert solution.gap <= gap * solution.lower
    assert solution.history.lower.max() <= 0.08038871 <= solution.history.upper.min() + 1e-8
    assert mj.max_regret(game, solution.rule, grid=100).lower <= solution.upper


def test_a_run_under_jit_gives_the_rules_own_table(x64):
    def run(cost):
        game = mj.Sequential(TINY, unit_cost=cost)
        return mj.iterate(game, mj.FictitiousPlay(), grid=10, steps=30)

    found = jax.jit(run)(0.01)
    worst = mj.max_regret(mj.Sequential(TINY, 0.01), np.asarray(found.table), grid=10)
    assert worst.upper == pytest.approx(float(found.upper), abs=1e-10)


def test_the_values_slope_in_the_cost(x64):
    def value(cost):
        return mj.value(mj.Sequential([(1, 1), (3, 3)], unit_cost=cost))

    difference = (value(0.0101) - value(0.0099)) / 0.0002
    assert float(jax.grad(value)(jnp.asarray(0.01))) == pytest.approx(float(difference), rel=1e-3)


def test_a_job_sweeps_the_looks_and_the_cost(cli, tmp_path):
    experiment = tmp_path / "looks.toml"
    experiment.write_text(
        "[run]\ngrid = 100\n[sweep]\n"
        '"game.looks" = [[[2, 2], [4, 4], [6, 6]], [[2, 4], [5, 10]]]\n'
        '"game.unit_cost" = [0.004, 0.003]\n'
    )
    done = cli("run", experiment, "--out", tmp_path / "job", "--json")
    assert done.json["statuses"] == {"converged": 4}
    rows = (tmp_path / "job" / "summary.csv").read_text().splitlines()
    assert "0.081996" in rows[1]
    assert "0.080388" in rows[4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"looks": [(5, 5), (5, 5)]}, "must grow"),
        ({"looks": [(5, 5), (4, 9)]}, "must grow"),
        ({"looks": [(5, 5), (9,)]}, "same arms"),
        ({"looks": [5, 10]}, "one size for each arm"),
        ({"looks": []}, "between 1 and 20"),
        ({"looks": [(n, n) for n in range(21)]}, "between 1 and 20"),
        ({"looks": [(5,)]}, "two choices"),
        ({"looks": TINY, "population": 4}, "at least 5"),
        ({"looks": TINY, "unit_cost": -1e-9}, "negative"),
        ({"looks": TINY, "unit_cost": (1, 2)}, "one number"),
        ({"looks": TINY, "population": 9, "payoff": mj.Payoff(np.ones((3, 2)))}, "own arm's gap"),
        ({"looks": TINY, "sd": 1, "population": 9}, "infinite"),
        ({"looks": TINY, "sd": 1, "where": "mu1 <= 0.5"}, "no `where`"),
        ({"looks": TINY, "sd": 1, "status_quo": 0}, "two choices"),
        ({"looks": [(0, 1), (2, 2)], "sd": 1}, "first look"),
        ({"looks": [(10**6, 10**6), (10**6, 10**6 + 1)], "sd": 1}, "information"),
    ],
)
def test_bad_games_are_refused(arguments, message):
    with pytest.raises(mj.InputError, match=message):
        mj.Sequential(**arguments)


@pytest.mark.parametrize("solver", [None, mj.FictitiousPlay(), mj.MirrorDescent()])
def test_a_game_too_large_is_refused_with_its_remedy(solver):
    with pytest.raises(mj.InputError, match="GiB.*With `sd`"):
        mj.solve(mj.Sequential([(10**5, 10**5), (10**6, 10**6)]), solver)


def test_rules_that_do_not_fit_are_refused():
    game = mj.Sequential(TINY)
    rule = mj.solve(game, rtol=1e-2).rule
    for call, message in [
        (lambda: rule((0, 0)), "which look"),
        (lambda: rule((0, 0), look=2), "below 2"),
        (lambda: rule((2, 0), look=0), "cannot have 2"),
        (lambda: mj.max_regret(game, lambda successes, look: (0, 0, 1)), "has to choose"),
        (lambda: mj.max_regret(game, lambda successes: (1, 0, 0)), "the `look`"),
        (lambda: mj.max_regret(game, mj.z_test(mj.FixedAssignment((2, 3)))), "each look"),
        (lambda: mj.max_regret(mj.Sequential([(1, 2), (2, 3)]), rule), "is for looks at"),
        (lambda: mj.max_regret(mj.FixedAssignment((2, 3)), rule), "is for looks at"),
        (lambda: mj.solve(game, mj.IndexSearch()), "never stops early"),
    ]:
        with pytest.raises(mj.InputError, match=message):
            call()


@pytest.mark.parametrize("seed", range(6))
def test_every_symmetry_in_use_keeps_the_regret(seed):
    rng = np.random.default_rng(seed)
    steps = rng.integers(1, 3, (2, 2)) if seed % 3 else np.ones((2, 2), int)
    looks = steps.cumsum(0).tolist()
    game = mj.Sequential(looks, 0.01, population=12 if seed % 2 else None)
    problem = mj.pose(game)
    rule = problem.symmetrised(problem.as_rule(random_tables(looks, 2, seed)))
    own, *images = problem.space.images(rng.random((4, 2)))
    regrets = np.array([problem.regrets_at(rule, states) for states in (own, *images)])
    assert np.ptp(regrets, axis=0).max() < 1e-14
