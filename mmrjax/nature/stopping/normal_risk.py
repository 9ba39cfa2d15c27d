"""A prior's Bayes risk for normal outcomes, from below, by backward induction on knots."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.numerics import clock
from mmrjax.numerics.crossings import Effects
from mmrjax.numerics.normal import cdf, density

# At each look the knots are this many standard errors apart, and reach this many either way.
_SPACING = 0.02
REACH = 8.0
# A computed normal tail or density is within this share of the true one (Lemma 8.1).
_TAIL_ERROR = 1e-12
# Rounding costs a risk far less than this share.
_ROUNDING = 1e-9
# Products of two larger numbers stay clear of subnormal ones, which are slow.
_NEGLIGIBLE = 1e-150


class Prior(NamedTuple):
    """At each of some `effects`: the weight on the final choice's regret, and on each unit used."""

    effects: Effects
    on_regret: Effects
    on_units: Effects


class Induction(NamedTuple):
    """The least `risk`, and each action's cost: the two choices, and going on.

    At the last look, going on costs infinity.
    """

    risk: float
    costs: list[Float[np.ndarray, "3 knots"]]


class Knots:
    """Lemma 9.7. A finite game whose Bayes risks are never above those of the normal `model`.

    Its samples are evenly spaced scores at each look. They are `standardised` in the same way at
    all the looks.
    """

    def __init__(self, model: NormalLooks) -> None:
        self.model = model
        half = round(REACH / _SPACING)
        self.standardised = _SPACING * np.arange(-half, half + 1)
        roots = np.sqrt(model.information)
        self.scores = roots[:, None] * self.standardised
        self.spacings = roots * _SPACING
        deviations = np.sqrt(np.diff(model.information, prepend=0))
        starts = [np.zeros(1), *self.scores[:-1]]
        self.moves = list(itertools.starmap(_moves, zip(starts, self.scores, deviations)))

    def induction(self, prior: Prior) -> Induction:
        model = self.model
        effects = prior.effects[:, None]
        stakes = model.stakes(prior.effects) * prior.on_regret
        added_units = np.diff(model.units, prepend=0)
        # Between knots a likelihood ratio is at least its chord times exp(-effect^2 * blur).
        blurs = np.cumsum(np.square(self.spacings)) / 8

        costs = []
        value = None
        for look in reversed(range(len(model.looks))):
            spread = model.information[look] / 2 + blurs[look]
            ratios = np.exp(effects * (self.scores[look] - effects * spread))
            going_on = np.full(len(self.standardised), np.inf)
            if value is not None:
                next_units = added_units[look + 1] * prior.on_units @ ratios
                going_on = next_units + self.moves[look + 1] @ value
            costs.insert(0, np.vstack([stakes @ ratios, going_on]))
            value = costs[0].min(0)
            clock.spend(ratios.size + self.moves[look].size)
        risk = added_units[0] * prior.on_units.sum() + (self.moves[0] @ value).item()
        return Induction(float(risk) * (1 - _ROUNDING), costs)


def _moves(
    starts: Float[np.ndarray, " starts"], knots: Float[np.ndarray, " knots"], deviation: float
) -> Float[np.ndarray, "starts knots"]:
    """From below, the expectation of each knot's hat function after a normal step with no drift.

    A hat is a second difference of ramps, and Lemma 8.1 gives a ramp's expectation. The two
    outermost knots get nothing, as half of their hats lies beyond the knots.
    """
    # A hat is symmetric, so the ramps can be taken in the near tail, where few digits cancel.
    spacing = (knots[-1] - knots[0]) / (len(knots) - 1) / deviation
    middles = -abs(knots - starts[:, None]) / deviation
    chances = np.zeros(middles.shape)
    sizes = np.zeros(middles.shape)
    for shift, factor in ((-spacing, 1), (0, -2), (spacing, 1)):
        x = middles + shift
        linear = x * cdf(x)
        curved = density(x)
        chances += factor * (linear + curved)
        sizes += abs(factor) * (abs(linear) + curved)
    chances = (chances - _TAIL_ERROR * sizes) / spacing
    chances[:, [0, -1]] = 0
    return np.where(chances > _NEGLIGIBLE, chances, 0)
