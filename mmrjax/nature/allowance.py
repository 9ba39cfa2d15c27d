"""How far rounding can have moved a problem's bounds. The lemmas are those of docs/proofs.md."""

import math

import equinox as eqx

from mmrjax.numerics.arrays import Array, Scalar
from mmrjax.numerics.modules import Part
from mmrjax.numerics.rounding import summing_error, unit_roundoff


class Allowance(Part):
    """Lemma 6.4. A bound is off by at most

        (unit roundoff) * evaluations * scale  +  (the error of summing) * (the terms' total size).

    The first part is that of one state's regret, which passes through `evaluations` roundings of
    numbers up to `scale` (Lemma 6.2). The second is that of adding `summands` terms and averaging
    them over a run's steps (Lemma 6.3). Where the terms have one sign their total size is the
    bound's own, so the error `is_relative`. `mixed_size` covers those that have both signs.

    If `search_rounds` is true, nature's search has put its own rounding into the upper bound.
    The value is known not to be below `least_value`.
    """

    scale: Scalar = 0.0
    mixed_size: Scalar = 0.0
    evaluations: int = eqx.field(static=True, default=0)
    summands: int = eqx.field(static=True, default=0)
    is_relative: bool = eqx.field(static=True, default=False)
    search_rounds: bool = eqx.field(static=True, default=False)
    least_value: float = eqx.field(static=True, default=-math.inf)

    def below(self, lower: Array, steps: Array | int) -> Scalar:
        """What to take off a lower bound."""
        return self._error(lower, steps)

    def above(self, upper: Array, steps: Array | int) -> Scalar:
        """What to add to an upper bound."""
        if self.search_rounds:
            return 0.0
        return self._error(upper, steps)

    def _error(self, bound: Array, steps: Array | int) -> Scalar:
        evaluation = unit_roundoff(bound.dtype) * self.evaluations * self.scale
        total_size = self.mixed_size
        if self.is_relative:
            total_size = total_size + abs(bound)
        summing = summing_error(bound.dtype, steps, self.summands) * total_size
        return evaluation + summing
