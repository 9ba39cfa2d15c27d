"""The chances that a normal estimate first leaves some boundaries at each of several looks.

An estimate of an *effect* has the variance 1 / information. Its *score*, the estimate times the
information, has independent normal increments. The score's density is carried from look to look by
quadrature (Armitage, McPherson and Rowe 1969), whose error Lemma 9.5 of docs/proofs.md bounds.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.numerics import clock
from mmrjax.numerics.cubature import on_interval
from mmrjax.numerics.normal import cdf, density

# No boundary may be further from 0 than this many standard errors. Within that, no likelihood ratio
# overflows.
FARTHEST = 16.0
# Lemma 9.5: with panels of this many standard deviations and this many nodes, a panel's error is
# below 4e-16.
_PANEL_WIDTH = 2.0
_NODES_PER_PANEL = 10
# Lemma 9.5: no computed chance, and no sum of them over the looks, is off by more than this.
ERROR = 1e-9
# Effects are taken in runs, so that an array of effects by nodes has about this many entries.
_AT_ONCE = 2**20
# The work of one normal tail or density.
_OPERATIONS = 20

ByLook = Float[np.ndarray, " looks"]
Effects = Float[np.ndarray, " effects"]


class Boundaries(NamedTuple):
    """At each look the trial stops if the estimate is at most `lows` or at least `highs`."""

    lows: ByLook
    highs: ByLook


class Exits(NamedTuple):
    """The chances of stopping at each look, below and above the boundaries."""

    below: Float[np.ndarray, "looks effects"]
    above: Float[np.ndarray, "looks effects"]


class Running(NamedTuple):
    """The trials that go on past a look with so much `information`, if there is no effect.

    Their `scores` are the nodes of a quadrature, and `masses` are weight times density.
    """

    information: float
    scores: Float[np.ndarray, " nodes"]
    masses: Float[np.ndarray, " nodes"]

    @classmethod
    def at_the_start(cls) -> "Running":
        return cls(0.0, np.zeros(1), np.ones(1))

    def exits(
        self, information: float, low: float, high: float, effects: Effects
    ) -> tuple[Effects, Effects]:
        """The chances of an estimate below `low` and above `high` at the next look."""
        effect = effects[:, None]
        likelihood_ratios = np.exp(effect * (self.scores - effect * self.information / 2))
        masses = self.masses * likelihood_ratios
        added = information - self.information
        expected = self.scores + effect * added
        below = cdf((low * information - expected) / math.sqrt(added))
        above = cdf((expected - high * information) / math.sqrt(added))
        clock.spend(_OPERATIONS * 3 * masses.size)
        return (masses * below).sum(1), (masses * above).sum(1)

    def onward(self, information: float, low: float, high: float, following: float) -> "Running":
        """Those that also go on past the next look. The one after that has `following`."""
        added = information - self.information
        # The integrand is a product of two normal densities, which has this standard deviation.
        spread = (1 / added + 1 / (following - information)) ** -0.5
        width = (high - low) * information
        panels = math.ceil(width / (_PANEL_WIDTH * spread))
        if panels == 0:
            return Running(information, np.zeros(0), np.zeros(0))
        points, shares = _panel()
        places = (np.arange(panels)[:, None] + points).ravel() / panels
        scores = low * information + width * places
        weights = np.tile(shares, panels) * width / panels
        steps = (scores[:, None] - self.scores) / math.sqrt(added)
        densities = density(steps) @ self.masses / math.sqrt(added)
        clock.spend(_OPERATIONS * steps.size)
        return Running(information, scores, weights * densities)


class Crossings:
    """The exits from some boundaries, at any effects."""

    def __init__(self, information: ByLook, boundaries: Boundaries) -> None:
        self.looks = list(zip(information.tolist(), *boundaries))
        self.running = [Running.at_the_start()]
        for look, following in zip(self.looks, information[1:]):
            self.running.append(self.running[-1].onward(*look, following))

    def exits(self, effects: Effects) -> Exits:
        nodes = max(len(running.scores) for running in self.running)
        runs = np.array_split(effects, max(math.ceil(len(effects) * nodes / _AT_ONCE), 1))
        chances = [
            [running.exits(*look, run) for running, look in zip(self.running, self.looks)]
            for run in runs
        ]
        return Exits(*np.concatenate(chances, axis=-1).swapaxes(0, 1))


@functools.cache
def _panel() -> tuple[np.ndarray, np.ndarray]:
    return on_interval(0, 1, _NODES_PER_PANEL)
