"""Boxes of means, each with a series for a rule's regret against one rival."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mmrjax.games.parts import Parts
from mmrjax.games.polytope import Region
from mmrjax.games.table_limits import SLAB
from mmrjax.nature.continuum import linear_constraints
from mmrjax.nature.lattice import advantage, lifted
from mmrjax.numerics import chebyshev
from mmrjax.numerics.contractions import contract
from mmrjax.numerics.rounding import EPS

# Floats in one batch of series. Small batches stay in the processor's cache.
BATCH = 2**18


class Boxes(NamedTuple):
    """On each box, the true function is within `error` of the series. Boxes are the last axis."""

    series: chebyshev.Series
    centres: Float[np.ndarray, "arms boxes"]
    radii: Float[np.ndarray, "arms boxes"]
    error: Float[np.ndarray, " boxes"]

    def take(self, which: np.ndarray) -> "Boxes":
        return Boxes(*(field.take(which, -1) for field in self))

    def halved(self, axes: np.ndarray) -> "Boxes":
        """Both halves of every box, each cut across its own axis."""
        halves = []
        for axis in np.unique(axes):
            series, centres, radii, error = self.take(np.flatnonzero(axes == axis))
            radii[axis] /= 2
            shift = radii * (np.arange(len(radii)) == axis)[:, None]
            lower, upper = chebyshev.halve(series, axis)
            halves += [
                (lower, centres - shift, radii, error),
                (upper, centres + shift, radii, error),
            ]
        return Boxes(*(np.concatenate(field, -1) for field in zip(*halves)))


class Inspection(NamedTuple):
    """For each box's series: a bound where allowed, and its value at an allowed point (or -inf)."""

    bound: Float[np.ndarray, " boxes"]
    value: Float[np.ndarray, " boxes"]
    point: Float[np.ndarray, "arms boxes"]
    axis: np.ndarray
    rounding: Float[np.ndarray, " boxes"]
    outside: Bool[np.ndarray, " boxes"]


def inspect(boxes: Boxes, region: Region) -> Inspection:
    """Bound each box, sample it, and say across which `axis` to halve it."""
    series, centres, radii, _ = boxes
    bound, peak, bends, rounding = chebyshev.survey(series)
    found, outside = np.ones(len(bound), bool), np.zeros(len(bound), bool)
    if region.inequalities:
        outside, crossed = linear_constraints.classify(region, centres, radii)
        found = ~crossed
        if (at := np.flatnonzero(crossed & ~outside)).size:
            relaxed, sides = series.take(at, -1), radii[:, at]
            linear = tuple(np.eye(len(radii), dtype=int))
            relaxation = linear_constraints.relax(
                region, centres[:, at], sides, relaxed[linear] / sides
            )
            relaxed[linear] = relaxation.slopes * sides
            relaxed[(0,) * len(radii)] += relaxation.gain
            tighter = chebyshev.survey(relaxed)
            bound[at] = np.minimum(bound[at], tighter.bound + tighter.rounding)
            peak[:, at], found[at] = relaxation.step / sides, relaxation.found
        bends = np.where(found, bends, radii)
    value = np.where(found & ~outside, chebyshev.evaluate(series, peak), -np.inf)
    return Inspection(bound, value, centres + radii * peak, bends.argmax(0), rounding, outside)


def first_boxes(parts: Parts, rule: np.ndarray, rivals: Sequence[int]) -> Iterator[Boxes]:
    """Boxes that tile the unit cube once for each of `rivals`, slab by slab."""
    design, linear, arms = parts.design, parts.payoff.linear, parts.states.arms
    assert linear
    covers = [chebyshev.cover(degree) for degree in design.degrees or ()]
    terms, tables = [cover.nodes.shape[1] for cover in covers], lifted(design, rule)
    other_points = [cover.nodes.ravel() for cover in covers[1:]]
    other_rows = [design.rows(arm, points) for arm, points in enumerate(other_points, 1)]
    # Errors in the values at the nodes, and remainders, are both magnified by interpolation.
    at_nodes = 8 * EPS * parts.roundings * len(rule) + arms * chebyshev.REMAINDER
    inherited = float(linear.scale) * at_nodes * math.prod(map(chebyshev.lebesgue, terms))
    thickness = max(1, SLAB // (terms[0] * math.prod(map(len, other_points)) * len(rivals)))
    for at in range(0, len(covers[0].nodes), thickness):
        slab = [chebyshev.Cover(*(field[at : at + thickness] for field in covers[0])), *covers[1:]]
        points = [slab[0].nodes.ravel(), *other_points]
        rows = [design.rows(0, points[0]), *other_rows]
        gains = linear.gains(parts.states.lattice(points))
        own = advantage(tables, gains, rows)
        best = parts.advantages(parts.rivals, gains, rows, contract)
        values = np.stack([best[rival] - own for rival in rivals], -1)
        values = values.reshape(*(n for cover in slab for n in cover.nodes.shape), len(rivals))
        axes = range(0, 2 * arms + 1, 2)
        values = values.transpose(*(axis + 1 for axis in axes[:-1]), *axes).reshape(*terms, -1)
        series, rounding = chebyshev.interpolate(values)
        which = np.indices([*(len(cover.nodes) for cover in slab), len(rivals)])
        centres = np.array([cover.centres[i].ravel() for cover, i in zip(slab, which)])
        radii = np.array([cover.radii[i].ravel() for cover, i in zip(slab, which)])
        yield Boxes(series, centres, radii, inherited + rounding)
