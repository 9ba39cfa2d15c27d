"""A rule that is near minimax between two choices when some outcomes cannot be seen.

If the data leave the gain anywhere within H of D, the best share is linear in D (Manski 2007).
Sampling noise flattens that ramp, so it is made steeper until its expectation has the right slope.
Where noise outweighs H, it becomes a threshold (Stoye 2012).

The rule is only where a solver starts. No bound rests on it, or on any constant here.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.games.parts import Parts
from mmrjax.numerics.arrays import Array
from mmrjax.numerics.contractions import at_states

# A ramp's half-width, in standard errors, is looked up among these. At the first the ramp is as
# good as a threshold, and at the last noise no longer flattens it.
_WIDTHS_IN_ERRORS = np.geomspace(1e-3, 8, 400)
# These keep a divisor above 0. The second is so small that a ramp of no width is a threshold.
_TINY = 1e-30
_TINY_WIDTH = 1e-300

# The correction looks at this many states on the line, and these many more for each root of the
# number of units, since an expectation changes over about a standard error.
_LEAST_STATES = 10
_STATES_PER_ROOT = 3
# A slope is measured between states on either side of the line, this share of `slopes` away.
_SLOPE_STEP = 1e-5
# Differences over so short a step are tiny. This weight keeps the ridge from drowning them.
_SLOPE_WEIGHT = 1e2
# Neighbouring states give nearly the same condition. This share of the trace keeps them solvable.
_RIDGE = 1e-13
# The correction is only for speed, so it is skipped beyond this many states times samples.
_MOST_WORK = 2e7
# In each of its rounds, a share's distance from 0 or from 1 shrinks by this factor at most.
_ROUNDS = 4
_MOST_SHRINKAGE = 4
# A correction that moves some share this far has gone astray, and is not used.
_MOST_CHANGE = 0.3


class Hedge(NamedTuple):
    """The first choice's gain is known to within `reach`, which is H.

    Were the means known, the worst case would be on the line where `slopes @ means == level`, with
    this `share` for the first choice. Off the line, the best share would change by the excess of
    `slopes @ means` over `level`, divided by `2 * reach`.
    """

    parts: Parts
    slopes: Float[np.ndarray, " arms"]
    level: float
    reach: float
    share: float

    def line(self, count: int) -> Float[np.ndarray, "count arms"]:
        """Means on that line, as far as there are such. With one arm it is a single point."""
        if len(self.slopes) == 1:
            return np.clip(self.level / self.slopes, 0, 1)[None]
        first_slope, second_slope = self.slopes
        # The first mean at which the second is 0, and at which it is 1.
        ends = (self.level - second_slope * np.array([0, 1])) / first_slope
        low, high = np.clip(np.sort(ends), 0, 1)
        # The means lie closer together near the ends, where standard errors are smaller.
        angles = np.pi / 2 * (np.arange(count) + 0.5) / count
        first = low + (high - low) * np.sin(angles) ** 2
        second = (self.level - first_slope * first) / second_slope
        return np.column_stack([first, second]).clip(0, 1)

    def rule(self) -> Float[np.ndarray, "2 *samples"]:
        """The probability of each choice after each sample."""
        first = self._corrected(self._ramp())
        return np.stack([first, 1 - first])

    def _ramp(self) -> Float[np.ndarray, "*samples"]:
        """The first choice's share, as a steepened ramp in the estimate of `slopes @ means`."""
        design = self.parts.design
        _, sizes = design.samples.counts()
        estimate = 0.0
        variance = 0.0
        for slope, mean, size in zip(self.slopes, design.estimates(), sizes):
            estimate = estimate + slope * mean
            variance = variance + slope * slope * mean * (1 - mean) / np.maximum(size - 1, 1)
        width = 2 * self._half_width(np.sqrt(variance)) + _TINY_WIDTH
        shares = np.clip(self.share + (estimate - self.level) / width, 0, 1)
        return np.broadcast_to(shares, design.samples.shape)

    def _half_width(self, error: Float[np.ndarray, "*samples"]) -> Float[np.ndarray, "*samples"]:
        """The half-width of the ramp that a normal `error` blurs to the slope 1 / (2 reach).

        With a half-width of w errors, the blurred slope is erf(w / sqrt 2) / (2 w error). So w
        solves w / erf(w / sqrt 2) = reach / error, and the half-width is reach * erf(w / sqrt 2).
        """
        from scipy.special import erf

        shares_of_reach = erf(_WIDTHS_IN_ERRORS / math.sqrt(2))
        reaches_in_errors = _WIDTHS_IN_ERRORS / shares_of_reach
        share = np.interp(self.reach / (error + _TINY), reaches_in_errors, shares_of_reach)
        return self.reach * share

    def _corrected(self, ramp: Float[np.ndarray, "*samples"]) -> Float[np.ndarray, "*samples"]:
        """The nearest rule whose expectation has just the right value and slope on the line.

        Only the samples at which the ramp is strictly between 0 and 1 are changed.
        """
        design = self.parts.design
        mixed = np.flatnonzero((ramp > 0) & (ramp < 1))
        roots = math.sqrt(sum(design.counts))
        line = self.line(_LEAST_STATES + math.ceil(_STATES_PER_ROOT * roots))
        if not 0 < len(mixed) * len(line) < _MOST_WORK:
            return ramp

        step = _SLOPE_STEP * self.slopes
        means = np.clip(np.concatenate([line + step, line - step]), 0, 1)
        rows = self.parts.rows(means)
        wanted = self.share + (means @ self.slopes - self.level) / (2 * self.reach)
        effects = _values_and_slopes(design.joint(rows, mixed))

        rule = ramp.copy()
        for _ in range(_ROUNDS):
            misses = _values_and_slopes(wanted - at_states(design.lift(rule), rows))
            rule.flat[mixed] = _improved(rule.flat[mixed], effects, misses)
        if abs(rule - ramp).max() < _MOST_CHANGE:
            return rule
        return ramp


