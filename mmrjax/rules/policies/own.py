"""A policy of which only the best reply is known, such as a user's own."""

import math
from collections.abc import Callable, Sequence
from typing import ClassVar, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, Scalar, is_traced, namespace, on_device, require_shape
from mmrjax.numerics.memory import require_memory
from mmrjax.numerics.precision import enable_x64
from mmrjax.rules.policies.base import AbstractPolicy, Table
from mmrjax.rules.policies.rule_sets import AbstractRuleSet, ByAction, Expectation, TieRule
from mmrjax.rules.policies.shares import Unrestricted
from mmrjax.rules.rule import probability_table
from mmrjax.rules.samples import Samples

# A new policy is tried on this many random tables of losses, which catches the usual slips.
_PROBES = 4
# Each probe holds its losses and its reply, and a third table leaves room to compare them.
_TABLES_PER_PROBE = 3
# Two rules' expected losses are the same if they are closer than this share of the losses' sum.
# It is wide enough for a rule that was mixed in single precision.
_ROUNDING = 1e-5


def rule_set(policy: AbstractPolicy | None) -> AbstractRuleSet:
    """The set of rules that a game's `policy` allows. A `best_reply` of the user's prevails."""
    if policy is None:
        return Unrestricted()
    is_ours = type(policy).best_reply.__module__.startswith(f"{__package__}.")
    if is_ours and isinstance(policy, AbstractRuleSet):
        return policy
    return OwnPolicy(policy)


class OwnPolicy(AbstractRuleSet):
    """The mixtures of whatever `policy.best_reply` can return. The policy settles its own ties."""

    policy: AbstractPolicy
    has_actions: ClassVar[bool] = False

    def best_reply(self, losses: Table) -> Table:
        if namespace(self, losses) is jnp:
            return self._asked(losses)
        # On the host the policy must work in float64 too, or its reply might not be the best.
        with enable_x64(), jax.ensure_compile_time_eval():
            reply = self._asked(losses)
        return reply if is_traced(reply) else np.asarray(reply)

    def _asked(self, losses: Table) -> Table:
        """The policy's own answer, checked, with the rounding in its probabilities removed."""
        name = f"What {self._name}.best_reply returns"
        losses = jnp.asarray(losses)
        try:
            answer = on_device(self.policy).best_reply(losses)
        except jax.errors.JAXTypeError as error:
            raise InputError(
                f"A compiled solver must be able to trace {self._name}.best_reply: use jax.numpy, "
                f"not numpy, math or `if`. It raised: {str(error).splitlines()[0]}"
            ) from error
        if not isinstance(answer, jax.Array | np.ndarray):
            raise InputError(f"{name} must be one array, the rule; got {answer!r:.80}.")
        require_shape(answer, losses.shape, name)
        reply = jnp.asarray(answer, losses.dtype)
        if not is_traced(reply):
            probability_table(np.moveaxis(np.asarray(reply), 0, -1), f"{self._name}'s best reply")
        return reply / reply.sum(0)

    def fitted(self, samples: Samples, choices: int) -> AbstractPolicy:
        """The policy, unless its replies to some losses show that one is not the best."""
        shape = (choices, *samples.shape)
        floats = _TABLES_PER_PROBE * _PROBES * math.prod(shape)
        require_memory(floats, "This game", "Use fewer units or fewer arms")
        probes = np.random.default_rng(0).random((_PROBES, *shape))
        replies = [self.best_reply(losses) for losses in probes]
        if is_traced(replies):
            return self.policy
        for losses, own in zip(probes, replies):
            if any(_does_better(other, own, losses) for other in replies):
                raise InputError(
                    f"{self._name}.best_reply does not minimise (rule * losses).sum(): its reply "
                    "to some losses does worse than its reply to others would. No lower bound "
                    "would be true."
                )
        return self.policy

    def reply(self, losses: Table, tie_rule: TieRule) -> tuple[Table, Array]:
        rule = self.best_reply(losses)
        return rule, (rule * losses).sum()

    def least_risk(self, losses: Table) -> Array:
        return (self.best_reply(losses) * losses).sum()

    def favoured(self, losses: Table, scale: Scalar) -> Table:
        xp = namespace(losses)
        losses = xp.nan_to_num(losses, posinf=0, neginf=0)
        # Only differences between choices matter, and a policy may expect no negative loss.
        return self.best_reply(losses - losses.min(0))

    def following(self, favoured: Array) -> Table:
        return favoured

    def nearby(self, rule: np.ndarray) -> np.ndarray:
        """`rule` itself, unless it is plainly outside the set.

        No allowed rule does better than the best reply. That is tried with the losses that favour
        `rule` most, under which a rule that does not randomise loses nothing. So such a rule is
        refused unless some allowed one differs from it by rounding, on average over the samples.
        """
        losses = 1 - rule
        if _does_better(rule, self.best_reply(losses), losses):
            raise InputError(
                f"The solver's rule is not a mixture of {self._name}'s best replies, so the policy "
                "does not allow it. Or else best_reply does not always return the best rule."
            )
        return rule

    def allows(self, rule: np.ndarray) -> NoReturn:
        raise InputError(
            f"{self._name} gives only its best reply, so a given rule cannot be checked against "
            "it. Leave out the start."
        )

    def rule(self, mixture: ByAction) -> NoReturn:
        raise self._no_actions()

    def costs(self, losses: Table) -> NoReturn:
        raise self._no_actions()

    def costs_in_states(
        self, sample_losses: Callable[[], Array], regrets: Callable[[Table], Array]
    ) -> NoReturn:
        raise self._no_actions()

    def advantages(self, gains: Sequence[Scalar], expect: Expectation) -> NoReturn:
        raise InputError(
            f"{self._name} gives only its best reply, and regret against the best allowed rule "
            'needs a list of the allowed rules. Give benchmark="best_arm".'
        )

    def in_words(self) -> str:
        return f", with the policy {self.policy}"

    @property
    def _name(self) -> str:
        return type(self.policy).__name__

    def _no_actions(self) -> InputError:
        return InputError(
            f"{self._name} gives only its best reply, and this solver needs a list of the policy's "
            "actions. Use ColumnGeneration(), FictitiousPlay() with no temperature, or "
            "MirrorDescent('nature')."
        )


def _does_better(rule: Table, reply: Table, losses: Table) -> bool:
    """Whether `rule` loses less than `reply`, by more than rounding."""
    saved = ((reply - rule) * losses).sum()
    return bool(saved > _ROUNDING * abs(losses).sum())
