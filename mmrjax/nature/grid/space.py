"""A trial's states when nature is confined to multiples of 1/grid."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from mmrjax.games.parts import Sites
from mmrjax.games.stakes import Stakes
from mmrjax.games.symmetry import has_complement
from mmrjax.nature.base import AbstractNature
from mmrjax.nature.evidence import under_jeffreys_prior
from mmrjax.nature.grid import dense
from mmrjax.nature.grid.section import Section
from mmrjax.nature.lattice import Lattice, Lifted, lattice_on, lifted
from mmrjax.nature.spaces.base import Diffuse, on_allowed_states, searched_in_full
from mmrjax.nature.spaces.trial import AbstractTrialSpace, summed_losses, thinned
from mmrjax.numerics.arrays import Array, Scalar, largest, maximum, namespace, unravel
from mmrjax.rules.policies.base import Table

# A prior on more than one in this many states is summed faster as a prior on all of them.
_DENSE_PRIOR = 64
# The first rule's worst case is about this many times the value, unless it is near perfect.
_START_OVER_VALUE = 1.15
# The rough value is at least this share of the largest loss, over the root of the arms' size.
_LEAST_ROUGH_VALUE = 0.01
Places = Int[Array, "states arms"]
"""Each state's place along each axis of the grid."""


class GridSpace(AbstractTrialSpace):
    """A state is a number, which counts the grid's points with the last arm's mean fastest.

    Attributes:
        points: The means along any one axis.
        bases: For each arm, the probability of each of its counts at each of those means.
        mask: The allowed states, if some are not.
        table: Losses that are not linear, computed once: the last choice's, and then each other
            choice's gain over it.
        informed: The worst case of a policymaker who knows the means. It is 0 for regrets.
    """

    start: Table
    evidence: Array
    points: Float[Array, " points"]
    bases: list[Float[Array, "points _"]]
    mask: Bool[Array, "*points"] | None
    table: Float[Array, "choices *points"] | None
    informed: Scalar

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points),) * len(self.bases)

    @property
    def numbering(self) -> "WholeGrid":
        return WholeGrid(self)

    def first_rule(self) -> Table:
        return self.start

    def favoured_actions(self) -> Array:
        return self.evidence

    # From states to means and losses.

    def places(self, states: Array) -> Places:
        return namespace(self, states).stack(unravel(states, self.shape), -1)

    def places_of_images(self, states: Array) -> list[Places]:
        places = self.places(states)
        last = len(self.points) - 1
        return [places, *(symmetry.of_means(places, last) for symmetry in self.symmetries)]

    def sites_at(self, places: Places) -> Sites:
        rows = [basis[places[:, arm]] for arm, basis in enumerate(self.bases)]
        if self.table is None:
            return self.parts.sites(self.parts.states.completed(self.points[places]), rows)
        return tabulated_stakes(self.table[:, *places.T]).losses(), rows

    def sites(self, states: Array) -> Sites:
        return self.sites_at(self.places(states))

    def images(self, states: Array) -> list[Array]:
        strides = len(self.points) ** np.arange(len(self.bases), dtype=np.int32)[::-1]
        return [(places * strides).sum(1) for places in self.places_of_images(states)]

    def means(self, states: Array) -> Array:
        points = namespace(self, states).asarray(self.points)
        return self.parts.states.completed(points[self.places(states)])

    def locate(self, means: np.ndarray) -> np.ndarray:
        by_arm = list(means.T[: len(self.bases)])
        return np.ravel_multi_index(self._nearest_places(by_arm), self.shape)

    def _nearest_places(self, by_arm: list[np.ndarray]) -> list[np.ndarray]:
        return [np.rint(means * (len(self.points) - 1)).astype(int) for means in by_arm]

    def losses_at(self, states: np.ndarray, weights: np.ndarray) -> Table:
        count = math.prod(self.shape)
        if len(states) > max(len(self.points), count // _DENSE_PRIOR):
            return self.numbering.losses(np.bincount(states, weights, count))
        return summed_losses(self, states, weights)

    # Searching and checking.

    def survey(self, floor: float | None, tolerance: float, deadline: float) -> AbstractNature:
        return dense.dense_survey(floor)

    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return on_allowed_states(self.numbering, states, weights)

    def bracket(self, rule: Table, claimed: float, suspects: np.ndarray) -> tuple[float, float]:
        return searched_in_full(self.numbering, rule)

    # Choosing some of the states.

    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        return thinned(self, states, count)

    def diffuse(self) -> Diffuse:
        return under_jeffreys_prior(self)

    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.choice(np.flatnonzero(self.numbering.allowed), count)

    def near(self, points: list[np.ndarray]) -> tuple[Lattice, np.ndarray]:
        section = self.section(self._nearest_places(points))
        return section.lattice, np.asarray(section.allowed)

    def section(self, axes: Sequence[Array]) -> Section:
        xp = namespace(self, axes)
        mesh = xp.ix_(*axes)
        states = mesh[0]
        for places in mesh[1:]:
            states = states * len(self.points) + places
        allowed = xp.ones(states.shape, bool) if self.mask is None else self.mask[mesh]
        rows = [basis[places] for basis, places in zip(self.bases, axes)]
        if self.table is None:
            lattice = lattice_on(self.parts, [self.points[places] for places in axes], rows)
        else:
            lattice = Lattice(tabulated_stakes(self.table[:, *mesh]), rows)
        return Section(states, allowed, lattice, self.parts.design, self.symmetries)

    def spread_axes(self, counts: Sequence[int]) -> list[Array]:
        xp = namespace(self)
        axes = []
        for axis, count in enumerate(counts):
            # The places in use are ranked from 1. Of those ranks, `count` >= 2 are taken evenly.
            ranks = self._places_in_use(axis).cumsum()
            wanted = 1 + np.arange(count) * (ranks[-1] - 1) // (count - 1)
            axes.append(xp.searchsorted(ranks, wanted).astype(np.int32))
        return axes

    def _places_in_use(self, axis: int) -> Bool[Array, " points"]:
        """The places along an axis that hold an allowed state.

        If successes and failures can be swapped, the first axis needs only its first half.
        """
        size = len(self.points)
        if self.mask is None:
            used = namespace(self).ones(size, bool)
        else:
            others = tuple(other for other in range(self.mask.ndim) if other != axis)
            used = namespace(self).any(self.mask, others)
        if axis == 0 and has_complement(self.symmetries):
            used = used & (2 * np.arange(size) < size)
        return used


@dataclasses.dataclass(frozen=True)
class WholeGrid:
    """A grid's `Numbering`. Each of the game's two linear maps is one matrix product per arm.

    A *slab* is the part of the grid with some consecutive values of the first arm's mean.
    """

    space: GridSpace

    @property
    def shape(self) -> tuple[int, ...]:
        return self.space.shape

    @property
    def allowed(self) -> Array:
        if self.space.mask is None:
            return np.broadcast_to(True, math.prod(self.shape))
        return self.space.mask.ravel()

    def regrets(self, rule: Table) -> Array:
        return self.lattice(0, self.shape[0]).regrets(self._lifted(rule)).ravel()

    def losses(self, weights: Array) -> Table:
        lattice = self.lattice(0, self.shape[0])
        losses = lattice.losses(self.space.parts.design, weights.reshape(self.shape))
        return self.space.symmetrised(losses)

    def state_losses(self, state: Array) -> Table:
        space = self.space
        xp = namespace(space, state)
        images = space.places_of_images(xp.reshape(state, 1))
        losses, rows = space.sites_at(xp.concatenate(images))
        return space.parts.design.weighted_joint(losses.T / len(images), rows)

    def worst_state(self, rule: Table) -> tuple[Array, Array]:
        tables = self._lifted(rule)
        firsts, thickness = self._slab_layout()

        def worst_in_slab(first: Array | int) -> tuple[Array, Array]:
            place, regret = largest(self._slab(tables, first, thickness))
            return place + first * self._states_per_layer, regret

        if len(firsts) == 1:
            return worst_in_slab(0)
        if namespace(self.space, rule) is np:
            found = [worst_in_slab(first) for first in firsts]
            states, regrets = map(np.array, zip(*found))
        else:
            states, regrets = jax.lax.map(worst_in_slab, firsts)
        return states[regrets.argmax()], regrets.max()

    def rough_value(self) -> Array:
        space = self.space
        _, at_the_start = self.worst_state(space.start)
        least = _LEAST_ROUGH_VALUE * space.scale / math.sqrt(max(space.parts.design.counts))
        return maximum([(at_the_start - space.informed) / _START_OVER_VALUE, least])

    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]:
        tables = self._lifted(rule)
        firsts, thickness = self._slab_layout()
        for first in firsts.tolist():
            yield first * self._states_per_layer, self._slab(tables, first, thickness)

    @property
    def _states_per_layer(self) -> int:
        return math.prod(self.shape[1:])

    def _lifted(self, rule: Table) -> Lifted:
        return lifted(self.space.parts.design, rule)

    def _slab_layout(self) -> tuple[np.ndarray, int]:
        """Where each slab starts, and their one thickness. The last may overlap its neighbour."""
        height = self.shape[0]
        if has_complement(self.space.symmetries):  # Every state has an image in the first half.
            height = math.ceil(height / 2)
        count = min(height, math.ceil(height * self._states_per_layer / dense.SLAB))
        thickness = math.ceil(height / count)
        firsts = np.arange(count, dtype=np.int32) * thickness
        return np.minimum(firsts, height - thickness), thickness

    def _slab(self, rule: Lifted, first: Array | int, thickness: int) -> Array:
        """The regrets in a slab, with minus infinity where nature may not go."""
        regrets = self.lattice(first, thickness).regrets(rule)
        if self.space.mask is None:
            return regrets
        allowed = _layers(self.space.mask, first, thickness)
        return namespace(regrets).where(allowed, regrets, -np.inf)

    def lattice(self, first: Array | int, thickness: int) -> Lattice:
        """That of one slab."""
        space = self.space
        first_basis, *other_bases = space.bases
        rows = [_layers(first_basis, first, thickness), *other_bases]
        if space.table is not None:
            table = [_layers(values, first, thickness) for values in space.table]
            return Lattice(tabulated_stakes(table), rows)
        other_points = [space.points for _ in other_bases]
        points = [_layers(space.points, first, thickness), *other_points]
        return lattice_on(space.parts, points, rows)


def tabulated_stakes(table: Array | list[Array]) -> Stakes:
    """The stakes that a grid's `table`, or a part of it, holds."""
    last, *gains = table
    return Stakes(last, [*gains])


def _layers(array: Array, first: Array | int, count: int) -> Array:
    if isinstance(first, jax.Array):
        return jax.lax.dynamic_slice_in_dim(jnp.asarray(array), first, count)
    return array[first : first + count]
