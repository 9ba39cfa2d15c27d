"""The policy that allows only mixtures of some given rules."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, Scalar, matmul, namespace
from mmrjax.numerics.contractions import apply_along
from mmrjax.numerics.memory import require_memory
from mmrjax.rules.policies.base import Table
from mmrjax.rules.policies.rule_sets import AbstractMixtures, ByAction, Expectation, Record
from mmrjax.rules.rule import Rule, RuleLike, as_table
from mmrjax.rules.samples import Samples

# Writing a rule out holds this many tables.
_TABLES = 2
# It keeps a mixture from being all zeros.
_TINY = 1e-300


class RuleMenu(AbstractMixtures):
    """A policy: only mixtures of some rules are allowed, with weights that ignore the sample.

    Args:
        rules: Each a `Rule`, a table or a function of the sample.

    Example:
        >>> import mmrjax as mj
        >>> menu = mj.RuleMenu([lambda s: [1, 0], lambda s: [0, 1]])  # always 1, or always 2
        >>> round(mj.solve(mj.FixedAssignment((3, 3), policy=menu)).upper, 4)
        0.5
    """

    rules: tuple[RuleLike, ...]

    def __init__(self, rules: Sequence[RuleLike]) -> None:
        if not isinstance(rules, list | tuple | np.ndarray) or not len(rules):
            raise InputError("RuleMenu needs a list of one or more rules.")
        self.rules = tuple(rules)

    @property
    def tables(self) -> Float[Array, "actions choices *samples"]:
        """The actions, once the menu is fitted to a game."""
        xp = namespace(self.rules)
        return xp.moveaxis(xp.stack(self.rules), -1, 1)

    @property
    def _flat_tables(self) -> Float[Array, "actions entries"]:
        return self.tables.reshape(len(self.rules), -1)

    def fitted(self, samples: Samples, choices: int) -> "RuleMenu":
        floats = _TABLES * choices * math.prod(samples.shape)
        require_memory(floats, "This game", "Use fewer units or fewer arms")
        tables = [
            as_table(rule, samples, choices, f"Menu rule {number}")
            for number, rule in enumerate(self.rules, 1)
        ]
        return RuleMenu(tables)

    def rule(self, mixture: ByAction) -> Table:
        return apply_along(mixture[None], self.tables, 0)[0]

    def costs(self, losses: Table) -> ByAction:
        return matmul(self._flat_tables, losses.reshape(-1))

    def costs_in_states(
        self, sample_losses: Callable[[], Array], regrets: Callable[[Table], Array]
    ) -> Array:
        return np.stack([regrets(table) for table in self.tables])[..., None]

    def advantages(self, gains: Sequence[Scalar], expect: Expectation) -> list[Scalar]:
        def advantage(table: Table) -> Scalar:
            return sum(gain * expect(chances) for gain, chances in zip(gains, table))

        return [advantage(table) for table in self.tables]

    def nearby(self, rule: np.ndarray) -> np.ndarray:
        """The mixture whose weights fit `rule` best by non-negative least squares."""
        from scipy.optimize import nnls

        weights, _ = nnls(self._flat_tables.T, rule.ravel())
        weights = weights + _TINY
        return np.asarray(self.rule(weights / weights.sum()))

    def reordered(self, order: tuple[int, ...], samples: Samples) -> "RuleMenu":
        return RuleMenu([Rule(np.asarray(table), samples).reordered(order) for table in self.rules])

    def in_words(self) -> str:
        return f", with a menu of {len(self.rules)} rules"

    def best_in_words(self) -> str:
        return "the best rule that the menu allows (which can be far worse than the best arm)"

    def record(self) -> Record:
        return {}, {"menu": namespace(self).stack(self.rules)}
