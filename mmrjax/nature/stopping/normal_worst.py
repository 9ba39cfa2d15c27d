"""The worst case of some boundaries over all effects, for normal outcomes."""

from typing import NamedTuple

import numpy as np

from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.nature.normal.two_choices import Bracket
from mmrjax.numerics.crossings import ERROR, Boundaries, Crossings, Effects
from mmrjax.numerics.normal import between, cdf

# Effects are searched until they are this many of the first look's standard errors past every
# boundary.
_FAR = 12.0
# The first cells grow in proportion, on each side of 0, from this effect.
_SMALLEST_EFFECT = 0.01
_FIRST_CELLS = 128
_PIECES_OF_A_CELL = 4
# The search ends once its bound is within this share of a regret that is attained. In a round, only
# so many of the cells with the highest bounds are divided.
_TOLERANCE = 1e-5
_MOST_OPEN = 2**10
_MOST_ROUNDS = 20
# What rounding can cost a bound, as a share of itself, besides the error in a computed chance.
_ROUNDING = 1e-11


class _Cells(NamedTuple):
    """Intervals of effects. None has 0 inside it."""

    starts: Effects
    ends: Effects

    def divided(self, which: np.ndarray) -> "_Cells":
        edges = np.linspace(self.starts[which], self.ends[which], _PIECES_OF_A_CELL + 1)
        return _Cells(edges[:-1].ravel(), edges[1:].ravel())


def worst_effect(model: NormalLooks, rule: object) -> Bracket:
    """Lemma 9.6. Bounds on the highest regret of a rule, and a state that attains the lower one."""
    boundaries = model.boundaries(rule)
    search = _Search(model, boundaries, _slack(model, boundaries))
    farthest = np.abs(boundaries).max() + search.slack + _FAR / np.sqrt(model.information[0])
    positive = np.geomspace(_SMALLEST_EFFECT, farthest, _FIRST_CELLS)
    edges = np.concatenate([-positive[::-1], [0], positive])
    cells = _Cells(edges[:-1], edges[1:])

    settled = search.beyond(farthest)
    lower = -np.inf
    worst = 0.0
    for round_number in range(1, _MOST_ROUNDS + 1):
        bounds, attained = search.on(cells)
        if attained.max() > lower:
            lower = attained.max()
            worst = cells.starts[attained.argmax()]
        is_open = bounds > max(lower * (1 + _TOLERANCE), settled)
        most_open = _MOST_OPEN if round_number < _MOST_ROUNDS else 0
        is_open[np.argsort(-bounds)[most_open:]] = False
        settled = max(settled, bounds[~is_open].max(initial=0))
        if not is_open.any():
            break
        cells = cells.divided(is_open)
    state = model.states(np.array([worst]))
    return Bracket(max(float(lower), 0) * (1 - _ROUNDING), float(settled) * (1 + _ROUNDING), state)


def _slack(model: NormalLooks, boundaries: Boundaries) -> float:
    """How far rounding can move the lead against a boundary. That is as if the effect had moved."""
    offsets = abs(model.last.constants) + model.error * np.abs(boundaries).max()
    return 2 * float(model.last.score_rounding(offsets)) / model.error


class _Search:
    def __init__(self, model: NormalLooks, boundaries: Boundaries, slack: float) -> None:
        self.model = model
        self.boundaries = boundaries
        self.slack = slack
        self.crossings = Crossings(model.information, boundaries)

    def on(self, cells: _Cells) -> tuple[Effects, Effects]:
        """For each cell, a bound on regret in it, and a regret that is attained at its start.

        A higher effect makes it likelier that the trial has stopped above by any given look, and
        less likely that it has stopped below.
        """
        model = self.model
        least = cells.starts - self.slack
        most = cells.ends + self.slack
        at_least = self.crossings.exits(least)
        at_most = self.crossings.exits(most)

        below = np.minimum(at_least.below.sum(0) + ERROR, self._ever_below(least))
        above = np.minimum(at_most.above.sum(0) + ERROR, self._ever_above(most))
        of_the_first, _ = model.stakes(cells.ends)
        _, of_the_second = model.stakes(cells.starts)
        mistakes = of_the_first * below + of_the_second * above

        stopped = (at_least.above + at_most.below).cumsum(0)[:-1] - 2 * ERROR
        going_on = np.minimum(1 - stopped, self._always_between(least, most))
        units = model.units[0] + np.diff(model.units) @ going_on
        bounds = mistakes + model.unit_cost * units

        # No chance moves faster with the effect than the root of the information, which is 1.
        doubt = ERROR + 2 * self.slack
        largest_loss = model.stakes(cells.starts).sum(0) + model.unit_cost * model.most_units
        return bounds, model.losses(at_least, cells.starts) - 2 * doubt * largest_loss

    def _always_between(self, least: Effects, most: Effects) -> np.ndarray:
        """To go on past a look, the lead must be between the boundaries there and at each before.

        At one look, that is likeliest for the effect that is nearest to their middle.
        """
        lows, highs = (own[:-1, None] for own in self.boundaries)
        roots = np.sqrt(self.model.information[:-1, None])
        nearest = np.clip((lows + highs) / 2, least, most)
        chances = between((lows - nearest) * roots, (highs - nearest) * roots)
        return np.minimum.accumulate(chances + ERROR)

    def _ever_below(self, effects: Effects) -> Effects:
        """The sum over the looks of the chance of being below, whatever happened before."""
        distances = self.boundaries.lows - effects[:, None]
        return np.sum(cdf(distances * np.sqrt(self.model.information)), axis=1)

    def _ever_above(self, effects: Effects) -> Effects:
        distances = effects[:, None] - self.boundaries.highs
        return np.sum(cdf(distances * np.sqrt(self.model.information)), axis=1)

    def beyond(self, farthest: float) -> float:
        """A bound on regret at all effects that are further than this from 0."""
        model = self.model
        astray = float(cdf(-_FAR))
        stake = model.stakes(np.array([-farthest, farthest])).max()
        units = model.units[0] + astray * model.most_units
        return float(len(model.looks) * astray * stake + model.unit_cost * units)
