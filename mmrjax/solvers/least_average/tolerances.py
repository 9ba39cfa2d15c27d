"""How the gap between the bounds is shared among the first stage, the slack and the second stage.

Throughout, `tolerance` is the user's, or None if the user gave none.
"""

import math
from typing import NamedTuple

from mmrjax.games.designs.base import AbstractDesign
from mmrjax.nature.spaces.trial import TrialProblem
from mmrjax.solvers.base import Aim

# The second aim may raise the worst case by this share of the minimax value.
_SLACK = 1e-3
# How far apart the bounds may then lie, as a share of the value.
_TWO_ARMS_GAP = 0.002
_MANY_ARMS_GAP = 0.01
# Each stage's accuracy, as a share of the value. Twice this and the slack fit within that gap.
_TWO_ARMS_ACCURACY = 2e-4
_THREE_ARMS_ACCURACY = 2e-3
_MANY_ARMS_ACCURACY = 4e-3
# A table of one or two arms with so few samples can afford this finer accuracy.
_FEW_SAMPLES = 4000
_FINE_ACCURACY = 1e-5
# Of a tolerance that the user gives, each stage and the slack take this share.
_SHARE_OF_TOLERANCE = 0.3
# No accuracy finer than this share of the value is sought: the linear program would lose it.
_FINEST = 1e-9
# Nor is one finer than this share of the gap that rounding leaves where the value is 0.
_SHARE_OF_ZERO_GAP = 0.01
# Monotonicity may raise the worst case by this share.
_PRICE_OF_MONOTONICITY = 0.01


class Cap(NamedTuple):
    """How high the second stage may let regret go.

    Attributes:
        limit: What regret may reach in the linear program.
        unit: About the size of the minimax value.
        slack: How far `limit` is above the minimax rule's worst case.
        accuracy: How much higher than `limit` the bound that is proven may be.
        affordable: The highest worst case that is accepted of a rule that cannot meet `limit`.
    """

    limit: float
    unit: float
    slack: float
    accuracy: float
    affordable: float


def allowed_gap(design: AbstractDesign, lower: float, tolerance: Aim | None) -> float:
    """How far apart the bounds may lie after both stages, if the lower one is `lower`."""
    if tolerance is not None:
        return tolerance.atol + tolerance.rtol * abs(lower)
    if len(design.counts) <= 2:
        return abs(lower) * _TWO_ARMS_GAP
    return abs(lower) * _MANY_ARMS_GAP


def first_stage_aim(design: AbstractDesign, tolerance: Aim | None) -> Aim:
    """How closely the minimax value is to be found."""
    if tolerance is None:
        return Aim(atol=0.0, rtol=_default_accuracy(design))
    return Aim(atol=tolerance.atol * _SHARE_OF_TOLERANCE, rtol=tolerance.rtol * _SHARE_OF_TOLERANCE)


def second_stage_cap(
    problem: TrialProblem, lower: float, upper: float, tolerance: Aim | None
) -> Cap:
    """The cap, once the minimax value is known to lie between `lower` and `upper`."""
    design = problem.space.parts.design
    zero_gap = float(problem.zero_gap)
    unit = max(abs(upper), zero_gap)
    if tolerance is None:
        accuracy = _default_accuracy(design) * unit
        slack = _SLACK * unit
        affordable = upper + _PRICE_OF_MONOTONICITY * unit
    else:
        gap = allowed_gap(design, lower, tolerance)
        accuracy = max(_SHARE_OF_TOLERANCE * gap, _FINEST * unit)
        slack = min(_SLACK * unit, accuracy)
        affordable = lower + gap
    accuracy = max(accuracy, _SHARE_OF_ZERO_GAP * zero_gap)
    limit = upper + slack
    return Cap(limit, unit, slack, accuracy, affordable=max(affordable, limit + accuracy))


def _default_accuracy(design: AbstractDesign) -> float:
    arms = len(design.counts)
    if arms > 3:
        return _MANY_ARMS_ACCURACY
    if arms == 3:
        return _THREE_ARMS_ACCURACY
    if math.prod(design.samples.shape) > _FEW_SAMPLES:
        return _TWO_ARMS_ACCURACY
    return _FINE_ACCURACY
