"""Trials with several looks at normal outcomes: Lemmas 9.4 to 9.7."""

import numpy as np
import pytest
from scipy import integrate, stats

import mmrjax as mj
from mmrjax.nature.stopping.normal_risk import Knots, Prior
from mmrjax.numerics.crossings import Boundaries, Crossings
from mmrjax.rules.stopping.critical_values import critical_values
from tests import stopping_oracle as oracle


@pytest.mark.parametrize("first", [1e-6, 0.3, 0.998])
def test_lemma_9_5_the_chances_of_stopping(first):
    errors = np.array([first**-0.5, 1])
    low, high = np.array([-2.5, 1.5]) * errors[0]
    crossings = Crossings(errors**-2, Boundaries(np.array([low, 0.2]), np.array([high, 0.2])))
    effects = np.array([-3, 0, 0.7, 4])
    expected = [oracle.two_look_exits(errors, low, high, 0.2, effect) for effect in effects]
    np.testing.assert_allclose(crossings.exits(effects), np.transpose(expected), atol=1e-11)


def test_critical_values_are_the_published_ones():
    """Jennison and Turnbull (2000), Tables 2.1 and 2.3, at a level of 0.05."""
    for looks, pocock, fleming in [(2, 2.178, 1.977), (5, 2.413, 2.040), (20, 2.672, 2.126)]:
        information = np.arange(1, looks + 1) / looks
        assert critical_values("pocock", information, 0.05) == pytest.approx(pocock, abs=5e-4)
        falling = critical_values("obrien-fleming", information, 0.05)
        assert falling * np.sqrt(information) == pytest.approx(fleming, abs=5e-4)


def test_lemma_9_7_the_knots_risk_is_just_below_the_true_one():
    model = mj.Sequential([(30, 30), (100, 100)], sd=1).stopping_model()
    effects, weights, cost = np.array([-0.8, 3.0]), np.array([0.7, 0.3]), 2e-5
    stakes = weights * abs(effects) * model.error
    first, added = 0.3, 0.7

    def least_loss(score):
        joint = stats.norm.pdf(score, effects * first, first**0.5)
        wrong = stakes * joint
        distance = np.ptp(effects) * added**0.5
        odds = np.log(wrong[::-1] / wrong) / distance
        going_on = wrong @ stats.norm.cdf(odds - distance / 2) + 140 * cost * weights @ joint
        return min(*wrong, going_on)

    scores = np.linspace(-4, 5, 1201)
    true = 60 * cost + integrate.trapezoid([least_loss(score) for score in scores], scores)
    risk, _ = Knots(model).induction(Prior(effects, weights, weights * cost))
    assert true * (1 - 1e-3) < risk < true


@pytest.mark.parametrize(
    "game",
    [
        mj.Sequential([(20, 20), (40, 40), (60, 60)], 1e-4, sd=0.5),
        mj.Sequential([(10, 30), (40, 35)], 1e-3, sd=(1, 3), payoff=mj.Payoff(None, (0, 0.3), 3)),
        mj.Sequential([(10**7,), (10**9,)], 1e-10, sd=6000, status_quo=5e4),
        mj.Sequential([(20, 20), (40, 40)], 1, sd=0.5),
    ],
    ids=["equal", "uneven", "large", "costly"],
)
def test_the_bounds_are_close_and_hold_in_simulated_trials(game):
    solution = mj.solve(game)
    assert solution.grid is None
    assert solution.gap < 1e-3 * solution.lower
    arms = len(game.looks[0])
    means = solution.prior.means[0]
    nearby = means + np.ptp(solution.prior.means, axis=0) * np.linspace(-6, 6, 1001)[:, None]
    assert solution.lower < game.regret(solution.rule, nearby).max() * (1 + 1e-3)
    assert game.regret(solution.rule, nearby).max() <= solution.upper

    choice, units = oracle.simulated(solution.rule, game.looks, means[:arms], 100_000, game.sd)
    losses = game.loss(means)[choice] + game.unit_cost * units
    for seen, exact in ((losses, game.regret), (units, game.expected_units)):
        allowed = 4 * seen.std() / len(seen) ** 0.5 + 1e-9
        assert abs(seen.mean() - exact(solution.rule, means)) < allowed


def test_free_units_give_the_fixed_trials_value():
    solution = mj.solve(mj.Sequential([(3, 3), (8, 8)], sd=2))
    assert solution.lower <= 0.16997121 <= solution.upper < 1.001 * solution.lower
    assert solution.rule((1.0, 1.0), look=1).tolist() == [0.5, 0.5, 0]
    with pytest.raises(mj.InputError, match="no tables"):
        solution.rule.tables  # noqa: B018
    with pytest.raises(mj.InputError, match="Leave the solver out"):
        mj.solve(solution.game, mj.FictitiousPlay())
