"""What all games made of a design, a payoff, states and rules share."""

import abc
import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, PyTree
from numpy.typing import ArrayLike

from mmrjax.errors import InputError, one_of
from mmrjax.games.at_means import (
    at_means,
    likelihoods,
    score_rule_regrets,
    table_regrets,
    worst_losses,
)
from mmrjax.games.base import AbstractGame, Record, refuse_own_regret, shaped_table
from mmrjax.games.designs.base import AbstractDesign
from mmrjax.games.idle_comparisons import ReviewedText, warn_of_idle_comparisons
from mmrjax.games.parts import Parts
from mmrjax.games.payoffs import AbstractPayoff, Payoff
from mmrjax.games.polytope import Region
from mmrjax.games.resolving import resolved
from mmrjax.games.states import States, Where
from mmrjax.games.table_limits import Work, table_suits
from mmrjax.numerics.arrays import Array, namespace
from mmrjax.numerics.memory import require_memory
from mmrjax.numerics.modules import overrides
from mmrjax.rules.policies.base import AbstractPolicy
from mmrjax.rules.policies.own import rule_set
from mmrjax.rules.rule import Rule
from mmrjax.rules.samples import Samples
from mmrjax.rules.scores import AbstractScoreRule

MAX_ARMS = 100
DEFAULT_PAYOFF = Payoff()
_TOO_FEW_CHOICES = "A game needs two choices or more: two arms, or one and a status quo."
# Listing a grid's states holds this many copies of them.
_COPIES_OF_STATES = 3


