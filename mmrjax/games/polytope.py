"""The set of allowed means: a polytope inside the unit cube, in exact arithmetic."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mmrjax.errors import InputError
from mmrjax.games.designs.base import MAX_TABLE_ARMS
from mmrjax.games.where import Inequality, parse
from mmrjax.numerics.arrays import along

# Each inequality can multiply the corners, all of which are listed in exact arithmetic.
MAX_INEQUALITIES = 24
# A game asks for its region again and again, so this many texts are read only once.
_KEPT_TEXTS = 64
# Rounding may hide that a point this close to a face is beyond it.
_NEAR_A_FACE = 1e-14
# A mixture of corners that misses its point by less than the first is exact but for rounding. If it
# misses by more than the second, the point is really outside.
_ROUNDING_MISS = 1e-13
_REAL_MISS = 1e-5
# Below float64's resolution, so that the slower least squares go on for as long as they gain.
_LEAST_SQUARES_TOLERANCE = 1e-16
# Sums that stay below this cannot overflow an int64.
_SAFE_INTEGER = 2**62

Point = tuple[Fraction, ...]
Incidence = dict[Point, frozenset[int]]
"""Each corner of a polytope, with the numbers of the faces that it is on."""


class Box(NamedTuple):
    """Each mean's lowest and highest value."""

    lows: Point
    highs: Point


class Halfspaces(NamedTuple):
    """`normals @ means <= bounds`."""

    normals: Float[np.ndarray, "inequalities dimensions"]
    bounds: Float[np.ndarray, " inequalities"]


@dataclasses.dataclass(frozen=True)
class Region:
    """The unknown means that satisfy some linear inequalities."""

    dimensions: int
    inequalities: tuple[Inequality, ...] = ()

    @functools.cached_property
    def vertices(self) -> frozenset[Point]:
        """The corners of the region's closure, found by cutting the cube face by face."""
        polytope = _unit_cube(self.dimensions)
        for face, inequality in enumerate(self.inequalities):
            polytope = _cut(polytope, inequality, face)
        return frozenset(polytope)

    @functools.cached_property
    def box(self) -> Box | None:
        """The region's closure as a box, if no inequality involves two means."""
        lows = [Fraction(0)] * self.dimensions
        highs = [Fraction(1)] * self.dimensions
        for inequality in self.inequalities:
            axes = [axis for axis, slope in enumerate(inequality.coefficients) if slope != 0]
            if len(axes) > 1:
                return None
            (axis,) = axes
            slope = inequality.coefficients[axis]
            if slope > 0:
                highs[axis] = min(highs[axis], inequality.bound / slope)
            else:
                lows[axis] = max(lows[axis], inequality.bound / slope)
        return Box(tuple(lows), tuple(highs))

    @property
    def is_empty(self) -> bool:
        """Whether no means satisfy all the inequalities.

        If each strict one has slack at some corner of the closure, the corners' average meets all.
        """
        if self.box is None:
            corners = self.vertices
        elif all(low <= high for low, high in zip(self.box.lows, self.box.highs)):
            # Its corners may be too many to list, but these two have both ends of every mean.
            corners = {self.box.lows, self.box.highs}
        else:
            corners = set()
        if not corners:
            return True
        for inequality in self.inequalities:
            if inequality.strict and all(inequality.slack(corner) == 0 for corner in corners):
                return True
        return False

    @functools.cached_property
    def corners(self) -> Float[np.ndarray, "corners dimensions"]:
        """The `vertices` in floats, in lexicographic order."""
        return np.array(sorted(self.vertices), np.float64)

    @functools.cached_property
    def halfspaces(self) -> Halfspaces:
        """The inequalities in floats, with each normal's largest entry 1 in size."""
        scaled = [_with_unit_slope(inequality) for inequality in self.inequalities]
        rows = [(*inequality.coefficients, inequality.bound) for inequality in scaled]
        table = np.array(rows, np.float64).reshape(-1, self.dimensions + 1)
        return Halfspaces(table[:, :-1], table[:, -1])

    def reordered(self, order: Sequence[int]) -> "Region":
        """The region in which mean t is this one's mean `order[t]`.

        Its inequalities are scaled and sorted, so that it does not depend on how they were spelled.
        """
        moved = set()
        for inequality in self.inequalities:
            coefficients = tuple(inequality.coefficients[arm] for arm in order)
            moved.add(
                _with_unit_slope(Inequality(coefficients, inequality.bound, inequality.strict))
            )
        return Region(self.dimensions, tuple(sorted(moved, key=dataclasses.astuple)))

    def __str__(self) -> str:
        return "the means are restricted"

    def pulled_in(
        self, points: Float[np.ndarray, "points dimensions"]
    ) -> Float[np.ndarray, "points dimensions"]:
        """`points`, with those on or beyond a face rewritten as mixtures of the exact corners.

        Meeting every inequality to rounding is not enough: two nearly parallel faces let such
        a point lie far outside.
        """
        if not self.inequalities:
            return points
        normals, bounds = self.halfspaces
        doubtful = (points @ normals.T > bounds - _NEAR_A_FACE).any(axis=1)
        points = points.copy()
        for index in np.flatnonzero(doubtful):
            points[index] = _nearby_mixture(self.corners, points[index])
        return points

    def on_grid(self, grid: int) -> Bool[np.ndarray, "*points"]:
        """Which multiples of 1/grid are allowed. Integer arithmetic makes the boundary exact."""
        allowed = np.ones((grid + 1,) * self.dimensions, bool)
        for inequality in self.inequalities:
            allowed &= _met_on_grid(inequality, grid)
        return allowed


