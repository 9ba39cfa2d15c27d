"""Every search and solver takes its losses from the game."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mmrjax as mj
from mmrjax.numerics.precision import enable_x64
from tests import oracle
from tests.outside.payoff import Priced


def with_cost(means):
    welfare = means - jnp.zeros_like(means).at[1].set(0.1)
    return welfare.max() - welfare


def cautious(means):
    return jnp.maximum(jnp.array([1, -3]) * (means[1] - means[0]), 0)


def squared_shares(means):
    return (means.max() - jnp.linspace(means[0], means[1], 5)) ** 2


def truth(game, function, grid, allowed=None):
    states = oracle.grid_states(game, grid, allowed)
    with enable_x64():
        losses = np.asarray(jax.vmap(function)(states))
    if game.policy is not None and game.benchmark == "best_allowed":
        losses = losses - (oracle.best_shares(game.policy, -losses) * losses).sum(1, keepdims=True)
    return oracle.written_out_value(oracle.likelihood(game, states), losses, game.policy)


CASES = {
    "cost": (lambda p: mj.FixedAssignment((3, 3), payoff=p), with_cost, None),
    "more choices": (lambda p: mj.FixedAssignment((2, 3), payoff=p), squared_shares, None),
    "negative": (lambda p: mj.FixedAssignment((2, 2), payoff=p), lambda m: m.mean() - m - 3, None),
    "large": (lambda p: mj.Innovations((2, 2), 0.4, payoff=p), lambda m: 1e6 * with_cost(m), None),
    "random": (lambda p: mj.RandomAssignment(3, (0.5, 0.5), payoff=p), cautious, None),
    "restricted": (
        lambda p: mj.FixedAssignment((3, 3), where=oracle.BAND, payoff=p),
        cautious,
        oracle.in_band,
    ),
    "shares": (
        lambda p: mj.FixedAssignment((3, 3), policy=mj.ShareBounds(0.1), payoff=p),
        cautious,
        None,
    ),
}


@pytest.mark.parametrize(
    ("solver", "gap"), [(None, 1e-6), (mj.FictitiousPlay(), 0.02), (mj.MirrorDescent(), 0.02)]
)
@pytest.mark.parametrize("name", CASES)
def test_any_loss_against_the_lp(name, solver, gap):
    make, function, allowed = CASES[name]
    game = make(mj.Loss(function))
    solution, value = mj.solve(game, solver, grid=20), truth(game, function, 20, allowed)
    assert solution.lower - 1e-8 * abs(value) <= value <= solution.upper + 1e-8 * abs(value)
    assert solution.gap <= gap * abs(value)
    worst = mj.max_regret(game, solution.rule, grid=20)
    assert worst.upper == pytest.approx(solution.upper, rel=1e-9)
    assert game.regret(solution.rule, worst.means) == pytest.approx(worst.upper, rel=1e-9)


@pytest.mark.parametrize(
    ("payoff", "value"),
    [
        (mj.Payoff(), 0.04758611),
        (Priced(cost=0.1), 0.04744838),
        (mj.Loss(with_cost), 0.04744838),
        (Priced(worth=1.5), 0.05813401),
        (mj.Loss(cautious), 0.07879738),
    ],
    ids=repr,
)
def test_known_values(payoff, value):
    solution = mj.solve(mj.FixedAssignment((5, 8), payoff=payoff), grid=200, atol=1e-9, rtol=0)
    assert solution.upper == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("worth", [1e-3, 1.5, -2.0, 1e4])
def test_linear_welfare_is_proven_over_all_means(worth):
    game = mj.Innovations((4, 7), 0.3, payoff=Priced(worth, 0.2 * worth))
    table = oracle.random_table(np.random.default_rng(0), game.rule_shape, "spiky")
    worst = mj.max_regret(game, table, 1e-9 * max(worth, 1))
    states = np.vstack([oracle.grid_states(game, 300), worst.means])
    welfare = states * [1, worth, 1] - [0, 0.2 * worth, 0]
    chances = oracle.likelihood(game, states) @ oracle.flat(table)
    regrets = welfare.max(1) - (chances * welfare).sum(1)
    assert worst.grid is None
    assert worst.lower <= regrets[-1] <= regrets.max() <= worst.upper
    assert mj.solve(game).status == "converged"


@pytest.mark.parametrize(
    ("payoff", "count"),
    [
        (Priced(), 4),
        (Priced(cost=0.1), 2),
        (Priced(worth=2.0), 1),
        (mj.Loss(lambda m: (m.max() - m) ** 2), 4),
        (mj.Loss(lambda m: (m.max() - m) * m.sum()), 2),
        (mj.Loss(cautious), 2),
        (mj.Loss(squared_shares), 1),
    ],
    ids=repr,
)
def test_symmetry_is_used_only_where_the_payoff_has_it(payoff, count):
    assert len(mj.pose(mj.FixedAssignment((3, 3), payoff=payoff), 30).symmetries) + 1 == count


def test_a_loss_needs_no_matrix_of_states_by_samples(monkeypatch):
    monkeypatch.setenv("MMRJAX_MEMORY_GIB", "0.05")
    game = mj.FixedAssignment((60, 60), payoff=mj.Loss(with_cost))
    assert mj.solve(game, mj.FictitiousPlay(), grid=200, max_steps=300).gap < 1e-3


class Costly(mj.FixedAssignment):
    def loss(self, means):
        return with_cost(means)


class Surcharged(mj.FixedAssignment):
    def loss(self, means):
        return super().loss(means) + 1


class Blind(mj.FixedAssignment):
    def likelihood(self, means):
        return super().likelihood(jnp.full(2, 0.5))


class Corners(mj.FixedAssignment):
    def states(self, grid):
        return np.eye(2)


class Doubled(mj.MatrixGame):
    def loss(self, means):
        return 2 * means


class Steep(mj.Payoff):
    def loss(self, means):
        return 2 * super().loss(means)


@pytest.mark.parametrize(
    ("game", "value"),
    [
        (Costly((5, 5)), 0.051809),
        (Surcharged((5, 5)), 1.054294),
        (Blind((1, 1)), 0.5),
        (Corners((1, 1)), 0.0),
        (Doubled([[0, 2], [1, 0]]), 4 / 3),
        (mj.FixedAssignment((5, 5), payoff=Steep()), 2 * 0.054294),
    ],
    ids=repr,
)
def test_an_override_is_honoured(game, value, tmp_path, x64):
    solution = mj.solve(game, grid=100, atol=1e-8, rtol=0)
    assert solution.upper == pytest.approx(value, abs=1e-6)
    assert game.regret(solution.rule, solution.prior.means[0]) == pytest.approx(value, abs=1e-5)
    play = mj.solve(game, mj.FictitiousPlay(), grid=100, max_steps=100)
    assert play.lower - 1e-6 <= value <= play.upper + 1e-6
    solution.save(tmp_path / "s")
    assert mj.load(tmp_path / "s").game is None
    with pytest.raises(mj.InputError, match="No formula"):
        mj.closed_form(game)


def test_an_override_that_cannot_be_honoured_is_refused():
    class Squared(mj.FixedAssignment):
        def regret(self, rule, means):
            return super().regret(rule, means) ** 2

    class Stubborn(mj.Rule):
        def __call__(self, successes):
            return [1, 0]

    with pytest.raises(mj.InputError, match="overrides regret"):
        mj.solve(Squared((2, 2)))
    with pytest.raises(mj.InputError, match="can have no policy"):
        mj.solve(Blind((1, 1), policy=mj.ShareBounds(0.1)))
    with pytest.raises(mj.InputError, match="overrides __call__"):
        mj.max_regret(mj.FixedAssignment((0, 0)), Stubborn([[[0, 1]]]))


def test_the_value_is_differentiable_in_a_losss_numbers(x64):
    def scaled(factor, means):
        return factor * with_cost(means)

    def value(payoff):
        return mj.value(mj.FixedAssignment((5, 5), payoff=payoff), grid=100)

    slope = jax.grad(lambda factor: value(mj.Loss(jax.tree_util.Partial(scaled, factor))))(2.0)
    assert slope == pytest.approx(0.051809, abs=1e-6)
    with pytest.raises(mj.InputError, match="not in a closure"):
        jax.grad(lambda factor: value(mj.Loss(lambda means: scaled(factor, means))))(2.0)


def test_a_loss_may_be_infinite_only_where_nature_cannot_go():
    payoff = mj.Loss(lambda m: jnp.log(m.max() / m))
    with pytest.raises(mj.InputError, match=r"NaN or infinite at the means \(0.0, 0.0\)"):
        mj.solve(mj.FixedAssignment((2, 2), payoff=payoff), grid=10)
    game = mj.FixedAssignment((2, 2), where="mu1 >= 0.1, mu2 >= 0.1", payoff=payoff)
    value = truth(game, payoff.loss, 10, lambda means: means.min(1) > 0.05)
    assert mj.solve(game, grid=10).upper == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: with_cost, r"Loss\(function\)"),
        (lambda: mj.Loss(3), "needs a function"),
        (lambda: mj.Loss(lambda m: m.sum()), "a number for each choice"),
        (lambda: mj.Loss(lambda m: m[:1]), "two choices"),
        (lambda: mj.Loss(lambda m: m if m[0] > 0 else -m), "must be able to trace"),
        (lambda: mj.AbstractPayoff(), "must define welfare"),
        (lambda: Priced(cost=np.inf), "finite"),
    ],
)
def test_bad_payoffs(make, cause):
    with pytest.raises(mj.InputError, match=cause):
        mj.FixedAssignment((2, 2), payoff=make())


@pytest.mark.parametrize(
    "text",
    [
        "FixedAssignment(sizes=(3, 4), where='mu1 <= 0.5')",
        "Innovations(sizes=(3,), status_quo=0.4, payoff=Loss(with_cost))",
        "RandomAssignment(total=4, probabilities=[0.25, 0.75])",
        "ShareBounds(lower=(0.1,), upper=(1.0,))",
        "FictitiousPlay(weights=PolynomialWeights(c=2.0, eta=0.6), ties='even')",
        "MirrorDescent(player='nature', step_scale=0.5)",
    ],
)
def test_a_repr_is_the_call_that_makes_it(text):
    names = {name: getattr(mj, name) for name in mj.__all__}
    assert repr(eval(text, names | {"with_cost": with_cost})) == text
