"""The states at which regret is drawn, and the dots that stand for a prior's."""

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame, state_parts
from mmrjax.numerics.arrays import Array
from mmrjax.numerics.memory import require_memory

# A game of the user's own shows its number of parameters only by its states, on any grid.
_SMALL_GRID = 10
# An allowance for each state's coordinates, its regret and matplotlib's copies of them.
_NUMBERS_PER_STATE = 16
# States would hide one another if they were closer than this share of the picture's width.
_OVERLAP = 0.01
# A dot with less than this share of the heaviest one's weight would be a speck.
_LEAST_VISIBLE = 1e-3


def unknown_means(game: AbstractGame) -> int:
    if not game.needs_grid():
        raise InputError("A matrix game has no means to draw its regret over.")
    parts = state_parts(game)
    if parts is None:
        return np.shape(game.states(_SMALL_GRID))[1]
    return parts.states.arms


def require_few_means(game: AbstractGame) -> None:
    """Refuse a game whose states do not fit on a page."""
    unknown = unknown_means(game)
    if unknown > 2:
        raise InputError(
            f"Regret can be drawn over one or two unknown means, and this game has {unknown}."
        )


def states_to_draw(game: AbstractGame, grid: int) -> np.ndarray:
    """Allowed states, with their unknown means on the last axis.

    A polygon gets a mesh, with two axes of states. Anything else gets a list, with one.
    """
    require_few_means(game)
    unknown = unknown_means(game)
    require_memory(_NUMBERS_PER_STATE * (grid + 1) ** unknown, "This picture", "Lower `grid`")
    parts = state_parts(game)
    if parts is None or not parts.is_provable:
        return np.asarray(game.states(grid))[:, :unknown]
    region = parts.states.region
    if len(region.corners) <= 2:  # A point or a line segment.
        return np.linspace(region.corners[0], region.corners[-1], grid + 1)
    normals, bounds = region.halfspaces
    return _mesh_of_polygon(region.corners, normals, bounds, grid)


def is_mesh(states: np.ndarray) -> bool:
    return states.ndim == 3


def _mesh_of_polygon(
    corners: np.ndarray, normals: np.ndarray, bounds: np.ndarray, grid: int
) -> np.ndarray:
    """Upright columns of states that fill the polygon `normals @ state <= bounds` exactly."""
    corners_x = corners[:, 0]
    evenly_spaced = np.linspace(corners_x.min(), corners_x.max(), grid + 1)
    # Without a column through each corner, the mesh would cut corners off.
    x = np.union1d(evenly_spaced, corners_x)
    bottom = np.zeros_like(x)
    top = np.ones_like(x)
    for (across, up), bound in zip(normals, bounds):
        # The side `across * x + up * y <= bound` limits y from above or below, by the sign of up.
        if up > 0:
            top = np.minimum(top, (bound - across * x) / up)
        elif up < 0:
            bottom = np.maximum(bottom, (bound - across * x) / up)
    y = np.linspace(bottom, top, grid + 1)
    mesh = np.stack(np.broadcast_arrays(x, y), axis=-1)
    return mesh.clip(0, 1)  # Rounding may have put a state just outside.


def prior_dots(means: Array, weights: Array, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places and weights of a prior's dots, in a picture of these `states`.

    States that would hide one another become one dot, at the heaviest, with all their weight.
    """
    unknown = states.shape[-1]
    picture_width = np.ptp(states.reshape(-1, unknown), axis=0).max()
    heaviest_first = np.argsort(-weights)
    means = means[heaviest_first, :unknown]
    weights = weights[heaviest_first]

    places = []
    totals = []
    while len(means) > 0:
        distances = abs(means - means[0]).max(axis=1)
        overlapping = distances <= _OVERLAP * picture_width
        places.append(means[0])
        totals.append(weights[overlapping].sum())
        means = means[~overlapping]
        weights = weights[~overlapping]
        if weights.sum() < _LEAST_VISIBLE * max(totals):  # All the rest together is a speck.
            break
    visible = np.array(totals) >= _LEAST_VISIBLE * max(totals)
    return np.array(places)[visible], np.array(totals)[visible]
