"""Bounded outcomes: when `decide` follows the sample means, and what it then says."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mmrjax as mj

# The minimax regret of two equal arms, in standard errors of the difference of two coins' means.
LIMIT = 0.16997


def frame(**arms):
    return pd.DataFrame([(arm, y) for arm, ys in arms.items() for y in ys], columns=["arm", "y"])


def decide(data, **options):
    return mj.decide(data, arm="arm", outcome="y", **{"range": (0, 100)} | options)


@pytest.fixture(scope="module")
def clear_lead():
    """A t statistic of about 10, from outcomes that use little of their range."""
    rng = np.random.default_rng(0)
    return frame(a=rng.normal(50, 2, 400), b=rng.normal(51.4, 2, 400))


@pytest.fixture(scope="module")
def small():
    return frame(a=[40, 42, 44], b=[50, 51, 55, 56])


def test_a_clear_lead_is_followed_and_not_put_to_a_lottery(clear_lead):
    decision = decide(clear_lead)
    assert (decision.rule, decision.model, decision.probabilities) == ("means", "exact", (0, 1))
    value = 100 * LIMIT * np.sqrt(2 / 400) / 2
    assert decision.minimax_lower == pytest.approx(value, rel=0.002)
    assert decision.solution.upper * 100 < decision.max_regret <= 1.1 * decision.minimax_lower
    assert decision.solution.game == mj.FixedAssignment((400, 400))
    assert decision.notes == () and decision.alternative is None
    assert decide(clear_lead, lower_is_better=True).probabilities == (1, 0)
    assert decide(clear_lead, payoff=mj.Payoff(costs=(0, 2))).probabilities == (1, 0)


@pytest.mark.parametrize("asks", [{"rule": "minimax"}, {"seed": 1}, {"solver": mj.IndexSearch()}])
def test_what_asks_for_coarsening_still_gets_it(clear_lead, asks):
    decision = decide(clear_lead, **asks)
    assert decision.rule == "minimax"
    assert decision.max_regret == pytest.approx(100 * decision.solution.upper)
    assert "seed" in asks or 0.5 < decision.probabilities[1] < 0.8
    assert "would choose b" in decision.alternative and decision.alternative in decision.notes


def test_a_small_trial_is_coarsened_and_told_what_the_means_would_do(small):
    decision = decide(small)
    followed = decide(small, rule="means")
    assert decision.rule == "minimax" and 0.5 < decision.probabilities[1] < 0.7
    assert followed.probabilities == (0, 1)
    assert followed.max_regret > 1.1 * followed.minimax_lower
    stated = float(decision.alternative.split()[-1].rstrip("."))
    assert followed.max_regret <= stated <= 1.01 * followed.max_regret


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"status_quo": 30},
        {"lower_is_better": True, "payoff": mj.Payoff(costs=(10, 0))},
        {"payoff": mj.Payoff(values=(3, 3), costs=(0, 20), caution=2)},
        {"where": "mu1 <= mu2 + 50"},
    ],
)
def test_the_bound_covers_coins_of_any_bias(options):
    """The rule is read off `decide` itself, at every sample of two coins that land on 0 or 100."""
    samples = [
        frame(a=[100 * first], b=[100] * second + [0] * (2 - second)).assign(g=f"{first} {second}")
        for first, second in itertools.product(range(2), range(3))
    ]
    decision = decide(pd.concat(samples), by="g", rule="means", one_per_row=True, **options)
    table = np.reshape([group.probabilities for group in decision.groups], (2, 3, -1))
    payoff = options.get("payoff", mj.Payoff())
    sign = -1 if options.get("lower_is_better") else 1
    worst = 0
    for means in itertools.product(np.linspace(0, 1, 21), repeat=2):
        if "where" in options and means[0] > means[1] + 0.5:
            continue
        chances = [stats.binom.pmf(range(n + 1), n, mean) for n, mean in zip((1, 2), means)]
        known = [options["status_quo"]] if "status_quo" in options else []
        losses = payoff.loss(sign * np.array([*(100 * np.array(means)), *known]))
        worst = max(worst, np.einsum("i,j,ijc,c", *chances, table, losses))
    assert decision.minimax_lower <= worst * 1.01 and worst <= decision.max_regret


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"range": None, "above": 45}, "needs a file and --range"),
        ({"seed": 3}, "--seed is for coarsened"),
        (
            {"solution": Path(__file__).parents[1] / "fixtures" / "solution-v2.npz"},
            "--solution is for coarsened",
        ),
        ({"policy": mj.ShareBounds(0.1)}, "no proof with a policy"),
        ({"probabilities": (0.5, 0.5)}, "no proof with random assignment"),
        ({"arms": ["a", "b", "c"]}, "an arm that has no outcomes"),
        ({"rule": "best"}, "--rule must be"),
    ],
)
def test_the_means_are_refused_where_they_have_no_proof(small, options, cause):
    with pytest.raises(mj.InputError, match=cause):
        decide(small, **{"rule": "means"} | options)


def test_a_cap_comes_before_the_range(small):
    capped = decide(small, range=(0, 52), cap=52, rule="means")
    assert capped.means == pytest.approx((42, (50 + 51 + 52 + 52) / 4))
    assert any("52" in note for note in capped.notes)
