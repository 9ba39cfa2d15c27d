"""Random assignment: only the total is fixed, and each unit draws its arm.

An *allocation* is a list of the arms' sizes. A table has a block of rows for each allocation.
"""

import functools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from mmrjax.games.designs.base import AbstractBinomialDesign, Rows
from mmrjax.numerics.arrays import Array, along, is_traced, matmul, namespace
from mmrjax.numerics.binomial import basis, subsampling
from mmrjax.numerics.contractions import contract
from mmrjax.rules.samples import RandomSamples

# An expectation also passes through the subsampling and the allocations' chances. The allowance is
# this many times that for fixed sizes, once that has one more for each arm and these few spare.
_ROUNDING_FACTOR = 4
_SPARE_ROUNDINGS = 9
# The table of subsampling has (total + 1) ** 3 entries. It is held once, while a solve holds about
# this many rule tables, so each of those is charged a part of it.
_TABLES_PER_SUBSAMPLING = 8


class _Allocation(NamedTuple):
    """The arms' sizes, the first row of their block in a table, and their probability."""

    sizes: Int[Array, "*allocations arms"]
    first_row: Int[Array, "*allocations"]
    chance: Float[Array, "*allocations"]


class RandomSizes(AbstractBinomialDesign):
    """Imagine all units tried on every arm. What an arm really shows is a subsample of that.

    So `counts` and `rows` are those of `total` units on every arm, and `lift` rewrites a table as
    one for such counts. See "Two linear maps" in docs/methods.md.
    """

    total: int = eqx.field(static=True)
    probabilities: Float[Array, " arms"]

    @property
    def arms(self) -> int:
        return self.probabilities.shape[-1]

    @property
    def counts(self) -> tuple[int, ...]:
        return (self.total + 1,) * self.arms

    @property
    def kinds(self) -> Sequence[object]:
        if is_traced(self.probabilities):
            return super().kinds
        return self.probabilities.tolist()

    @property
    def samples(self) -> RandomSamples:
        return RandomSamples(self.total, self.arms)

    @property
    def roundings(self) -> int:
        in_one_block = _ROUNDING_FACTOR * (super().roundings + self.arms + _SPARE_ROUNDINGS)
        allocations = math.comb(self.total + self.arms - 1, self.total)
        return in_one_block + allocations  # Adding up the blocks rounds once for each.

    def footprint(self, choices: int) -> int:
        lifted = choices * math.prod(self.counts)
        part_of_subsampling = (self.total + 1) ** 3 // _TABLES_PER_SUBSAMPLING
        return super().footprint(choices) + lifted + part_of_subsampling

    def reordered(self, order: Sequence[int]) -> "RandomSizes":
        return RandomSizes(self.total, self.probabilities[np.array(order)])

    def in_words(self) -> str:
        shares = ", ".join(f"{share:.4g}" for share in self.probabilities)
        return f"{self.total} units assigned at random with probabilities {shares}"

    def record(self) -> dict[str, object]:
        return {"total": self.total, "probabilities": self.probabilities.tolist()}

    def joint(
        self, rows: Rows, at: Int[np.ndarray, " places"] | None = None
    ) -> Float[Array, "states samples"]:
        """A sample's probability is its allocation's, times a binomial one for each arm."""
        samples = self.samples
        wanted = slice(None) if at is None else at
        block_lengths = np.diff(samples.offsets)
        allocation_of_sample = np.repeat(np.arange(len(block_lengths)), block_lengths)
        joint = self._allocation_chances()[allocation_of_sample[wanted]]
        for row, successes, sizes in zip(rows, *samples.counts()):
            joint = joint * self._for_every_size(row)[:, sizes[wanted], successes[wanted]]
        return joint

    def weighted_joint(
        self, losses: Float[Array, "states choices"], rows: Rows
    ) -> Float[Array, "choices samples"]:
        xp = namespace(losses, rows)
        terms = (xp.outer(loss, chances) for loss, chances in zip(losses, self.joint(rows)))
        return functools.reduce(operator.add, terms)

    def lift(self, values: Float[Array, " samples"]) -> Float[Array, "*counts"]:
        """The mean of `values` over allocations and subsamples, given each arm's whole count."""
        if namespace(self.probabilities, values) is jnp:
            return self._lift_compiled(jnp.asarray(values))
        samples = self.samples
        subsample_chances = subsampling(self.total)
        blocks = np.split(values, samples.offsets[1:-1])
        lifted = np.zeros(self.counts)
        for sizes, chance, block in zip(samples.allocations, self._allocation_chances(), blocks):
            matrices = [subsample_chances[size, : size + 1].T for size in sizes]
            lifted += contract(chance * block.reshape(sizes + 1), matrices)
        return lifted

    def unlift(self, values: Float[Array, "*counts"]) -> Float[Array, " samples"]:
        samples = self.samples
        if namespace(self.probabilities, values) is jnp:
            # The lift is linear, so its adjoint is its reverse derivative at any point.
            _, adjoint = jax.vjp(self._lift_compiled, jnp.zeros(samples.shape, values.dtype))
            return adjoint(values)[0]
        subsample_chances = subsampling(self.total)
        blocks = []
        for sizes, chance in zip(samples.allocations, self._allocation_chances()):
            matrices = [subsample_chances[size, : size + 1] for size in sizes]
            blocks.append(chance * contract(values, matrices).ravel())
        return np.concatenate(blocks)

    def _lift_compiled(self, values: Float[Array, " samples"]) -> Float[Array, "*counts"]:
        """`lift` as one scan over the allocations, for which all blocks need the same shape."""
        subsample_chances = jnp.asarray(subsampling(self.total), values.dtype)

        def add_block(lifted: Array, allocation: _Allocation) -> tuple[Array, None]:
            block = values[allocation.first_row + self._padded_block(allocation.sizes)]
            matrices = [subsample_chances[size].T for size in allocation.sizes]
            return lifted + allocation.chance * contract(block, matrices), None

        allocations = _Allocation(
            sizes=self.samples.allocations.astype(np.int32),
            first_row=self.samples.offsets[:-1].astype(np.int32),
            chance=jnp.asarray(self._allocation_chances(), values.dtype),
        )
        lifted, _ = jax.lax.scan(add_block, jnp.zeros(self.counts, values.dtype), allocations)
        return lifted

    def _padded_block(self, sizes: Int[Array, " arms"]) -> Int[Array, "*counts"]:
        """The row in an allocation's block of each list of successes from 0 to the total.

        More successes than an arm has units repeat its last row. They have no chance, so that row
        is multiplied by zero.
        """
        successes = jnp.arange(self.total + 1)
        rows = jnp.zeros((), sizes.dtype)
        for arm, size in enumerate(sizes):
            rows = rows * (size + 1) + along(jnp.minimum(successes, size), arm, self.arms)
        return rows

    def _allocation_chances(self) -> Float[Array, " allocations"]:
        """Multinomial probabilities, as a chain of binomials so that gradients stay finite."""
        xp = namespace(self.probabilities)
        allocations = self.samples.allocations.astype(np.int32)
        # The largest share goes last, so that no step divides by zero.
        order = xp.argsort(self.probabilities)
        shares = self.probabilities[order]
        sizes = xp.asarray(allocations)[:, order]

        chances = xp.ones(len(allocations), self.probabilities.dtype)
        units_left = np.full(len(allocations), self.total, np.int32)
        for arm in range(self.arms - 1):
            # Each unit that no earlier arm took goes to this one with this chance.
            share_of_rest = shares[arm] / shares[arm:].sum()
            binomials = self._for_every_size(basis(self.total, share_of_rest)[None])
            chances = chances * binomials[0, units_left, sizes[:, arm]]
            units_left = units_left - sizes[:, arm]
        return chances

    def _for_every_size(
        self, row: Float[Array, "states counts"]
    ) -> Float[Array, "states sizes successes"]:
        """From the binomial row for the total, those for every smaller size."""
        length = self.total + 1
        subsample_chances = subsampling(self.total).astype(row.dtype, copy=False)
        return matmul(row, subsample_chances.reshape(-1, length).T).reshape(-1, length, length)
