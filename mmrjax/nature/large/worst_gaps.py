"""The least of the bounds in `rival_bounds.py`, each on as many rows and nodes as is affordable."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large import rival_bounds
from mmrjax.nature.large.groups import SAME_BOUND
from mmrjax.nature.large.lines import Line
from mmrjax.nature.large.meshes import Mesh
from mmrjax.nature.large.rival_bounds import Worst
from mmrjax.nature.large.rivals import GapRun, Rival, RivalGroup, Trimmed, trimmed

# Each part that is trimmed off may add this share of precision^2 to the bound.
_NEGLIGIBLE = 1 / 8
# Nodes that are kept, at a precision of 1. Combining three or more arms is dear, so they keep
# fewer. The bound for many rivals is cheaper again, and keeps this many times as many.
_NODES = 40
_NODES_IF_DEAR = _NODES / 9
_DEAR_ARMS = 3
_MORE_NODES_FOR_MANY = 3
# Combinations of rows, at a precision of 1.
_COMBINATIONS = 4000
# Rows that a rival keeps: at most, for the quick bound, and among many rivals.
_MOST_ROWS = 600
_QUICK_ROWS = 120
_ROWS_AMONG_MANY = 40
# Rows are mixed if they are under this many standard errors apart. Otherwise covering is tighter.
_MIXED_WITHIN = 2
# A rival is nearly certain if its standard error is below this share of the largest.
_NEARLY_CERTAIN = 0.6
# The work for a run of gaps and for each of its nodes, for each entry of the rows to trim and to
# thin it, and for each node of a rival in the quick bound.
_WORK_PER_RUN = 5e5
_WORK_PER_RUN_NODE = 150
_WORK_TO_TRIM = 45
_WORK_TO_THIN = 15
_WORK_PER_QUICK_NODE = 2e4


class LikeRivals(NamedTuple):
    """A `number` of rivals that share their `runs`. None has fewer units than `size`."""

    number: int
    size: float
    runs: Sequence[GapRun]

    @property
    def error(self) -> float:
        return _largest_error(self.size)


class GapSearch:
    """Bounds one block's regret over all gaps. A bound that is low `enough` is not improved."""

    def __init__(
        self, trial: LargeTrial, groups: Sequence[LikeRivals], mesh: Mesh, many: bool, enough: float
    ) -> None:
        self.trial = trial
        self.groups = groups
        self.numbers = [group.number for group in groups]
        self.mesh = mesh
        self.many = many
        self.enough = enough
        self.work = 0.0

    def worst(self, best: Line) -> Worst:
        """A bound on regret, with a gap for each group."""
        alone = [rival_bounds.one_rival(best, group.runs) for group in self.groups]
        runs = sum(len(group.runs) for group in self.groups)
        self.work += runs * (_WORK_PER_RUN + _WORK_PER_RUN_NODE * len(best))
        peaks = [float(regrets.max()) for regrets in alone]
        gaps = [
            float(group.runs[0].gaps[0] + self.mesh.step * regrets.argmax())
            for group, regrets in zip(self.groups, alone)
        ]
        # Lemma 4.12: each rival does best when the others are absent.
        bound = float(np.dot(peaks, self.numbers))
        if sum(self.numbers) == 1 or bound == 0:
            return Worst(bound, gaps, self.work)

        table = self._table(best, alone, _NEGLIGIBLE * self.mesh.precision**2 * max(peaks))
        for near, own_gaps in self._bounds_for(table, peaks, gaps):
            total = near + table.left_out  # Lemma 4.13.
            if total < bound or self.many:  # Many rivals' own worst gaps are no guide together.
                gaps = own_gaps
            bound = min(bound, total)
            if bound <= self.enough:
                break
        return Worst(bound, gaps, self.work)

    def _bounds_for(
        self, table: Trimmed, peaks: Sequence[float], gaps: list[float]
    ) -> Iterator[tuple[float, list[float]]]:
        """Bounds on the regret from the table's rivals, with their gaps. The cheapest is first."""
        yield self._quick_bound(table), gaps
        if self.many:
            yield self._by_size(table, peaks, gaps)
            return
        yield self._combined(table, may_mix=True)
        noisiest = _largest_error(min(self.trial.sizes))
        are_certain = all(group.error < _NEARLY_CERTAIN * noisiest for group in self.groups)
        if sum(self.numbers) == 2 and are_certain:
            yield self._combined(table, may_mix=False)

    def _table(self, best: Line, alone: Sequence[np.ndarray], negligible: float) -> Trimmed:
        """Lemmas 4.13 and 4.14a. The rows that matter, on fewer nodes."""
        groups = [RivalGroup(own.number, own.runs, row) for own, row in zip(self.groups, alone)]
        table = trimmed(best, groups, negligible)
        self.work += _WORK_TO_TRIM * sum(rival.costs.size for rival in table.rivals)
        arms = sum(group.number for group in self.groups if math.isfinite(group.size))
        nodes = _NODES if arms < _DEAR_ARMS else _NODES_IF_DEAR
        stride = math.ceil(len(table.best) * self.mesh.precision / nodes)
        if self.many:
            stride = math.ceil(stride / _MORE_NODES_FOR_MANY)
        return table.with_fewer_nodes(stride)

    def _quick_bound(self, table: Trimmed) -> float:
        rivals = [rival.covering_fewer_gaps(_stride(rival, _QUICK_ROWS)) for rival in table.rivals]
        self.work += _WORK_PER_QUICK_NODE * len(table.best) * len(rivals)
        return rival_bounds.largest_winning_gap(table.best, rivals, self.numbers)

    def _with_fewer_gaps(self, table: Trimmed, rows: float, may_mix: bool) -> list[Rival]:
        """Lemma 4.14. Each group's rival with about so many `rows`, and one for being absent."""
        rivals = []
        for group, rival in zip(self.groups, table.rivals):
            stride = _stride(rival, rows)
            if may_mix and stride * self.mesh.step < _MIXED_WITHIN * group.error:
                fewer = rival.mixing_fewer_gaps(stride)
            else:
                fewer = rival.covering_fewer_gaps(stride)
            rivals.append(fewer.or_absent())
        return rivals

    def _combined(self, table: Trimmed, may_mix: bool) -> tuple[float, list[float]]:
        """Lemma 4.15. With two rivals whose rows are not mixed, also Lemma 4.17b."""
        lengths = np.repeat([len(rival.gaps) for rival in table.rivals], self.numbers)
        rows = _affordable_rows(lengths, _COMBINATIONS / self.mesh.precision**2)
        each_rival = []
        for rival, number in zip(self._with_fewer_gaps(table, rows, may_mix), self.numbers):
            each_rival += [rival] * number
        ceilings = None if may_mix else rival_bounds.two_nearly_certain(table.best, *each_rival)
        found = rival_bounds.every_combination(table.best, each_rival, ceilings)
        self.work += found.work + _WORK_TO_THIN * sum(rival.costs.size for rival in table.rivals)
        last_of_each_group = np.cumsum(self.numbers) - 1
        return found.bound, [found.gaps[last] for last in last_of_each_group]

    def _by_size(
        self, table: Trimmed, peaks: Sequence[float], gaps: Sequence[float]
    ) -> tuple[float, list[float]]:
        """Lemma 4.16, for each set of rivals of like size. The bounds add, by Lemma 4.12."""
        rivals = self._with_fewer_gaps(table, _ROWS_AMONG_MANY, may_mix=True)
        gaps = list(gaps)
        total = 0.0
        for alike in _of_like_size([group.size for group in self.groups]):
            number = sum(self.numbers[i] for i in alike)
            bound = sum(self.numbers[i] * peaks[i] for i in alike)
            if number > 1:
                all_rows = _pooled([rivals[i] for i in alike])
                found = rival_bounds.all_alike(table.best, all_rows, number)
                self.work += found.work
                bound = min(bound, found.bound)
                for i in alike:
                    gaps[i] = found.gaps[0]
            total += bound
        return total, gaps


