"""A trial with several looks at normal outcomes, and two choices.

The *effect* is the second choice's welfare less the first one's, and the lead is its estimate. Both
are measured here in standard errors of the last look's lead. Lemma 9.4 of docs/proofs.md shows that
nothing else about the means matters.
"""

import itertools
import math
from typing import cast

import equinox as eqx
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.games.normal_model import NormalModel
from mmrjax.numerics.arrays import Array, Scalar, is_traced, namespace, numbers
from mmrjax.numerics.crossings import FARTHEST, Boundaries, ByLook, Crossings, Effects, Exits
from mmrjax.numerics.modules import Part
from mmrjax.rules.stopping.boundaries import BoundaryRule
from mmrjax.rules.stopping.looks import Looks, looks_in_words

# A look must add this share to the information. The quadrature's nodes grow as it adds less.
LEAST_GROWTH = 1e-3
# Beyond this many units in an arm, sizes are no longer exact as floats.
_MOST_UNITS = 10**15
# A plan's boundaries are rounded to this many digits of the last look's standard error.
_DIGITS_OF_AN_ERROR = 4


def checked_deviations(sd: ArrayLike, arms: int) -> Array:
    """One positive number, or one for each arm."""
    deviations = numbers(sd, "sd")
    if deviations.shape not in ((), (1,), (arms,)):
        raise InputError(f"sd must be one number, or one for each of the {arms} arms.")
    if not is_traced(deviations) and deviations.min() <= 0:
        raise InputError(f"A standard deviation must be positive; got {deviations.min():g}.")
    return deviations


class NormalLooks(Part):
    """`last` is the model of the last look alone, at which the `information` is 1."""

    last: NormalModel
    looks: Looks = eqx.field(static=True)
    information: ByLook
    unit_cost: Scalar

    @classmethod
    def of(cls, last: NormalModel, looks: Looks, unit_cost: Scalar) -> "NormalLooks":
        if max(looks[-1]) > _MOST_UNITS:
            raise InputError(f"An arm may have at most {_MOST_UNITS:.0e} units.")
        information = information_at(last, looks[-1], looks)
        if not is_traced(information):
            _require_growth(information, looks)
        return cls(last, looks, information, unit_cost)

    @property
    def error(self) -> float:
        """The standard error of the last look's lead, in units of welfare."""
        return float(np.hypot(*self.last.errors))

    @property
    def units(self) -> ByLook:
        return np.array([sum(sizes) for sizes in self.looks], float)

    @property
    def decimals(self) -> int:
        """Those of a plan's boundaries. A mean may be far larger than its standard error."""
        return max(_DIGITS_OF_AN_ERROR - math.ceil(math.log10(self.error)), 0)

    @property
    def most_units(self) -> int:
        return sum(self.looks[-1])

    # From the game's terms to those of this model, and back.

    def effects(self, states: Float[np.ndarray, "states 2"]) -> Effects:
        first, second = (self.last.values * states - self.last.costs).T
        return (second - first) / self.error

    def states(self, effects: Effects) -> Float[np.ndarray, "states 2"]:
        """States with these effects. Each mean moves in proportion to its estimate's variance."""
        shares = np.array([-1, 1]) * np.square(self.last.errors / self.error)
        welfare = effects[:, None] * self.error * shares
        return np.asarray(self.last.states(welfare, np.zeros(welfare.shape)))

    def rule(self, boundaries: Boundaries) -> BoundaryRule:
        lows, highs = (tuple((self.error * own + 0.0).tolist()) for own in boundaries)
        return BoundaryRule(self.looks, *self.last.scoring(), lows, highs)

    def boundaries(self, rule: object) -> Boundaries:
        """The inverse of `rule`, for any rule that fits the game."""
        if not isinstance(rule, BoundaryRule):
            raise InputError(
                "With `sd` a stopping rule takes sample means, so it must be a solution's or a "
                f"plan's for such a game, or one that `evaluate` knows by name; got {rule!r:.80}."
            )
        if rule.looks != self.looks:
            raise InputError(
                f"The rule is for looks at {looks_in_words(rule.looks)}, but the game has "
                f"{looks_in_words(self.looks)}."
            )
        if not np.array_equal(rule.values, self.last.values[: self.last.arms]):
            raise InputError("The rule was made for a payoff with other `values` than the game's.")
        # The rule may have been made for other costs, or for another status quo.
        first_lift, second_lift = np.subtract(rule.offsets, self.last.constants)
        leads = (np.array([rule.lows, rule.highs]) + first_lift - second_lift) / self.error
        if (abs(leads) * np.sqrt(self.information)).max() > FARTHEST:
            raise InputError(
                f"In this game the rule has a boundary over {FARTHEST:g} standard errors from a "
                "tie, which is too far for its chances to be computed. Check the game's `sd`."
            )
        return Boundaries(*leads)

    # What some boundaries lose and use.

    def stakes(self, effects: Effects) -> Float[np.ndarray, "2 effects"]:
        """What each choice loses, in units of welfare."""
        shortfalls = np.maximum([effects, -effects], 0)
        return self.error * np.asarray(self.last.cautions)[:, None] * shortfalls

    def mistakes(self, exits: Exits, effects: Effects) -> Effects:
        """The regret of the final choice alone."""
        of_the_first, of_the_second = self.stakes(effects)
        return of_the_first * exits.below.sum(0) + of_the_second * exits.above.sum(0)

    def units_used(self, exits: Exits) -> Effects:
        return self.units @ (exits.below + exits.above)

    def losses(self, exits: Exits, effects: Effects) -> Effects:
        return self.mistakes(exits, effects) + self.unit_cost * self.units_used(exits)

    def regrets(self, rule: object, states: np.ndarray) -> Float[np.ndarray, " states"]:
        effects = self.effects(states)
        exits = Crossings(self.information, self.boundaries(rule)).exits(effects)
        return self.losses(exits, effects)

    def counting_units(self) -> "NormalLooks":
        """The game whose regret is the expected share of the last look's units that is used."""
        indifferent = self.last._replace(cautions=np.zeros(2))
        return NormalLooks(indifferent, self.looks, self.information, 1 / self.most_units)


def information_at(model: NormalModel, sizes: tuple[int, ...], looks: Looks) -> ByLook:
    """One over the lead's variance at some `looks`, if it is 1 in the `model` of `sizes`."""
    xp = namespace(model)
    variances = xp.square(model.errors[: model.arms] / model.errors.max())
    times_larger = np.array(sizes, float) / np.array(looks, float)
    return cast(ByLook, variances.sum() / (variances * times_larger).sum(1))


def _require_growth(information: ByLook, looks: Looks) -> None:
    growths = information[1:] / information[:-1] - 1
    for growth, (earlier, later) in zip(growths, itertools.pairwise(looks)):
        if growth < LEAST_GROWTH:
            raise InputError(
                f"With `sd`, each look must add {LEAST_GROWTH:.1%} to the information, and "
                f"{later} adds less to {earlier}. Leave one of the two out."
            )
