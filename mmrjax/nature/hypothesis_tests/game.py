"""The search for the most powerful test, as a game against nature.

The tester accepts or rejects, and loses the weighted chance of missing the alternative. Nature may
also challenge the test in a state of the null, which adds `penalty * (rejection rate - level)`.
With a penalty above 1 / level, no excess over the level pays, and the value is 1 less the highest
power. Nature's prior is then the least favourable null distribution (Elliott, Müller and Watson).

No excess pays because a test whose size is too high can be multiplied by level / size. That loses
at most (size - level) / size in power, which is less than the penalty that it saves.
"""

from collections.abc import Iterator
from typing import NoReturn

import equinox as eqx
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.games.designs.base import Rows
from mmrjax.games.designs.fixed import FixedSizes
from mmrjax.nature.allowance import Allowance
from mmrjax.nature.forms import Tables
from mmrjax.nature.grid.dense import DenseSearch
from mmrjax.nature.hypothesis_tests.hypotheses import Null
from mmrjax.nature.problem import Problem
from mmrjax.nature.spaces.base import Diffuse
from mmrjax.nature.spaces.listed import AbstractListSpace
from mmrjax.numerics.arrays import Array, Scalar, namespace
from mmrjax.numerics.contractions import at_states, over_states
from mmrjax.rules.policies.base import Table
from mmrjax.rules.policies.neyman_pearson import NeymanPearson, missing
from mmrjax.rules.policies.shares import Unrestricted

_ACCEPT = 0
_REJECT = 1
# The penalty is this many times the least that would do, which is 1 / level.
_PENALTY = 2.0
# The gap at which a value of 0, which is a power of 1, counts as found.
_ZERO_GAP = 1e-9
# States on a line are cheap, so column generation takes this many times its usual number.
_MORE_STATES = 4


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
        means = np.concatenate([self.boundary, self.others])
        challenges = np.column_stack([means, np.ones(len(means))])
        return np.concatenate([np.zeros((1, 3)), challenges])

    def likelihood(self, means: Array) -> NoReturn:
        raise InputError("A test's loss mixes two distributions, so it has no one likelihood.")

    loss = likelihood

    def in_words(self) -> str:
        listed = len(self.boundary) + len(self.others)
        return f"the test of {self.null} with arms of {self.null.sizes}, on {listed} of its states"

    def own_problem(self) -> "Problem[Challenges]":
        design = FixedSizes(self.null.sizes)
        space = self._challenges(design)
        allowance = Allowance(
            summands=self.alternative.size + len(space.listed),
            is_relative=True,
            # A challenge refunds the penalty times the level, which is the term -_PENALTY. The
            # sizes of a sum's terms add up to the sum, plus twice those of the negative terms.
            mixed_size=2 * _PENALTY,
        )
        return Problem(
            game=self,
            space=space,
            policy=Unrestricted(),
            nature=DenseSearch(),
            form=Tables(design.samples, 2),
            allowance=allowance,
            loss_range=1 + space.penalties.max(),
            zero_gap=_ZERO_GAP,
            grid=None,
            counts=design.counts,
        )

    def _challenges(self, design: FixedSizes) -> "Challenges":
        states = self.states()
        # The start is Neyman and Pearson's test against a uniform prior on the boundary.
        uniform = self.null.mixture(self.boundary, np.gradient(self.boundary[:, 0]))
        tests = NeymanPearson(uniform / uniform.sum(), self.level)
        losses = missing(self.alternative)
        rejects = np.asarray(tests.best_reply(losses))[_REJECT] == 1
        evidence = np.stack([~rejects, rejects])
        return Challenges(
            listed=states,
            start=evidence.astype(float),
            evidence=evidence,
            design=design,
            rows=self.null.rows(states[:, :2]),
            penalties=states[:, 2] * _PENALTY / self.level,
            first_costs=np.stack([self.alternative, tests.critical_ratio(losses) * tests.null]),
            level=self.level,
            line=len(self.boundary),
        )


class Challenges(AbstractListSpace):
    """State 0 is no challenge, and the next `line` states are along the boundary.

    Attributes:
        rows: Each arm's likelihood in each state.
        penalties: What each state charges for a rejection rate above the level.
        first_costs: What accepting and rejecting cost at each sample, such that the first rule
            takes the cheaper. Accepting costs the sample's chance under the alternative, and
            rejecting the critical ratio times its chance under a uniform prior on the boundary.
    """

    design: FixedSizes
    rows: Rows
    penalties: Float[Array, " states"]
    first_costs: Table
    level: float = eqx.field(static=True)
    line: int = eqx.field(static=True)

    @property
    def alternative(self) -> Array:
        return self.first_costs[_ACCEPT]

    def _rows_at(self, states: Array | slice) -> Rows:
        return [rows[states] for rows in self.rows]

    def regrets_at(self, rule: Table, states: np.ndarray | slice) -> Array:
        missed = (self.alternative * rule[_ACCEPT]).sum()
        rejection_rates = at_states(rule[_REJECT], self._rows_at(states))
        return missed + self.penalties[states] * (rejection_rates - self.level)

    def losses_at(self, states: Array | slice, weights: Array) -> Table:
        charged = over_states(weights * self.penalties[states], self._rows_at(states))
        missed = self.alternative * weights.sum()
        # Either choice gets back penalty * level. It is spread over the samples by their chances.
        refund = self.level * charged
        return namespace(charged).stack([missed - refund, charged - refund])

    def sample_losses(self, states: np.ndarray, at: np.ndarray) -> Array:
        charged = self.penalties[states, None] * self.design.joint(self._rows_at(states), at)
        missed = self.alternative.ravel()[at]
        return np.stack([missed - self.level * charged, (1 - self.level) * charged])

    def regrets(self, rule: Table) -> Array:
        return self.regrets_at(rule, slice(None))

    def losses(self, weights: Array) -> Table:
        return self.losses_at(slice(None), weights)

    def state_losses(self, state: Array) -> Table:
        xp = namespace(self, state)
        return self.losses_at(xp.reshape(state, 1), xp.ones(1, self.penalties.dtype))

    def rough_value(self) -> Scalar:
        return 1.0

    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]:
        regrets = self.regrets(rule)
        after_the_line = self.line + 1
        yield 0, regrets[:1]
        yield 1, regrets[1:after_the_line]
        if len(regrets) > after_the_line:
            # A survey keeps the states that no neighbour beats along some axis. These have no
            # order, so they get a second axis of length 1, along which none is beaten.
            yield after_the_line, regrets[after_the_line:, None]

    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        return np.union1d([0], states[: _MORE_STATES * count])

    def diffuse(self) -> Diffuse:
        return Diffuse(np.asarray(self.first_costs), np.asarray(self.evidence))
