"""How high regret can be inside a cell of the grid, given its values at the cell's corners.

Both bounds hold for every rule; docs/proofs.md derives them.
"""

import functools

import numpy as np
from jaxtyping import Float

from mmrjax.games.stakes import LinearLoss
from mmrjax.games.symmetry import Group
from mmrjax.numerics.arrays import Array, along, maximum, namespace

_USELESS = 1e4
Leads = list[tuple[Array, Array]]
"""For each choice and cell, the least and the most by which the best other choice is ahead."""


def curvature_slack(
    payoff: LinearLoss, leads: Leads, nodes: list[np.ndarray], bases: list[np.ndarray]
) -> Float[Array, "*cells"]:
    """The most by which regret in each cell exceeds that at its highest corner."""
    spread, step = maximum(most for _, most in leads), 1 / (len(bases[0]) - 1)
    slack = 0.0
    for arm, (rows, at) in enumerate(zip(bases, nodes)):
        # The most that any choice's probability can change, and bend, across a grid point.
        change = np.abs(rows[2:] - rows[:-2]).sum(1) / 2
        bend = np.abs(np.diff(rows, 2, 0)).sum(1) / 2
        change, bend = (
            along(np.maximum.reduceat(np.pad(x, 1)[: at[-1] + 1], at[:-1]), arm, len(bases))
            for x in (change, bend)
        )
        curvature = spread * bend + payoff.slope_range(arm) * step * change
        slack = slack + along(np.diff(at), arm, len(bases)) ** 2 / 8 * curvature
    return namespace(slack).asarray(slack)


def growth_factor(
    payoff: LinearLoss, leads: Leads, nodes: list[np.ndarray], bases: list[np.ndarray]
) -> Float[Array, "*cells"]:
    """The most times that regret in each cell exceeds that at its highest corner; 0 if unknown.

    It closes the cells where the rule is almost always right, however large the curvature may be.
    No loss may be negative.
    """
    xp, factor, small = namespace(leads), 1.0, payoff.scale / _USELESS
    caution = 1.0 if payoff.caution is None else payoff.caution
    for least, most in leads:
        ratio = xp.where(least > small, 1.01 * most / xp.maximum(least, small), _USELESS)
        factor = xp.maximum(factor, xp.where(most > 0, ratio, 1))
    # With two choices, caution multiplies one of the losses throughout.
    factor = factor * (1 if payoff.choices == 2 else caution)
    for arm, (rows, at) in enumerate(zip(bases, nodes)):
        inside = np.maximum.reduceat(rows[: at[-1] + 1], at[:-1])
        ratios = inside / np.maximum(rows[at[:-1]] + rows[at[1:]], 1e-100)
        factor = factor * along(2 * np.clip(ratios.max(1), 1, _USELESS), arm, len(bases))
    return xp.where(factor < _USELESS, factor, 0)


def open_cells(
    starts: list[np.ndarray], lasts: list[int], mask: np.ndarray | None, group: Group
) -> np.ndarray:
    """The cells that hold an allowed state which may be the first of its images.

    A cell holds the grid points from its start up to the next cell's, and none beyond `lasts`.
    """
    lows = [along(start[:-1], arm, len(starts)) for arm, start in enumerate(starts)]
    keep = functools.reduce(np.logical_and, [low <= last for low, last in zip(lows, lasts)])
    for symmetry in group:
        if not symmetry.complement:
            arm = next(t for t, image in enumerate(symmetry.order) if t != image)
            keep &= lows[arm] <= lows[symmetry.order[arm]]
    if mask is not None:
        mask = mask[tuple(slice(start[-1]) for start in starts)]
        for arm, start in enumerate(starts):
            mask = np.logical_or.reduceat(mask, start[start < mask.shape[arm]], arm)
        keep &= np.pad(mask, [(0, n - m) for n, m in zip(keep.shape, mask.shape)])
    return keep
