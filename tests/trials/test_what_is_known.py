"""Large trials use the means' ranges and the status quo, and say when an answer may surprise."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import mmrjax as mj
from mmrjax.games.large_trials import index_rule, large_trial
from mmrjax.solvers.index.range_holds import held_to_ranges

RARE = "mu1 <= 0.001, mu2 <= 0.001"


def ratio(decision):
    return decision.max_regret / decision.minimax_lower


@pytest.mark.parametrize(
    ("sizes", "successes", "options", "probabilities"),
    [
        ((400, 400), (163, 160), {"where": "mu1 <= 0.4, mu2 >= 0.41"}, (0, 1)),
        ((3000,), (3000,), {"status_quo": 1}, (0, 1)),
        ((50_000,), (50_000,), {"status_quo": 1}, (0, 1)),
        ((50_000,), (0,), {"status_quo": 0}, (1, 0)),
        ((900, 800), (900, 0), {"payoff": mj.Payoff(costs=(1.5, 0))}, (0, 1)),
    ],
    ids=str,
)
def test_a_choice_that_cannot_be_beaten_is_made(sizes, successes, options, probabilities, tmp_path):
    decision = mj.decide(sizes=sizes, successes=successes, **options)
    decision.solution.save(tmp_path / "rule")
    again = mj.decide(sizes=sizes, successes=successes, solution=tmp_path / "rule")
    assert decision.solution.status == "converged"
    for each in (decision, again):
        assert each.probabilities == probabilities
        assert each.max_regret < 1e-12


def test_an_arm_that_cannot_be_best_changes_nothing(tmp_path):
    known = "mu1 >= 0.5, mu2 >= 0.5"
    two = mj.decide(sizes=(5000, 6000), successes=(3000, 3590), where=known)
    counts = {"sizes": (5000, 6000, 30), "successes": (3000, 3590, 30)}
    three = mj.decide(**counts, where=f"{known}, mu3 <= 0.45")
    assert three.probabilities == (*two.probabilities, 0)
    assert three.max_regret == pytest.approx(two.max_regret)
    three.solution.save(tmp_path / "rule")
    assert ratio(mj.decide(**counts, solution=tmp_path / "rule")) < 1.02


def test_a_status_quo_that_can_hardly_be_beaten_is_kept():
    decision = mj.decide(sizes=(40, 40, 40), successes=(40, 40, 40), status_quo=0.9999)
    assert decision.max_regret <= 1.000001e-4


@pytest.mark.parametrize(
    ("sizes", "status_quo"), [((3, 200_000), 0.97), ((3,) * 7 + (5000,), 0.9)], ids=["one", "seven"]
)
def test_a_long_arm_counts_where_short_ones_are_left_out(sizes, status_quo):
    successes = [1] * (len(sizes) - 1) + [round(0.99 * sizes[-1])]
    decision = mj.decide(sizes=sizes, successes=successes, status_quo=status_quo)
    assert decision.probabilities[-2] == 1
    # A short arm's mean may be 1, and the long arm may be chosen though a little behind.
    behind = np.linspace(0, 0.02, 2001)
    leaves = binom.sf(status_quo * sizes[-1], sizes[-1], status_quo - behind)
    worst = 1 - status_quo + (behind * leaves).max()
    assert worst <= decision.max_regret <= 1.01 * worst
    again = mj.max_regret(decision.solution.game, decision.solution.rule)
    assert 0.99 * worst <= again.lower <= again.upper <= 1.01 * worst


def test_luck_counts_for_no_more_than_a_range_allows():
    counts = {"sizes": (5, 264_437), "where": "mu1 >= 0.3, mu1 <= 0.6"}
    decision = mj.decide(successes=(5, 166_000), **counts)
    assert decision.probabilities == (0, 1)
    assert decision.solution.rule((0, 70_000)).tolist() == [1, 0]
    assert ratio(decision) < 1.05


@pytest.mark.parametrize(
    ("sizes", "options"),
    [
        ((1829, 1829, 342_996), {"status_quo": 0.97, "where": "mu1>=0.02, mu2<=0.05, mu3<=0.002"}),
        ((8, 2_110_246), {"where": "0.00232 <= mu1 <= 0.00268, mu2 >= 0.0017"}),
        ((358, 358, 318_137, 584), {"where": "mu1 <= 0.002, mu2 <= 0.002"}),
    ],
    ids=["one contender", "a narrow range", "two arms out of the running"],
)
def test_ranges_do_not_widen_the_bracket(sizes, options):
    assert ratio(mj.decide(sizes=sizes, successes=(0,) * len(sizes), **options)) < 1.15


def test_rare_outcomes_against_exact_sums():
    decision = mj.decide(sizes=(100, 10**6), successes=(0, 1000), where=RARE)
    assert ratio(decision) <= 1.15
    assert decision.probabilities == (0, 1)
    first, second = np.arange(15), np.arange(1400)
    table = decision.solution.rule(np.stack(np.meshgrid(first, second, indexing="ij"), -1))
    means = np.linspace(0, 0.001, 201)[:, None]
    takes_second = binom.pmf(first, 100, means) @ table[..., 1] @ binom.pmf(second, 10**6, means).T
    gaps = means.T - means
    worst = (np.maximum(gaps, 0) - gaps * takes_second).max()
    assert decision.minimax_lower <= worst <= decision.max_regret


def test_three_arms_beside_a_status_quo():
    decision = mj.decide(sizes=(900, 1000, 1100), successes=(250, 280, 300), status_quo=0.3)
    solution = decision.solution
    assert ratio(decision) <= 1.15
    assert decision.probabilities == (0, 0, 0, 1)
    regrets = solution.game.regret(solution.rule, solution.prior.means)
    assert solution.lower <= regrets @ solution.prior.weights <= solution.upper


@pytest.mark.parametrize("long", [12_000, 21_000, 22_000])
def test_no_plain_design_is_refused_for_memory(long, monkeypatch):
    monkeypatch.setenv("MMRJAX_MEMORY_GIB", "3")
    assert ratio(mj.decide(sizes=(4, long), successes=(1, 5000))) <= 1.05


def test_the_z_test_is_bracketed_closely_for_rare_outcomes():
    result = mj.evaluate(
        mj.FixedAssignment((4000, 6000), where="mu1 <= 0.005, mu2 <= 0.005"), "z-test"
    )
    first, second = np.arange(90)[:, None], np.arange(110)
    pooled = np.maximum(first + second, 1) / 10_000
    z = (second / 6000 - first / 4000) / np.sqrt(pooled * (1 - pooled) * (1 / 4000 + 1 / 6000))
    means = np.linspace(0, 0.005, 501)[:, None]
    rejects = binom.pmf(first.T, 4000, means) @ (z > 1.6448536) @ binom.pmf(second, 6000, means).T
    gaps = means.T - means
    worst = (np.maximum(gaps, 0) - gaps * rejects).max()
    assert 0.999 * result.lower <= worst <= result.upper <= 1.05 * result.lower


def test_bounds_that_are_far_apart_earn_a_note():
    decision = mj.decide(sizes=(10**6,) * 100, successes=(5,) * 100)
    assert ratio(decision) > 1.25
    assert ["a better rule may exist" in note for note in decision.notes] == [True]
    again = mj.decide(sizes=(10**6,) * 100, successes=(5,) * 100, solution=decision.solution)
    assert any("a better rule may exist" in note for note in again.notes)


@pytest.mark.parametrize(
    ("sizes", "successes", "options"),
    [
        ((10, 100_000), (0, 2000), {}),
        ((12, 156), (0, 1), {}),
        ((7,), (0,), {"status_quo": 0.02}),
    ],
    ids=str,
)
def test_a_short_arm_that_is_favoured_on_worse_results_earns_a_note(sizes, successes, options):
    decision = mj.decide(sizes=sizes, successes=successes, **options)
    assert decision.probabilities[0] > 0.5
    (note,) = decision.notes
    assert f"only {sizes[0]} units" in note
    assert "--where can rule out high means" in note


@pytest.mark.parametrize(
    ("sizes", "successes", "options", "words"),
    [
        ((300, 100), (0, 0), {"payoff": mj.Payoff(caution=3)}, "no better than"),
        ((10, 10, 11), (5, 6, 7), {}, "close samples"),
    ],
    ids=["a tie", "close samples"],
)
def test_other_surprises_earn_a_note(sizes, successes, options, words):
    decision = mj.decide(sizes=sizes, successes=successes, **options)
    assert decision.probabilities[1] > 0.5
    (note,) = decision.notes
    assert words in note


@pytest.mark.parametrize(
    ("sizes", "successes", "where"),
    [
        ((400, 400), (184, 180), "mu1 <= 0.4, mu2 >= 0.39"),
        ((400, 790), (188, 363), "mu1 <= 0.4"),
        ((1000, 100_000), (320, 30_400), "mu1 <= 0.3"),
        ((100, 10**6), (1, 1050), "mu1 <= 0.001, mu2 <= 0.002"),
        ((1000, 1000, 1000), (340, 335, 200), "mu1 <= 0.3"),
    ],
    ids=str,
)
def test_a_rival_that_is_clear_of_an_arms_range_beats_it(sizes, successes, where):
    decision = mj.decide(sizes=sizes, successes=successes, where=where)
    assert decision.probabilities[1] == pytest.approx(1)
    assert ratio(decision) < 1.15


def test_a_worst_state_near_1_is_printed_in_full():
    game = mj.Innovations((200_000,), 0.99999)
    assert ", 0.99999)" in repr(mj.max_regret(game, mj.z_test(game)))


def test_a_plan_for_rare_outcomes_has_a_useful_lower_limit():
    plan = mj.plan(5e-7, status_quo=1e-5)
    assert 0.7 * plan.sizes[0] < plan.fewest[0] <= plan.sizes[0]


def test_leaving_a_status_quo_of_0_needs_no_excuse():
    assert mj.decide(sizes=(6,), successes=(0,), status_quo=0).notes == ()


def test_a_noisy_third_arm_does_not_upset_two_long_ones():
    options = {
        "where": "mu1 <= 0.002, mu3 <= 0.3",
        "payoff": mj.Payoff(costs=(0.002, 0.017, 0.015)),
    }
    trial = large_trial(mj.FixedAssignment((316_365, 316_365, 3), **options).trial_parts())
    rule = held_to_ranges(trial, index_rule(trial, restraint=0.5))
    assert rule((84, 4575, 0))[1] == 0


def test_ruling_out_high_means_then_favours_the_long_arm():
    decision = mj.decide(sizes=(12, 156), successes=(0, 4), where="mu1 <= 0.03")
    assert decision.probabilities == (0, 1)
    assert decision.notes == ()


def test_the_note_names_low_means_where_lower_is_better():
    data = pd.DataFrame({"arm": ["a"] * 12 + ["b"] * 156, "died": [1] * 167 + [0]})
    decision = mj.decide(data, arm="arm", outcome="died", lower_is_better=True)
    assert any("rule out low means" in note for note in decision.notes)


@pytest.mark.parametrize(
    "options",
    [
        {"payoff": mj.Payoff(costs=(0, 0.3))},
        {"payoff": mj.Payoff(caution=20)},
        {"where": "mu1 >= mu2"},
        {"where": "mu1 >= 0.2"},
    ],
    ids=str,
)
def test_no_note_blames_the_size_where_something_else_is_the_cause(options):
    decision = mj.decide(sizes=(5, 40), successes=(0, 4), **options)
    assert decision.probabilities[0] > 0.5
    assert not any("only 5 units" in note for note in decision.notes)
