"""Independent truth: games written out sample by sample with SciPy, and solved as one LP.

Only a game's public fields are read here, never its methods.
"""

import itertools

import numpy as np
from scipy.optimize import linprog
from scipy.stats import binom, multinomial

import mmrjax as mj

BAND = "0.9*mu1 <= mu2 <= 1.2*mu1"


def in_band(means):
    return (9 * means[:, 0] <= 10 * means[:, 1] + 1e-12) & (
        5 * means[:, 1] <= 6 * means[:, 0] + 1e-12
    )


def arms(game):
    return len(game.probabilities if isinstance(game, mj.RandomAssignment) else game.sizes)


def samples(game):
    """(sizes, successes, chance of the sizes) for each row of a flattened table."""
    if isinstance(game, mj.RandomAssignment):
        splits = itertools.product(range(game.total + 1), repeat=arms(game))
        designs = [
            (sizes, multinomial.pmf(sizes, game.total, game.probabilities) if game.total else 1)
            for sizes in splits
            if sum(sizes) == game.total
        ]
    else:
        designs = [(game.sizes, 1)]
    return [
        (sizes, successes, chance)
        for sizes, chance in designs
        for successes in itertools.product(*(range(n + 1) for n in sizes))
    ]


def likelihood(game, means):
    if isinstance(game, mj.MatrixGame):
        return np.ones((len(means), 1))
    sizes, successes, joint = map(np.array, zip(*samples(game)))
    for arm in range(arms(game)):
        levels, at = np.unique(means[:, arm], return_inverse=True)
        joint = joint * binom.pmf(successes[:, arm], sizes[:, arm], levels[:, None])[at]
    return joint


def best_shares(policy, payoffs):
    """Each row's best allowed shares: start at the lower bounds and fill up in order of payoff."""
    shares = np.tile(policy.lower, (len(payoffs), 1))
    rows = np.arange(len(payoffs))
    for choice in np.argsort(-payoffs, 1).T:
        room = np.array(policy.upper)[choice] - shares[rows, choice]
        shares[rows, choice] += np.minimum(room, 1 - shares.sum(1))
    return shares


def losses(game, means):
    if isinstance(game, mj.MatrixGame):
        return means
    if game.policy is None or game.benchmark == "best_arm":
        best = means.max(1)
    elif isinstance(game.policy, mj.ShareBounds):
        best = (best_shares(game.policy, means) * means).sum(1)
    else:
        joint = likelihood(game, means)
        best = np.max([(joint @ flat(rule) * means).sum(1) for rule in game.policy.rules], 0)
    return best[:, None] - means


def flat(table):
    return np.reshape(table, (-1, np.shape(table)[-1]))


def regrets(game, table, means):
    return (likelihood(game, means) @ flat(table) * losses(game, means)).sum(1)


def bayes_risk(game, means, weights):
    expected = likelihood(game, means).T @ (weights[:, None] * losses(game, means))
    policy = getattr(game, "policy", None)
    if isinstance(policy, mj.ShareBounds):
        return (best_shares(policy, -expected) * expected).sum()
    if isinstance(policy, mj.RuleMenu):
        return min((flat(rule) * expected).sum() for rule in policy.rules)
    return expected.min(1).sum()


def with_status_quo(game, means):
    if game.status_quo is None:
        return means
    return np.column_stack([means, np.full(len(means), game.status_quo)])


def grid_states(game, grid, allowed=None):
    if isinstance(game, mj.MatrixGame):
        return game.matrix.T
    means = np.array(list(itertools.product(range(grid + 1), repeat=arms(game)))) / grid
    return with_status_quo(game, means if allowed is None else means[allowed(means)])


def lp_value(game, means):
    """The value when nature may use these states."""
    policy = getattr(game, "policy", None)
    return written_out_value(likelihood(game, means), losses(game, means), policy)


