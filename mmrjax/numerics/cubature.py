"""Points and weights that average a smooth function over an interval or a polytope."""

import math

import numpy as np
from jaxtyping import Float

# A polytope that is thinner than this in some direction is taken to be flat in it.
_FLAT = 1e-9
Points = Float[np.ndarray, "points dimensions"]
Weights = Float[np.ndarray, " points"]


def on_interval(low: float, high: float, count: int) -> tuple[Weights, Weights]:
    """Gauss and Legendre's rule, exact for polynomials of degree below twice the `count`."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(count)
    return low + (high - low) * (nodes + 1) / 2, weights / 2


def on_polytope(corners: Points, order: int, most_points: int) -> tuple[Points, Weights]:
    """A rule for the convex hull of `corners`, which may be flat.

    It is exact for polynomials of degree below twice the `order`, unless that would take more than
    `most_points`.
    """
    simplices, volumes = _triangulated(corners)
    dimensions = simplices.shape[1] - 1
    affordable = (most_points / len(simplices)) ** (1 / max(dimensions, 1))
    shares, weights = _on_simplex(dimensions, max(min(order, int(affordable)), 2))
    points = (shares @ corners[simplices]).reshape(-1, corners.shape[1])
    return points, np.outer(volumes / volumes.sum(), weights).ravel()


def _triangulated(corners: Points) -> tuple[np.ndarray, np.ndarray]:
    """Simplices that tile the hull, as rows of corners' numbers, and their relative volumes."""
    from scipy.spatial import ConvexHull

    # In these coordinates the hull is about as wide in every direction in which it is not flat.
    directions, widths, _ = np.linalg.svd(corners - corners.mean(0), full_matrices=False)
    own = directions[:, widths > _FLAT]
    if own.shape[1] == 0:
        return np.zeros((1, 1), int), np.ones(1)
    if own.shape[1] == 1:
        return np.array([[own.argmin(), own.argmax()]]), np.ones(1)
    # Each face is joined to the first corner. Faces that touch that corner give no volume.
    faces = ConvexHull(own).simplices
    volumes = abs(np.linalg.det(own[faces] - own[0]))
    solid = volumes > _FLAT * volumes.max()
    return np.pad(faces[solid], ((0, 0), (1, 0))), volumes[solid]


def _on_simplex(dimensions: int, order: int) -> tuple[Points, Weights]:
    """Stroud's conical product rule. A point is given by its share of each corner."""
    from scipy.special import roots_jacobi

    shares = np.ones((1, 1))
    weights = np.ones(1)
    for known in range(dimensions):
        # A simplex is a cone over the one before, whose section at height t shrinks by
        # (1 - t) ** known. That is the weight function of these nodes.
        nodes, own = roots_jacobi(order, known, 0)
        heights = np.repeat((nodes + 1) / 2, len(shares))[:, None]
        shares = np.hstack([np.tile(shares, (order, 1)) * (1 - heights), heights])
        weights = np.outer(own, weights).ravel()
    return shares, weights / math.fsum(weights)
