"""`decide` and `plan` in the normal model. The known values are Stoye's and Tetenov's (2012)."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mmrjax as mj

VALUE = 0.16997121  # For two choices, in standard errors of the difference.


@pytest.fixture(scope="module")
def data():
    """Two arms in each of 40 schools, whose own effect is most of the variance."""
    rng = np.random.default_rng(1)
    school = np.repeat(np.arange(40), 6)
    arm = np.tile(["old", "new"], 120)
    before = rng.normal(size=240)
    y = 50 + rng.normal(0, 8, 40)[school] + 4 * before + (arm == "new") + rng.normal(size=240)
    return pd.DataFrame({"arm": arm, "y": y, "place": school, "before": before})


def decide(data, **options):
    return mj.decide(data, arm="arm", outcome="y", arms=["old", "new"], **options)


def test_a_file_its_summary_and_its_estimates_agree(data):
    arms = data.groupby("arm").y.agg(["size", "mean", "std", "sem"]).loc[["old", "new"]]
    summary = arms.reset_index().rename(columns={"mean": "y"})
    decisions = [
        decide(data, normal=True),
        decide(summary, units="size", sd="std"),
        mj.decide(estimates=arms["mean"], standard_errors=arms["sem"]),
    ]
    for decision in decisions:
        assert (decision.model, decision.rule, decision.grid) == ("normal", "minimax", None)
        assert decision.means == pytest.approx(list(arms["mean"]))
        assert decision.standard_errors == pytest.approx(list(arms["sem"]))
        assert decision.max_regret == pytest.approx(VALUE * math.hypot(*arms["sem"]))
        assert decision.probabilities == tuple(arms["mean"] == arms["mean"].max())
        assert "assumes that the estimates are normal" in decision.guarantee
        assert "Whatever" not in decision.guarantee and "proven" not in decision.guarantee


@pytest.mark.parametrize("values", [(1, 1), (2, -3)])
def test_clusters_that_span_both_arms_give_the_paired_error(data, values):
    decision = decide(data, clusters="place", payoff=mj.Payoff(values=values))
    by_school = data.groupby(["place", "arm"]).y.mean().unstack()
    paired = stats.sem(values[1] * by_school["new"] - values[0] * by_school["old"])
    assert decision.max_regret == pytest.approx(VALUE * paired)
    reach = stats.t.ppf(0.975, len(by_school) - 1) * paired
    assert decision.margin.high - decision.margin.lead == pytest.approx(reach)
    assert decision.standard_errors == pytest.approx(list(by_school[["old", "new"]].sem()))
    assert "correlation" in decision.guarantee


def test_adjusting_narrows_the_guarantee_and_is_named_in_it(data):
    adjusted = decide(data, adjust="before", clusters="place")
    assert adjusted.max_regret < decide(data, clusters="place").max_regret / 1.5
    assert "'before'" in adjusted.guarantee


@pytest.mark.parametrize("sign", [1, -1])
def test_caution_of_102_is_a_test_at_five_percent(sign):
    def chance(z):
        options = {"payoff": mj.Payoff(caution=102.4), "lower_is_better": sign < 0}
        return mj.decide(estimates=[7 + sign * 2 * z], standard_errors=[2], status_quo=7, **options)

    assert chance(1.65).probabilities == (1, 0) and chance(1.65).notes == ()
    held_back = chance(1.64)
    assert held_back.probabilities == (0, 1) and "caution asks" in held_back.notes[0]
    assert held_back.max_regret == pytest.approx(2 * 0.837146, rel=1e-5)
    assert "worse than status quo counts 102.4 times" in held_back.guarantee


def test_a_large_bias_is_hedged_against():
    decision = mj.decide(estimates=[2], standard_errors=[0.01], status_quo=0, bias=10)
    assert decision.probabilities == pytest.approx((0.6, 0.4))  # Manski's (2007) diversified rule.
    assert decision.max_regret == pytest.approx(5)
    assert "biased by at most 10" in decision.guarantee and "hedge" in decision.notes[0]


def test_counts_can_be_given_a_bias():
    decision = mj.decide(sizes=(50, 60), successes=(20, 30), bias=0, lower_is_better=True)
    assert (decision.means, decision.probabilities) == ((0.4, 0.5), (1, 0))
    assert decision.standard_errors[0] == pytest.approx(stats.sem([1] * 20 + [0] * 30))


def test_each_group_has_its_own_status_quo(data):
    sites = data[data.arm == "new"].assign(half=lambda rows: rows.place % 2)
    options = {"arm": "arm", "outcome": "y", "by": "half", "normal": True}
    decision = mj.decide(sites, status_quo={0: 30, 1: 70}, **options)
    assert [group.probabilities for group in decision.groups] == [(1, 0), (0, 1)]
    assert decision.max_regret == max(group.max_regret for group in decision.groups)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"standard_errors": (1, 0)}, "must be positive"),
        ({"standard_errors": (1, -2)}, "must be positive"),
        ({"standard_errors": None}, "together"),
        ({"standard_errors": (1, 1, 1)}, "got 2 and 3"),
        ({"estimates": (1, math.nan)}, "finite"),
        ({"estimates": [1], "standard_errors": [1]}, "--status-quo 0"),
        ({"estimates": (1e15, 1e15 + 1)}, "rounding would swamp"),
        ({"bias": -1}, "must not be negative"),
        ({"bias": (1, 2, 3)}, "one for each of the 2 arms"),
        ({"where": "mu1 <= mu2"}, "cannot honour --where"),
        ({"policy": mj.ShareBounds(0.1)}, "cannot honour a policy"),
        ({"benchmark": "best_arm"}, "cannot honour --benchmark"),
        ({"probabilities": (0.5, 0.5)}, "cannot honour --probabilities"),
        ({"seed": 0}, "cannot honour --seed"),
        (
            {"solution": Path(__file__).parents[1] / "fixtures" / "solution-v2.npz"},
            "cannot honour --solution",
        ),
        ({"rule": "means"}, "cannot honour --rule means"),
        ({"limits": {"grid": 10}}, "cannot honour --grid"),
        ({"payoff": mj.Payoff(observed=0.9)}, "cannot honour `observed`"),
        ({"payoff": mj.Payoff(caution=2), "status_quo": 0}, "caution is for two choices"),
        ({"cap": 3}, "--cap is for a data file"),
        ({"clusters": "school"}, "--clusters is for a data file"),
        ({"range": (0, 5)}, "--range is for a data file"),
        ({"bound_missing": True}, "--bound-missing is for a data file"),
        ({"sizes": (3, 4)}, "just one of these"),
    ],
)
def test_nothing_is_ignored(options, cause):
    with pytest.raises(mj.InputError, match=cause):
        mj.decide(**{"estimates": (1, 2), "standard_errors": (1, 1)} | options)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"clusters": "place", "status_quo": 50}, "correlated, as cluster"),
        ({"adjust": "before", "status_quo": 50}, "--adjust beside a status quo"),
    ],
)
def test_errors_that_would_be_wrong_for_a_status_quo_are_refused(data, options, cause):
    with pytest.raises(mj.InputError, match=cause):
        decide(data, **options)


@pytest.mark.parametrize(
    "options, per_root_unit",
    [
        ({"sd": 12}, VALUE * 12 * math.sqrt(2)),
        ({"sd": (3, 8), "ratio": (1, 4)}, VALUE * 5),
        ({"sd": 5, "status_quo": 80, "payoff": mj.Payoff(costs=(4, 0), caution=3)}, 5 * 0.28134502),
        ({"sd": 5, "status_quo": 80, "rule": "z-test"}, 5 * 0.837),
    ],
)
def test_a_plan_with_an_sd_is_the_smallest_that_meets_the_target(options, per_root_unit):
    plan = mj.plan(0.5, **options)
    assert plan.sizes[0] == math.ceil((per_root_unit / 0.5) ** 2)
    assert plan.fewest == plan.sizes and plan.max_regret <= 0.5 and plan.model == "normal"


def test_a_plan_for_three_arms_brackets_the_known_size():
    plan = mj.plan(0.01, sd=(1, 1, 1))
    needed = (0.37249756 / 0.01) ** 2
    assert plan.fewest[0] <= math.ceil(needed) <= plan.sizes[0] <= 1.02 * needed


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"sd": 0}, "must be positive"),
        ({"sd": (1, 2, 3), "ratio": (1, 2)}, "one for each of the 2 arms"),
        ({"sd": 1, "where": "mu1 <= mu2"}, "cannot honour --where"),
        ({"sd": 1, "rule": "z-test", "payoff": mj.Payoff(costs=(0, 1))}, "ignores costs"),
        ({"sd": 1e9}, "than the limit"),
    ],
)
def test_bad_plans_are_refused(options, cause):
    with pytest.raises(mj.InputError, match=cause):
        mj.plan(0.1, **options)


@pytest.mark.parametrize("rule", ["empirical-success", "z-test"])
@pytest.mark.parametrize("values", [(1, 2), (-1, -1)])
def test_a_rule_that_ignores_values_has_no_plan(rule, values):
    with pytest.raises(mj.InputError, match="unequal or negative values"):
        mj.plan(0.1, sd=2, payoff=mj.Payoff(values=values), rule=rule)


def test_a_level_without_a_test_is_refused():
    with pytest.raises(mj.InputError, match="Add --rule z-test"):
        mj.plan(0.1, sd=2, level=0.01)


def test_an_impossible_status_quo_is_refused(data):
    with pytest.raises(mj.InputError, match=r"must lie in \[0, 1\]"):
        mj.decide(sizes=(100, 100), successes=(30, 40), normal=True, status_quo=35)
    with pytest.raises(mj.InputError, match=r"must lie in \[0, 100\]"):
        decide(data, normal=True, range=(0, 100), status_quo=500)
    for model in ({"normal": True}, {"range": (0, 100)}):
        with pytest.raises(mj.InputError, match="cannot be above --cap 50"):
            decide(data, cap=50, status_quo=51, **model)


def test_few_units_widen_the_interval_at_least_as_far_as_welchs():
    old, new = [1.0, 2.0, 4.0], [2.5, 3.5, 5.0]
    frame = pd.DataFrame({"arm": ["old"] * 3 + ["new"] * 3, "y": old + new})
    margin = decide(frame, normal=True).margin
    welch = stats.ttest_ind(new, old, equal_var=False).confidence_interval()
    assert margin.low <= welch.low < welch.high <= margin.high


def test_bias_is_no_reason_where_nothing_is_hedged():
    decision = mj.decide(estimates=(1, 1.02, -5), standard_errors=(1, 3, 1), bias=0.001)
    (note,) = decision.notes
    assert "head start" in note and "hedge" not in note


def test_a_search_that_stops_early_says_so():
    given = {"estimates": (0.1, 0.3), "standard_errors": (0.1, 0.1)}
    decision = mj.decide(**given, solver=mj.FictitiousPlay(), limits={"max_steps": 1})
    assert any("stopped early" in note for note in decision.notes)
