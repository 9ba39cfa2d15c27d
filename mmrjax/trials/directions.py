"""How a payoff is made to prefer lower means, where lower outcomes are better.

A function of the user's own may be written for a good outcome or for a bad one, and only trying it
can tell which. Its first choices are taken to stand for the arms, in order.
"""

import enum

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.games.payoffs import AbstractPayoff, Payoff, has_own_loss
from mmrjax.numerics.modules import overrides
from mmrjax.numerics.precision import enable_x64

# A loss is probed this share of the range inside its ends, at which it may be infinite.
_PROBE = 0.05
# Changes in loss that differ by less than this share of the largest loss are equal.
_ROUNDING = 1e-9


class Reading(enum.Enum):
    """What a payoff is given in place of each mean."""

    AS_IT_IS = "The payoff already prefers lower means, so it was given them as they are."
    NEGATED = "As lower is better, the payoff was given each mean with its sign reversed."
    MIRRORED = (
        "As lower is better, the payoff was given each mean mirrored in the outcome's range, so "
        "that the lowest became the highest."
    )

    def of(self, mean: float, low: float, high: float) -> float:
        """What stands for a `mean` of an outcome that runs from `low` to `high`."""
        if self is Reading.NEGATED:
            return -mean
        if self is Reading.MIRRORED:
            return low + high - mean
        return mean


def reading_for(payoff: AbstractPayoff, count: int, low: float, high: float) -> Reading:
    """The reading under which a payoff of `count` means prefers the lower ones."""
    is_own = has_own_loss(payoff) or overrides(payoff, Payoff, "welfare")
    if is_own and _prefers(payoff, count, best=low, worst=high):
        return Reading.AS_IT_IS
    if not has_own_loss(payoff):
        return Reading.NEGATED
    if not _prefers(payoff, count, best=high, worst=low):
        raise InputError(
            "Lower is better, but the payoff's loss does not favour an arm as its mean falls, nor "
            "as it rises, so it cannot be reversed. Write the loss for the outcome as it is, and "
            "leave out --lower-is-better."
        )
    # A loss in linear welfare is reversed as `Payoff` is. A change of sign does not reverse a
    # square or a ratio, and takes the means where the loss may have no meaning.
    mirrored = _leads(payoff, count, best=high, worst=low)
    negated = _leads(payoff, count, best=-low, worst=-high)
    if np.allclose(negated, mirrored, rtol=_ROUNDING, atol=0):
        return Reading.NEGATED
    return Reading.MIRRORED


def _prefers(payoff: AbstractPayoff, count: int, best: float, worst: float) -> bool:
    """Whether each choice gains most as its own mean goes from `worst` to `best`."""
    leads = _leads(payoff, count, best, worst)
    return bool((leads >= 0).all() and leads.any())


def _leads(
    payoff: AbstractPayoff, count: int, best: float, worst: float
) -> Float[np.ndarray, "choices choices"]:
    """Row c has what choice c gains on each other, as its mean goes from `worst` to `best`.

    Meanwhile the other means go the other way.
    """
    good = best + _PROBE * (worst - best)
    bad = worst + _PROBE * (best - worst)

    def losses(choice: int, own: float, others: float) -> Float[np.ndarray, " choices"]:
        means = np.full(count, others)
        means[choice] = own
        with enable_x64():
            return np.asarray(payoff.loss(jnp.asarray(means)))[:count]

    choices = len(losses(0, own=good, others=bad))
    before = np.array([losses(choice, own=bad, others=good) for choice in range(choices)])
    after = np.array([losses(choice, own=good, others=bad) for choice in range(choices)])
    with np.errstate(invalid="ignore"):  # A loss may be infinite.
        gains = before - after
        leads = np.diag(gains)[:, None] - gains
    is_rounding = abs(leads) <= _ROUNDING * abs(before).max()
    return np.where(is_rounding, 0, leads)
