"""Lemmas 4.4 to 4.6, 4.22 and 4.24: what a rule says of its scores, against every count."""

import itertools
import statistics

import numpy as np
import pytest
from scipy.stats import binom

from mmrjax.nature.large.groups import Groups
from mmrjax.nature.large.meshes import Meshes
from mmrjax.nature.large.short_arms import thresholds
from mmrjax.numerics.binomial import Distribution, binomial
from mmrjax.rules.holds import NO_CEILING, NO_FLOOR, Curve
from mmrjax.rules.index_rule import IndexRule
from mmrjax.rules.score_chances import Margins, clearly_highest
from mmrjax.rules.scores import EmpiricalSuccess
from mmrjax.rules.z_test import ZTest
from tests.nature.large import truth
from tests.nature.large.truth import rule_with, trial_with

RANGES = [(0, 1), (0, 0.05), (0.1, 0.3), (0.3, 0.7), (0.5, 0.5), (0.8, 1), (0.95, 1), (1, 1)]


def assert_only_high_scores_win(rule):
    counts = np.indices([size + 1 for size in rule.sizes])
    scores = [rule.edges(arm, own)[0] for arm, own in enumerate(counts)]
    if rule.status_quo is not None:
        scores.append(np.full(counts[0].shape, rule.status_quo))
    scores = np.stack(scores, -1)
    as_rival, as_winner = np.array([rule.margins(c, 0, 1) for c in range(rule.choices)]).T
    can_win = scores + as_winner >= (scores + as_rival).max(-1, keepdims=True)
    assert can_win[rule.table > 0].all()


@pytest.mark.parametrize(("sizes", "status_quo"), [((30, 5, 40), None), ((6, 50), 0.3)])
def test_the_z_tests_margins_cover_arms_of_different_sizes(sizes, status_quo):
    assert_only_high_scores_win(ZTest(sizes, status_quo, 0.05))


def z_tests_on_the_edge():
    """Tests whose critical value is some sample's own z, to within a few roundings."""
    for sizes in [(10, 11), (3, 7), (2, 11)]:
        for counts in itertools.product(range(sizes[0]), range(sizes[1] + 1)):
            lead = counts[1] / sizes[1] - counts[0] / sizes[0]
            if lead <= 0:
                continue
            pooled = sum(counts) / sum(sizes)
            z = lead / (pooled * (1 - pooled) * (1 / sizes[0] + 1 / sizes[1])) ** 0.5
            for nudge in (1 - 4e-16, 1, 1 + 4e-16):
                yield ZTest(sizes, None, statistics.NormalDist().cdf(-z * nudge))


def test_the_z_tests_margins_cover_a_sample_on_the_edge_of_significance():
    for rule in z_tests_on_the_edge():
        assert_only_high_scores_win(rule)


def test_the_long_arms_thresholds_cover_a_sample_on_the_edge_of_significance():
    for rule in z_tests_on_the_edge():
        may_win, must_win = thresholds(rule, 0, 1, np.arange(rule.sizes[0] + 1))
        long_counts = np.arange(rule.sizes[1] + 1)
        wins = rule.table[..., 1] == 1
        assert not wins[long_counts < may_win[:, None]].any()
        assert wins[long_counts >= must_win[:, None]].all()


@pytest.mark.parametrize("sizes", [(40, 40), (200, 7), (20, 300, 9)])
@pytest.mark.parametrize("level", [0.01, 0.5])
def test_the_z_tests_offsets_and_distance(sizes, level):
    rule = ZTest(sizes, None, level)
    counts = np.arange(sizes[0] + 1)
    means = counts / sizes[0]
    offsets = rule.edges(0, counts)[0] - means
    for low, high in RANGES:
        own = offsets[(low <= means) & (means <= high)]
        least, greatest = rule.offsets(0, low, high)
        assert least - 1e-15 <= own.min()
        assert own.max() <= greatest + 1e-15
        assert own.max() <= rule.distance(0, low, high, 0.0, 0.0) + 1e-15


def every_score(rule, low, high):
    """For the sample means in this range and many U: those means, (k + U - 1/2) / N, and scores."""
    size = rule.sizes[0]
    counts = np.arange(size + 1)[:, None]
    counts = counts[(low <= counts / size) & (counts / size <= high)][:, None]
    uniform = np.linspace(0, 1, 41)
    scores = rule.score(0, (counts + uniform) / (size + 1))
    return counts / size, (counts + uniform - 0.5) / size, scores


@pytest.mark.parametrize("size", [20, 200])
@pytest.mark.parametrize("shrinkage", [0, 0.3, 30])
def test_an_index_rules_offsets(size, shrinkage):
    for tilt, (low, high) in itertools.product([0, 0.05, -0.3, 0.6, 1.2, -1.5], RANGES):
        rule = rule_with((size,), shrinkage, tilt)
        _, dithered, scores = every_score(rule, low, high)
        least, greatest = rule.offsets(0, low, high)
        assert least - 1e-14 <= (scores - dithered).min()
        assert (scores - dithered).max() <= greatest + 1e-14


@pytest.mark.parametrize("shrinkage", [0, 30])
@pytest.mark.parametrize("hold", [(-100, 100), (0.4, 100), (-100, 0.6)])
def test_an_index_rules_distance(shrinkage, hold):
    for tilt, lift, mean in itertools.product([0, 0.1, -1.5], [0, 0.2], [0, 0.25, 0.5, 1]):
        rule = rule_with((20,), shrinkage, tilt, *hold)
        _, _, scores = every_score(rule, mean - 0.1, mean + 0.1)
        distances = abs(rule.hold(0).held(scores) + lift - mean)
        assert distances.max() <= rule.distance(0, mean, mean, 0.1, lift) + 1e-14


