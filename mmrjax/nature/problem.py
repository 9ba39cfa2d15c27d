"""A game as solvers see it. docs/extending.md lists the members that a solver may use."""

import abc
import functools
import math
import operator
from typing import Self

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from mmrjax.games.base import AbstractGame
from mmrjax.games.symmetry import Group, symmetrised
from mmrjax.nature.base import AbstractNature
from mmrjax.numerics.arrays import Array, DType, Scalar, across, lesser, maximum, namespace
from mmrjax.numerics.modules import Part
from mmrjax.rules.restrictions import AbstractPolicy
from mmrjax.rules.rule import RuleLike, as_table
from mmrjax.rules.samples import Samples

# Costs this many roundings apart are tied, so that ties fall alike on every platform.
TIE_ROUNDINGS = 16
Table = Float[Array, "choices *samples"]


class Problem(Part):
    """A game, the states that nature may use, and the symmetries that play keeps to.

    Choices come first here: a rule has shape `(choices, *samples)`, which is faster than the
    layout of `Rule.table`. With symmetries, a state stands for an even mixture of its images, and
    every rule must be symmetric.
    """

    game: AbstractGame | None
    nature: AbstractNature
    policy: AbstractPolicy
    loss_range: Scalar
    zero_gap: Scalar
    grid: int | None = eqx.field(static=True)
    samples: Samples = eqx.field(static=True)
    choices: int = eqx.field(static=True)
    counts: tuple[int, ...] = eqx.field(static=True)
    symmetries: Group = eqx.field(static=True)
    start: eqx.AbstractVar[Table]
    evidence: eqx.AbstractVar[Bool[Array, "actions ..."]]

    def best_rule(self, losses: Table, ties: str = "evidence") -> tuple[Table, Float[Array, ""]]:
        """The policymaker's best reply to `losses`, and its Bayes risk, a lower bound.

        Ties are split `"even"`ly, go to the `"first"` or `"last"` choice, or follow the
        `"evidence"`: the sample means, which matters where the prior does not reach.
        """
        xp = namespace(self, losses)
        costs = self.policy.costs(losses)
        least = across(lesser, costs)
        best = costs <= least + TIE_ROUNDINGS * np.finfo(costs.dtype).eps * abs(least)
        best = with_images(best, self.samples, self.policy, self.symmetries, self.choices)
        if ties == "evidence":
            favoured = best & self.evidence
            best = xp.where(across(xp.logical_or, favoured), favoured, best)
        elif ties != "even":
            order = slice(None, None, -1 if ties == "last" else 1)
            best = best & (best[order].cumsum(0) == 1)[order]
        return self.policy.rule(_evenly(best, costs.dtype)), least.sum()

    def as_rule(self, rule: RuleLike) -> Table:
        """A `Rule`, a table or a function of the sample, checked and with choices first."""
        return choices_first(rule, self.samples, self.choices)

    def symmetrised(self, rule: Table) -> Table:
        """The average of the images of a rule, or of losses."""
        return symmetrised(self.symmetries, rule, self.samples)

    def sample_copies(self) -> Int[np.ndarray, " samples"]:
        """How many samples each flattened one stands for: 0 unless it is the first image."""
        numbers = np.arange(math.prod(self.samples.shape)).reshape(self.samples.shape)
        images = (self.samples.moved(numbers, s.order, s.complement) for s in self.symmetries)
        return np.bincount(
            functools.reduce(np.minimum, images, numbers).ravel(), None, numbers.size
        )

    def without_game(self) -> Self:
        """This problem with `game` set to None, so that it holds none of the game's code."""
        return eqx.tree_at(lambda problem: problem.game, self, None, is_leaf=lambda x: x is None)

    def known_rule(self) -> Table | None:
        """The minimax rule, if a formula gives it."""
        return None

    @abc.abstractmethod
    def means(self, states: Array) -> Float[Array, "states parameters"]:
        """The means in some states."""

    @abc.abstractmethod
    def locate(self, means: Float[np.ndarray, "states _"]) -> np.ndarray:
        """The states that have these means."""

    @abc.abstractmethod
    def regrets_at(self, rule: Table, states: np.ndarray) -> Float[Array, " states"]:
        """The regret of `rule` in some states."""

    @abc.abstractmethod
    def losses_at(self, states: np.ndarray, weights: np.ndarray) -> Table:
        """Each choice's loss under a prior on some states, jointly with each sample."""

    @abc.abstractmethod
    def costs_at(self, states: np.ndarray, at: np.ndarray) -> Float[Array, "actions states at"]:
        """Each action's part of the regret in each state, at some of the flattened samples."""

    @abc.abstractmethod
    def survey(
        self, floor: float | None, tolerance: float, deadline: float = math.inf
    ) -> AbstractNature:
        """A search for many states where regret exceeds `floor`, which bounds it to `tolerance`.

        Without a floor it seeks only the worst. Its memory says whether it gave up early, at
        `deadline` or at its limit on work.
        """

    @abc.abstractmethod
    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        """At most `count` of `states` that stand for them all, preferring the earlier ones."""

    @abc.abstractmethod
    def diffuse(self) -> tuple[Float[np.ndarray, "actions ..."], Bool[np.ndarray, "actions ..."]]:
        """Each action's cost under a prior spread over all states, and the actions it favours."""

    # The rest is for the loop that runs a solver.

    def written_out(self, states: Array, weights: Array) -> tuple[Array, Array]:
        """The means and weights of a prior, with each state's images."""
        return self.means(states), weights

    @abc.abstractmethod
    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The part of a prior that is on allowed states."""

    @abc.abstractmethod
    def rounding(self, lower: Array, upper: Array, steps: Array | int) -> tuple[Scalar, Scalar]:
        """The most that rounding can have moved each of two bounds in `steps` steps."""

    def widened(self, lower: Array, upper: Array, steps: Array | int) -> tuple[Array, Array]:
        """Computed bounds on the value, moved outwards so that they are true."""
        below, above = self.rounding(lower, upper, steps)
        return maximum([lower - below, self.least_value()]), upper + above

    def least_value(self) -> float:
        return -math.inf

    @abc.abstractmethod
    def bracket(self, rule: np.ndarray, claimed: float) -> tuple[float, float]:
        """Proven bounds on the highest regret of `rule`, for which a solver has `claimed` one."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.game}, grid={self.grid})"


def choices_first(rule: RuleLike, samples: Samples, choices: int, name: str = "The rule") -> Table:
    table = as_table(rule, samples, choices, name)
    moved = namespace(table).moveaxis(table, -1, 0)
    return np.ascontiguousarray(moved) if isinstance(moved, np.ndarray) else moved


def _evenly(actions: Bool[Array, "actions ..."], dtype: DType) -> Array:
    xp, shares = namespace(actions), actions.astype(dtype)
    if len(actions) == 2:  # Division is slow.
        return xp.where(actions[0] & actions[1], 0.5, shares)
    return shares / across(xp.add, shares)


def with_images(
    actions: Array, samples: Samples, policy: AbstractPolicy, group: Group, choices: int
) -> Bool[Array, "actions ..."]:
    """A set of actions joined with its images, which is exactly symmetric however rounding fell.

    Nature's search over part of the grid relies on that.
    """
    images = (s.of_rule(actions, samples, policy.relabelled(s.choices(choices))) for s in group)
    return functools.reduce(operator.or_, images, actions)
