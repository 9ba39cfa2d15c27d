"""A policy in the form that the package uses: its best reply, and what else it can offer.

The built-in policies are the mixtures of some listed *actions*: the choices, the corners of the
allowed shares, or the rules on a menu. A mixture has an axis of actions, followed by an axis for
each thing that it may depend on. That is every axis of the sample for shares, and none for a menu.
"""

import abc
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from jaxtyping import Bool, Float, Int

from mmrjax.numerics.arrays import Array, Scalar, across, computed_once, lesser, namespace, total
from mmrjax.rules.policies.base import AbstractPolicy, Table
from mmrjax.rules.samples import FixedSamples, Samples

# Costs this many roundings apart are tied, so that ties fall alike on every platform.
TIE_ROUNDINGS = 16
# A rule this close to an allowed one differs from it by rounding alone.
_ROUNDING = 1e-12

ByAction = Float[Array, "actions ..."]
"""A mixture of the actions, or their costs."""
Marks = Bool[Array, "actions ..."]
TieRule = Callable[[Marks], Marks]
"""From the actions that are best to those among which the reply is split evenly."""
Expectation = Callable[[Array], Array]
"""From a table over the samples to its expectation in some states."""
Record = tuple[dict[str, object], dict[str, Array]]


class AbstractRuleSet(AbstractPolicy):
    """A convex set of rules."""

    # Whether any rule at all is left out.
    restricts: ClassVar[bool] = True
    # Whether the set is just the mixtures of some listed actions, so that `rule` is linear.
    has_actions: ClassVar[bool] = True
    # Whether the best allowed rule for known means has a welfare that is linear in them.
    has_linear_benchmark: ClassVar[bool] = False
    # For users' solvers: whether a mixture has no axes for the sample.
    whole_rules: ClassVar[bool] = True

    @abc.abstractmethod
    def fitted(self, samples: Samples, choices: int) -> AbstractPolicy:
        """The policy that a game keeps: this one, checked against the design and written out."""

    # The best reply, and what follows from it.

    @abc.abstractmethod
    def reply(self, losses: Table, tie_rule: TieRule) -> tuple[Table, Array]:
        """The best reply to `losses`, and its expected loss."""

    @abc.abstractmethod
    def least_risk(self, losses: Table) -> Array:
        """The expected loss of the best reply, which is the Bayes risk."""

    @abc.abstractmethod
    def favoured(self, losses: Table, scale: Scalar) -> Array:
        """What does best under `losses`, which are about `scale` in size and may hold NaN."""

    @abc.abstractmethod
    def following(self, favoured: Array) -> Table:
        """The rule that does what is `favoured`."""

    @abc.abstractmethod
    def nearby(self, rule: np.ndarray) -> np.ndarray:
        """A rule of the set that is close to `rule`, if any is."""

    @abc.abstractmethod
    def allows(self, rule: np.ndarray) -> bool:
        """Whether `rule` is in the set, up to rounding."""

    def summands(self, samples: Samples, choices: int) -> int:
        """The longest chain of additions in `least_risk`, for the allowance for rounding."""
        return choices * int(np.prod(samples.shape, dtype=object))

    # The actions.

    @abc.abstractmethod
    def rule(self, mixture: ByAction) -> Table:
        """The rule that a mixture of actions stands for."""

    @abc.abstractmethod
    def costs(self, losses: Table) -> ByAction:
        """Each action's expected loss: the adjoint of `rule`."""

    def costs_under(self, losses: Table, mixture: ByAction) -> ByAction:
        """`costs`, to one who plays `mixture`. That matters only if an action leads to others."""
        return self.costs(losses)

    @abc.abstractmethod
    def costs_in_states(
        self, sample_losses: Callable[[], Array], regrets: Callable[[Table], Array]
    ) -> Float[Array, "actions states _"]:
        """Each action's part of the regret in some states, by whichever of two ways suits it.

        One gives the losses at some samples, by choice, state and sample. The other gives a
        rule's regret in each of the states.
        """

    @abc.abstractmethod
    def advantages(self, gains: Sequence[Scalar], expect: Expectation) -> list[Scalar]:
        """What each action gains over the last choice, given what each other choice `gains`."""

    def actions(self, choices: int) -> int:
        """How many actions there are."""
        no_gains = [0.0] * (choices - 1)
        return len(self.advantages(no_gains, lambda table: np.zeros(())))

    # What may be done to the game without changing the set. By default, nothing is promised.

    def relabelled(self, choices: tuple[int, ...]) -> tuple[int, ...] | None:
        """How reordering the choices reorders the actions; None if it may change the set."""
        return None

    def reordered(self, order: tuple[int, ...], samples: Samples) -> "AbstractRuleSet | None":
        """The policy for the game in which arm t is this one's arm `order[t]`, if it is known."""
        return None

    def for_other_samples(self) -> "AbstractRuleSet | None":
        """The same restriction for a design with other samples, if that has a meaning."""
        return None

    def successors(self, samples: Samples, arm: int) -> Int[np.ndarray, "2 pairs"]:
        """The pairs of samples, one success apart, whose choices can be set one by one."""
        return np.zeros((2, 0), int)

    @property
    def is_said_by_shares(self) -> bool:
        """Whether every rule within the `share_bounds` is allowed."""
        return False

    def share_bounds(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The least and the greatest probability: one for each choice, or one for all."""
        return (0.0,), (1.0,)

    # Words and files.

    @abc.abstractmethod
    def in_words(self) -> str:
        """A clause to follow the description of the game."""

    def best_in_words(self) -> str:
        """The best of these rules for one who knows the means."""
        return "the best allowed rule"

    def record(self) -> Record | None:
        """The settings and arrays that stand for this policy in a file; None if it is code."""
        return None


class AbstractMixtures(AbstractRuleSet):
    """The mixtures of some listed actions. The best reply takes those that cost least."""

    @abc.abstractmethod
    def fitted(self, samples: Samples, choices: int) -> "AbstractMixtures": ...

    def best_reply(self, losses: Table) -> Table:
        losses = 1.0 * namespace(losses).asarray(losses)
        choices, *counts = losses.shape
        samples = FixedSamples(tuple(count - 1 for count in counts))
        rule, _ = self.fitted(samples, choices).reply(losses, lambda best: best)
        return rule

    def reply(self, losses: Table, tie_rule: TieRule) -> tuple[Table, Array]:
        costs = self.costs(losses)
        risk = total(across(lesser, costs))
        best = computed_once(lambda: _cheapest(costs), risk)
        taken = computed_once(lambda: tie_rule(best), risk)
        return self.rule(evenly(taken, costs.dtype)), risk

    def least_risk(self, losses: Table) -> Array:
        least = self.costs(losses).min(0)
        # One axis at a time, so that no term passes through more than `summands` additions.
        while least.ndim:
            least = least.sum(-1)
        return least

    def favoured(self, losses: Table, scale: Scalar) -> Marks:
        costs = self.costs(losses)
        least = costs.min(0)
        room = TIE_ROUNDINGS * np.finfo(costs.dtype).eps * (scale + abs(least))
        # Written so that a loss that is NaN at some sample rules nothing out there.
        return ~(costs > least + room)

    def following(self, favoured: Array) -> Table:
        return self.rule(favoured / favoured.sum(0))

    def allows(self, rule: np.ndarray) -> bool:
        return bool(np.abs(self.nearby(rule) - rule).max() <= _ROUNDING)


def _cheapest(costs: ByAction) -> Marks:
    least = across(lesser, costs)
    room = TIE_ROUNDINGS * np.finfo(costs.dtype).eps * abs(least)
    return costs <= least + room


def evenly(taken: Marks, dtype: np.dtype) -> ByAction:
    """Equal shares for the actions that are `taken`."""
    xp = namespace(taken)
    ones = taken.astype(dtype)
    if len(taken) == 2:  # Division is slow.
        return xp.where(taken[0] & taken[1], 0.5, ones)
    return ones / across(xp.add, ones)
