"""Nature as column generation meets it: states are named one by one, and found on demand."""

import abc
import dataclasses
import functools
import math

import numpy as np
from jaxtyping import Float

from mmrjax.games.base import AbstractGame
from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.games.symmetry import Group, orbits, symmetrised
from mmrjax.nature.continuum import branch_and_bound
from mmrjax.nature.continuum.boxes import require_boxes
from mmrjax.nature.continuum.branch_and_bound import Findings
from mmrjax.nature.diffuse_prior import diffuse_losses
from mmrjax.nature.discretize import discretize
from mmrjax.nature.grid.game import ZERO_GAP, GridGame, widened
from mmrjax.nature.listed import ListedGame
from mmrjax.nature.max_regret import has_continuum, warn_of_predicate
from mmrjax.numerics.arrays import on_host
from mmrjax.rules.restrictions import AbstractPolicy, RuleMenu, Unrestricted


class AbstractOpponent(abc.ABC):
    """A state is a row of numbers, and stands for an even mixture of its images under `group`."""

    game: AbstractGame
    grid: int | None
    policy: AbstractPolicy
    group: Group
    zero_gap: float = ZERO_GAP

    @abc.abstractmethod
    def attack(self, rule: np.ndarray, floor: float, tolerance: float, deadline: float) -> Findings:
        """A true bound on the regret of `rule`, and states where it exceeds `floor`."""

    @abc.abstractmethod
    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        """At most `count` of `states` that stand for them all, preferring the earlier ones."""

    @abc.abstractmethod
    def regrets(self, rule: np.ndarray, states: np.ndarray) -> Float[np.ndarray, " states"]: ...

    @abc.abstractmethod
    def costs(self, states: np.ndarray, at: np.ndarray) -> Float[np.ndarray, "actions states at"]:
        """Each action's part of the regret in each state, at some of the flattened samples."""

    @abc.abstractmethod
    def losses(self, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each choice's loss under a prior, jointly with each sample."""

    @abc.abstractmethod
    def diffuse_losses(self) -> np.ndarray:
        """`losses` against the best allowed action, for a prior spread over all allowed states."""

    @abc.abstractmethod
    def prior(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and weights of a prior, with images written out."""

    @abc.abstractmethod
    def lowered(self, risk: float, atoms: int) -> float:
        """A computed Bayes risk, less what rounding can have added."""


class ListedOpponent(AbstractOpponent):
    """A state is its number in a list."""

    def __init__(self, finite: ListedGame) -> None:
        self.finite, self.game, self.grid = finite, finite._game, finite._grid
        self.policy, self.group, self.zero_gap = Unrestricted(), (), float(finite._zero_gap)

    def attack(self, rule: np.ndarray, floor: float, tolerance: float, deadline: float) -> Findings:
        regrets = self.finite.regrets(rule)
        order = np.argsort(-regrets, kind="stable")[: max(1, (regrets > floor).sum())]
        upper = self.finite._widened(regrets.max(), regrets.max(), 0)[1]
        return Findings(float(upper), order[:, None], regrets[order])

    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        ranks = np.concatenate([np.arange(count // 2), np.linspace(0, len(states), count // 2)])
        return states[np.unique(np.minimum(ranks.astype(int), len(states) - 1))]

    def regrets(self, rule: np.ndarray, states: np.ndarray) -> np.ndarray:
        return self.finite.regrets(rule)[states[:, 0]]

    def costs(self, states: np.ndarray, at: np.ndarray) -> np.ndarray:
        likelihoods = self.finite._likelihoods[states, at]
        return self.finite._losses[states[:, 0]].T[:, :, None] * likelihoods

    def losses(self, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.finite._sparse_losses(states[:, 0], weights)

    def diffuse_losses(self) -> np.ndarray:
        losses = self.finite._losses - self.finite._losses.min(1, keepdims=True)
        return (losses.T @ self.finite._likelihoods).reshape(self.finite.start.shape)

    def prior(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.finite._means(states[:, 0]), weights

    def lowered(self, risk: float, atoms: int) -> float:
        return float(self.finite._widened(np.float64(risk), np.float64(risk), 0)[0])


class TrialOpponent(AbstractOpponent):
    """A state is the arms' means: any allowed ones, or with `finite` those on its grid."""

    game: AbstractBinomialGame

    def __init__(self, game: AbstractBinomialGame, finite: GridGame | None) -> None:
        self.game, self.finite, self.policy = game, finite, game._policy  # pyright: ignore[reportIncompatibleVariableOverride]
        self.grid = finite and finite._grid
        self.group = finite._group if finite else game._symmetries()
        if finite is None:
            self.group = tuple(s for s in self.group if s.keeps(game._region))

    def attack(self, rule: np.ndarray, floor: float, tolerance: float, deadline: float) -> Findings:
        if self.finite is None:
            found = branch_and_bound.search(
                self.game, rule, tolerance, floor=floor, group=self.group, deadline=deadline
            )
        else:
            found = _ridge_points(self.finite, rule, floor)
        return found._replace(states=self._first_images(found.states))

    def _first_images(self, states: np.ndarray) -> np.ndarray:
        # Unequal irrational weights, so that distinct images have distinct keys.
        key = math.pi ** -np.arange(states.shape[1])
        images = np.stack([states, *(symmetry.of_means(states) for symmetry in self.group)])
        first = images[(images @ key).argmin(0), np.arange(len(states))]
        return first if self.grid is None else np.rint(first * self.grid) / self.grid

    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        # Keep the first state in each cell of the finest mesh on which that is few enough. In
        # the arcsine scale a cell holds the same share of a standard error everywhere.
        scaled = np.arcsin(np.sqrt(states))
        key = np.sqrt(np.arange(2, states.shape[1] + 2) + math.pi)
        low, high, kept = 0.0, 24.0, np.zeros(1, int)
        for _ in range(8):
            level = (low + high) / 2
            firsts = np.unique(np.floor(scaled * 2**level) @ key, return_index=True)[1]
            if len(firsts) <= count:
                low, kept = level, firsts
            else:
                high = level
        states = states[np.sort(kept)]
        return states if self.finite else self.game._region.pulled_in(states)

    def regrets(self, rule: np.ndarray, states: np.ndarray) -> np.ndarray:
        return self.game._regrets(rule, self.game._means(states))

    def costs(self, states: np.ndarray, at: np.ndarray) -> np.ndarray:
        if isinstance(self.policy, RuleMenu):
            return np.stack([self.regrets(rule, states) for rule in self.policy.tables])[..., None]
        total = 0
        for image in (states, *(symmetry.of_means(states) for symmetry in self.group)):
            losses = self.policy.costs(self.game._losses(self.game._means(image)).T)
            total = total + losses[:, :, None] * self.game._joint(self.game._rows(image), at)
        return total / (len(self.group) + 1)  # pyright: ignore[reportReturnType]

    def losses(self, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        losses = self.game._expected_losses(self.game._means(states), weights)
        return symmetrised(self.group, losses, self.game._samples)

    def diffuse_losses(self) -> np.ndarray:
        losses = diffuse_losses(
            dataclasses.replace(self.game, benchmark="best_allowed"), self.finite
        )
        return symmetrised(self.group, losses, self.game._samples)

    def prior(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        images, weights = orbits(self.group, states, weights)
        if self.grid is not None:
            images = np.rint(images * self.grid) / self.grid
        return self.game._means(images), weights

    def lowered(self, risk: float, atoms: int) -> float:
        return float(widened(self.game, np.float64(risk), np.float64(risk), 0, atoms)[0])


def opponent_for(game: AbstractGame, grid: int | None) -> AbstractOpponent:
    """Nature over all allowed means if `grid` is None and that can be proven; else on a grid."""
    if isinstance(game, AbstractBinomialGame):
        game._require_tables(16)
        if grid is None and has_continuum(game):
            require_boxes(game)
            return TrialOpponent(game, None)
    finite = on_host(discretize(game, grid, usable=lambda symmetry: True))
    if grid is None:
        warn_of_predicate(game, finite._grid)
    if isinstance(finite, GridGame):
        return TrialOpponent(finite._game, finite)
    assert isinstance(finite, ListedGame)
    return ListedOpponent(finite)


def _ridge_points(finite: GridGame, rule: np.ndarray, floor: float) -> Findings:
    """The grid's points above `floor` that no neighbour beats, along one axis at least."""
    states, values, top = [], [], -math.inf
    for first, regrets in finite._host_slabs(rule):
        top = max(top, regrets.max())
        at = np.nonzero((regrets > floor) | (regrets == top) & (top <= floor))
        here = regrets[at]

        def peaks(axis: int, at: tuple = at, regrets: np.ndarray = regrets) -> np.ndarray:
            moved = (np.clip(at[axis] + step, 0, regrets.shape[axis] - 1) for step in (-1, 1))
            return np.maximum(*(regrets[(*at[:axis], i, *at[axis + 1 :])] for i in moved))

        keep = here >= functools.reduce(np.minimum, map(peaks, range(regrets.ndim)))
        states.append(np.stack([at[0] + first, *at[1:]], -1)[keep] / finite._grid)
        values.append(here[keep])
    values = np.concatenate(values)
    order = np.argsort(-values, kind="stable")
    upper = finite._widened(np.float64(top), np.float64(top), 0)[1]
    return Findings(float(upper), np.concatenate(states)[order], values[order])
