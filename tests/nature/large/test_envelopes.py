"""Lemmas 4.8 to 4.10: envelopes against exact binomial sums."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom

from mmrjax.nature.large import envelopes
from mmrjax.nature.large.blocks import BlockBounds
from mmrjax.nature.large.envelopes import Envelopes
from mmrjax.nature.large.exact_envelopes import between_means, exact_envelope, second_derivatives
from mmrjax.nature.large.lines import Envelope
from mmrjax.nature.large.meshes import Mesh
from mmrjax.nature.large.normal_envelopes import Binomials, normal_envelope
from mmrjax.rules.scores import EmpiricalSuccess
from mmrjax.rules.z_test import ZTest
from tests.nature.large import truth
from tests.nature.large.truth import assert_at_most, assert_encloses, rule_with, trial_with


@pytest.mark.parametrize(("low", "high"), [(0, 0.1), (0.1, 0.45), (0.2, 0.9), (0.6, 1)])
def test_zubkov_and_serovs_bound_holds_over_sizes_and_means(low, high):
    family = Binomials(100, 200, low, high)
    for size, mean in itertools.product((100, 150, 200), np.linspace(low, high, 8)):
        counts = np.arange(size + 2)
        bound = family.fewer_than(counts / size - mean)
        assert_at_most(binom.cdf(counts - 1, size, mean), bound + 1e-300)


class ExactBinomials(Binomials):
    """Zubkov and Serov's slack of half a count would hide a fault in the steps that follow."""

    def fewer_than(self, t):
        sizes = range(self.fewest, self.most + 1)
        return np.max([binom.cdf(np.floor(n * (self.low + t)) - 1, n, self.low) for n in sizes], 0)


@pytest.mark.parametrize(("fewest", "most"), [(20, 20), (2, 6)])
def test_sample_means_are_bounded_by_counts(fewest, most):
    family = ExactBinomials(fewest, most, 0.37, 0.37)
    u = np.linspace(-0.5, 0.5, 400)
    for size in range(fewest, most + 1):
        counts = np.arange(size + 1)
        chances = binom.pmf(counts, size, 0.37)
        places = size * (0.37 + u[:, None])
        assert_at_most((counts <= places) @ chances, family.mean_at_most(u))
        dithered = np.clip(places + 0.5 - counts, 0, 1) @ chances
        for in_parts in (False, True):
            assert_at_most(dithered, family.dithered_at_most(u, in_parts))


@pytest.mark.parametrize(
    "rule",
    [
        EmpiricalSuccess((300, 400), None),
        rule_with((300, 310)),
        rule_with((300, 600), shrinkage=40, tilt=0.05),
        ZTest((300, 300), None, 0.05),
    ],
)
@pytest.mark.parametrize("shift", [0, 0.1])
def test_a_normal_envelope_holds_at_every_score_within_reach(rule, shift):
    for low, high in [(0.5, 0.5), (0.05, 0.1)]:
        knots, envelope = normal_envelope(rule, (0, 1), low, high, shift)
        for arm in (0, 1):
            assert_encloses(knots, envelope, rule, arm, {low, high})


@pytest.mark.parametrize(
    ("rule", "low", "high", "step"),
    [
        (rule_with((200,)), 0.4, 0.4, 0.02),
        (rule_with((2,)), 0.3, 0.7, 0.05),
        (rule_with((2,), 0.3), 0.45, 0.55, 0.1),
        (rule_with((3, 4), 0.3), 0.0, 0.2, 0.03),
        (rule_with((1,), 0.22), 0.0, 1.0, 0.1),
        (rule_with((60,), 0.3), 0.0, 0.02, 0.02),
        (EmpiricalSuccess((5,), None), 0.2, 0.6, 0.04),
        (ZTest((12, 12), None, 0.05), 0.6, 1.0, 0.03),
    ],
)
def test_an_exact_envelope_holds_between_its_means(rule, low, high, step):
    arms = range(len(rule.sizes))
    nodes, envelope, _ = exact_envelope(rule, arms, low, high, step)
    for arm in arms:
        means = np.unique(np.linspace(low, high, 29))
        assert_encloses(nodes, envelope, rule, arm, means, every_count=True)


