"""The problem of the normal model, whose rules are never written out."""

import dataclasses
import json
import math
from types import ModuleType
from typing import cast

import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.normal_model import NormalModel
from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.nature.allowance import Allowance
from mmrjax.nature.base import AbstractNature, Worst
from mmrjax.nature.forms import AbstractForm
from mmrjax.nature.normal.worst_case import QUADRATURE_ERROR, worst_case
from mmrjax.nature.problem import Problem
from mmrjax.nature.spaces.base import AbstractSpace, UnderPrior
from mmrjax.numerics.arrays import Array, DType
from mmrjax.rules.estimates.base import AbstractEstimateRule
from mmrjax.rules.policies.rule_sets import AbstractRuleSet
from mmrjax.rules.policies.shares import Unrestricted
from mmrjax.rules.records import rule_from_record
from mmrjax.rules.rule import Rule, RuleLike
from mmrjax.rules.samples import FixedSamples


class NormalSpace(AbstractSpace[AbstractEstimateRule]):
    """A state is a row of the true means, and any biases.

    The bounds here come from inequalities. The final check compares them with something that uses
    none of those: the rule's regret in the prior's states and in the worst ones found.
    """

    model: NormalModel | NormalLooks

    def means(self, states: Array) -> Array:
        return states

    def locate(self, means: np.ndarray) -> np.ndarray:
        return means

    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return states, weights

    def regrets_at(self, rule: AbstractEstimateRule, states: np.ndarray) -> np.ndarray:
        return self.model.regrets(rule, states)

    def bracket(
        self, rule: AbstractEstimateRule, claimed: float, suspects: np.ndarray
    ) -> tuple[float, float]:
        if not len(suspects):
            return -math.inf, claimed
        return self.regrets_at(rule, suspects).max() * (1 - QUADRATURE_ERROR), claimed

    def under_prior(
        self,
        policy: AbstractRuleSet,
        rule: AbstractEstimateRule,
        prior: tuple[np.ndarray, np.ndarray],
        claimed: float,
    ) -> UnderPrior:
        states, weights = prior
        return UnderPrior(claimed, float(weights @ self.regrets_at(rule, states)))


class NormalNature(AbstractNature[Problem[NormalSpace]]):
    """`worst_case`, as a search that a solver can call."""

    def worst(self, game: Problem[NormalSpace], rule: AbstractEstimateRule, memory: None) -> Worst:  # pyright: ignore[reportIncompatibleMethodOverride]
        found = worst_case(cast(NormalModel, game.space.model), rule)
        return Worst(found.states, found.upper, None)


@dataclasses.dataclass(frozen=True)
class EstimateRules(AbstractForm[AbstractEstimateRule]):
    """Rules for estimates, which are held as they are."""

    def held(self, rule: RuleLike, name: str = "The rule") -> AbstractEstimateRule:
        return cast(AbstractEstimateRule, rule)  # The model checks it wherever it is used.

    def from_step(
        self, rule: AbstractEstimateRule, xp: ModuleType, dtype: DType, name: str
    ) -> AbstractEstimateRule:
        return rule

    def cleaned(self, rule: AbstractEstimateRule, policy: AbstractRuleSet) -> AbstractEstimateRule:
        return rule

    def public(self, rule: AbstractEstimateRule) -> Rule:
        return cast(Rule, rule)  # It is registered as one.

    def stored(self, rule: AbstractEstimateRule) -> np.ndarray:
        record, _ = rule.record()
        return np.frombuffer(json.dumps(record).encode(), np.uint8)

    def restored(self, array: np.ndarray) -> AbstractEstimateRule:
        record = json.loads(array.astype(np.uint8).tobytes())
        return cast(AbstractEstimateRule, rule_from_record(record, {}))


def normal_problem(model: NormalModel, game: AbstractGame) -> Problem[NormalSpace]:
    # Means are unbounded, so this is only the size of the numbers in the states that matter.
    size = model.level + model.errors.max() + model.biases.max()
    return Problem(
        game=game,
        space=NormalSpace(model),
        policy=Unrestricted(),
        nature=NormalNature(),
        form=EstimateRules(FixedSamples(()), model.choices),
        # The proofs of both bounds allow for their own rounding.
        allowance=Allowance(),
        loss_range=float(size * model.cautions.max()),
        zero_gap=0.0,
        grid=None,
        counts=(),
    )
