"""Boundaries for normal outcomes: the minimax ones, and those that need the fewest units."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.nature.stopping.normal_risk import Knots, Prior
from mmrjax.numerics.crossings import Boundaries, Crossings, Effects
from mmrjax.solvers.stopping.mixtures import Column, best_mixture
from mmrjax.solvers.stopping.programs import LOWEST, ByState, Terms

# The listed effects are this far apart near 0, and further out each is this many times the last.
_STEP = 0.04
_GROWTH = 1.04
# They reach this many of the first look's standard errors.
_REACH = 8.0
_TOLERANCE = 1e-6
_MOST_REPLIES = 150
# A prior drops the effects that have less than this share of the heaviest one's weight.
_LIGHT = 1e-4
# One estimate's minimax regret is this many standard errors.
_PLAIN_VALUE = 0.17


class Goal(NamedTuple):
    """The regret of `model` is to be at most `level`, on these `terms`."""

    model: NormalLooks
    level: float
    terms: Terms


class Found(NamedTuple):
    """Some `boundaries`, and for each goal the weights on the `effects` that they reply to."""

    boundaries: Boundaries
    effects: Effects
    weights: list[ByState]


class BoundaryFinder:
    """Mixes best replies, and averages their boundaries.

    A reply moves smoothly with the prior, so the average of some that are close does about as well
    as their mixture.
    """

    def __init__(self, model: NormalLooks) -> None:
        self.model = model
        self.knots = Knots(model)
        self.effects = _listed_effects(model)
        self.is_symmetric = np.ptp(model.last.cautions) == 0

    def best(self, goals: Sequence[Goal], deadline: float = math.inf) -> Found:
        def reply(multipliers: list[ByState]) -> Column[Boundaries]:
            weights = self._weights(goals, multipliers)
            return self._column(goals, self._reply(self.prior(goals, weights)))

        # To begin with, nature is as likely to be on either side of 0.
        guess = [np.exp(-np.square(self.effects)) for _ in goals]
        guess = [own / own.sum() for own in guess]
        terms = [goal.terms for goal in goals]
        first = reply(guess)
        mixture = best_mixture(terms, [first], reply, _TOLERANCE, _MOST_REPLIES, deadline, guess)
        if mixture is None:
            return Found(first.rule, self.effects, self._weights(goals, guess))
        lows, highs = np.average([each.rule for each in mixture.columns], 0, mixture.weights)
        weights = self._weights(goals, mixture.multipliers)
        return Found(Boundaries(lows, highs), self.effects, weights)

    def prior(self, goals: Sequence[Goal], weights: Sequence[ByState]) -> Prior:
        """The first goal is about regret. Any other counts only units."""
        on_units = sum(own * goal.model.unit_cost for goal, own in zip(goals, weights))
        used = sum(weights) > 0
        return Prior(self.effects[used], weights[0][used], np.asarray(on_units)[used])

    def proven_prior(self, weights: ByState) -> tuple[Effects, ByState, float]:
        """The effects that have some weight, their shares, and a bound on the Bayes risk."""
        used = weights > _LIGHT * weights.max()
        effects = self.effects[used]
        shares = weights[used] / weights[used].sum()
        risk, _ = self.knots.induction(Prior(effects, shares, shares * self.model.unit_cost))
        return effects, shares, risk

    def _weights(self, goals: Sequence[Goal], multipliers: Sequence[ByState]) -> list[ByState]:
        weights = [own / goal.level for goal, own in zip(goals, multipliers)]
        if self.is_symmetric:
            return [(own + own[::-1]) / 2 for own in weights]
        return weights

    def _column(self, goals: Sequence[Goal], boundaries: Boundaries) -> Column[Boundaries]:
        exits = Crossings(self.model.information, boundaries).exits(self.effects)
        effects = [goal.model.losses(exits, self.effects) / goal.level for goal in goals]
        return Column(boundaries, 0.0, effects)

    def _reply(self, prior: Prior) -> Boundaries:
        costs = self.knots.induction(prior).costs
        standardised = [_going_on(self.knots.standardised, own) for own in costs]
        lows, highs = np.transpose(standardised) / np.sqrt(self.model.information)
        if self.is_symmetric:
            return Boundaries((lows - highs) / 2, (highs - lows) / 2)
        return Boundaries(lows, highs)


class Minimax(NamedTuple):
    """Some `boundaries`, and a prior on some `effects` whose Bayes risk is at least `risk`."""

    boundaries: Boundaries
    effects: Effects
    weights: ByState
    risk: float


def minimax_boundaries(model: NormalLooks, deadline: float) -> Minimax:
    finder = BoundaryFinder(model)
    # This is about the worst case of the best trial that has a fixed size.
    errors = model.error / np.sqrt(model.information)
    level = (
        _PLAIN_VALUE * model.last.cautions.min() * errors + model.unit_cost * model.units
    ).min()
    goal = Goal(model, float(level), LOWEST)
    found = finder.best([goal], deadline)
    return Minimax(found.boundaries, *finder.proven_prior(found.weights[0]))


def _listed_effects(model: NormalLooks) -> Effects:
    farthest = _REACH / math.sqrt(model.information[0])
    far = _GROWTH ** np.arange(math.ceil(math.log(farthest, _GROWTH)) + 1)
    positive = np.concatenate([np.arange(_STEP, 1 - _STEP / 2, _STEP), far])
    return np.concatenate([-positive[::-1], [0], positive])


def _going_on(
    knots: Float[np.ndarray, " knots"], costs: Float[np.ndarray, "3 knots"]
) -> tuple[float, float]:
    """The interval in which to go on, about the point where the two choices cost the same."""
    first, second, going_on = costs
    if not (first + second).any():  # Nothing is at stake.
        return 0.0, 0.0
    # The first choice costs ever more as the score rises, and the second ever less.
    tie = _first_zero(knots, second - first)
    if np.isinf(going_on).all():
        return tie, tie
    above = knots >= tie
    below = knots <= tie
    high = _first_zero(knots[above], (second - going_on)[above], tie)
    low = _first_zero(knots[below][::-1], (first - going_on)[below][::-1], tie)
    return low, high


def _first_zero(knots: np.ndarray, values: np.ndarray, at_once: float | None = None) -> float:
    """Where `values` first fall to 0. If they start there, it is `at_once` or the first knot."""
    if values[0] <= 0:
        return float(knots[0] if at_once is None else at_once)
    if values.min() > 0:
        return float(knots[-1])
    after = np.argmax(values <= 0)
    return float(np.interp(0, values[[after, after - 1]], knots[[after, after - 1]]))
