"""Bounds for rules that are never written out, against exact tables and against simulation."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy.stats import binom

import mmrjax as mj
from mmrjax.games.large_trials import index_rule, large_trial
from mmrjax.nature.large import envelopes, status_quo_priors
from mmrjax.nature.large.count_windows import windowed_bracket
from mmrjax.nature.large.envelopes import Envelopes, Mesh
from mmrjax.nature.large.level_search import LevelSearch
from mmrjax.nature.large.priors import least_favourable
from mmrjax.nature.large.score_brackets import bracket
from mmrjax.nature.large.short_arms import short_arm_bracket
from mmrjax.numerics.binomial import binomial
from mmrjax.rules.scores import EmpiricalSuccess
from mmrjax.rules.z_test import ZTest
from tests import oracle

GAMES = [
    mj.FixedAssignment((0, 7)),
    mj.FixedAssignment((1, 900)),
    mj.FixedAssignment((40, 300)),
    mj.FixedAssignment((400, 450), where="mu1 <= 0.05, 0.01 <= mu2 <= 0.1"),
    mj.FixedAssignment((9, 12, 30)),
    mj.FixedAssignment((1, 45, 50)),
    mj.Innovations((200,), 0.93),
    mj.Innovations((25, 60), 0.3),
    mj.FixedAssignment((2, 3, 3, 9)),
]


def trial_of(game):
    return large_trial(game.trial_parts())


def upper(trial, rule, precision, work=1e9):
    search = LevelSearch(trial, rule, precision)
    search.start()
    search.narrow(search.spent + work)
    return search.upper


@pytest.mark.parametrize("game", GAMES, ids=repr)
def test_the_bounds_enclose_those_of_the_table(game):
    trial = trial_of(game)
    rule = index_rule(trial, 0.2)
    exact = mj.max_regret(game, rule.table, 1e-5)
    assert exact.lower <= upper(trial, rule, 0.08) <= 1.6 * exact.upper
    assert rule.least_chances(exact.means) @ trial.losses(exact.means) <= exact.upper
    prior = least_favourable(trial)
    assert 0.7 * exact.upper < prior.risk <= oracle.bayes_risk(game, prior.means, prior.weights)
    assert (prior.means >= trial.lows).all() and (prior.means <= trial.highs).all()


@pytest.mark.parametrize("make", [EmpiricalSuccess, lambda *design: ZTest(*design, 0.05)])
@pytest.mark.parametrize("game", [GAMES[i] for i in (2, 3, 4, 7)], ids=repr)
def test_named_rules_by_each_method(game, make):
    trial = trial_of(game)
    rule = make(trial.sizes, trial.status_quo)
    written = mj.z_test(game) if isinstance(rule, ZTest) else mj.empirical_success(game)
    exact = mj.max_regret(game, written, 1e-6)
    assert np.array_equal(rule.table, written.table)
    assert exact.lower <= upper(trial, rule, 0.14, 2e8)
    assert rule.least_chances(exact.means) @ trial.losses(exact.means) <= exact.upper
    lower, highest, means = windowed_bracket(trial, rule)
    assert lower <= game.regret(written, means)
    assert exact.lower <= highest <= 1.5 * lower


@pytest.mark.parametrize("sizes", [(30, 200), (200, 30), (1, 1), (12, 5, 40), (40, 9, 9)])
@pytest.mark.parametrize("level", [0.001, 0.05, 0.5])
def test_the_z_test_chooses_the_highest_score_within_its_margins(sizes, level):
    rule = ZTest(sizes, None, level)
    arms = range(len(sizes))
    counts = np.indices([size + 1 for size in sizes])
    scores = np.stack([rule.edges(arm, counts[arm])[0] for arm in arms], -1)
    as_rival, as_winner = np.array([rule.margins(arm, 0, 1) for arm in arms]).T
    can_win = scores + as_winner >= (scores + as_rival).max(-1, keepdims=True)
    assert can_win[rule.table > 0].all()
    if len(sizes) == 2:  # Then the scores decide, but for ties.
        assert (can_win.sum(-1) == 1)[abs(np.diff(scores)[..., 0]) > 1e-9].all()
    shares = counts[0] / sizes[0]
    for low, high in [(0, 1), (0.1, 0.3), (0.45, 0.9)]:
        offsets = (scores[..., 0] - shares)[(low <= shares) & (shares <= high)]
        least, most = rule.offsets(0, low, high)
        assert ((least - 1e-15 <= offsets) & (offsets <= most + 1e-15)).all()


@pytest.mark.parametrize("make", [EmpiricalSuccess, functools.partial(ZTest, level=0.05)])
@pytest.mark.parametrize(
    "game",
    [
        mj.FixedAssignment((1, 400)),
        mj.FixedAssignment((600, 12), payoff=mj.Payoff(costs=(0, 0.1), caution=2)),
        mj.FixedAssignment((30, 900), where="mu1 <= 0.05, 0.01 <= mu2 <= 0.05"),
    ],
    ids=repr,
)
def test_a_short_arm_beside_a_long_one_against_the_table(game, make):
    rule = make(game.sizes, None)
    exact = mj.max_regret(game, rule.table, 1e-7)
    lower, upper, means = short_arm_bracket(trial_of(game), rule)
    assert lower <= game.regret(rule.table, means)
    assert exact.lower <= upper <= 1.1 * lower


def random_narrow_game(rng):
    """A game with ranges, costs and caution at random, small enough for a table."""
    arms = int(rng.choice([1, 2, 2, 3]))
    sizes = (10 ** rng.uniform(0, {1: 3.3, 2: 2.4, 3: 1.3}[arms], arms)).astype(int).tolist()
    top = float(rng.choice([0.01, 0.1, 0.5, 1]))
    ends = np.sort(rng.choice([0, 0.25, 0.5, 1, 1], (arms, 2)) * top, 1)
    ends[:, 0] *= rng.integers(2)
    where = ", ".join(f"{low} <= mu{t} <= {high}" for t, (low, high) in enumerate(ends, 1))
    status_quo = 0.3 * top if arms == 1 or rng.random() < 0.3 else None
    choices = arms + (status_quo is not None)
    caution = float(rng.choice([1, 0.3, 5])) if choices == 2 else 1
    payoff = mj.Payoff(costs=rng.choice([0, 0, 0.1], choices) * top, caution=caution)
    if status_quo is None:
        return mj.FixedAssignment(sizes, where=where, payoff=payoff)
    return mj.Innovations(sizes, status_quo, where=where, payoff=payoff)


@pytest.mark.parametrize("seed", range(16))
def test_rules_drawn_into_narrow_ranges_against_their_tables(seed):
    game = random_narrow_game(np.random.default_rng(seed))
    solution = mj.solve(game, mj.IndexSearch(), max_seconds=0.4)
    exact = mj.max_regret(game, solution.rule.table, max(1e-4 * solution.upper, 1e-9))
    assert exact.lower <= solution.upper
    means, weights = solution.prior
    losses = np.array([trial_of(game).losses(state) for state in means])
    risk = (oracle.likelihood(game, means).T @ (weights[:, None] * losses)).min(1).sum()
    assert solution.lower <= risk
    again = bracket(trial_of(game), solution.rule, 2 * solution.upper)
    assert again.lower <= exact.upper
    assert exact.lower <= again.upper


@pytest.mark.parametrize(("sizes", "bins"), [((90, 200), 200), ((150, 300), 8), ((45, 50, 60), 10)])
def test_the_prior_beside_a_status_quo_has_the_risk_it_claims(sizes, bins, monkeypatch):
    monkeypatch.setitem(status_quo_priors._BINS, len(sizes), bins)
    game = mj.Innovations(sizes, 0.4)
    (prior,) = status_quo_priors.beside_the_status_quo(trial_of(game))
    risk = oracle.bayes_risk(game, prior.means, prior.weights)
    assert 0.3 * risk < prior.risk <= risk


@pytest.mark.parametrize("sizes", [(1,) * 7, (1, 1, 2, 2, 2, 2, 3, 9), (5,) * 30])
def test_many_arms_against_states_searched_by_hand(sizes):
    trial = trial_of(mj.FixedAssignment(sizes))
    rule, rng = index_rule(trial), np.random.default_rng(0)

    def regret(means):
        return rule.averaged([*map(binomial, sizes, means)]) @ trial.losses(means)

    states = [
        np.where(np.arange(len(sizes)) == best, high, high * share)
        for best, high, share in itertools.product((0, len(sizes) - 1), (0.7, 0.85, 1), (0.3, 0.5))
    ]
    worst = max(map(regret, [*states, *rng.random((20, len(sizes)))]))
    assert worst <= upper(trial, rule, 0.07)


@pytest.mark.parametrize("normal", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_an_envelope_holds_at_every_mean_and_score(seed, normal, monkeypatch):
    monkeypatch.setattr(envelopes, "_MOST_EXACT", 0 if normal else math.inf)
    rng = np.random.default_rng(seed)
    size = int(10 ** rng.uniform(1.4, 3.5))
    trial = trial_of(mj.FixedAssignment((size, size + 1, 10**6)))
    rule = index_rule(trial, 0.3) if seed % 3 else EmpiricalSuccess(trial.sizes, None)
    low = rng.choice([0, rng.random() * 0.9, 0.95])
    scale = 0.5 / math.sqrt(size)
    mesh = Mesh(0.1 * scale, 150, 0.1, scale, 0)
    below, above = Envelopes(rule)((0, 1), low, low + 0.05, mesh)
    for arm, mean in itertools.product((0, 1), [low, *rng.uniform(low, low + 0.05, 10)]):
        counts = np.arange(trial.sizes[arm] + 1)
        chances, (left, right) = binom.pmf(counts, counts[-1], mean), rule.edges(arm, counts)
        scores = np.r_[mean + rng.uniform(-5, 5, 200) * scale, left[chances > 1e-6]][:, None]
        width = np.maximum(right - left, 1e-300)
        at_most = np.where(scores >= right, 1, np.clip(scores - left, 0, width) / width) @ chances
        at_least = np.where(scores <= left, 1, np.clip(right - scores, 0, width) / width) @ chances
        assert (at_most <= np.interp(scores[:, 0] - mean, mesh.nodes, below) + 1e-11).all()
        assert (at_least <= np.interp(scores[:, 0] - mean, mesh.nodes, above) + 1e-11).all()


@pytest.mark.parametrize(
    ("sizes", "ratio"),
    [((10**9, 7 * 10**8), 1.01), ((3, 10**9), 1.05), ((10**8, 10**8, 11 * 10**7), 1.05)],
)
def test_huge_trials_against_simulation(sizes, ratio):
    solution, rng = mj.solve(mj.FixedAssignment(sizes)), np.random.default_rng(0)
    assert solution.upper <= ratio * solution.lower
    means = rng.choice(solution.prior.means, 400_000, p=solution.prior.weights)
    losses = means.max(1, keepdims=True) - means
    regrets = (solution.rule(rng.binomial(sizes, means)) * losses).sum(1)
    error = 4 * regrets.std() / len(regrets) ** 0.5
    assert solution.lower - error <= regrets.mean() <= solution.upper + error
    exact = solution.game.regret(solution.rule, solution.prior.means) @ solution.prior.weights
    assert exact == pytest.approx(regrets.mean(), abs=error)


def test_stoyes_value_is_inside():
    solution = mj.solve(mj.FixedAssignment((5000, 5000)))
    assert solution.lower <= 0.00169973053 <= solution.upper <= 1.01 * solution.lower


def test_an_index_rule_is_the_average_of_its_dithered_scores():
    rule, rng = (
        index_rule(trial_of(mj.Innovations((2, 5, 5, 40), 0.45)), 0.2),
        np.random.default_rng(0),
    )
    for counts in [(1, 2, 2, 18), (0, 2, 3, 19), (2, 5, 5, 40), (0, 0, 0, 0)]:
        ends = np.array([rule.edges(arm, np.array(k)) for arm, k in enumerate(counts)])
        scores = np.c_[rng.uniform(*ends.T, (200_000, 4)), np.full(200_000, 0.45)]
        np.testing.assert_allclose(rule(counts), np.eye(5)[scores.argmax(1)].mean(0), atol=0.005)
    for arm in range(4):
        assert np.diff(rule.table[..., arm], axis=arm).min() > -1e-12
    means = np.array([0.4, 0.5, 0.45, 0.47])
    joint = oracle.likelihood(mj.FixedAssignment(rule.sizes), means[None])[0]
    averaged = rule.averaged([*map(binomial, rule.sizes, means)])
    np.testing.assert_allclose(averaged, joint @ oracle.flat(rule.table), atol=1e-10)
