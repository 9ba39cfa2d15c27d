"""Random assignment: only the total is fixed, and each unit draws its arm."""

import functools
import math
import operator
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mmrjax.games.designs.base import AbstractBinomialDesign, Rows
from mmrjax.numerics.arrays import Array, along, is_traced, matmul, namespace
from mmrjax.numerics.binomial import basis, subsampling
from mmrjax.numerics.contractions import contract
from mmrjax.rules.samples import RandomSamples


class RandomSizes(AbstractBinomialDesign):
    """Imagine all units tried on every arm. What an arm really shows is a subsample of that."""

    total: int = eqx.field(static=True)
    probabilities: Float[Array, " arms"]

    @property
    def counts(self) -> tuple[int, ...]:
        return (self.total + 1,) * self.probabilities.shape[-1]

    @property
    def kinds(self) -> Sequence[object]:
        return super().kinds if is_traced(self.probabilities) else self.probabilities.tolist()

    @property
    def samples(self) -> RandomSamples:
        return RandomSamples(self.total, len(self.counts))

    @property
    def roundings(self) -> int:
        allocations = math.comb(self.total + len(self.counts) - 1, self.total)
        return 4 * (super().roundings + len(self.counts) + 9) + allocations

    def footprint(self, choices: int) -> int:
        lifted = choices * math.prod(self.counts)
        return super().footprint(choices) + lifted + (self.total + 1) ** 3 // 8

    def reordered(self, order: Sequence[int]) -> "RandomSizes":
        return RandomSizes(self.total, self.probabilities[np.array(order)])

    def in_words(self) -> str:
        shares = ", ".join(f"{share:.4g}" for share in self.probabilities)
        return f"{self.total} units assigned at random with probabilities {shares}"

    def record(self) -> dict[str, object]:
        return {"total": self.total, "probabilities": self.probabilities.tolist()}

    def _allocation_chances(self) -> Float[Array, " allocations"]:
        """Multinomial probabilities, as a chain of binomials so that gradients stay finite."""
        xp, dtype = namespace(self.probabilities), self.probabilities.dtype
        allocations = self.samples.allocations.astype(np.int32)
        chances, left = (
            xp.ones(len(allocations), dtype),
            np.full(len(allocations), self.total, np.int32),
        )
        # The largest share goes last, so that no step divides by zero.
        order = xp.argsort(self.probabilities)
        shares, sizes = self.probabilities[order], xp.asarray(allocations)[:, order]
        for arm in range(len(self.counts) - 1):
            row = basis(self.total, shares[arm] / shares[arm:].sum())
            chances = chances * self._by_size(row[None])[0, left, sizes[:, arm]]
            left = left - sizes[:, arm]
        return chances

    def _by_size(self, row: Float[Array, "states count"]) -> Array:
        """From the binomial row for the total, those for every smaller size."""
        table = subsampling(self.total).astype(row.dtype, copy=False)
        return matmul(row, table.reshape(-1, self.total + 1).T).reshape(-1, *table.shape[:2])

    def joint(self, rows: Rows, at: np.ndarray | None = None) -> Array:
        samples = self.samples
        pick = slice(None) if at is None else at
        joint = self._allocation_chances()[
            np.repeat(np.arange(len(samples.allocations)), np.diff(samples.offsets))[pick]
        ]
        for row, successes, size in zip(rows, *samples.counts()):
            joint = joint * self._by_size(row)[:, size[pick], successes[pick]]
        return joint

    def weighted_joint(self, losses: Array, rows: Rows) -> Array:
        products = map(namespace(losses, rows).outer, losses, self.joint(rows))
        return functools.reduce(operator.add, products)

    def lift(self, values: Array) -> Array:
        if namespace(self.probabilities, values) is jnp:
            return self._lift_compiled(jnp.asarray(values))
        samples, table = self.samples, subsampling(self.total)
        lifted = np.zeros(self.counts)
        blocks = np.split(values, samples.offsets[1:-1])
        for sizes, chance, block in zip(samples.allocations, self._allocation_chances(), blocks):
            matrices = [table[size, : size + 1].T for size in sizes]
            lifted += contract(chance * block.reshape(sizes + 1), matrices)
        return lifted

    def _lift_compiled(self, values: Array) -> Array:
        samples, arms = self.samples, len(self.counts)
        table = jnp.asarray(subsampling(self.total), values.dtype)
        counts = jnp.arange(self.total + 1)

        def add(lifted: Array, allocation: tuple[Array, Array, Array]) -> tuple[Array, None]:
            # Blocks are padded to one shape by repeating rows, which then meet zeros in `table`.
            sizes, offset, chance = allocation
            at = 0
            for arm in range(arms):
                at = at * (sizes[arm] + 1) + along(jnp.minimum(counts, sizes[arm]), arm, arms)
            block = contract(values[offset + at], [table[sizes[arm]].T for arm in range(arms)])
            return lifted + chance * block, None

        chances = jnp.asarray(self._allocation_chances(), values.dtype)
        start = jnp.zeros(self.counts, values.dtype)
        return jax.lax.scan(
            add,
            start,
            (samples.allocations.astype(np.int32), samples.offsets[:-1].astype(np.int32), chances),
        )[0]

    def unlift(self, values: Array) -> Array:
        samples = self.samples
        if namespace(self.probabilities, values) is jnp:
            adjoint = jax.vjp(self._lift_compiled, jnp.zeros(samples.shape, values.dtype))[1]
            return adjoint(values)[0]
        table = subsampling(self.total)
        return np.concatenate(
            [
                chance * contract(values, [table[size, : size + 1] for size in sizes]).ravel()
                for sizes, chance in zip(samples.allocations, self._allocation_chances())
            ]
        )
