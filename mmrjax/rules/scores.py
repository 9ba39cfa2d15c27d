"""Rules that are never written out: each arm gets a score from its own successes.

They take no memory, so they serve trials of any size. They stand in wherever a `Rule` does.
"""

import abc
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from jaxtyping import Float, Int

from mmrjax.numerics.binomial import Distribution, binomial
from mmrjax.numerics.memory import require_memory
from mmrjax.rules.averaging import averaged_by_summing
from mmrjax.rules.holds import Hold
from mmrjax.rules.rule import Rule
from mmrjax.rules.samples import Counts, FixedSamples, SomeSamples, checked_batch
from mmrjax.rules.textbook import empirical_success_table

Batch = Int[np.ndarray, "samples arms"]
Chances = Float[np.ndarray, "samples choices"]
# Numbers held at once while many samples are decided.
AT_ONCE = 2**22


@dataclasses.dataclass(frozen=True, repr=False)
class AbstractScoreRule(abc.ABC):
    """A choice is made only if its score is at least every other's, give or take `margins`.

    After k successes an arm's score is uniform between two `edges`. A status quo scores its mean.
    If edges are `contiguous`, each count's upper one is the next count's lower one.
    """

    sizes: tuple[int, ...]
    status_quo: float | None
    contiguous: ClassVar[bool] = False

    @abc.abstractmethod
    def decide(self, successes: Batch) -> Chances: ...

    def edges(self, arm: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = counts / self.sizes[arm] if self.sizes[arm] else np.full(counts.shape, 0.5)
        return means, means

    def offsets(self, arm: int, low: float, high: float) -> tuple[float, float]:
        """Bounds on the score less the sample mean, if that lies between `low` and `high`.

        With contiguous edges, (k + U - 1/2) / N stands for the sample mean.
        """
        return 0.0, 0.0

    def hold(self, choice: int) -> Hold:
        """What holds the choice's score in. `edges` and `offsets` describe the free score."""
        return Hold()

    def stretch(self, arm: int) -> float:
        """About how far the score moves for each step of the sample mean."""
        return 1.0

    def distance(self, arm: int, low: float, high: float, reach: float, lift: float) -> float:
        """A bound on how far the score plus `lift` lies from a true mean between `low` and `high`,
        if the sample mean is within `reach` of that."""
        return abs(lift) + reach

    def margins(self, choice: int, low: float, high: float) -> tuple[float, float]:
        """What is added to a score as a rival and as a winner, for sample means in this range."""
        return 0.0, 0.0

    def kind(self, choice: int) -> object:
        """Equal for choices of equal size that the rule treats alike."""
        return None

    @property
    def samples(self) -> FixedSamples:
        return FixedSamples(self.sizes)

    @property
    def choices(self) -> int:
        return len(self.sizes) + (self.status_quo is not None)

    def __call__(self, successes: Counts | int = (), sizes: Counts | None = None) -> np.ndarray:
        self.samples.require_sizes(sizes)
        counts = checked_batch(successes, self.sizes)
        flat, step = counts.reshape(-1, len(self.sizes)), max(1, AT_ONCE // self.choices // 8)
        parts = [self.decide(flat[at : at + step]) for at in range(0, max(len(flat), 1), step)]
        return np.concatenate(parts).reshape(*counts.shape[:-1], self.choices)

    def averaged(
        self, distributions: Sequence[Distribution], sizes: Counts | None = None
    ) -> np.ndarray:
        """The probability of each choice, if the arms' successes have these distributions."""
        self.samples.require_sizes(sizes)
        return averaged_by_summing(self, distributions)

    @functools.cached_property
    def table(self) -> Float[np.ndarray, "*samples choices"]:
        shape, remedy = self.samples.shape, "Call the rule on the samples that you need"
        require_memory(2 * (len(shape) + self.choices) * math.prod(shape), "This table", remedy)
        return self(np.moveaxis(np.indices(shape), 0, -1))

    def least_chances(self, means: np.ndarray, work: int = 2**19) -> np.ndarray:
        """Lower bounds on the probability of each choice, which leave out ties and rare counts."""
        laws = [binomial(size, mean) for size, mean in zip(self.sizes, means)]
        edges = [self.edges(arm, law.counts) for arm, law in enumerate(laws)]
        shares = [law.counts[[0, -1]] / max(size, 1) for law, size in zip(laws, self.sizes)]
        low = float(np.min(shares))
        high = float(np.max(shares))
        edges += [(np.array([self.status_quo]),) * 2] * (self.choices - len(laws))
        laws += [Distribution(0, np.ones(1))] * (self.choices - len(laws))
        margins = np.array([self.margins(c, low, high) for c in range(self.choices)])
        free = [np.stack(own, 1).ravel() for own in edges]
        totals = [np.append(0, law.chances.cumsum()).repeat(2)[1:-1] for law in laws]
        knots, totals = self.final_curves(free, totals)
        # A choice is made if its score, as a rival's, is above every other's as a winner's.
        floor = max(k[0] + m[0] for k, m in zip(knots, margins)) - 1e-12
        cuts = np.linspace(
            floor, max(k[-1] for k in knots) + margins.max() + 1e-9, work // len(laws)
        )
        rivals = [np.interp(cuts - m[1] - 1e-15, k, t) for k, t, m in zip(knots, totals, margins)]
        before = np.cumprod([np.ones(len(cuts)), *rivals[:-1]], 0)
        after = np.cumprod([np.ones(len(cuts)), *rivals[:0:-1]], 0)[::-1]
        owns = np.diff([np.interp(cuts - m[0], k, t) for k, t, m in zip(knots, totals, margins)])
        return (owns * (before * after)[:, :-1]).sum(1) * (1 - 1e-6)

    def final_curves(
        self, free: Sequence[np.ndarray], totals: Sequence[np.ndarray]
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The corners of each free score's distribution function, once it is held and shifted."""
        curves = [self.hold(choice).curve(*own) for choice, own in enumerate(zip(free, totals))]
        knots = [held - shift for (held, _), shift in zip(curves, self.shifts)]
        return knots, [own for _, own in curves]

    @property
    def shifts(self) -> tuple[float, ...]:
        """What is taken off each choice's score."""
        return (0.0,) * self.choices

    def checked_table(self) -> np.ndarray:
        return self.table

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.samples}, {self.choices} choices)"


# A virtual subclass, since a `Rule`'s table is a field and here it is made on demand.
abc.ABCMeta.register(Rule, AbstractScoreRule)


class EmpiricalSuccess(AbstractScoreRule):
    """The highest sample mean, with ties split evenly."""

    def decide(self, successes: Batch) -> Chances:
        known = None if self.status_quo is None else np.asarray(self.status_quo)
        return np.asarray(
            empirical_success_table(SomeSamples(self.sizes, successes), known, "even")
        )