@pytest.mark.parametrize(
    ("size", "mean", "step"), [(5, 0.01, 0.01), (40, 0.5, 0.1), (9, 0.9, 0.02)]
)
def test_the_bound_on_the_second_derivative(size, mean, step):
    rule = rule_with((size,))
    counts = np.arange(size + 1)
    nodes = step * np.arange(-round(1.3 / step), round(1.3 / step))
    ends = [mean, mean + step]
    tails = [
        truth.chances_given_counts(rule, 0, counts, end + nodes) @ binom.pmf(counts, size, end)
        for end in ends
    ]
    variance = min(end * (1 - end) for end in ends)
    bound = second_derivatives(Envelope(*np.max(tails, 0)), size, variance, 1 / size / step)

    u = np.linspace(nodes[0], nodes[-1], 700)
    for own_mean, between in itertools.product(ends, np.linspace(*ends, 3)):
        at_most, _ = truth.chances_given_counts(rule, 0, counts, own_mean + u)
        second = np.diff(at_most, 2) @ binom.pmf(counts[:-2], size - 2, between)
        assert_at_most(size * (size - 1) * abs(second), np.interp(u, nodes, bound))


@pytest.mark.parametrize("over_chord", [0, 0.003, 0.5])
def test_a_line_is_raised_to_cover_the_means_between(over_chord):
    """At a share t of the way, a chance is at most the lower mean's, and the chord's and a bit."""
    nodes = np.arange(12.0)
    line = np.array([0, 0, 0, 0, 0.1, 0.2, 0.3, 0.6, 0.9, 1, 1, 1])
    raised = between_means(line, np.full(12, over_chord), spacing=1)
    u = np.linspace(0, 11, 177)
    for t in (0.25, 0.5, 0.75):
        at_lower_mean = np.interp(u + t, nodes, line)
        at_higher_mean = np.interp(u + t - 1, nodes, line)
        chord = (1 - t) * at_lower_mean + t * at_higher_mean
        highest = np.minimum(at_lower_mean, chord + 4 * t * (1 - t) * over_chord)
        assert_at_most(highest, np.interp(u, nodes, raised))


def mesh_with(step):
    return Mesh(step, round(1.5 / step), precision=0.1, scale=0.1, shift=0)


@pytest.mark.parametrize("lift", [0, 0.13])
def test_an_envelope_holds_for_a_score_with_a_floor_and_a_ceiling(lift):
    rule = rule_with((10,), 0.3, floor=0.37, ceiling=0.61)
    mesh = mesh_with(1 / 16)
    envelope = Envelopes(rule, [lift])((0,), 0.45, 0.55, mesh)
    assert_encloses(mesh.nodes, envelope, rule, 0, [0.45, 0.5, 0.55], lift)


@pytest.mark.parametrize("sizes", [(8, 12, 16), (3000, 6000)])
def test_a_blocks_envelope_holds_for_every_size_and_mean_that_share_it(sizes):
    rule = rule_with(sizes, 0.3)
    mesh = Mesh(2**-5 / sizes[0] ** 0.5, 200, precision=0.1, scale=0.1, shift=1e-3)
    group = tuple(range(len(sizes)))
    envelope = BlockBounds(trial_with(sizes), rule).envelope(group, 0.01, 0.12, 1 / 16, mesh)
    for arm in group:
        assert_encloses(mesh.nodes, envelope, rule, arm, [0.01, 0.12])


def test_a_blocks_envelope_includes_the_margins():
    rule = ZTest((10, 18), 0.4, 0.05)
    mesh = mesh_with(1 / 32)
    bounds = BlockBounds(trial_with(rule.sizes, status_quo=0.4), rule)
    for margin in rule.margins(0, 0, 1):
        envelope = bounds.envelope((0,), 0.5, 0.5, 1 / 128, mesh)
        assert_encloses(mesh.nodes, envelope, rule, 0, [0.5], lift=margin)
    # The status quo's score is certain.
    as_rival, as_winner = rule.margins(2, 0, 1)
    below, above = bounds.envelope((2,), 0.4, 0.4, 1 / 128, mesh)
    assert np.interp(as_rival, mesh.nodes, below) >= 1
    assert np.interp(as_winner, mesh.nodes, above) >= 1


def test_an_envelope_that_could_not_be_computed_claims_nothing(monkeypatch):
    def broken(*arguments):
        knots, envelope = normal_envelope(*arguments)
        envelope.above[len(knots) // 2 :] = np.nan
        return knots, envelope

    monkeypatch.setattr(envelopes, "normal_envelope", broken)
    rule = rule_with((400,))
    mesh = mesh_with(1 / 64)._replace(shift=0.01)
    assert_encloses(mesh.nodes, Envelopes(rule)((0,), 0.5, 0.5, mesh), rule, 0, [0.5])
