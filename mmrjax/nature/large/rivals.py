"""A rival as rows on the mesh, one pair for each listed gap, and ways to make do with fewer.

Scores are measured from the best welfare. At a node x, a row of `costs` bounds the gap times the
chance that the rival scores at least x. A row of `below` bounds the chance that it scores at most
x. These are C and F of Lemma 4.3, by which regret rises with both and is linear in each rival's
pair of rows. A rival's `costs` are what choosing it loses, and not the trial's costs of treatment.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from mmrjax.nature.large.lines import CERTAIN, Envelope, Line, capped, falling, shiftable, thinned

ByGap = Float[np.ndarray, " rows"]
Rows = Float[np.ndarray, "rows nodes"]


class Rival(NamedTuple):
    """Whatever its gap, the rival's true rows are at most a mixture of two neighbours here."""

    gaps: ByGap
    costs: Rows
    below: Rows

    def or_absent(self) -> "Rival":
        """With a last row for being too far behind to matter: it costs nothing and blocks none.

        That row's gap of 1 puts the rival at its lowest mean in the state that is reported.
        """
        one_more_row = ((0, 1), (0, 0))
        return Rival(
            gaps=np.append(self.gaps, 1),
            costs=np.pad(self.costs, one_more_row),
            below=np.pad(self.below, one_more_row, constant_values=1),
        )

    def with_fewer_nodes(self, stride: int) -> "Rival":
        """Lemma 4.14a. Each row on every so many nodes, and above what it was."""
        costs = falling(self.costs).T
        # Read from the right a row of costs rises, and its own highest value is its cap.
        from_the_right = capped(thinned(costs, stride)[::-1], top=costs[0] * CERTAIN)
        below = capped(thinned(self.below.T, stride))
        return Rival(self.gaps, from_the_right[::-1].T, below.T)

    def mixing_fewer_gaps(self, stride: int) -> "Rival":
        """Lemma 4.14b. Every so many rows, raised until each row is below a mixture of two."""
        costs = thinned(self.costs, stride)
        # The first axis is now that of the gaps, along which a chance to score low rises too.
        below = capped(thinned(self.below, stride))
        kept = np.minimum(np.arange(len(costs)) * stride, len(self.gaps) - 1)
        return Rival(self.gaps[kept], falling(costs), np.maximum.accumulate(below, 1))

    def covering_fewer_gaps(self, stride: int) -> "Rival":
        """Lemma 4.14c. The maxima of runs of rows, so that one row alone covers gap and rows."""
        firsts = np.arange(0, len(self.gaps), stride)
        # A run ends with the next one's first row, as a gap may lie between the two.
        lasts = np.minimum(firsts + stride, len(self.gaps) - 1)

        def maxima(rows: np.ndarray) -> np.ndarray:
            return np.maximum(np.maximum.reduceat(rows, firsts), rows[lasts])

        below = np.maximum.accumulate(maxima(self.below), 1)
        return Rival(maxima(self.gaps), falling(maxima(self.costs)), below)


class GapRun(NamedTuple):
    """A rival's rows for gaps that are a step apart and share an envelope.

    Each row is the last one moved by a node, so row i starts at entry i of each line. Its costs
    are gaps[i] * above + bulge.
    """

    gaps: ByGap
    above: Float[np.ndarray, " entries"]
    bulge: Float[np.ndarray, " entries"]
    below: Float[np.ndarray, " entries"]

    def rows(self, count: int, first_node: int, nodes: int) -> Rival:
        """The first `count` rows, from `first_node` on, of a mesh with so many `nodes`."""
        gaps = self.gaps[:count]

        def moved(line: np.ndarray) -> Rows:
            return sliding_window_view(line[first_node:], nodes - first_node)[: len(gaps)]

        costs = gaps[:, None] * moved(self.above) + moved(self.bulge)
        return Rival(gaps, costs, moved(self.below))


