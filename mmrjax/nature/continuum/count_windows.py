"""Bounds on a score rule's maximum regret, where only a few counts are within reach.

With rare outcomes, a trial of thousands has a few dozen counts that matter on each arm. The rule is
written out for those, and bounded on cells of means. See "Few counts within reach" in
docs/proofs.md.
"""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from mmrjax.games.large_trials import LargeTrial
from mmrjax.numerics.binomial import OUT_OF_REACH
from mmrjax.rules.scores import AbstractScoreRule

Counts = Int[np.ndarray, " counts"]
Edges = Float[np.ndarray, " edges"]

# The most entries in one array, which takes about a second to fill and multiply.
_MOST_ENTRIES = 4e6
# Widths of a cell to try, in standard errors. A bound is too high by about twice the width.
_WIDTHS = np.geomspace(0.005, 0.2, 17)
# A range of fewer standard errors is cut as if it had this many, so that gaps are resolved too.
_LEAST_SPAN = 4
# Rounding in sums of positive terms is far below this share of a bound.
_ROUNDING = 1e-6


def windowed_bracket(
    trial: LargeTrial, rule: AbstractScoreRule
) -> tuple[float, float, np.ndarray] | None:
    """A lower and an upper bound, and a state for the lower. None if too many counts matter."""
    arms = range(len(trial.sizes))
    ends = [_first_and_last_count(trial, arm) for arm in arms]
    cells = _affordable_cells(trial, [last - first + 1 for first, last in ends])
    if cells is None:
        return None
    counts = [np.arange(first, last + 1) for first, last in ends]
    edges = [_edges(trial, arm, cells[arm]) for arm in arms]
    table = rule(np.stack(np.meshgrid(*counts, indexing="ij"), -1))
    lower, means = _highest_at_edges(trial, table, counts, edges)
    return lower, _highest_on_cells(trial, table, counts, edges), means


def _first_and_last_count(trial: LargeTrial, arm: int) -> tuple[int, int]:
    low, high = trial.sample_means(arm)
    size = trial.sizes[arm]
    return math.floor(size * low), math.ceil(size * high)


def _affordable_cells(trial: LargeTrial, lengths: Sequence[int]) -> list[int] | None:
    """The number of cells for each arm, at the finest width whose arrays are small enough."""
    spans = []
    for arm, size in enumerate(trial.sizes):
        # An angle's standard error is 1 / (2 sqrt(N)) whatever the mean.
        angle = _angle(trial.highs[arm]) - _angle(trial.lows[arm])
        spans.append(max(2 * math.sqrt(size) * angle, _LEAST_SPAN))
    for width in _WIDTHS:
        cells = [math.ceil(span / width) for span in spans]
        lattice = math.prod(map(max, cells, lengths))
        rows = max(count * length for count, length in zip(cells, lengths))
        if max(lattice, rows) <= _MOST_ENTRIES:
            return cells
    return None


def _angle(mean: float) -> float:
    return math.asin(math.sqrt(mean))


def _edges(trial: LargeTrial, arm: int, cells: int) -> Edges:
    """The ends of cells that cover the arm's range, each the same share of a standard error."""
    low = trial.lows[arm]
    high = trial.highs[arm]
    angles = np.linspace(_angle(low), _angle(high), cells + 1)[1:-1]
    return np.r_[low, np.clip(np.sin(angles) ** 2, low, high), high]


def _highest_at_edges(
    trial: LargeTrial, table: np.ndarray, counts: list[Counts], edges: list[Edges]
) -> tuple[float, np.ndarray]:
    """Leaving out the other counts can only lower regret, so this is a lower bound."""
    rows = [_chances(size, k, own[:, None]) for size, k, own in zip(trial.sizes, counts, edges)]
    regrets = _regrets(trial, table, rows, edges, edges)
    place = np.unravel_index(regrets.argmax(), regrets.shape)
    means = np.array(trial.lows)
    means[: len(edges)] = [own[at] for own, at in zip(edges, place)]
    chances = _expected(table, [own[[at]] for own, at in zip(rows, place)]).ravel()
    return float(chances @ trial.losses(means)) * (1 - _ROUNDING), means


def _highest_on_cells(
    trial: LargeTrial, table: np.ndarray, counts: list[Counts], edges: list[Edges]
) -> float:
    """Within a cell, a count is likeliest at the mean that is nearest to its own share."""
    rows = []
    for size, k, own in zip(trial.sizes, counts, edges):
        likeliest = np.clip(k / max(size, 1), own[:-1, None], own[1:, None])
        rows.append(_chances(size, k, likeliest))
    lows = [own[:-1] for own in edges]
    highs = [own[1:] for own in edges]
    highest = float(_regrets(trial, table, rows, lows, highs).max())
    ignored = 2 * OUT_OF_REACH * len(trial.sizes) * trial.largest_loss
    return highest * (1 + _ROUNDING) + ignored + trial.rounding * max(trial.caution, 1)


def _chances(size: int, counts: Counts, means: np.ndarray) -> np.ndarray:
    from scipy.stats import binom

    return binom.pmf(counts, size, means)


def _regrets(
    trial: LargeTrial,
    table: np.ndarray,
    rows: list[np.ndarray],
    lows: list[Edges],
    highs: list[Edges],
) -> np.ndarray:
    """For each cell, the sum of each choice's chance times the most that it can lose there."""
    least = _welfare(trial, lows)
    most = _welfare(trial, highs)
    regrets = np.zeros([len(own) for own in rows])
    for choice in range(trial.choices):
        loss = np.zeros_like(regrets)
        for best in range(trial.choices):
            if best != choice:
                loss = np.maximum(loss, trial.caution_for(best) * (most[best] - least[choice]))
        regrets += loss * np.minimum(_expected(table[..., choice], rows), 1)
    return regrets


def _welfare(trial: LargeTrial, means: list[Edges]) -> list[np.ndarray]:
    """Each choice's welfare, shaped to broadcast over the cells."""
    every = list(np.meshgrid(*means, indexing="ij", sparse=True))
    if trial.status_quo is not None:
        every.append(np.array(trial.status_quo))
    return [mean - cost for mean, cost in zip(every, trial.costs)]


def _expected(table: np.ndarray, rows: list[np.ndarray]) -> np.ndarray:
    """Sums over each arm's counts in turn. Each sum moves that arm's axis to the end."""
    for own in rows:
        table = np.tensordot(table, own, (0, 1))
    return table
