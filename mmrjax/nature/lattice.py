"""Regret at every combination of some means for each arm: one matrix product per arm."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxtyping import Float

from mmrjax.games.designs.base import AbstractDesign, Rows
from mmrjax.games.parts import Parts
from mmrjax.games.stakes import Stakes
from mmrjax.numerics.arrays import Array, Scalar, namespace
from mmrjax.numerics.contractions import contract

Lifted = Sequence[Float[Array, "*counts"]]
"""The lifted rule of every choice but the last, whose probability is what the others leave."""


class Lattice(NamedTuple):
    stakes: Stakes
    rows: Rows

    def regrets(self, rule: Lifted) -> Array:
        return self.stakes.last - advantage(rule, self.stakes.gains, self.rows)

    def losses(self, design: AbstractDesign, weights: Array) -> Float[Array, "choices *samples"]:
        """Each choice's loss under a prior on the lattice, jointly with each sample."""
        (last, gains), columns = self.stakes, [row.T for row in self.rows]
        losses = [contract(weights * (last - gain), columns) for gain in (*gains, 0)]
        return namespace(losses).stack([design.unlift(loss) for loss in losses])


def lattice_on(parts: Parts, points: Sequence[Array], rows: Rows) -> Lattice:
    return Lattice(parts.stakes(parts.states.lattice(points), rows, contract), rows)


def lifted(design: AbstractDesign, rule: Float[Array, "choices *samples"]) -> Lifted:
    return [design.lift(rule[choice]) for choice in range(len(rule) - 1)]


def advantage(rule: Lifted, gains: Sequence[Scalar], rows: Rows) -> Array:
    """What the rule gains over always making the last choice."""
    first, *others = (contract(table, rows) * gain for gain, table in zip(gains, rule))
    return sum(others, first)
