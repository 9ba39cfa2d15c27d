"""Boxes that linear restrictions cut through."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mmrjax.games.polytope import Region
from mmrjax.numerics.rounding import EPS

# Rounding in `bounds - normals @ means`, per mean: no entry of a normal exceeds 1.
_GUARD = 4 * EPS
_WORK = 2**21


class Relaxation(NamedTuple):
    """A linear function `gain + slopes . step` that is at least `gradient . step` where allowed,
    and the allowed step of greatest gain, if one was `found`."""

    gain: Float[np.ndarray, " boxes"]
    slopes: Float[np.ndarray, "axes boxes"]
    step: Float[np.ndarray, "axes boxes"]
    found: Bool[np.ndarray, " boxes"]


def classify(
    region: Region, centres: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which boxes surely miss the region, and which may reach outside it."""
    normals, bounds = region.halfspaces
    room, reach = bounds[:, None] - normals @ centres, np.abs(normals) @ radii
    return (room + reach).min(0) < -_GUARD * len(centres), (room - reach).min(0) < 0


def relax(
    region: Region, centres: np.ndarray, radii: np.ndarray, gradient: np.ndarray
) -> Relaxation:
    """Maximise each box's linear term over its allowed part, by trying every basis of that LP.

    Any multipliers of at least 0 give a true bound, so the LP's accuracy decides only how tight.
    """
    normals, bounds = region.halfspaces
    inverses, free = _bases(region)
    size = max(1, _WORK // (len(inverses) * sum(normals.shape)))
    if centres.shape[1] > size:
        parts = [
            relax(region, *(x[:, at : at + size] for x in (centres, radii, gradient)))
            for at in range(0, centres.shape[1], size)
        ]
        return Relaxation(*(np.concatenate(field, -1) for field in zip(*parts)))
    guard, boxes = _GUARD * len(centres), np.arange(centres.shape[1])
    room = bounds[:, None] - normals @ centres
    multipliers = inverses @ gradient
    steps = np.where(gradient >= normals.T @ multipliers, radii, -radii) * ~free[:, :, None]
    steps = np.clip(steps + inverses.transpose(0, 2, 1) @ (room - normals @ steps), -radii, radii)
    allowed = (normals @ steps <= room + guard).all(1)
    primal = np.where(allowed, (gradient * steps).sum(1), -np.inf).argmax(0)

    multipliers = np.maximum(multipliers, 0)
    gains = (multipliers * (room + 2 * guard)).sum(1)
    slopes = gradient - normals.T @ multipliers
    dual = (gains + (radii * np.abs(slopes)).sum(1)).argmin(0)
    return Relaxation(
        gains[dual, boxes], slopes[dual, :, boxes].T, steps[primal, :, boxes].T, allowed.max(0)
    )


@functools.lru_cache(maxsize=8)
def _bases(region: Region) -> tuple[Float[np.ndarray, "bases cuts axes"], np.ndarray]:
    """For each set of binding cuts and as many free axes: the map from gradient to multipliers."""
    normals = region.halfspaces[0]
    cuts, axes = normals.shape
    inverses, free = [np.zeros((cuts, axes))], [np.zeros(axes, bool)]
    for size in range(1, min(cuts, axes) + 1):
        for rows in itertools.combinations(range(cuts), size):
            for columns in itertools.combinations(range(axes), size):
                square = normals[np.ix_(rows, columns)]
                if abs(np.linalg.det(square)) > 1e-13:
                    inverses.append(np.zeros((cuts, axes)))
                    inverses[-1][np.ix_(rows, columns)] = np.linalg.inv(square).T
                    free.append(np.isin(np.arange(axes), columns))
    return np.array(inverses), np.array(free)
