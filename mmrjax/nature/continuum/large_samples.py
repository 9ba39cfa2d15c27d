"""The maximum regret of a score rule over all means, at any size.

The search goes through which choice is best, and through blocks of its mean. Within a block every
score's distribution is enclosed, so that only the rivals' gaps are left to search. The block with
the highest bound is halved until that no longer helps. docs/proofs.md has the argument.
"""

import dataclasses
import heapq
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.continuum import rivals as combine
from mmrjax.nature.continuum.envelopes import Envelope, Envelopes, Mesh, capped, shiftable
from mmrjax.nature.continuum.rivals import Rival, Strip
from mmrjax.numerics.binomial import OUT_OF_REACH, reach, variances
from mmrjax.rules.scores import AbstractScoreRule

# Rounding in sums of positive terms is far below this share of a bound.
_ROUNDING = 1e-6
# The default limit on work: about five seconds. It counts operations, so that results repeat.
WORK = 5.5e9
# Up to this many rivals with unknown means, every combination of their gaps is tried.
_MOST_COMBINED = 5
# Among more, arms share an envelope if their sizes are this close, and a bound if this close.
_SAME_ENVELOPE, _SAME_BOUND = 1.05, 2.0
# Rows for each of many rivals; and, at a precision of 1, combinations of rows and scores.
_MANY_ROWS, _COMBINATIONS, _COLUMNS = 40, 4000, 40
_ROUGH_ROWS, _MOST_ROWS = 120, 600
# A rival is nearly certain if its standard error is below this share of the largest.
_CERTAIN = 0.6
_ROUGH, _FAR_TOO_HIGH = 0.16, 1.3
_FINEST, _STILL_HIGH = 0.015, 0.97
# Rivals this many standard errors behind matter little.
_NEAR = 4.5
_FIRST_CUTS = np.array([0, 1, 2, 3, 4, 6, 8, 10, 12, 13, 14, 15]) / 16
_MOST_NODES = 2**14


class Effort(NamedTuple):
    """The precision to start at, and two ratios of the bounds.

    By default the search ends at the first, and raises its precision only while above the second.
    """

    precision: float
    ratio: float
    acceptable: float


def effort_for(trial: LargeTrial) -> Effort:
    sizes = trial.sizes
    if trial.caution != 1:
        return Effort(0.06, 1.02, 1.045)
    if trial.choices == 2:
        return Effort(0.04, 1.007, 1.009) if min(sizes) >= 100 else Effort(0.08, 1.02, 1.04)
    if len(sizes) <= 3:
        alike = max(sizes) <= 1.5 * min(sizes) and trial.status_quo is None
        return Effort(0.08, 1.03, 1.04) if alike else Effort(0.12, 1.1, 1.24)
    return Effort(0.08, 1.1, 1.3) if len(sizes) <= 6 else Effort(0.07, 1.3, 1.85)


class Block(NamedTuple):
    """A bound on regret where `best` is best and its mean is in a range. `means` are near the
    top."""

    negated: float
    best: int
    low: float
    high: float
    precision: float
    means: tuple[float, ...]
    is_finest: bool


