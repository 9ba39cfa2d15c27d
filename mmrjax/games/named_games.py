"""The games that users name. Each puts a design together with a payoff, states and rules."""

from typing import ClassVar

import equinox as eqx
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError, whole_number
from mmrjax.games.designs.base import AbstractDesign
from mmrjax.games.designs.fixed import FixedSizes
from mmrjax.games.designs.random import RandomSizes
from mmrjax.games.payoffs import AbstractPayoff
from mmrjax.games.states import Where
from mmrjax.games.trial import DEFAULT_PAYOFF, AbstractTrialGame
from mmrjax.numerics.arrays import Array, is_traced, numbers
from mmrjax.rules.policies.base import AbstractPolicy
from mmrjax.rules.samples import Counts, counts_of

# Probabilities may miss a sum of 1 by this much, which allows for single precision.
_SUM_TOLERANCE = 1e-6


class FixedAssignment(AbstractTrialGame):
    """Choose among two or more arms whose sizes were fixed in advance.

    Args:
        sizes: The number of units on each arm. A size may be 0.
        where: What is known of the means: linear comparisons such as `"mu2 >= 0.9*mu1"`, or a
            predicate on the vector of means, with which bounds hold on a grid only.
        policy: A `ShareBounds`, a `RuleMenu` or an `AbstractPolicy`, to restrict the rules.
        benchmark: Under a policy, whether regret is against the `"best_allowed"` rule or the
            `"best_arm"`.
        payoff: What each choice loses. By default a choice is worth its mean.

    Example:
        >>> import mmrjax as mj
        >>> round(mj.solve(mj.FixedAssignment((10, 20))).upper, 5)
        0.03273
    """

    sizes: tuple[int, ...] = eqx.field(static=True)
    status_quo: ClassVar[None] = None

    def __init__(
        self,
        sizes: Counts,
        *,
        where: Where = None,
        policy: AbstractPolicy | None = None,
        benchmark: str = "best_allowed",
        payoff: AbstractPayoff = DEFAULT_PAYOFF,
    ) -> None:
        self.sizes = counts_of(sizes, "sizes")
        super().__init__(where, policy, benchmark, payoff)

    def trial_design(self) -> FixedSizes:
        return FixedSizes(self.sizes)


class Innovations(AbstractTrialGame):
    """Choose among innovations, each tried on some units, and a status quo whose mean is known.

    Args:
        sizes: The number of units on each innovation.
        status_quo: The known mean, in [0, 1]. It is the last mean and the last choice.
        where, policy, benchmark, payoff: As for `FixedAssignment`.

    Example:
        >>> import mmrjax as mj
        >>> mj.solve(mj.Innovations((10,), status_quo=0.5)).rule((2,)).round(3)
        array([0., 1.])
    """

    sizes: tuple[int, ...] = eqx.field(static=True)
    status_quo: Float[Array, ""]

    def __init__(
        self,
        sizes: Counts,
        status_quo: ArrayLike,
        *,
        where: Where = None,
        policy: AbstractPolicy | None = None,
        benchmark: str = "best_allowed",
        payoff: AbstractPayoff = DEFAULT_PAYOFF,
    ) -> None:
        if status_quo is None:
            raise InputError("Innovations needs a status_quo; without one, use FixedAssignment.")
        self.sizes = counts_of(sizes, "sizes")
        self.status_quo = _status_quo(status_quo)
        super().__init__(where, policy, benchmark, payoff)

    def trial_design(self) -> FixedSizes:
        return FixedSizes(self.sizes)


class RandomAssignment(AbstractTrialGame):
    """Each unit draws its arm at random, and the rule sees the arms' sizes.

    Args:
        total: The number of units in all.
        probabilities: Each arm's chance of getting a unit. They sum to 1.
        status_quo: The known mean of a last choice, if there is one.
        where, policy, benchmark, payoff: As for `FixedAssignment`.

    Example:
        >>> import mmrjax as mj
        >>> solution = mj.solve(mj.RandomAssignment(6, (0.25, 0.75)))
        >>> solution.rule(successes=(0, 4), sizes=(2, 4)).round(3)
        array([0., 1.])
    """

    total: int = eqx.field(static=True)
    probabilities: Float[Array, " arms"]
    status_quo: Float[Array, ""] | None

    def __init__(
        self,
        total: int,
        probabilities: ArrayLike,
        status_quo: ArrayLike | None = None,
        *,
        where: Where = None,
        policy: AbstractPolicy | None = None,
        benchmark: str = "best_allowed",
        payoff: AbstractPayoff = DEFAULT_PAYOFF,
    ) -> None:
        self.total = whole_number(total, "total")
        self.probabilities = _shares(probabilities)
        self.status_quo = None if status_quo is None else _status_quo(status_quo)
        super().__init__(where, policy, benchmark, payoff)

    def trial_design(self) -> RandomSizes:
        return RandomSizes(self.total, self.probabilities)


class Game(AbstractTrialGame):
    """A trial with a design of your own.

    Args:
        design: An `AbstractDesign`, which says how each arm's result arises from its mean.
        status_quo: The known mean of a last choice, if there is one.
        where, policy, benchmark, payoff: As for `FixedAssignment`.

    Example:
        >>> import jax.numpy as jnp
        >>> import mmrjax as mj
        >>> class Noisy(mj.AbstractDesign):  # one unit, whose outcome is misread one time in ten
        ...     counts = (2,)
        ...     def likelihood(self, arm, means):
        ...         return jnp.stack([0.9 - 0.8 * means, 0.1 + 0.8 * means], -1)
        >>> round(mj.solve(mj.Game(Noisy(), status_quo=0.5), grid=80).upper, 4)
        0.0781
    """

    design: AbstractDesign
    status_quo: Float[Array, ""] | None

    def __init__(
        self,
        design: AbstractDesign,
        status_quo: ArrayLike | None = None,
        *,
        where: Where = None,
        policy: AbstractPolicy | None = None,
        benchmark: str = "best_allowed",
        payoff: AbstractPayoff = DEFAULT_PAYOFF,
    ) -> None:
        if not isinstance(design, AbstractDesign):
            raise InputError(f"design must be an AbstractDesign; got {design!r:.80}.")
        if 0 in counts_of(design.counts, "the design's counts"):
            raise InputError(f"Each arm needs one possible result or more; got {design.counts}.")
        self.design = design
        self.status_quo = None if status_quo is None else _status_quo(status_quo)
        super().__init__(where, policy, benchmark, payoff)

    def trial_design(self) -> AbstractDesign:
        return self.design


def _status_quo(value: ArrayLike) -> Array:
    status_quo = numbers(value, "status_quo")
    if status_quo.ndim or not (is_traced(status_quo) or 0 <= status_quo <= 1):
        raise InputError(f"status_quo must be one number in [0, 1]; got {value}.")
    return status_quo


def _shares(value: ArrayLike) -> Array:
    shares = numbers(value, "probabilities")
    if shares.ndim != 1 or not shares.size:
        raise InputError(f"probabilities must list one number per arm; got {value}.")
    if not is_traced(shares):
        if shares.min() < 0:
            raise InputError(f"probabilities must not be negative; got {value}.")
        if abs(shares.sum() - 1) > _SUM_TOLERANCE:
            raise InputError(f"probabilities must sum to 1, but they sum to {shares.sum():.8g}.")
    return shares
