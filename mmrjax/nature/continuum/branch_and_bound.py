"""The maximum of a rule's regret over all allowed means, by branch and bound.

Regret is the largest of a few polynomials, one for each rival of the rule. Boxes on which one of
them might beat the best value found are halved until none can. docs/proofs.md has the argument.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.games.parts import Parts
from mmrjax.games.symmetry import Group
from mmrjax.nature.continuum.boxes import BATCH, Boxes, first_boxes, inspect
from mmrjax.nature.continuum.pieces import pieces
from mmrjax.numerics import chebyshev, clock
from mmrjax.numerics.rounding import EPS

# Coefficients that one search may look at: about a minute's work.
_MOST_WORK = 4e9
_WORK_PER_BOX = 100
# What looking at a coefficient costs, and at a batch of any size, for limits on work.
_OPERATIONS_PER_COEFFICIENT = 15
_OPERATIONS_PER_BATCH = 5e5
_FINEST = 5e-12
_SMALLEST_RADIUS = 2.0**-44
# Above a floor, a box is known well enough once its bound is within this share of its excess.
_OWN_SHARE = 0.3
_BEST_SHARE = 0.05


class Findings(NamedTuple):
    """A proven bound on regret, and allowed states with about the given `regrets`, worst first.

    If the search was `cut_short`, the bound is looser than was asked for.
    """

    upper: float
    states: Float[np.ndarray, "states arms"]
    regrets: Float[np.ndarray, " states"]
    cut_short: bool = False


def search(
    parts: Parts,
    rule: Float[np.ndarray, "choices *samples"],
    tolerance: float,
    *,
    floor: float | None = None,
    group: Group = (),
    deadline: float = math.inf,
    enough: float = -math.inf,
) -> Findings:
    """Bound the regret of `rule` to within `tolerance`, and find its worst state.

    With a `floor`, find states wherever regret exceeds it instead, and bound only the excess,
    roughly. A bound that is low `enough` is not refined. `rule` must have the symmetries in
    `group`. The bound is true even if time runs out.
    """
    assert parts.payoff.linear
    region, scale = parts.states.region, float(parts.payoff.linear.scale)
    states, tolerance = [region.corners[:256]], max(tolerance, _FINEST * scale)
    regrets = [parts.regrets(rule, parts.states.completed(states[0]), parts.sites)]
    best, upper, work = float(regrets[0].max()), -math.inf, 0
    ceiling, cut_short = (
        _ceiling(parts, rule) + 4 * EPS * scale * parts.states.count * len(rule),
        False,
    )
    firsts = (
        (piece.states.region, first)
        for piece, rivals in pieces(parts, group)
        for first in first_boxes(piece, rule, rivals)
    )
    for region, first in firsts:
        stack = [first]
        while stack:
            boxes = stack.pop()
            seen = inspect(boxes, region)
            error = boxes.error + seen.rounding
            bound, value = np.minimum(seen.bound + error, ceiling), seen.value - error
            best = max(best, value.max())
            worth_keeping = (
                value >= best if floor is None else value > min(floor, best - 1e-15 * scale)
            )
            states.append(seen.point.T[worth_keeping])
            regrets.append(value[worth_keeping])

            if floor is None or best <= floor:
                slack = tolerance
                settled = bound <= max(best + slack, enough)
            else:
                slack = max(tolerance, _BEST_SHARE * (best - floor))
                settled = (bound <= floor + slack) | (bound - value <= _OWN_SHARE * (value - floor))
            # Halving cannot help once the errors outweigh the looseness of the bound.
            settled |= (seen.bound - seen.value <= error) | (boxes.radii.min(0) < _SMALLEST_RADIUS)
            coefficients = boxes.series.size + _WORK_PER_BOX * len(bound)
            work += coefficients
            clock.spend(_OPERATIONS_PER_COEFFICIENT * coefficients + _OPERATIONS_PER_BATCH)
            if work > _MOST_WORK or clock.now() > deadline:
                settled[:], cut_short = True, True
            upper = max(upper, bound[settled & ~seen.outside].max(initial=-math.inf))

            still_open = np.flatnonzero(~settled & ~seen.outside)
            if still_open.size:
                still_open = still_open[np.argsort(bound[still_open])]
                boxes = boxes._replace(error=error).take(still_open)
                stack += _children(boxes, seen.axis[still_open], slack)
    regrets = np.concatenate(regrets)
    order = np.argsort(-regrets, kind="stable")
    states = np.clip(np.concatenate(states)[order], 0, 1)
    return Findings(float(upper), states, regrets[order], cut_short)


def _ceiling(parts: Parts, rule: np.ndarray) -> float:
    """The largest loss of any choice that the rule makes, which is at a corner of the region.

    It ends the search at once where regret is 0 along a whole line or face, as when `where` says
    that two means are equal. Boxes would have to cover all of that finely.
    """
    payoff = parts.payoff.linear
    assert payoff
    if (
        not parts.rivals.has_linear_benchmark
        or not payoff.is_convex
        or parts.relative
        and payoff.caution is not None
    ):
        return math.inf
    losses = parts.sites(parts.states.completed(parts.states.region.corners))[0]
    return float(losses[rule.reshape(len(rule), -1).any(1)].max())


def _children(boxes: Boxes, axes: np.ndarray, slack: float) -> list[Boxes]:
    """The halves of `boxes` in batches. Small boxes need few terms, so the others are dropped."""
    budget = np.maximum((slack / 6 - boxes.error) / 10, boxes.error / 50)
    series, dropped = chebyshev.truncate(boxes.series, budget)
    boxes = boxes._replace(series=series, error=boxes.error + dropped)
    batches = min(len(axes), -(-2 * series.size // BATCH))
    if batches == 1:
        return [boxes.halved(axes)]
    parts = np.array_split(np.arange(len(axes)), batches)
    return [boxes.take(part).halved(axes[part]) for part in parts]
