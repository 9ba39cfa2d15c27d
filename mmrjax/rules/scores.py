"""Rules that are never written out: each arm gets a score from its own successes.

They take no memory, so they serve trials of any size. They stand in wherever a `Rule` does.
The lemmas are those of docs/proofs.md.
"""

import abc
import dataclasses
import functools
import math
from collections.abc import Hashable, Sequence
from typing import ClassVar

import numpy as np
from jaxtyping import Float, Int

from mmrjax.numerics.binomial import Distribution, binomial
from mmrjax.numerics.memory import require_memory
from mmrjax.rules.averaging import averaged_by_summing
from mmrjax.rules.holds import Curve, Hold
from mmrjax.rules.rule import Rule
from mmrjax.rules.samples import Counts, FixedSamples, SomeSamples, checked_batch
from mmrjax.rules.score_chances import AT_ONCE, Margins, clearly_highest
from mmrjax.rules.textbook import empirical_success_table

Batch = Int[np.ndarray, "samples arms"]
Chances = Float[np.ndarray, "samples choices"]

# Deciding a batch of samples holds about this many arrays of its size.
_ARRAYS_PER_BATCH = 8
# The scores at which chances are summed, over all arms. So many take a few hundredths of a second.
FINE_SCORES = 2**19
# Those scores start and end this far outside the range that matters, to take in a jump at its ends.
_BEFORE_THE_FIRST = 1e-12
_AFTER_THE_LAST = 1e-9
# Rounding, and scaling the chances within reach to a sum of 1, add far less than this share.
_ROUNDING = 1e-6


@dataclasses.dataclass(frozen=True, repr=False)
class AbstractScoreRule(abc.ABC):
    """A choice is made only if its score is at least every other's, give or take `margins`.

    After k successes an arm's free score is uniform between two `edges`, which rise with k. Its
    `hold` then keeps it in, and its entry in `shifts` is taken off. A status quo scores its mean.
    If edges are `contiguous`, each count's upper one is the next count's lower one. Otherwise a
    count's two edges are equal. The defaults describe a score that is the sample mean.
    """

    sizes: tuple[int, ...]
    status_quo: float | None
    contiguous: ClassVar[bool] = False

    @abc.abstractmethod
    def decide(self, successes: Batch) -> Chances: ...

    def edges(self, arm: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest free score after each of `counts` successes."""
        size = self.sizes[arm]
        means = counts / size if size > 0 else np.full(counts.shape, 0.5)
        return means, means

    def hold(self, choice: int) -> Hold:
        return Hold()

    @property
    def shifts(self) -> tuple[float, ...]:
        return (0.0,) * self.choices

    def margins(self, choice: int, low: float, high: float) -> Margins:
        """Lemma 4.4. The choice's margins, if all sample means lie from `low` to `high`."""
        return Margins()

    def offsets(self, arm: int, low: float, high: float) -> tuple[float, float]:
        """Lemma 4.5. Bounds on the free score less k / N, if that lies from `low` to `high`.

        With contiguous edges, they are bounds on the free score less (k + U - 1/2) / N.
        """
        return 0.0, 0.0

    def distance(self, arm: int, low: float, high: float, reach: float, lift: float) -> float:
        """Lemma 4.5. A bound on |held score + lift - mean|.

        It holds for means from `low` to `high`, and sample means within `reach` of the mean.
        """
        return abs(lift) + reach

    def stretch(self, arm: int) -> float:
        """About how far the score moves for each step of the sample mean."""
        return 1.0

    def kind(self, choice: int) -> Hashable:
        """Equal only for choices that have the same hold, shift and margins."""
        return None

    @property
    def samples(self) -> FixedSamples:
        return FixedSamples(self.sizes)

    @property
    def choices(self) -> int:
        if self.status_quo is None:
            return len(self.sizes)
        return len(self.sizes) + 1

    def __call__(self, successes: Counts | int = (), sizes: Counts | None = None) -> np.ndarray:
        self.samples.require_sizes(sizes)
        counts = checked_batch(successes, self.sizes)
        flat = counts.reshape(-1, len(self.sizes))
        batch = max(1, AT_ONCE // self.choices // _ARRAYS_PER_BATCH)
        firsts = range(0, max(len(flat), 1), batch)
        parts = [self.decide(flat[first : first + batch]) for first in firsts]
        return np.concatenate(parts).reshape(*counts.shape[:-1], self.choices)

    def averaged(
        self, distributions: Sequence[Distribution], sizes: Counts | None = None
    ) -> np.ndarray:
        """The probability of each choice, if the arms' successes have these distributions."""
        self.samples.require_sizes(sizes)
        return averaged_by_summing(self, distributions)

    @functools.cached_property
    def table(self) -> Float[np.ndarray, "*samples choices"]:
        shape = self.samples.shape
        # Each sample's counts and chances are held twice: in batches, and joined.
        numbers = 2 * (len(shape) + self.choices) * math.prod(shape)
        require_memory(numbers, "This table", "Call the rule on the samples that you need")
        return self(np.moveaxis(np.indices(shape), 0, -1))

    def checked_table(self) -> np.ndarray:
        return self.table

    def least_chances(
        self, means: Float[np.ndarray, " choices"], scores: int = FINE_SCORES
    ) -> Float[np.ndarray, " choices"]:
        """Lemma 4.22. At most each choice's probability, as ties and rare counts are left out."""
        laws = [binomial(size, mean) for size, mean in zip(self.sizes, means)]
        free = [self._free_curve(arm, law) for arm, law in enumerate(laws)]
        if self.status_quo is not None:
            free.append(Curve(np.full(2, self.status_quo), np.array([0.0, 1.0])))
        curves = self.final_curves(free)

        sample_means = [law.counts[[0, -1]] / max(size, 1) for law, size in zip(laws, self.sizes)]
        low = float(np.min(sample_means))
        high = float(np.max(sample_means))
        margins = [self.margins(choice, low, high) for choice in range(self.choices)]

        # The winning score lies from `first` to `last`.
        first = max(curve.knots[0] + own.as_rival for curve, own in zip(curves, margins))
        last = max(curve.knots[-1] for curve in curves) + np.max(margins)
        cuts = np.linspace(first - _BEFORE_THE_FIRST, last + _AFTER_THE_LAST, scores // len(curves))
        return clearly_highest(curves, margins, cuts) * (1 - _ROUNDING)

    def _free_curve(self, arm: int, law: Distribution) -> Curve:
        """The free score's distribution function, with a knot at both edges of each count."""
        knots = np.stack(self.edges(arm, law.counts), 1).ravel()
        totals = np.append(0, law.chances.cumsum())
        return Curve(knots, totals.repeat(2)[1:-1])

    def final_curves(self, free: Sequence[Curve]) -> list[Curve]:
        """The free scores' distribution functions, once the scores are held and shifted."""
        curves = []
        for choice, (curve, shift) in enumerate(zip(free, self.shifts)):
            held = self.hold(choice).curve(curve)
            curves.append(Curve(held.knots - shift, held.totals))
        return curves

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.samples}, {self.choices} choices)"


# A virtual subclass, since a `Rule`'s table is a field and here it is made on demand.
abc.ABCMeta.register(Rule, AbstractScoreRule)


class EmpiricalSuccess(AbstractScoreRule):
    """The highest sample mean, with ties split evenly."""

    def decide(self, successes: Batch) -> Chances:
        known = None if self.status_quo is None else np.asarray(self.status_quo)
        samples = SomeSamples(self.sizes, successes)
        return np.asarray(empirical_success_table(samples, known, "even"))
