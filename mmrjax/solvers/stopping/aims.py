"""What is asked of a rule for binary outcomes: aims in every state, and a low average."""

import dataclasses
from typing import NamedTuple, cast

import numpy as np

from mmrjax.nature.problem import Problem
from mmrjax.nature.stopping.space import AbstractLookSpace
from mmrjax.rules.policies.stopping import Stopping
from mmrjax.rules.stopping.monotone import Directions
from mmrjax.solvers.stopping.programs import ByState, Terms

# Nature's search may use up this share of an aim's margin.
_SEARCH_SHARE = 1 / 2
# So many states are added at a time with two arms, and twice as many for each further arm.
_BATCH = 40


class Attack(NamedTuple):
    """A proven bound on an aim, and whether that is within its margin."""

    upper: float
    is_met: bool


@dataclasses.dataclass
class Aim:
    """The regret of `problem` is to be at most `level` in the listed `states`, or on `terms`.

    Between those states it may be higher by the `margin`, which is a share of the level.
    """

    problem: Problem
    level: float
    margin: float
    terms: Terms
    states: np.ndarray

    @property
    def space(self) -> AbstractLookSpace:
        return cast(AbstractLookSpace, self.problem.space)

    def effects(self, rule: np.ndarray) -> ByState:
        return np.asarray(self.problem.regrets_at(rule, self.states)) / self.level

    def losses(self, multipliers: ByState) -> np.ndarray:
        used = multipliers > 0
        return np.asarray(self.problem.losses_at(self.states[used], multipliers[used] / self.level))

    def attacked(self, rule: np.ndarray, deadline: float) -> Attack:
        """Search all the states, and list those in which `rule` does worse than in the listed."""
        floor = self.level * max(self.effects(rule).max(), 1 + self.terms.least)
        room = self.margin * self.level
        search = self.problem.survey(floor, _SEARCH_SHARE * room, deadline)
        harmful, upper, _ = search.worst(self.problem, rule, None)
        if upper > floor + room:
            batch = int(_BATCH * 2.0 ** (len(self.problem.counts) - 2))
            fresh = self.problem.spread(np.asarray(harmful), batch)
            self.states = np.concatenate([self.states, fresh])
        highest = floor if self.terms.least < 0 else self.level
        return Attack(float(upper), bool(upper <= highest + room))


class Shape(NamedTuple):
    """Each step in a look's boundary has this `price`, and it may be held to one peak."""

    price: float = 0.0
    has_one_peak: bool = False


class Task(NamedTuple):
    """Some `aims`, and the losses under a diffuse prior. A rule's price is its `average` loss."""

    aims: list[Aim]
    average: np.ndarray
    deadline: float
    shape: Shape = Shape()

    @property
    def problem(self) -> Problem:
        return self.aims[0].problem

    @property
    def policy(self) -> Stopping:
        return self.aims[0].space.looks.policy

    @property
    def directions(self) -> Directions:
        return self.aims[0].space.looks.directions

    @property
    def terms(self) -> list[Terms]:
        return [aim.terms for aim in self.aims]

    @property
    def listed_states(self) -> int:
        return sum(len(aim.states) for aim in self.aims)

    def attacked(self, rule: np.ndarray) -> list[Attack]:
        return [aim.attacked(rule, self.deadline) for aim in self.aims]


def diffuse_losses(problem: Problem) -> np.ndarray:
    """Each action's loss under Jeffreys's prior, jointly with each sample."""
    return np.asarray(cast(AbstractLookSpace, problem.space).diffuse_losses())
