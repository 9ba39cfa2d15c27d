"""The exact maximum of regret on a grid, from a few of its tiles.

Every tile carries a proven bound on the regret in it. Tiles are searched in the order of their
bounds, until no bound is above the best regret found. Bounds come from a coarse grid of nodes and
the curvature of regret. When the rule moves by a small weight, an old bound needs only that much
allowance, so a tile that was searched recently stays closed. docs/proofs.md has the argument.
"""

import functools
import math
import os
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.games.symmetry import Group, has_complement
from mmrjax.nature import lattice
from mmrjax.nature.finite import unit_roundoff
from mmrjax.numerics.arrays import EPS, Array, along, largest
from mmrjax.numerics.binomial import derivative_bound

# Below any regret, and finite so that a weight of 0 or 1 cannot make NaN of it.
_CLOSED = -4.0


class Memory(NamedTuple):
    """The last rule's regret at the nodes, and its bound on each tile."""

    nodes: Float[Array, "*nodes"]
    bounds: Float[Array, "*tiles"]


def can_screen(game: AbstractBinomialGame, grid: int) -> bool:
    """Whether tiles pay. The bound also needs a convex benchmark, which a menu's is not."""
    stride, cells = _layout(game, grid)
    enough = grid >= 4 * stride * cells
    return game._arms in (2, 3) and enough and game._rival_shares is not None


def _layout(game: AbstractBinomialGame, grid: int) -> tuple[int, int]:
    """Grid points from node to node, and cells along a tile's side."""
    if "LAYOUT" in os.environ:
        return tuple(map(int, os.environ["LAYOUT"].split(",")))
    if game._arms > 2:
        return 4, 4
    return max(4, round(8 * math.sqrt(grid / 1000))), 4


