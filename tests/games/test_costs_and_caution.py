"""`Payoff`'s options, against an LP whose losses are written out here, and against known limits."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import mmrjax as mj
from tests import oracle


def losses(game, options, means, unseen):
    arms, true = oracle.arms(game), means.copy()
    observed = np.asarray(options.get("observed", 1))
    true[:, :arms] = observed * means[:, :arms] + (1 - observed) * np.asarray(unseen)
    values = np.asarray(options.get("values", np.ones(means.shape[1])))
    welfare = (true * values if values.ndim == 1 else true @ values.T) - options.get("costs", 0)
    control = options.get("control", 0 if game.status_quo is None else -1)
    worth = welfare - (options.get("caution", 1) - 1) * np.maximum(
        welfare[:, [control]] - welfare, 0
    )
    if game.policy is None or game.benchmark == "best_arm":
        return worth.max(1, keepdims=True) - worth
    return (oracle.best_shares(game.policy, worth) * worth).sum(1, keepdims=True) - worth


def written_out(game, options, means):
    """Unseen means also take the value 1/2, which must not help nature."""
    levels = (0, 0.5, 1) if "observed" in options else (0,)
    each = [
        losses(game, options, means, u) for u in itertools.product(levels, repeat=oracle.arms(game))
    ]
    return np.tile(oracle.likelihood(game, means), (len(each), 1)), np.concatenate(each)


@pytest.mark.parametrize(
    ("options", "value"),
    [
        ({"costs": (0, 0.1)}, 0.04744838),
        ({"values": (1, 1.5)}, 0.05813401),
        ({"caution": 3}, 0.07879738),
        ({"observed": (0.9, 0.8)}, 0.08566031),
    ],
)
def test_known_values(options, value):
    game = mj.FixedAssignment((5, 8), payoff=mj.Payoff(**options))
    assert mj.solve(game, grid=200, rtol=1e-8).upper == pytest.approx(value, abs=1e-8)


SHARES = mj.ShareBounds((0.1, 0, 0.2), (0.7, 0.6, 1))
EVERYTHING = {"values": (1, 1.4), "costs": (0.05, 0.2), "caution": 2.5, "observed": (0.9, 0.7)}
GAMES = [
    (lambda **o: mj.FixedAssignment((3, 4), **o), EVERYTHING),
    (lambda **o: mj.FixedAssignment((3, 3), **o), {"caution": 0.3}),
    (lambda **o: mj.FixedAssignment((3, 3), **o), {"observed": 0.8}),
    (lambda **o: mj.FixedAssignment((3, 4), where=oracle.BAND, **o), EVERYTHING),
    (lambda **o: mj.FixedAssignment((2, 3), policy=mj.ShareBounds(0.2), **o), EVERYTHING),
    (lambda **o: mj.RandomAssignment(4, (0.3, 0.7), **o), EVERYTHING | {"control": 1}),
    (lambda **o: mj.Innovations((3, 3), 0.4, **o), {"caution": 4, "observed": (1, 0.8)}),
    (lambda **o: mj.Innovations((2, 3), 0.6, **o), {"caution": 0.4, "costs": (0.1, 0, 0)}),
    (lambda **o: mj.Innovations((2, 3), 0.5, policy=SHARES, **o), {"caution": 3}),
    (lambda **o: mj.Innovations((2, 3), 0.5, policy=SHARES, **o), {"observed": 0.7}),
    (
        lambda **o: mj.FixedAssignment((3, 2), **o),
        {"values": [[1, 0], [0.6, 0.6], [-0.2, 1]], "observed": 0.8},
    ),
]


@pytest.mark.parametrize(("make", "options"), GAMES)
def test_every_solver_and_the_proof_agree_with_the_lp(make, options, tmp_path):
    game = make(payoff=mj.Payoff(**options))
    allowed = oracle.in_band if game.where else None
    joint, table = written_out(game, options, oracle.grid_states(game, 12, allowed))
    value = oracle.written_out_value(joint, table, game.policy)
    assert mj.solve(game, grid=12, rtol=1e-8).upper == pytest.approx(value, abs=1e-7)
    if options is EVERYTHING and not game.where:
        for solver in (mj.FictitiousPlay(), mj.MirrorDescent()):
            run = mj.solve(game, solver, grid=12)
            assert (
                0.95 * value < run.lower <= value + 1e-9
                and value - 1e-9 <= run.upper < 1.05 * value
            )

    solution = mj.solve(game)
    assert (solution.status, solution.grid) == ("converged", None)
    assert solution.upper >= value - 1e-9
    means, weights = solution.prior
    count = oracle.arms(game) + (game.status_quo is not None)
    prior = losses(
        game, options, means[:, :count], means[:, count:] if "observed" in options else 0
    )
    expected = oracle.likelihood(game, means).T @ (weights[:, None] * prior)
    best = (
        oracle.best_shares(game.policy, -expected)
        if game.policy
        else np.eye(prior.shape[1])[expected.argmin(1)]
    )
    assert solution.lower <= (best * expected).sum()

    joint, table = written_out(game, options, oracle.grid_states(game, 120, allowed))
    noisy = oracle.random_table(np.random.default_rng(0), game.rule_shape, "noisy")
    for rule, upper in [
        (solution.rule.table, solution.upper),
        (noisy, mj.max_regret(game, noisy).upper),
    ]:
        assert 0 <= upper - (joint @ oracle.flat(rule) * table).sum(1).max() < 0.01 * upper

    solution.save(tmp_path / "s")
    assert repr(mj.load(tmp_path / "s").game) == repr(game)
    assert mj.plots.regret(solution, grid=10).get_title().endswith("all allowed means")


@pytest.mark.parametrize(
    ("game", "options"),
    [
        (mj.FixedAssignment((20, 20)), {"caution": 30}),
        (mj.FixedAssignment((9, 14)), EVERYTHING | {"caution": 0.2}),
        (mj.Innovations((12, 12), 0.45), {"caution": 5}),
    ],
)
def test_the_screen_finds_what_the_dense_search_does(game, options, x64):
    game = jax.tree_util.tree_map(
        lambda x: mj.Payoff(**options) if isinstance(x, mj.Payoff) else x,
        game,
        is_leaf=lambda x: isinstance(x, mj.Payoff),
    )
    finite, solver = (
        mj.discretize(game, 150, symmetric=True, search="screened"),
        mj.FictitiousPlay(),
    )

    def step(state, n):
        state, found = solver.step(finite, state, n)
        return state, (found.upper, finite.worst_state(found.rule)[1])

    assert jax.tree.leaves(solver.init(finite).memory)
    screened, dense = jax.lax.scan(step, solver.init(finite), np.arange(1, 300))[1]
    np.testing.assert_allclose(screened, dense, rtol=1e-12)


@pytest.mark.parametrize(
    "payoff",
    [
        lambda x: mj.Payoff(costs=(0, x / 3)),
        lambda x: mj.Payoff(values=(1, 2 * x), caution=5 * x),
        lambda x: mj.Payoff(observed=(0.9, x)),
    ],
)
def test_value_differentiates_in_them(payoff, x64):
    def value(x):
        return mj.value(mj.FixedAssignment((3, 4), payoff=payoff(x)))

    assert jax.jit(jax.grad(value))(0.63) == pytest.approx(
        float(value(0.6301) - value(0.6299)) / 2e-4, abs=5e-5
    )


def test_sweeps_and_experiment_files(cli, tmp_path):
    def build(share):
        return mj.FixedAssignment(
            (3, 4), payoff=mj.Payoff(observed=share, caution=2)
        ), mj.FictitiousPlay()

    swept = mj.sweep(build, {"share": [0.7, 0.8, 1.0]}, grid=20)
    (tmp_path / "e").write_text(
        '[game]\nsizes=[3,4]\ncaution=2\n[run]\ngrid=20\n[sweep]\n"game.observed"=[0.7,0.8,1]'
    )
    cli("run", tmp_path / "e", "--out", tmp_path / "out")
    exact = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert (swept.best_lower <= exact.upper).all() and (exact.lower <= swept.best_upper).all()
    assert (np.diff(exact.upper) < -0.01).all()


@pytest.mark.parametrize(("caution", "level"), [(102.4, 0.05), (969.6, 0.01)])
def test_caution_makes_a_one_sided_test_in_the_limit(caution, level):
    # Tetenov (2012).
    size, error = 10**7, (0.5 / 10**7) ** 0.5
    solution = mj.solve(mj.FixedAssignment((size, size), payoff=mj.Payoff(caution=caution)))
    leads = (size * error * norm.isf(level) * np.array([0.99, 1.01])).astype(int)
    assert solution.rule(np.c_[[size // 2] * 2, size // 2 + leads])[:, 1].tolist() == [0, 1]
    assert solution.upper <= 1.05 * solution.lower


def test_missing_outcomes_leave_manskis_regret_in_the_limit():
    solution = mj.solve(mj.Innovations((400,), 0.5, payoff=mj.Payoff(observed=0.6)), rtol=1e-4)
    assert 0.4 / 4 <= solution.upper <= 0.4 / 4 * 1.005 and solution.status == "converged"
    with pytest.raises(mj.InputError, match="at least 0.099"):
        mj.plan(0.05, status_quo=0.5, payoff=mj.Payoff(observed=0.6))


@pytest.mark.parametrize("options", [{"costs": (0, 0.07), "caution": 6}, {"costs": (0.3, 0)}])
def test_bounds_without_a_table_hold_where_one_can_check_them(options):
    from mmrjax.nature.max_regret import without_table
    from mmrjax.rules.scores import EmpiricalSuccess

    game = mj.FixedAssignment((120, 150), payoff=mj.Payoff(**options))
    found = mj.solve(game, mj.IndexSearch())
    exact = mj.solve(game, rtol=1e-4)
    assert found.lower <= exact.upper <= found.upper <= 1.05 * found.lower
    assert mj.max_regret(game, found.rule.table, 1e-7).lower <= found.upper
    blind = EmpiricalSuccess((120, 150), None)
    worst, true = without_table(game, blind), mj.max_regret(game, blind.table, 1e-7)
    assert worst.lower <= true.upper and true.lower <= worst.upper


def test_deciding_in_the_outcomes_own_units(cli):
    data = pd.DataFrame({"arm": [*"ab"] * 30, "y": [20, 10] * 30})
    reading = {"arm": "arm", "outcome": "y", "range": (10, 20), "lower_is_better": True}
    cheap, dear = (mj.decide(data, payoff=mj.Payoff(costs=(0, c)), **reading) for c in (8, 11))
    assert cheap.probabilities[1] > 0.99 and dear.probabilities[0] > 0.99
    assert "net of the costs 0, 8" in cheap.guarantee
    assert mj.decide(data, payoff=mj.Payoff(values=(1, 2.5)), **reading).probabilities[0] > 0.99
    counts = "decide", "--sizes", "20,30", "--successes", "10,17"
    assert "Choose treatment 2" in cli(*counts).out
    cautious = cli(*counts, "--caution", "20").out
    assert "Choose treatment 1" in cautious and "worse than treatment 1 counts 20 times" in cautious
    assert "choice 3" in cli(*counts, "--values", "1,0;0,1;0.5,0.5").out
    # The first choice is worth the second arm's mean, so it must not bear the first arm's name.
    assert "Choose choice 1" in cli(*counts, "--values", "0,1;1,0").out
    assert "Choose treatment 2" in cli(*counts, "--values", "1,0;0,1").out
    assert "Choose treatment 1" in cli(*counts, "--values=-1,-1").out
    assert (
        cli("plan", "--regret", 0.05, "--caution", 3, "--json").json["sizes"][0]
        > mj.plan(0.05).sizes[0]
    )
    assert (
        "costs 0, 0.1"
        in cli("evaluate", "--sizes", "4,4", "--costs", "0,0.1", "--rule", "z-test").out
    )


def test_the_order_of_the_arms_does_not_matter():
    def decided(order):
        payoff = mj.Payoff(
            costs=np.array([0, 0.1])[order],
            caution=2,
            control=order.index(0),
            observed=np.array([0.9, 0.8])[order],
        )
        return mj.decide(
            sizes=np.array([9, 6])[order], successes=(0, 0), payoff=payoff
        ).solution.rule.table

    table = decided([0, 1])
    assert np.array_equal(table, decided([1, 0]).swapaxes(0, 1)[..., ::-1])
    assert np.diff(table[..., 1], axis=1).min() >= -1e-6


def test_bounding_missing_outcomes(cli, tmp_path):
    rows = ["a,1"] * 3 + ["a,0"] * 6 + ["a,"] + ["b,1"] * 5 + ["b,0"] * 3 + ["b,NA"] * 2
    (tmp_path / "d").write_text("\n".join(["arm,y", *rows]))
    command = "decide", tmp_path / "d", "--arm", "arm", "--outcome", "y"
    assert "--drop-missing" in cli(*command).err and "--bound-missing" in cli(*command).err
    done = cli(*command, "--bound-missing", "--json")
    assert "taken as the population's" in done.err and done.json["sizes"] == [9, 8]
    value = mj.solve(mj.FixedAssignment((9, 8), payoff=mj.Payoff(observed=(0.9, 0.8)))).lower
    assert value <= done.json["max_regret"] <= 1.002 * value
    assert (
        "takes `observed` from the data" in cli(*command, "--bound-missing", "--observed", 0.5).err
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"costs": (0, 1)}, "costs needs one number for each of the game's 3 choices"),
        ({"values": (1, 1)}, "values needs"),
        ({"observed": (1, 1, 1)}, "2 arms"),
        ({"caution": 0}, "positive"),
        ({"caution": (1, 2)}, "one number"),
        ({"observed": 1.2}, r"\[0, 1\]"),
        ({"costs": (0, np.nan, 0)}, "finite"),
        ({"control": 3}, "below 3"),
        ({"caution": 0.5, "observed": 0.9}, "no longer at 0 or 1"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(mj.InputError, match=cause):
        mj.Innovations((2, 2), 0.5, payoff=mj.Payoff(**options))
