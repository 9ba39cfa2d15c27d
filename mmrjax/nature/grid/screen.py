"""The exact maximum of regret on a grid, from a few of its tiles.

Every tile carries a proven bound on the regret in it. Tiles are searched in the order of their
bounds, until no bound is above the best regret found. Regret is linear in the rule, so when a
little of a new rule is mixed in, only that little needs a fresh bound, and a rough one will do: it
comes from a coarse grid of nodes. docs/proofs.md has the argument.
"""

import functools
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.games.symmetry import Group, has_complement
from mmrjax.nature import lattice
from mmrjax.nature.finite import unit_roundoff
from mmrjax.nature.grid import cell_bounds
from mmrjax.numerics.arrays import EPS, Array, cast, largest, unravel

# Regret lies in [-1, 1]. These stay finite so that a weight of 0 or 1 cannot make NaN of them.
_CLOSED, _UNKNOWN = -4.0, 2.0
Bounds = Float[Array, "*tiles"]


def can_screen(game: AbstractBinomialGame, grid: int) -> bool:
    """Whether tiles pay. The bound also needs a convex benchmark, which a menu's is not."""
    stride, spans = _layout(game, grid)
    enough = grid >= 3 * stride * max(spans)
    return game._arms in (2, 3) and enough and game._rival_shares is not None


def _layout(game: AbstractBinomialGame, grid: int) -> tuple[int, tuple[int, ...]]:
    """Grid points from node to node, and cells along each of a tile's sides, as measured best."""
    if game._arms != 2:
        return 4, (4,) * game._arms
    return max(4, round(8 * math.sqrt(grid / 1000))), (4, 4)


