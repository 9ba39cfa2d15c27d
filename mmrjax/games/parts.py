"""A trial's game as its four parts. The losses and regrets of its tables are defined here."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Iterator, Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Float

from mmrjax.games.designs.base import AbstractDesign, Rows
from mmrjax.games.stakes import GeneralLoss, LinearLoss, Means, Stakes
from mmrjax.games.states import States
from mmrjax.games.symmetry import Group, Symmetry, relabellings, subgroup
from mmrjax.numerics import clock
from mmrjax.numerics.arrays import Array, DType, Scalar, maximum, namespace
from mmrjax.numerics.contractions import at_states, over_states
from mmrjax.numerics.modules import Part
from mmrjax.numerics.rounding import unit_roundoff
from mmrjax.rules.policies.rule_sets import AbstractRuleSet
from mmrjax.rules.policies.shares import Unrestricted
from mmrjax.rules.samples import FixedSamples

# Floats that the partial contractions of a run of states may take.
_FLOATS_PER_RUN = 2**22
# From a choice's probability to a regret there are this many roundings for each mean, one for each
# choice, and a few more.
_ROUNDINGS_PER_MEAN = 4
_OTHER_ROUNDINGS = 12
Contraction = Callable[[Array, Rows], Array]
"""Applies each arm's rows to a table over the counts: state by state, or on a whole lattice."""
Sites = tuple[Float[Array, "choices states"], Rows]
"""All that matters of some states: each choice's loss, and each arm's likelihood."""


