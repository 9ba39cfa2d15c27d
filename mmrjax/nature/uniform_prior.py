"""What each action is expected to lose if all allowed means are equally likely.

Nothing here is part of a bound. It decides which of the near-minimax rules `decide` uses.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mmrjax.games.designs.base import AbstractDesign
from mmrjax.games.parts import Parts
from mmrjax.games.stakes import Means, Stakes
from mmrjax.nature.lattice import Lattice
from mmrjax.nature.spaces.trial import TrialProblem
from mmrjax.numerics import cubature
from mmrjax.numerics.contractions import contract, over_states
from mmrjax.numerics.precision import enable_x64

# Limits on the quadrature: points in a lattice, points in a list, and products for a list.
_MOST_LATTICE = 2**21
_MOST_LISTED = 2**16
_MOST_PRODUCTS = 2e9
# States of a list are taken this many at a time, to keep memory flat.
_STATES_AT_ONCE = 1024
# With this many nodes for each root of an arm's size, they lie 0.8 standard errors apart. That
# integrates a likelihood to about 13 digits.
_NODES_PER_ROOT = 4
_FEWEST_NODES = 12
# Caution puts a kink in the loss, which takes this many times the nodes.
_FOR_A_KINK = 8
# An arm's count is taken to be at least this probable, so that no product of them underflows.
_LEAST_CHANCE = 1e-30
# Below this chance, a likelihood has lost its digits to underflow.
_UNDERFLOW = 1e-140
# Actions whose expected losses are closer than this share of the largest loss are tied.
_TIE = 1e-11
# A sample counts as at least this probable, beside the most probable one. The average hardly
# changes, and no choice is left to rounding where `where` makes a sample all but impossible.
_LEAST_WEIGHT = 1e-4

Losses = Float[np.ndarray, "choices *samples"]
Chances = Float[np.ndarray, "*samples"]


class Average(NamedTuple):
    """What each action adds to average regret, beside the `best` ones at the same sample.

    The costs are jointly with the samples, whose chances are scaled to sum to `total`.
    """

    costs: Float[np.ndarray, "actions ..."]
    best: Bool[np.ndarray, "actions ..."]
    total: float


class _Joint(NamedTuple):
    """Each choice's loss jointly with each sample, and each sample's chance.

    Only differences between choices matter, and both may be off by a common factor at each sample.
    """

    losses: Losses
    chances: Chances


def average_regret(problem: TrialProblem) -> Average:
    """The costs under the uniform prior, over the problem's grid if it has one.

    Outcomes that cannot be seen count as 1/2.
    """
    with enable_x64():
        joint = _integrated(problem)
        expected = _given_the_sample(problem.space.parts, joint)
    weights = np.maximum(joint.chances / joint.chances.max(), _LEAST_WEIGHT)
    costs = np.asarray(problem.policy.costs(problem.symmetrised(expected * weights)))
    costs = costs - costs.min(axis=0)
    # What an action would cost if every choice lost 1 at every sample.
    unit_costs = problem.policy.costs(np.broadcast_to(weights, expected.shape))
    best = costs <= _TIE * float(problem.space.scale) * unit_costs
    return Average(np.where(best, 0, costs), best, float(weights.sum()))


def _integrated(problem: TrialProblem) -> _Joint:
    if problem.grid is not None:
        return _on_grid(problem, problem.grid)
    parts = problem.space.parts
    if parts.states.region.box is not None:
        return _on_box(parts)
    return _on_polytope(parts)


def _on_grid(problem: TrialProblem, grid: int) -> _Joint:
    """The sum over the grid's allowed states."""
    design = problem.space.parts.design
    arms = len(design.counts)
    means = np.arange(grid + 1) / grid
    lattice, allowed = problem.space.near([means] * arms)
    weights = np.broadcast_to(np.where(allowed, 1.0, 0.0), (grid + 1,) * arms)
    return _on_lattice(design, lattice, weights)


def _on_box(parts: Parts) -> _Joint:
    """A product of quadrature rules, one over each arm's range of means."""
    design = parts.design
    box = parts.states.region.box
    assert design.degrees is not None and box is not None
    lows, highs = box
    most_nodes = int(_MOST_LATTICE ** (1 / len(design.counts)))
    axes = []
    rows = []
    for arm, size in enumerate(design.degrees):
        count = min(_nodes_for(parts, size), most_nodes)
        nodes, weights = cubature.on_interval(float(lows[arm]), float(highs[arm]), count)
        axes.append(nodes)
        rows.append(_without_underflow(weights[:, None] * design.rows(arm, nodes)))
    lattice = Lattice(_against_the_last_choice(parts, parts.states.lattice(axes)), rows)
    # The quadrature's weights are in the rows already.
    return _on_lattice(design, lattice, np.ones([len(nodes) for nodes in axes]))


