"""What a trial's spaces share, on a grid and over all means."""

import abc
import math
from typing import ClassVar

import equinox as eqx
import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.closed_forms import known_table
from mmrjax.games.parts import Parts, Sites
from mmrjax.games.symmetry import Group, symmetrised
from mmrjax.nature.allowance import Allowance
from mmrjax.nature.base import AbstractNature
from mmrjax.nature.forms import Tables
from mmrjax.nature.lattice import Lattice
from mmrjax.nature.problem import Problem, Space
from mmrjax.nature.spaces.base import AbstractTableSpace
from mmrjax.numerics.arrays import Array, Scalar, namespace
from mmrjax.numerics.rounding import ROUNDINGS_PER_STEP
from mmrjax.rules.policies.base import Table

# About what rounding leaves of a proof over all means, at thousands of units.
ZERO_GAP = 1e-9
# The mesh that thins out states has up to 2 ** this cells a radian, found in so many halvings.
_FINEST_LEVEL = 24.0
_HALVINGS = 8


class AbstractTrialSpace(AbstractTableSpace):
    """A state gives each arm a mean, and the game's `parts` say what follows from that.

    No loss exceeds `scale` in size. A state stands for an even mixture of its images under the
    `symmetries`.
    """

    parts: Parts
    scale: Scalar
    symmetries: Group = eqx.field(static=True)
    implies_last_choice: ClassVar[bool] = True

    @property
    def layers(self) -> "tuple[AbstractTrialSpace, ...]":
        """The spaces whose states together are this one's: one for each scenario, or itself."""
        return (self,)

    def joined(self, states: Array, numbers: Array | int) -> Array:
        """The states of this space that are `states` in the layers with these `numbers`."""
        return states

    @abc.abstractmethod
    def sites(self, states: Array) -> Sites:
        """Each choice's loss and each arm's likelihood, in some states."""

    @abc.abstractmethod
    def near(self, points: list[np.ndarray]) -> tuple[Lattice, np.ndarray]:
        """A lattice of states close to each arm's `points`, and which of them are allowed."""

    @abc.abstractmethod
    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Some allowed states, at random."""

    def symmetrised(self, losses: Table) -> Table:
        return symmetrised(self.symmetries, losses, self.parts.design.samples)

    def regrets_at(self, rule: Table, states: np.ndarray) -> Array:
        return self.parts.regrets(rule, states, self.sites)

    def sample_losses(self, states: np.ndarray, at: np.ndarray) -> Array:
        def joint_losses(image: Array) -> Array:
            losses, rows = self.sites(image)
            return losses[:, :, None] * self.parts.design.joint(rows, at)

        own, *images = self.images(states)
        total = sum(map(joint_losses, images), joint_losses(own))
        return total / (len(images) + 1)

    def known_rule(self) -> Table | None:
        table = known_table(self.parts)
        return None if table is None else np.moveaxis(np.asarray(table), -1, 0)


TrialProblem = Problem[AbstractTrialSpace]


def summed_losses(space: AbstractTrialSpace, states: np.ndarray, weights: np.ndarray) -> Table:
    """`losses_at`, as a sum over the states."""
    return space.symmetrised(space.parts.expected_losses(states, weights, space.sites))


def thinned(space: AbstractTrialSpace, states: np.ndarray, count: int) -> np.ndarray:
    """`spread`: the first state in each cell of the finest mesh on which that is few enough."""
    means = _first_images(space, states)
    # On the arcsine scale, a cell holds the same share of a standard error everywhere.
    angles = np.arcsin(np.sqrt(means))
    # Unequal irrational weights give distinct cells distinct keys.
    key_weights = np.sqrt(np.arange(2, means.shape[1] + 2) + math.pi)
    kept = np.zeros(1, int)  # If every mesh that is tried leaves too many, the first state stays.
    coarse = 0.0
    fine = _FINEST_LEVEL
    for _ in range(_HALVINGS):
        level = (coarse + fine) / 2
        cells = np.floor(angles * 2**level)
        _, firsts = np.unique(cells @ key_weights, return_index=True)
        if len(firsts) <= count:
            coarse = level
            kept = firsts
        else:
            fine = level
    return space.locate(means[np.sort(kept)])


def _first_images(space: AbstractTrialSpace, states: np.ndarray) -> np.ndarray:
    """The arms' means in one image of each state, the same for states that are each other's."""
    arms = space.parts.states.arms
    images = np.stack([space.means(image)[:, :arms] for image in space.images(states)])
    # The image with the least key is taken. Irrational weights keep distinct images from tying.
    keys = images @ math.pi ** -np.arange(arms)
    return images[keys.argmin(0), np.arange(len(states))]


def trial_problem(
    game: AbstractGame | None, space: Space, nature: AbstractNature, grid: int | None
) -> Problem[Space]:
    """The problem that a trial's `space` belongs to."""
    assert isinstance(space, AbstractTrialSpace)
    parts = space.parts
    scale = space.scale
    return Problem(
        game=game,
        space=space,
        policy=parts.rules,
        nature=nature,
        form=Tables(parts.design.samples, parts.payoff.choices, space.symmetries),
        allowance=_allowance(parts, scale, grid),
        # Against the best allowed rule, a regret can be as far below 0 as above it.
        loss_range=2 * scale if parts.relative else scale,
        zero_gap=ZERO_GAP * namespace(scale).minimum(scale, 1),
        grid=grid,
        counts=parts.design.counts,
    )


def _allowance(parts: Parts, scale: Scalar, grid: int | None) -> Allowance:
    """The terms of Lemma 6.4: `evaluations` is its T (C - 1), and `summands` its m."""
    choices = parts.payoff.choices
    summands = parts.rules.summands(parts.design.samples, choices)
    if grid is not None:  # A prior on the whole grid is summed one axis at a time.
        summands += parts.states.arms * grid
    # Adding up the scenarios costs as many roundings as a step of averaging for each.
    summands += ROUNDINGS_PER_STEP * len(parts.payoff.scenarios)
    is_linear = parts.payoff.linear is not None
    # Without a policy a linear loss is measured against the best choice, so it is never negative.
    has_one_sign = is_linear and not parts.restricted
    return Allowance(
        scale=scale,
        mixed_size=0 * scale if has_one_sign else scale,
        evaluations=parts.roundings * (choices - 1),
        summands=summands,
        is_relative=has_one_sign,
        # Over all means, branch and bound allows for its own rounding.
        search_rounds=grid is None,
        least_value=0.0 if is_linear else -math.inf,
    )
