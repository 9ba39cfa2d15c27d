"""Lemmas 4.7 and 4.11a: each change to a broken line keeps it above, between the nodes too."""

import numpy as np
import pytest

from mmrjax.nature.large.lines import capped, majorant, shiftable, thinned

NODES = np.arange(12.0)
POINTS = np.linspace(-1, 12, 13 * 16 + 1)


def at(line, points=POINTS, nodes=NODES):
    return np.interp(points, nodes, line)


def rising_lines(top=1.0):
    """Lines from 0 to `top`, with a few large rises and many small ones."""
    rises = np.random.default_rng(0).random((40, len(NODES))) ** 4
    rises[:, [0, 1, -2, -1]] = 0
    return top * rises.cumsum(1) / rises.sum(1, keepdims=True)


def test_a_majorant_lies_above_each_curve():
    knots = np.sort(np.random.default_rng(1).uniform(-1, 12, (40, len(NODES))), 1)
    for own_knots, values in zip(knots.reshape(20, 2, -1), rising_lines().reshape(20, 2, -1)):
        line = majorant(own_knots, values, NODES)
        assert (values <= at(line, own_knots) + 1e-12).all()


def test_a_capped_line_does_not_cut_the_corner():
    for line in rising_lines(top=1.5):
        assert (np.minimum(at(line), 1) <= at(capped(line)) + 1e-12).all()


@pytest.mark.parametrize("stride", [2, 3, 20])
def test_a_thinned_line_lies_above_the_nodes_left_out(stride):
    lines = rising_lines()
    for line, fewer in zip(lines, thinned(lines.T, stride).T):
        assert (at(line) <= at(fewer, nodes=stride * np.arange(len(fewer))) + 1e-12).all()


def test_a_shifted_line_lies_below_a_mixture_of_two_shifts():
    # At 0.9 this line is raised to just under the cap, and at the next node to above it.
    meets_the_cap = np.array([0.4] * 5 + [0.9] + [1.0] * 6)
    for line in [meets_the_cap, *rising_lines(), *rising_lines(top=0.5)]:
        raised = shiftable(line)
        for share in (0.25, 0.5, 0.75):
            mixture = (1 - share) * at(raised) + share * at(raised, POINTS + 1)
            assert (at(line, POINTS + share) <= mixture + 1e-12).all()
