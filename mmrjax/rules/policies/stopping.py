"""The stopping rules of a trial with several looks. Their best reply is backward induction.

Solvers hold a rule in *sequence form*: at each sample, the chance that the trial gets there and
stops with each choice, and last that it gets there and goes on. Given a look's counts, those
chances do not depend on the means. Regret is linear in them, so such rules can be mixed like any
others. A *mixture* has the same rows, but given that the trial has got there. The lemmas are those
of docs/proofs.md.
"""

from collections.abc import Callable, Sequence
from typing import ClassVar, NoReturn, Self

import equinox as eqx
import numpy as np

from mmrjax.numerics.arrays import Array, Scalar, across, lesser, namespace
from mmrjax.rules.policies.base import Table
from mmrjax.rules.policies.rule_sets import (
    AbstractRuleSet,
    ByAction,
    Expectation,
    Marks,
    TieRule,
    evenly,
)
from mmrjax.rules.samples import Samples
from mmrjax.rules.stopping.looks import AtOneLook, LookSamples

# The cost of going on is a long sum. Within this many roundings of stopping, it ties with that.
_TIE_ROUNDINGS = 64
# A rule this close to an allowed one differs from it by rounding alone.
_ROUNDING = 1e-12


class Stopping(AbstractRuleSet):
    """The actions are to stop with each choice, and to go on.

    At the last look, going on stands for choosing at random. So every sample has the same actions,
    and no rule goes past the end.
    """

    samples: LookSamples = eqx.field(static=True)
    has_actions: ClassVar[bool] = False  # A rule is not linear in its mixtures.
    whole_rules: ClassVar[bool] = False

    def fitted(self, samples: Samples, choices: int) -> Self:
        return self

    # Forwards, from mixtures to the sequence form, and back.

    def rule(self, mixture: ByAction) -> Table:
        """Lemma 9.1. A look is reached as often as the last one went on, given its own counts."""
        *early, last = self.samples.split(mixture)
        xp = namespace(mixture)
        stops = last[:-1] + last[-1] / (len(last) - 1)
        last = xp.concatenate([stops, xp.zeros_like(last[-1:])])

        tables = []
        for look, own in enumerate([*early, last]):
            reach = self.samples.onward(look - 1, tables[-1][-1]) if tables else 1
            tables.append(reach * own)
        return self.samples.joined(tables)

    def mixture(self, rule: Table, unreached: ByAction | None = None) -> ByAction:
        """The inverse of `rule`. Where the trial never gets, it is `unreached`, or else even."""
        xp = namespace(rule)
        if unreached is None:
            choices = len(rule) - 1
            unreached = np.append(np.full(choices, 1 / choices), 0).astype(rule.dtype)[:, None]
        reach = across(xp.add, rule)
        is_reached = reach > np.finfo(rule.dtype).tiny
        return xp.where(is_reached, rule / xp.where(is_reached, reach, 1), unreached)

    # Backwards, from the last look to the first.

    def _backward(
        self, losses: Table, value: Callable[[int, AtOneLook], AtOneLook]
    ) -> list[AtOneLook]:
        """Each action's cost at each look, if a later sample costs the `value` of its actions."""
        xp = namespace(losses)
        costs: list[AtOneLook] = []
        for look, own in reversed(list(enumerate(self.samples.split(losses)))):
            stopping = own[:-1]
            if costs:
                going_on = own[-1] + self.samples.back(look, value(look + 1, costs[0]))
            else:
                going_on = across(xp.add, stopping) / len(stopping)
            costs.insert(0, xp.concatenate([stopping, going_on[None]]))
        return costs

    def _least_costs(self, losses: Table) -> list[AtOneLook]:
        """Lemma 9.2. Each action's cost, if the best ones are taken afterwards."""
        return self._backward(losses, lambda look, costs: across(lesser, costs))

    def reply(self, losses: Table, tie_rule: TieRule) -> tuple[Table, Array]:
        costs = self._least_costs(losses)
        best = [_cheapest(own) for own in costs]
        can_stop = np.arange(len(losses)) < len(losses) - 1
        best[-1] = best[-1] & can_stop.reshape(-1, *[1] * self.samples.arms)
        taken = tie_rule(self.samples.joined(best))
        return self.rule(evenly(taken, losses.dtype)), _risk(costs)

    def best_reply(self, losses: Table) -> Table:
        rule, _ = self.reply(losses, lambda best: best)
        return rule

    def least_risk(self, losses: Table) -> Array:
        return _risk(self._least_costs(losses))

    def costs(self, losses: Table) -> ByAction:
        """What each action costs beyond the best one. The first look's hold the Bayes risk too."""
        first, *later = self._least_costs(losses)
        return self.samples.joined([first, *(own - across(lesser, own) for own in later)])

    def costs_under(self, losses: Table, mixture: ByAction) -> ByAction:
        """Each action's cost, if `mixture` is followed afterwards.

        A rule's excess over any other is an average of its samples' own excesses in these costs.
        So each sample can learn alone, as in counterfactual regret minimisation (Zinkevich and
        others 2007).
        """
        xp = namespace(losses, mixture)
        shares = self.samples.split(mixture)
        costs = self._backward(losses, lambda look, costs: across(xp.add, shares[look] * costs))
        return self.samples.joined(costs)

    def summands(self, samples: Samples, choices: int) -> int:
        return self.samples.roundings + sum(self.samples.each[0].shape)

    # The rest of the contract.

    def favoured(self, losses: Table, scale: Scalar) -> Marks:
        return _cheapest(self.costs(losses))

    def following(self, favoured: Array) -> Table:
        return self.rule(favoured / favoured.sum(0))

    def nearby(self, rule: np.ndarray) -> np.ndarray:
        return np.asarray(self.rule(self.mixture(np.maximum(rule, 0))))

    def allows(self, rule: np.ndarray) -> bool:
        return bool(np.abs(self.nearby(rule) - rule).max() <= _ROUNDING)

    def relabelled(self, choices: tuple[int, ...]) -> tuple[int, ...]:
        return choices

    def costs_in_states(
        self, sample_losses: Callable[[], Array], regrets: Callable[[Table], Array]
    ) -> Array:
        return sample_losses()

    def advantages(self, gains: Sequence[Scalar], expect: Expectation) -> NoReturn:
        raise NotImplementedError  # Regret is always against the best choice.

    def in_words(self) -> str:
        return ""


def _cheapest(costs: ByAction) -> Marks:
    least = across(lesser, costs)
    return costs <= least + _TIE_ROUNDINGS * np.finfo(costs.dtype).eps * abs(least)


def _risk(costs: list[AtOneLook]) -> Array:
    least = across(lesser, costs[0])
    while least.ndim:  # One axis at a time, so that no term passes through more than `summands`.
        least = least.sum(-1)
    return least
