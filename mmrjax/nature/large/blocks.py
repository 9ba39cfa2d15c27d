"""A bound on a score rule's regret in one block: one choice is best, with its mean in a range.

Within a block every score's distribution is enclosed, so that only the rivals' gaps are left to
search. docs/proofs.md has the argument.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large import rivals as combine
from mmrjax.nature.large.envelopes import Envelope, Envelopes, Mesh, capped, shiftable
from mmrjax.nature.large.rivals import Rival, Strip
from mmrjax.numerics.binomial import reach, variances
from mmrjax.rules.scores import AbstractScoreRule

# Up to this many rivals with unknown means, every combination of their gaps is tried.
_MOST_COMBINED = 5
# Among more, arms share an envelope if their sizes are this close, and a bound if this close.
_SAME_ENVELOPE, _SAME_BOUND = 1.05, 2.0
# Rows for each of many rivals; and, at a precision of 1, combinations of rows and scores.
_MANY_ROWS, _COMBINATIONS, _COLUMNS = 40, 4000, 40
_ROUGH_ROWS, _MOST_ROWS = 120, 600
# A rival is nearly certain if its standard error is below this share of the largest.
_CERTAIN = 0.6
# Rivals this many standard errors behind matter little.
_NEAR = 4.5
_MOST_NODES = 2**14
# The mesh's reach is narrowed this often at most, while each round takes it below this share.
_MESH_ROUNDS = 12
_STILL_FALLING = 0.95


class Block(NamedTuple):
    """`bound` holds where choice `best` is best, with a mean from `low` to `high`.

    Regret is about highest at `means`. Halving a block that `is_finest` would not lower its bound.
    """

    bound: float
    best: int
    low: float
    high: float
    precision: float
    means: tuple[float, ...]
    is_finest: bool


@dataclasses.dataclass
class BlockBounds:
    """Bounds blocks. One whose rough bound is low `enough` gets no closer look.

    `work` counts about one operation on an array's entry, so that limits on it are repeatable.
    """

    trial: LargeTrial
    rule: AbstractScoreRule
    enough: float = 0.0
    work: float = 0.0

    def __post_init__(self) -> None:
        trial = self.trial
        self.many = len(trial.sizes) > _MOST_COMBINED + 1
        self.classes = self._classes(_SAME_ENVELOPE if len(trial.sizes) > 3 else 1)
        self.leaders = self._classes(_SAME_BOUND) if self.many else self.classes
        arms = len(trial.sizes)
        ends = {end for members in self.classes for end in (members[0], members[-1])}
        self.extreme_arms = sorted(arm for arm in ends if arm < arms)
        # Every arm's sample mean lies within these levels, unless it is out of reach.
        levels = np.array([trial.sample_means(arm) for arm in range(arms)])
        self.margins = {
            members[0]: self.rule.margins(members[0], levels.min(), levels.max())
            for members in self.classes
        }
        self.margin = float(np.abs(list(self.margins.values())).max())
        self.lifts = self._lifts()
        self.envelopes = Envelopes(self.rule, self.lifts)

    def _lifts(self) -> tuple[float, ...]:
        """What to add to each score, so that taking off the trial's costs gives the rule's choice.

        A number common to all changes no choice. It is chosen to keep scores near their means.
        """
        trial = self.trial
        lifts = np.subtract(trial.costs, self.rule.shifts)
        if trial.status_quo is not None:
            return tuple((lifts - lifts[-1]).tolist())
        longest = int(np.argmax(trial.sizes))
        middle = (trial.lows[longest] + trial.highs[longest]) / 2
        pull = (1 - self.rule.stretch(longest)) * (0.5 - middle)
        return tuple((lifts - lifts[longest] - pull).tolist())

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
    def spent(self) -> float:
        return self.work + self.envelopes.work

    def _mesh(self, best: int, low: float, high: float, precision: float) -> Mesh:
        """Nodes that cover every score that matters, where the best mean is in this range."""
        trial = self.trial
        own = _power_of_two_above(variances(low, high)[1])
        leader = next(members for members in self.leaders if best in members)
        leading = [arm for arm in self.extreme_arms if arm in leader]
        rivals = [arm for arm in self.extreme_arms if arm != best or len(leader) > 1]
        ahead = self._farthest(leading, (low, high), own)
        costs = np.ptp(trial.costs)
        behind = math.inf
        variance = own
        # Only rivals within reach of the best matter. That limits their variance, and so their
        # reach.
        for _ in range(_MESH_ROUNDS):
            nearby = max(low - ahead - behind - costs, min(trial.lows)), high + costs
            variance = _power_of_two_above(variances(*nearby)[1])
            earlier = behind
            behind = self._farthest(rivals, nearby, variance)
            if behind >= _STILL_FALLING * earlier:
                break
        far = max(ahead, behind)
        errors = [self._error(arm, own) for arm in leading]
        scale = max(errors + [self._error(arm, variance) for arm in rivals])
        step = self._step(best, low, own, scale, precision)
        step = 2.0 ** math.floor(math.log2(max(step, 2 * far / _MOST_NODES)) + 0.5)
        shift = precision**2 * scale * (4 if len(trial.sizes) > 3 else 1)
        return Mesh(step, math.ceil(far / step) + 6, precision, scale, shift)

    def _farthest(self, arms: list[int], means: tuple[float, float], variance: float) -> float:
        return self.margin + max((self._distance(arm, means, variance) for arm in arms), default=0)

    def _distance(self, arm: int, means: tuple[float, float], variance: float) -> float:
        """How far an arm's score can lie from a mean in this range, unless out of reach."""
        trial = self.trial
        size = trial.sizes[arm]
        within = reach(size, variance) + 1 / (size + 1)
        low, high = (min(max(mean, trial.lows[arm]), trial.highs[arm]) for mean in means)
        return self.rule.distance(arm, low, high, within, self.lifts[arm])

    def _error(self, arm: int, variance: float) -> float:
        """About the standard error of an arm's score."""
        cell = 1 / (self.trial.sizes[arm] + 1)
        return math.sqrt((variance + cell / 4) * cell) * min(self.rule.stretch(arm), 1)

    def _step(
        self, best: int, low: float, variance: float, scale: float, precision: float
    ) -> float:
        """The distance between nodes at which errors are about `precision ** 2` of the `scale`."""
        trial = self.trial
        # A score that is nearly certain is bounded only to within a step, so it needs short ones.
        step = precision**2 * scale * (2 if len(trial.sizes) > 3 else 0.5)
        known = -math.inf if trial.status_quo is None else trial.status_quo - trial.costs[-1]
        is_near_status_quo = low - trial.costs[best] - known < _NEAR * scale
        if not is_near_status_quo and not self.margin:
            sharpest = min(self._error(arm, variance) for arm in self.extreme_arms)
            step = max(step, precision * sharpest)
        return min(step, precision**2 * max(trial.largest_gap, scale / 16))

    def _enclosed(
        self, members: list[int], low: float, high: float, width: float, mesh: Mesh
    ) -> Envelope:
        """The envelope for a range of means, from the cells of this `width` that cover it."""
        least, most = self.trial.lows[members[0]], self.trial.highs[members[0]]
        low, high = np.clip([low, high], least, most) / width
        cells = np.arange(math.floor(low), max(math.ceil(high), math.floor(low) + 1))
        ranges = np.clip(width * np.c_[cells, cells + 1], least, most).tolist()
        return Envelope(*np.max([self.envelopes(tuple(members), a, b, mesh) for a, b in ranges], 0))

    def _steady(self, low: float, high: float, mesh: Mesh) -> float:
        """A range of means over which a distribution's shape hardly changes."""
        sizes = self.trial.sizes
        variance = max(variances(low, high)[1], 1 / (max(sizes) + 1) / 4)
        width = variance * mesh.precision**2 * (14 if len(sizes) > 3 else 4)
        # A shrunken score does not follow its mean, so its distance from that changes too.
        lag = 1 - min(self.rule.stretch(arm) for arm in self.extreme_arms)
        if lag > 0:
            return min(width, 2 * mesh.precision**2 * mesh.scale / lag)
        return width

    def bound(self, best: int, low: float, high: float, precision: float) -> Block:
        trial, mesh = self.trial, self._mesh(best, low, high, precision)
        step, half = mesh[:2]
        finest = self._steady(low, high, mesh)
        width = 2.0 ** math.floor(math.log2(max(high - low, finest, step)))

        def enclosed(members: list[int], low: float, high: float, width: float) -> Envelope:
            below, above = self._enclosed(members, low, high, width, mesh)
            down, up = np.divide(self.margins[members[0]], step)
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
        return Block(regret, best, low, high, precision, means, high - low <= max(finest, step))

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
        # A shrunken score shows only this share of a gap.
        shown = min(self.rule.stretch(choice), 1) if choice < len(trial.sizes) else 1
        while last < farthest or not strips:
            variance = _power_of_two_above(variances(low - last * step, high)[1])
            error = max(self._error(arm, variance) for arm in self.extreme_arms)
            near = _NEAR * min(error, mesh.scale)
            # Far behind, a rival matters little, so its envelope may be rougher.
            while last * step > near and 2 * width < shown * last * step:
                width *= 2
            steady = self._steady(high - last * step, high - last * step, mesh)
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
        precision = mesh.precision
        unknown = sum(count for members, count in groups if members[0] < len(self.trial.sizes))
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

        rows = _MANY_ROWS if self.many else _most_rows(rivals, counts, _COMBINATIONS / precision**2)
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


def _most_rows(rivals: list[Rival], counts: list[int], combinations: float) -> float:
    """The rows that each rival may keep. Those that have fewer leave more for the others."""
    lengths = np.sort(np.repeat([len(rival.gaps) for rival in rivals], counts))
    rows = combinations
    for done, length in enumerate(lengths):
        rows = combinations ** (1 / (len(lengths) - done))
        if length > rows:
            break
        combinations /= length
    return rows


def _power_of_two_above(variance: float) -> float:
    """Variances are rounded up, so that neighbouring blocks share their envelopes."""
    return 2.0 ** math.ceil(math.log2(max(variance, 1e-12)))


def _moved(values: np.ndarray, places: int) -> np.ndarray:
    """`values` moved to the right, or the left if `places` is negative."""
    return values[np.clip(np.arange(len(values)) - places, 0, len(values) - 1)]
