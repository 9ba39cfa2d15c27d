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

from mmrjax.games.parts import Parts
from mmrjax.games.symmetry import has_complement
from mmrjax.nature.base import AbstractNature, Worst
from mmrjax.nature.grid import cell_bounds
from mmrjax.nature.grid.space import GridSpace
from mmrjax.nature.lattice import Lifted, lattice_on, lifted
from mmrjax.nature.problem import Problem
from mmrjax.numerics.arrays import Array, Scalar, Tree, cast, is_traced, largest, unravel
from mmrjax.numerics.rounding import EPS, unit_roundoff

# In units of the game's scale, regret lies in [-1, 1]. These two stay finite so that a weight of 0
# or 1 cannot make NaN of them.
_CLOSED, _UNKNOWN = -4.0, 2.0
# The coarse bound is computed in single precision, which must not overflow or underflow.
_SINGLE_RANGE = 1e20
Bounds = Float[Array, "*tiles"]
GridGame = Problem[GridSpace]


def can_screen(space: GridSpace) -> bool:
    """Whether tiles pay, and their bounds hold: those need linear losses and a convex benchmark."""
    stride, spans = _layout(space)
    pays = len(spans) in (2, 3) and len(space.points) > 3 * stride * max(spans)
    known = space.table is None and not is_traced(space.bases, space.parts.payoff)
    payoff = space.parts.payoff.linear
    if not (pays and known and payoff):
        return False
    convex = payoff.caution is None or payoff.is_convex and not space.parts.relative
    return convex and 1 / _SINGLE_RANGE < float(space.scale) < _SINGLE_RANGE


def _layout(space: GridSpace) -> tuple[int, tuple[int, ...]]:
    """Grid points from node to node, and cells along each of a tile's sides, as measured best."""
    arms, grid = len(space.bases), len(space.points) - 1
    return (max(4, round(8 * math.sqrt(grid / 1000))), (4, 4)) if arms == 2 else (4, (4,) * arms)


