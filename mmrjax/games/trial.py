"""What all games made of a design, a payoff, states and rules share."""

import abc
import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, PyTree
from numpy.typing import ArrayLike

from mmrjax.errors import InputError, one_of
from mmrjax.games.base import AbstractGame, Record, refuse_own_regret, shaped_table
from mmrjax.games.designs.base import AbstractDesign
from mmrjax.games.idle_comparisons import ReviewedText, warn_of_idle_comparisons
from mmrjax.games.parts import Parts
from mmrjax.games.payoffs import AbstractPayoff, Payoff
from mmrjax.games.polytope import Region
from mmrjax.games.stakes import resolved
from mmrjax.games.states import States, Where
from mmrjax.games.table_limits import Work, table_suits
from mmrjax.numerics.arrays import Array, cast, float_type, is_traced, maximum, namespace, numbers
from mmrjax.numerics.binomial import binomial
from mmrjax.numerics.memory import require_memory
from mmrjax.numerics.modules import overrides
from mmrjax.numerics.precision import enable_x64
from mmrjax.rules.policies.base import AbstractPolicy
from mmrjax.rules.policies.own import rule_set
from mmrjax.rules.rule import Rule
from mmrjax.rules.samples import Samples
from mmrjax.rules.scores import AbstractScoreRule

