"""The contract of a state space: the part of a problem that knows nature's states.

A state is whatever the space finds handy: a number on a grid or in a list, or a row of means.
"""

import abc
from collections.abc import Iterator
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int

from mmrjax.nature.base import AbstractNature
from mmrjax.numerics.arrays import Array, Scalar
from mmrjax.numerics.modules import Part
from mmrjax.rules.policies.base import Table
from mmrjax.rules.policies.rule_sets import AbstractRuleSet
from mmrjax.rules.rule import Rule, RuleLike

HeldRule = TypeVar("HeldRule")
"""A rule as the space takes it: a table with choices first, or a score rule."""


class UnderPrior(NamedTuple):
    """A prior's Bayes `risk`, and a rule's regret under that prior.

    `regret` sums weight times regret over the prior's states. Some may have been too costly to sum,
    and their total weight is `left_out`.
    """

    risk: float
    regret: float
    left_out: float = 0.0


class Diffuse(NamedTuple):
    """Each action's cost under a prior spread over all states, and the actions that it favours,
    as marks or as shares."""

    costs: Float[np.ndarray, "actions ..."]
    favoured: np.ndarray


class Numbering(Protocol):
    """The maps that go through every state, where the states are numbered from 0.

    `Problem` says what each member means.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def allowed(self) -> Bool[Array, " states"]: ...

    def regrets(self, rule: Table) -> Float[Array, " states"]: ...

    def losses(self, weights: Float[Array, " states"]) -> Table: ...

    def state_losses(self, state: Int[Array, ""]) -> Table: ...

    def worst_state(self, rule: Table) -> tuple[Array, Array]: ...

    def rough_value(self) -> Scalar: ...

    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]: ...


class AbstractSpace(Part, Generic[HeldRule]):
    """What the loop and the final check need of any problem's states."""

    @property
    def numbering(self) -> Numbering | None:
        return None

    def images(self, states: Array) -> list[Array]:
        """`states`, and then their images under each of the problem's symmetries."""
        return [states]

    def published(self, rule: Rule) -> Rule:
        """The rule for the game's own samples, if this space has cut them into others."""
        return rule

    def tabulated(self, rule: RuleLike) -> RuleLike:
        """The inverse of `published`, as nearly as the space's samples allow."""
        return rule

    @abc.abstractmethod
    def means(self, states: Array) -> Float[Array, "states parameters"]:
        """The means in some states."""

    @abc.abstractmethod
    def locate(self, means: Float[np.ndarray, "states _"]) -> np.ndarray:
        """The states that have these means."""

    @abc.abstractmethod
    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The part of a prior that is on allowed states."""

    @abc.abstractmethod
    def regrets_at(self, rule: HeldRule, states: np.ndarray) -> Float[Array, " states"]:
        """The regret of `rule` in some states."""

    @abc.abstractmethod
    def bracket(self, rule: HeldRule, claimed: float, suspects: np.ndarray) -> tuple[float, float]:
        """A regret that `rule` attains, and one that it never exceeds, both but for rounding.

        A solver has `claimed` a bound. A space that cannot search again looks at the `suspects`.
        """

    @abc.abstractmethod
    def under_prior(
        self,
        policy: AbstractRuleSet,
        rule: HeldRule,
        prior: tuple[np.ndarray, np.ndarray],
        claimed: float,
    ) -> UnderPrior:
        """A space that cannot compute the prior's risk again gives the one that was `claimed`."""


class AbstractTableSpace(AbstractSpace[Table]):
    """A space whose samples can be written out, so that rules and losses are tables."""

    # Whether regret is computed without the last choice's table, as what the others leave.
    implies_last_choice: ClassVar[bool] = False

    @abc.abstractmethod
    def first_rule(self) -> Table:
        """See `Problem.start`."""

    @abc.abstractmethod
    def favoured_actions(self) -> Array:
        """See `Problem.evidence`."""

    @abc.abstractmethod
    def losses_at(self, states: np.ndarray, weights: np.ndarray) -> Table:
        """Each choice's loss under a prior on some states, jointly with each sample."""

    @abc.abstractmethod
    def sample_losses(
        self, states: np.ndarray, at: np.ndarray
    ) -> Float[Array, "choices states at"]:
        """Each choice's loss in each state, jointly with some of the flattened samples."""

    @abc.abstractmethod
    def survey(self, floor: float | None, tolerance: float, deadline: float) -> AbstractNature:
        """See `Problem.survey`."""

    @abc.abstractmethod
    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        """At most `count` of `states` that stand for them all, preferring the earlier ones."""

    @abc.abstractmethod
    def diffuse(self) -> Diffuse: ...

    def known_rule(self) -> Table | None:
        """The minimax rule, if a formula gives it."""
        return None

    def under_prior(
        self,
        policy: AbstractRuleSet,
        rule: Table,
        prior: tuple[np.ndarray, np.ndarray],
        claimed: float,
    ) -> UnderPrior:
        losses = self.losses_at(*prior)
        return UnderPrior(float(policy.least_risk(losses)), float(np.vdot(rule, losses)))


def on_allowed_states(
    numbering: Numbering, states: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`admitted`, for a space whose states are numbered."""
    allowed = numbering.allowed
    exists = (states >= 0) & (states < len(allowed))
    kept = exists & allowed.take(states, mode="clip")
    return states[kept], weights[kept]


def searched_in_full(numbering: Numbering, rule: Table) -> tuple[float, float]:
    """`bracket`, for a space whose states are numbered. Nothing is taken on trust."""
    _, regret = numbering.worst_state(rule)
    return float(regret), float(regret)
