"""Independent truth for the lemmas of "Large trials": binomial sums, fractions and brute force."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np
from scipy.stats import binom

from mmrjax.games.large_trials import LargeTrial
from mmrjax.numerics.binomial import reach
from mmrjax.rules.index_rule import IndexRule


def trial_with(sizes, ranges=None, costs=None, status_quo=None, **caution):
    ranges = list(ranges or [(0.0, 1.0)] * len(sizes))
    if status_quo is not None:
        ranges.append((status_quo, status_quo))
    lows, highs = zip(*ranges)
    return LargeTrial(sizes, status_quo, lows, highs, costs or (0.0,) * len(lows), **caution)


def rule_with(sizes, shrinkage=0.0, tilt=0.0, floor=-100.0, ceiling=100.0, **others):
    """An index rule that treats all arms alike, but for their `costs`."""
    status_quo = others.get("status_quo")
    costs = others.get("costs", (0.0,) * (len(sizes) + (status_quo is not None)))
    shrinkages, tilts, floors, ceilings = (
        (value,) * len(sizes) for value in (shrinkage, tilt, floor, ceiling)
    )
    return IndexRule(sizes, status_quo, shrinkages, tilts, costs, floors, ceilings)


def assert_at_most(truth, bound):
    """There is no absolute tolerance, so that the far tails count too."""
    assert np.all(np.asarray(truth) * (1 - 1e-9) <= bound)


def counts_within_reach(size, mean):
    counts = np.arange(size + 1)
    return counts[abs(counts / size - mean) <= reach(size, mean * (1 - mean))]


def chances_given_counts(rule, arm, counts, scores):
    """P(held score <= x | count) and P(held score >= x | count), for each x in `scores`."""
    floor, ceiling = rule.hold(arm)
    within = np.clip(scores, floor, ceiling)
    free = (within + 1000 * (scores - within))[:, None]
    left, right = rule.edges(arm, counts)
    if not rule.contiguous:
        return 1.0 * (left <= free), 1.0 * (left >= free)
    return (
        np.clip((free - left) / (right - left), 0, 1),
        np.clip((right - free) / (right - left), 0, 1),
    )


def assert_encloses(nodes, envelope, rule, arm, means, lift=0.0, every_count=False):
    """The envelope holds at these means, at its nodes and at seven points between each two."""
    size = rule.sizes[arm]
    distances = np.linspace(nodes[0], nodes[-1], min(8 * len(nodes) - 7, 1501)) + 1e-11
    for mean in means:
        counts = np.arange(size + 1) if every_count else counts_within_reach(size, mean)
        chances = binom.pmf(counts, size, mean)
        at_most, at_least = chances_given_counts(rule, arm, counts, mean + distances - lift)
        assert_at_most(at_most @ chances, np.interp(distances, nodes, envelope.below))
        assert_at_most(at_least @ chances, np.interp(distances, nodes, envelope.above))


def exact_losses(trial, means):
    welfare = [Fraction(mean) - Fraction(cost) for mean, cost in zip(means, trial.costs)]
    return [max(welfare) - own for own in welfare]


def exact_chances(rule, means):
    """Each choice's probability as a fraction, from the rule's table."""
    chances = [Fraction(0)] * rule.choices
    for counts in itertools.product(*(range(size + 1) for size in rule.sizes)):
        sample = math.prod(
            math.comb(size, count)
            * Fraction(mean) ** count
            * (1 - Fraction(mean)) ** (size - count)
            for size, count, mean in zip(rule.sizes, counts, means)
        )
        chances = [
            own + sample * Fraction(share) for own, share in zip(chances, rule.table[counts])
        ]
    return chances


def joint_chances(sizes, means):
    each_arm = [binom.pmf(np.arange(size + 1), size, mean) for size, mean in zip(sizes, means)]
    return functools.reduce(np.multiply.outer, each_arm).ravel()


def losses(trial, means):
    welfare = np.subtract(means, trial.costs)
    caution = trial.caution if welfare.argmax() == trial.control else 1
    return caution * (welfare.max() - welfare)


def regret(trial, rule, means):
    chances = joint_chances(rule.sizes, means) @ rule.table.reshape(-1, rule.choices)
    return chances @ losses(trial, means)


def bayes_risk(trial, prior):
    by_sample = sum(
        weight * np.outer(joint_chances(trial.sizes, means), losses(trial, means))
        for means, weight in zip(prior.means, prior.weights)
    )
    return by_sample.min(1).sum()
