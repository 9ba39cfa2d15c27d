"""Tests that never randomise, by integer programming near the randomised test's boundary."""

import math

import highspy
import numpy as np
from scipy import sparse
from scipy.stats import hypergeom

from mmrjax.numerics.contractions import at_states
from mmrjax.numerics.programs import add_rows, quiet_highs
from mmrjax.trials.optimal_tests.hypotheses import Null, Samples, States

# The search is limited by these and never by time, so that the same test comes out every time.
_FREE, _NODES, _ROUNDS, _GAP = 220, 60, 4, 2e-4
# The level is lowered by this share at the listed states, for what lies between them.
_BETWEEN = 1e-4


def pure_test(
    null: Null, alternative: Samples, critical: Samples, level: float
) -> tuple[Samples, float]:
    """A table of 0s and 1s, and its proven size.

    The randomised test rejects where the `alternative` is above `critical`.
    """
    scores = [np.log(alternative + 1e-300) - np.log(critical + 1e-300)]
    if not (null.two_sided or null.margin):
        scores.append(-_fisher(null))
    found = [_longest_run(null, _ordered(null, score), level) for score in scores]
    states = null.boundary(max(200, math.ceil(16 * math.sqrt(sum(null.sizes)))))
    for _ in range(_ROUNDS):
        table = _programmed(null, alternative, critical, _ordered(null, scores[0]), states, level)
        if table is None:
            break
        size, worst = null.size(table, level)
        if size <= level:
            found.append((table, size))
            break
        states = np.r_[states, worst]
    return max(found, key=lambda pair: (pair[0] * alternative).sum())


def _fisher(null: Null) -> Samples:
    """Fisher's one-sided p-values, which are Boschloo's order."""
    first, second = np.indices([size + 1 for size in null.sizes])
    return hypergeom.sf(second - 1, max(sum(null.sizes), 1), null.sizes[1], first + second)


def _ordered(null: Null, scores: Samples) -> Samples:
    """One-sided, no sample may score more than one that speaks more against the null."""
    if null.two_sided:
        return scores
    return np.minimum.accumulate(np.minimum.accumulate(scores[:, ::-1], 1)[:, ::-1], 0)


def _longest_run(null: Null, scores: Samples, level: float) -> tuple[Samples, float]:
    """The test that rejects at as many of the highest scores as the level allows."""
    cuts, rows = np.r_[np.inf, np.unique(scores)[::-1]], null.rows(null.boundary(1000))
    allowed, refused = 0, len(cuts)
    while refused > allowed + 1:
        middle = (allowed + refused) // 2
        fits = at_states(1.0 * (scores >= cuts[middle]), rows).max() <= level
        allowed, refused = (middle, refused) if fits else (allowed, middle)
    for cut in cuts[allowed:0:-1]:
        if (size := null.size(table := 1.0 * (scores >= cut), level)[0]) <= level:
            return table, size
    return np.zeros(scores.shape), 0.0


def _programmed(
    null: Null,
    alternative: Samples,
    critical: Samples,
    scores: Samples,
    states: States,
    level: float,
) -> Samples | None:
    """Samples whose scores are nearest 0 are free, and the others follow the randomised test."""
    free = abs(scores) <= np.sort(abs(scores), None)[: max(_FREE, sum(null.sizes) * 3 // 2)][-1]
    table, chances, (first, second) = (
        1.0 * ((scores > 0) & ~free),
        null.rows(states),
        np.nonzero(free),
    )
    room = 1 - _BETWEEN - at_states(table, chances) / level
    sizes = chances[0][:, first] * chances[1][:, second] / level
    rows, most = sparse.csr_array(np.where(sizes > 1e-7, sizes, 0)), np.asarray(room)
    if not null.two_sided:  # Rejecting at one sample means rejecting at its stronger neighbours.
        places = np.where(free, free.cumsum().reshape(free.shape) - 1, -1)
        weaker = np.r_[places[1:].ravel(), places[:, :-1].ravel()]
        stronger = np.r_[places[:-1].ravel(), places[:, 1:].ravel()]
        both, each = (weaker >= 0) & (stronger >= 0), sparse.csr_array(np.eye(len(first)))
        rows = sparse.csr_array(sparse.vstack([rows, each[weaker[both]] - each[stronger[both]]]))
        most = np.r_[most, np.zeros(both.sum())]
    if (chosen := _most_gain(alternative[free], rows, most)) is None:
        return None
    table[free] = chosen
    return table


def _most_gain(gains: np.ndarray, rows: sparse.csr_array, most: np.ndarray) -> np.ndarray | None:
    """The best 0s and 1s found with `rows @ x <= most`."""
    highs, count = quiet_highs(mip_max_nodes=_NODES, mip_rel_gap=_GAP), len(gains)
    columns = np.arange(count, dtype=np.int32)
    highs.addVars(count, np.zeros(count), np.ones(count))
    highs.changeColsCost(count, columns, -gains / max(gains.sum(), 1e-300))
    highs.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
    add_rows(highs, rows, -highspy.kHighsInf, most)
    highs.run()
    found = highs.getSolution()
    return np.array(found.col_value) > 0.5 if found.value_valid else None
