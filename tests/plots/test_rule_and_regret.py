import dataclasses
import math

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mmrjax as mj
from mmrjax.rules.scores import EmpiricalSuccess


@pytest.fixture(scope="module")
def solution():
    return mj.solve(mj.FixedAssignment((2, 3)))


def binomial(n, p):
    return np.array([math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)])


def test_only_the_five_pictures_are_exported():
    assert mj.plots.__all__ == ["convergence", "regret", "rule", "sweep", "trial_size"]


def test_new_axes_are_made_when_none_are_given(solution):
    plt.switch_backend("agg")
    ax = mj.plots.rule(solution)
    assert ax.figure.number in plt.get_fignums()
    plt.close(ax.figure)


def test_the_first_arm_runs_across_and_the_second_up(ax):
    rule = mj.empirical_success(mj.FixedAssignment((1, 2)))
    assert mj.plots.rule(rule, ax, successes=(1, 0)) is ax
    assert ax.images[0].get_array().tolist() == [[0.5, 0], [1, 0], [1, 0.5]]
    assert ax.images[0].origin == "lower"
    assert ax.collections[0].get_offsets().tolist() == [[1, 0]]
    assert ax.get_xlabel() == "Successes on arm 1 (of 1)"


def test_one_arm_has_a_row_for_each_choice(ax):
    mj.plots.rule(mj.empirical_success(mj.Innovations((2,), 0.4)), ax)
    assert ax.images[0].get_array().tolist() == [[0, 1, 1], [1, 0, 0]]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["arm 1", "status quo"]


def test_further_arms_are_held_and_cells_are_split_by_probability(ax):
    rule = mj.empirical_success(mj.FixedAssignment((1, 2, 2)))
    mj.plots.rule(rule, ax, successes=(0, 0, 2))
    stripes = ax.images[0].get_array().reshape(3, 2, -1)
    shares = np.stack([(stripes == choice).mean(-1).T for choice in range(3)], -1)
    np.testing.assert_allclose(shares, rule.table[:, :, 2])
    assert ax.get_title() == "With arm 3 at 2 of 2"


def test_random_assignment_is_drawn_for_given_sizes(ax):
    rule = mj.empirical_success(mj.RandomAssignment(3, (0.4, 0.6)))
    with pytest.raises(mj.InputError, match="sizes="):
        mj.plots.rule(rule, ax)
    mj.plots.rule(rule, ax, sizes=(1, 2), choice=0)
    assert ax.images[0].get_array().tolist() == [[0.5, 1], [0, 1], [0, 0.5]]


def test_labels_from_data_stay_text(ax, words):
    frame = pd.DataFrame({"arm": [r"$\bad{$", "_$5 or $6"], "y": [0, 1], "site": "$x^$"})
    decision = mj.decide(frame, arm="arm", outcome="y", by="site", status_quo=0.5)
    with pytest.raises(mj.InputError, match="groups"):
        mj.plots.rule(decision, ax)
    mj.plots.rule(decision.groups[0], ax)
    assert {r"$\bad{$", "_$5 or $6", "Group $x^$"} <= set(words(ax))


def test_the_prior_sits_on_the_surface(ax):
    # With one unit an arm, regret is d(1 - d)/2 at a difference d: at most 1/8, at d = 1/2.
    mj.plots.regret(mj.solve(mj.FixedAssignment((1, 1))), ax)
    surface, dots = ax.collections
    assert surface.zmax == pytest.approx(1 / 8, abs=1e-6)
    heaviest = dots.get_offsets()[dots.get_sizes().argmax()]
    assert abs(heaviest[0] - heaviest[1]) == pytest.approx(0.5, abs=0.01)
    assert ax.get_title().endswith("for all allowed means")


def test_states_that_overlap_add_their_weights(ax, solution):
    prior = type(solution.prior)(
        np.array([[0.2, 0.7], [0.2001, 0.7], [0.7, 0.2]]), np.array([0.3, 0.3, 0.4])
    )
    dots = mj.plots.regret(dataclasses.replace(solution, prior=prior), ax).collections[-1]
    areas = dict(zip(dots.get_offsets()[:, 1].tolist(), dots.get_sizes()))
    assert areas[0.7] / areas[0.2] == pytest.approx(1.5)


def test_the_surface_fills_the_allowed_set_and_no_more(ax):
    game = mj.FixedAssignment((2, 3), where="0.5*mu1 <= mu2 <= 2*mu1, mu1 + mu2 <= 1.5")
    surface = mj.plots.regret(mj.solve(game), ax, grid=40).collections[0]
    x, y = np.concatenate([path.vertices for path in surface.get_paths()]).T
    assert min((y - x / 2).min(), (2 * x - y).min(), (1.5 - x - y).min()) > -1e-12
    assert (x.min(), x.max(), y.max()) == pytest.approx((0, 1, 1))


