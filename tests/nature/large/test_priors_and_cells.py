"""Lemmas 4.19 to 4.21, 4.23 and 4.24, against sums over every sample."""

import functools
import itertools

import numpy as np
import pytest
from scipy.stats import binom

from mmrjax.nature.large import count_windows, mean_cells, short_arms, status_quo_priors, two_means
from mmrjax.nature.large.one_ahead_priors import Arms, one_ahead, risk_with_one_ahead
from mmrjax.nature.large.priors import least_favourable
from mmrjax.rules.scores import EmpiricalSuccess
from mmrjax.rules.z_test import ZTest
from tests.nature.large import truth
from tests.nature.large.truth import trial_with

# Rounding, and scaling a window of counts to a sum of 1, can raise a likelihood by this share.
INFLATION = 1e-9


def exact_likelihoods(size, means):
    return binom.pmf(np.arange(size + 1), size, np.array(means)[:, None])


def risk_of_guessing(likelihoods, weights):
    """The least weighted chance of naming the wrong one of two means."""
    return (weights[:, None] * likelihoods).min(0).sum()


@pytest.mark.parametrize("points", [4, 9])
def test_a_coarse_experiment_has_no_more_risk(points):
    pair = exact_likelihoods(60, [0.4, 0.5])
    for first in np.linspace(0.05, 0.95, 19):
        weights = np.array([first, 1 - first])
        coarse = risk_of_guessing(two_means.coarse(pair, points), weights)
        assert coarse <= risk_of_guessing(pair, weights) + 1e-15


def test_a_prior_on_corners_allows_for_rounding(monkeypatch):
    def inflated(size, low, high):
        return exact_likelihoods(size, [low, high]) * (1 + INFLATION)

    monkeypatch.setattr(two_means, "likelihoods", inflated)
    trial = trial_with((201,), status_quo=0.4)
    prior = least_favourable(trial)
    assert 0 < prior.risk <= truth.bayes_risk(trial, prior)


def test_the_prior_beside_a_status_quo_allows_for_rounding(monkeypatch):
    def inflated(size, means, bins):
        return exact_likelihoods(size, means) * (1 + INFLATION)

    monkeypatch.setattr(status_quo_priors, "binned", inflated)
    trial = trial_with((45, 50), status_quo=0.4)
    (prior,) = status_quo_priors.beside_the_status_quo(trial)
    assert 0 < prior.risk <= truth.bayes_risk(trial, prior)


def test_a_prior_with_one_ahead_has_the_risk_it_claims():
    ranges = [(0, 1), (0, 1), (0, 0.2), (0, 1)]
    trial = trial_with((4, 4, 6, 9), ranges, costs=(0.0, 0.0, 0.0, 0.1))
    prior = one_ahead(trial, 0.5)
    assert 0 < prior.risk <= truth.bayes_risk(trial, prior)


def test_one_ahead_allows_for_the_difference_of_two_sums():
    """If only one arm is ever ahead, choosing it has no risk."""
    for size in range(1, 30):
        assert risk_with_one_ahead([Arms(1, exact_likelihoods(size, [0.4, 0.5]), 0.1)], 3000) <= 0


@pytest.mark.parametrize(("bins", "lead"), [(12, 0.03), (3, 0.03), (3, 0.1), (2, 0.2)])
def test_binned_counts_have_no_more_risk(bins, lead):
    """Two such arms, of which one is ahead."""
    means = np.array([0.4 + lead, 0.4, 0.3])

    def risk(likelihoods, weights):
        ahead, behind, _ = likelihoods
        joint = np.stack([np.outer(ahead, behind).ravel(), np.outer(behind, ahead).ravel()])
        return risk_of_guessing(joint, weights)

    binned = status_quo_priors.binned(200, means, bins)
    assert binned.min() >= 0
    for weights in np.array([[0.5, 0.5], [0.2, 0.8]]):
        assert risk(binned, weights) <= risk(exact_likelihoods(200, means), weights)


@pytest.mark.parametrize("method", [count_windows.windowed_bracket, short_arms.short_arm_bracket])
@pytest.mark.parametrize("make", [EmpiricalSuccess, functools.partial(ZTest, level=0.2)])
@pytest.mark.parametrize(
    "trial",
    [
        trial_with((4, 8), [(0.1, 0.4), (0.7, 0.7)]),
        trial_with((4, 8), [(0.6, 0.9), (0.3, 0.3)]),
        trial_with((4, 8), [(0.7, 0.7), (0.1, 0.6)], caution=3.0, control=0),
        trial_with((8, 4), [(0.4, 0.9), (0.3, 0.3)]),
        trial_with((2, 4), [(0.5, 0.5), (0.6, 0.6)]),
        trial_with((2, 4), [(0.6, 0.6), (0.5, 0.5)], caution=3.0, control=0),
    ],
)
def test_a_bracket_holds_even_on_one_cell(trial, make, method, monkeypatch):
    monkeypatch.setattr(count_windows, "_WIDTHS", [100])
    monkeypatch.setattr(short_arms, "_CELLS", 1)
    rule = make(trial.sizes, None)
    lower, upper, means = method(trial, rule)
    assert lower <= truth.regret(trial, rule, means)
    grids = [np.unique(np.linspace(*ends, 7)) for ends in zip(trial.lows, trial.highs)]
    assert max(truth.regret(trial, rule, state) for state in itertools.product(*grids)) <= upper


def test_a_counts_highest_chance_may_lie_inside_a_cell():
    counts = np.arange(11)
    highest = mean_cells.highest_chances(10, counts, np.array([0.2, 0.7]))
    truth.assert_at_most(exact_likelihoods(10, np.linspace(0.2, 0.7, 51)), highest)