def _on_lattice(
    design: AbstractDesign, lattice: Lattice, weights: Float[np.ndarray, "*means"]
) -> _Joint:
    chances = design.unlift(contract(weights, [rows.T for rows in lattice.rows]))
    return _Joint(np.asarray(lattice.losses(design, weights)), np.asarray(chances))


def _without_underflow(
    joint: Float[np.ndarray, "means counts"],
) -> Float[np.ndarray, "means counts"]:
    """A count too improbable to compute with takes the posterior of one that is not.

    That is the next such count above it, or else the highest.
    """
    chances = joint.sum(axis=0)
    reached = np.flatnonzero(chances > _UNDERFLOW)
    next_reached = np.searchsorted(reached, np.arange(len(chances)))
    nearest = reached[np.minimum(next_reached, len(reached) - 1)]
    posteriors = joint[:, nearest] / chances[nearest]
    return posteriors * np.maximum(chances, _LEAST_CHANCE)


def _on_polytope(parts: Parts) -> _Joint:
    """A cubature rule over the allowed means, with as many points as can be afforded."""
    design = parts.design
    assert design.degrees is not None
    affordable = _MOST_PRODUCTS / math.prod(design.counts)
    most_points = int(min(_MOST_LISTED, max(affordable, _STATES_AT_ONCE)))
    nodes = _nodes_for(parts, sum(design.degrees))
    points, weights = cubature.on_polytope(parts.states.region.corners, nodes, most_points)

    losses = np.zeros((parts.payoff.choices, *design.counts))
    chances = np.zeros(design.counts)
    for start in range(0, len(points), _STATES_AT_ONCE):
        batch = slice(start, start + _STATES_AT_ONCE)
        means = parts.states.completed(np.clip(points[batch], 0, 1))
        rows = parts.rows(means)
        for choice, loss in enumerate(_against_the_last_choice(parts, list(means.T)).losses()):
            losses[choice] += over_states(weights[batch] * loss, rows)
        chances += over_states(weights[batch], rows)
    by_sample = np.stack([np.asarray(design.unlift(loss)) for loss in losses])
    return _Joint(by_sample, np.asarray(design.unlift(chances)))


def _nodes_for(parts: Parts, size: int) -> int:
    """Enough nodes to integrate a likelihood of `size` units times a loss."""
    # With a linear loss that is a polynomial of degree size + 1, for which these are exact.
    exact = size // 2 + 2
    enough = _FEWEST_NODES + math.ceil(_NODES_PER_ROOT * math.sqrt(size))
    nodes = min(exact, enough)
    assert parts.payoff.linear is not None
    if parts.payoff.linear.caution is None:
        return nodes
    return _FOR_A_KINK * nodes


def _against_the_last_choice(parts: Parts, means: Means) -> Stakes:
    """The losses less the last choice's. The benchmark is common to all, so it changes no rule."""
    zeros = np.zeros(np.broadcast_shapes(*map(np.shape, means)))
    gains = parts.payoff.stakes(means, lambda gains: zeros).gains
    return Stakes(last=zeros, gains=gains)


def _given_the_sample(parts: Parts, joint: _Joint) -> Losses:
    """Each choice's expected loss. Where the prior does not reach, it is at the sample means."""
    reached = joint.chances > _UNDERFLOW * joint.chances.max()
    expected = joint.losses / np.where(reached, joint.chances, 1)
    if reached.all():
        return expected
    estimates = parts.states.with_known(parts.design.estimates())
    with np.errstate(invalid="ignore"):
        at_estimates = _against_the_last_choice(parts, estimates).losses()
        guessed = np.nan_to_num(at_estimates, posinf=0, neginf=0)
    # A choice that `where` makes worthless is not made on the strength of an impossible sample.
    is_best = expected <= expected.min(axis=0)
    is_ever_best = is_best[:, reached].any(axis=1)
    worse_than_any = guessed.max(axis=0) + np.ptp(guessed)
    guessed[~is_ever_best] = worse_than_any
    return np.where(reached, expected, guessed)
