"""A trial with several looks, when nature is confined to multiples of 1/grid."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.stopping.counts import CountLooks
from mmrjax.games.symmetry import Group, has_complement, symmetrised
from mmrjax.nature.base import AbstractNature
from mmrjax.nature.grid.build import GRID_REMEDY
from mmrjax.nature.grid.dense import dense_survey
from mmrjax.nature.grid.space import GridSpace
from mmrjax.nature.problem import Problem
from mmrjax.nature.spaces.base import Numbering, searched_in_full
from mmrjax.nature.spaces.trial import TrialProblem
from mmrjax.nature.stopping.space import (
    AbstractLookSpace,
    LookLattice,
    evidence_at_looks,
    fixed_rule,
    look_problem,
)
from mmrjax.numerics.arrays import Array, Scalar, largest, maximum, namespace
from mmrjax.numerics.memory import require_memory
from mmrjax.rules.policies.base import Table

# A search holds an array over the whole grid for each choice, and this many more.
_SPARE_ARRAYS = 6
# A prior on more than one in this many states is summed faster as a prior on all of them.
_DENSE_PRIOR = 64
# The best trial of a fixed size has a worst case of about this many times the value.
_FIXED_OVER_VALUE = 1.15
# The rough value is at least this share of the largest loss, over the root of the arms' size.
_LEAST_ROUGH_VALUE = 0.01


class LookSection(NamedTuple):
    """A `Section`, with the two linear maps of a trial that has several looks."""

    states: Array
    allowed: Array
    lattice: LookLattice
    symmetries: Group

    def regrets(self, rule: Table) -> Array:
        return self.lattice.regrets(self.lattice.looks.lifted(rule))

    def losses(self, weights: Array) -> Table:
        losses = self.lattice.losses(weights)
        return symmetrised(self.symmetries, losses, self.lattice.looks.samples)


class LookGrid(AbstractLookSpace):
    """States are numbered as in the fixed trial, one layer after another.

    Such a space is its own `Numbering`.
    """

    start: Table
    evidence: Array

    def first_rule(self) -> Table:
        return self.start

    def favoured_actions(self) -> Array:
        return self.evidence

    def survey(self, floor: float | None, tolerance: float, deadline: float) -> AbstractNature:
        return dense_survey(floor)

    def bracket(self, rule: Table, claimed: float, suspects: np.ndarray) -> tuple[float, float]:
        return searched_in_full(self, rule)

    def losses_at(self, states: np.ndarray, weights: np.ndarray) -> Table:
        count = math.prod(self.shape)
        if len(states) > max(len(self._layers[0].points), count // _DENSE_PRIOR):
            return self.losses(np.bincount(states, weights, count))
        return super().losses_at(states, weights)

    # Parts of the grid.

    def section(self, axes: Sequence[Array]) -> LookSection:
        (layer,) = self._layers
        return self._section(layer, axes)

    def spread_axes(self, counts: Sequence[int]) -> list[Array]:
        (layer,) = self._layers
        return layer.spread_axes(counts)

    @property
    def _layers(self) -> tuple[GridSpace, ...]:
        return cast(tuple[GridSpace, ...], self.trial.layers)

    def _section(self, layer: GridSpace, axes: Sequence[Array]) -> LookSection:
        fixed = layer.section(axes)
        lattice = LookLattice(fixed.lattice, self.looks)
        return LookSection(fixed.states, fixed.allowed, lattice, fixed.symmetries)

    def _whole(self, layer: GridSpace, height: int | None = None) -> LookLattice:
        """The layer's grid, or the first `height` places along its first axis."""
        return LookLattice(layer.numbering.lattice(0, height or layer.shape[0]), self.looks)

    # The numbering.

    @property
    def numbering(self) -> Numbering:
        return self

    @property
    def _fixed(self) -> Numbering:
        assert self.trial.numbering is not None
        return self.trial.numbering

    @property
    def shape(self) -> tuple[int, ...]:
        return self._fixed.shape

    @property
    def allowed(self) -> Array:
        return self._fixed.allowed

    def regrets(self, rule: Table) -> Array:
        lifted = self.looks.lifted(rule)
        regrets = [self._whole(layer).regrets(lifted).ravel() for layer in self._layers]
        return namespace(regrets).concatenate(regrets)

    def losses(self, weights: Array) -> Table:
        by_layer = weights.reshape(-1, *self._layers[0].shape)
        pairs = zip(self._layers, by_layer)
        first, *others = (self._whole(layer).losses(own) for layer, own in pairs)
        return self.symmetrised(sum(others, first))

    def state_losses(self, state: Array) -> Table:
        xp = namespace(self, state)
        images = xp.concatenate(self.images(xp.reshape(state, 1)))
        weights = xp.full(len(images), 1 / len(images), self.start.dtype)
        return self.looks.expected_losses(weights, self.sites(images))

    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]:
        lifted = self.looks.lifted(rule)
        for number, layer in enumerate(self._layers):
            height = layer.shape[0]
            if has_complement(layer.symmetries):  # Every state has an image in the first half.
                height = math.ceil(height / 2)
            regrets = self._whole(layer, height).regrets(lifted)
            if layer.mask is not None:
                regrets = namespace(regrets).where(layer.mask[:height], regrets, -np.inf)
            yield number * math.prod(layer.shape), regrets

    def worst_state(self, rule: Table) -> tuple[Array, Array]:
        states = []
        regrets = []
        for first, slab in self.slabs(rule):
            place, regret = largest(slab)
            states.append(first + place)
            regrets.append(regret)
        xp = namespace(regrets)
        return xp.stack(states)[xp.stack(regrets).argmax()], maximum(regrets)

    def rough_value(self) -> Scalar:
        last = len(self.looks.samples.looks) - 1
        worst_cases = []
        for look in sorted({0, last // 2, last}):
            rule = fixed_rule(self.looks, self.evidence, look).astype(self.start.dtype)
            worst_cases.append(self.worst_state(rule)[1])
        best_fixed = namespace(worst_cases).stack(worst_cases).min() - self._layers[0].informed
        longest = max(self.looks.parts.design.counts)
        least = _LEAST_ROUGH_VALUE * self.trial.scale / math.sqrt(longest)
        return maximum([best_fixed / _FIXED_OVER_VALUE, least])


def grid_looks(
    game: AbstractGame,
    trial: TrialProblem,
    looks: CountLooks,
    nature: AbstractNature,
    start: Table | None,
) -> Problem:
    """The problem whose states are those of the fixed `trial`, on its grid."""
    floats = (looks.choices + _SPARE_ARRAYS) * trial.state_count
    require_memory(floats, f"This game on grid {trial.grid}", GRID_REMEDY)
    evidence = evidence_at_looks(trial.space, looks)
    if start is None:
        start = fixed_rule(looks, evidence, len(looks.samples.looks) - 1)
    without_code = dataclasses.replace(looks, parts=trial.space.parts)
    space = LookGrid(trial.space, without_code, start, evidence)
    return look_problem(game, trial, space, nature)
