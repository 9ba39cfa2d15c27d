"""The nodes on which a block's scores are enclosed.

The proof needs only that they reach far enough, which is Lemma 4.6. Any step gives a true bound.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large.groups import Groups, one_of_each_size
from mmrjax.nature.large.lines import Line
from mmrjax.numerics.binomial import reach, variances
from mmrjax.rules.scores import AbstractScoreRule

# Rivals this many standard errors behind matter little.
NEAR = 4.5
# With more nodes than this, one block would take much of a search's work.
_MOST_NODES = 2**14
# Nodes beyond the farthest score. The proof needs one, and the rest let an envelope fall to 0.
_SPARE_NODES = 6
# The reach is narrowed this often at most, while each round takes it below this share.
_ROUNDS = 12
_STILL_FALLING = 0.95
# Where gaps are small beside the scale, they set the step, down to this share of the scale.
_LEAST_GAP = 1 / 16
# A variance counts as at least this, so that it has a logarithm.
_LEAST_VARIANCE = 1e-12


class _Fineness(NamedTuple):
    """Multiples of precision^2. The first two are of the scale, and the last of the variance."""

    step: float
    shift: float
    width: float


# More arms have wider brackets and dearer blocks, so each source of error may be about 4 times
# as large.
_FOR_FEW_ARMS = _Fineness(step=0.5, shift=1, width=4)
_FOR_MORE_ARMS = _Fineness(step=2, shift=4, width=14)


class Mesh(NamedTuple):
    """The nodes `step * (-half ... half)`. Errors should stay near `precision ** 2` of `scale`.

    The scale is the largest standard error. A bound may be loose by `shift` sideways, if that
    makes it cheaper.
    """

    step: float
    half: int
    precision: float
    scale: float
    shift: float

    @property
    def nodes(self) -> Line:
        return self.step * np.arange(-self.half, self.half + 1)


class Meshes:
    """Chooses the mesh for each block of one trial and rule."""

    def __init__(self, trial: LargeTrial, rule: AbstractScoreRule, groups: Groups) -> None:
        self.trial = trial
        self.rule = rule
        self.groups = groups
        self.fineness = _FOR_FEW_ARMS if groups.has_few_arms else _FOR_MORE_ARMS
        self.largest_margin = float(np.abs(list(groups.margins.values())).max())
        self.distinct_arms = [
            arm for group in groups.rivals for arm in one_of_each_size(trial.sizes, group)
        ]
        # Each group's smallest and largest arm are enough to judge standard errors by.
        ends = {end for group in groups.rivals for end in (group[0], group[-1])}
        self.extreme_arms = sorted(end for end in ends if end < len(trial.sizes))

    def for_block(self, best: int, low: float, high: float, precision: float) -> Mesh:
        """Lemma 4.6. Nodes that span the scores of the best, and of each rival that can beat it."""
        group = self.groups.of_the_best(best)
        own_arms = one_of_each_size(self.trial.sizes, group)
        rival_arms = [arm for arm in self.distinct_arms if (arm,) != group]
        own_reach = self._farthest(own_arms, low, high)
        rivals_reach, rivals_variance = self._reach_of_rivals(rival_arms, low, high, own_reach)
        farthest = max(own_reach, rivals_reach)

        own_variance = variance_above(low, high)
        errors = [self._error(arm, own_variance) for arm in own_arms]
        errors += [self._error(arm, rivals_variance) for arm in rival_arms]
        scale = max(errors)
        step = self._step(best, low, own_variance, scale, precision)
        step = max(step, 2 * farthest / _MOST_NODES)
        # Multiples of a power of two are exact, and neighbouring blocks share them.
        step = 2.0 ** math.floor(math.log2(step) + 0.5)
        half = math.ceil(farthest / step) + _SPARE_NODES
        return Mesh(step, half, precision, scale, precision**2 * scale * self.fineness.shift)

    def _reach_of_rivals(
        self, arms: Sequence[int], low: float, high: float, own_reach: float
    ) -> tuple[float, float]:
        """Lemma 4.6. How far from its mean a rival that can win may score, and its variance.

        A rival cannot win from further behind than the two reaches. That limits its mean, which
        limits its variance, which lowers its reach again.
        """
        costs = np.ptp(self.trial.costs)
        highest = high + costs
        lowest = min(self.trial.lows)
        rivals_reach = math.inf
        for _ in range(_ROUNDS):
            earlier = rivals_reach
            lowest = max(low - own_reach - earlier - costs, min(self.trial.lows))
            rivals_reach = self._farthest(arms, lowest, highest)
            if rivals_reach >= _STILL_FALLING * earlier:
                break
        return rivals_reach, variance_above(lowest, highest)

    def _farthest(self, arms: Sequence[int], low: float, high: float) -> float:
        """How far these arms' scores, margins included, can lie from a mean in this range."""
        trial = self.trial
        variance = variance_above(low, high)
        distance = 0.0
        for arm in arms:
            least = min(max(low, trial.lows[arm]), trial.highs[arm])
            most = min(max(high, trial.lows[arm]), trial.highs[arm])
            within = reach(trial.sizes[arm], variance)
            own = self.rule.distance(arm, least, most, within, self.groups.lifts[arm])
            distance = max(distance, own)
        return distance + self.largest_margin

    def _error(self, arm: int, variance: float) -> float:
        """About the standard error of an arm's score."""
        cell = 1 / (self.trial.sizes[arm] + 1)
        return math.sqrt((variance + cell / 4) * cell) * min(self.rule.stretch(arm), 1)

    def largest_error(self, low: float, high: float) -> float:
        """About the largest standard error of a score, at means in this range."""
        variance = variance_above(low, high)
        return max(self._error(arm, variance) for arm in self.extreme_arms)

    def _step(
        self, best: int, low: float, variance: float, scale: float, precision: float
    ) -> float:
        """The distance between nodes at which errors are about `precision ** 2` of the `scale`."""
        # A jump or a margin is bounded only to within a step, so it needs short ones.
        step = precision**2 * scale * self.fineness.step
        if self.largest_margin == 0 and not self._is_near_status_quo(best, low, scale):
            # A smooth distribution is off by the square of the step.
            sharpest = min(self._error(arm, variance) for arm in self.extreme_arms)
            step = max(step, precision * sharpest)
        return min(step, precision**2 * max(self.trial.largest_gap, _LEAST_GAP * scale))

    def _is_near_status_quo(self, best: int, low: float, scale: float) -> bool:
        trial = self.trial
        if trial.status_quo is None:
            return False
        lead = (low - trial.costs[best]) - (trial.status_quo - trial.costs[-1])
        return lead < NEAR * scale

    def width_of_one_shape(self, low: float, high: float, mesh: Mesh) -> float:
        """How far a mean in this range can move while its score's distribution hardly changes."""
        least_variance = 1 / (max(self.trial.sizes) + 1) / 4
        variance = max(variances(low, high)[1], least_variance)
        width = variance * mesh.precision**2 * self.fineness.width
        # A shrunken score does not follow its mean, so its distance from that changes too.
        lag = 1 - min(self.rule.stretch(arm) for arm in self.extreme_arms)
        if lag > 0:
            return min(width, 2 * mesh.precision**2 * mesh.scale / lag)
        return width


def variance_above(low: float, high: float) -> float:
    """The largest variance at these means, rounded up so that neighbouring blocks share a mesh."""
    _, variance = variances(low, high)
    return 2.0 ** math.ceil(math.log2(max(variance, _LEAST_VARIANCE)))
