"""Bounds on the maximum regret of a rule whose scores move in steps, for a short and a long arm.

For each count of the short arm, the long one wins from some count on. So each choice's chance is a
short sum of binomial tails. See "Few counts within reach" in docs/proofs.md.
"""

import bisect

import numpy as np

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large import mean_cells
from mmrjax.nature.large.mean_cells import Counts
from mmrjax.rules.scores import AbstractScoreRule

# With more counts than this, steps are small enough for the search over levels.
_MOST_COUNTS = 200
_CELLS = 2000
# Scores this close may tie, but for rounding.
_TIE = 1e-14


def short_arm_bracket(
    trial: LargeTrial, rule: AbstractScoreRule
) -> tuple[float, float, np.ndarray] | None:
    """A lower and an upper bound, and a state for the lower. None for any other kind of trial."""
    from scipy.stats import binom

    if rule.contiguous or len(trial.sizes) != 2 or trial.status_quo is not None:
        return None
    short, long = sorted(range(2), key=trial.size)
    window = mean_cells.counts_within_reach(trial, short)
    if len(window) > _MOST_COUNTS:
        return None
    counts = np.array(window)
    may_win, must_win = _thresholds(rule, short, long, counts)
    edges = [mean_cells.cell_edges(trial, arm, _CELLS) for arm in range(2)]
    means = edges[long][:, None]
    size = trial.sizes[long]

    def both(rows: np.ndarray, loses: np.ndarray, wins: np.ndarray) -> list[np.ndarray]:
        """Each arm's chance, from those that the long one `loses` and `wins` at each count."""
        if short == 0:
            return [rows @ loses.T, rows @ wins.T]
        return [wins @ rows.T, loses @ rows.T]

    least = both(
        mean_cells.chances_at(trial.sizes[short], counts, edges[short]),
        binom.cdf(may_win - 1, size, means),
        binom.sf(must_win - 1, size, means),
    )
    lower, state = mean_cells.regret_at_an_edge(trial, least, edges)
    # Successes rise with the mean, so the long arm loses most often at the low end of a cell.
    most = both(
        mean_cells.highest_chances(trial.sizes[short], counts, edges[short]),
        binom.cdf(must_win - 1, size, means[:-1]),
        binom.sf(may_win - 1, size, means[1:]),
    )
    return lower, mean_cells.regret_on_cells(trial, most, edges), state


def _thresholds(
    rule: AbstractScoreRule, short: int, long: int, counts: Counts
) -> tuple[Counts, Counts]:
    """For each of the short arm's `counts`: the long one's least counts that may and must win."""

    def score(count: int) -> float:
        return float(rule.edges(long, np.array(count))[0])

    def first_above(bars: np.ndarray) -> Counts:
        every = range(rule.sizes[long] + 1)
        return np.array([bisect.bisect_right(every, bar, key=score) for bar in bars])

    own = rule.edges(short, counts)[0]
    short_least, short_most = rule.margins(short, 0, 1)
    long_least, long_most = rule.margins(long, 0, 1)
    may_win = first_above(own + short_least - long_most - _TIE)
    must_win = first_above(own + short_most - long_least + _TIE)
    return may_win, must_win
