"""Holding a score between a floor and a ceiling, past which it all but stops moving."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

# A floor and a ceiling that no score reaches.
NO_FLOOR = -100.0
NO_CEILING = 100.0
# Past its floor or ceiling a score moves this share as fast, so that counts keep their order.
_CREEP = 1e-3

Scores = Float[np.ndarray, "samples arms"]


class Curve(NamedTuple):
    """A score's distribution function, as a broken line. A knot that is repeated is a jump."""

    knots: Float[np.ndarray, " knots"]
    totals: Float[np.ndarray, " knots"]

    def at(self, scores: np.ndarray | float) -> np.ndarray:
        """The chance of scoring at most each of `scores`."""
        return np.asarray(np.interp(scores, self.knots, self.totals))


class Hold(NamedTuple):
    """One arm's floor and ceiling, or an array of each with an entry for every arm."""

    floor: float | np.ndarray = NO_FLOOR
    ceiling: float | np.ndarray = NO_CEILING

    def held(self, free: np.ndarray) -> np.ndarray:
        within = np.clip(free, self.floor, self.ceiling)
        return within + _CREEP * (free - within)

    def freed(self, held: np.ndarray) -> np.ndarray:
        """The inverse of `held`."""
        within = np.clip(held, self.floor, self.ceiling)
        return within + (held - within) / _CREEP

    def curve(self, free: Curve) -> Curve:
        """The held score's distribution function. It gains a knot at the floor and the ceiling."""
        bends = np.array([end for end in self if free.knots[0] < end < free.knots[-1]])
        places = np.searchsorted(free.knots, bends)
        knots = np.insert(free.knots, places, bends)
        totals = np.insert(free.totals, places, free.at(bends))
        return Curve(self.held(knots), totals)

    def bends_between(self, lows: Scores, highs: Scores) -> Bool[np.ndarray, " samples"]:
        """Whether any arm's floor or ceiling lies inside its interval, for each sample."""
        at_floor = (lows < self.floor) & (self.floor < highs)
        at_ceiling = (lows < self.ceiling) & (self.ceiling < highs)
        return np.any(at_floor | at_ceiling, axis=1)