def written_out_value(likelihood, losses, policy=None):
    """The value of the game with these rows for its states."""
    size = np.abs(losses).max()
    costs, bounds = likelihood[:, :, None] * losses[:, None, :] / size, (0, 1)
    if isinstance(policy, mj.RuleMenu):
        costs = np.stack([(costs * flat(rule)).sum((1, 2)) for rule in policy.rules], 1)[:, None]
    states, rows, choices = costs.shape
    bounds = (
        list(zip(policy.lower, policy.upper))
        if isinstance(policy, mj.ShareBounds)
        else [bounds] * choices
    )
    # Scaled up, since HiGHS has absolute tolerances and drops small coefficients.
    result = linprog(
        np.r_[np.zeros(rows * choices), 1],
        A_ub=np.c_[1e4 * costs.reshape(states, -1), -np.ones(states)],
        b_ub=np.zeros(states),
        A_eq=np.c_[np.kron(np.eye(rows), np.ones(choices)), np.zeros(rows)],
        b_eq=np.ones(rows),
        bounds=[*bounds * rows, (None, None)],
    )
    assert result.success
    return size * result.fun / 1e4


def check_solution(game, solution, allowed=None, tolerance=1e-10):
    """Both bounds of a solution on a grid are what it says they are, and true."""
    table, (means, weights) = solution.rule.table, solution.prior
    assert table.min() >= 0
    np.testing.assert_allclose(table.sum(-1), 1, atol=1e-12)
    assert weights.min() > 0
    assert abs(weights.sum() - 1) < 1e-12
    states = grid_states(game, solution.grid, allowed)
    assert set(map(tuple, means)) <= set(map(tuple, states))
    assert 0 <= solution.upper - regrets(game, table, states).max() < tolerance
    assert -1e-17 <= bayes_risk(game, means, weights) - solution.lower < tolerance
    if isinstance(policy := getattr(game, "policy", None), mj.ShareBounds):
        assert (table >= np.array(policy.lower) - 1e-12).all()
        assert (table <= np.array(policy.upper) + 1e-12).all()


def random_table(rng, shape, kind):
    """A rule that is noisy, pure and non-monotone, or right but for a few spikes."""
    if kind == "noisy":
        return rng.dirichlet(np.ones(shape[-1]), shape[:-1])
    picks = rng.integers(shape[-1], size=shape[:-1])
    if kind == "spiky" and len(shape) > 2:
        shares = [counts / max(n - 1, 1) for counts, n in zip(np.indices(shape[:-1]), shape)]
        picks = np.where(rng.random(shape[:-1]) < 0.02, picks, np.argmax(shares, 0))
    return np.eye(shape[-1])[picks]


def zoo():
    """name: (game, grid, allowed means) for one game of every kind."""
    rng = np.random.default_rng(0)
    plain = mj.FixedAssignment((2, 3))
    menu = mj.RuleMenu([mj.empirical_success(plain), *random_table(rng, (3, 3, 4, 2), "noisy")])
    bounds = mj.ShareBounds((0.1, 0.0, 0.2), (0.7, 0.5, 1.0))
    return {
        "unequal": (mj.FixedAssignment((3, 6)), 20, None),
        "empty arm": (mj.FixedAssignment((0, 4)), 20, None),
        "three arms": (mj.FixedAssignment((2, 1, 2)), 8, None),
        "restricted": (mj.FixedAssignment((4, 3), where=BAND), 30, in_band),
        "predicate": (
            mj.FixedAssignment((3, 3), where=lambda m: m.sum() < 0.93),
            20,
            lambda m: m.sum(1) < 0.93,
        ),
        "one innovation": (mj.Innovations((6,), 0.3), 40, None),
        "innovations": (mj.Innovations((3, 3), 0.45), 20, None),
        "random": (mj.RandomAssignment(4, (0.25, 0.75)), 20, None),
        "random with status quo": (mj.RandomAssignment(3, (0.5, 0.5), 0.6), 12, None),
        "matrix": (mj.MatrixGame(rng.normal(size=(12, 15))), None, None),
        "shares": (mj.Innovations((2, 3), 0.5, policy=bounds), 12, None),
        "shares against the best arm": (
            mj.FixedAssignment((3, 3), policy=mj.ShareBounds(0.2), benchmark="best_arm"),
            12,
            None,
        ),
        "menu": (mj.FixedAssignment((2, 3), policy=menu), 12, None),
        "menu against the best arm": (
            mj.FixedAssignment((2, 3), policy=menu, benchmark="best_arm"),
            12,
            None,
        ),
    }
