"""A trial's game with nature confined to multiples of 1/grid."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from mmrjax.errors import InputError
from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.games.symmetry import Group, has_complement
from mmrjax.nature import lattice
from mmrjax.nature.finite import FiniteGame, summing_error, unit_roundoff, with_images
from mmrjax.nature.grid.screen import Screen, can_screen
from mmrjax.numerics.arrays import Array, largest, namespace, unravel
from mmrjax.numerics.binomial import basis
from mmrjax.numerics.memory import require_memory
from mmrjax.rules.restrictions import AbstractPolicy, RuleMenu
from mmrjax.rules.textbook import observed_means

# The dense search takes the grid in slabs of about this many points, to keep memory flat.
_SLAB = 2**21
_MAX_POINTS = 2**31 - 1
# About what rounding leaves of a proof over all means, at thousands of units.
ZERO_GAP = 1e-9


class GridGame(FiniteGame):
    """Each of the two maps is one matrix product per arm.

    With a `group` of symmetries, a state stands for an even mixture of its images, and every rule
    must be symmetric. With `screened`, `_search` skips tiles that cannot hold the maximum.
    """

    start: Float[Array, "choices *samples"]
    _game: AbstractBinomialGame  # pyright: ignore[reportIncompatibleVariableOverride]
    _group: Group = eqx.field(static=True)
    _evidence: Bool[Array, "actions ..."]
    _points: Float[Array, " points"]
    _bases: list[Float[Array, "points _"]]
    _mask: Bool[Array, "*points"] | None
    _menu_benchmark: Float[Array, "*points"] | None
    _screen: Screen | None

    def __init__(
        self,
        game: AbstractBinomialGame,
        grid: int,
        mask: np.ndarray | None,
        group: Group = (),
        screened: bool = False,
    ) -> None:
        self._game = game  # pyright: ignore[reportIncompatibleVariableOverride]
        self._group, self._mask = group, mask
        self._points = np.arange(grid + 1) / grid
        bases = {degree: basis(degree, self._points) for degree in set(game._degrees)}
        self._bases = [bases[degree] for degree in game._degrees]
        self._evidence, self.start = sensible_start(game, group)
        self._menu_benchmark = None
        if game._rival_shares is None:
            means = lattice.lattice_means(game, [self._points] * game._arms)
            self._menu_benchmark = lattice.benchmark(game, means, self._bases)
        screened = screened and can_screen(game, grid)
        self._screen = Screen(game, self._bases, mask, group) if screened else None

    @property
    def allowed(self) -> Array:
        return np.ones(self._count, bool) if self._mask is None else self._mask.ravel()

    def regrets(self, rule: Array) -> Array:
        lifted = lattice.coefficients(self._game, rule)
        return self._slab(lifted, 0, len(self._points)).ravel()

    def losses(self, weights: Array) -> Array:
        means, rows, best = self._window(0, len(self._points))
        return lattice.lattice_losses(self._game, weights.reshape(self._shape), best, means, rows)

    def state_losses(self, state: Array) -> Array:
        game, at = self._game, self._images_at(namespace(self, state).reshape(state, 1))
        if self._menu_benchmark is None:
            losses = game._losses(game._means(self._points[at])) / len(at)
        else:
            means = game._means(self._points[at])
            losses = self._menu_benchmark[tuple(at.T)][:, None] - (means - means[:, -1:])
        rows = [rows[at[:, arm]] for arm, rows in enumerate(self._bases)]
        return game._weighted_joint(losses, rows)

    def worst_state(self, rule: Array) -> tuple[Array, Array]:
        lifted = lattice.coefficients(self._game, rule)
        firsts, thickness = self._slabs()

        def search(first: Array) -> tuple[Array, Array]:
            at, regret = largest(self._allowed_slab(lifted, first, thickness))
            return first * math.prod(self._shape[1:]) + at, regret

        if len(firsts) == 1:
            return search(0)
        if namespace(self, rule) is np:
            states, regrets = map(np.array, zip(*map(search, firsts)))
        else:
            states, regrets = jax.lax.map(search, firsts)
        return states[regrets.argmax()], regrets.max()

    def _host_slabs(self, rule: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each slab's first row, and the regret of `rule` at its allowed points."""
        lifted = lattice.coefficients(self._game, rule)
        firsts, thickness = self._slabs()
        return ((first, self._allowed_slab(lifted, first, thickness)) for first in firsts)

    def _slabs(self) -> tuple[np.ndarray, int]:
        # Every state has an image in the first half of the grid if complements are a symmetry.
        height = self._grid // 2 + 1 if has_complement(self._group) else self._grid + 1
        slabs = min(height, -(-height * math.prod(self._shape[1:]) // _SLAB))
        thickness = -(-height // slabs)
        firsts = np.arange(slabs, dtype=np.int32) * thickness
        return np.minimum(firsts, height - thickness), thickness

    def _allowed_slab(self, lifted: lattice.Coefficients, first: Any, thickness: int) -> Array:
        regrets = self._slab(lifted, first, thickness)
        if self._mask is None:
            return regrets
        return namespace(regrets).where(_rows(self._mask, first, thickness), regrets, -np.inf)

    @property
    def _search_floats(self) -> int:
        points = self._screen.slack.size if self._screen else min(self._count, 2 * _SLAB)
        return (len(self.start) + 3) * points + 2 * self._game._footprint

    def _blank_memory(self) -> Any:
        return self._screen and self._screen.blank_bounds()

    def _mixed(self, memory: Any, rule: Array, weight: Array) -> Any:
        return self._screen and self._screen.mixed(self._game, memory, rule, weight)

    def _search(self, rule: Array, memory: Any) -> tuple[Array, Array, Any]:
        if self._screen is None:
            return super()._search(rule, memory)
        return self._screen.search(self._game, self._points, self._mask, rule, memory)

    def _window(self, first: Any, thickness: int) -> tuple[Sequence[Array], Sequence[Array], Array]:
        """The means, basis rows and benchmark for some values of the first mean."""
        points = [_rows(self._points, first, thickness), *[self._points] * (self._game._arms - 1)]
        rows = [_rows(self._bases[0], first, thickness), *self._bases[1:]]
        means = lattice.lattice_means(self._game, points)
        if self._menu_benchmark is None:
            return means, rows, lattice.benchmark(self._game, means, rows)
        return means, rows, _rows(self._menu_benchmark, first, thickness)

    def _slab(self, lifted: lattice.Coefficients, first: Any, thickness: int) -> Array:
        means, rows, best = self._window(first, thickness)
        return best - lattice.advantage(lifted, means, rows)

    @property
    def _policy(self) -> AbstractPolicy:
        return self._game._policy

    @property
    def _grid(self) -> int:
        return len(self._points) - 1

    @property
    def _shape(self) -> tuple[int, ...]:
        return (len(self._points),) * self._game._arms

    @property
    def _count(self) -> int:
        return math.prod(self._shape)

    @property
    def _loss_range(self) -> Array:
        return 1.0 if self._game.policy is None or self._game.benchmark == "best_arm" else 2.0

    @property
    def _zero_gap(self) -> Array:
        return ZERO_GAP

    def _rough_value(self) -> Array:
        # The start is within about a sixth of the value, unless it happens to be near perfect.
        floor = 0.01 / math.sqrt(1 + max(self._game._degrees))
        return jnp.maximum(self.worst_state(self.start)[1] / 1.15, floor)

    def _allows(self, states: np.ndarray) -> np.ndarray:
        inside = (states >= 0) & (states < self._count)
        return inside if self._mask is None else inside & self._mask.take(states, mode="clip")

    def _means(self, states: Array) -> Array:
        xp = namespace(self, states)
        at = xp.stack(unravel(states, self._shape), -1)
        return self._game._means(xp.asarray(self._points)[at])

    def _prior(self, states: Array, weights: Array) -> tuple[Array, Array]:
        xp = namespace(self, states)
        at = self._images_at(states)
        return self._game._means(xp.asarray(self._points)[at]), xp.tile(
            weights, len(self._group) + 1
        ) / (len(self._group) + 1)

    def _images_at(self, states: Array) -> Array:
        """The grid coordinates of `states`, and then of their images under each symmetry."""
        xp = namespace(states)
        at = xp.stack(unravel(states, self._shape), -1)
        return xp.concatenate(
            [at, *(symmetry.of_means(at, self._grid) for symmetry in self._group)]
        )

    def _sparse_losses(self, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if not self._group and len(states) > max(len(self._points), self._count // 64):
            return self.losses(np.bincount(states, weights, self._count))
        return self._game._expected_losses(*self._prior(states, weights))

    def _widened(self, lower: Array, upper: Array, steps: Any) -> tuple[Array, Array]:
        return widened(self._game, lower, upper, steps, self._game._arms * len(self._points))


def evaluation_error(game: AbstractBinomialGame, dtype: Any) -> float:
    """The most that rounding can change a rule's regret in one state."""
    return unit_roundoff(dtype) * game._terms * (game._choices - 1)


def widened(
    game: AbstractBinomialGame, lower: Array, upper: Array, steps: Any, summands: int
) -> tuple[Array, Array]:
    """Bounds moved outwards by the most that rounding can have cost; see docs/proofs.md.

    `steps` counts the running averages behind them, and `summands` the terms of a prior's sum.
    """
    xp, evaluation = namespace(lower, upper), evaluation_error(game, lower.dtype)
    samples = math.prod(game._samples.shape) * (game._choices if game.policy else 1)
    tiled = samples if isinstance(game.policy, RuleMenu) else sum(game._samples.shape)
    averaging = summing_error(lower.dtype, steps, summands + tiled)
    # Without a policy all terms have one sign, so the error of their sum is relative.
    scales = (1, 1) if game.policy else (abs(lower), abs(upper))
    lower = xp.maximum(lower - evaluation - averaging * scales[0], 0)
    return lower, upper + evaluation + averaging * scales[1]


def sensible_start(game: AbstractBinomialGame, group: Group) -> tuple[Array, Array]:
    """The actions that do best if sample means are taken as true, and their even mixture."""
    payoffs = game._policy.costs(observed_means(game._samples, game.status_quo))
    # Only sums of shares need room for rounding; sample means themselves compare exactly.
    room = 16 * np.finfo(payoffs.dtype).eps if game.policy else 0
    evidence = with_images(payoffs >= payoffs.max(0) * (1 - room), game, game._policy, group)
    return evidence, game._policy.rule(evidence / evidence.sum(0))


def require_grid(game: AbstractBinomialGame, grid: int, tables: int, grids: int) -> None:
    """Refuse a run that holds this many rule tables and arrays over the grid, if too large."""
    points = (grid + 1) ** game._arms
    game._require_tables(tables)
    grids += 4 * (game._rival_shares is None) + 3 * game._choices * callable(game.where)
    floats = tables * game._footprint + grids * points + (game.where is not None) * points // 2
    floats += 6 * (grid + 1) * sum(degree + 1 for degree in game._degrees)
    floats += 6 * min(points, max(_SLAB, points // (grid + 1)))
    remedy = "Lower `grid`, or use ColumnGeneration without a grid"
    require_memory(floats, f"This game on grid {grid}", remedy)
    if points > _MAX_POINTS:
        raise InputError(
            f"Grid {grid} has {points:.3g} points for {game._arms} unknown means, or "
            f"{8 * points / 2**30:.3g} GiB of memory as one array; the limit is "
            f"{_MAX_POINTS:.3g} points. {remedy}."
        )


def _rows(array: Array, first: Any, count: int) -> Array:
    if isinstance(first, jax.Array):
        return jax.lax.dynamic_slice_in_dim(jnp.asarray(array), first, count)
    return array[first : first + count]
