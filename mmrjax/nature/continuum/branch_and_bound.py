"""The maximum of a rule's regret over all allowed means, by branch and bound.

Regret is the largest of a few polynomials, one for each rival of the rule. Boxes on which one of
them might beat the best value found are halved until none can. The lemmas are those of
docs/proofs.md.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.games.parts import Parts
from mmrjax.games.polytope import Region
from mmrjax.games.symmetry import Group
from mmrjax.nature.continuum.boxes import Axes, Boxes, Marks, PerArm, PerBox, first_boxes, inspect
from mmrjax.nature.continuum.charges import NO_CHARGES, Charges
from mmrjax.nature.continuum.pieces import pieces
from mmrjax.nature.lattice import has_convex_losses
from mmrjax.numerics import chebyshev, clock
from mmrjax.numerics.arrays import Array
from mmrjax.numerics.contractions import at_states
from mmrjax.numerics.rounding import EPS
from mmrjax.rules.policies.base import Table

# Coefficients that one search may look at: about a minute's work.
_MOST_WORK = 4e9
# Beside its coefficients, a box costs as much as this many more.
_WORK_PER_BOX = 100
# What looking at a coefficient costs, and at a batch of any size, for limits on work.
_OPERATIONS_PER_COEFFICIENT = 15
_OPERATIONS_PER_BATCH = 5e5
# Floats in one batch of series. Small batches stay in the processor's cache.
_BATCH = 2**18

# The search starts from the regret at so many corners of the region, which may have very many.
_FIRST_CORNERS = 256
# Rounding allows no smaller tolerance than this share of the scale.
_FINEST_TOLERANCE = 5e-12
# Values closer than this share of the scale are tied.
_TIE = 1e-15
# A box with a smaller radius is as narrow as the rounding in its position, near enough.
_SMALLEST_RADIUS = 2.0**-44
# Above a floor, a box is known well enough once its bound is within the first share of its own
# excess over the floor. It is ignored if its bound is within the second share of the best excess.
_OWN_SHARE = 0.3
_BEST_SHARE = 0.05

# Dropped terms may bring a box's error up to about one part in this many of `_Goal.slack`. The
# error counts twice against that: it raises the box's bound, and lowers its value.
_SLACK_PER_ERROR = 6
# What is left of that is spread over this many halvings.
_HALVINGS_AHEAD = 10
# Terms below one part in this many of the error hardly add to it, and may always be dropped.
_ERROR_PER_NEGLIGIBLE_TERMS = 50
# Lemma 6.8: a loss at a corner errs by at most this share of the scale, for each mean and choice.
_LOSS_ROUNDING = 4 * EPS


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
    rule: Table,
    tolerance: float,
    *,
    floor: float | None = None,
    group: Group = (),
    deadline: float = math.inf,
    enough: float = -math.inf,
    charges: Charges = NO_CHARGES,
) -> Findings:
    """Lemma 2.8. Bound the regret of `rule` to within `tolerance`, and find its worst state.

    With a `floor`, find states wherever regret exceeds it instead, and bound only the excess,
    roughly. A bound that is low `enough` is not refined. `rule` must have the symmetries in
    `group`, and so must any `charges`, which count as regret. The bound is true even if time runs
    out.
    """
    assert parts.payoff.linear
    scale = float(parts.payoff.linear.scale) + charges.most
    corners = parts.states.region.corners[:_FIRST_CORNERS]
    at_corners = parts.regrets(rule, parts.states.completed(corners), parts.sites)
    at_corners = at_corners + charges.expected(parts.rows(corners), at_states)
    progress = _Search(
        goal=_Goal(max(tolerance, _FINEST_TOLERANCE * scale), floor, enough, _TIE * scale),
        deadline=deadline,
        ceiling=_ceiling(parts, rule) + charges.most,
        best=float(at_corners.max()),
        states=[corners],
        regrets=[np.asarray(at_corners)],
    )
    for game, rivals in pieces(parts, group):
        for boxes in first_boxes(game, rule, rivals, charges):
            progress.close(boxes, game.states.region)
    return progress.findings()


def _ceiling(parts: Parts, rule: Table) -> float:
    """Lemma 2.7. Regret <= the largest loss, at a corner of the region, of a choice that is made.

    It ends the search at once where regret is 0 along a whole line or face, as when `where` says
    that two means are equal. Boxes would have to cover all of that finely.
    """
    payoff = parts.payoff.linear
    assert payoff
    if not has_convex_losses(parts):
        return math.inf
    losses, _ = parts.sites(parts.states.completed(parts.states.region.corners))
    is_made = choices_made(rule)
    rounding = _LOSS_ROUNDING * float(payoff.scale) * parts.states.count * payoff.choices
    return float(losses[is_made].max()) + rounding


class _Goal(NamedTuple):
    """What the search is asked for. It decides how tight the bound is, never whether it is true.

    Attributes:
        tolerance: How far above the best value found a bound may be.
        floor: If given, states are wanted wherever regret exceeds it, and not only the worst.
        enough: A bound that is no higher than this needs no refining.
        tie: Values that are closer than this count as equal.
    """

    tolerance: float
    floor: float | None
    enough: float
    tie: float

    def slack(self, best: float) -> float:
        """By how much a box's bound may be too high, given the `best` value so far."""
        if self.floor is None:
            return self.tolerance
        return max(self.tolerance, _BEST_SHARE * (best - self.floor))

    def is_met(self, bound: PerBox, value: PerBox, best: float) -> Marks:
        """Which boxes are known well enough, from their bounds and a value in each."""
        slack = self.slack(best)
        if self.floor is None or best <= self.floor:
            return bound <= max(best + slack, self.enough)
        is_low = bound <= self.floor + slack
        is_tight = bound - value <= _OWN_SHARE * (value - self.floor)
        return is_low | is_tight

    def is_worth_reporting(self, value: PerBox, best: float) -> Marks:
        """The best values so far, and any above the floor."""
        if self.floor is None:
            return value >= best
        return value > min(self.floor, best - self.tie)


