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

from mmrjax.numerics.arrays import numbers
from mmrjax.numerics.binomial import Distribution, binomial
from mmrjax.numerics.memory import require_memory
from mmrjax.rules.rule import Rule
from mmrjax.rules.samples import Counts, FixedSamples, SomeSamples, checked_batch, counts_of
from mmrjax.rules.textbook import empirical_success_table

Batch = Int[np.ndarray, "samples arms"]
Chances = Float[np.ndarray, "samples choices"]
# Numbers held at once while many samples are decided.
_WORK = 2**22
# A cost that is more than any two scores differ by.
_PROHIBITIVE = 100.0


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
        flat, step = counts.reshape(-1, len(self.sizes)), max(1, _WORK // self.choices // 8)
        parts = [self.decide(flat[at : at + step]) for at in range(0, max(len(flat), 1), step)]
        return np.concatenate(parts).reshape(*counts.shape[:-1], self.choices)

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
        knots = [np.stack(e, 1).ravel() - cost for e, cost in zip(edges, self.shifts)]
        totals = [np.append(0, law.chances.cumsum()).repeat(2)[1:-1] for law in laws]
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


@dataclasses.dataclass(frozen=True, repr=False)
class IndexRule(AbstractScoreRule):
    """Chooses the highest score, which is (k + U - 1/2 + s) / (N + 2s) with U uniform on [0, 1].

    U is averaged out. That splits ties evenly, so for equal arms this is empirical success. An
    arm's `shrinkage` s pulls its score towards 1/2. Its `tilt` moves it along the scale
    arcsin(sqrt(x)), where standard errors do not depend on the mean. Its choice's cost is taken
    off.
    """

    shrinkage: tuple[float, ...]
    tilts: tuple[float, ...]
    costs: tuple[float, ...]
    contiguous = True

    def edges(self, arm: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = (self.score(arm, k / (self.sizes[arm] + 1)) for k in (counts, counts + 1))
        return low, high

    @property
    def shifts(self) -> tuple[float, ...]:
        return self.costs

    def stretch(self, arm: int) -> float:
        return (self.sizes[arm] + 1) / (self.sizes[arm] + 2 * self.shrinkage[arm])

    def score(self, arm: int, shares: np.ndarray) -> np.ndarray:
        """The score, before the cost is taken off, for values of (k + U) / (N + 1)."""
        return 0.5 + self.stretch(arm) * (self._tilted(arm, shares) - 0.5)

    def _tilted(self, arm: int, shares: np.ndarray) -> np.ndarray:
        if not self.tilts[arm]:
            return shares
        angle = np.arctan2(np.sqrt(shares), np.sqrt(1 - shares)) + self.tilts[arm]
        beyond = angle - np.clip(angle, 0, np.pi / 2)
        return np.sin(angle - beyond) ** 2 + beyond * abs(beyond)

    def offsets(self, arm: int, low: float, high: float) -> tuple[float, float]:
        size, tilt, shrinkage = self.sizes[arm], self.tilts[arm], self.shrinkage[arm]
        means = np.clip([low, high], 0, 1)
        dithered = means + np.array([-0.5, 0.5]) / max(size, 1)
        plain = shrinkage * (1 - 2 * dithered[::-1]) / (size + 2 * shrinkage)
        # The tilt moves a share most at one point, and less and less towards either end.
        ends = np.clip(means + np.array([-1, 1]) / (size + 1), 0, 1)
        shares = np.append(ends, np.clip(math.sin(math.pi / 4 - tilt / 2) ** 2, *ends))
        moves = self._tilted(arm, shares) - shares
        slack = 2 * tilt**2 * (min(ends[0], 1 - ends[1]) <= tilt**2)
        least, most = plain + self.stretch(arm) * np.array(
            [moves.min() - slack, moves.max() + slack]
        )
        return least, most

    def distance(self, arm: int, low: float, high: float, reach: float, lift: float) -> float:
        # The score is 1/2 + stretch * (mean - 1/2), plus the stretch times two small moves: from
        # the mean to the share, and from the share to the tilted share.
        stretch = self.stretch(arm)
        pull = max(abs((1 - stretch) * (0.5 - mean) + lift) for mean in (low, high))
        tilt = abs(self.tilts[arm])
        return pull + stretch * (reach + 1 / (self.sizes[arm] + 1) + tilt + tilt**2)

    def possible_choices(self) -> list[int]:
        """The choices, without those whose score can never be the highest."""
        lows, highs, known = self._intervals([np.array([0, size]) for size in self.sizes])
        floor = max(known, *(low[0] for low in lows))
        tops = [*(high[1] for high in highs), known]
        return [choice for choice in range(self.choices) if tops[choice] >= floor]

    def only(self, kept: Sequence[int]) -> "IndexRule":
        """The rule among just some of the choices."""
        arms = [choice for choice in kept if choice < len(self.sizes)]
        return IndexRule(
            sizes=tuple(self.sizes[arm] for arm in arms),
            status_quo=self.status_quo if len(arms) < len(kept) else None,
            shrinkage=tuple(self.shrinkage[arm] for arm in arms),
            tilts=tuple(self.tilts[arm] for arm in arms),
            costs=tuple(self.costs[choice] for choice in kept),
        )

    def confined(self, kept: Sequence[int], among: "IndexRule") -> "IndexRule":
        """This rule, changed to make only the choices `kept`, and as the rule `among` does."""
        if len(kept) == self.choices:
            return among
        shrinkage = np.array(self.shrinkage)
        tilts = np.zeros(len(self.sizes))
        arms = list(kept[: len(among.sizes)])
        shrinkage[arms] = among.shrinkage
        tilts[arms] = among.tilts
        costs = np.full(self.choices, max(among.costs) + _PROHIBITIVE)
        costs[list(kept)] = among.costs
        fields = (tuple(values.tolist()) for values in (shrinkage, tilts, costs))
        return IndexRule(self.sizes, self.status_quo, *fields)

    def kind(self, choice: int) -> object:
        return (
            self.tilts[choice : choice + 1],
            self.shrinkage[choice : choice + 1],
            self.costs[choice],
        )

    def _intervals(self, counts: Sequence[np.ndarray]) -> tuple[list, list, float]:
        """Each arm's edges less its cost, and the status quo's score or minus infinity."""
        edges = [np.subtract(self.edges(t, k), self.costs[t]) for t, k in enumerate(counts)]
        known = -math.inf if self.status_quo is None else self.status_quo - self.costs[-1]
        return [e[0] for e in edges], [e[1] for e in edges], known

    def decide(self, successes: Batch) -> Chances:
        lows, highs, known = self._intervals(list(successes.T))
        lows, highs = np.stack(lows, 1), np.stack(highs, 1)
        floor = np.maximum(lows.max(1, keepdims=True), known)
        lows, highs, contending = lows - floor, highs - floor, highs > floor
        keeps = np.clip((known - floor - lows) / (highs - lows), 0, 1).prod(1, keepdims=True)
        counts = contending.sum(1)
        wins = contending / np.maximum(counts, 1)[:, None]
        # Contenders with the same interval share alike. The other samples need an integral.
        uneven = (contending & (highs < highs.max(1, keepdims=True))).any(1)
        uneven |= (contending & (lows < np.where(contending, lows, -np.inf).max(1)[:, None])).any(1)
        for count in np.unique(counts[uneven]):
            rows = np.flatnonzero(uneven & (counts == count))
            for part in np.array_split(rows, math.ceil(len(rows) * count**3 / _WORK)):
                at = part[:, None], np.nonzero(contending[part])[1].reshape(-1, count)
                wins[at] = _highest_uniform(lows[at], highs[at])
        return np.hstack([(1 - keeps) * wins, keeps])[:, : self.choices]

    def averaged(
        self, distributions: Sequence[Distribution], sizes: Counts | None = None
    ) -> np.ndarray:
        """The probability of each choice, if the arms' successes have these distributions."""
        self.samples.require_sizes(sizes)
        lows, highs, known = self._intervals([each.counts for each in distributions])
        knots = [np.append(low, high[-1]) for low, high in zip(lows, highs)]
        totals = [np.append(0, each.chances.cumsum()) for each in distributions]
        floor = max(known, *(own[0] for own in knots))
        cuts = np.unique(np.maximum(np.concatenate(knots), floor))
        # Between cuts the integrand is a polynomial. With very many, it is also all but linear.
        points = len(knots) // 2 + 1 if len(cuts) * len(knots) ** 2 < 8 * _WORK else 1
        step = math.ceil(len(cuts) * len(knots) / (8 * _WORK))
        cuts = np.append(cuts[:-1:step], cuts[-1])
        nodes, weights = np.polynomial.legendre.leggauss(points)
        scores = cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2
        below = [np.interp(scores, *pair) + 1e-300 for pair in zip(knots, totals)]
        every, wins = math.prod(below), []
        for own, pair in zip(below, zip(knots, totals)):
            wins.append(np.diff(np.interp(cuts, *pair)) @ (every / own) @ weights / 2)
        wins.append(math.prod(np.interp(known, *pair) for pair in zip(knots, totals)))
        return np.array(wins[: self.choices]) / sum(wins)

    def reordered(self, order: tuple[int, ...]) -> "IndexRule":
        def moved(values: tuple) -> tuple:
            return (*(values[arm] for arm in order), *values[len(order) :])

        return IndexRule(
            moved(self.sizes),
            self.status_quo,
            *map(moved, (self.shrinkage, self.tilts, self.costs)),
        )

    def averaged_over(self, arms: Sequence[int]) -> "IndexRule":
        return self

    @classmethod
    def from_record(cls, record: dict) -> "IndexRule":
        sizes, known = counts_of(record["sizes"], "sizes"), record["status_quo"]
        fields = [
            tuple(numbers(record[name], name).tolist()) for name in ("shrinkage", "tilts", "costs")
        ]
        lengths = [len(sizes), len(sizes), len(sizes) + (known is not None)]
        if (
            [*map(len, fields)] != lengths
            or min(np.add(sizes, fields[0])) <= 0
            or min(fields[0]) < 0
        ):
            raise ValueError("its index rule is not one")
        return cls(sizes, None if known is None else float(known), *fields)

    def record(self) -> tuple[dict[str, object] | None, dict[str, np.ndarray]]:
        return dataclasses.asdict(self), {}


def _highest_uniform(lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """Which of some uniform variables is highest, given that it is above 0. No `low` is."""
    cuts = np.pad(np.sort(highs, 1), ((0, 0), (1, 0)))
    nodes, weights = np.polynomial.legendre.leggauss(highs.shape[1] // 2 + 1)
    widths = np.diff(cuts)[..., None]
    scores = (cuts[:, :-1, None] + widths * (nodes + 1) / 2).reshape(len(cuts), -1, 1)
    lows, highs = lows[:, None], highs[:, None]
    every = np.minimum((scores - lows) / (highs - lows), 1).prod(2, keepdims=True)
    hazards = (scores < highs) / (scores - lows)
    wins = ((widths * weights).reshape(scores.shape) * every * hazards).sum(1)
    return wins / wins.sum(1, keepdims=True)


class EmpiricalSuccess(AbstractScoreRule):
    """The highest sample mean, with ties split evenly."""

    def decide(self, successes: Batch) -> Chances:
        known = None if self.status_quo is None else np.asarray(self.status_quo)
        return np.asarray(
            empirical_success_table(SomeSamples(self.sizes, successes), known, "even")
        )