def _values_and_slopes(
    on_both_sides: Float[Array, "conditions *rest"],
) -> Float[np.ndarray, "conditions *rest"]:
    """From figures just above the line and then just below it, their sums and then differences."""
    above, below = np.split(on_both_sides, 2)
    return np.concatenate([above + below, (above - below) * _SLOPE_WEIGHT])


def _improved(
    shares: Float[np.ndarray, " samples"],
    effects: Float[np.ndarray, "conditions samples"],
    misses: Float[np.ndarray, " conditions"],
) -> Float[np.ndarray, " samples"]:
    """`shares`, moved by the least change for which `effects @ change == misses`.

    The least is in the sum of change**2 / (share * (1 - share)), so shares near 0 or 1 move little.
    """
    weighted = effects * shares * (1 - shares)
    gram = weighted @ effects.T
    gram += (_RIDGE * np.trace(gram) + _TINY) * np.eye(len(gram))
    change = np.linalg.solve(gram, misses) @ weighted
    return np.clip(shares + change, shares / _MOST_SHRINKAGE, 1 - (1 - shares) / _MOST_SHRINKAGE)


def _is_free_binomial_trial(parts: Parts) -> bool:
    """Whether there are one or two binomial arms, and neither rules nor means are restricted."""
    if parts.design.degrees is None or parts.states.arms > 2:
        return False
    return not parts.restricted and parts.states.where is None


def hedge_for(parts: Parts) -> Hedge | None:
    """None unless one or two binomial arms bear on two choices, and nothing is restricted."""
    if not _is_free_binomial_trial(parts):
        return None
    payoff = parts.payoff.linear
    states = parts.states
    if payoff is None or payoff.unseen is None or payoff.choices > 2:
        return None

    gain = np.array(payoff.rows[0])
    slopes = gain[: states.arms]
    reach = float(abs(payoff.unseen).sum()) / 2  # Each unseen mean is within 1/2 of 1/2.
    if reach == 0 or not slopes.all():
        return None

    # In the worst case, the odds on the control are the root of the caution.
    odds = 1.0 if payoff.caution is None else math.sqrt(payoff.caution)
    share = odds / (1 + odds) if payoff.control == 0 else 1 / (1 + odds)
    worst_gain = reach * (1 - 2 * share)
    known_gain = gain[states.arms :] @ [*states.with_known([]), 1]
    return Hedge(parts, slopes, float(worst_gain - known_gain), reach, share)