class AbstractTrialGame(AbstractGame):
    """The fields are the user's arguments, and the parts are made from them when needed."""

    status_quo: eqx.AbstractVar[Float[Array, ""] | None]
    where: Where = eqx.field(static=True)
    policy: AbstractPolicy | None
    benchmark: str = eqx.field(static=True)
    payoff: AbstractPayoff = eqx.field(default=DEFAULT_PAYOFF, kw_only=True)

    def __init__(
        self, where: Where, policy: AbstractPolicy | None, benchmark: str, payoff: AbstractPayoff
    ) -> None:
        _require_types(where, policy, payoff)
        arms = len(self.trial_design().counts)
        if arms > MAX_ARMS:
            raise InputError(f"The game has {arms} arms; the limit is {MAX_ARMS}.")
        self.where = where
        self.payoff = payoff
        self.policy = None  # It is fitted to the other parts, below.
        self.benchmark = one_of(benchmark, "benchmark", ("best_allowed", "best_arm"))
        if arms == 0:
            raise InputError(_TOO_FEW_CHOICES)
        parts = self.declared_parts()
        choices = parts.payoff.choices
        if choices < 2:
            raise InputError(_TOO_FEW_CHOICES)
        if parts.states.is_polytope:
            parts.states.region  # noqa: B018 (reading it checks the text)
        if policy is not None:
            self.policy = rule_set(policy).fitted(parts.design.samples, choices)
            # This refuses a benchmark that the policy cannot give.
            self.declared_parts().rivals.actions(choices)
        if isinstance(where, str) and not isinstance(where, ReviewedText):
            warn_of_idle_comparisons(where, parts.states.count)
            self.where = ReviewedText(where)

    @abc.abstractmethod
    def trial_design(self) -> AbstractDesign: ...

    def declared_parts(self, payoff: AbstractPayoff | None = None) -> Parts:
        """The parts that the fields describe, or those whose `payoff` is a subclass's own loss.

        Such a loss is final, so no benchmark is taken off it.
        """
        design = self.trial_design()
        states = States(len(design.counts), self.status_quo, self.where)
        is_against_allowed = self.policy is not None and self.benchmark == "best_allowed"
        relative = is_against_allowed and payoff is None
        if payoff is None:
            payoff = self.payoff
        losses = resolved(payoff, states.arms, states.count, relative)
        return Parts(design, losses, states, rule_set(self.policy), relative)

    def trial_parts(self) -> Parts | None:
        """The parts that solvers use, which honour what a subclass overrides."""
        refuse_own_regret(self, AbstractTrialGame)
        name = type(self).__name__
        if self._overrides("likelihood", "states", "rule_shape"):
            if self.policy is not None or self.declared_parts().payoff.scenarios:
                raise InputError(
                    f"{name} overrides likelihood, states or rule_shape, so it is written out and "
                    "can have no policy and no `observed`. Give Game a design or a `where` instead."
                )
            return None
        if not self._overrides("loss"):
            return self.declared_parts()
        if self.declared_parts().payoff.scenarios:
            raise InputError(f"{name} overrides loss, so its payoff cannot have `observed`.")
        parts = self.declared_parts(_OwnLoss(self))
        if parts.payoff.choices != self.rule_shape[-1]:
            raise InputError(f"{name}.loss() changes the number of choices. Use payoff=Loss(...).")
        return parts

    def _overrides(self, *names: str) -> bool:
        return overrides(self, AbstractTrialGame, *names)

    def _has_own_methods(self) -> bool:
        return self._overrides("loss", "likelihood", "states", "rule_shape")

    def sample_space(self) -> Samples:
        if self._overrides("rule_shape"):
            return super().sample_space()
        return self.trial_design().samples

    # Rebuilding the game, and describing it.

    def revalidated(self) -> Self:
        # A subclass may have arguments of its own, so the nearest class of ours does the check.
        ours = next(kind for kind in type(self).__mro__ if kind.__module__.startswith("mmrjax."))
        ours(**{field.name: getattr(self, field.name) for field in dataclasses.fields(ours)})
        return self

    def options(self) -> dict[str, PyTree]:
        """The keyword arguments that every trial's game takes."""
        return {name: getattr(self, name) for name in ("where", "policy", "benchmark", "payoff")}

    def reordered_options(self, order: Sequence[int]) -> dict[str, PyTree]:
        """The options of the game in which arm t is this one's arm `order[t]`."""
        parts = self.declared_parts()
        options = self.options()
        options["where"] = parts.states.reordered_where(order)
        if self.policy is not None:
            options["policy"] = parts.rules.reordered(tuple(order), parts.design.samples)
        payoff = self.payoff.reordered_arms(order, parts.states.count)
        if payoff is not None:
            options["payoff"] = payoff
        return options

    def in_words(self) -> str:
        parts = self.declared_parts()
        words = parts.design.in_words() + parts.states.in_words() + parts.rules.in_words()
        if parts.restricted:
            benchmark = "best allowed rule" if parts.relative else "best arm"
            words += f", and regret against the {benchmark}"
        if self._has_own_methods():
            return f"{words}, as {type(self).__name__} changes it"
        if parts.payoff.is_default:
            return words
        return f"{words}, with payoff {self.payoff}"

    def file_record(self) -> Record:
        parts = self.declared_parts()
        if not parts.is_provable or self._has_own_methods():
            return None, {}
        design = parts.design.record()
        rules = parts.rules.record()
        payoff = {} if parts.payoff.is_default else self.payoff.file_settings()
        if design is None or payoff is None or rules is None:  # That part is code.
            return None, {}
        policy, arrays = rules
        settings = {"where": self.where, "benchmark": self.benchmark, **design}
        if self.status_quo is not None:
            settings["status_quo"] = float(self.status_quo)
        return settings | policy | payoff, arrays

    # The contract of a game.

    @property
    def rule_shape(self) -> tuple[int, ...]:
        parts = self.declared_parts()
        return (*parts.design.samples.shape, parts.payoff.choices)

    def states(self, grid: int) -> Array:
        states = self.declared_parts().states
        floats = _COPIES_OF_STATES * states.count * (grid + 1) ** states.arms
        require_memory(floats, "This grid", "Lower `grid`")
        allowed = states.on_grid(grid)
        if allowed is None:
            allowed = np.ones((grid + 1,) * states.arms, bool)
        return states.completed(np.argwhere(allowed) / grid)

    def likelihood(self, means: ArrayLike) -> Array:
        return at_means(likelihoods, self.declared_parts, means, self)

    def loss(self, means: ArrayLike) -> Array:
        return at_means(worst_losses, self.declared_parts, means, self)

    def regret(self, rule: Rule | ArrayLike, means: ArrayLike) -> Array:
        """The expected regret of a `Rule` or a table at `means`: the arms', then any status quo.

        Leading axes of `means` are a batch. If the status quo is left out, the game's is used.
        With `observed`, regret is the worst over the unseen outcomes, unless their means follow.
        """
        if isinstance(rule, AbstractScoreRule) and not self._writes_score_rules_out():
            return at_means(partial(score_rule_regrets, rule), self.declared_parts, means, self)
        table = shaped_table(self, rule)

        def from_own_likelihood(parts: Parts, states: Array) -> Array:
            regrets = jax.vmap(lambda state: AbstractGame.regret(self, table, state))(states)
            return namespace(states).asarray(regrets)

        if self._overrides("likelihood", "rule_shape"):
            regrets = from_own_likelihood
        else:
            regrets = partial(table_regrets, table)
        own_loss = _OwnLoss(self) if self._overrides("loss") else None
        return at_means(regrets, partial(self.declared_parts, own_loss), means, (self, table))

    def _writes_score_rules_out(self) -> bool:
        """Whether a score rule's regret is taken from its table, because that is quick or needed.

        Doing without needs binomial arms of fixed sizes, and a benchmark that ignores the sample.
        """
        parts = self.declared_parts()
        is_binomial = parts.design.degrees is not None and parts.has_fixed_sizes
        if self._has_own_methods() or not is_binomial or not parts.rivals.has_linear_benchmark:
            return True
        return table_suits(parts, Work.EVALUATING)


def _require_types(where: object, policy: object, payoff: object) -> None:
    if not (where is None or isinstance(where, str | Region) or callable(where)):
        raise InputError(f"`where` must be text or a predicate; got {where!r}.")
    if not isinstance(policy, AbstractPolicy | None):
        raise InputError(
            "policy must be a ShareBounds or a RuleMenu, or an AbstractPolicy of your own; "
            f"got {policy!r:.80}."
        )
    if not isinstance(payoff, AbstractPayoff):
        raise InputError(f"payoff must be Payoff() or Loss(function); got {payoff!r:.80}.")


class _OwnLoss(AbstractPayoff):
    """A subclass's `loss`, as a payoff."""

    game: AbstractGame

    def loss(self, means: Array) -> Array:
        return self.game.loss(means)
