"""Lemmas 4.1, 4.2 and 4.18: tails, rounding and the choices left out, where each is applied."""

import decimal
import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import binom

from mmrjax.nature.large import score_brackets
from mmrjax.nature.large.allowances import regret_at_least, regret_at_most, risk_at_least
from mmrjax.nature.large.blocks import Block, BlockBounds
from mmrjax.nature.large.count_windows import windowed_bracket
from mmrjax.nature.large.level_search import LevelSearch
from mmrjax.nature.large.score_brackets import bracket
from mmrjax.numerics.binomial import reach
from mmrjax.rules.scores import EmpiricalSuccess
from tests.nature.large import truth
from tests.nature.large.truth import rule_with, trial_with

# A sum of a hundred million rounded terms can be off by this share.
SUMS = 1e-8
# The second mean less the cost is the first mean in decimals. In floats the difference is rounded
# up in the first case, and down to 0 in the second.
ROUNDED_UP = (0.3, 0.4, 0.1)
ROUNDED_DOWN = (0.4, 0.5, 0.1)


def near_tie(first, second, cost):
    return trial_with((1, 1), [(first, first), (second, second)], (0.0, cost))


def exact_regret(trial, rule, means):
    return np.dot(truth.exact_chances(rule, means), truth.exact_losses(trial, means))


def upper_if_blocks_give(bound, trial, monkeypatch):
    def block(_, best, low, high, precision):
        return Block(bound, best, low, high, precision, trial.lows, True)

    monkeypatch.setattr(BlockBounds, "bound", block)
    search = LevelSearch(trial, EmpiricalSuccess(trial.sizes, trial.status_quo), 0.1)
    search.start()
    return search.upper


def wrong_only_out_of_reach():
    """A trial whose arm loses to the status quo only far out of reach, and the regret of that."""
    size = 400
    last_to_lose = int(size * (0.5 - reach(size, 0.25))) - 1
    status_quo = (last_to_lose + 0.5) / size
    regret = (0.5 - status_quo) * binom.cdf(last_to_lose, size, 0.5)
    return trial_with((size,), [(0.5, 0.5)], status_quo=status_quo), regret


def test_the_search_pays_for_samples_out_of_reach(monkeypatch):
    trial, regret = wrong_only_out_of_reach()
    assert regret <= upper_if_blocks_give(0.0, trial, monkeypatch)


def test_the_cells_pay_for_samples_out_of_reach():
    trial, regret = wrong_only_out_of_reach()
    assert regret <= windowed_bracket(trial, EmpiricalSuccess(trial.sizes, trial.status_quo)).upper


def test_the_search_allows_for_the_rounding_of_sums(monkeypatch):
    trial = trial_with((3, 4), [(0.25, 0.25), (0.5, 0.5)])
    regret = exact_regret(trial, EmpiricalSuccess(trial.sizes, None), trial.lows)
    assert regret <= upper_if_blocks_give(float(regret) * (1 - SUMS), trial, monkeypatch)


def test_a_huge_arm_allows_for_the_rounding_of_its_mean():
    size = 10**10
    mean = 1 - 1e-11
    trial = trial_with((size,), [(mean, mean)], status_quo=0.5)

    def regret(mean):  # Of the rule that keeps the status quo after any failure.
        return (1 - decimal.Decimal(mean) ** size) / 2

    assert regret(mean) <= regret_at_most(trial, float(regret(np.nextafter(mean, 1))))


@pytest.mark.parametrize("numbers", [ROUNDED_UP, ROUNDED_DOWN])
def test_the_cells_allow_for_the_rounding_of_a_loss(numbers):
    trial = near_tie(*numbers)
    rule = EmpiricalSuccess(trial.sizes, None)
    lower, upper, _ = windowed_bracket(trial, rule)
    assert lower <= exact_regret(trial, rule, trial.lows) <= upper


def test_a_state_from_the_search_allows_for_the_rounding_of_a_loss():
    trial = near_tie(*ROUNDED_UP)
    rule = rule_with((3, 3))
    lower = score_brackets._least_regret(trial, rule, np.array(trial.lows), 100)
    assert lower <= exact_regret(trial, rule, trial.lows)


def test_a_lower_bound_allows_for_the_rounding_of_sums():
    trial = trial_with((3, 4), [(0.25, 0.25), (0.5, 0.5)])
    rule = EmpiricalSuccess(trial.sizes, None)
    chances = np.array(truth.exact_chances(rule, trial.lows), float) * (1 + SUMS)
    lower = regret_at_least(trial, np.array(trial.lows), chances)
    assert lower <= exact_regret(trial, rule, trial.lows)


def test_a_risk_allows_for_the_rounding_of_a_loss():
    trial = near_tie(*ROUNDED_UP)
    computed = trial.losses(np.array(trial.lows))[0] / 2
    assert risk_at_least(trial, computed) <= truth.exact_losses(trial, trial.lows)[0] / 2


@pytest.mark.parametrize("numbers", [ROUNDED_UP, ROUNDED_DOWN, (0.3, 0.9, 0.1)])
@pytest.mark.parametrize("kept", [1, 2])
def test_a_choice_that_is_never_made_costs_its_lead(numbers, kept):
    first, second, cost = numbers
    sizes = (1,) * (kept + 1)
    trial = trial_with(sizes, [(first, first)] * kept + [(second, second)], (0.0,) * kept + (cost,))
    rule = rule_with(sizes, costs=(0.0,) * kept + (100.0,))
    lower, upper, _ = bracket(trial, rule, enough=1.0)
    assert Fraction(lower) <= truth.exact_losses(trial, trial.lows)[0] <= Fraction(upper)


@pytest.mark.parametrize(
    "trial",
    [
        trial_with((12, 20), caution=5.0, control=0),
        trial_with((6, 7, 9), costs=(0.0, 0.2, 0.05)),
        trial_with((5, 5), status_quo=0.4),
    ],
)
def test_a_block_bounds_the_regret_in_each_of_its_states(trial):
    rule = rule_with(trial.sizes, 0.3, status_quo=trial.status_quo)
    bound = BlockBounds(trial, rule).bound(0, 0.6, 0.62, 0.1).bound
    others = [np.unique(np.linspace(*ends, 11)) for ends in zip(trial.lows[1:], trial.highs[1:])]
    for means in itertools.product([0.61], *others):
        if truth.losses(trial, means)[0] == 0:
            assert truth.regret(trial, rule, means) <= bound


def test_the_best_may_be_grouped_otherwise_than_the_rivals():
    """198 and 201 share an envelope as rivals. As the best, 198 goes with 100, and 201 is alone."""
    trial = trial_with((100,) * 5 + (198, 201))
    rule = rule_with(trial.sizes, 0.3)
    bound = BlockBounds(trial, rule).bound(6, 0.55, 0.55, 0.2).bound
    rng = np.random.default_rng(0)
    counts = rng.binomial(trial.sizes, [0.47] * 6 + [0.55], (2000, 7))
    assert 0.08 * (1 - rule(counts)[:, 6].mean()) <= bound
