"""The search for the most powerful test, as a game against nature.

The tester accepts or rejects, and loses the weighted chance of missing the alternative. Nature may
also challenge the test in a state of the null, which adds `penalty * (rejection rate - level)`.
With a penalty above 1 / level, no excess over the level pays, and the value is 1 less the highest
power. Nature's prior is then the least favourable null distribution (Elliott, Müller and Watson).
"""

import math
from collections.abc import Iterator
from typing import NoReturn

import equinox as eqx
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.games.designs.base import Rows
from mmrjax.games.designs.fixed import FixedSizes
from mmrjax.nature.grid.finite import DenseSearch, FiniteGame
from mmrjax.nature.hypothesis_tests.hypotheses import Null
from mmrjax.nature.problem import Table
from mmrjax.numerics.arrays import Array, Scalar, largest, namespace
from mmrjax.numerics.contractions import at_states, over_states
from mmrjax.numerics.rounding import summing_error
from mmrjax.rules.restrictions import Unrestricted

_PENALTY = 2.0


class TestGame(AbstractGame):
    """Nature may challenge on the null's `boundary`, in order along it, and in some `others`.

    A state is two means and a 1; or three zeros, for no challenge.
    """

    null: Null = eqx.field(static=True)
    level: float = eqx.field(static=True)
    alternative: Float[np.ndarray, "first second"]
    boundary: Float[np.ndarray, "states 2"]
    others: Float[np.ndarray, "states 2"]

    @property
    def rule_shape(self) -> tuple[int, ...]:
        return (*self.alternative.shape, 2)

    def states(self, grid: int = 0) -> np.ndarray:
        challenges = np.pad(np.r_[self.boundary, self.others], ((0, 0), (0, 1)), constant_values=1)
        return np.pad(challenges, ((1, 0), (0, 0)))

    def likelihood(self, means: Array) -> NoReturn:
        raise InputError("A test's loss mixes two distributions, so it has no one likelihood.")

    loss = likelihood

    def in_words(self) -> str:
        listed = len(self.boundary) + len(self.others)
        return f"the test of {self.null} with arms of {self.null.sizes}, on {listed} of its states"

    def own_problem(self) -> "TestProblem":
        states, design = self.states(), FixedSizes(self.null.sizes)
        stakes = states[:, 2] * _PENALTY / self.level
        # The start is Neyman and Pearson's test against a uniform prior on the boundary.
        spread = self.null.mixture(self.boundary, np.gradient(self.boundary[:, 0]))
        spread = spread / spread.sum()
        costs = np.stack(
            [self.alternative, neyman_pearson(self.alternative, spread, self.level)[0] * spread]
        )
        evidence = np.stack([costs[0] <= costs[1], costs[0] > costs[1]])
        sizes = {"samples": design.samples, "counts": design.counts, "choices": 2, "grid": None}
        plain = {
            "nature": DenseSearch(),
            "policy": Unrestricted(),
            "symmetries": (),
            "zero_gap": 1e-9,
        }
        arrays = {"listed": states, "rows": self.null.rows(states[:, :2]), "stakes": stakes}
        arrays |= {"start": 1.0 * evidence, "evidence": evidence, "first_costs": costs}
        return TestProblem(
            game=self,
            loss_range=1 + stakes.max(),
            level=self.level,
            line=len(self.boundary),
            **sizes,
            **plain,
            **arrays,
        )


def neyman_pearson(alternative: np.ndarray, null: np.ndarray, level: float) -> tuple[float, float]:
    """The likelihood ratio at which the best test of one distribution starts to reject; and a bound
    on its power, which holds whatever that ratio is."""
    ratios = (alternative / (null + 1e-250)).ravel()
    order = np.argsort(-ratios)
    critical = ratios[
        order[min(np.searchsorted(null.ravel()[order].cumsum(), level), len(order) - 1)]
    ]
    return float(critical), float(critical) * level + np.maximum(
        alternative - critical * null, 0
    ).sum()


class TestProblem(FiniteGame):
    """State 0 is no challenge, and the next `line` states are along the boundary."""

    start: Table
    evidence: Array
    listed: Float[Array, "states 3"]
    rows: Rows
    stakes: Float[Array, " states"]
    first_costs: Table
    level: float = eqx.field(static=True)
    line: int = eqx.field(static=True)

    @property
    def state_count(self) -> int:
        return len(self.listed)

    @property
    def allowed(self) -> Array:
        return np.ones(self.state_count, bool)

    def regrets_at(self, rule: Table, states: np.ndarray | slice) -> Array:
        rejections = at_states(rule[1], [rows[states] for rows in self.rows])
        return (self.first_costs[0] * rule[0]).sum() + self.stakes[states] * (
            rejections - self.level
        )

    def losses_at(self, states: Array | slice, weights: Array) -> Table:
        challenges = over_states(
            weights * self.stakes[states], [rows[states] for rows in self.rows]
        )
        missed, refund = self.first_costs[0] * weights.sum(), self.level * challenges
        return namespace(challenges).stack([missed - refund, challenges - refund])

    def costs_at(self, states: np.ndarray, at: np.ndarray) -> Array:
        joint = FixedSizes(tuple(n - 1 for n in self.counts)).joint(
            [r[states] for r in self.rows], at
        )
        challenges = self.stakes[states, None] * joint
        return np.stack(
            [
                self.first_costs[0].ravel()[at] - self.level * challenges,
                (1 - self.level) * challenges,
            ]
        )

    def regrets(self, rule: Table) -> Array:
        return self.regrets_at(rule, slice(None))

    def losses(self, weights: Array) -> Table:
        return self.losses_at(slice(None), weights)

    def state_losses(self, state: Array) -> Table:
        xp = namespace(self, state)
        return self.losses_at(xp.reshape(state, 1), xp.ones(1, self.stakes.dtype))

    def worst_state(self, rule: Table) -> tuple[Array, Array]:
        regrets = self.regrets(rule)
        return largest(regrets)

    def rough_value(self) -> Scalar:
        return 1.0

    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]:
        regrets = self.regrets(rule)
        yield from ((0, regrets[:1]), (1, regrets[1 : self.line + 1]))
        if self.state_count > self.line + 1:
            yield self.line + 1, regrets[self.line + 1 :, None]

    def means(self, states: Array) -> Array:
        return namespace(self, states).asarray(self.listed)[states]

    def locate(self, means: np.ndarray) -> np.ndarray:
        return np.array([(self.listed == state).all(1).argmax() for state in means], int)

    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        return np.union1d([0], states[: 4 * count])

    def diffuse(self) -> tuple[np.ndarray, np.ndarray]:
        return np.asarray(self.first_costs), np.asarray(self.evidence)

    def rounding(self, lower: Array, upper: Array, steps: Array | int) -> tuple[Scalar, Scalar]:
        error = summing_error(lower.dtype, steps, math.prod(self.counts) + self.state_count)
        return error * (abs(lower) + 2 * _PENALTY), error * (abs(upper) + 2 * _PENALTY)