class Parts(Part):
    """How samples arise, what each choice loses, where nature may go, and which rules are allowed.

    If regret is `relative`, its benchmark is the best allowed rule and not the best choice.
    """

    design: AbstractDesign
    payoff: LinearLoss | GeneralLoss
    states: States
    rules: AbstractRuleSet
    relative: bool = eqx.field(static=True)

    @property
    def rivals(self) -> AbstractRuleSet:
        """The rules of which the benchmark is the best."""
        return self.rules if self.relative else Unrestricted()

    @property
    def restricted(self) -> bool:
        return self.rules.restricts

    @property
    def has_fixed_sizes(self) -> bool:
        """Whether a table has an axis for each arm, as it has but for random assignment."""
        return isinstance(self.design.samples, FixedSamples)

    @property
    def is_standard(self) -> bool:
        """Whether outcomes are successes and failures, and each choice is worth its mean."""
        return self.design.degrees is not None and self.payoff.is_default

    @property
    def chooses_arms(self) -> bool:
        """Whether outcomes are successes and failures, and each choice gains from its own."""
        return self.design.degrees is not None and self.payoff.by_arm

    @property
    def is_provable(self) -> bool:
        """Whether regret can be bounded between grid points."""
        is_binomial = self.design.degrees is not None
        return is_binomial and self.payoff.linear is not None and self.states.is_polytope

    @property
    def roundings(self) -> int:
        """T in Lemma 6.2: the most roundings between a rule's entry and a regret from it."""
        in_the_loss = _ROUNDINGS_PER_MEAN * self.states.count + self.payoff.choices
        return self.design.roundings + in_the_loss + _OTHER_ROUNDINGS

    def evaluation_error(self, dtype: DType) -> float:
        """Lemma 6.2. At a scale of 1, regret in one state errs by at most roundoff * T (C - 1).

        Here T is `roundings`, and C the number of choices.
        """
        return unit_roundoff(dtype) * self.roundings * (self.payoff.choices - 1)

    def require_tables(self, count: int) -> None:
        self.design.require_tables(count, self.payoff.choices)

    def given(self, unseen: Sequence[int] | Array) -> "Parts":
        """The game in which the outcomes that cannot be seen have these means."""
        assert self.payoff.linear
        return dataclasses.replace(
            self, payoff=self.payoff.linear.given(namespace(unseen).asarray(unseen))
        )

    def scenarios(self) -> list["Parts"]:
        """The games among which nature chooses, by what it makes of unseen outcomes."""
        if not self.payoff.scenarios:
            return [self]
        return [self.given(unseen) for unseen in self.payoff.scenarios]

    def symmetries(self) -> Group:
        """The symmetries that the design, the rules and the payoff allow; `states` is not asked."""
        count = self.states.count
        if self.payoff.choices != count:
            return ()
        # Swapping successes and failures turns the better of two arms into the worse.
        complement = self.design.can_complement and self.states.arms == count == 2

        def keeps(symmetry: Symmetry) -> bool:
            keeps_the_rules = self.rules.relabelled(symmetry.choices(count)) is not None
            return keeps_the_rules and self.payoff.keeps(symmetry)

        return subgroup(relabellings(self.design.kinds, complement), keeps)

    def advantages(
        self, rules: AbstractRuleSet, gains: list[Scalar], rows: Rows, contraction: Contraction
    ) -> list[Scalar]:
        """What each action of `rules` gains over the last choice, in the states behind `rows`."""
        return rules.advantages(gains, lambda table: contraction(self.design.lift(table), rows))

    def stakes(self, means: Means, rows: Rows, contraction: Contraction) -> Stakes:
        """The losses in some states. Each is the benchmark's welfare less the choice's own."""

        def benchmark(gains: list[Scalar]) -> Array:
            return maximum(self.advantages(self.rivals, gains, rows, contraction))

        return self.payoff.stakes(means, benchmark)

    def rows(self, means: Float[Array, "states _"]) -> list[Array]:
        """For each arm, the probability of each of its counts in each state."""
        return [self.design.rows(arm, means[:, arm]) for arm in range(self.states.arms)]

    def sites(self, means: Float[Array, "states count"], rows: Rows | None = None) -> Sites:
        """The losses and likelihoods at some means. Give their `rows` if those are at hand."""
        if rows is None:
            rows = self.rows(means)
        last, gains = self.stakes(list(means.T), rows, at_states)
        # A loss that is the same in every state comes as one number.
        last = namespace(last).broadcast_to(last, len(means))
        return Stakes(last, gains).losses(), rows

    def regrets(self, rule: Array, states: Array, sites: Callable[[Array], Sites]) -> Array:
        """The regret of a rule, choices first, in some states. `sites` looks the states up.

        It is the sum over the choices of each one's loss times its probability.
        """
        xp = namespace(self, rule, states)
        tables = [self.design.lift(chances) for chances in rule]

        def regrets_in(run: slice) -> Array:
            losses, rows = sites(states[run])
            terms = [loss * at_states(table, rows) for loss, table in zip(losses, tables)]
            return functools.reduce(operator.add, terms)

        runs = self._runs(len(states)) if xp is np else [slice(None)]
        return xp.concatenate([regrets_in(run) for run in runs])

    def expected_losses(
        self, states: Array, weights: Array, sites: Callable[[Array], Sites]
    ) -> Float[np.ndarray, "choices *samples"]:
        """Each choice's loss under a prior, jointly with each sample. On the host."""
        lifted = np.zeros((self.payoff.choices, *self.design.counts))
        for run in self._runs(len(states)):
            losses, rows = sites(states[run])
            for total, loss in zip(lifted, losses):
                total += over_states(weights[run] * loss, rows)
        return np.stack([self.design.unlift(loss) for loss in lifted])

    def _runs(self, states: int) -> Iterator[slice]:
        """Runs of states, few enough at a time to keep memory flat. It reports their work."""
        counts = self.design.counts
        products = states * self.payoff.choices * math.prod(counts)
        clock.spend(products / clock.PRODUCTS_PER_OPERATION)
        # A state holds its rows, and a table with one arm contracted away.
        floats_per_state = math.prod(counts) // min(counts) + sum(counts)
        length = max(1, _FLOATS_PER_RUN // floats_per_state)
        return (slice(first, first + length) for first in range(0, max(states, 1), length))