@dataclasses.dataclass
class LevelSearch:
    """`work` counts about one operation on an array's entry, so that limits on it are
    repeatable."""

    trial: LargeTrial
    rule: AbstractScoreRule
    precision: float
    enough: float = 0.0
    work: float = 0.0

    def __post_init__(self) -> None:
        trial = self.trial
        self.many = len(trial.sizes) > _MOST_COMBINED + 1
        self.classes = self._classes(_SAME_ENVELOPE if len(trial.sizes) > 3 else 1)
        self.leaders = self._classes(_SAME_BOUND) if self.many else self.classes
        self.envelopes = Envelopes(self.rule)
        self.queue: list[Block] = []

    def _classes(self, ratio: float) -> list[list[int]]:
        """Choices that differ only in size, and by at most `ratio`."""
        trial, found = self.trial, {}
        for c in sorted(range(trial.choices), key=trial.size):
            key = trial.lows[c], trial.highs[c], trial.costs[c], c == trial.control
            lists = found.setdefault((key, c < len(trial.sizes), self.rule.kind(c)), [])
            if not lists or trial.size(c) > ratio * trial.size(lists[-1][0]):
                lists.append([])
            lists[-1].append(c)
        return [members for lists in found.values() for members in lists]

    @property
    def upper(self) -> float:
        ignored = 2 * OUT_OF_REACH * len(self.trial.sizes) * self.trial.largest_loss
        return min(-self.queue[0].negated * (1 + _ROUNDING) + ignored, self.trial.largest_loss)

    @property
    def spent(self) -> float:
        return self.work + self.envelopes.work

    @property
    def means(self) -> np.ndarray:
        """A state near the highest bound."""
        return np.array(self.queue[0].means)

    def narrow(self, most_work: float, deadline: float = math.inf, acceptable: float = 0.0) -> None:
        """Refine, at higher and higher precision, until a limit is reached or nothing is gained."""
        if not self.queue:
            self.start()
        while (
            self.refine(most_work, deadline)
            and self.precision > _FINEST
            and self.upper > acceptable
        ):
            self.precision *= 0.7

    def near(self, welfare: float) -> float:
        """About the highest regret where the best choice is worth this much. It is no bound."""
        blocks = []
        for best, *_ in self.leaders:
            low, high = self.trial.range_as_best(best)
            mean = min(max(welfare + self.trial.costs[best], low), high)
            blocks += [self.bound(best, mean, mean, self.precision)] * (low <= high)
        return -min(blocks).negated

    def start(self) -> None:
        for best, *_ in self.leaders:
            low, high = self.trial.range_as_best(best)
            cuts = _FIRST_CUTS[:: 1 if len(self.trial.sizes) > 3 else 2]
            cuts = [low, *cuts[(cuts > low) & (cuts < high)].tolist(), high]
            for block in zip(cuts, cuts[1:]) if low <= high else ():
                heapq.heappush(self.queue, self.bound(best, *block, self._precision_for(math.inf)))

    def refine(self, most_work: float, deadline: float) -> bool:
        """Halve blocks until the bound is low enough or a limit is reached; and say so if, before
        that, the precision is used up."""
        floor = 0.0  # The highest bound of a block that cannot be refined.
        while self.upper > self.enough:
            if -self.queue[0].negated <= floor * (1 + self.precision**2):
                return True
            if self.spent >= most_work or time.monotonic() >= deadline:
                break
            top = heapq.heappop(self.queue)
            # With few arms, going straight down finds a floor early, which spares the neighbours.
            while not (done := top.is_finest and top.precision <= self.precision):
                top, *others = sorted(self._children(top))
                for other in others:
                    heapq.heappush(self.queue, other)
                fallen = (
                    -top.negated <= max(self.enough, -_STILL_HIGH * self.queue[0].negated)
                    if self.queue
                    else False
                )
                if floor or fallen or len(self.trial.sizes) > 3 or self.spent >= most_work:
                    break
            floor = max(floor, -top.negated) if done else floor
            heapq.heappush(self.queue, top)
        return False

    def _precision_for(self, bound: float) -> float:
        """Caution multiplies a wide block's looseness, so many are halved, and roughly at first."""
        rough = self.trial.caution != 1 and bound > _FAR_TOO_HIGH * self.enough > 0
        return max(self.precision, _ROUGH * rough)

    def _children(self, block: Block) -> list[Block]:
        middle = (block.low + block.high) / 2
        halves = [(block.low, middle), (middle, block.high)]
        ranges = [(block.low, block.high)] if block.is_finest else halves
        precision = self.precision if block.is_finest else self._precision_for(-block.negated)
        children = (self.bound(block.best, *ends, precision) for ends in ranges)
        return [child._replace(negated=max(child.negated, block.negated)) for child in children]

    def _margins(self, choice: int, low: float, high: float) -> np.ndarray:
        """The rule's own, plus the part of the choice's cost that the rule does not take off."""
        ignored = np.subtract(self.trial.costs, self.rule.shifts)
        return np.add(self.rule.margins(choice, low, high), ignored[choice] - ignored.mean())

    def _mesh(self, low: float, high: float, precision: float) -> Mesh:
        trial, rule = self.trial, self.rule
        margin = max(abs(self._margins(c, 0, 1)).max() for c, *_ in self.classes)
        arms = [
            arm
            for members in self.classes
            for arm in {members[0], members[-1]}
            if arm < len(trial.sizes)
        ]
        offset = max(max(map(abs, rule.offsets(arm, 0, 1))) for arm in arms)
        smallest, far, variance, costs = min(trial.sizes), math.inf, 0.25, np.ptp(trial.costs)
        # Only rivals within reach matter. That limits their variance, and so their reach.
        for _ in range(3):
            nearby = variances(max(low - 2 * far - costs, min(trial.lows)), high + costs)[1]
            # Rounded up to a power of two, so that neighbouring blocks share their envelopes.
            variance = 2.0 ** math.ceil(math.log2(max(nearby, 1e-12)))
            far = margin + offset + reach(smallest, variance) + 1 / (smallest + 1)
        own = 2.0 ** math.ceil(math.log2(max(variances(low, high)[1], 1e-12)))
        scale, least = (
            math.sqrt((v + 0.25 / (n + 1)) / (n + 1))
            for v, n in ((variance, smallest), (own, max(trial.sizes)))
        )
        least *= trial.status_quo is None
        # A score that is nearly certain is bounded only to within a step, so it needs short ones.
        step = max(
            precision * least * (not margin),
            precision**2 * scale * (2 if len(trial.sizes) > 3 else 0.5),
        )
        step = min(step, max(trial.largest_gap * precision**2, precision**2 * scale / 16))
        step = 2.0 ** math.floor(math.log2(max(step, 2 * far / _MOST_NODES)) + 0.5)
        return Mesh(
            step,
            math.ceil(far / step) + 6,
            precision,
            scale,
            precision**2 * scale * (4 if len(trial.sizes) > 3 else 1),
        )

    def _enclosed(
        self, members: list[int], low: float, high: float, width: float, mesh: Mesh
    ) -> Envelope:
        """The envelope for a range of means, from the cells of this `width` that cover it."""
        least, most = self.trial.lows[members[0]], self.trial.highs[members[0]]
        low, high = np.clip([low, high], least, most) / width
        cells = np.arange(math.floor(low), max(math.ceil(high), math.floor(low) + 1))
        ranges = np.clip(width * np.c_[cells, cells + 1], least, most).tolist()
        return Envelope(*np.max([self.envelopes(tuple(members), a, b, mesh) for a, b in ranges], 0))

    def _steady(self, low: float, high: float, precision: float) -> float:
        """A range of means over which a distribution's shape hardly changes."""
        sizes = self.trial.sizes
        variance = max(variances(low, high)[1], 1 / (max(sizes) + 1) / 4)
        return variance * precision**2 * (14 if len(sizes) > 3 else 4)

    def bound(self, best: int, low: float, high: float, precision: float) -> Block:
        trial, mesh = self.trial, self._mesh(low, high, precision)
        step, half = mesh[:2]
        finest = self._steady(low, high, precision)
        width = 2.0 ** math.floor(math.log2(max(high - low, finest, step)))
        costs = np.ptp(trial.costs)
        around = low - 3 * half * step - costs, high + half * step + costs

        def enclosed(members: list[int], low: float, high: float, width: float) -> Envelope:
            below, above = self._enclosed(members, low, high, width, mesh)
            down, up = self._margins(members[0], *around) / step
            return Envelope(_moved(below, math.floor(down)), _moved(above, math.ceil(up)))

        own = next(members for members in self.leaders if best in members)
        leader = enclosed(own, low, high, width).below
        groups = [(m, len(m) - (m == own)) for m in self.classes if len(m) > (m == own)]
        strips = [self._strips(m, best, low, high, width, mesh, enclosed) for m, _ in groups]
        regret, gaps = self._together(groups, strips, leader, mesh)
        means = np.array(trial.lows)
        for (members, _), gap in zip(groups, gaps):
            means[members] = (low + high) / 2 - trial.costs[best] + trial.costs[members[0]] - gap
        means[best] = (low + high) / 2
        means = tuple(np.clip(means, trial.lows, trial.highs).tolist())
        # Beside an end of another choice's range, a block must also be narrow beside the gaps.
        if any(low - half * step < end < high + step for end in trial.ends_seen_from(best)):
            finest = min(finest, precision**2 * mesh.scale)
        regret = regret if regret >= 0 else math.inf  # Never trust a NaN.
        return Block(-regret, best, low, high, precision, means, high - low <= max(finest, step))

    def _strips(
        self,
        members: list[int],
        best: int,
        low: float,
        high: float,
        width: float,
        mesh: Mesh,
        enclosed: Callable,
    ) -> list[Strip]:
        """A rival's envelopes at every gap that leaves it a chance, in runs that share one."""
        trial, choice, (step, half) = self.trial, members[0], mesh[:2]
        low, high = (end + trial.costs[choice] - trial.costs[best] for end in (low, high))
        nearest = min(max(math.floor((low - trial.highs[choice]) / step), 0), 2 * half)
        farthest = min(max(math.ceil((high - trial.lows[choice]) / step), nearest), 2 * half)
        strips, last = [], nearest
        while last < farthest or not strips:
            # Far behind, a rival matters little, so its envelope may be rougher.
            while last * step > _NEAR * mesh.scale and 2 * width < last * step:
                width *= 2
            steady = self._steady(high - last * step, high - last * step, mesh.precision)
            cell = max(width, 2.0 ** math.floor(math.log2(steady)))
            first, last = last, min(last + round(cell / step), farthest)
            below, above = enclosed(members, low - last * step, high - first * step, cell)
            below, above = shiftable(below), shiftable(above[::-1])[::-1]
            # Gap and chance both move between two rows, and their product bulges by this much.
            bulge = np.maximum.accumulate(-np.diff(np.pad(above, 1, "edge"))[::-1])[::-1][:-1]
            tails = trial.caution_for(best) * np.stack([above, bulge * step / 4])
            tails, below = np.pad(tails, ((0, 0), (0, last))), np.pad(below, (0, last), "maximum")
            strips.append(Strip(step * np.arange(first, last + 1), tails[:, first:], below[first:]))
        return strips

    def _together(
        self,
        groups: list[tuple[list[int], int]],
        strips: list[list[Strip]],
        leader: np.ndarray,
        mesh: Mesh,
    ) -> tuple[float, list[float]]:
        """A bound on regret, and about where each group of rivals is worst."""
        alone = [combine.one_rival(leader, own) for own in strips]
        counts = [count for _, count in groups]
        worst = [
            float(own[0].gaps[0] + mesh.step * regrets.argmax())
            for own, regrets in zip(strips, alone)
        ]
        peaks = [float(regrets.max()) for regrets in alone]
        self.work += sum(len(s) * (150 * len(leader) + 5e5) for s in strips)
        if sum(counts) == 1 or not max(peaks):
            return max(peaks), worst
        negligible = mesh.precision**2 * max(peaks) / 8
        rivals, leader, left_out = combine.trimmed(leader, strips, alone, counts, negligible)
        self.work += 45 * sum(rival.costs.size for rival in rivals)
        precision, unknown = mesh.precision, len(self.trial.sizes) - 1
        columns = math.ceil(len(leader) * precision / (_COLUMNS if unknown < 3 else _COLUMNS / 9))
        columns = math.ceil(columns / 3) if self.many else columns
        leader = capped(combine.thinned(leader[:, None], columns)[:, 0])
        rivals = [rival.with_fewer_scores(columns) for rival in rivals]
        rough = [
            rival.with_fewer_gaps(math.ceil(len(rival.gaps) / _ROUGH_ROWS), False)
            for rival in rivals
        ]
        ceiling = min(
            combine.worst_to_beat(leader, rough, counts) + left_out, float(np.dot(peaks, counts))
        )
        self.work += 2e4 * len(leader) * len(rivals)
        if ceiling <= self.enough:
            return ceiling, worst

        rows = _MANY_ROWS if self.many else (_COMBINATIONS / precision**2) ** (1 / max(unknown, 2))
        errors = [0.5 / math.sqrt(self.trial.size(members[0]) + 1) for members, _ in groups]
        strides = [math.ceil(len(rival.gaps) / min(rows, _MOST_ROWS)) for rival in rivals]

        def fewer(smooth: bool) -> list[Rival]:
            return [
                rival.with_fewer_gaps(stride, smooth and stride * mesh.step < 2 * error).or_absent()
                for rival, stride, error in zip(rivals, strides, errors)
            ]

        if self.many:
            return min(
                self._many(groups, fewer(True), leader, peaks, worst) + left_out, ceiling
            ), worst
        certain = sum(counts) == 2 and max(errors) < _CERTAIN * 0.5 / math.sqrt(
            min(self.trial.sizes) + 1
        )
        for smooth in (True, False)[: 1 + certain]:
            listed = [rival for rival, count in zip(fewer(smooth), counts) for _ in range(count)]
            ceilings = None if smooth else combine.two_nearly_certain(leader, *listed)
            regret, gaps, work = combine.every_combination(leader, listed, ceilings)
            self.work += work + 15 * sum(rival.costs.size for rival in rivals)
            if regret + left_out < ceiling:
                ceiling, worst = regret + left_out, [gaps[i - 1] for i in np.cumsum(counts)]
            if ceiling <= self.enough:
                break
        return ceiling, worst

    def _many(
        self,
        groups: list,
        rivals: list[Rival],
        leader: np.ndarray,
        peaks: list[float],
        worst: list[float],
    ) -> float:
        """The sum of bounds for rivals of like size, as each does best with the others away."""
        sizes, left, regret = (
            [self.trial.size(m[0]) + 1 for m, _ in groups],
            set(range(len(groups))),
            0.0,
        )
        while left:
            least = min(sizes[i] for i in left)
            alike = sorted(i for i in left if sizes[i] <= _SAME_BOUND * least)
            left, count = left - set(alike), sum(groups[i][1] for i in alike)
            bound = sum(groups[i][1] * peaks[i] for i in alike)
            if count > 1:
                rows = Rival(*map(np.concatenate, zip(*(rivals[i] for i in alike))))
                together, gap, work = combine.all_alike(leader, rows, count)
                bound, self.work = min(bound, together), self.work + work
                for i in alike:
                    worst[i] = gap
            regret += bound
        return regret


