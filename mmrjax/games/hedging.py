"""A rule that is near minimax between two choices when some outcomes cannot be seen.

If the data leave the gain anywhere within H of D, the best share is linear in D (Manski 2007).
Sampling noise flattens that ramp, so it is made steeper until its expectation has the right slope.
Where noise outweighs H, it becomes a threshold (Stoye 2012).
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.games.parts import Parts
from mmrjax.numerics.arrays import Array
from mmrjax.numerics.contractions import at_states

# Limits on the correction along the line, which is only for speed.
_MOST_WORK, _ROUNDS, _MOST_CHANGE = 2e7, 4, 0.3


class Hedge(NamedTuple):
    """The first choice's gain is known to within `reach`. Were the means known, the worst case
    would be wherever `slopes @ means == level`, with this `share` for the first choice."""

    parts: Parts
    slopes: np.ndarray
    level: float
    reach: float
    share: float

    def line(self, count: int) -> Float[np.ndarray, "count arms"]:
        """Means on that line, as far as there are such."""
        if len(self.slopes) == 1:
            return np.clip(self.level / self.slopes, 0, 1)[None]
        low, high = np.clip(
            np.sort((self.level - self.slopes[1] * np.arange(2)) / self.slopes[0]), 0, 1
        )
        first = low + (high - low) * np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2
        return np.c_[first, (self.level - self.slopes[0] * first) / self.slopes[1]].clip(0, 1)

    def rule(self) -> Float[np.ndarray, "2 *samples"]:
        from scipy.special import erf

        design = self.parts.design
        arms = [*zip(self.slopes, design.estimates(), design.samples.counts()[1])]
        error = np.sqrt(sum(a * a * m * (1 - m) / np.maximum(n - 1, 1) for a, m, n in arms))
        # Blurred by the error, a ramp of half-width h has the slope erf(h / error / sqrt 2) / 2h.
        ratios = np.geomspace(1e-3, 8, 400)
        shares = erf(ratios / math.sqrt(2))
        width = self.reach * np.interp(self.reach / (error + 1e-30), ratios / shares, shares)
        excess = sum(a * mean for a, mean, _ in arms) - self.level
        first = np.clip(self.share + excess / (2 * width + 1e-300), 0, 1)
        first = self._tangent(np.broadcast_to(first, design.samples.shape))
        return np.stack([first, 1 - first])

    def _tangent(self, ramp: np.ndarray) -> np.ndarray:
        """The nearest rule whose expectation has just the right value and slope on the line."""
        design, band = self.parts.design, np.flatnonzero((ramp > 0) & (ramp < 1))
        line, step = (
            self.line(10 + math.ceil(3 * math.sqrt(sum(design.counts)))),
            1e-5 * self.slopes,
        )
        if not 0 < len(band) * len(line) < _MOST_WORK:
            return ramp
        means = np.clip(np.r_[line + step, line - step], 0, 1)
        rows, wanted = (
            self.parts.rows(means),
            self.share + (means @ self.slopes - self.level) / (2 * self.reach),
        )

        def conditions(values: Array) -> np.ndarray:
            above, below = np.split(values, 2)
            return np.concatenate([above + below, (above - below) * 1e2])

        effects, rule = conditions(design.joint(rows, band)), ramp.copy()
        for _ in range(_ROUNDS):
            misses, shares = (
                conditions(wanted - at_states(design.lift(rule), rows)),
                rule.flat[band],
            )
            room = effects * shares * (1 - shares)
            gram = room @ effects.T
            gram += (1e-13 * np.trace(gram) + 1e-30) * np.eye(len(gram))
            change = np.linalg.solve(gram, misses) @ room
            rule.flat[band] = np.clip(shares + change, shares / 4, 1 - (1 - shares) / 4)
        return rule if abs(rule - ramp).max() < _MOST_CHANGE else ramp


def hedge_for(parts: Parts) -> Hedge | None:
    """None unless one or two binomial arms bear on two choices, and nothing is restricted."""
    payoff, states = parts.payoff.linear, parts.states
    if not payoff or payoff.unseen is None or payoff.choices > 2 or not parts.design.degrees:
        return None
    row, reach = np.array(payoff.rows[0]), float(abs(payoff.unseen).sum()) / 2
    if (
        parts.restricted
        or states.where
        or states.arms > 2
        or not (row[: states.arms].all() and reach)
    ):
        return None
    root = 1.0 if payoff.caution is None else math.sqrt(payoff.caution)
    share = (root if payoff.control == 0 else 1) / (1 + root)
    known = row[states.arms :] @ [*states.with_known([]), 1]
    return Hedge(parts, row[: states.arms], float(reach * (1 - 2 * share) - known), reach, share)