MAX_ARMS = 100
DEFAULT_PAYOFF = Payoff()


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
        if not (where is None or isinstance(where, str | Region) or callable(where)):
            raise InputError(f"`where` must be text or a predicate; got {where!r}.")
        if not isinstance(policy, AbstractPolicy | None):
            raise InputError(
                "policy must be a ShareBounds or a RuleMenu, or an AbstractPolicy of your own; "
                f"got {policy!r:.80}."
            )
        if not isinstance(payoff, AbstractPayoff):
            raise InputError(f"payoff must be Payoff() or Loss(function); got {payoff!r:.80}.")
        if (arms := len(self.trial_design().counts)) > MAX_ARMS:
            raise InputError(f"The game has {arms} arms; the limit is {MAX_ARMS}.")
        self.where, self.payoff, self.policy = where, payoff, None
        self.benchmark = one_of(benchmark, "benchmark", ("best_allowed", "best_arm"))
        if not arms or (parts := self.declared_parts()).payoff.choices < 2:
            raise InputError("A game needs two choices or more: two arms, or one and a status quo.")
        if parts.states.is_polytope:
            parts.states.region  # noqa: B018 (reading it checks the text)
        if policy is not None:
            choices = parts.payoff.choices
            self.policy = rule_set(policy).fitted(parts.design.samples, choices)
            # This refuses a benchmark that the policy cannot give.
            self.declared_parts().rivals.actions(choices)
        if isinstance(where, str) and not isinstance(where, ReviewedText):
            warn_of_idle_comparisons(where, parts.states.count)
            self.where = ReviewedText(where)

    @abc.abstractmethod
    def trial_design(self) -> AbstractDesign: ...

    def declared_parts(self, payoff: AbstractPayoff | None = None) -> Parts:
        """The parts that the fields describe, or those with a final `payoff` of its own."""
        design = self.trial_design()
        states = States(len(design.counts), self.status_quo, self.where)
        relative = not payoff and self.policy is not None and self.benchmark == "best_allowed"
        losses = resolved(payoff or self.payoff, states.arms, states.count, relative)
        return Parts(design, losses, states, rule_set(self.policy), relative)

    def trial_parts(self) -> Parts | None:
        refuse_own_regret(self, AbstractTrialGame)
        name = type(self).__name__
        if overrides(self, AbstractTrialGame, "likelihood", "states", "rule_shape"):
            if self.policy is not None or self.declared_parts().payoff.scenarios:
                raise InputError(
                    f"{name} overrides likelihood, states or rule_shape, so it is written out and "
                    "can have no policy and no `observed`. Give Game a design or a `where` instead."
                )
            return None
        if not overrides(self, AbstractTrialGame, "loss"):
            return self.declared_parts()
        if self.declared_parts().payoff.scenarios:
            raise InputError(f"{name} overrides loss, so its payoff cannot have `observed`.")
        parts = self.declared_parts(_OwnLoss(self))
        if parts.payoff.choices != self.rule_shape[-1]:
            raise InputError(f"{name}.loss() changes the number of choices. Use payoff=Loss(...).")
        return parts

    def sample_space(self) -> Samples:
        own = overrides(self, AbstractTrialGame, "rule_shape")
        return super().sample_space() if own else self.trial_design().samples

    def revalidated(self) -> Self:
        # A subclass may have arguments of its own, so the nearest class of ours does the check.
        ours = next(c for c in type(self).__mro__ if c.__module__.startswith("mmrjax."))
        ours(**{f.name: getattr(self, f.name) for f in dataclasses.fields(ours)})
        return self

    def options(self) -> dict[str, PyTree]:
        return {name: getattr(self, name) for name in ("where", "policy", "benchmark", "payoff")}

    def reordered_options(self, order: Sequence[int]) -> dict[str, PyTree]:
        """The options of the game in which arm t is this one's arm `order[t]`."""
        parts = self.declared_parts()
        policy = self.policy and parts.rules.reordered(tuple(order), parts.design.samples)
        payoff = self.payoff.reordered_arms(order, parts.states.count) or self.payoff
        changed = {"where": parts.states.reordered_where(order), "policy": policy, "payoff": payoff}
        return self.options() | changed

    def in_words(self) -> str:
        parts = self.declared_parts()
        words = parts.design.in_words() + parts.states.in_words() + parts.rules.in_words()
        if parts.restricted:
            words += (
                f", and regret against the {'best allowed rule' if parts.relative else 'best arm'}"
            )
        if self._has_own_methods():
            return f"{words}, as {type(self).__name__} changes it"
        return words if parts.payoff.is_default else f"{words}, with payoff {self.payoff}"

    def file_record(self) -> Record:
        parts = self.declared_parts()
        design = parts.design.record()
        rules = parts.rules.record()
        payoff = {} if parts.payoff.is_default else self.payoff.file_settings()
        if design is None or payoff is None or rules is None:
            return None, {}
        if not parts.is_provable or self._has_own_methods():
            return None, {}
        policy, arrays = rules
        known = {} if self.status_quo is None else {"status_quo": float(self.status_quo)}
        return {
            "where": self.where,
            "benchmark": self.benchmark,
            **design,
            **known,
            **policy,
            **payoff,
        }, arrays

    def _has_own_methods(self) -> bool:
        return overrides(self, AbstractTrialGame, "loss", "likelihood", "states", "rule_shape")

    @property
    def rule_shape(self) -> tuple[int, ...]:
        parts = self.declared_parts()
        return (*parts.design.samples.shape, parts.payoff.choices)

    def states(self, grid: int) -> Array:
        states = self.declared_parts().states
        require_memory(3 * states.count * (grid + 1) ** states.arms, "This grid", "Lower `grid`")
        allowed = states.on_grid(grid)
        allowed = np.ones((grid + 1,) * states.arms, bool) if allowed is None else allowed
        return states.completed(np.argwhere(allowed) / grid)

    def likelihood(self, means: ArrayLike) -> Array:
        def joint(parts: Parts, states: Array) -> Array:
            return parts.design.joint(parts.rows(states)).reshape(-1, *parts.design.samples.shape)

        return self._over_states(joint, self.declared_parts, means)

    def loss(self, means: ArrayLike) -> Array:
        def losses(parts: Parts, states: Array) -> Array:
            return _at_worst(parts, states, lambda parts, states: parts.sites(states)[0].T)

        return self._over_states(losses, self.declared_parts, means)

    def regret(self, rule: Rule | ArrayLike, means: ArrayLike) -> Array:
        """The expected regret of a `Rule` or a table at `means`: the arms', then any status quo.

        Leading axes of `means` are a batch. If the status quo is left out, the game's is used.
        With `observed`, regret is the worst over the unseen outcomes, unless their means follow.
        """
        if isinstance(rule, AbstractScoreRule) and not self._table_is_quick():
            self.sample_space().require_sizes(rule.sizes)
            if rule.choices != self.rule_shape[-1]:
                raise InputError(
                    f"The rule has {rule.choices} choices, but the game has {self.rule_shape[-1]}."
                )
            return self._over_states(partial(_without_table, rule), self.declared_parts, means)
        table = shaped_table(self, rule)

        def regrets(parts: Parts, states: Array) -> Array:
            xp = namespace(states)
            if overrides(self, AbstractTrialGame, "likelihood", "rule_shape"):
                return xp.asarray(jax.vmap(lambda s: AbstractGame.regret(self, table, s))(states))
            rule = xp.moveaxis(xp.asarray(table, states.dtype), -1, 0)
            return _at_worst(parts, states, lambda p, states: p.regrets(rule, states, p.sites))

        own = _OwnLoss(self) if overrides(self, AbstractTrialGame, "loss") else None
        return self._over_states(regrets, lambda: self.declared_parts(own), means, table)

    def _table_is_quick(self) -> bool:
        """Whether a score rule should be written out. It must be for all but binomial arms."""
        parts = self.declared_parts()
        is_binomial = parts.design.degrees is not None and parts.design.samples.record() is None
        if self._has_own_methods() or not is_binomial or not parts.rivals.has_linear_benchmark:
            return True
        return table_suits(parts, Work.EVALUATING)

    def _over_states(
        self,
        function: Callable[[Parts, Array], Array],
        make_parts: Callable[[], Parts],
        means: ArrayLike,
        *others: Array,
    ) -> Array:
        """`function` of the parts and a flat batch of whole states, in the inputs' precision."""
        xp = namespace(self, means, others)
        with enable_x64() if xp is np else contextlib.nullcontext():
            dtype = np.dtype(np.float64) if xp is np else float_type(self, means, others)
            parts, given = cast(make_parts(), dtype), numbers(means, "The means")
            arms, count = parts.states.arms, parts.states.count
            if given.shape[-1:] not in (
                (arms,),
                (count,),
                (count + arms * bool(parts.payoff.scenarios),),
            ):
                raise InputError(f"Give {count} means in a state; got shape {given.shape}.")
            if not is_traced(given) and ((given < 0) | (given > 1)).any():
                raise InputError("The means must lie in [0, 1].")
            states = xp.asarray(given, dtype).reshape(-1, given.shape[-1])
            states = states if given.shape[-1] >= count else parts.states.completed(states)
            values = function(parts, states)
        return values.reshape((*given.shape[:-1], *values.shape[1:]))[()]


