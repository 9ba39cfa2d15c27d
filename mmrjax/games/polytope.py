"""The set of allowed means: a polytope inside the unit cube, in exact arithmetic."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from jaxtyping import Bool, Float

from mmrjax.errors import InputError
from mmrjax.games.designs.base import MAX_TABLE_ARMS
from mmrjax.games.where import Inequality, parse
from mmrjax.numerics.arrays import along

MAX_INEQUALITIES = 24
Point = tuple[Fraction, ...]


@dataclasses.dataclass(frozen=True)
class Region:
    """The unknown means that satisfy some linear inequalities."""

    dimensions: int
    inequalities: tuple[Inequality, ...] = ()

    @functools.cached_property
    def vertices(self) -> frozenset[Point]:
        """The corners of the region's closure, found by cutting the cube face by face."""
        axes = range(self.dimensions)
        corners = [tuple(Fraction(n >> t & 1) for t in axes) for n in range(2**self.dimensions)]
        faces = {c: frozenset(-1 - 2 * t - int(c[t]) for t in axes) for c in corners}
        for number, inequality in enumerate(self.inequalities):
            faces = _cut(faces, inequality, number)
        return frozenset(faces)

    @functools.cached_property
    def box(self) -> tuple[Point, Point] | None:
        """Each mean's lowest and highest value, if no inequality involves two means."""
        lows, highs = [Fraction(0)] * self.dimensions, [Fraction(1)] * self.dimensions
        for inequality in self.inequalities:
            (axis, slope), *others = ((t, a) for t, a in enumerate(inequality.coefficients) if a)
            if others:
                return None
            ends, tighter = (highs, min) if slope > 0 else (lows, max)
            ends[axis] = tighter(ends[axis], inequality.bound / slope)
        return tuple(lows), tuple(highs)

    @property
    def is_empty(self) -> bool:
        if self.box:  # Its corners may be too many to list, but two are enough.
            return any(a > b for a, b in zip(*self.box)) or any(
                i.strict and not any(_slack(i, v) for v in self.box) for i in self.inequalities
            )
        return not self.vertices or any(
            inequality.strict and not any(_slack(inequality, v) for v in self.vertices)
            for inequality in self.inequalities
        )

    @functools.cached_property
    def corners(self) -> Float[np.ndarray, "corners dimensions"]:
        return np.array(sorted(self.vertices), np.float64)

    @functools.cached_property
    def halfspaces(self) -> tuple[np.ndarray, np.ndarray]:
        """`normals @ means <= bounds`, with each normal's largest entry 1 in size."""
        rows = [
            [x / max(map(abs, i.coefficients)) for x in (*i.coefficients, i.bound)]
            for i in self.inequalities
        ]
        table = np.array(rows, np.float64).reshape(-1, self.dimensions + 1)
        return table[:, :-1], table[:, -1]

    def reordered(self, order: Sequence[int]) -> "Region":
        def scaled(i: Inequality) -> tuple:
            size = max(map(abs, i.coefficients))
            return tuple(i.coefficients[arm] / size for arm in order), i.bound / size, i.strict

        rows = sorted(set(map(scaled, self.inequalities)))
        return Region(self.dimensions, tuple(Inequality(*row) for row in rows))

    def __str__(self) -> str:
        return "the means are restricted"

    def pulled_in(self, points: Float[np.ndarray, "points dimensions"]) -> np.ndarray:
        """`points`, with those on or beyond a face rewritten as mixtures of the exact corners.

        Meeting every inequality to rounding is not enough: two nearly parallel faces let such
        a point lie far outside.
        """
        if not self.inequalities:
            return points
        from scipy.optimize import lsq_linear, nnls

        normals, bounds = self.halfspaces
        points, columns = points.copy(), np.vstack([self.corners.T, np.ones(len(self.corners))])
        for at in np.flatnonzero((points @ normals.T > bounds - 1e-14).any(1)):
            shares, miss = nnls(columns, target := np.append(points[at], 1))
            if 1e-13 < miss < 1e-5:  # Before SciPy 1.15, nnls loses half its digits on a thin set.
                shares = lsq_linear(columns, target, (0, np.inf), "bvls", 1e-16).x.clip(0)
            points[at] = np.clip(shares @ self.corners / shares.sum(), 0, 1)
        return points

    def on_grid(self, grid: int) -> Bool[np.ndarray, "*points"]:
        """Which multiples of 1/grid are allowed. Integer arithmetic makes the boundary exact."""
        allowed = np.ones((grid + 1,) * self.dimensions, bool)
        steps = np.arange(grid + 1)
        for inequality in self.inequalities:
            terms = (*inequality.coefficients, inequality.bound * grid)
            scale = math.lcm(*(term.denominator for term in terms))
            *slopes, last, bound = (int(term * scale) for term in terms)
            small = max(map(abs, (*slopes, last, bound))) * (grid + 1) * len(terms) < 2**62
            whole = steps if small else steps.astype(object)
            room = np.full((1,) * self.dimensions, bound - inequality.strict, whole.dtype)
            for axis, slope in enumerate(slopes):
                room = room - slope * along(whole, axis, self.dimensions)
            if last == 0:
                allowed &= room >= 0
            else:
                most = np.clip(room // abs(last), -grid - 1, grid).astype(np.int64)
                allowed &= (steps if last > 0 else -steps) <= most
        return allowed


def _slack(inequality: Inequality, point: Point) -> Fraction:
    return inequality.bound - sum(a * x for a, x in zip(inequality.coefficients, point))


def _cut(
    faces: dict[Point, frozenset[int]], inequality: Inequality, number: int
) -> dict[Point, frozenset[int]]:
    """One step of the double description method. `faces` has the faces that each corner is on."""
    slack = {point: _slack(inequality, point) for point in faces}
    kept = {p: on | {number} if slack[p] == 0 else on for p, on in faces.items() if slack[p] >= 0}
    for outside in (p for p in faces if slack[p] < 0):
        for inside in (p for p in faces if slack[p] > 0):
            shared = faces[inside] & faces[outside]
            if len(shared) >= len(inside) - 1 and sum(shared <= on for on in faces.values()) == 2:
                share = slack[inside] / (slack[inside] - slack[outside])
                point = tuple(a + share * (b - a) for a, b in zip(inside, outside))
                kept[point] = shared | {number}
    return kept


def mentions_status_quo(text: str, arms: int) -> bool:
    """Whether `text` restricts the mean after those of the `arms` sampled arms."""
    return any(inequality.coefficients[arms] for inequality in parse(text, arms + 1))


@functools.lru_cache(maxsize=64)
def region_of(text: str | None, arms: int, status_quo: float | None = None) -> Region:
    """The region that `text` describes, with the status quo, if any, written in."""
    if text is None:
        return Region(arms)
    inequalities, possible = {}, True
    for found in parse(text, arms + (status_quo is not None)):
        slopes, bound = found.coefficients[:arms], found.bound
        if status_quo is not None:
            bound -= found.coefficients[arms] * Fraction(repr(status_quo))
        if any(slopes):
            inequalities[Inequality(slopes, bound, found.strict)] = None
        else:
            possible &= bound > 0 or (bound == 0 and not found.strict)
    region = Region(arms, tuple(inequalities))
    if arms > MAX_TABLE_ARMS and not region.box:
        raise InputError(f"With over {MAX_TABLE_ARMS} arms, `where` can only bound single means.")
    if arms <= MAX_TABLE_ARMS and len(inequalities) > MAX_INEQUALITIES:
        raise InputError(
            f"`where` has {len(inequalities)} inequalities; the limit is {MAX_INEQUALITIES}."
        )
    if not possible or region.is_empty:
        raise InputError(
            f"No means in [0, 1] satisfy where={text!r}, so it leaves no state and no grid point."
        )
    # An inequality that the whole cube meets with room to spare says nothing, at any scale.
    binding = (i for i in inequalities if sum(max(a, 0) for a in i.coefficients) >= i.bound)
    return Region(arms, tuple(binding))
