"""How high regret can be inside a cell of the grid, given its values at the cell's corners.

Both bounds hold for every rule; docs/proofs.md derives them.
"""

import functools

import numpy as np
from jaxtyping import Float

from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.games.symmetry import Group
from mmrjax.nature.lattice import lattice_means
from mmrjax.numerics.arrays import Array, along, namespace

_USELESS = 1e4


def _extents(game: AbstractBinomialGame, nodes: list[np.ndarray], grid: int) -> tuple[list, list]:
    """Each choice's lowest and highest mean in each cell."""
    lows = lattice_means(game, [axis[:-1] / grid for axis in nodes])
    return lows, lattice_means(game, [axis[1:] / grid for axis in nodes])


def curvature_slack(
    game: AbstractBinomialGame, nodes: list[np.ndarray], bases: list[np.ndarray]
) -> Float[Array, "*cells"]:
    """The most by which regret in each cell exceeds that at its highest corner."""
    grid = len(bases[0]) - 1
    lows, highs = _extents(game, nodes, grid)
    xp = namespace(game.status_quo)
    spread = functools.reduce(xp.maximum, highs) - functools.reduce(xp.minimum, lows)
    slack = 0.0
    for arm, (rows, at) in enumerate(zip(bases, nodes)):
        # The most that any choice's probability can change, and bend, across a grid point.
        change = np.abs(rows[2:] - rows[:-2]).sum(1) / 2
        bend = np.abs(np.diff(rows, 2, 0)).sum(1) / 2
        change, bend = (
            along(np.maximum.reduceat(np.pad(x, 1)[: at[-1] + 1], at[:-1]), arm, len(bases))
            for x in (change, bend)
        )
        slack = slack + along(np.diff(at), arm, len(bases)) ** 2 / 8 * (
            spread * bend + change / grid
        )
    return slack


def growth_factor(
    game: AbstractBinomialGame, nodes: list[np.ndarray], bases: list[np.ndarray]
) -> Float[Array, "*cells"]:
    """The most times that regret in each cell exceeds that at its highest corner; 0 if unknown.

    It closes the cells where the rule is almost always right, however large the curvature may be.
    """
    lows, highs = _extents(game, nodes, len(bases[0]) - 1)
    xp, factor = namespace(game.status_quo), 1.0
    for choice, (low, high) in enumerate(zip(lows, highs)):
        least = functools.reduce(xp.maximum, lows[:choice] + lows[choice + 1 :]) - high
        most = functools.reduce(xp.maximum, highs[:choice] + highs[choice + 1 :]) - low
        ratio = xp.where(least > 1e-4, 1.01 * most / xp.maximum(least, 1e-4), _USELESS)
        factor = xp.maximum(factor, xp.where(most > 0, ratio, 1))
    for arm, (rows, at) in enumerate(zip(bases, nodes)):
        inside = np.maximum.reduceat(rows[: at[-1] + 1], at[:-1])
        ratios = inside / np.maximum(rows[at[:-1]] + rows[at[1:]], 1e-100)
        factor = factor * along(2 * np.clip(ratios.max(1), 1, _USELESS), arm, len(bases))
    # Against a restricted benchmark a choice's loss can be negative, and the argument fails.
    signed = game.policy is not None and game.benchmark == "best_allowed"
    return xp.where((factor < _USELESS) & (not signed), factor, 0)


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
