"""What the sample suggests doing, before any game is solved. Nothing here is part of a bound.

It gives solvers their first rule, and settles ties where nature's prior does not reach.
"""

import math

import numpy as np

from mmrjax.games.designs.base import Rows
from mmrjax.games.parts import Contraction, Parts, Sites
from mmrjax.games.stakes import Stakes
from mmrjax.games.symmetry import Group
from mmrjax.nature.spaces.base import Diffuse
from mmrjax.nature.spaces.trial import AbstractTrialSpace
from mmrjax.nature.ties import with_images
from mmrjax.numerics.arrays import Array, Scalar, maximum
from mmrjax.numerics.contractions import at_states, contract
from mmrjax.rules.policies.base import Table

# The diffuse prior lies on a lattice of at most this many points.
_MOST_POINTS = 2**21
# Along each arm it has this many points, and as many again for each root of the arm's size.
_POINTS_PER_ROOT = 8
# A thin set can slip between a lattice's points, so some states are drawn from it as well.
# Together they weigh as much as a few of those points.
_DRAWS = 1024
_WEIGHT_OF_DRAWS = 8
# Below this, a likelihood has lost its digits to underflow.
_UNDERFLOW = 1e-140
# Costs that differ by less than this share are tied.
_TIE = 1e-12


def evidence_for(parts: Parts, group: Group, scale: Scalar) -> Array:
    """The actions that do best if each arm's mean is what the sample suggests."""
    samples = parts.design.samples
    means = parts.states.with_known(parts.design.estimates())
    # The benchmark is the same for every choice, so the last choice stands in for it.
    zeros = np.zeros(samples.shape)
    with np.errstate(invalid="ignore"):
        gains = parts.payoff.stakes(means, lambda gains: zeros).gains
        best = parts.rules.favoured(Stakes(zeros, gains).losses(), scale)
    return with_images(best, samples, parts.rules, group, parts.payoff.choices)


def under_jeffreys_prior(space: AbstractTrialSpace) -> Diffuse:
    """`diffuse`, with Jeffreys's prior on each arm's mean."""
    parts = space.parts
    # Below 0 there is only rounding, as losses are measured against the best action.
    costs = np.maximum(parts.rules.costs(space.symmetrised(_jeffreys_losses(space))), 0)
    evidence = np.asarray(space.favoured_actions())
    if parts.is_standard and parts.states.where is None:
        return Diffuse(costs, evidence)
    best = costs <= costs.min(0) * (1 + _TIE)
    reached = costs.max(0) > _UNDERFLOW
    # Where the likelihood has underflowed, sample means choose among the actions that are best
    # somewhere. If they favour none of those, all of those stay.
    sample_axes = tuple(range(1, best.ndim))
    useful = (best & reached).any(sample_axes, keepdims=True) | ~reached.any()
    favours_none = ~(useful & evidence).any(0)
    guessed = useful & (evidence | favours_none)
    return Diffuse(costs, np.where(reached, best, guessed))


def _jeffreys_losses(space: AbstractTrialSpace) -> Table:
    """Each choice's loss against the best action, jointly with each sample, up to one factor."""
    parts = space.parts

    def against_the_best_action(
        gains: list[Scalar], rows: Rows, contraction: Contraction
    ) -> Stakes:
        return Stakes(maximum(parts.advantages(parts.rules, gains, rows, contraction)), gains)

    def sites(states: Array) -> Sites:
        losses, rows = space.sites(states)
        gains = list(losses[-1] - losses[:-1])
        return against_the_best_action(gains, rows, at_states).losses(), rows

    lattice, allowed = space.near(jeffreys_points(parts.design.counts))
    stakes = against_the_best_action(lattice.stakes.gains, lattice.rows, contract)
    losses = lattice._replace(stakes=stakes).losses(parts.design, allowed.astype(float))
    if parts.states.where is None:
        return losses
    states = space.drawn(np.random.default_rng(0), _DRAWS)
    weights = np.full(len(states), _WEIGHT_OF_DRAWS / len(states))
    return losses + parts.expected_losses(states, weights, sites)


def jeffreys_points(counts: tuple[int, ...]) -> list[np.ndarray]:
    """For each arm, means that are evenly spaced on the arcsine scale.

    Jeffreys's prior is uniform on that scale, so the points all have the same weight.
    """
    most = int(_MOST_POINTS ** (1 / len(counts)))
    points = []
    for count in counts:
        wanted = _POINTS_PER_ROOT + int(_POINTS_PER_ROOT * math.sqrt(count - 1))
        side = min(wanted, most)
        angles = np.pi * (np.arange(side) + 0.5) / 2 / side
        points.append(np.sin(angles) ** 2)
    return points
