"""Holding a score between a floor and a ceiling, past which it all but stops moving."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

# A floor and a ceiling that no score reaches.
NO_FLOOR = -100.0
NO_CEILING = 100.0
# Past its floor or ceiling a score moves this share as fast, so that counts keep their order.
_CREEP = 1e-3

Scores = Float[np.ndarray, "samples arms"]


class Hold(NamedTuple):
    """One arm's floor and ceiling, or an array of each with an entry for every arm."""

    floor: float | np.ndarray = NO_FLOOR
    ceiling: float | np.ndarray = NO_CEILING

    def held(self, free: np.ndarray) -> np.ndarray:
        within = np.clip(free, self.floor, self.ceiling)
        return within + _CREEP * (free - within)

    def freed(self, held: np.ndarray) -> np.ndarray:
        within = np.clip(held, self.floor, self.ceiling)
        return within + (held - within) / _CREEP

    def curve(self, knots: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The held score's distribution function, from the free one's. Both are broken lines."""
        bends = np.array([end for end in self if knots[0] < end < knots[-1]])
        places = np.searchsorted(knots, bends)
        totals = np.insert(totals, places, np.interp(bends, knots, totals))
        return self.held(np.insert(knots, places, bends)), totals

    def bends_between(self, lows: Scores, highs: Scores) -> np.ndarray:
        """Whether any arm's floor or ceiling lies inside its interval, for each sample."""
        return np.any([(lows < end) & (end < highs) for end in self], axis=(0, 2))


def highest_held(
    hold: Hold, lows: Scores, highs: Scores, costs: np.ndarray, known: float
) -> Scores:
    """The chance that each arm's held score, less its cost, is the highest and is above `known`.

    Each free score is uniform from its low to its high.
    """
    corners = [lows, highs, *(np.clip(end, lows, highs) for end in hold)]
    cuts = np.hstack([hold.held(corner) - costs for corner in corners])
    cuts = np.sort(np.maximum(cuts, known), 1)

    def below(scores: Float[np.ndarray, "samples scores"]) -> np.ndarray:
        free = hold.freed(scores[..., None] + costs)
        return np.clip((free - lows[:, None]) / (highs - lows)[:, None], 0, 1)

    # Between two cuts each distribution function is linear, so Gauss's rule is exact.
    arms = lows.shape[1]
    nodes, weights = np.polynomial.legendre.leggauss(arms // 2 + 1)
    at_cuts = below(cuts)
    rises = np.diff(at_cuts, axis=1)
    wins = np.zeros_like(lows)
    for node, weight in zip((nodes + 1) / 2, weights / 2):
        own = at_cuts[:, :-1] + node * rises
        others = own.prod(2, keepdims=True) / np.where(own > 0, own, 1)
        wins += weight * (rises * others).sum(1)
    return wins