def _at_worst(parts: Parts, states: Array, function: Callable[[Parts, Array], Array]) -> Array:
    """`function` at the unseen means that follow each state's own, or else at the worst ones."""
    count, xp = parts.states.count, namespace(parts, states)
    if states.shape[1] == count:
        return maximum(function(each, states) for each in parts.scenarios())

    def one(state: Array) -> Array:
        return function(parts.given(state[count:]), state[None, :count])[0]

    return np.array([*map(one, states)]) if xp is np else jax.vmap(one)(states)


def _without_table(rule: AbstractScoreRule, parts: Parts, states: Array) -> Array:
    """A score rule's regret in each state, summed over the counts that are within reach."""
    if is_traced(parts, states):
        raise InputError(
            "This trial is too large for a table, so its regret is computed on the host, outside "
            "jit, vmap and grad. Leading axes of the means are a batch."
        )

    def regrets(parts: Parts, states: Array) -> Array:
        # The benchmark is linear, so the losses need no likelihoods.
        losses, _ = parts.sites(states, rows=[])
        chances = [
            rule.averaged([binomial(size, mean) for size, mean in zip(rule.sizes, means)])
            for means in states.tolist()
        ]
        return (np.reshape(chances, losses.T.shape) * losses.T).sum(1)

    return _at_worst(parts, states, regrets)


class _OwnLoss(AbstractPayoff):
    game: AbstractGame

    def loss(self, means: Array) -> Array:
        return self.game.loss(means)
