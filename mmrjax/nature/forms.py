"""The form in which a problem's solver holds its rules: as tables, or as score rules."""

import abc
import dataclasses
import functools
import math
from types import ModuleType
from typing import Generic

import numpy as np
from jaxtyping import Float, Int

from mmrjax.errors import InputError
from mmrjax.games.symmetry import Group, symmetrised
from mmrjax.nature.spaces.base import HeldRule
from mmrjax.numerics.arrays import Array, DType, namespace, require_shape
from mmrjax.rules.index_rule import IndexRule
from mmrjax.rules.policies.base import Table
from mmrjax.rules.policies.rule_sets import AbstractRuleSet
from mmrjax.rules.rule import Rule, RuleLike, as_table, normalised
from mmrjax.rules.samples import Samples


@dataclasses.dataclass(frozen=True)
class AbstractForm(abc.ABC, Generic[HeldRule]):
    """Rules for these `samples` and `choices`, which keep the `symmetries`."""

    samples: Samples
    choices: int
    symmetries: Group = ()

    @abc.abstractmethod
    def held(self, rule: RuleLike, name: str = "The rule") -> HeldRule:
        """A user's rule, checked and in this form."""

    @abc.abstractmethod
    def from_step(self, rule: HeldRule, xp: ModuleType, dtype: DType, name: str) -> HeldRule:
        """The rule of a solver's step, if it has this form. An array is made one of `xp`'s."""

    @abc.abstractmethod
    def cleaned(self, rule: HeldRule, policy: AbstractRuleSet) -> HeldRule:
        """The rule that is checked and returned: a run's own, with its rounding removed."""

    @abc.abstractmethod
    def public(self, rule: HeldRule) -> Rule:
        """The rule as a solution has it."""

    @abc.abstractmethod
    def stored(self, rule: HeldRule) -> np.ndarray:
        """The rule as one array, for a checkpoint."""

    @abc.abstractmethod
    def restored(self, array: np.ndarray) -> HeldRule:
        """The inverse of `stored`."""


class Tables(AbstractForm[Table]):
    """Tables with choices first, which is faster than the layout of `Rule.table`."""

    def held(self, rule: RuleLike, name: str = "The rule") -> Table:
        table = as_table(rule, self.samples, self.choices, name)
        if isinstance(table, np.ndarray):
            return np.ascontiguousarray(np.moveaxis(table, -1, 0))
        return namespace(table).moveaxis(table, -1, 0)

    def from_step(self, rule: Table, xp: ModuleType, dtype: DType, name: str) -> Table:
        table = xp.asarray(rule, dtype)
        shape = (self.choices, *self.samples.shape)
        require_shape(table, shape, f"{name}, in which choices come first,")
        return table

    def cleaned(self, rule: Table, policy: AbstractRuleSet) -> Table:
        allowed = policy.nearby(normalised(rule, axis=0))
        return np.ascontiguousarray(symmetrised(self.symmetries, allowed, self.samples))

    def public(self, rule: Table) -> Rule:
        return Rule(self.public_table(np.asarray(rule)), self.samples)

    def public_table(self, rule: Table) -> Array:
        """The table of `public`. It may be traced."""
        return namespace(rule).moveaxis(rule, 0, -1)

    def stored(self, rule: Table) -> np.ndarray:
        return np.asarray(rule)

    def restored(self, array: np.ndarray) -> Table:
        return array


def sample_copies(samples: Samples, symmetries: Group) -> Int[np.ndarray, " samples"]:
    """How many samples each flattened one stands for: 0 unless it is the first of its images."""
    numbers = np.arange(math.prod(samples.shape)).reshape(samples.shape)
    images = (samples.moved(numbers, each.order, each.complement) for each in symmetries)
    first_images = functools.reduce(np.minimum, images, numbers)
    return np.bincount(first_images.ravel(), minlength=numbers.size)


@dataclasses.dataclass(frozen=True, kw_only=True)
class IndexRules(AbstractForm[IndexRule]):
    """Index rules for arms of these `sizes`. They are held as they are, and never written out."""

    sizes: tuple[int, ...]
    status_quo: float | None

    def held(self, rule: RuleLike, name: str = "The rule") -> IndexRule:
        if not isinstance(rule, IndexRule):
            raise InputError(f"{name} must be an index rule, as this problem has no tables.")
        if (rule.sizes, rule.status_quo) != (self.sizes, self.status_quo):
            raise InputError(f"{name} is for {rule.samples}, but the game has {self.samples}.")
        return rule

    def from_step(self, rule: IndexRule, xp: ModuleType, dtype: DType, name: str) -> IndexRule:
        return self.held(rule, name)

    def cleaned(self, rule: IndexRule, policy: AbstractRuleSet) -> IndexRule:
        return rule

    def public(self, rule: IndexRule) -> Rule:
        assert isinstance(rule, Rule)  # It is registered as one.
        return rule

    def stored(self, rule: IndexRule) -> Float[np.ndarray, " parameters"]:
        return np.concatenate([rule.shrinkage, rule.tilts, rule.floors, rule.ceilings, rule.costs])

    def restored(self, array: np.ndarray) -> IndexRule:
        # There is a cost for each choice, and of the other four there is one for each arm.
        by_arm = array[: -self.choices].reshape(4, len(self.sizes))
        shrinkage, tilts, floors, ceilings = (tuple(row) for row in by_arm.tolist())
        costs = tuple(array[-self.choices :].tolist())
        return IndexRule(self.sizes, self.status_quo, shrinkage, tilts, costs, floors, ceilings)
