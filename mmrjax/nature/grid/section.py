"""A smaller grid within a grid, with the game's two linear maps."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from mmrjax.games.designs.base import AbstractDesign
from mmrjax.games.symmetry import Group, symmetrised
from mmrjax.nature.lattice import Lattice, lifted
from mmrjax.numerics.arrays import Array
from mmrjax.rules.policies.base import Table


class Section(NamedTuple):
    """Some of a grid's `states`, and which are `allowed`. Each array has an axis for each mean."""

    states: Array
    allowed: Array
    lattice: Lattice
    design: AbstractDesign
    symmetries: Group

    def regrets(self, rule: Table) -> Array:
        return self.lattice.regrets(lifted(self.design, rule))

    def losses(self, weights: Array) -> Table:
        losses = self.lattice.losses(self.design, weights)
        return symmetrised(self.symmetries, losses, self.design.samples)


class Sectioned(Protocol):
    """A space whose states form a grid. `Problem` says what each member means."""

    def section(self, axes: Sequence[Array]) -> Section: ...

    def spread_axes(self, counts: Sequence[int]) -> list[Array]: ...