class Screen(AbstractNature[GridGame]):
    """What the search needs to know of a grid, whatever the rule. Lists have an entry per arm.

    Its memory is a bound for each tile.
    """

    node_points: list[Float[Array, " nodes"]]
    node_rows: list[Float[Array, "nodes counts"]]
    slack: Float[Array, "*cells"]
    growth: Float[Array, "*cells"]
    open_cells: Bool[Array, "*cells"]
    firsts: list[Int[Array, " tiles"]]
    tile_rows: list[Float[Array, "tiles side band"]]
    tile_counts: list[Int[Array, " tiles"]]
    spans: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, space: GridSpace) -> None:
        parts, bases, group = space.parts, [*map(np.asarray, space.bases)], space.symmetries
        grid, payoff = len(space.points) - 1, parts.payoff.linear
        mask = None if space.mask is None else np.asarray(space.mask)
        assert payoff
        stride, self.spans = _layout(space)
        sides = [stride * span for span in self.spans]
        lasts = [grid // 2 if has_complement(group) else grid, *[grid] * (len(bases) - 1)]
        starts = [np.arange(0, (end // n + 1) * n + 1, stride) for end, n in zip(lasts, sides)]
        nodes = [np.minimum(start, grid) for start in starts]
        self.node_points = [at / grid for at in nodes]
        self.node_rows = [np.where(rows[at] > 1e-15, rows[at], 0) for rows, at in zip(bases, nodes)]
        lows = parts.states.lattice([points[:-1] for points in self.node_points])
        leads = payoff.leads(lows, parts.states.lattice([p[1:] for p in self.node_points]))
        self.slack = payoff.stretch * cell_bounds.curvature_slack(payoff, leads, nodes, bases)
        # Against a restricted benchmark a choice's loss can be negative.
        self.growth = cell_bounds.growth_factor(payoff, leads, nodes, bases) * (not parts.relative)
        self.open_cells = cell_bounds.open_cells(starts, lasts, mask, group)
        # The last tile is moved back to fit the grid, and so overlaps its neighbour.
        firsts = [
            np.minimum(np.arange(0, end + 1, n), grid + 1 - n).astype(np.int32)
            for end, n in zip(lasts, sides)
        ]
        self.firsts = [*firsts]
        self.tile_rows, self.tile_counts = map(list, zip(*map(_bands, bases, firsts, sides)))

    def init(self, game: GridGame) -> Bounds:
        return self._by_tile(
            jnp.full_like(self.slack, _UNKNOWN * game.space.scale), game.space.scale
        )

    def mixed(self, game: GridGame, memory: Bounds, rule: Array, weight: Scalar) -> Bounds:
        # Single precision is twice as fast, and its rounding is small beside the slack.
        single = (
            game.space.parts,
            self.node_points,
            self.node_rows,
            lifted(game.space.parts.design, rule),
        )
        parts, points, rows, tables = cast(_constant(single), np.float32)
        corners = lattice_on(parts, points, rows).regrets(tables)
        for axis in range(corners.ndim):
            below, above = (
                jax.lax.slice_in_dim(corners, *at, 1, axis) for at in ((0, -1), (1, None))
            )
            corners = jnp.maximum(below, above)
        rounding = unit_roundoff(np.float32) * parts.roundings * len(rule) * game.space.scale
        corners = corners.astype(memory.dtype) + rounding
        curved = corners + self.slack
        inside = jnp.where(self.growth > 0, jnp.minimum(curved, self.growth * corners), curved)
        drift = 8 * len(rule) * unit_roundoff(memory.dtype) * game.space.scale
        return _constant(
            (1 - weight) * memory + weight * self._by_tile(inside, game.space.scale) + drift
        )

    def _by_tile(self, values: Float[Array, "*cells"], scale: Scalar) -> Bounds:
        values = jnp.where(self.open_cells, values, _CLOSED * scale)
        for axis, span in enumerate(self.spans):
            parts = (jax.lax.slice_in_dim(values, i, None, span, axis) for i in range(span))
            values = functools.reduce(jnp.maximum, parts)
        return values

    def worst(self, game: GridGame, rule: Array, memory: Bounds) -> Worst:
        inputs = (
            self,
            game.space.parts,
            game.space.points,
            game.space.mask,
            lifted(game.space.parts.design, rule),
            memory,
        )
        arrays, static = eqx.partition(inputs, eqx.is_array)
        # Members of a batch need different tiles, and gathering those is slower than taking turns.
        refine = jax.custom_batching.sequential_vmap(lambda x: _refine(*eqx.combine(x, static)))
        states, upper, memory = refine(_constant(arrays))
        return Worst(states, _regret_at((game, rule), states[0], upper), memory)

    def peak_floats(self, game: GridGame) -> int:
        return (game.choices + 3) * self.slack.size


def _constant(tree: Tree) -> Tree:
    """Bounds only steer the search, so nothing is differentiated through them."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, tree)


@eqx.filter_custom_jvp
def _regret_at(inputs: tuple[GridGame, Array], state: Array, known: Array) -> Array:
    """The regret that the search has found, with the derivative that it has in that state."""
    return known


@_regret_at.def_jvp
def _regret_change(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    inputs, state, known = primals

    def regret(inputs: tuple[GridGame, Array]) -> Array:
        return (inputs[0].state_losses(state) * inputs[1]).sum()

    change = eqx.filter_jvp(regret, (inputs,), tangents[:1])[1]
    return known, jnp.zeros_like(known) if change is None else change


def _refine(
    screen: Screen, parts: Parts, points: Array, mask: Array | None, rule: Lifted, bounds: Bounds
) -> tuple[Array, Array, Bounds]:
    """Search tiles until the highest bound is that of a searched tile, and so is attained."""
    assert parts.payoff.linear
    shape, closed = bounds.shape, _CLOSED * parts.payoff.linear.scale
    _, sides, widths = zip(*(rows.shape for rows in screen.tile_rows))

    def search_tile(carry: tuple) -> tuple:
        bounds, searched, tile, worst, worst_firsts, regret = carry
        at = unravel(tile, shape)
        firsts, counts, rows = (
            [_pick(array, i) for array, i in zip(arrays, at)]
            for arrays in (screen.firsts, screen.tile_counts, screen.tile_rows)
        )
        means = [_window(points, [a], [n]) for a, n in zip(firsts, sides)]
        regrets = lattice_on(parts, means, rows).regrets([_window(t, counts, widths) for t in rule])
        if mask is not None:
            regrets = jnp.where(_window(mask, firsts, sides), regrets, closed)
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
    return state[None], regret, flat.reshape(shape)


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