def _with_unit_slope(inequality: Inequality) -> Inequality:
    """The same inequality, with its largest coefficient 1 in size."""
    size = max(abs(slope) for slope in inequality.coefficients)
    coefficients = tuple(slope / size for slope in inequality.coefficients)
    return Inequality(coefficients, inequality.bound / size, inequality.strict)


def _unit_cube(dimensions: int) -> Incidence:
    """The cube's faces have negative numbers, which leaves the others for the inequalities."""
    cube = {}
    for ends in itertools.product((0, 1), repeat=dimensions):
        corner = tuple(Fraction(end) for end in ends)
        cube[corner] = frozenset(-1 - 2 * axis - end for axis, end in enumerate(ends))
    return cube


def _cut(polytope: Incidence, inequality: Inequality, face: int) -> Incidence:
    """The part of `polytope` that meets `inequality`: a step of the double description method.

    Its corners are the old ones that meet it, and the points where edges cross the new `face`.
    """
    slack = {corner: inequality.slack(corner) for corner in polytope}
    inside = [corner for corner in polytope if slack[corner] > 0]
    on_the_face = [corner for corner in polytope if slack[corner] == 0]
    outside = [corner for corner in polytope if slack[corner] < 0]

    part = {corner: polytope[corner] for corner in inside}
    for corner in on_the_face:
        part[corner] = polytope[corner] | {face}
    for start, end in itertools.product(inside, outside):
        if _is_edge(polytope, start, end):
            share = slack[start] / (slack[start] - slack[end])
            crossing = tuple(a + share * (b - a) for a, b in zip(start, end))
            part[crossing] = (polytope[start] & polytope[end]) | {face}
    return part


def _is_edge(polytope: Incidence, start: Point, end: Point) -> bool:
    """Two corners span an edge just if no third one is on all the faces that they share."""
    shared = polytope[start] & polytope[end]
    if len(shared) < len(start) - 1:  # Too few faces to meet in a line.
        return False
    on_all = [faces for faces in polytope.values() if shared <= faces]
    return len(on_all) == 2


def _nearby_mixture(
    corners: Float[np.ndarray, "corners dimensions"], point: Float[np.ndarray, " dimensions"]
) -> Float[np.ndarray, " dimensions"]:
    """A mixture of `corners` at or near `point`, by least squares with no negative share."""
    from scipy.optimize import lsq_linear, nnls

    # The last equation asks that the shares sum to 1.
    equations = np.vstack([corners.T, np.ones(len(corners))])
    target = np.append(point, 1)
    shares, miss = nnls(equations, target)
    if _ROUNDING_MISS < miss < _REAL_MISS:
        # Before SciPy 1.15, nnls loses half its digits on a thin set.
        fit = lsq_linear(equations, target, (0, np.inf), "bvls", _LEAST_SQUARES_TOLERANCE)
        shares = fit.x.clip(0)
    return np.clip(shares @ corners / shares.sum(), 0, 1)


