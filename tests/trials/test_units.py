"""Every kind of payoff is converted to the outcome's units and direction."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import mmrjax as mj


class Mine(mj.Payoff):
    pass


class Priced(mj.AbstractPayoff):
    prices: tuple[float, ...]

    def loss(self, means):
        welfare = means - jnp.array(self.prices)
        return welfare.max() - welfare


def shortfall(means):
    return means.max() - means


def trial(first, second):
    return pd.DataFrame({"arm": ["a"] * len(first) + ["b"] * len(second), "y": first + second})


def decided(data, **options):
    return mj.decide(data, arm="arm", outcome="y", **options)


SCORES = trial([1, 2, 6, 4, 3], [5, 6, 2, 6, 6])
DEATHS = trial([1] * 9 + [0], [1] + [0] * 9)
LIMITS = {"grid": 20, "rtol": 1e-7}


@pytest.mark.parametrize("lower_is_better", [False, True])
@pytest.mark.parametrize(
    "fields",
    [{"observed": 0.5}, {"costs": (0, 0.5)}, {"caution": 3}, {"values": (1, 1.2)}],
    ids=str,
)
def test_a_subclass_is_converted_as_its_parent_is(fields, lower_is_better):
    options = {"range": (1, 6), "lower_is_better": lower_is_better}
    plain = decided(SCORES, payoff=mj.Payoff(**fields), **options)
    own = decided(SCORES, payoff=Mine(**fields), **options)
    assert own.probabilities == pytest.approx(plain.probabilities)
    assert own.max_regret == pytest.approx(plain.max_regret)


def test_regret_is_in_the_outcomes_units():
    # With half of each arm unseen, no rule's regret is below a quarter of the range.
    on_the_unit_range = mj.solve(mj.FixedAssignment((5, 5), payoff=mj.Payoff(observed=0.5)))
    decision = decided(SCORES, range=(1, 6), payoff=Mine(observed=0.5))
    assert decision.max_regret == pytest.approx(5 * on_the_unit_range.upper, rel=2e-3)
    assert decision.max_regret >= 5 / 4


@pytest.mark.parametrize("lower_is_better", [False, True])
def test_prices_in_code_mean_what_costs_do(lower_is_better):
    options = {"range": (1, 6), "lower_is_better": lower_is_better, "limits": LIMITS}
    costs = decided(SCORES, payoff=mj.Payoff(costs=(0, 0.75)), **options)
    prices = decided(SCORES, payoff=Priced((0, 0.75)), **options)
    assert prices.minimax_lower == pytest.approx(costs.minimax_lower, rel=1e-6)
    assert prices.probabilities == pytest.approx(costs.probabilities, abs=1e-3)


@pytest.mark.parametrize(
    "payoff",
    [
        Mine(),
        Priced((0, 0.05)),
        mj.Loss(shortfall),
        mj.Loss(lambda means: means - means.min()),
        mj.Loss(lambda means: shortfall(means**2)),
    ],
    ids=["subclass", "own class", "loss", "loss for a bad outcome", "squares"],
)
def test_where_lower_is_better_the_arm_with_fewer_bad_outcomes_is_chosen(payoff):
    decision = decided(DEATHS, lower_is_better=True, payoff=payoff, limits=LIMITS)
    np.testing.assert_allclose(decision.probabilities, (0, 1), atol=1e-9)


SHARES = np.linspace(0, 1, 5)


@pytest.mark.parametrize(
    ("loss", "choice"),
    [
        (lambda m: 1 - m / m.max(), 1),
        (lambda m: jnp.log(m.max() / m), 1),
        (lambda m: 1.0 * (m > m.min() + 3), 1),
        (lambda m: jnp.append(m - m.min(), 1.0), 1),
        (lambda m: ((1 - SHARES) * m[0] + SHARES * m[1] - m.min()) ** 2, 4),
        (lambda m: ((1 - SHARES) * m[0] + SHARES * m[1] - m.max()) ** 2, 4),
    ],
    ids=["ratio", "logarithm", "step", "abstaining", "shares, bad outcome", "shares, good outcome"],
)
def test_a_loss_in_either_direction_chooses_the_lower_scores(loss, choice):
    data = trial([6] * 10, [1] * 10)
    options = {"range": (1, 6), "lower_is_better": True, "limits": {"grid": 20}}
    decision = decided(data, payoff=mj.Loss(loss), **options)
    assert decision.probabilities[choice] == pytest.approx(1)
    assert decision.minimax_lower > 1e-4


def test_a_loss_with_no_direction_cannot_be_reversed():
    with pytest.raises(mj.InputError, match="cannot be reversed"):
        decided(DEATHS, lower_is_better=True, payoff=mj.Loss(lambda means: (means - 0.5) ** 2))


def test_reversing_twice_earns_a_note():
    decision = decided(DEATHS, lower_is_better=True, payoff=mj.Payoff(values=(-1, -1)))
    assert any("reverses them again" in note for note in decision.notes)


def test_values_that_only_reorder_the_choices_are_not_called_negative():
    decision = decided(DEATHS, lower_is_better=True, payoff=mj.Payoff(values=[[0, 1], [1, 0]]))
    assert not any("negative" in note for note in decision.notes)


def test_a_saved_payoff_is_said_to_be_on_the_unit_scale():
    saved = mj.solve(mj.FixedAssignment((5, 5), payoff=mj.Payoff(costs=(0, 0.1))))
    assert "on a scale from 0" in decided(SCORES, range=(1, 6), solution=saved).guarantee


def test_dropped_rows_are_not_called_random_when_observed_covers_them():
    data = trial([1, 0, None, 1], [0, 0, 1, None])
    plain = " ".join(decided(data, drop_missing=True).notes)
    covered = " ".join(decided(data, drop_missing=True, payoff=mj.Payoff(observed=0.7)).notes)
    assert "at random" in plain
    assert "at random" not in covered
    assert "whatever they are" in covered