@dataclasses.dataclass
class _Search:
    """A search under way.

    Attributes:
        best: The highest value found at an allowed state.
        states: The states to report, batch by batch, with their `regrets`.
        upper: The highest bound of any closed box.
    """

    goal: _Goal
    deadline: float
    ceiling: float
    best: float
    states: list[Float[np.ndarray, "_ arms"]]
    regrets: list[Float[np.ndarray, " _"]]
    upper: float = -math.inf
    work: int = 0
    cut_short: bool = False

    def close(self, boxes: Boxes, region: Region) -> None:
        """Lemma 2.8. Afterwards, piece <= `upper` at all the allowed means in `boxes`."""
        stack = [boxes]
        while stack:
            stack += self._close_or_halve(stack.pop(), region)

    def _close_or_halve(self, boxes: Boxes, region: Region) -> list[Boxes]:
        """Each box is outside the region, or has its bound put into `upper`, or is halved."""
        seen = inspect(boxes, region)
        boxes = boxes._replace(error=boxes.error + seen.rounding)
        bound = np.minimum(seen.bound + boxes.error, self.ceiling)
        # The piece is at least this at `seen.point`, and regret is at least the piece.
        value = seen.value - boxes.error
        self._record(seen.point, value)

        is_settled = self.goal.is_met(bound, value, self.best)
        # Halving cannot help once the errors outweigh the looseness of the bound.
        is_settled |= seen.bound - seen.value <= boxes.error
        is_settled |= _is_too_small_to_halve(boxes)
        self._count_work(boxes)
        if self.work > _MOST_WORK or clock.now() > self.deadline:
            self.cut_short = True
            is_settled[:] = True

        is_closed = is_settled & ~seen.outside
        self.upper = max(self.upper, bound[is_closed].max(initial=-math.inf))

        still_open = np.flatnonzero(~is_settled & ~seen.outside)
        if not still_open.size:
            return []
        # The highest bounds go on the stack last, and so are looked at first.
        still_open = still_open[np.argsort(bound[still_open])]
        shortened = _shortened(boxes.take(still_open), self.goal.slack(self.best))
        return _halves_in_batches(shortened, seen.axis[still_open])

    def _record(self, points: PerArm, values: PerBox) -> None:
        self.best = max(self.best, values.max())
        kept = self.goal.is_worth_reporting(values, self.best)
        self.states.append(points.T[kept])
        self.regrets.append(values[kept])

    def _count_work(self, boxes: Boxes) -> None:
        coefficients = boxes.series.size + _WORK_PER_BOX * len(boxes.error)
        self.work += coefficients
        clock.spend(_OPERATIONS_PER_COEFFICIENT * coefficients + _OPERATIONS_PER_BATCH)

    def findings(self) -> Findings:
        regrets = np.concatenate(self.regrets)
        states = np.clip(np.concatenate(self.states), 0, 1)
        worst_first = np.argsort(-regrets, kind="stable")
        return Findings(
            float(self.upper), states[worst_first], regrets[worst_first], self.cut_short
        )


def _is_too_small_to_halve(boxes: Boxes) -> Marks:
    """Lemma 2.6 needs the halves' centres to be exact. They are if the radii are multiples of EPS,
    because every multiple of EPS / 2 in [0, 1] is a float."""
    in_eps = boxes.radii / EPS
    would_round = in_eps != np.floor(in_eps)
    return (would_round | (boxes.radii < _SMALLEST_RADIUS)).any(axis=0)


def _shortened(boxes: Boxes, slack: float) -> Boxes:
    """Lemma 2.6. Small boxes need few terms. The others are dropped, and added to the error."""
    unspent = slack / _SLACK_PER_ERROR - boxes.error
    budget = np.maximum(unspent / _HALVINGS_AHEAD, boxes.error / _ERROR_PER_NEGLIGIBLE_TERMS)
    series, dropped = chebyshev.truncate(boxes.series, budget)
    return boxes._replace(series=series, error=boxes.error + dropped)


def _halves_in_batches(boxes: Boxes, axes: Axes) -> list[Boxes]:
    count = len(axes)
    batches = min(count, math.ceil(2 * boxes.series.size / _BATCH))
    if batches == 1:  # This spares a copy.
        return [boxes.halved(axes)]
    members = np.array_split(np.arange(count), batches)
    return [boxes.take(batch).halved(axes[batch]) for batch in members]


def choices_made(rule: Array) -> np.ndarray:
    """For each choice, whether the rule makes it at some sample. The ceiling depends on these."""
    return np.asarray(np.reshape(rule, (len(rule), -1)).any(axis=1))
