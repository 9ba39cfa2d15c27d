"""Bounds on a score rule's maximum regret, where only a few counts are within reach.

With rare outcomes, a trial of thousands has a few dozen counts that matter on each arm. The rule is
written out for those, and bounded on cells of means by Lemma 4.23.
"""

import math
from collections.abc import Sequence

import numpy as np

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large import mean_cells
from mmrjax.nature.large.mean_cells import Bracket, Lattice
from mmrjax.numerics.contractions import contract
from mmrjax.rules.scores import AbstractScoreRule

# The most entries in one array, which takes about a second to fill and multiply.
_MOST_ENTRIES = 4e6
# Widths of a cell to try, in standard errors. A bound is too high by about twice the width.
_WIDTHS = np.geomspace(0.005, 0.2, 17)
# A range of fewer standard errors is cut as if it had this many, so that gaps are resolved too.
_LEAST_SPAN = 4


def windowed_bracket(trial: LargeTrial, rule: AbstractScoreRule) -> Bracket | None:
    """The bracket, or None if too many counts matter."""
    arms = range(len(trial.sizes))
    windows = [mean_cells.counts_within_reach(trial, arm) for arm in arms]
    cells = _affordable_cells(trial, [len(window) for window in windows])
    if cells is None:
        return None
    counts = [np.array(window) for window in windows]
    edges = [mean_cells.cell_edges(trial, arm, cells[arm]) for arm in arms]
    table = rule(np.stack(np.meshgrid(*counts, indexing="ij"), -1))

    at_edges = [mean_cells.chances_at(trial.sizes[arm], counts[arm], edges[arm]) for arm in arms]
    in_cells = [
        mean_cells.highest_chances(trial.sizes[arm], counts[arm], edges[arm]) for arm in arms
    ]
    least = _choices(table, at_edges)
    most = _choices(table, in_cells)
    return mean_cells.bracket_on_cells(trial, edges, least, most)


def _affordable_cells(trial: LargeTrial, lengths: Sequence[int]) -> list[int] | None:
    """The number of cells for each arm, at the finest width whose arrays are small enough."""
    spans = []
    for arm, size in enumerate(trial.sizes):
        angle = mean_cells.angle(trial.highs[arm]) - mean_cells.angle(trial.lows[arm])
        spans.append(max(2 * math.sqrt(size) * angle, _LEAST_SPAN))
    for width in _WIDTHS:
        cells = [math.ceil(span / width) for span in spans]
        lattice = math.prod(max(count, length) for count, length in zip(cells, lengths))
        rows = max(count * length for count, length in zip(cells, lengths))
        if max(lattice, rows) <= _MOST_ENTRIES:
            return cells
    return None


def _choices(table: np.ndarray, rows: Sequence[np.ndarray]) -> list[Lattice]:
    """Each choice's chance, where each arm's counts have the chances in its `rows`."""
    return [np.asarray(contract(own, rows)) for own in np.moveaxis(table, -1, 0)]
