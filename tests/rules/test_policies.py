"""A policy is its best reply: a user's own against an LP over all the rules that it allows."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog

import mmrjax as mj
from mmrjax.rules.policies.neyman_pearson import NeymanPearson, missing
from tests import oracle

GRID = 20


def by_lead(sizes):
    """The rules that choose arm 2 once it leads by some number of successes, choices first."""
    first, second = np.indices(np.add(sizes, 1))
    seconds = [second - first >= lead for lead in range(-sizes[0], sizes[1] + 2)]
    return np.array([[~chosen, chosen] for chosen in seconds], float)


class Lead(mj.AbstractPolicy):
    def best_reply(self, losses):
        rules = jnp.asarray(by_lead(np.subtract(losses.shape[1:], 1)))
        return rules[(rules * losses).sum((1, 2, 3)).argmin()]


class Anything(mj.AbstractPolicy):
    def best_reply(self, losses):
        return jax.nn.one_hot(losses.argmin(0), len(losses), axis=0)


class SecondArmOnlyIfNeeded(mj.AbstractPolicy):
    """Backward induction in two stages: after arm 1's count, stop with a choice or go on to look at
    arm 2. At most `looks` of arm 1's counts may go on."""

    looks: int

    def best_reply(self, losses):
        going_on = jax.nn.one_hot(losses.argmin(0), 2, axis=0)
        stopping = jax.nn.one_hot(losses.sum(2).argmin(0), 2, axis=0)[:, :, None]
        saved = ((stopping - going_on) * losses).sum((0, 2))
        goes_on = jnp.argsort(jnp.argsort(-saved)) < self.looks
        return jnp.where(goes_on[:, None], going_on, stopping)


def two_stage_rules(sizes, looks):
    """Every rule of that policy that does not randomise."""
    rows = list(itertools.product((0, 1), repeat=sizes[1] + 1))
    for table in itertools.product(rows, repeat=sizes[0] + 1):
        if sum(len(set(row)) > 1 for row in table) <= looks:
            yield np.stack([1 - np.array(table), np.array(table)]).astype(float)


def game_with(policy, sizes, **options):
    return mj.FixedAssignment(sizes, policy=policy, benchmark="best_arm", **options)


def value_by_lp(sizes, rules):
    free = mj.FixedAssignment(sizes)
    states = oracle.grid_states(free, GRID)
    regrets = np.array([oracle.regrets(free, np.moveaxis(rule, 0, -1), states) for rule in rules])
    count = len(regrets)
    return linprog(
        np.r_[np.zeros(count), 1],
        A_ub=np.c_[regrets.T, -np.ones(len(states))],
        b_ub=np.zeros(len(states)),
        A_eq=[np.r_[np.ones(count), 0]],
        b_eq=[1],
    ).fun


CASES = {
    "lead": (Lead(), (3, 8), lambda: by_lead((3, 8))),
    "two stages": (SecondArmOnlyIfNeeded(1), (2, 2), lambda: two_stage_rules((2, 2), 1)),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("solver", "accuracy"),
    [(None, 2e-6), (mj.FictitiousPlay(), 0.01), (mj.MirrorDescent("nature"), 0.1)],
    ids=["column generation", "fictitious play", "nature learns"],
)
def test_a_best_reply_is_enough_to_solve(case, solver, accuracy):
    policy, sizes, rules = CASES[case]
    truth = value_by_lp(sizes, rules())
    assert truth > 1.02 * mj.solve(mj.FixedAssignment(sizes), grid=GRID).upper
    solution = mj.solve(game_with(policy, sizes), solver, grid=GRID)
    assert solution.status in ("converged", "max_steps")
    assert solution.lower - 1e-9 <= truth <= solution.upper + 1e-9
    assert solution.gap < accuracy * truth


@pytest.mark.parametrize(
    "game",
    [
        lambda **options: mj.FixedAssignment((9, 4), **options),
        lambda **options: mj.Innovations((3, 2), 0.4, where="mu1 <= mu2 + 0.2", **options),
        lambda **options: mj.RandomAssignment(4, (0.3, 0.7), **options),
        lambda **options: mj.FixedAssignment((2, 3), payoff=mj.Payoff(observed=0.8), **options),
    ],
    ids=["fixed", "status quo", "random", "unseen"],
)
def test_a_policy_that_allows_anything_changes_no_value_over_all_means(game):
    free = mj.solve(game(), rtol=1e-5)
    own = mj.solve(game(policy=Anything(), benchmark="best_arm"), rtol=1e-4)
    assert (own.status, own.grid) == ("converged", None)
    assert own.lower <= free.upper and free.lower <= own.upper


