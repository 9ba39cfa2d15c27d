"""The score rule that large trials are decided by."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from mmrjax.numerics.arrays import numbers
from mmrjax.numerics.binomial import Distribution
from mmrjax.rules.holds import NO_CEILING, NO_FLOOR, Hold, Scores, highest_held
from mmrjax.rules.samples import Counts, counts_of
from mmrjax.rules.scores import AT_ONCE, AbstractScoreRule, Batch, Chances

# A cost that is more than any two scores differ by.
_PROHIBITIVE = 100.0


@dataclasses.dataclass(frozen=True, repr=False)
class IndexRule(AbstractScoreRule):
    """Chooses the highest score, which is (k + U - 1/2 + s) / (N + 2s) with U uniform on [0, 1].

    U is averaged out. That splits ties evenly, so for equal arms this is empirical success. An
    arm's `shrinkage` s pulls its score towards 1/2. Its `tilt` moves it along the scale
    arcsin(sqrt(x)), where standard errors do not depend on the mean. Below its `floor` and above
    its `ceiling` the score all but stops moving. Its choice's cost is taken off.
    """

    shrinkage: tuple[float, ...]
    tilts: tuple[float, ...]
    costs: tuple[float, ...]
    floors: tuple[float, ...]
    ceilings: tuple[float, ...]
    contiguous = True

    def edges(self, arm: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = (self.score(arm, k / (self.sizes[arm] + 1)) for k in (counts, counts + 1))
        return low, high

    @property
    def shifts(self) -> tuple[float, ...]:
        return self.costs

    def hold(self, choice: int) -> Hold:
        is_arm = choice < len(self.sizes)
        return Hold(self.floors[choice], self.ceilings[choice]) if is_arm else Hold()

    def stretch(self, arm: int) -> float:
        return (self.sizes[arm] + 1) / (self.sizes[arm] + 2 * self.shrinkage[arm])

    def score(self, arm: int, shares: np.ndarray) -> np.ndarray:
        """The free score, before the cost is taken off, for values of (k + U) / (N + 1)."""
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
        free = pull + stretch * (reach + 1 / (self.sizes[arm] + 1) + tilt + tilt**2)
        # A score that is held lies between the free score and the ceiling or floor.
        return max(free, high - lift - self.ceilings[arm], self.floors[arm] + lift - low)

    def possible_choices(self) -> list[int]:
        """The choices, without those whose score can never be the highest."""
        extremes = np.outer([0, 1], self.sizes)
        lows, highs = map(self._final, self._free_intervals(extremes))
        floor = max(self._known, lows[0].max())
        tops = [*highs[1], self._known]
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
            floors=tuple(self.floors[arm] for arm in arms),
            ceilings=tuple(self.ceilings[arm] for arm in arms),
        )

    def confined(self, kept: Sequence[int], among: "IndexRule") -> "IndexRule":
        """This rule, changed to make only the choices `kept`, and as the rule `among` does."""
        if len(kept) == self.choices:
            return among
        arms = list(kept[: len(among.sizes)])

        def merged(own: Sequence[float], theirs: Sequence[float], at: list[int]) -> tuple:
            values = np.array(own, float)
            values[at] = theirs
            return tuple(values.tolist())

        prohibitive = [max(among.costs) + _PROHIBITIVE] * self.choices
        return dataclasses.replace(
            self,
            shrinkage=merged(self.shrinkage, among.shrinkage, arms),
            tilts=merged(self.tilts, among.tilts, arms),
            costs=merged(prohibitive, among.costs, list(kept)),
            floors=merged(self.floors, among.floors, arms),
            ceilings=merged(self.ceilings, among.ceilings, arms),
        )

    def kind(self, choice: int) -> object:
        return (
            self.tilts[choice : choice + 1],
            self.shrinkage[choice : choice + 1],
            self.floors[choice : choice + 1],
            self.ceilings[choice : choice + 1],
            self.costs[choice],
        )

    @property
    def _known(self) -> float:
        """The status quo's score less its cost, or minus infinity."""
        return -math.inf if self.status_quo is None else self.status_quo - self.costs[-1]

    @property
    def _holds(self) -> Hold:
        return Hold(np.array(self.floors), np.array(self.ceilings))

    def _free_intervals(self, successes: Batch) -> tuple[Scores, Scores]:
        lows, highs = zip(*(self.edges(arm, counts) for arm, counts in enumerate(successes.T)))
        return np.stack(lows, 1), np.stack(highs, 1)

    def _final(self, free: Scores) -> Scores:
        return self._holds.held(free) - self.costs[: len(self.sizes)]

    def decide(self, successes: Batch) -> Chances:
        lows, highs = self._free_intervals(successes)
        chances = self._among_uniform(self._final(lows), self._final(highs))
        # A score whose interval holds its floor or ceiling is not uniform.
        arms = len(self.sizes)
        costs = np.array(self.costs[:arms])
        bent = np.flatnonzero(self._holds.bends_between(lows, highs))
        step = max(AT_ONCE // (4 * arms**2), 1)
        for first in range(0, len(bent), step):
            rows = bent[first : first + step]
            wins = highest_held(self._holds, lows[rows], highs[rows], costs, self._known)
            keeps = np.maximum(1 - wins.sum(1, keepdims=True), 0)
            every = np.hstack([wins, keeps])[:, : self.choices]
            chances[rows] = every / every.sum(1, keepdims=True)
        return chances

    def _among_uniform(self, lows: Scores, highs: Scores) -> Chances:
        known = self._known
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
            for part in np.array_split(rows, math.ceil(len(rows) * count**3 / AT_ONCE)):
                at = part[:, None], np.nonzero(contending[part])[1].reshape(-1, count)
                wins[at] = _highest_uniform(lows[at], highs[at])
        return np.hstack([(1 - keeps) * wins, keeps])[:, : self.choices]

    def averaged(
        self, distributions: Sequence[Distribution], sizes: Counts | None = None
    ) -> np.ndarray:
        """The probability of each choice, if the arms' successes have these distributions."""
        self.samples.require_sizes(sizes)
        edges = [self.edges(arm, each.counts) for arm, each in enumerate(distributions)]
        free = [np.append(lows, highs[-1]) for lows, highs in edges]
        totals = [np.append(0, each.chances.cumsum()) for each in distributions]
        knots, totals = self.final_curves(free, totals)
        known = self._known
        floor = max(known, *(own[0] for own in knots))
        cuts = np.unique(np.maximum(np.concatenate(knots), floor))
        # Between cuts the integrand is a polynomial. With very many, it is also all but linear.
        points = len(knots) // 2 + 1 if len(cuts) * len(knots) ** 2 < 8 * AT_ONCE else 1
        step = math.ceil(len(cuts) * len(knots) / (8 * AT_ONCE))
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

        fields = self.shrinkage, self.tilts, self.costs, self.floors, self.ceilings
        return IndexRule(moved(self.sizes), self.status_quo, *map(moved, fields))

    def averaged_over(self, arms: Sequence[int]) -> "IndexRule":
        return self

    @classmethod
    def from_record(cls, record: dict) -> "IndexRule":
        sizes = counts_of(record["sizes"], "sizes")
        known = None if record["status_quo"] is None else float(record["status_quo"])
        # Version 2 of the file has no floors or ceilings.
        record = {"floors": [NO_FLOOR] * len(sizes), "ceilings": [NO_CEILING] * len(sizes)} | record

        def field(name: str, length: int = len(sizes)) -> tuple[float, ...]:
            values = numbers(record[name], name)
            if values.shape != (length,):
                raise ValueError(f"its index rule has the wrong number of {name}")
            return tuple(values.tolist())

        rule = cls(
            sizes=sizes,
            status_quo=known,
            shrinkage=field("shrinkage"),
            tilts=field("tilts"),
            costs=field("costs", len(sizes) + (known is not None)),
            floors=field("floors"),
            ceilings=field("ceilings"),
        )
        scores_rise = min(rule.shrinkage) >= 0 and min(np.add(sizes, rule.shrinkage)) > 0
        if not scores_rise or np.greater(rule.floors, rule.ceilings).any():
            raise ValueError("its index rule is not one")
        return rule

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