def span_of_scores(rule, groups, choice, mean):
    """The least and the greatest of score + lift + margin - mean, for samples within reach."""
    ends = np.array([mean, mean])
    if choice < len(rule.sizes):
        lows, highs = rule.edges(choice, truth.counts_within_reach(rule.sizes[choice], mean))
        ends = np.array([lows[0], highs[-1]])
    return ends + groups.lifts[choice] + rule.margins(choice, 0, 1) - mean


@pytest.mark.parametrize(
    ("rule", "costs", "mean"),
    [
        (EmpiricalSuccess((400, 10**4), None), (0.0, 0.0), 0.4),
        (EmpiricalSuccess((10**4, 400), None), (0.0, 0.0), 0.5),
        (EmpiricalSuccess((10**4, 2000), None), (0.0, 0.0), 1.0),
        (rule_with((10**4, 2000), costs=(0.0, 0.5)), (0.0, 0.5), 0.001),
        (rule_with((10**4, 2000), costs=(0.5, 0.0)), (0.5, 0.0), 0.999),
        (ZTest((400, 10**4), 0.5, 0.001), (0.0, 0.0, 0.0), 0.5),
    ],
)
def test_a_mesh_spans_every_score_that_can_matter(rule, costs, mean):
    trial = trial_with(rule.sizes, costs=costs, status_quo=rule.status_quo)
    groups = Groups(trial, rule)
    mesh = Meshes(trial, rule, groups).for_block(0, mean, mean, 0.4)
    inside = mesh.nodes[-2]
    own = span_of_scores(rule, groups, 0, mean)
    assert abs(own).max() <= inside
    for gap in np.linspace(0, 0.3, 61):
        rivals_mean = mean - costs[0] + costs[1] - gap
        rival = span_of_scores(rule, groups, 1, rivals_mean)
        if rival[1] - gap >= own[0]:
            assert abs(rival).max() <= inside


@pytest.mark.parametrize(
    ("rule", "means"),
    [
        (EmpiricalSuccess((4, 4), None), (0.3, 0.4)),
        (EmpiricalSuccess((9,), 0.35), (0.1, 0.35)),
        (EmpiricalSuccess((9,), 0.35), (0.7, 0.35)),
        (EmpiricalSuccess((3, 5), 0.5), (0.3, 0.6, 0.5)),
        (ZTest((6, 2, 12), None, 0.2), (0.3, 0.5, 0.6)),
        (ZTest((2, 12), 0.3, 0.2), (0.5, 0.5, 0.3)),
    ],
)
def test_least_chances_are_at_most_the_exact_fractions(rule, means):
    least = rule.least_chances(np.array(means), 2**10).tolist()
    for own, exact in zip(least, truth.exact_chances(rule, means)):
        assert own <= exact


def test_least_chances_allow_for_counts_whose_chances_are_a_little_high(monkeypatch):
    def inflated(size, mean):
        return Distribution(0, binom.pmf(np.arange(size + 1), size, mean) * (1 + 1e-9))

    monkeypatch.setattr("mmrjax.rules.scores.binomial", inflated)
    rule = EmpiricalSuccess((9,), 0.35)
    assert rule.least_chances(np.array([0.4, 0.35]), 2**8)[0] <= binom.sf(3, 9, 0.4)


def test_a_tiny_chance_is_not_raised_by_the_rounding_of_a_sum_near_1():
    rule = EmpiricalSuccess((24,), 0.7)
    for mean in np.arange(8, 24) / 256:
        least = rule.least_chances(np.array([mean, 0.7]), 2**8).tolist()
        assert least[0] <= truth.exact_chances(rule, [mean])[0]


def test_a_tie_is_no_clear_win_even_where_rounding_breaks_it():
    """The scores are 1/4 and 3/4 - 1/2. The float before 1/4, plus 1/2, rounds to 3/4."""
    jump = np.array([0.0, 1.0])
    curves = [Curve(np.full(2, 0.25), jump), Curve(np.full(2, 0.75), jump)]
    cuts = np.array([np.nextafter(0.25, 0), 1])
    assert clearly_highest(curves, [Margins(), Margins(-0.5, -0.5)], cuts).tolist() == [0, 0]


@pytest.mark.parametrize(("tiny_arms", "long_size"), [(29, 10**8), (49, 10**10)])
def test_tiny_arms_beside_a_very_long_one_are_averaged_exactly(tiny_arms, long_size):
    """The long arm's many knots leave wide cells between those of the tiny arms."""
    sizes = (1,) * tiny_arms + (long_size,)
    zeros = (0.0,) * len(sizes)
    floors = (NO_FLOOR,) * len(sizes)
    ceilings = (NO_CEILING,) * len(sizes)
    rule = IndexRule(sizes, None, zeros, zeros, zeros, floors, ceilings)
    means = [0.9] + [0.5] * (tiny_arms - 1) + [0.48]
    chances = rule.averaged([*map(binomial, sizes, means)])
    # After a success the first arm shares evenly with the other tiny arms that have one. It all but
    # never wins after a failure.
    assert chances[0] == pytest.approx(0.9 * 2 * (1 - 0.5**tiny_arms) / tiny_arms, abs=1e-10)
