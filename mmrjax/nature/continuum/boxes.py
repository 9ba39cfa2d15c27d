"""Boxes of means, each with a series for a rule's regret against one rival.

The lemmas are those of docs/proofs.md.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mmrjax.games.designs.base import Rows
from mmrjax.games.parts import Parts
from mmrjax.games.polytope import Region
from mmrjax.games.table_limits import SLAB
from mmrjax.nature.continuum import linear_constraints
from mmrjax.nature.continuum.charges import NO_CHARGES, Charges
from mmrjax.nature.lattice import Lifted, advantage, lifted
from mmrjax.numerics import bernstein, chebyshev
from mmrjax.numerics.chebyshev import Cover, Series
from mmrjax.numerics.contractions import contract
from mmrjax.numerics.rounding import EPS
from mmrjax.rules.policies.base import Table

# Lemma 6.5: a value at a node errs by at most this share of the scale, times the number of choices,
# times the roundings in a regret.
_NODE_ROUNDING = 8 * EPS

PerBox = Float[np.ndarray, " boxes"]
PerArm = Float[np.ndarray, "arms boxes"]
Marks = Bool[np.ndarray, " boxes"]
Axes = Int[np.ndarray, " boxes"]


class Boxes(NamedTuple):
    """On each box, |piece of regret - series| <= error. Boxes are the last axis.

    The series' variables run over [-1, 1], and stand for the means `centres + radii * variables`.
    """

    series: Series
    centres: PerArm
    radii: PerArm
    error: PerBox

    def take(self, which: Int[np.ndarray, " taken"]) -> "Boxes":
        return Boxes(*(field.take(which, axis=-1) for field in self))

    def halved(self, axes: Axes) -> "Boxes":
        """Both halves of every box, each cut across its own axis."""
        halves = []
        for axis in np.unique(axes):
            alike = self.take(np.flatnonzero(axes == axis))
            halves += alike._halves(axis)
        return Boxes(*(np.concatenate(fields, axis=-1) for fields in zip(*halves)))

    def _halves(self, axis: int) -> tuple["Boxes", "Boxes"]:
        """Lemma 2.6. The error stays as it is, so it must already hold the rounding of halving."""
        shift = np.zeros(self.radii.shape)
        shift[axis] = self.radii[axis] / 2
        radii = self.radii - shift
        lower, upper = chebyshev.halve(self.series, axis)
        return (
            Boxes(lower, self.centres - shift, radii, self.error),
            Boxes(upper, self.centres + shift, radii, self.error),
        )


# The first boxes.


def first_boxes(
    parts: Parts, rule: Table, rivals: Sequence[int], charges: Charges = NO_CHARGES
) -> Iterator[Boxes]:
    """Lemma 2.4. Boxes that tile the unit cube once for each of `rivals`.

    They come in *slabs*, each with a few of the first arm's intervals, to keep memory flat.
    """
    design = parts.design
    first, *others = [chebyshev.cover(degree) for degree in design.degrees or ()]
    tables = lifted(design, rule)
    other_rows = [design.rows(arm, cover.nodes.ravel()) for arm, cover in enumerate(others, 1)]
    error = _interpolation_error(parts, [first, *others], charges)

    other_nodes = math.prod(cover.nodes.size for cover in others)
    thickness = max(1, SLAB // (first.terms * other_nodes * len(rivals)))
    for start in range(0, len(first.centres), thickness):
        some = first.part(slice(start, start + thickness))
        slab = [some, *others]
        rows = [design.rows(0, some.nodes.ravel()), *other_rows]
        values = _values_at_nodes(parts, tables, rivals, slab, rows, charges)
        series, rounding = chebyshev.interpolate(_box_by_box(values, slab))
        centres, radii = _positions(slab, len(rivals))
        yield Boxes(series, centres, radii, error + rounding)


def _interpolation_error(parts: Parts, covers: Sequence[Cover], charges: Charges) -> float:
    """Lemma 2.4. If the transform did not round, then on every first box

    |piece - series| <= scale * (rounding at a node + the arms' remainders) * (Lebesgue constants).
    """
    assert parts.payoff.linear
    at_a_node = _NODE_ROUNDING * parts.roundings * parts.payoff.choices
    remainders = len(covers) * chebyshev.REMAINDER
    magnification = math.prod(chebyshev.lebesgue(cover.terms) for cover in covers)
    scale = float(parts.payoff.linear.scale) + charges.most
    return scale * (at_a_node + remainders) * magnification


def _values_at_nodes(
    parts: Parts,
    rule: Lifted,
    rivals: Sequence[int],
    covers: Sequence[Cover],
    rows: Rows,
    charges: Charges,
) -> Float[np.ndarray, "*nodes rivals"]:
    """What each rival achieves less what the rule does, at each combination of the arms' nodes."""
    assert parts.payoff.linear
    means = parts.states.lattice([cover.nodes.ravel() for cover in covers])
    gains = parts.payoff.linear.gains(means)
    own = advantage(rule, gains, rows) - charges.expected(rows, contract)
    theirs = parts.advantages(parts.rivals, gains, rows, contract)
    return np.stack([theirs[rival] - own for rival in rivals], axis=-1)


def _box_by_box(
    values: Float[np.ndarray, "*nodes rivals"], covers: Sequence[Cover]
) -> Float[np.ndarray, "*terms boxes"]:
    """The same values with an axis of boxes: one for each combination of intervals and rival."""
    # Each arm's axis splits in two: its intervals, and the nodes within an interval.
    split_shape = []
    for cover in covers:
        split_shape += cover.nodes.shape
    values = values.reshape(*split_shape, -1)
    interval_axes = range(0, len(split_shape), 2)
    node_axes = range(1, len(split_shape), 2)
    rival_axis = len(split_shape)
    values = values.transpose(*node_axes, *interval_axes, rival_axis)
    return values.reshape(*(cover.terms for cover in covers), -1)


def _positions(covers: Sequence[Cover], rivals: int) -> tuple[PerArm, PerArm]:
    """The boxes' centres and radii, in the order of `_box_by_box`."""
    counts = [len(cover.centres) for cover in covers]
    *intervals, _ = np.indices([*counts, rivals])
    centres = [cover.centres[own].ravel() for cover, own in zip(covers, intervals)]
    radii = [cover.radii[own].ravel() for cover, own in zip(covers, intervals)]
    return np.array(centres), np.array(radii)


# Bounding a box.


class Inspection(NamedTuple):
    """What is known of each box's series, to within `rounding`.

    Attributes:
        bound: An upper bound on the series at the allowed means.
        value: Its value at the allowed means `point`, or minus infinity if none was found.
        axis: The axis across which halving the box helps most.
        outside: Whether the box holds no allowed means at all.
    """

    bound: PerBox
    value: PerBox
    point: PerArm
    axis: Axes
    rounding: PerBox
    outside: Marks


def inspect(boxes: Boxes, region: Region) -> Inspection:
    """Bound each box's series where `region` allows, by Lemmas 2.5, 2.9 and 2.10, and sample it."""
    bound, peak, curvatures, rounding = bernstein.enclose(boxes.series)
    outside, crossed = linear_constraints.classify(region, boxes.centres, boxes.radii)
    peak_is_allowed = ~crossed

    cut = np.flatnonzero(crossed & ~outside)
    if cut.size:
        restricted = _within_region(boxes.take(cut), region)
        bound[cut] = np.minimum(bound[cut], restricted.bound)
        peak[:, cut] = restricted.peak
        peak_is_allowed[cut] = restricted.peak_is_allowed

    value = np.where(peak_is_allowed, chebyshev.evaluate(boxes.series, peak), -np.inf)
    point = boxes.centres + boxes.radii * peak
    # A box without an allowed point is cut across its longest side, until it has one or is outside.
    axis = np.where(peak_is_allowed, curvatures, boxes.radii).argmax(axis=0)
    return Inspection(bound, value, point, axis, rounding, outside)


class _Restricted(NamedTuple):
    """A bound on a series at the allowed means, and the point where its linear part is highest."""

    bound: PerBox
    peak: PerArm
    peak_is_allowed: Marks


def _within_region(boxes: Boxes, region: Region) -> _Restricted:
    """Lemma 2.10. For any multipliers >= 0, at the means that meet `normals @ means <= bounds`,

        series <= series + multipliers @ (bounds - normals @ means).

    The right side is the same series with other constant and linear terms.
    """
    arms = len(boxes.radii)
    constant_term = (0,) * arms
    linear_terms = tuple(np.eye(arms, dtype=int))
    # T_1 is the variable itself, so these are the linear part's slopes in the means. Dividing and
    # multiplying back rounds each term twice, which the first series' own `rounding` covers.
    gradient = boxes.series[linear_terms] / boxes.radii
    relaxation = linear_constraints.relax(region, boxes.centres, boxes.radii, gradient)

    relaxed = boxes.series.copy()
    relaxed[constant_term] += relaxation.offset
    relaxed[linear_terms] = relaxation.slopes * boxes.radii
    enclosure = bernstein.enclose(relaxed)
    bound = enclosure.bound + enclosure.rounding
    return _Restricted(bound, relaxation.step / boxes.radii, relaxation.found)
