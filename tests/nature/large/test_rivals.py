"""Lemmas 4.11 to 4.17, on uniform scores. Their envelopes are exact, so no slack hides a fault."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom

from mmrjax.nature.large import rival_bounds, worst_gaps
from mmrjax.nature.large.blocks import BlockBounds
from mmrjax.nature.large.lines import Envelope
from mmrjax.nature.large.meshes import Mesh
from mmrjax.nature.large.rivals import Rival, RivalGroup, Trimmed, gap_run, trimmed
from mmrjax.nature.large.worst_gaps import GapSearch, LikeRivals
from tests.nature.large.truth import assert_at_most, chances_given_counts, rule_with, trial_with

STEP = 1 / 16
MESH = Mesh(STEP, half=24, precision=0.1, scale=1, shift=0)
NODES = MESH.nodes


def at_most(radius, scores):
    """The distribution function of a score that is uniform within `radius` of 0."""
    return np.clip((scores + radius) / (2 * radius), 0, 1)


def uniform(radius):
    return Envelope(at_most(radius, NODES), at_most(radius, -NODES))


def regret(best_radius, radii, gaps):
    """By the midpoint rule, over each rival's own score."""
    total = 0.0
    for winner, (radius, gap) in enumerate(zip(radii, gaps)):
        scores = radius * np.linspace(-1, 1, 2001)[1::2] - gap
        others_below = at_most(best_radius, scores)
        for other in set(range(len(radii))) - {winner}:
            others_below = others_below * at_most(radii[other], scores + gaps[other])
        total += gap * others_below.mean()
    return total * (1 - 1e-5)


def rival_at(radius, gaps, nodes=NODES):
    gaps = np.array(gaps, float)
    scores = nodes + gaps[:, None]
    return Rival(gaps, gaps[:, None] * at_most(radius, -scores), at_most(radius, scores))


def between(rows, place):
    """The mixture of the two rows around `place`."""
    return np.array([np.interp(place, np.arange(len(rows)), column) for column in rows.T])


@pytest.mark.parametrize(
    "envelope",
    [uniform(1), Envelope(*(np.interp(x, [-1, 0, 1], [0, 0.9, 1]) for x in (NODES, -NODES)))],
)
def test_the_rows_at_any_gap_lie_below_a_mixture_of_two_listed_ones(envelope):
    rival = gap_run(envelope, 0, 12, STEP).rows(13, 0, len(NODES))
    scores = np.linspace(NODES[0], NODES[-1], 4 * len(NODES) - 3)
    for place in np.arange(0, 12, 0.25):
        gap = place * STEP
        costs = np.interp(scores, NODES, between(rival.costs, place))
        below = np.interp(scores, NODES, between(rival.below, place))
        assert_at_most(gap * np.interp(scores + gap, NODES, envelope.above), costs)
        assert_at_most(np.interp(scores + gap, NODES, envelope.below), below)


def test_the_listed_gaps_span_all_that_the_ranges_allow():
    trial = trial_with((10, 10), [(0.5, 0.6), (0.21, 0.33)])
    runs = BlockBounds(trial, rule_with(trial.sizes)).gap_runs((1,), 0.5, 0.6, 1 / 8, MESH)
    assert runs[0].gaps[0] <= 0.5 - 0.33
    assert runs[-1].gaps[-1] >= 0.6 - 0.21


def test_a_runs_rows_hold_for_the_rivals_mean_at_each_gap():
    """The further the rival is below a mean of 1, the more its score varies."""
    rule = rule_with((10, 10))
    bounds = BlockBounds(trial_with(rule.sizes), rule)
    counts = np.arange(11)
    for run in bounds.gap_runs((0, 1), 1.0, 1.0, 1 / 4, MESH)[:2]:
        for gap, costs, below in zip(*run.rows(len(run.gaps), 0, len(NODES))):
            chances = binom.pmf(counts, 10, 1 - gap)
            no_more, no_less = chances_given_counts(rule, 1, counts, 1 + NODES)
            assert_at_most(no_more @ chances, below)
            assert_at_most(gap * no_less @ chances, costs)


def test_one_rival_is_bounded_between_its_gaps():
    """The best is nearly certain, so regret is a parabola, with its top between two gaps."""
    bounds = rival_bounds.one_rival(uniform(STEP).below, [gap_run(uniform(15 * STEP), 0, 20, STEP)])
    for place in np.arange(0, 20, 0.5):
        assert regret(STEP, [15 * STEP], [place * STEP]) <= np.interp(place, range(21), bounds)


def test_one_rival_is_bounded_however_loose_the_bests_line():
    bounds = rival_bounds.one_rival(np.ones(len(NODES)), [gap_run(uniform(1), 8, 8, STEP)])
    assert regret(1, [1], [8 * STEP]) <= bounds[0]


def test_a_gap_where_two_runs_meet_is_bounded_for_both():
    runs = [gap_run(uniform(0.5), 0, 8, STEP), gap_run(uniform(1), 8, 16, STEP)]
    assert regret(0.5, [1], [8 * STEP]) <= rival_bounds.one_rival(uniform(0.5).below, runs)[8]


def test_sums_by_fourier_transforms_are_never_too_low():
    rng = np.random.default_rng(0)
    long = np.r_[rng.integers(2**20, size=800), np.zeros(700, int)]
    short = rng.integers(2**20, size=600)
    exact = np.correlate(long, short)  # In integers, which floats hold exactly.
    assert (exact <= rival_bounds.sliding_sums(long.astype(float), short.astype(float))).all()