def _met_on_grid(inequality: Inequality, grid: int) -> Bool[np.ndarray, "*#points"]:
    """Which means `steps / grid` meet `inequality`, with an axis for each mean's steps."""
    dimensions = len(inequality.coefficients)
    terms = (*inequality.coefficients, inequality.bound * grid)
    denominator = math.lcm(*(term.denominator for term in terms))
    integers = [int(term * denominator) for term in terms]
    *slopes, last_slope, bound = integers
    if inequality.strict:
        bound -= 1  # Among integers, `< bound` is `<= bound - 1`.

    steps = np.arange(grid + 1)
    largest_sum = max(abs(integer) for integer in integers) * (grid + 1) * len(integers)
    exact_steps = steps if largest_sum < _SAFE_INTEGER else steps.astype(object)

    # The inequality is `last_slope * last_steps <= room`. It is solved for the last mean's steps,
    # so that no array of integers is as large as the grid.
    room = np.full((1,) * dimensions, bound, exact_steps.dtype)
    for axis, slope in enumerate(slopes):
        room = room - slope * along(exact_steps, axis, dimensions)
    if last_slope == 0:
        return room >= 0
    most = np.clip(room // abs(last_slope), -grid - 1, grid).astype(np.int64)
    if last_slope > 0:
        return steps <= most
    return -steps <= most


@functools.lru_cache(maxsize=_KEPT_TEXTS)
def mentions_status_quo(text: str, arms: int) -> bool:
    """Whether `text` restricts the mean after those of the `arms` sampled arms."""
    return any(inequality.coefficients[arms] != 0 for inequality in parse(text, arms + 1))


@functools.lru_cache(maxsize=_KEPT_TEXTS)
def region_of(text: str | None, arms: int, status_quo: float | None = None) -> Region:
    """The region that `text` describes, with the status quo, if any, written in."""
    if text is None:
        return Region(arms)
    if status_quo is None:
        stated = parse(text, arms)
    else:
        stated = [_given_last_mean(each, status_quo) for each in parse(text, arms + 1)]

    inequalities = []
    status_quo_is_allowed = True
    for inequality in dict.fromkeys(stated):  # Each only once, in the order given.
        if any(inequality.coefficients):
            inequalities.append(inequality)
        elif not _holds_without_means(inequality):
            status_quo_is_allowed = False

    region = Region(arms, tuple(inequalities))
    _require_manageable(region)
    if not status_quo_is_allowed or region.is_empty:
        raise InputError(
            f"No means in [0, 1] satisfy where={text!r}, so it leaves no state and no grid point."
        )
    # An inequality that the whole cube meets with room to spare says nothing, at any scale.
    return Region(arms, tuple(each for each in inequalities if not each.is_idle()))


def _given_last_mean(inequality: Inequality, mean: float) -> Inequality:
    """What `inequality` says of the other means. `mean` is read in decimals, as the text is."""
    *slopes, last_slope = inequality.coefficients
    bound = inequality.bound - last_slope * Fraction(repr(mean))
    return Inequality(tuple(slopes), bound, inequality.strict)


def _holds_without_means(inequality: Inequality) -> bool:
    """Whether an inequality whose left side is 0 is true."""
    if inequality.strict:
        return inequality.bound > 0
    return inequality.bound >= 0


def _require_manageable(region: Region) -> None:
    """Refuse a region whose corners would be needed, and would be too many to list."""
    count = len(region.inequalities)
    if region.dimensions > MAX_TABLE_ARMS:
        if region.box is None:
            raise InputError(
                f"With over {MAX_TABLE_ARMS} arms, `where` can only bound single means."
            )
    elif count > MAX_INEQUALITIES:
        raise InputError(f"`where` has {count} inequalities; the limit is {MAX_INEQUALITIES}.")