class Screen(eqx.Module):
    """What the search needs to know of a grid, whatever the rule."""

    nodes: list[Int[Array, " _"]]
    node_rows: list[Float[Array, "_ _"]]
    slack: Float[Array, "*cells"]
    open_cells: Bool[Array, "*cells"]
    firsts: Int[Array, " tiles"]
    tile_rows: list[Float[Array, "tiles side _"]]
    tile_counts: list[Int[Array, " tiles"]]
    cells: int = eqx.field(static=True)

    def __init__(
        self,
        game: AbstractBinomialGame,
        bases: list[np.ndarray],
        mask: np.ndarray | None,
        group: Group,
    ) -> None:
        grid = len(bases[0]) - 1
        stride, self.cells = _layout(game, grid)
        side = stride * self.cells
        lasts = [grid // 2 if has_complement(group) else grid, *[grid] * (game._arms - 1)]
        starts = [np.arange((last // side + 1) * self.cells + 1) * stride for last in lasts]
        self.nodes = [np.minimum(start, grid).astype(np.int32) for start in starts]
        self.node_rows = [rows[nodes] for rows, nodes in zip(bases, self.nodes)]
        self.slack = _curvature_slack(game, [nodes / grid for nodes in self.nodes])
        self.open_cells = _open_cells(starts, lasts, mask, group)
        self.firsts = np.minimum(np.arange(0, grid + 1, side), grid + 1 - side).astype(np.int32)
        bands = [_bands(rows, self.firsts, side) for rows in bases]
        self.tile_rows, self.tile_counts = map(list, zip(*bands))

    def blank_memory(self) -> Memory:
        tiles = [cells // self.cells for cells in self.slack.shape]
        dtype = self.slack.dtype
        return Memory(jnp.zeros(list(map(len, self.nodes)), dtype), jnp.zeros(tiles, dtype))

    def search(
        self,
        game: AbstractBinomialGame,
        points: Array,
        mask: Array | None,
        rule: Array,
        memory: Memory,
        weight: Array,
    ) -> tuple[Array, Array, Memory]:
        """The worst state and its regret, for the last rule mixed with `weight` of another."""
        lifted = lattice.coefficients(game, rule)
        nodes = _regrets(game, lifted, [points[at] for at in self.nodes], self.node_rows)
        news = nodes - (1 - weight) * memory.nodes
        bounds = (1 - weight) * memory.bounds + self._tile_bounds(news, weight)
        rounding = 4 * unit_roundoff(rule.dtype) * game._terms * len(lifted)
        # Points of a batch need different tiles, and gathering those is slower than taking turns.
        refine = jax.custom_batching.sequential_vmap(_refine)
        state, regret, bounds = refine(self, game, points, mask, lifted, bounds + rounding)
        return state, regret, Memory(nodes, bounds)

    def _tile_bounds(self, nodes: Array, weight: Array) -> Array:
        corners = nodes
        for axis in range(nodes.ndim):
            low, high = (
                jax.lax.slice_in_dim(corners, *at, axis=axis) for at in ((0, -1), (1, None))
            )
            corners = jnp.maximum(low, high)
        cells = jnp.where(self.open_cells, corners + weight * self.slack, _CLOSED)
        for axis in range(nodes.ndim):
            parts = (
                jax.lax.slice_in_dim(cells, i, None, self.cells, axis) for i in range(self.cells)
            )
            cells = functools.reduce(jnp.maximum, parts)
        return cells


def _regrets(
    game: AbstractBinomialGame, lifted: lattice.Coefficients, points: list, rows: list
) -> Array:
    means = lattice.lattice_means(game, points)
    return lattice.benchmark(game, means, rows) - lattice.advantage(lifted, means, rows)


def _refine(
    screen: Screen,
    game: AbstractBinomialGame,
    points: Array,
    mask: Array | None,
    lifted: lattice.Coefficients,
    bounds: Array,
) -> tuple[Array, Array, Array]:
    """Search tiles until the highest bound is that of a searched tile, and so is attained."""
    side, shape = screen.tile_rows[0].shape[1], bounds.shape
    widths = [rows.shape[2] for rows in screen.tile_rows]
    tiles = np.indices(shape, np.int32).reshape(len(shape), -1).T

    def search_tile(carry: tuple) -> tuple:
        bounds, searched, tile, worst, worst_firsts, regret = carry
        at = jnp.asarray(tiles)[tile]
        firsts = screen.firsts[at]
        counts = [counts[i] for counts, i in zip(screen.tile_counts, at)]
        regrets = _regrets(
            game,
            [jax.lax.dynamic_slice(c, counts, widths) for c in lifted],
            [jax.lax.dynamic_slice_in_dim(points, first, side) for first in firsts],
            [rows[i] for rows, i in zip(screen.tile_rows, at)],
        )
        if mask is not None:
            allowed = jax.lax.dynamic_slice(mask, list(firsts), regrets.shape)
            regrets = jnp.where(allowed, regrets, _CLOSED)
        highest = regrets.max()
        bounds, searched = bounds.at[tile].set(highest), searched.at[tile].set(True)
        better = highest > regret
        return (
            bounds,
            searched,
            jax.lax.argmax(bounds, 0, np.int32),
            jnp.where(better, regrets, worst),
            jnp.where(better, firsts, worst_firsts),
            jnp.maximum(highest, regret),
        )

    flat = bounds.ravel()
    start = (
        flat,
        jnp.zeros(flat.shape, bool),
        jax.lax.argmax(flat, 0, np.int32),
        jnp.zeros((side,) * len(shape), flat.dtype),
        jnp.zeros(len(shape), np.int32),
        jnp.asarray(-jnp.inf, flat.dtype),
    )
    flat, _, _, worst, firsts, regret = jax.lax.while_loop(
        lambda carry: ~carry[1][carry[2]], search_tile, start
    )
    at = firsts + jnp.stack(jnp.unravel_index(largest(worst)[0], worst.shape))
    state = functools.reduce(lambda state, i: state * len(points) + i, at)
    return state, regret, flat.reshape(shape)


def _curvature_slack(game: AbstractBinomialGame, nodes: list[np.ndarray]) -> Array:
    """How far regret inside each cell can rise above the highest of its corners."""
    lows = lattice.lattice_means(game, [axis[:-1] for axis in nodes])
    highs = lattice.lattice_means(game, [axis[1:] for axis in nodes])
    xp = jnp if isinstance(game.status_quo, jax.Array) else np
    spread = functools.reduce(xp.maximum, highs) - functools.reduce(xp.minimum, lows)
    slack = 0.0
    for degree, low, high in zip(game._degrees, lows, highs):
        first, second = (derivative_bound(degree, order, low, high) for order in (1, 2))
        slack = slack + (high - low) ** 2 / 8 * (spread * second + 2 * first)
    return slack


def _open_cells(
    starts: list[np.ndarray], lasts: list[int], mask: np.ndarray | None, group: Group
) -> np.ndarray:
    """The cells that hold an allowed state which may be the first of its images."""
    arms = len(starts)
    lows = [along(start[:-1], arm, arms) for arm, start in enumerate(starts)]
    keep = functools.reduce(np.logical_and, [low <= last for low, last in zip(lows, lasts)])
    for symmetry in group:
        if not symmetry.complement:
            arm = next(t for t, image in enumerate(symmetry.order) if t != image)
            keep &= lows[arm] <= lows[symmetry.order[arm]]
    if mask is not None:
        for arm, start in enumerate(starts):
            # The last cell may take in rows beyond it, which only opens it needlessly.
            inside = start[:-1][start[:-1] < mask.shape[arm]]
            mask = np.logical_or.reduceat(mask, inside, arm)
        keep &= np.pad(mask, [(0, n - m) for n, m in zip(keep.shape, mask.shape)])
    return keep


def _bands(rows: np.ndarray, firsts: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Each tile's basis rows without the counts that are too rare to matter, and the first count."""
    tiles = rows[firsts[:, None] + np.arange(side)]
    peaks = tiles.max(1)
    below = (peaks.cumsum(1) < EPS / 4).sum(1)
    above = (peaks[:, ::-1].cumsum(1) < EPS / 4).sum(1)
    width = (rows.shape[1] - below - above).max()
    counts = np.minimum(below, rows.shape[1] - width).astype(np.int32)
    return np.stack([tile[:, at : at + width] for tile, at in zip(tiles, counts)]), counts