def test_the_built_in_policies_give_their_best_reply():
    losses = np.random.default_rng(0).normal(size=(2, 4, 9))
    rules = by_lead((3, 8))
    menu = mj.RuleMenu([np.moveaxis(rule, 0, -1) for rule in rules])
    best = rules[(rules * losses).sum((1, 2, 3)).argmin()]
    np.testing.assert_array_equal(menu.best_reply(losses), best)
    shares = mj.ShareBounds(0.2).best_reply(jnp.asarray(losses))
    np.testing.assert_allclose(shares[0], np.where(losses[0] < losses[1], 0.8, 0.2), rtol=1e-6)
    assert isinstance(menu, mj.AbstractPolicy)


@pytest.mark.parametrize("seed", range(5))
def test_neyman_and_pearsons_reply_is_the_best_test_of_its_level(seed):
    rng = np.random.default_rng(seed)
    null = rng.dirichlet(np.ones(12)).reshape(3, 4)
    alternative = rng.dirichlet(np.ones(12)).reshape(3, 4)
    for losses in (missing(alternative), rng.random((2, 3, 4))):
        savings = (losses[0] - losses[1]).ravel()
        best = -linprog(-savings, A_ub=[null.ravel()], b_ub=[0.3], bounds=(0, 1)).fun
        tests = NeymanPearson(null, 0.3)
        rejects = tests.best_reply(losses)[1]
        assert (rejects * null).sum() <= 0.3 + 1e-15
        assert savings @ rejects.ravel() == pytest.approx(best)
        assert tests.most_saved(losses) == pytest.approx(best)


def test_an_overridden_best_reply_is_never_ignored():
    class AlwaysFirst(mj.ShareBounds):
        def best_reply(self, losses):
            return jnp.zeros_like(losses).at[0].set(1)

    assert mj.solve(game_with(AlwaysFirst(), (2, 2))).upper == pytest.approx(1)


def test_it_is_decided_saved_swept_and_traced(tmp_path):
    decision = mj.decide(sizes=(3, 8), successes=(0, 8), policy=Lead(), benchmark="best_arm")
    assert decision.probabilities == pytest.approx((0, 1))
    assert any("best reply" in note for note in decision.notes)
    decision.solution.save(tmp_path / "own.npz")
    assert mj.load(tmp_path / "own.npz").game is None

    def build(cost):
        return game_with(Lead(), (3, 8), payoff=mj.Payoff(costs=(0, cost))), mj.FictitiousPlay()

    swept = mj.sweep(build, {"cost": [0.0, 0.1]}, grid=GRID, max_steps=300)
    truth = value_by_lp((3, 8), by_lead((3, 8)))
    assert swept.best_lower[0] <= truth <= swept.best_upper[0]
    upper = jax.jit(lambda cost: mj.iterate(*build(cost), grid=GRID, steps=300).upper)(0.0)
    assert truth <= upper < 1.05 * truth


class Replying(mj.AbstractPolicy):
    function: object

    def best_reply(self, losses):
        return self.function(losses)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda losses: jax.nn.one_hot(losses.argmax(0), 2, axis=0), "does not minimise"),
        (lambda losses: jax.nn.one_hot(losses.argmin(0), 2), "needs shape"),
        (lambda losses: losses, "sum to 1"),
        (lambda losses: losses * jnp.nan, "NaN"),
        (lambda losses: (losses, 0.0), "one array"),
    ],
)
def test_a_wrong_reply_is_refused_at_once(function, message):
    with pytest.raises(mj.InputError, match=message):
        game_with(Replying(function), (3, 4))


def test_what_needs_more_than_a_best_reply_says_so():
    with pytest.raises(mj.InputError, match='benchmark="best_arm"'):
        mj.FixedAssignment((3, 4), policy=Lead())
    game = game_with(Lead(), (3, 4))
    for solver in (mj.MirrorDescent(), mj.FictitiousPlay(temperature=0.1)):
        with pytest.raises(mj.InputError, match="Lead gives only its best reply"):
            mj.solve(game, solver, grid=GRID)
    with pytest.raises(mj.InputError, match="Leave out the start"):
        mj.solve(game, mj.FictitiousPlay(start=mj.empirical_success(game)), grid=GRID)


def test_a_solver_cannot_slip_in_a_rule_that_the_policy_forbids():
    class Ignoring(mj.AbstractSolver):
        def init(self, game):
            return game.allowed / game.allowed.sum()

        def step(self, game, prior, n):
            rule = Anything().best_reply(game.losses(prior))
            return prior, mj.Step(0.0, game.worst_state(rule)[1], rule, prior)

    with pytest.raises(mj.InputError, match="does not allow it"):
        mj.solve(game_with(Lead(), (3, 8)), Ignoring(), grid=GRID, max_steps=1)


def test_a_reply_that_cannot_be_traced_is_named():
    policy = Replying(lambda losses: Anything().best_reply(np.asarray(losses)))
    with pytest.raises(mj.InputError, match="use jax.numpy"):
        mj.solve(game_with(policy, (2, 3)), mj.FictitiousPlay(), grid=5)