class Screen(eqx.Module):
    """What the search needs to know of a grid, whatever the rule. Lists have an entry per arm."""

    node_points: list[Float[Array, " nodes"]]
    node_rows: list[Float[Array, "nodes counts"]]
    slack: Float[Array, "*cells"]
    growth: Float[Array, "*cells"]
    open_cells: Bool[Array, "*cells"]
    firsts: list[Int[Array, " tiles"]]
    tile_rows: list[Float[Array, "tiles side band"]]
    tile_counts: list[Int[Array, " tiles"]]
    spans: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self,
        game: AbstractBinomialGame,
        bases: list[np.ndarray],
        mask: np.ndarray | None,
        group: Group,
    ) -> None:
        grid = len(bases[0]) - 1
        stride, self.spans = _layout(game, grid)
        sides = [stride * span for span in self.spans]
        lasts = [grid // 2 if has_complement(group) else grid, *[grid] * (game._arms - 1)]
        starts = [np.arange(0, (end // n + 1) * n + 1, stride) for end, n in zip(lasts, sides)]
        nodes = [np.minimum(start, grid) for start in starts]
        self.node_points = [at / grid for at in nodes]
        self.node_rows = [np.where(rows[at] > 1e-15, rows[at], 0) for rows, at in zip(bases, nodes)]
        self.slack = cell_bounds.curvature_slack(game, nodes, bases)
        self.growth = cell_bounds.growth_factor(game, nodes, bases)
        self.open_cells = cell_bounds.open_cells(starts, lasts, mask, group)
        # The last tile is moved back to fit the grid, and so overlaps its neighbour.
        self.firsts = [
            np.minimum(np.arange(0, end + 1, n), grid + 1 - n).astype(np.int32)
            for end, n in zip(lasts, sides)
        ]
        self.tile_rows, self.tile_counts = map(list, zip(*map(_bands, bases, self.firsts, sides)))

    def blank_bounds(self) -> Bounds:
        return self._by_tile(jnp.full(self.slack.shape, _UNKNOWN, self.slack.dtype))

    def mixed(
        self, game: AbstractBinomialGame, bounds: Bounds, rule: Array, weight: Array
    ) -> Bounds:
        """The bounds once the share `weight` of the rule that they hold for is moved to `rule`."""
        # Single precision is twice as fast, and its rounding is small beside the slack.
        lifted = lattice.coefficients(game, rule)
        corners = _regrets(*cast((game, lifted, self.node_points, self.node_rows), np.float32))
        for axis in range(corners.ndim):
            below, above = (
                jax.lax.slice_in_dim(corners, *at, 1, axis) for at in ((0, -1), (1, None))
            )
            corners = jnp.maximum(below, above)
        corners = corners.astype(bounds.dtype) + unit_roundoff(np.float32) * game._terms * len(rule)
        curved = corners + self.slack
        inside = jnp.where(self.growth > 0, jnp.minimum(curved, self.growth * corners), curved)
        drift = 8 * len(rule) * unit_roundoff(bounds.dtype)
        return (1 - weight) * bounds + weight * self._by_tile(inside) + drift

    def _by_tile(self, values: Float[Array, "*cells"]) -> Bounds:
        values = jnp.where(self.open_cells, values, _CLOSED)
        for axis, span in enumerate(self.spans):
            parts = (jax.lax.slice_in_dim(values, i, None, span, axis) for i in range(span))
            values = functools.reduce(jnp.maximum, parts)
        return values

    def search(
        self,
        game: AbstractBinomialGame,
        points: Array,
        mask: Array | None,
        rule: Array,
        bounds: Bounds,
    ) -> tuple[Array, Array, Bounds]:
        """The worst state for `rule`, its regret, and `bounds` tightened by what was seen."""
        # Members of a batch need different tiles, and gathering those is slower than taking turns.
        refine = jax.custom_batching.sequential_vmap(_refine)
        return refine(self, game, points, mask, lattice.coefficients(game, rule), bounds)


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
    bounds: Bounds,
) -> tuple[Array, Array, Bounds]:
    """Search tiles until the highest bound is that of a searched tile, and so is attained."""
    shape = bounds.shape
    _, sides, widths = zip(*(rows.shape for rows in screen.tile_rows))

    def search_tile(carry: tuple) -> tuple:
        bounds, searched, tile, worst, worst_firsts, regret = carry
        at = unravel(tile, shape)
        firsts, counts, rows = (
            [_pick(array, i) for array, i in zip(arrays, at)]
            for arrays in (screen.firsts, screen.tile_counts, screen.tile_rows)
        )
        bands = [_window(c, counts, widths) for c in lifted]
        regrets = _regrets(
            game, bands, [_window(points, [a], [n]) for a, n in zip(firsts, sides)], rows
        )
        if mask is not None:
            regrets = jnp.where(_window(mask, firsts, sides), regrets, _CLOSED)
        highest = regrets.max()
        here = jnp.arange(len(bounds), dtype=np.int32) == tile
        bounds, better = jnp.where(here, highest, bounds), highest > regret
        return (
            bounds,
            searched | here,
            jax.lax.argmax(bounds, 0, np.int32),
            jnp.where(better, regrets, worst),
            jnp.where(better, jnp.stack(firsts), worst_firsts),
            jnp.maximum(highest, regret),
        )

    flat = bounds.ravel()
    start = (
        flat,
        jnp.zeros(flat.shape, bool),
        jax.lax.argmax(flat, 0, np.int32),
        jnp.zeros(sides, flat.dtype),
        jnp.zeros(len(shape), np.int32),
        jnp.asarray(-jnp.inf, flat.dtype),
    )
    flat, _, _, worst, firsts, regret = jax.lax.while_loop(
        lambda carry: ~_pick(carry[1], carry[2]), search_tile, start
    )
    at = firsts + jnp.stack(unravel(largest(worst)[0], sides))
    state = functools.reduce(lambda state, i: state * len(points) + i, at)
    return state, regret, flat.reshape(shape)


def _pick(array: Array, index: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _window(array: Array, starts: list, sizes: tuple | list) -> Array:
    return jax.lax.dynamic_slice(array, starts, sizes, allow_negative_indices=False)


def _bands(rows: np.ndarray, firsts: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Each tile's basis rows without the counts too rare to matter, and the first count kept."""
    peaks = np.stack([rows[first : first + side].max(0) for first in firsts])
    below = (peaks.cumsum(1) < 4 * EPS).sum(1)
    above = (peaks[:, ::-1].cumsum(1) < 4 * EPS).sum(1)
    width = (rows.shape[1] - below - above).max()
    counts = np.minimum(below, rows.shape[1] - width).astype(np.int32)
    return np.stack([rows[a : a + side, k : k + width] for a, k in zip(firsts, counts)]), counts
