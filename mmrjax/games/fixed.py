"""Designs whose arms have sizes fixed in advance."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.games.binomial import AbstractBinomialGame, Where, checked_status_quo
from mmrjax.numerics.arrays import Array, along
from mmrjax.numerics.contractions import outer
from mmrjax.rules.restrictions import AbstractPolicy
from mmrjax.rules.samples import FixedSamples, counts_of


class AbstractFixedGame(AbstractBinomialGame):
    """The sample is each arm's count of successes, so a table is its own list of coefficients."""

    sizes: eqx.AbstractVar[tuple[int, ...]]

    @property
    def _samples(self) -> FixedSamples:
        return FixedSamples(self.sizes)

    @property
    def _degrees(self) -> tuple[int, ...]:
        return self.sizes

    @property
    def _kinds(self) -> Sequence[object]:
        return self.sizes

    def _lift(self, values: Array) -> Array:
        return values

    def _unlift(self, values: Array) -> Array:
        return values

    def _joint(self, rows: Sequence[Array], at: np.ndarray | None = None) -> Array:
        if at is None:
            return outer(rows)
        counts = np.unravel_index(at, self._samples.shape)
        return math.prod(row[:, count] for row, count in zip(rows, counts))

    def _weighted_joint(self, losses: Array, rows: Sequence[Array]) -> Array:
        # Plain broadcasts, so that XLA fuses them into the update of the running average.
        axes = len(rows) + 1
        return sum(
            math.prod(along(factor, axis, axes) for axis, factor in enumerate(state))
            for state in zip(losses, *rows)
        )


class FixedAssignment(AbstractFixedGame):
    """Choose among two or more arms after seeing `sizes[t]` units on arm t. A size may be 0.

    `where` restricts the means and `policy` the rules. Regret is measured against the best
    allowed rule, or against the best arm with `benchmark="best_arm"`.
    """

    sizes: tuple[int, ...] = eqx.field(static=True)
    where: Where = eqx.field(static=True)
    policy: AbstractPolicy | None
    benchmark: str = eqx.field(static=True)
    status_quo: ClassVar[None] = None  # pyright: ignore[reportIncompatibleVariableOverride]

    def __init__(
        self,
        sizes: Sequence[int],
        *,
        where: Where = None,
        policy: AbstractPolicy | None = None,
        benchmark: str = "best_allowed",
    ) -> None:
        self.sizes = counts_of(sizes, "sizes")
        self.where, self.benchmark = where, benchmark
        self.policy = self._fit(policy)


class Innovations(AbstractFixedGame):
    """Choose among innovations, tried on `sizes[t]` units each, and a known `status_quo`.

    The status quo is the last choice. The other arguments are those of `FixedAssignment`.
    """

    sizes: tuple[int, ...] = eqx.field(static=True)
    status_quo: Float[Array, ""]
    where: Where = eqx.field(static=True)
    policy: AbstractPolicy | None
    benchmark: str = eqx.field(static=True)

    def __init__(
        self,
        sizes: Sequence[int],
        status_quo: Any,
        *,
        where: Where = None,
        policy: AbstractPolicy | None = None,
        benchmark: str = "best_allowed",
    ) -> None:
        if status_quo is None:
            raise InputError("Innovations needs a status_quo; without one, use FixedAssignment.")
        self.sizes, self.status_quo = counts_of(sizes, "sizes"), checked_status_quo(status_quo)
        self.where, self.benchmark = where, benchmark
        self.policy = self._fit(policy)