def test_a_predicate_leaves_its_holes(ax):
    game = mj.FixedAssignment((2, 3), where=lambda means: abs(means[0] - means[1]) > 0.25)
    solution = mj.solve(game, grid=10)
    mj.plots.regret(solution, ax, rule=mj.z_test(game), grid=10)
    x, y = ax.collections[0].get_offsets().T
    assert len(x) == 72 and abs(x - y).min() > 0.25
    assert ax.get_title().endswith("on grid 10")


def test_one_unknown_mean_gives_curves(ax):
    game = mj.Innovations((3,), 0.4, where="mu1 <= 0.9")
    mj.plots.regret(mj.solve(game), ax, rule=lambda successes: (0, 1), grid=9)
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(x, np.arange(10) / 10)
    np.testing.assert_allclose(y, np.maximum(x - 0.4, 0), atol=1e-15)
    np.testing.assert_allclose(ax.collections[0].get_offsets(), [[0.9, 0.5]])
    assert len(ax.lines) == 2


@pytest.mark.parametrize("where", ["mu1 + mu2 == 0.777", "mu1 == 0.3", "mu1 == 0.3, mu2 == 0.477"])
def test_a_line_of_means_gives_a_curve(where, ax):
    solution = mj.solve(mj.FixedAssignment((2, 3), where=where))
    for x, regret in mj.plots.regret(solution, ax, grid=5).lines[0].get_xydata():
        first, second = (0.3, x) if where == "mu1 == 0.3" else (x, 0.777 - x)
        worse = solution.rule.table[..., int(second < first)]
        wanted = abs(first - second) * binomial(2, first) @ worse @ binomial(3, second)
        assert regret == pytest.approx(wanted, abs=1e-12)


def test_a_function_is_refused_beside_an_index_rule():
    large = mj.solve(mj.FixedAssignment((10_000, 10_000)))
    with pytest.raises(mj.InputError, match="not a function"):
        mj.plots.regret(large, rule=lambda successes: (0, 1))


def test_a_large_trial_that_was_solved_as_a_table_has_too_many_means(solution):
    tabled = dataclasses.replace(solution, game=mj.FixedAssignment((60, 60, 60)))
    with pytest.raises(mj.InputError, match="has 3"):
        mj.plots.regret(tabled)


class Coin(mj.AbstractGame):
    rule_shape = (2, 2)

    def states(self, grid):
        return np.linspace(0, 1, grid + 1)[:, None]

    def likelihood(self, means):
        return jnp.array([1 - means[0], means[0]])

    def loss(self, means):
        return jnp.maximum(jnp.array([means[0] - 0.5, 0.5 - means[0]]), 0)


def test_a_game_of_your_own(ax):
    mj.plots.regret(mj.solve(Coin(), grid=8), ax, rule=np.eye(2), grid=8)
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, abs(x - 0.5) * np.minimum(x, 1 - x))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda s: mj.plots.rule(s.game), "Expected a Rule"),
        (lambda s: mj.plots.rule(s, choice=2), "below 2"),
        (lambda s: mj.plots.rule(s, successes=(3, 0)), "cannot have 3"),
        (lambda s: mj.plots.rule(s, names=["a"]), "each of the 2"),
        (lambda s: mj.plots.rule(s, 1), "matplotlib axes"),
        (lambda s: mj.plots.rule(mj.solve(mj.MatrixGame(np.eye(2)))), "no sample"),
        (lambda s: mj.plots.regret(mj.solve(mj.MatrixGame(np.eye(2)))), "matrix game"),
        (lambda s: mj.plots.regret(s.game), "Expected a Solution"),
        (lambda s: mj.plots.regret(s, rule=np.eye(2)), "shape"),
        (lambda s: mj.plots.regret(s, grid=10**7), "memory"),
        (lambda s: mj.plots.regret(dataclasses.replace(s, game=None)), "not saved"),
        (lambda s: mj.plots.regret(mj.solve(mj.FixedAssignment((1, 1, 1)), grid=4)), "has 3"),
    ],
)
def test_refusals_leave_no_figure_behind(draw, message, solution):
    before = plt.get_fignums()
    with pytest.raises(mj.InputError, match=message):
        draw(solution)
    assert plt.get_fignums() == before


def test_borders_stay_among_the_cells_of_long_arms(ax):
    mj.plots.rule(EmpiricalSuccess((5000, 5000), 0.999), ax, successes=(4995, 4996))
    assert [*ax.get_xlim(), *ax.get_ylim()] == pytest.approx(ax.images[0].get_extent())
