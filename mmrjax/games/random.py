"""Random assignment: only the total is fixed, and each unit draws its arm."""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError, whole_number
from mmrjax.games.binomial import AbstractBinomialGame, Where, checked_status_quo
from mmrjax.numerics.arrays import Array, along, is_traced, matmul, namespace, numbers
from mmrjax.numerics.binomial import basis, subsampling
from mmrjax.numerics.contractions import contract
from mmrjax.rules.restrictions import AbstractPolicy
from mmrjax.rules.samples import RandomSamples


class RandomAssignment(AbstractBinomialGame):
    """Each of `total` units goes to arm t with `probabilities[t]`; the rule sees the arms' sizes.

    A `status_quo` adds a last choice whose mean is known. The other arguments are those of
    `FixedAssignment`.
    """

    total: int = eqx.field(static=True)
    probabilities: Float[Array, " arms"]
    status_quo: Float[Array, ""] | None
    where: Where = eqx.field(static=True)
    policy: AbstractPolicy | None
    benchmark: str = eqx.field(static=True)

    def __init__(
        self,
        total: int,
        probabilities: Any,
        status_quo: Any = None,
        *,
        where: Where = None,
        policy: AbstractPolicy | None = None,
        benchmark: str = "best_allowed",
    ) -> None:
        self.total = whole_number(total, "total")
        self.probabilities = _checked(probabilities)
        self.status_quo = None if status_quo is None else checked_status_quo(status_quo)
        self.where, self.benchmark = where, benchmark
        self.policy = self._fit(policy)

    @property
    def _samples(self) -> RandomSamples:
        return RandomSamples(self.total, self._arms)

    @property
    def _degrees(self) -> tuple[int, ...]:
        return (self.total,) * self.probabilities.shape[-1]

    @property
    def _kinds(self) -> Sequence[object]:
        return range(self._arms) if is_traced(self.probabilities) else self.probabilities.tolist()

    @property
    def _terms(self) -> int:
        return 4 * super()._terms + math.comb(self.total + self._arms - 1, self.total)

    @property
    def _footprint(self) -> int:
        lifted = self._choices * (self.total + 1) ** self._arms
        return super()._footprint + lifted + (self.total + 1) ** 3 // 8

    def _allocation_chances(self) -> Float[Array, " allocations"]:
        """Multinomial probabilities, as a chain of binomials so that gradients stay finite."""
        xp, dtype = namespace(self.probabilities), self.probabilities.dtype
        allocations = self._samples.allocations
        chances, left = xp.ones(len(allocations), dtype), np.full(len(allocations), self.total)
        # The largest share goes last, so that no step divides by zero.
        order = xp.argsort(self.probabilities)
        shares, sizes = self.probabilities[order], xp.asarray(allocations)[:, order]
        for arm in range(self._arms - 1):
            row = basis(self.total, shares[arm] / shares[arm:].sum())
            chances = chances * self._by_size(row[None])[0, left, sizes[:, arm]]
            left = left - sizes[:, arm]
        return chances

    def _by_size(self, row: Float[Array, "states count"]) -> Array:
        """From the binomial row for the total, those for every smaller size."""
        table = subsampling(self.total).astype(row.dtype, copy=False)
        return matmul(row, table.reshape(-1, self.total + 1).T).reshape(-1, *table.shape[:2])

    def _joint(self, rows: Sequence[Array], at: np.ndarray | None = None) -> Array:
        samples = self._samples
        pick = slice(None) if at is None else at
        joint = self._allocation_chances()[
            np.repeat(np.arange(len(samples.allocations)), np.diff(samples.offsets))[pick]
        ]
        for row, successes, size in zip(rows, *samples.counts()):
            joint = joint * self._by_size(row)[:, size[pick], successes[pick]]
        return joint

    def _lift(self, values: Array) -> Array:
        # Imagine all units tried on every arm: what an arm really shows is a subsample of that.
        if namespace(self.probabilities, values) is jnp:
            return self._lift_compiled(jnp.asarray(values))
        samples, table = self._samples, subsampling(self.total)
        lifted = np.zeros((self.total + 1,) * self._arms)
        blocks = np.split(values, samples.offsets[1:-1])
        for sizes, chance, block in zip(samples.allocations, self._allocation_chances(), blocks):
            matrices = [table[size, : size + 1].T for size in sizes]
            lifted += contract(chance * block.reshape(sizes + 1), matrices)
        return lifted

    def _lift_compiled(self, values: Array) -> Array:
        samples, arms = self._samples, self._arms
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
        start = jnp.zeros((self.total + 1,) * arms, values.dtype)
        return jax.lax.scan(add, start, (samples.allocations, samples.offsets[:-1], chances))[0]

    def _unlift(self, values: Array) -> Array:
        samples = self._samples
        if namespace(self.probabilities, values) is jnp:
            return jax.vjp(self._lift_compiled, jnp.zeros(samples.shape, values.dtype))[1](values)[
                0
            ]
        table = subsampling(self.total)
        return np.concatenate(
            [
                chance * contract(values, [table[size, : size + 1] for size in sizes]).ravel()
                for sizes, chance in zip(samples.allocations, self._allocation_chances())
            ]
        )


def _checked(value: Any) -> Array:
    shares = numbers(value, "probabilities")
    if shares.ndim != 1 or not shares.size:
        raise InputError(f"probabilities must list one number per arm; got {value}.")
    if not is_traced(shares):
        if shares.min() < 0:
            raise InputError(f"probabilities must not be negative; got {value}.")
        if abs(shares.sum() - 1) > 1e-6:
            raise InputError(f"probabilities must sum to 1, but they sum to {shares.sum():.8g}.")
    return shares
