import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import minimize

import mmrjax as mj
from mmrjax.games.idle_comparisons import ReviewedText
from mmrjax.nature.continuum import branch_and_bound
from tests import oracle


def random_case(seed):
    """A game, a rule, and its restrictions as `normals @ means <= bounds` with a point inside."""
    rng = np.random.default_rng(seed)
    arms = rng.choice([1, 2, 2, 2, 3, 3, 4])
    status_quo = rng.random() if arms == 1 or rng.random() < 0.3 else None
    inside = rng.integers(1, 20, arms) / 20
    normals, bounds, parts = [], [], []
    for _ in range(rng.integers(0, 4)):
        normal = rng.integers(-5, 6, arms)
        width = rng.choice([0, 1e-6, 0.05, 1])
        if normal.any():
            level = round(normal @ inside, 2)
            terms = " + ".join(f"{a}*mu{t}" for t, a in enumerate(normal, 1))
            parts.append(f"{level} <= {terms} <= {level} + {width}")
            normals += [normal, -normal]
            bounds += [level + width, -level]
    policy = mj.ShareBounds(0.05, 0.7) if rng.random() < 0.2 else None
    # A random comparison may restrict nothing, which needs no warning here.
    options = {"where": ReviewedText(", ".join(parts)) if parts else None, "policy": policy}
    sizes = rng.integers(0, {1: 300, 2: 90, 3: 9, 4: 4}[arms], arms)
    if arms > 1 and rng.random() < 0.25:
        game = mj.RandomAssignment(
            9 - 2 * arms + 1, rng.dirichlet(np.ones(arms)), status_quo, **options
        )
    elif status_quo is None:
        game = mj.FixedAssignment(sizes, **options)
    else:
        game = mj.Innovations(sizes, status_quo, **options)
    table = oracle.random_table(
        rng, game.rule_shape, rng.choice(["noisy", "pure", "spiky", "spiky"])
    )
    return game, table, np.reshape(normals, (-1, arms)), np.array(bounds), inside


@pytest.mark.parametrize("seed", range(60))
def test_no_state_is_above_the_bound(seed):
    game, table, normals, bounds, inside = random_case(seed)
    worst = mj.max_regret(game, table, atol=1e-8)
    assert worst.grid is None
    assert 0 <= worst.upper - worst.lower <= 1e-8
    assert (normals @ worst.means[: len(inside)] <= bounds + 1e-12).all()
    assert 0 <= oracle.regrets(game, table, worst.means[None])[0] - worst.lower < 1e-11

    rng = np.random.default_rng(seed)
    corners = game.trial_parts().states.region.corners
    states = np.vstack([corners, rng.dirichlet(np.full(len(corners), 0.3), 400) @ corners]).clip(
        0, 1
    )
    regrets = oracle.regrets(game, table, oracle.with_status_quo(game, states))
    assert regrets.max() <= worst.upper
    for start in states[np.argsort(-regrets)[:3]]:
        found = minimize(
            lambda x: -game.regret(table, x.clip(0, 1)),
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints={"type": "ineq", "fun": lambda x: bounds - normals @ x},
            options={"ftol": 1e-13, "maxiter": 25},
        )
        if (normals @ found.x <= bounds + 1e-13).all():
            assert -found.fun <= worst.upper


def test_a_small_case_in_exact_fractions():
    sizes = (2, 3)
    second = np.array([[4, 8, 1, 8], [0, 7, 2, 5], [8, 0, 3, 6]]) / 8

    def regret(means):
        chance = sum(
            Fraction(second[counts])
            * math.prod(
                math.comb(n, k) * m**k * (1 - m) ** (n - k) for n, k, m in zip(sizes, counts, means)
            )
            for counts in itertools.product(range(3), range(4))
        )
        return max(means) - means[0] * (1 - chance) - means[1] * chance

    game = mj.FixedAssignment(sizes, where="mu1 + mu2 <= 1.5, mu1 <= 0.875")
    worst = mj.max_regret(game, np.stack([1 - second, second], -1), atol=1e-10)
    found = [Fraction(mean) for mean in worst.means]
    assert Fraction(worst.lower) <= regret(found) <= Fraction(worst.upper)
    near = [Fraction(step, 10**scale) for step in (-1, 0, 1) for scale in (3, 6)]
    states = [(found[0] + a, found[1] + b) for a in near for b in near]
    states += itertools.product([Fraction(k, 24) for k in range(25)], repeat=2)
    allowed = [s for s in states if min(s) >= 0 and s[1] <= 1 and s[0] <= 0.875 and sum(s) <= 1.5]
    assert max(map(regret, allowed)) <= Fraction(worst.upper)


def test_an_irrational_maximum_known_exactly():
    # Keeping a status quo of 0 only after two failures loses m (1 - m)^2, which peaks at 4/27.
    worst = mj.max_regret(mj.Innovations((2,), 0), [[0, 1], [1, 0], [1, 0]], atol=1e-11)
    assert Fraction(worst.lower) <= Fraction(4, 27) <= Fraction(worst.upper)
    assert worst.means == pytest.approx([1 / 3, 0], abs=1e-4)


def test_a_spike_between_grid_points_is_found():
    game = mj.Innovations((3000,), 0)
    table = np.tile([1.0, 0.0], (3001, 1))
    table[1650] = 0, 1
    assert mj.max_regret(game, table, grid=10).upper < 1e-8
    assert mj.max_regret(game, table).means[0] == pytest.approx(1651 / 3001, abs=1e-4)


@pytest.mark.parametrize("name", ["menu", "menu against the best arm", "shares"])
def test_restricted_policies(name):
    game = oracle.zoo()[name][0]
    table = mj.solve(game, grid=7).rule.table
    worst = mj.max_regret(game, table)
    on_grid = oracle.regrets(game, table, oracle.grid_states(game, 200)).max()
    assert on_grid <= worst.upper <= on_grid + 1e-4


def test_a_predicate_is_labelled_as_holding_on_the_grid():
    game, _, allowed = oracle.zoo()["predicate"]
    with pytest.warns(UserWarning, match="grid 1000 only"):
        worst = mj.max_regret(game, mj.empirical_success(game))
    assert worst.grid == 1000
    assert "on grid 1000" in repr(worst)
    assert allowed(worst.means[None])


def test_bounds_stay_true_when_the_work_runs_out(monkeypatch):
    game = mj.FixedAssignment((5, 5))
    monkeypatch.setattr(branch_and_bound, "_MOST_WORK", 1000)
    with pytest.warns(UserWarning, match="wide"):
        worst = mj.max_regret(game, mj.empirical_success(game))
    assert worst.lower <= 0.054308893 <= worst.upper


def test_a_tolerance_below_rounding_ends_with_a_warning():
    game = mj.FixedAssignment((5, 5))
    with pytest.warns(UserWarning, match="wide"):
        assert mj.max_regret(game, mj.empirical_success(game), atol=0).upper < 0.054308894