def _moved(values: np.ndarray, places: int) -> np.ndarray:
    """`values` moved to the right, or the left if `places` is negative."""
    return values[np.clip(np.arange(len(values)) - places, 0, len(values) - 1)]


def bracket(
    trial: LargeTrial, rule: AbstractScoreRule, enough: float = 0.0
) -> tuple[float, float, np.ndarray]:
    """Bounds on a rule's maximum regret, and a state where it is at least the lower one."""
    effort = effort_for(trial)
    search, best = LevelSearch(trial, rule, effort.precision, enough), (0.0, np.array(trial.lows))

    def regret(means: np.ndarray) -> tuple[float, np.ndarray]:
        means = np.clip(means, trial.lows, trial.highs)
        return float(rule.least_chances(means) @ trial.losses(means)), means

    with threadpool_limits(1, "blas"):
        search.start()
        for work in (WORK / 5, WORK, 0):
            lead = (search.means - trial.costs).max() - (search.means - trial.costs)
            # The bound is flat, so its top may be far from the level where variance is highest.
            centred = search.means + 0.5 - search.means.mean()
            shifts = (0, 0.15, -0.15, 0.3)
            states = (means + x * lead for means in (search.means, centred) for x in shifts)
            best = max(best, *map(regret, states), key=lambda pair: pair[0])
            search.enough = enough or effort.ratio * best[0]
            search.narrow(work, acceptable=enough or effort.acceptable * best[0])
    return best[0], search.upper, best[1]
