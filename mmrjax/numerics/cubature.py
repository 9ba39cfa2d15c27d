"""Points and weights that average a smooth function over an interval or a polytope."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

# A polytope that is thinner than this in some direction is taken to be flat in it.
_FLAT = 1e-9
# One point along each direction would be exact for linear functions only.
_LEAST_ORDER = 2

Points = Float[np.ndarray, "points dimensions"]
Weights = Float[np.ndarray, " points"]


class _Tiling(NamedTuple):
    """Simplices, each as a row of its corners' numbers, and their relative volumes."""

    simplices: Int[np.ndarray, "simplices corners"]
    volumes: Float[np.ndarray, " simplices"]


def on_interval(
    low: float, high: float, count: int
) -> tuple[Float[np.ndarray, " points"], Weights]:
    """Gauss and Legendre's rule, exact for polynomials of degree below twice the `count`."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(count)  # For the integral over [-1, 1].
    return low + (high - low) * (nodes + 1) / 2, weights / 2


def on_polytope(corners: Points, order: int, most_points: int) -> tuple[Points, Weights]:
    """A rule for the convex hull of `corners`, which may be flat.

    It is exact for polynomials of degree below twice the `order`, unless that would take more than
    `most_points`. The order is then lowered, but never below 2, however many points that takes.
    """
    simplices, volumes = _triangulated(corners)
    dimensions = simplices.shape[1] - 1
    # Each simplex takes order ** dimensions points.
    affordable_order = int((most_points / len(simplices)) ** (1 / max(dimensions, 1)))
    order = max(min(order, affordable_order), _LEAST_ORDER)
    shares, weights = _on_simplex(dimensions, order)
    points = (shares @ corners[simplices]).reshape(-1, corners.shape[1])
    return points, np.outer(volumes / volumes.sum(), weights).ravel()


def _triangulated(corners: Points) -> _Tiling:
    """Simplices that tile the convex hull of `corners`."""
    from scipy.spatial import ConvexHull

    # In these coordinates the hull is about as wide in every direction in which it is not flat.
    coordinates, widths, _ = np.linalg.svd(corners - corners.mean(axis=0), full_matrices=False)
    coordinates = coordinates[:, widths > _FLAT]
    dimensions = coordinates.shape[1]
    if dimensions == 0:
        return _Tiling(np.array([[0]]), np.ones(1))
    if dimensions == 1:
        ends = [coordinates.argmin(), coordinates.argmax()]
        return _Tiling(np.array([ends]), np.ones(1))

    # Each face is joined to the first corner. Faces that touch that corner give no volume.
    faces = ConvexHull(coordinates).simplices
    simplices = np.insert(faces, 0, 0, axis=1)
    volumes = abs(np.linalg.det(coordinates[faces] - coordinates[0]))
    solid = volumes > _FLAT * volumes.max()
    return _Tiling(simplices[solid], volumes[solid])


def _on_simplex(dimensions: int, order: int) -> tuple[Points, Weights]:
    """Stroud's conical product rule. A point is given by its share of each corner."""
    from scipy.special import roots_jacobi

    shares = np.ones((1, 1))
    weights = np.ones(1)
    for base_dimensions in range(dimensions):
        # A simplex is a cone over the one before, whose section at height t shrinks by
        # (1 - t) ** base_dimensions. That is the weight function of these nodes.
        nodes, node_weights = roots_jacobi(order, base_dimensions, 0)
        heights = np.repeat((nodes + 1) / 2, len(shares))[:, None]
        sections = np.tile(shares, (order, 1)) * (1 - heights)
        shares = np.hstack([sections, heights])
        weights = np.outer(node_weights, weights).ravel()
    return shares, weights / math.fsum(weights)