def _largest_error(size: float) -> float:
    """About a sample mean's standard error at a mean of 1/2. A status quo has none."""
    return 0.5 / math.sqrt(size + 1)


def _stride(rival: Rival, rows: float) -> int:
    return math.ceil(len(rival.gaps) / min(rows, _MOST_ROWS))


def _affordable_rows(lengths: np.ndarray, combinations: float) -> float:
    """The rows that each rival may keep. Those that have fewer leave more for the others."""
    rows = combinations
    for done, length in enumerate(np.sort(lengths)):
        rows = combinations ** (1 / (len(lengths) - done))
        if length > rows:
            break
        combinations /= length
    return rows


def _of_like_size(sizes: Sequence[float]) -> list[list[int]]:
    """The places in `sizes`, in sets whose sizes are within SAME_BOUND of their least."""
    sets: list[list[int]] = []
    for place in sorted(range(len(sizes)), key=sizes.__getitem__):
        if sets and sizes[place] + 1 <= SAME_BOUND * (sizes[sets[-1][0]] + 1):
            sets[-1].append(place)
        else:
            sets.append([place])
    return sets


def _pooled(rivals: Sequence[Rival]) -> Rival:
    """A rival that may take any row of any of these."""
    return Rival(
        gaps=np.concatenate([rival.gaps for rival in rivals]),
        costs=np.concatenate([rival.costs for rival in rivals]),
        below=np.concatenate([rival.below for rival in rivals]),
    )