def one_group(best, radius, first, last, number=1):
    runs = [gap_run(uniform(radius), first, last, STEP)]
    return RivalGroup(number, runs, rival_bounds.one_rival(best, runs))


@pytest.mark.parametrize("negligible", [0.01, 0.05, 0.1])
def test_rivals_beyond_the_last_gap_that_is_kept_are_paid_for(negligible):
    best = uniform(STEP).below
    table = trimmed(best, [one_group(best, 1, 0, 20)], negligible)
    for gap in table.rivals[0].gaps[-1] + STEP * np.linspace(0, 2, 9):
        assert regret(STEP, [1], [gap]) <= table.left_out


def test_each_far_rival_in_a_group_is_paid_for():
    best = uniform(STEP).below
    table = trimmed(best, [one_group(best, 1, 0, 20, number=3)], 0.15)
    assert regret(STEP, [1] * 3, [table.rivals[0].gaps[-1]] * 3) <= table.left_out


@pytest.mark.parametrize("negligible", [0.05, 0.2, 0.4])
def test_scores_outside_the_nodes_that_are_kept_are_paid_for(negligible):
    best = uniform(1).below
    best, (rival,), left_out = trimmed(best, [one_group(best, 1, 8, 8, number=2)], negligible)
    bound = rival_bounds.every_combination(best, [rival, rival]).bound + left_out
    assert regret(1, [1, 1], [0.5, 0.5]) <= bound


@pytest.mark.parametrize("stride", [2, 5])
def test_rows_on_fewer_nodes_lie_above_the_old_ones(stride):
    rival = rival_at(0.3, STEP * np.arange(9))
    best = at_most(0.2, NODES)
    new_best, (fewer,), _ = Trimmed(best, [rival], 0).with_fewer_nodes(stride)
    old_lines = [best, *rival.costs, *rival.below]
    for old, new in zip(old_lines, [new_best, *fewer.costs, *fewer.below]):
        assert_at_most(old, np.interp(np.arange(len(old)), stride * np.arange(len(new)), new))


@pytest.mark.parametrize("stride", [1, 3])
def test_fewer_rows_still_cover_every_gap(stride):
    rival = rival_at(0.3, STEP * np.arange(14))
    mixing = rival.mixing_fewer_gaps(stride)
    covering = rival.covering_fewer_gaps(stride)
    for place in np.arange(0, 13, 0.5):
        costs = between(rival.costs, place)
        below = between(rival.below, place)
        assert_at_most(costs, between(mixing.costs, place / stride))
        assert_at_most(below, between(mixing.below, place / stride))
        row = int(place / stride)
        assert_at_most(costs, covering.costs[row])
        assert_at_most(below, covering.below[row])
        assert place * STEP <= covering.gaps[row]


JOINT_BOUNDS = {
    "every_combination": lambda best, rival: (
        rival_bounds.every_combination(best, [rival] * 2).bound
    ),
    "all_alike": lambda best, rival: rival_bounds.all_alike(best, rival, 2).bound,
    "largest_winning_gap": lambda best, rival: rival_bounds.largest_winning_gap(best, [rival], [2]),
    "two_nearly_certain": lambda best, rival: rival_bounds.two_nearly_certain(best, rival, rival),
}


@pytest.mark.parametrize("name", JOINT_BOUNDS)
@pytest.mark.parametrize("top", [1.5, -0.5])
@pytest.mark.parametrize("looseness", [1, 3])
def test_each_bound_for_rivals_together_holds_wherever_the_nodes_end(name, top, looseness):
    nodes = NODES[top >= NODES]
    for radius, gaps in itertools.product([1, 0.25], [[0.5], [0.25, 0.5, 0.75]]):
        rival = rival_at(radius, gaps, nodes)
        rival = rival._replace(costs=looseness * rival.costs)
        bound = np.max(JOINT_BOUNDS[name](at_most(1, nodes), rival))
        for pair in itertools.product(gaps, repeat=2):
            assert regret(1, [radius] * 2, pair) <= bound


def searched(groups, many=False):
    trial = trial_with((10,) * (1 + sum(group.number for group in groups)))
    return GapSearch(trial, groups, MESH, many, enough=0).worst(uniform(1).below).bound


@pytest.mark.parametrize("many", [False, True])
@pytest.mark.parametrize("negligible", [1 / 8, 1000])
def test_the_search_over_gaps_holds_however_much_is_trimmed(many, negligible, monkeypatch):
    monkeypatch.setattr(worst_gaps, "_NEGLIGIBLE", negligible)
    bound = searched([LikeRivals(3, 10, [gap_run(uniform(1), 0, 40, STEP)])], many)
    assert max(regret(1, [1] * 3, [gap] * 3) for gap in np.linspace(0, 2, 21)) <= bound


def test_a_rival_may_be_too_far_behind_to_stand_in_anothers_way():
    costly = LikeRivals(1, 10, [gap_run(uniform(1), 10, 10, STEP)])
    in_the_way = LikeRivals(1, 10, [gap_run(uniform(1), 0, 0, STEP)])
    assert regret(1, [1], [10 * STEP]) <= searched([costly, in_the_way])