def gap_run(envelope: Envelope, first: int, last: int, step: float) -> GapRun:
    """Lemma 4.11. Rows for the gaps from `first` to `last` steps, that cover all gaps between.

    Between two listed gaps, gap times tail exceeds its chord by at most step * drop / 4.
    """
    below = shiftable(envelope.below)
    above = shiftable(envelope.above[::-1])[::-1]
    drop_before = -np.diff(above, prepend=above[0])
    bulge = falling(drop_before) * step / 4
    # By Lemma 4.6, a rival that can win has no score beyond the mesh.
    return GapRun(
        gaps=step * np.arange(first, last + 1),
        above=np.pad(above, (0, last))[first:],
        bulge=np.pad(bulge, (0, last))[first:],
        below=np.pad(below, (0, last), "maximum")[first:],
    )


def joined(runs: Sequence[np.ndarray]) -> np.ndarray:
    """The rows of neighbouring runs in one array. They share a gap, whose row must serve both."""
    rows = np.concatenate([runs[0], *(run[1:] for run in runs[1:])])
    joint = 0
    for run, following in zip(runs, runs[1:]):
        joint += len(run) - 1
        rows[joint] = np.maximum(rows[joint], following[0])
    return rows


class RivalGroup(NamedTuple):
    """A `number` of rivals that share their `runs`, and what one costs `alone` at each gap."""

    number: int
    runs: Sequence[GapRun]
    alone: ByGap


class Trimmed(NamedTuple):
    """Regret is at most `left_out` plus that from these `rivals` against this line of the best."""

    best: Line
    rivals: list[Rival]
    left_out: float

    def with_fewer_nodes(self, stride: int) -> "Trimmed":
        """Lemma 4.14a, for the best and for each rival."""
        best = capped(thinned(self.best[:, None], stride)[:, 0])
        rivals = [rival.with_fewer_nodes(stride) for rival in self.rivals]
        return Trimmed(best, rivals, self.left_out)


def trimmed(best: Line, groups: Sequence[RivalGroup], negligible: float) -> Trimmed:
    """Lemma 4.13. Leave out the gaps and the nodes that hardly matter.

    R <= (regret from the rest) + (what each far rival costs alone) + P(the best scores below the
    first node) * (the largest gap that is kept).
    """
    per_rival = negligible / sum(group.number for group in groups)
    left_out = 0.0
    lengths = []
    largest_gap = 0.0
    for group in groups:
        first_far = 1 + int(np.flatnonzero(group.alone > per_rival).max(initial=0))
        left_out += group.number * group.alone[first_far:].max(initial=0)
        # The first far row is kept too, for the gaps between it and the one before.
        gaps = joined([run.gaps for run in group.runs])[: first_far + 1]
        lengths.append(len(gaps))
        largest_gap = max(largest_gap, gaps[-1])

    first_node = max(int(np.count_nonzero(best * largest_gap <= negligible)) - 1, 0)
    left_out += best[first_node] * largest_gap
    rivals = [
        _first_rows(group.runs, length, first_node, len(best))
        for group, length in zip(groups, lengths)
    ]

    # Nothing is added for the highest nodes, as every bound charges what lies beyond its last.
    beyond = sum(group.number * rival.costs.max(0) for group, rival in zip(groups, rivals))
    nodes = int(np.count_nonzero(beyond > negligible)) + 2
    rivals = [Rival(gaps, costs[:, :nodes], below[:, :nodes]) for gaps, costs, below in rivals]
    return Trimmed(best[first_node:][:nodes], rivals, float(left_out))


def _first_rows(runs: Sequence[GapRun], count: int, first_node: int, nodes: int) -> Rival:
    parts = []
    for run in runs:
        parts.append(run.rows(count, first_node, nodes))
        count -= len(run.gaps) - 1
        if count <= 0:
            break
    return Rival(
        gaps=joined([part.gaps for part in parts]),
        costs=joined([part.costs for part in parts]),
        below=joined([part.below for part in parts]),
    )
