"""What each action is expected to lose if all allowed means are equally likely.

Nothing here is part of a bound. It decides which of the near-minimax rules `decide` uses.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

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
_RUN = 1024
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


def average_regret(problem: TrialProblem) -> Average:
    """Over the problem's grid if it has one. Outcomes that cannot be seen count as 1/2."""
    with enable_x64():
        losses, chances = _joint_losses(problem)
        expected = _given_the_sample(problem.space.parts, losses, chances)
    weights = np.maximum(chances / chances.max(), _LEAST_WEIGHT)
    costs = np.asarray(problem.policy.costs(problem.symmetrised(expected * weights)))
    costs = costs - costs.min(0)
    # What an action would cost if every choice lost 1 at every sample.
    stake = problem.policy.costs(np.broadcast_to(weights, expected.shape))
    best = costs <= _TIE * float(problem.space.scale) * stake
    return Average(np.where(best, 0, costs), best, float(weights.sum()))


def _joint_losses(problem: TrialProblem) -> tuple[Losses, Chances]:
    """Each choice's loss beside the last choice, jointly with each sample; and its chance."""
    if problem.grid is not None:
        return _on_grid(problem, problem.grid)
    if problem.space.parts.states.region.box:
        return _on_box(problem.space.parts)
    return _on_polytope(problem.space.parts)


def _on_grid(problem: TrialProblem, grid: int) -> tuple[Losses, Chances]:
    design = problem.space.parts.design
    lattice, allowed = problem.space.near([np.arange(grid + 1) / grid] * len(design.counts))
    weights = np.broadcast_to(1.0 * allowed, (grid + 1,) * len(design.counts))
    chances = design.unlift(contract(weights, [rows.T for rows in lattice.rows]))
    return np.asarray(lattice.losses(design, weights)), np.asarray(chances)


def _on_box(parts: Parts) -> tuple[Losses, Chances]:
    design = parts.design
    assert design.degrees and parts.states.region.box
    most = int(_MOST_LATTICE ** (1 / len(design.counts)))
    points = []
    rows = []
    for arm, (size, low, high) in enumerate(zip(design.degrees, *parts.states.region.box)):
        count = min(_nodes_for(parts, size), most)
        nodes, weights = cubature.on_interval(float(low), float(high), count)
        points.append(nodes)
        rows.append(_without_underflow(weights[:, None] * design.rows(arm, nodes)))
    everywhere = np.ones([len(nodes) for nodes in points])
    lattice = Lattice(_stakes(parts, parts.states.lattice(points)), rows)
    chances = design.unlift(contract(everywhere, [own.T for own in rows]))
    return np.asarray(lattice.losses(design, everywhere)), np.asarray(chances)


def _without_underflow(joint: Float[np.ndarray, "means counts"]) -> np.ndarray:
    """A count too improbable to compute with takes the posterior of the nearest one that is not."""
    chances = joint.sum(0)
    reached = np.flatnonzero(chances > _UNDERFLOW)
    places = np.searchsorted(reached, np.arange(len(chances)))
    nearest = reached[np.minimum(places, len(reached) - 1)]
    return joint[:, nearest] / chances[nearest] * np.maximum(chances, _LEAST_CHANCE)


def _on_polytope(parts: Parts) -> tuple[Losses, Chances]:
    design = parts.design
    assert design.degrees
    affordable = _MOST_PRODUCTS / math.prod(design.counts)
    points, weights = cubature.on_polytope(
        parts.states.region.corners,
        _nodes_for(parts, sum(design.degrees)),
        int(min(_MOST_LISTED, max(affordable, _RUN))),
    )
    totals = np.zeros((parts.payoff.choices + 1, *design.counts))
    for first in range(0, len(points), _RUN):
        run = slice(first, first + _RUN)
        means = parts.states.completed(np.clip(points[run], 0, 1))
        rows = parts.rows(means)
        for total, loss in zip(totals, [*_stakes(parts, list(means.T)).losses(), 1]):
            total += over_states(weights[run] * loss, rows)
    *losses, chances = (np.asarray(design.unlift(total)) for total in totals)
    return np.stack(losses), chances


def _nodes_for(parts: Parts, size: int) -> int:
    """Enough nodes to integrate a likelihood of `size` units times a loss."""
    exact = size // 2 + 2
    smooth = min(exact, _FEWEST_NODES + math.ceil(_NODES_PER_ROOT * math.sqrt(size)))
    assert parts.payoff.linear
    return smooth if parts.payoff.linear.caution is None else _FOR_A_KINK * smooth


def _stakes(parts: Parts, means: Means) -> Stakes:
    """The benchmark is the same for every choice, so the last choice stands in for it."""
    zeros = np.zeros(np.broadcast_shapes(*map(np.shape, means)))
    return Stakes(zeros, parts.payoff.stakes(means, lambda gains: zeros).gains)


def _given_the_sample(parts: Parts, losses: Losses, chances: Chances) -> Losses:
    """Each choice's expected loss. Where the prior does not reach, it is at the sample means."""
    reached = chances > _UNDERFLOW * chances.max()
    expected = losses / np.where(reached, chances, 1)
    if reached.all():
        return expected
    estimates = parts.states.with_known(parts.design.estimates())
    with np.errstate(invalid="ignore"):
        guessed = np.nan_to_num(_stakes(parts, estimates).losses(), posinf=0, neginf=0)
    # A choice that `where` makes worthless is not made on the strength of an impossible sample.
    is_ever_best = (expected <= expected.min(0))[:, reached].any(1)
    guessed[~is_ever_best] = guessed.max(0) + np.ptp(guessed)
    return np.where(reached, expected, guessed)
