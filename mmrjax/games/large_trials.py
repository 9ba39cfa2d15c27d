"""A trial that can be bounded without a table: fixed sizes, and a range for each mean."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from mmrjax.games.obstacles import obstacle
from mmrjax.games.parts import Parts
from mmrjax.numerics.binomial import reach, variances
from mmrjax.numerics.rounding import EPS
from mmrjax.rules.holds import NO_CEILING, NO_FLOOR
from mmrjax.rules.index_rule import IndexRule

# Tuned against an arm whose mean is known. Large arms need none, and follow their sample means.
_SHRINKAGE = 0.3
_TINY_SHRINKAGE = {0: 0.5, 1: 0.22}
_UNSHRUNK = 2000
# A lead of this many standard errors shows in a sample.
_CLEAR_LEAD = 2


@dataclasses.dataclass(frozen=True)
class LargeTrial:
    """Choice c has a mean from `lows[c]` to `highs[c]`, and is worth that less `costs[c]`.

    The last choice is the status quo, if there is one. Where the `control` is best, a loss counts
    `caution` times.
    """

    sizes: tuple[int, ...]
    status_quo: float | None
    lows: tuple[float, ...]
    highs: tuple[float, ...]
    costs: tuple[float, ...]
    caution: float = 1.0
    control: int | None = None

    @property
    def choices(self) -> int:
        return len(self.lows)

    @property
    def is_plain(self) -> bool:
        """Whether every choice is an arm with any mean, and there are no costs and no caution."""
        has_free_means = max(self.lows) == 0 and min(self.highs) == 1
        has_costs = any(self.costs)
        return self.status_quo is None and has_free_means and not has_costs and self.caution == 1

    def size(self, choice: int) -> float:
        return self.sizes[choice] if choice < len(self.sizes) else math.inf

    def caution_for(self, best: int) -> float:
        return self.caution if best == self.control else 1.0

    def losses(self, means: np.ndarray) -> np.ndarray:
        """Each choice's loss, along the last axis."""
        welfare = means - self.costs
        caution = np.where(welfare.argmax(-1) == self.control, self.caution, 1)
        return caution[..., None] * (welfare.max(-1, keepdims=True) - welfare)

    @property
    def largest_gap(self) -> float:
        gaps = np.subtract.outer(
            np.subtract(self.highs, self.costs), np.subtract(self.lows, self.costs)
        )
        return float(gaps[~np.eye(self.choices, dtype=bool)].max())

    @property
    def largest_loss(self) -> float:
        return max(self.caution, 1) * self.largest_gap * (1 + 1e-15) + 1e-15

    def sample_means(self, arm: int) -> tuple[float, float]:
        """The range of the arm's sample mean, unless that is out of reach of its true mean."""
        low = self.lows[arm]
        high = self.highs[arm]
        within = reach(self.sizes[arm], float(variances(low, high)[1]))
        return max(low - within, 0.0), min(high + within, 1.0)

    @property
    def contested(self) -> tuple[float, float]:
        """The range of welfare in which the best choice can have a close rival."""
        floor = float(np.subtract(self.lows, self.costs).max())
        second_highest = float(np.sort(np.subtract(self.highs, self.costs))[-2])
        return floor, max(second_highest, floor)

    def contested_variance(self, arm: int) -> float:
        """The highest variance of one of the arm's outcomes, where its welfare is contested."""
        low, high = np.add(self.contested, self.costs[arm])
        return float(variances(low, high)[1])

    @property
    def contenders(self) -> list[int]:
        """The choices that are left without those that another is sure to match or beat."""
        lows = np.subtract(self.lows, self.costs)
        highs = np.subtract(self.highs, self.costs)
        surest = max(range(self.choices), key=lambda choice: (lows[choice], highs[choice], choice))
        can_beat_it = highs > lows[surest] + self.rounding
        return [choice for choice in range(self.choices) if can_beat_it[choice] or choice == surest]

    @property
    def well_measured(self) -> list[int]:
        """The choice that can be beaten by least, and those long enough to show that they do."""
        leads = [self.lead_of_others([choice]) for choice in range(self.choices)]
        safest = int(np.argmin(leads))

        def can_show_it(arm: int) -> bool:
            error = math.sqrt(self.contested_variance(arm) / (self.sizes[arm] + 1))
            return _CLEAR_LEAD * error <= leads[safest]

        arms = len(self.sizes)
        return [c for c in range(self.choices) if c == safest or c >= arms or can_show_it(c)]

    def lead_of_others(self, kept: Sequence[int]) -> float:
        """The most regret that comes of the choices not `kept` being better than all that are."""
        others = np.delete(np.subtract(self.highs, self.costs), kept)
        assured = np.subtract(self.lows, self.costs)[list(kept)].max()
        lead = others.max(initial=-math.inf) - assured + self.rounding
        # Caution weighs only a loss against the control, so none where that is always kept.
        caution = 1 if self.control in kept else max(self.caution, 1)
        return caution * max(float(lead), 0)

    @property
    def rounding(self) -> float:
        """More than the rounding of a difference in welfare."""
        return 4 * EPS * (1 + max(self.costs))

    def only(self, kept: Sequence[int]) -> "LargeTrial":
        """The trial with just some of the choices, two or more."""
        if len(kept) == self.choices:
            return self
        arms = len(self.sizes)
        return LargeTrial(
            sizes=tuple(self.sizes[choice] for choice in kept if choice < arms),
            status_quo=self.status_quo if arms in kept else None,
            lows=tuple(self.lows[choice] for choice in kept),
            highs=tuple(self.highs[choice] for choice in kept),
            costs=tuple(self.costs[choice] for choice in kept),
        )

    def range_as_best(self, best: int) -> tuple[float, float]:
        """The means at which a choice can be the best. There are none if low exceeds high."""
        needed = np.subtract(self.lows, self.costs).max() + self.costs[best]
        return max(
            self.lows[best],
            min(float(needed), self.highs[best]) if needed <= self.highs[best] + 1e-15 else 2.0,
        ), self.highs[best]

    def ends_seen_from(self, best: int) -> list[float]:
        """The means of `best` at which it ties with an end of another choice's range."""
        return [
            end - self.costs[c] + self.costs[best]
            for c in range(self.choices)
            for end in (self.lows[c], self.highs[c])
            if c != best and (0 < end < 1 or self.costs[c] != self.costs[best])
        ]


