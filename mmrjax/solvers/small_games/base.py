"""The contract of a small game: the policymaker's side of column generation."""

import abc
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from mmrjax.nature.problem import Problem
from mmrjax.numerics.modules import Part

States = np.ndarray
"""Some of a problem's states, along the first axis."""


class Solved(NamedTuple):
    """A small game's solution.

    Attributes:
        prior: Some of its states, and their weights.
        losses: Each choice's loss under that prior, jointly with each sample.
        lower: The prior's Bayes risk in the whole game.
        rule: Its rule, with choices first.
        floor: The rule's highest regret in the small game's own states.
    """

    prior: tuple[States, Float[np.ndarray, " states"]]
    losses: np.ndarray
    lower: float
    rule: np.ndarray
    floor: float


class AbstractSmallGame(Part):
    """Some rules near a default one, and what they lose in the states that have been listed."""

    @property
    @abc.abstractmethod
    def default_rule(self) -> np.ndarray: ...

    @property
    @abc.abstractmethod
    def default_may_be_minimax(self) -> bool:
        """Whether the default rule may be the answer, and so deserves a sharp bound."""

    @property
    @abc.abstractmethod
    def default_regrets(self) -> Float[np.ndarray, " states"]:
        """The default rule's regret in each listed state."""

    @property
    @abc.abstractmethod
    def columns(self) -> int:
        """How many unknowns the policymaker has in the linear program."""

    @abc.abstractmethod
    def with_states(self, game: Problem, fresh: States) -> Self:
        """This small game, with more states at the end of its list."""

    @abc.abstractmethod
    def solved(
        self, game: Problem, states: States, accuracy: float, deadline: float
    ) -> tuple[Self, Solved]:
        """This small game with any rules that solving adds, and a solution to within `accuracy`."""

    @abc.abstractmethod
    def answering(self, game: Problem, solved: Solved, tolerance: float) -> Self:
        """This small game, with the rules that it needs to answer the solution's prior."""
