"""The small game of a policy with listed actions: any mixture of them, at a few free samples."""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Float, Int

from mmrjax.nature.problem import Problem
from mmrjax.solvers.interior_point import equilibrium, pruned, sharpened
from mmrjax.solvers.small_games.base import AbstractSmallGame, Solved, States
from mmrjax.solvers.small_games.working_set import WorkingSet

# Of the accuracy, dropping the prior's lightest states may use up this share, and rounding the
# mixture's smallest shares to 0 this one.
_PRUNING_SHARE = 1 / 2
_SHARPENING_SHARE = 1 / 4


class FreeSamples(AbstractSmallGame):
    """At all samples but the `free` ones, every rule is the default rule of the `working` set."""

    working: WorkingSet
    regrets: Float[np.ndarray, " states"]
    free: Int[np.ndarray, " free"]

    @classmethod
    def of(cls, game: Problem) -> Self:
        working = WorkingSet(game, *game.diffuse(), game.known_rule())
        return cls(working, np.zeros(0), working.first_samples())

    @property
    def default_rule(self) -> np.ndarray:
        return self.working.rule

    @property
    def default_may_be_minimax(self) -> bool:
        return self.working.may_be_minimax

    @property
    def default_regrets(self) -> np.ndarray:
        return self.regrets

    @property
    def columns(self) -> int:
        return len(self.working.mixture) * len(self.free)

    def with_states(self, game: Problem, fresh: States) -> Self:
        regrets = np.concatenate([self.regrets, game.regrets_at(self.default_rule, fresh)])
        return dataclasses.replace(self, regrets=regrets)

    def solved(
        self, game: Problem, states: States, accuracy: float, deadline: float
    ) -> tuple[Self, Solved]:
        working = self.working
        # Regret is a fixed part, from the samples that are not free, plus a part that is linear
        # in the mixtures at the free ones.
        costs = np.asarray(game.costs_at(states, self.free)) * working.copies[self.free]
        fixed = self.regrets - np.einsum("asf,af->s", costs, working.mixture[:, self.free])
        found = equilibrium(fixed, costs, working.leaning[:, self.free], accuracy, deadline)

        weights = pruned(found.weights, fixed, costs, _PRUNING_SHARE * accuracy)
        prior = states[weights > 0], weights[weights > 0]
        losses = np.asarray(game.losses_at(*prior))
        lower = float(game.policy.least_risk(losses))
        mixture, floor = sharpened(found.mixture, fixed, costs, _SHARPENING_SHARE * accuracy)
        return self, Solved(prior, losses, lower, working.rule_with(self.free, mixture), floor)

    def answering(self, game: Problem, solved: Solved, tolerance: float) -> Self:
        """Frees the samples at which the prior disagrees with the default rule."""
        costs = np.reshape(game.policy.costs(solved.losses), self.working.mixture.shape)
        freed = self.working.priced_in(costs, self.free, tolerance)
        return dataclasses.replace(self, free=np.union1d(self.free, freed))
