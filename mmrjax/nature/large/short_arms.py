"""Bounds on the maximum regret of a rule whose scores move in steps, for a short and a long arm.

For each count of the short arm, the long one wins from some count on. So each choice's chance is a
short sum of binomial tails, which is Lemma 4.24.
"""

import bisect

import numpy as np
from jaxtyping import Float

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large import mean_cells
from mmrjax.nature.large.mean_cells import Bracket, Counts, Lattice
from mmrjax.rules.scores import AbstractScoreRule

# With more counts than this, steps are small enough for the search over levels.
_MOST_COUNTS = 200
# Cells for each arm. Their four million pairs take a fraction of a second.
_CELLS = 2000

ByCount = Float[np.ndarray, "means counts"]


def short_arm_bracket(trial: LargeTrial, rule: AbstractScoreRule) -> Bracket | None:
    """The bracket, or None for any other kind of trial or rule."""
    from scipy.stats import binom

    if rule.contiguous or len(trial.sizes) != 2 or trial.status_quo is not None:
        return None
    short, long = sorted(range(2), key=trial.size)
    window = mean_cells.counts_within_reach(trial, short)
    if len(window) > _MOST_COUNTS:
        return None
    counts = np.array(window)
    may_win, must_win = thresholds(rule, short, long, counts)
    edges = [mean_cells.cell_edges(trial, arm, _CELLS) for arm in range(2)]
    long_means = edges[long][:, None]
    long_size = trial.sizes[long]

    def choices(chances: ByCount, long_loses: ByCount, long_wins: ByCount) -> list[Lattice]:
        """Each arm's chance, summed over the short arm's counts, which have these `chances`."""
        if short == 0:
            return [chances @ long_loses.T, chances @ long_wins.T]
        return [long_wins @ chances.T, long_loses @ chances.T]

    least = choices(
        mean_cells.chances_at(trial.sizes[short], counts, edges[short]),
        long_loses=binom.cdf(may_win - 1, long_size, long_means),
        long_wins=binom.sf(must_win - 1, long_size, long_means),
    )
    # Successes rise with the mean, so the long arm loses most often at the low end of a cell.
    most = choices(
        mean_cells.highest_chances(trial.sizes[short], counts, edges[short]),
        long_loses=binom.cdf(must_win - 1, long_size, long_means[:-1]),
        long_wins=binom.sf(may_win - 1, long_size, long_means[1:]),
    )
    return mean_cells.bracket_on_cells(trial, edges, least, most)


def thresholds(
    rule: AbstractScoreRule, short: int, long: int, counts: Counts
) -> tuple[Counts, Counts]:
    """Lemma 4.24. For each of the short arm's `counts`: the long one's least that may and must win.

    It may win if its score, as a winner's, is at least the other's as a rival's. It must win if
    the short arm may not. The rules whose scores move in steps have no holds and no shifts.
    """

    def score(count: int) -> float:
        return float(rule.edges(long, np.array(count))[0])

    long_counts = range(rule.sizes[long] + 1)
    short_margins = rule.margins(short, 0, 1)
    long_margins = rule.margins(long, 0, 1)
    may_win = []
    must_win = []
    for short_score in rule.edges(short, counts)[0]:
        to_reach = short_score + short_margins.as_rival - long_margins.as_winner
        to_pass = short_score + short_margins.as_winner - long_margins.as_rival
        may_win.append(bisect.bisect_left(long_counts, to_reach, key=score))
        must_win.append(bisect.bisect_right(long_counts, to_pass, key=score))
    return np.array(may_win), np.array(must_win)