def cautious_threshold(caution: float) -> tuple[float, float, float]:
    """In the normal limit and in standard errors: the lead that the control's rival needs, and the
    worst gaps with the control ahead and behind (Tetenov 2012)."""
    from scipy.optimize import brentq
    from scipy.special import log_ndtr

    gaps = np.geomspace(0.01, 50, 4000)

    def regrets(lead: float) -> np.ndarray:
        return np.log(gaps) + log_ndtr(np.array([[-lead], [lead]]) - gaps)

    lead = brentq(lambda x: np.diff(regrets(x).max(1))[0] - math.log(caution), -40, 40)
    return lead, *gaps[regrets(lead).argmax(1)]  # pyright: ignore


def shrinkage_for(size: int) -> float:
    """The imagined successes, and as many failures, that are added to an arm of this size."""
    if size >= _UNSHRUNK:
        return 0.0
    return _TINY_SHRINKAGE.get(size, _SHRINKAGE)


def index_rule(trial: LargeTrial, restraint: float = 0.0) -> IndexRule:
    """The rule that holds back an arm by `restraint` times its standard error."""
    errors = 0.5 / np.sqrt(np.add(trial.sizes, 1.0))
    tilts = -restraint * (errors - (errors.min() if trial.status_quo is None else 0))
    return IndexRule(
        sizes=trial.sizes,
        status_quo=trial.status_quo,
        shrinkage=tuple(map(shrinkage_for, trial.sizes)),
        tilts=tuple(tilts.tolist()),
        costs=trial.costs,
        floors=(NO_FLOOR,) * len(trial.sizes),
        ceilings=(NO_CEILING,) * len(trial.sizes),
    )


def large_trial(parts: Parts) -> LargeTrial:
    box, status_quo = parts.states.region.box, parts.states.status_quo
    payoff = parts.payoff.linear
    costs = payoff and payoff.costs
    assert box and payoff and costs is not None and obstacle(parts) is None
    known = () if status_quo is None else (float(status_quo),)
    lows, highs = ((*map(float, ends), *known) for ends in box)
    sizes = tuple(count - 1 for count in parts.design.counts)
    return LargeTrial(
        sizes,
        known[0] if known else None,
        lows,
        highs,
        tuple((costs - costs.min()).tolist()),
        1.0 if payoff.caution is None else float(payoff.caution),
        None if payoff.caution is None else payoff.control,
    )
