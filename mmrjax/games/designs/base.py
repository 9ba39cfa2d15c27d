"""The design contract."""

import abc
import math
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Float, Int

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, along, is_traced, namespace, numbers, require_shape
from mmrjax.numerics.binomial import basis
from mmrjax.numerics.contractions import outer
from mmrjax.numerics.memory import require_memory
from mmrjax.numerics.modules import Part
from mmrjax.rules.samples import FixedSamples, Samples
from mmrjax.rules.textbook import sample_means

# Rules for more arms are never written out.
MAX_TABLE_ARMS = 8
# A likelihood that was computed in float32 sums to 1 within this.
_SUM_TOLERANCE = 1e-5
# A posterior mean is taken over this many evenly spaced means. It only guides a start or a tie.
_PRIOR_POINTS = 200
# Added to every chance, so that a result that cannot occur has a posterior too.
_TINY_CHANCE = 1e-30

Rows = Sequence[Float[Array, "states _"]]
"""For each arm, the probability of each of its counts in each state."""


class AbstractDesign(Part):
    """How samples arise, when each arm shows a count that depends on its own mean alone.

    A subclass gives `counts` and `likelihood`, and `Game` makes a game of it. No matrix of states
    by samples is ever formed. Bounds hold on a grid.

    Example:
        >>> import jax.numpy as jnp
        >>> import mmrjax as mj
        >>> class Pooled(mj.AbstractDesign):  # each arm shows only whether any of 4 units succeeded
        ...     counts = (2, 2)
        ...     def likelihood(self, arm, means):
        ...         return jnp.stack([(1 - means) ** 4, 1 - (1 - means) ** 4], -1)
        >>> round(mj.solve(mj.Game(Pooled()), grid=50).upper, 3)
        0.267
    """

    @property
    @abc.abstractmethod
    def counts(self) -> tuple[int, ...]:
        """How many different results each arm can show."""

    @abc.abstractmethod
    def likelihood(self, arm: int, means: Float[Array, " means"]) -> Float[Array, "means counts"]:
        """The probability of each of the arm's results, at each of some `means` in [0, 1]."""

    @property
    def kinds(self) -> Sequence[object]:
        """Something for each arm, equal only for arms that have the same likelihood."""
        return range(len(self.counts))

    @property
    def degrees(self) -> tuple[int, ...] | None:
        """Each arm's number of units if outcomes are binary, as the proofs need; or else None."""
        return None

    @property
    def can_complement(self) -> bool:
        """Whether swapping successes and failures, and two choices with them, changes nothing."""
        return self.degrees is not None

    @property
    def samples(self) -> Samples:
        return FixedSamples(tuple(count - 1 for count in self.counts))

    @property
    def roundings(self) -> int:
        """The most roundings between a table's entry and an expectation computed from it."""
        return sum(self.counts) + len(self.counts)

    def footprint(self, choices: int) -> int:
        """The floats in a rule's table and in its lifted form."""
        return choices * math.prod(self.samples.shape)

    def rows(self, arm: int, means: Float[Array, " means"]) -> Float[Array, "means counts"]:
        """`likelihood`, checked, and on the host if `means` are."""
        with jax.ensure_compile_time_eval():
            rows = numbers(self.likelihood(arm, means), "The design's likelihood")
        require_shape(rows, (len(means), self.counts[arm]), f"The likelihood of arm {arm}")
        totals = rows.sum(axis=1, keepdims=True)
        if not is_traced(rows) and (rows.min() < 0 or abs(totals - 1).max() > _SUM_TOLERANCE):
            raise InputError("The design's likelihood must give probabilities that sum to 1.")
        return (rows / totals).astype(means.dtype)

    def estimates(self) -> list[Array]:
        """What each sample suggests that each arm's mean is: its mean under a uniform prior."""
        arms = len(self.counts)
        means = (np.arange(_PRIOR_POINTS) + 0.5) / _PRIOR_POINTS
        estimates = []
        for arm in range(arms):
            chances = self.rows(arm, means) + _TINY_CHANCE
            posterior_means = means @ chances / chances.sum(axis=0)
            estimates.append(along(posterior_means, arm, arms))
        return estimates

    def lift(self, values: Float[Array, "*samples"]) -> Float[Array, "*counts"]:
        """The array that, contracted with each arm's row, gives the expectation of `values`."""
        return values

    def unlift(self, values: Float[Array, "*counts"]) -> Float[Array, "*samples"]:
        """The adjoint of `lift`."""
        return values

    def joint(
        self, rows: Rows, at: Int[np.ndarray, " places"] | None = None
    ) -> Float[Array, "states samples"]:
        """Each state's probability of each flattened sample, or of those `at` some places."""
        if at is None:
            return outer(rows)
        results = np.unravel_index(at, self.counts)
        factors = [row[:, result] for row, result in zip(rows, results)]
        return math.prod(factors[1:], start=factors[0])

    def weighted_joint(
        self, losses: Float[Array, "states choices"], rows: Rows
    ) -> Float[Array, "choices *samples"]:
        """The sum of a few states' `losses` times their likelihoods, as choices by samples."""
        # Plain broadcasts, so that XLA fuses them into the update of the running average.
        total = 0
        for vectors in zip(losses, *rows):  # One state's losses, and its row for each arm.
            factors = [along(vector, axis, len(vectors)) for axis, vector in enumerate(vectors)]
            total = total + math.prod(factors)
        return namespace(losses, rows).asarray(total)

    def reordered(self, order: Sequence[int]) -> "AbstractDesign":
        """The design in which arm t is this one's arm `order[t]`. Only binomial ones are asked."""
        raise NotImplementedError

    def in_words(self) -> str:
        return repr(self)

    def record(self) -> dict[str, object] | None:
        """The settings that stand for this design in a file; None if it is defined by code."""
        return None

    def require_tables(self, count: int, choices: int) -> None:
        """Refuse work that holds this many rule tables, if they would not fit."""
        arms = len(self.counts)
        if arms > MAX_TABLE_ARMS:
            raise InputError(
                f"This needs the rule as a table, and the limit for that is {MAX_TABLE_ARMS} arms, "
                f"not {arms}. Only the default solver, with no grid or policy, can do without."
            )
        floats = count * self.footprint(choices)
        require_memory(floats, "This game", "Use fewer units or fewer arms")


class AbstractBinomialDesign(AbstractDesign):
    """A design under which every expectation is a polynomial in the means."""

    @property
    def degrees(self) -> tuple[int, ...]:
        return tuple(count - 1 for count in self.counts)

    def likelihood(self, arm: int, means: Float[Array, " means"]) -> Float[Array, "means counts"]:
        return basis(self.degrees[arm], means)

    def rows(self, arm: int, means: Float[Array, " means"]) -> Float[Array, "means counts"]:
        """Binomial probabilities need no check."""
        return self.likelihood(arm, means)

    def estimates(self) -> list[Array]:
        return [*sample_means(self.samples)]
