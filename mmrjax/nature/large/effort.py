"""When the search for an upper bound stops, if the user has set no limit.

The rule is the same for every trial. The search stops at the first of these:

1. upper <= `ratio` * lower. Two bounds this close leave little to gain.
2. No halving lowers the bound at this precision, and upper <= `acceptable` * lower. Otherwise the
   precision is made finer, which costs several times as much.
3. The `work` is spent.

Trials differ only in how close the bounds can come. Part of the gap is not the search's: an index
rule is not quite minimax, and a prior with few states is not quite least favourable. No work
removes that part, so the ratios are wider where it is larger. Each `acceptable` is below the width
that docs/performance.md gives for its kind of trial.
"""

from typing import NamedTuple

from mmrjax.games.large_trials import LargeTrial

# The limit on work: about five seconds. It counts operations, so that results repeat.
WORK = 5.5e9
# From this many units and this variance of a count on, a single count hardly matters.
_SMOOTH_SIZE = 100
_SMOOTH_VARIANCE = 15
# Up to this ratio of sizes, the best rule treats the arms all but alike.
_ALIKE = 1.5
# Priors take any weights for up to three arms, and up to six all gaps are combined.
_FEW_ARMS = 3
_SEVERAL_ARMS = 6


class Effort(NamedTuple):
    """The terms of the rule above. A pass at a `precision` p is loose by a few times p^2."""

    precision: float
    ratio: float
    acceptable: float
    work: float = WORK


# Rule and prior are both all but optimal, so the gap is the search's own. It is kept under 1%.
_TWO_SMOOTH = Effort(precision=0.04, ratio=1.007, acceptable=1.009)
# With few counts, the rule or the prior can be a few percent off. The gap is kept under 5%.
_TWO_COARSE = Effort(precision=0.08, ratio=1.02, acceptable=1.04)
# Likewise, but caution multiplies a block's looseness, so more blocks are halved, and further.
_CAUTIOUS = Effort(precision=0.06, ratio=1.02, acceptable=1.045, work=1.6 * WORK)
# Symmetry makes the rule all but optimal. The gap is kept under 5%.
_THREE_ALIKE = Effort(precision=0.08, ratio=1.028, acceptable=1.04)
# No score of one arm alone is optimal, so a fine search would be wasted.
_THREE_UNLIKE = Effort(precision=0.12, ratio=1.1, acceptable=1.21)
# The priors vary only three arms freely, or put just one arm ahead.
_SEVERAL = Effort(precision=0.08, ratio=1.1, acceptable=1.3)
# The rivals are bounded together by Lemma 4.16, which is loose at any precision.
_MANY = Effort(precision=0.07, ratio=1.3, acceptable=1.85)


def effort_for(trial: LargeTrial) -> Effort:
    sizes = trial.sizes
    if trial.caution != 1:
        return _CAUTIOUS
    if trial.choices == 2:
        return _TWO_SMOOTH if _is_smooth(trial) else _TWO_COARSE
    if len(sizes) <= _FEW_ARMS:
        are_alike = trial.status_quo is None and max(sizes) <= _ALIKE * min(sizes)
        return _THREE_ALIKE if are_alike else _THREE_UNLIKE
    if len(sizes) <= _SEVERAL_ARMS:
        return _SEVERAL
    return _MANY


def _is_smooth(trial: LargeTrial) -> bool:
    return all(
        size >= _SMOOTH_SIZE and size * trial.contested_variance(arm) >= _SMOOTH_VARIANCE
        for arm, size in enumerate(trial.sizes)
    )
