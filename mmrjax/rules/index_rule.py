"""The score rule that large trials are decided by. The lemmas are those of docs/proofs.md."""

import dataclasses
import math
from collections.abc import Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float

from mmrjax.numerics.arrays import numbers
from mmrjax.numerics.binomial import Distribution
from mmrjax.rules.holds import NO_CEILING, NO_FLOOR, Curve, Hold, Scores
from mmrjax.rules.samples import Counts, counts_of
from mmrjax.rules.score_chances import AT_ONCE, highest_held, highest_on_curves, highest_uniform
from mmrjax.rules.scores import AbstractScoreRule, Batch, Chances

Entry = TypeVar("Entry")

# A cost that is more than any two scores differ by.
_PROHIBITIVE = 100.0
# After a count, a held score's distribution has this many knots: two edges, a floor and a ceiling.
_KNOTS = 4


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

    def score(self, arm: int, shares: np.ndarray) -> np.ndarray:
        """The free score, before the cost is taken off, for `shares` (k + U) / (N + 1)."""
        return 0.5 + self.stretch(arm) * (self._tilted(arm, shares) - 0.5)

    def stretch(self, arm: int) -> float:
        return (self.sizes[arm] + 1) / (self.sizes[arm] + 2 * self.shrinkage[arm])

    def _tilted(self, arm: int, shares: np.ndarray) -> np.ndarray:
        """sin^2 of the share's angle plus the tilt. Past 0 and 1 it goes on as a parabola."""
        if self.tilts[arm] == 0:
            return shares
        angle = np.arctan2(np.sqrt(shares), np.sqrt(1 - shares)) + self.tilts[arm]
        beyond = angle - np.clip(angle, 0, np.pi / 2)
        return np.sin(angle - beyond) ** 2 + beyond * abs(beyond)

    def edges(self, arm: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells = self.sizes[arm] + 1
        return self.score(arm, counts / cells), self.score(arm, (counts + 1) / cells)

    def hold(self, choice: int) -> Hold:
        if choice == len(self.sizes):
            return Hold()
        return Hold(self.floors[choice], self.ceilings[choice])

    @property
    def shifts(self) -> tuple[float, ...]:
        return self.costs

    def kind(self, choice: int) -> Hashable:
        if choice == len(self.sizes):
            return self.costs[choice]
        return self.tilts[choice], self.shrinkage[choice], self.hold(choice), self.costs[choice]

    def offsets(self, arm: int, low: float, high: float) -> tuple[float, float]:
        """Lemma 4.5. With M = (k + U - 1/2) / N,

        score - M = s (1 - 2M) / (N + 2s) + stretch * (tilted share - share).
        """
        size = self.sizes[arm]
        shrinkage = self.shrinkage[arm]
        low = min(max(low, 0), 1)
        high = min(max(high, 0), 1)
        half_a_count = 0.5 / max(size, 1)

        def pull(dithered_mean: float) -> float:
            return shrinkage * (1 - 2 * dithered_mean) / (size + 2 * shrinkage)

        least_move, greatest_move = self._moves_by_tilt(arm, low, high)
        least = pull(high + half_a_count) + self.stretch(arm) * least_move
        greatest = pull(low - half_a_count) + self.stretch(arm) * greatest_move
        return least, greatest

    def _moves_by_tilt(self, arm: int, low: float, high: float) -> tuple[float, float]:
        """Lemma 4.5. Bounds on tilted share - share, for sample means from `low` to `high`.

        The move is a sine wave in the angle, so it is extreme at an end or at the crest. Within
        tilt^2 of 0 or 1, the parabola can take it up to 2 tilt^2 from that wave.
        """
        tilt = self.tilts[arm]
        cell = 1 / (self.sizes[arm] + 1)
        first = max(low - cell, 0)
        last = min(high + cell, 1)
        crest = math.sin(math.pi / 4 - tilt / 2) ** 2
        shares = np.array([first, last, min(max(crest, first), last)])
        moves = self._tilted(arm, shares) - shares
        off_the_wave = 0.0
        if min(first, 1 - last) <= tilt**2:
            off_the_wave = 2 * tilt**2
        return moves.min() - off_the_wave, moves.max() + off_the_wave

    def distance(self, arm: int, low: float, high: float, reach: float, lift: float) -> float:
        """Lemma 4.5. For the free score,

        score + lift - mean = (1 - stretch) (1/2 - mean) + lift + stretch * (tilted share - mean).
        """
        stretch = self.stretch(arm)
        tilt = abs(self.tilts[arm])
        pull = max(abs((1 - stretch) * (0.5 - mean) + lift) for mean in (low, high))
        to_the_share = reach + 1 / (self.sizes[arm] + 1)
        to_the_tilted_share = to_the_share + tilt + tilt**2
        free = pull + stretch * to_the_tilted_share
        # A score that is held lies between the free score and the ceiling or floor.
        held_down = high - lift - self.ceilings[arm]
        held_up = self.floors[arm] + lift - low
        return max(free, held_down, held_up)

    @property
    def _known(self) -> float:
        """The status quo's score less its cost, or minus infinity."""
        if self.status_quo is None:
            return -math.inf
        return self.status_quo - self.costs[-1]

    @property
    def _holds(self) -> Hold:
        return Hold(np.array(self.floors), np.array(self.ceilings))

    def _free_intervals(self, successes: Batch) -> tuple[Scores, Scores]:
        edges = [self.edges(arm, counts) for arm, counts in enumerate(successes.T)]
        lows, highs = zip(*edges)
        return np.stack(lows, 1), np.stack(highs, 1)

    def _final(self, free: Scores) -> Scores:
        return self._holds.held(free) - self.costs[: len(self.sizes)]

    def decide(self, successes: Batch) -> Chances:
        lows, highs = self._free_intervals(successes)
        chances = highest_uniform(self._final(lows), self._final(highs), self._known)
        chances = chances[:, : self.choices]
        # A score whose interval holds its floor or ceiling is not uniform.
        bent = np.flatnonzero(self._holds.bends_between(lows, highs))
        batch = max(AT_ONCE // (_KNOTS * len(self.sizes) ** 2), 1)
        for first in range(0, len(bent), batch):
            rows = bent[first : first + batch]
            chances[rows] = self._among_held(lows[rows], highs[rows])
        return chances

    def _among_held(self, lows: Scores, highs: Scores) -> Chances:
        costs = np.array(self.costs[: len(self.sizes)])
        wins = highest_held(self._holds, lows, highs, costs, self._known)
        known_wins = np.maximum(1 - wins.sum(1, keepdims=True), 0)
        chances = np.hstack([wins, known_wins])[:, : self.choices]
        return chances / chances.sum(1, keepdims=True)

    def averaged(
        self, distributions: Sequence[Distribution], sizes: Counts | None = None
    ) -> Float[np.ndarray, " choices"]:
        """The probability of each choice, if the arms' successes have these distributions."""
        self.samples.require_sizes(sizes)
        free = []
        for arm, law in enumerate(distributions):
            lows, highs = self.edges(arm, law.counts)
            free.append(Curve(np.append(lows, highs[-1]), np.append(0, law.chances.cumsum())))
        return highest_on_curves(self.final_curves(free), self._known)[: self.choices]

    def averaged_over(self, arms: Sequence[int]) -> "IndexRule":
        return self

    def possible_choices(self) -> list[int]:
        """The choices, without those whose score can never be the highest."""
        none_and_all_succeed = np.outer([0, 1], self.sizes)
        lows, highs = self._free_intervals(none_and_all_succeed)
        assured = max(self._known, self._final(lows)[0].max())
        highest = [*self._final(highs)[1], self._known]
        return [choice for choice in range(self.choices) if highest[choice] >= assured]

    def only(self, kept: Sequence[int]) -> "IndexRule":
        """The rule among just some of the choices, in the order given. A status quo stays last."""
        arms = [choice for choice in kept if choice < len(self.sizes)]
        return IndexRule(
            sizes=_taken(self.sizes, arms),
            status_quo=self.status_quo if len(self.sizes) in kept else None,
            shrinkage=_taken(self.shrinkage, arms),
            tilts=_taken(self.tilts, arms),
            costs=_taken(self.costs, kept),
            floors=_taken(self.floors, arms),
            ceilings=_taken(self.ceilings, arms),
        )

    def reordered(self, order: tuple[int, ...]) -> "IndexRule":
        return self.only([*order, *range(len(order), self.choices)])

    def confined(self, kept: Sequence[int], among: "IndexRule") -> "IndexRule":
        """This rule, changed to make only the choices `kept`, and as the rule `among` does."""
        if len(kept) == self.choices:
            return among
        arms = kept[: len(among.sizes)]
        prohibitive = [max(among.costs) + _PROHIBITIVE] * self.choices
        return dataclasses.replace(
            self,
            shrinkage=_replaced(self.shrinkage, arms, among.shrinkage),
            tilts=_replaced(self.tilts, arms, among.tilts),
            costs=_replaced(prohibitive, kept, among.costs),
            floors=_replaced(self.floors, arms, among.floors),
            ceilings=_replaced(self.ceilings, arms, among.ceilings),
        )

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "IndexRule":
        sizes = counts_of(record["sizes"], "sizes")
        arms = len(sizes)
        status_quo = None
        choices = arms
        if record["status_quo"] is not None:
            status_quo = float(record["status_quo"])
            choices = arms + 1
        # Version 2 of the file has no floors or ceilings.
        record = {"floors": [NO_FLOOR] * arms, "ceilings": [NO_CEILING] * arms} | record

        def field(name: str, length: int) -> tuple[float, ...]:
            values = numbers(record[name], name)
            if values.shape != (length,):
                raise ValueError(f"its index rule has the wrong number of {name}")
            return tuple(values.tolist())

        rule = cls(
            sizes=sizes,
            status_quo=status_quo,
            shrinkage=field("shrinkage", arms),
            tilts=field("tilts", arms),
            costs=field("costs", choices),
            floors=field("floors", arms),
            ceilings=field("ceilings", arms),
        )
        scores_rise = min(rule.shrinkage) >= 0 and min(np.add(sizes, rule.shrinkage)) > 0
        if not scores_rise or np.greater(rule.floors, rule.ceilings).any():
            raise ValueError("its index rule is not one")
        return rule

    def record(self) -> tuple[dict[str, object] | None, dict[str, np.ndarray]]:
        return dataclasses.asdict(self), {}


def _taken(values: Sequence[Entry], places: Sequence[int]) -> tuple[Entry, ...]:
    return tuple(values[place] for place in places)


def _replaced(
    values: Sequence[float], places: Sequence[int], new: Sequence[float]
) -> tuple[float, ...]:
    result = np.array(values, float)
    result[list(places)] = new
    return tuple(result.tolist())
