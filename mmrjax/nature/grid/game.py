"""A trial's game with nature confined to multiples of 1/grid."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from mmrjax.games.parts import Sites
from mmrjax.games.stakes import Stakes
from mmrjax.games.symmetry import has_complement
from mmrjax.nature.grid import finite
from mmrjax.nature.lattice import Lattice, Lifted, lattice_on, lifted
from mmrjax.nature.problem import Table
from mmrjax.nature.trial_problem import TrialProblem
from mmrjax.numerics.arrays import Array, Scalar, largest, maximum, namespace, unravel


class GridGame(TrialProblem, finite.FiniteGame):
    """Each of the two maps is one matrix product per arm.

    Losses that are not linear are computed once, into a `table` of their stakes. `informed` is
    the worst case of a policymaker who knows the means, which is 0 if losses are regrets.
    """

    start: Table
    evidence: Bool[Array, "actions ..."]
    points: Float[Array, " points"]
    bases: list[Float[Array, "points _"]]
    mask: Bool[Array, "*points"] | None
    table: Float[Array, "choices *points"] | None
    informed: Scalar

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points),) * len(self.bases)

    @property
    def state_count(self) -> int:
        return math.prod(self.shape)

    @property
    def allowed(self) -> Array:
        return np.broadcast_to(True, self.state_count) if self.mask is None else self.mask.ravel()

    def regrets(self, rule: Table) -> Array:
        return self._window(0, len(self.points)).regrets(lifted(self.parts.design, rule)).ravel()

    def losses(self, weights: Array) -> Table:
        lattice = self._window(0, len(self.points))
        return self.symmetrised(lattice.losses(self.parts.design, weights.reshape(self.shape)))

    def state_losses(self, state: Array) -> Table:
        xp = namespace(self, state)
        losses, rows = self._sites_at(xp.concatenate(self._images_at(xp.reshape(state, 1))))
        return self.parts.design.weighted_joint(losses.T / (len(self.symmetries) + 1), rows)

    def worst_state(self, rule: Table) -> tuple[Array, Array]:
        tables, (firsts, thickness) = lifted(self.parts.design, rule), self._slab_layout()

        def search(first: Array | int) -> tuple[Array, Array]:
            at, regret = largest(self._slab(tables, first, thickness))
            return at + first * math.prod(self.shape[1:]), regret

        if len(firsts) == 1:
            return search(0)
        if namespace(self, rule) is np:
            states, regrets = map(np.array, zip(*map(search, firsts)))
        else:
            states, regrets = jax.lax.map(search, firsts)
        return states[regrets.argmax()], regrets.max()

    def rough_value(self) -> Array:
        # The start is within about a sixth of the value, unless it happens to be near perfect.
        floor = 0.01 * self.scale / math.sqrt(max(self.counts))
        return maximum([(self.worst_state(self.start)[1] - self.informed) / 1.15, floor])

    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]:
        tables, (firsts, thickness) = lifted(self.parts.design, rule), self._slab_layout()
        for first in firsts.tolist():
            yield first * math.prod(self.shape[1:]), self._slab(tables, first, thickness)

    def _slab_layout(self) -> tuple[np.ndarray, int]:
        # Every state has an image in the first half of the grid if complements are a symmetry.
        height = (self.shape[0] + 1) // 2 if has_complement(self.symmetries) else self.shape[0]
        slabs = min(height, -(-height * math.prod(self.shape[1:]) // finite.SLAB))
        thickness = -(-height // slabs)
        firsts = np.arange(slabs, dtype=np.int32) * thickness
        return np.minimum(firsts, height - thickness), thickness

    def _slab(self, rule: Lifted, first: Array | int, thickness: int) -> Array:
        regrets = self._window(first, thickness).regrets(rule)
        if self.mask is None:
            return regrets
        return namespace(regrets).where(_rows(self.mask, first, thickness), regrets, -np.inf)

    def _window(self, first: Array | int, thickness: int) -> Lattice:
        """The part of the grid with some values of the first mean."""
        rows = [_rows(self.bases[0], first, thickness), *self.bases[1:]]
        if self.table is not None:
            last, *gains = (_rows(values, first, thickness) for values in self.table)
            return Lattice(Stakes(last, [*gains]), rows)
        points = [_rows(self.points, first, thickness), *[self.points] * (len(rows) - 1)]
        return lattice_on(self.parts, points, rows)

    def sites(self, states: Array) -> Sites:
        return self._sites_at(self._coordinates(states))

    def _sites_at(self, at: Array) -> Sites:
        rows = [rows[at[:, arm]] for arm, rows in enumerate(self.bases)]
        if self.table is None:
            return self.parts.sites(self.parts.states.completed(self.points[at]), rows)
        last, *gains = self.table[:, *at.T]
        return Stakes(last, [*gains]).losses(), rows

    def _coordinates(self, states: Array) -> Array:
        return namespace(self, states).stack(unravel(states, self.shape), -1)

    def _images_at(self, states: Array) -> list[Array]:
        at = self._coordinates(states)
        return [at, *(symmetry.of_means(at, len(self.points) - 1) for symmetry in self.symmetries)]

    def images(self, states: Array) -> list[Array]:
        strides = len(self.points) ** np.arange(len(self.bases), dtype=np.int32)[::-1]
        return [(at * strides).sum(1) for at in self._images_at(states)]

    def means(self, states: Array) -> Array:
        points = namespace(self, states).asarray(self.points)
        return self.parts.states.completed(points[self._coordinates(states)])

    def locate(self, means: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(self._steps([*means.T[: len(self.bases)]]), self.shape)

    def _steps(self, points: list[np.ndarray]) -> list[np.ndarray]:
        return [np.rint(axis * (len(self.points) - 1)).astype(int) for axis in points]

    def losses_at(self, states: np.ndarray, weights: np.ndarray) -> Table:
        if len(states) > max(len(self.points), self.state_count // 64):
            return self.losses(np.bincount(states, weights, self.state_count))
        return super().losses_at(states, weights)

    def near(self, points: list[np.ndarray]) -> tuple[Lattice, np.ndarray]:
        section = self.section(self._steps(points))
        return section.lattice, np.asarray(section.allowed)

    def section(self, axes: Sequence[Array]) -> "Section":
        """The states whose place on each axis of the grid is among that axis's `axes`."""
        xp = namespace(self, axes)
        at, rows = xp.ix_(*axes), [rows[places] for rows, places in zip(self.bases, axes)]
        states = functools.reduce(lambda state, place: state * len(self.points) + place, at)
        allowed = xp.ones(states.shape, bool) if self.mask is None else self.mask[at]
        if self.table is None:
            lattice = lattice_on(self.parts, [self.points[places] for places in axes], rows)
        else:
            last, *gains = self.table[:, *at]
            lattice = Lattice(Stakes(last, [*gains]), rows)
        return Section(self, lattice, states, allowed)

    def spread_axes(self, counts: Sequence[int]) -> list[Array]:
        """So many places on each axis, evenly over the allowed states that symmetry leaves."""
        xp, axes, size = namespace(self), [], len(self.points)
        for axis, count in enumerate(counts):
            others = tuple(other for other in range(len(counts)) if other != axis)
            used = xp.ones(size, bool) if self.mask is None else self.mask.any(others)
            if axis == 0 and has_complement(self.symmetries):
                used = used & (2 * np.arange(size) < size)
            ranks = used.cumsum()
            wanted = 1 + np.arange(count) * (ranks[-1] - 1) // (count - 1)
            axes.append(xp.searchsorted(ranks, wanted).astype(np.int32))
        return axes

    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.choice(np.flatnonzero(self.allowed), count)


class Section(NamedTuple):
    """Some of a grid's states, with the game's two maps. Each array has an axis for each mean."""

    game: GridGame
    lattice: Lattice
    states: Array
    allowed: Array

    def regrets(self, rule: Table) -> Array:
        return self.lattice.regrets(lifted(self.game.parts.design, rule))

    def losses(self, weights: Array) -> Table:
        return self.game.symmetrised(self.lattice.losses(self.game.parts.design, weights))


def _rows(array: Array, first: Array | int, count: int) -> Array:
    if isinstance(first, jax.Array):
        return jax.lax.dynamic_slice_in_dim(jnp.asarray(array), first, count)
    return array[first : first + count]
