"""Boxes that linear restrictions cut through. The lemmas are those of docs/proofs.md.

The restrictions are `normals @ means <= bounds`. A *step* leads from a box's centre to a point in
it, and a restriction's *room* is `bounds - normals @ centre`. So a step is allowed just if
`normals @ step <= room`.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mmrjax.games.polytope import Region
from mmrjax.numerics.rounding import EPS

# The guard against rounding is never less than this many roundings for each arm. A point on a
# boundary is itself the result of several roundings, and should still count as allowed.
_LEAST_GUARD_ROUNDINGS = 8
# Boxes are relaxed in groups whose arrays have about this many floats.
_FLOATS_AT_ONCE = 2**21
# Restrictions whose determinant is below this are parallel but for rounding, and form no basis.
_SINGULAR = 1e-13

PerBox = Float[np.ndarray, " boxes"]
PerArm = Float[np.ndarray, "arms boxes"]
Marks = Bool[np.ndarray, " boxes"]
Room = Float[np.ndarray, "restrictions boxes"]
Multipliers = Float[np.ndarray, "bases restrictions boxes"]


def _guard(arms: int) -> float:
    """Lemma 6.9. Rounding moves `bounds - normals @ means` by at most (arms + 3) arms EPS / 2."""
    roundings = max(arms + 3, _LEAST_GUARD_ROUNDINGS)
    return roundings * arms * EPS / 2


def _room(region: Region, centres: PerArm) -> Room:
    normals, bounds = region.halfspaces
    return bounds[:, None] - normals @ centres


def classify(region: Region, centres: PerArm, radii: PerArm) -> tuple[Marks, Marks]:
    """Which boxes surely miss the region, and which may reach outside it.

    Lemma 2.9: a box misses it if some restriction has room + |normal| @ radii < -guard.
    """
    arms, boxes = centres.shape
    if not region.inequalities:
        return np.zeros(boxes, bool), np.zeros(boxes, bool)
    room = _room(region, centres)
    reach = np.abs(region.halfspaces.normals) @ radii
    outside = (room + reach).min(axis=0) < -_guard(arms)
    crossed = (room - reach).min(axis=0) < 0
    return outside, crossed


class Relaxation(NamedTuple):
    """At every allowed step, `gradient @ step <= offset + slopes @ step`.

    `step` is the allowed one that makes the left side highest, if one was `found`.
    """

    offset: PerBox
    slopes: PerArm
    step: PerArm
    found: Marks


def relax(region: Region, centres: PerArm, radii: PerArm, gradient: PerArm) -> Relaxation:
    """Maximise `gradient @ step` over each box's allowed steps, by trying every basis."""
    floats_per_box = len(_bases(region).inverses) * sum(region.halfspaces.normals.shape)
    size = max(1, _FLOATS_AT_ONCE // floats_per_box)
    if centres.shape[1] <= size:
        return _relax_at_once(region, centres, radii, gradient)
    groups = []
    for start in range(0, centres.shape[1], size):
        some = np.s_[:, start : start + size]
        groups.append(_relax_at_once(region, centres[some], radii[some], gradient[some]))
    return Relaxation(*(np.concatenate(fields, axis=-1) for fields in zip(*groups)))


def _relax_at_once(region: Region, centres: PerArm, radii: PerArm, gradient: PerArm) -> Relaxation:
    room = _room(region, centres)
    multipliers = _bases(region).inverses @ gradient
    offset, slopes = _lowest_bound(region, room, radii, gradient, multipliers)
    step, found = _best_step(region, room, radii, gradient, multipliers)
    return Relaxation(offset, slopes, step, found)


def _lowest_bound(
    region: Region, room: Room, radii: PerArm, gradient: PerArm, multipliers: Multipliers
) -> tuple[PerBox, PerArm]:
    """The dual program: the offset and slopes, of all the bases', that rise least over the box.

    Lemma 2.10: for any multipliers >= 0, at every allowed step,

        gradient @ step <= multipliers @ room + (gradient - multipliers @ normals) @ step.

    So the multipliers' accuracy decides only how tight the bound is.
    """
    arms, boxes = radii.shape
    multipliers = np.maximum(multipliers, 0)
    # Lemma 6.9: one guard is for the rounding in the room, and one for that in the next lines.
    guarded_room = room + 2 * _guard(arms)
    offsets = (multipliers * guarded_room).sum(axis=1)
    slopes = gradient - region.halfspaces.normals.T @ multipliers

    highest_in_box = offsets + (radii * np.abs(slopes)).sum(axis=1)
    basis = highest_in_box.argmin(axis=0)
    box = np.arange(boxes)
    return offsets[basis, box], slopes[basis, :, box].T


def _best_step(
    region: Region, room: Room, radii: PerArm, gradient: PerArm, multipliers: Multipliers
) -> tuple[PerArm, Marks]:
    """The primal program: the best allowed step of all the bases', and whether there is one.

    No bound depends on it.
    """
    arms, boxes = radii.shape
    normals = region.halfspaces.normals
    inverses, is_free = _bases(region)
    # A mean that is not free goes to the side of the box that its remaining slope points to.
    to_a_side = np.where(gradient >= normals.T @ multipliers, radii, -radii)
    steps = np.where(is_free[:, :, None], 0, to_a_side)
    # The free means then make the basis's restrictions bind.
    room_left = room - normals @ steps
    steps = steps + inverses.transpose(0, 2, 1) @ room_left
    steps = np.clip(steps, -radii, radii)

    is_allowed = (normals @ steps <= room + _guard(arms)).all(axis=1)
    rises = np.where(is_allowed, (gradient * steps).sum(axis=1), -np.inf)
    basis = rises.argmax(axis=0)
    return steps[basis, :, np.arange(boxes)].T, np.asarray(is_allowed.any(axis=0))


class _Bases(NamedTuple):
    """A *basis* is some restrictions that bind, and as many means that are free to make them bind.

    Its inverse maps a gradient to the multipliers that cancel the slopes of its free means.
    """

    inverses: Float[np.ndarray, "bases restrictions arms"]
    is_free: Bool[np.ndarray, "bases arms"]


@functools.lru_cache(maxsize=8)
def _bases(region: Region) -> _Bases:
    normals = region.halfspaces.normals
    restrictions, arms = normals.shape
    # In the first basis nothing binds.
    inverses = [np.zeros((restrictions, arms))]
    is_free = [np.zeros(arms, bool)]
    for size in range(1, min(restrictions, arms) + 1):
        binding_sets = itertools.combinations(range(restrictions), size)
        free_sets = itertools.combinations(range(arms), size)
        for binding, free in itertools.product(binding_sets, free_sets):
            block = np.ix_(binding, free)
            if abs(np.linalg.det(normals[block])) > _SINGULAR:
                inverse = np.zeros((restrictions, arms))
                inverse[block] = np.linalg.inv(normals[block]).T
                inverses.append(inverse)
                is_free.append(np.isin(np.arange(arms), free))
    return _Bases(np.array(inverses), np.array(is_free))
